"""Does a model that contains the plain Weibull fit any better than it does?"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc

from wbx._batching.sizes import Work
from wbx._binding import Facts, bind
from wbx._core.sample import Sample
from wbx._errors import whole
from wbx._estimators.mle import MLE
from wbx._fitting import tasks
from wbx._fitting.checks.goodness_of_fit import TestResult, require_right_censored
from wbx._fitting.solved import Solved
from wbx._inference.point import Point
from wbx._inference.resampling import AT_ONCE, MOST_RESAMPLES, Resampling
from wbx._status import Status


def _ratio(sample: Sample, plain: MLE, wider: MLE) -> tuple[Array, Point]:
    """Return twice the gain in log-likelihood (0 if `wider` has no estimate), and the plain fit."""
    null, other = plain.solve(sample), wider.solve(sample)
    gain = jnp.where(other.status == Status.OK, other.loglik, null.loglik) - null.loglik
    return jnp.where(gain < 1e-11 * jnp.abs(null.loglik), 0, 2 * gain), null


def _on_the_boundary(item: tasks.Item, wider: MLE, plain: MLE) -> Array:
    """Half the time the statistic is 0, and otherwise chi-square (Self and Liang, 1987)."""
    statistic = _ratio(item[1], plain, wider)[0]
    return jnp.stack([statistic, jnp.where(statistic == 0, 1, erfc(jnp.sqrt(statistic / 2)) / 2)])


def _by_bootstrap(item: tasks.Item, wider: MLE, plain: MLE, resampling: Resampling) -> Array:
    seen, null = _ratio(item[1], plain, wider)
    draw = resampling.drawer(item[1], null.distribution)
    simulated = resampling.map(lambda key: _ratio(draw(key), plain, wider)[0], item[1])
    pvalue = (1 + jnp.sum(simulated >= seen)) / (1 + jnp.sum(~jnp.isnan(simulated)))
    return jnp.stack([seen, jnp.where(jnp.isnan(seen), jnp.nan, pvalue)])


def weibull_test(solved: Solved, resamples: int, seed: int) -> TestResult:
    model, data = solved.model, solved.data
    if not model.weibull_test or model.fixed:
        raise ValueError(
            "test_weibull is for the families weibull3, limited_failure and mixture, with nothing "
            "fixed. wbx.rank compares any others."
        )
    models = [bind(MLE(family=family), Facts.of(data)) for family in (model.family, None)]
    other: Any = False
    if model.weibull_test == "boundary":
        results = tasks.over_table(
            _on_the_boundary,
            data._table,
            None,
            *models,
            cost=lambda rows, _: Work(rows * model.width, 100),
        )
    else:
        other = require_right_censored(solved, "bootstrap test")
        resampling = Resampling(
            resamples=whole("resamples", resamples, 19, MOST_RESAMPLES), seed=whole("seed", seed, 0)
        )
        results = tasks.over_table(
            _by_bootstrap,
            data._table,
            None,
            *models,
            resampling,
            cost=lambda rows, _: Work(AT_ONCE * rows * model.width, 10 * resampling.resamples),
            layout="failures",
        )
    detail = "The test needs the plain Weibull's MLE."
    solved.checked(np.where(other, 0, results[:, 0]), "test", Status.NOT_CONVERGED, detail)
    return TestResult(*(data._over_batch(np.where(other, np.nan, x)) for x in results.T))
