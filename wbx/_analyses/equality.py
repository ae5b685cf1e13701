"""Likelihood-ratio tests that several Weibulls share a shape, or are the same.

A group's statistic for a given Weibull is a sum of two squared roots: that of the shape, and that
of the scale with the shape held. Each modified root is close to standard normal in a small sample,
and where units left only at failures, the exact tests give normal scores in their place. So the
p-values come from the least sum of squares of those, over the Weibulls that the groups could share.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._batching.sizes import Work
from wbx._binding import Facts
from wbx._core.sample import centred
from wbx._data.lifetimes import Lifetimes
from wbx._data.table import Censoring
from wbx._estimators.mle import MLE
from wbx._fitting import tasks
from wbx._fitting.solved import Solved, solve
from wbx._models.weibull.model import WeibullModel
from wbx._numerics.gamma_table import LogGamma
from wbx._numerics.quadrature import NODES
from wbx._weibull.likelihood import log_likelihood
from wbx._weibull.mle import mle
from wbx._weibull.shape_test import exact_shape_root, modified_root, normal_score

_STEP = 0.2  # of the differences, in SEs: long enough to pass the small jump in r* at r = 0
_MOST_STEPS = 6


class Test(NamedTuple):
    test: str
    statistic: float
    df: int
    pvalue: float


def _roots(item: tasks.Item, log_shape: Array, log_scale: Array, *, exact: bool) -> Array:
    """A group's two modified or `exact` roots, or where one cannot be had, the plain one."""
    (best, sample), shape = item, jnp.exp(log_shape)
    rows = centred(sample)
    held = mle(rows, shape)
    there = log_likelihood(rows, shape, shape * (rows.centre - log_scale))
    signs = jnp.sign(
        jnp.stack([best.distribution.shape - shape, held.distribution.log_scale - log_scale])
    )
    plain = signs * jnp.sqrt(
        2 * jnp.stack([best.loglik - held.loglik, held.loglik - there]).clip(0)
    )
    if exact:  # Given the shape, the rate times the exposure is a standard gamma.
        excess = shape * (held.distribution.log_scale - log_scale)
        above = LogGamma.of(rows.events).distribution(jnp.log(rows.events) + excess)[0]
        better = [exact_shape_root(rows, shape, plain[0]), normal_score(1 - above, plain[1])]
    else:
        of_shape = modified_root(sample, best, {}, "shape", log_shape)
        better = [of_shape, modified_root(sample, held, {"shape": shape}, "scale", log_scale)]
    return jnp.where(jnp.isnan(jnp.stack(better)), plain, jnp.stack(better))


def _least_squares(residuals: Any, start: np.ndarray, steps: np.ndarray) -> float:
    """Return the least sum of squared residuals, by Gauss-Newton steps from a close start."""
    x, here = start, residuals(start)
    slopes = np.stack([(residuals(x + move) - here) / move.sum() for move in np.diag(steps)], 1)
    for _ in range(_MOST_STEPS):
        x = x - np.linalg.lstsq(slopes, here)[0]
        there = residuals(x)
        gain = here @ here - there @ there
        here = there if gain > 0 else here
        if not gain > 1e-3:
            break
    return float(here @ here)


def likelihood_ratios(solved: Solved) -> tuple[float, list[Test]]:
    """The common shape, and the tests of equal shapes and of equal distributions."""
    from scipy.optimize import minimize_scalar
    from scipy.special import chdtrc

    names, others = ("equal_shape", "equal_distribution"), len(solved.status) - 1
    if solved.status.any():
        return np.nan, [Test(name, np.nan, others * k, np.nan) for k, name in enumerate(names, 1)]
    data, separate = solved.data, solved.state.loglik.sum()

    def shortfall(log_shape: float) -> float:
        facts = Facts.of(data, with_covariates=False)
        return separate - solve(data, MLE(np.exp(log_shape)), facts).state.loglik.sum()

    def roots(*at: float) -> np.ndarray:
        return np.concatenate(
            [
                tasks.over_table(
                    _roots,
                    part.data._table,
                    part.state,
                    *map(np.float64, at),
                    cost=lambda rows, _: Work(rows + NODES, 200),
                    exact=exact,
                )
                for part, _, exact in parts
            ]
        )

    parts = list(solved.split(lambda censoring: censoring == Censoring.AT_FAILURES))
    logs = np.log(solved.state.distribution.shape)
    common = minimize_scalar(
        shortfall, bounds=(logs.min() - 0.1, logs.max() + 0.1), options={"xatol": 1e-10}
    )
    pooled = tasks.take(solved.by_mle(Lifetimes._of_valid(data._table.columns)).state, 0)
    statistics = adjusted = np.maximum([2 * common.fun, 2 * (separate - pooled.loglik)], 0)
    if isinstance(solved.model, WeibullModel):  # Under right truncation, p-values are asymptotic.
        shape, log_scale = pooled.distribution.shape, pooled.distribution.log_scale
        step = _STEP / np.sqrt(np.mean(data.failures))  # in log shape, or shape times log scale
        adjusted = np.array(
            [
                _least_squares(
                    lambda x: roots(*x, log_scale)[:, 0], np.array([common.x]), np.array([step])
                ),
                _least_squares(
                    lambda x: roots(*x).ravel(),
                    np.array([np.log(shape), log_scale]),
                    step / np.array([1, shape]),
                ),
            ]
        )
    tests = enumerate(zip(names, statistics, adjusted, strict=True), 1)
    return float(np.exp(common.x)), [
        Test(x, w, others * k, chdtrc(others * k, p)) for k, (x, w, p) in tests
    ]
