"""Does the model fit? Goodness-of-fit tests, and the test of a given shape."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc, ndtri

from wbx._batching.sizes import Work
from wbx._data.table import Censoring
from wbx._errors import DataError, one_of, whole
from wbx._estimators.mle import MLE
from wbx._fitting import tasks
from wbx._fitting.reporting import report
from wbx._fitting.solved import Solved
from wbx._inference import distances
from wbx._inference.point import Point
from wbx._inference.profile import Profile
from wbx._inference.resampling import AT_ONCE, MOST_RESAMPLES, Resampling
from wbx._model.likelihood import log_rows
from wbx._model.model import Model
from wbx._model.quantity import parse
from wbx._model.ranks import ordered
from wbx._model.sample import Rows, Sample, centred
from wbx._numerics.quadrature import NODES
from wbx._status import Status
from wbx._weibull.distribution import Weibull
from wbx._weibull.likelihood import profile
from wbx._weibull.marginal import ExactPosterior
from wbx._weibull.mle import mle
from wbx._weibull.posterior import first_pass
from wbx._weibull.prior import REFERENCE, GammaMember

REJECTED_BELOW = 0.05
_FARTHEST_SCORE = 5.0  # that an integral's own error leaves to be told


class TestResult(NamedTuple):
    statistic: Any
    pvalue: Any


class _Rejection(TestResult):
    __slots__ = ()

    def __repr__(self) -> str:
        return (
            f"{TestResult(*self)!r}\nAt the {REJECTED_BELOW:.0%} level this rejects the Weibull. "
            'To see what fits better, try wbx.rank(data, families="all").'
        )


def _right_censored(sample: Sample, values: Array) -> Array:
    return jnp.where(centred(sample).only_right_censored, values, jnp.nan)


def distance_tests(item: tasks.Item, estimator: Any, resampling: Resampling) -> Array:
    """The statistics and the p-values of all the tests in `distances.TESTS`.

    The resamples keep the sample's pattern of censoring. Were their number of failures left to
    vary, as a Type-I scheme would, the tests would reject too rarely.
    """
    point, sample = item
    if estimator.fitted(point) is None:
        model = {name: getattr(estimator, name) for name in ("family", "fixed", "general")}
        estimator = MLE()._replace(shape=estimator.known_shape, **model)
        point = estimator.solve(sample)
    if estimator.model.family._levels_off:  # A given number of its units may never fail.
        resampling = resampling._replace(plan="conditional")
    seen = distances.statistics(ordered(sample), point.distribution)
    draw = resampling.drawer(sample, point.distribution)

    def replicate(key: Array) -> Array:
        resample = draw(key)
        return distances.statistics(
            ordered(resample, presorted=resampling.keeps_order),
            estimator.refit(resample).distribution,
        )

    simulated = resampling.map(replicate, sample)
    usable = jnp.sum(~jnp.isnan(simulated), axis=0)
    # With very few failures a statistic takes one value, up to rounding. That must count as a tie.
    pvalues = (1 + jnp.sum(simulated >= seen * (1 - 1e-9), axis=0)) / (1 + usable)
    pvalues = jnp.where(2 * usable >= len(simulated), pvalues, jnp.nan)
    return _right_censored(sample, jnp.stack([seen, pvalues]))


def cdf_error(item: tuple[Any, Sample]) -> Array:
    fitted, sample = item
    return _right_censored(sample, distances.cdf_error(ordered(sample), fitted))


def signed_root(
    sample: Sample, maximum: Point, fixed: dict[str, Any], name: str, linked: Any
) -> Array:
    """r* at a linked value of one of the Weibull's parameters; NaN where it cannot be had."""
    around = Profile(
        Model(Weibull, fixed), log_rows(sample), maximum.distribution, maximum.status == 0
    )
    return around.root(parse(name, Weibull).linked_of, linked, modified=True)


def exact_shape_root(rows: Rows, shape: Any, plain: Array) -> Array:
    """The normal score of the shape's exact conditional test, if units left only at failures."""
    prior = GammaMember(REFERENCE)
    posterior = ExactPosterior(rows, prior, None, first_pass(rows, prior, None))
    return normal_score(posterior.cdf(parse("shape", Weibull), shape), plain)


def normal_score(below: Array, plain: Array) -> Array:
    """From the chance that the truth is below a value. Far out, the `plain` root takes over."""
    score = -ndtri(jnp.clip(below, 0, 1))
    far = jnp.sign(score) * jnp.maximum(jnp.abs(plain), _FARTHEST_SCORE)
    return jnp.where(jnp.abs(score) > _FARTHEST_SCORE, far, score)


def shape_ratio(item: tuple[Any, Sample], shape: Any, *, method: str) -> Array:
    """The likelihood-ratio statistic for this shape, and its p-value."""
    rows = centred(item[1])
    best = mle(rows)
    statistic = jnp.maximum(
        2 * (best.loglik - profile(rows, jnp.asarray(shape), best.status == 0)), 0
    )
    root = jnp.sqrt(statistic)
    if method != "likelihood":
        if method == "exact":
            better = exact_shape_root(rows, shape, root)
        else:
            better = signed_root(item[1], best, {}, "shape", jnp.log(shape))
        root = jnp.where(jnp.isnan(better + root), root, jnp.abs(better))
    return jnp.stack([statistic, erfc(root / jnp.sqrt(2))])


def require_right_censored(solved: Solved, what: str) -> np.ndarray:
    """Report the samples with intervals or truncation, and return which they are."""
    solved.method.refuse_covariates(f"The {what}", "See fit.residuals and fit.test_life_stress.")
    if solved.data._table.columns.limit is not None:
        raise DataError(f"The {what} cannot be had under right truncation.")
    other = solved.data._table.structure() > 0
    detail = f"The {what} needs exact or right-censored rows, and no truncation."
    report(
        np.where(other, Status.UNSUPPORTED_DATA, Status.OK),
        not solved.data.batch_shape,
        what,
        detail,
    )
    return other


def distance_results(solved: Solved, resamples: int, seed: int) -> np.ndarray:
    """An array of (sample, statistic or p-value, test)."""
    resampling = Resampling(
        resamples=whole("resamples", resamples, 20, MOST_RESAMPLES), seed=whole("seed", seed, 0)
    )
    other = require_right_censored(solved, "goodness-of-fit test")
    if solved.method.model.family._levels_off:
        resampling = resampling._replace(plan="conditional")
    results = solved.run(
        distance_tests,
        "",
        resampling,
        resampling=resampling,
        cost=lambda rows, _: Work(
            AT_ONCE * rows * (solved.method.model.width if solved.method.general else 1), 400
        ),
    )
    solved.checked(np.where(other, 0, results[:, 1, 0]), "goodness-of-fit test")
    return results


def goodness_of_fit(solved: Solved, test: str, resamples: int, seed: int) -> TestResult:
    one_of("test", test, distances.TESTS)
    results = distance_results(solved, resamples, seed)[:, :, distances.TESTS.index(test)]
    rejected = solved.method.model.family is Weibull and np.any(results[:, 1] < REJECTED_BELOW)
    return (_Rejection if rejected else TestResult)(*map(solved.data._over_batch, results.T))


def shape_test(solved: Solved, shape: float, method: str) -> TestResult:
    one_of("method", method, ["auto", "exact", "modified", "likelihood"])
    solved.method.require_weibull(
        "The test of the shape", "See whether its interval holds the value."
    )

    def choose(censoring: Censoring) -> str:
        by_stop = "exact" if censoring == Censoring.AT_FAILURES else "modified"
        return by_stop if method == "auto" else method

    results = np.empty((len(solved.status), 2))
    for part, index, chosen in solved.split(choose):
        results[index] = tasks.over_table(
            shape_ratio,
            part.data._table,
            None,
            shape,
            cost=lambda rows, _: Work(rows + NODES, 100),
            method=chosen,
        )
    detail = "The test needs the MLE of both parameters."
    statistic = solved.checked(results[:, 0], "test of the shape", Status.NOT_CONVERGED, detail)
    return TestResult(statistic, solved.data._over_batch(results[:, 1]))
