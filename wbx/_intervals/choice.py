"""The one place that chooses a quantity's interval method. docs/choosing.md gives the reasons.

A forecast bounds a count, and has methods of its own in `wbx._fitting.forecasting`.
"""

from collections.abc import Callable

from wbx._core.quantity import Quantity
from wbx._core.scheme import Scheme
from wbx._data.table import Censoring
from wbx._errors import one_of
from wbx._estimators.base import Estimator
from wbx._estimators.custom import Custom
from wbx._estimators.minimum_distance import MinimumDistance
from wbx._estimators.mle import MLE
from wbx._estimators.moments import Moments
from wbx._estimators.point import PointEstimator
from wbx._estimators.rank_regression import RankRegression
from wbx._intervals import bootstrap, credible, exact, hybrid, likelihood, wald
from wbx._intervals.base import Circumstances, IntervalMethod
from wbx._intervals.pivots import SimulatedPivots
from wbx._models.base import Model
from wbx._models.regression.model import RegressionModel
from wbx.schemes import Records

METHODS: dict[str, type[IntervalMethod]] = {
    method.kind: method
    for method in (
        wald.Wald,
        wald.PlainWald,
        likelihood.Likelihood,
        likelihood.Modified,
        likelihood.Conditional,
        likelihood.Spacings,
        exact.Exact,
        SimulatedPivots,
        hybrid.ExactOrModified,
        hybrid.ConditionalOrModified,
        hybrid.ConditionalOrLikelihood,
        bootstrap.Bootstrap,
        bootstrap.Pivotal,
        bootstrap.PercentileBootstrap,
        bootstrap.BootstrapT,
        bootstrap.NormalBootstrap,
        bootstrap.Inversion,
        credible.EqualTailed,
        credible.HighestDensity,
    )
}
# These correct for a stop at a failure. A complete sample has none, and keeps the usual method.
_FOR_STOPS = ("conditional", "simulated_pivots")
_QUICK = 2 * 10**7  # rows times parameters cubed: the work of the intervals that a printout affords

# Names an estimator's method for a quantity, in samples that are censored in some way.
Rule = Callable[[Estimator, Quantity, Censoring], str]


def _automatic(estimator: Estimator, quantity: Quantity, censoring: Censoring) -> str:
    """Return the method that "auto" stands for."""
    model = estimator.model
    stopped = censoring == Censoring.AT_FAILURES
    for_stops = model.method_if_stopped_at_failures(quantity) if stopped else ""
    match estimator:
        case MLE():
            return model.required_interval or for_stops or model.likelihood_interval
        case RankRegression():
            return "wald" if estimator.has_covariance else "pivotal"
        case Moments():  # They follow a change of unit, but not of power, as pivots would need.
            return "inversion" if estimator.shape is None else "bootstrap"
        case MinimumDistance(distance="percentile", shape=None) if model.method_for_any_estimator:
            return model.method_for_any_estimator  # for the same reason
        case Custom():  # Nothing is known of how it follows either.
            return model.method_for_any_estimator or for_stops or model.likelihood_interval
        case PointEstimator():  # Resamples cannot be studentized at an estimate of 0.
            return model.required_interval or ("likelihood" if model.vanishing else "bootstrap")
    return estimator.interval_methods[0]


def choose(
    estimator: Estimator, quantity: Quantity, censoring: Censoring, asked: str = "auto"
) -> str:
    """Return the name of the method to use, or raise ValueError if the one asked for cannot be.

    "auto" gives way first to the estimator's own setting `interval`.
    """
    one_of("method", asked, ["auto", *estimator.interval_methods])
    name = estimator.interval if asked == "auto" else asked
    if name == "auto":
        name = _automatic(estimator, quantity, censoring)
    METHODS[name].check(estimator)
    return as_data_allow(name, estimator.model, censoring)


def as_data_allow(name: str, model: Model, censoring: Censoring) -> str:
    """Return this method's name; or if it does not serve such data, that of one which does."""
    unfit = METHODS[name].needs_right_censoring
    if censoring >= Censoring.RANKED and (unfit or name == "modified"):  # Its rows are no units.
        return "conditional" if censoring == Censoring.RANKED and model.regular else "likelihood"
    return model.likelihood_interval if unfit and censoring == Censoring.OTHER else name


def censoring_under(scheme: Scheme) -> Censoring:
    """Return how a scheme's samples are censored. A hybrid test counts as stopped by the clock."""
    if scheme._ranked:
        return Censoring.of_ranked(scheme)
    if scheme.stops_at == "failure":
        return Censoring.AT_FAILURES
    right = scheme.plain and not scheme.truncates
    return Censoring.RIGHT if right else Censoring.OTHER


def _is_exact_for_records(scheme: Scheme | None, at_failure: str) -> bool:
    """Return whether records take "exact", given the method for a test that a failure stopped.

    It is exact for ranked sets too, but their intervals make it some hundreds of times as slow.
    """
    return isinstance(scheme, Records) and at_failure == "exact"


def for_sample(
    estimator: Estimator,
    quantity: Quantity,
    asked: str,
    level: float,
    seen: Circumstances,
    *,
    one_sided: bool,
) -> IntervalMethod:
    """Return the method for the samples of a fit that look as `seen` says.

    A scheme that is known outranks the look of the sample, except that "auto" treats a hybrid test
    which stopped at a failure as one that had to.
    """
    scheme, automatic = seen.scheme, asked == estimator.interval == "auto"
    name = choose(estimator, quantity, seen.censoring, asked)
    if scheme and not (
        scheme.stops_at == "either" and automatic and name in ("exact", *_FOR_STOPS)
    ):
        seen = seen._replace(censoring=censoring_under(scheme))
        name = choose(estimator, quantity, seen.censoring, asked)
    if _is_exact_for_records(scheme, choose(estimator, quantity, Censoring.AT_FAILURES, asked)):
        name = "exact"
    complete = seen.complete and (scheme is None or scheme._has_fixed_design)
    complete &= not estimator.model.treats_complete_as_stopped
    if complete and automatic and name in _FOR_STOPS:
        name = choose(estimator, quantity, Censoring.RIGHT)
    if name == SimulatedPivots.kind and not SimulatedPivots.serves(quantity, scheme):
        name = "conditional"
    if name == "hpd" and one_sided:
        name = "equal_tailed"
    return METHODS[name].under(level, estimator.model, seen)


def for_scheme(rule: Rule, estimator: Estimator, quantity: Quantity, scheme: Scheme, n: int) -> str:
    """Return the name of the method that gives a study's replicates what `for_sample` would."""
    censoring, design = censoring_under(scheme), design_kind(scheme, n)
    if n > estimator.model.large_sample:
        censoring = max(censoring, Censoring.RIGHT)
    usual = rule(estimator, quantity, censoring)
    at_failure = rule(estimator, quantity, Censoring.AT_FAILURES)
    if _is_exact_for_records(scheme, at_failure):
        return at_failure
    if scheme.stops_at == "either" and usual in ("modified", "likelihood"):
        if at_failure in _FOR_STOPS:
            return f"conditional_or_{usual}"
        if (at_failure, usual) == ("exact", "modified"):
            return hybrid.ExactOrModified.kind
    if design.endswith("complete") and estimator.interval == "auto" and usual in _FOR_STOPS:
        return rule(estimator, quantity, Censoring.RIGHT)
    if usual == SimulatedPivots.kind:
        serves = SimulatedPivots.serves(quantity, scheme)
        return usual if serves and SimulatedPivots.is_short(scheme._design(n)) else "conditional"
    return usual


def design_kind(scheme: Scheme, n: int) -> str:
    """Return all that `for_scheme` reads of a test's design, in a word or two."""
    if not scheme._has_fixed_design:
        return "records" if isinstance(scheme, Records) else "varying"
    design = scheme._design(n)
    size = "short" if SimulatedPivots.is_short(design) else "long"
    return f"{size} and complete" if len(design) == n else size


def for_printout(estimator: Estimator, rows: int) -> str:
    """Return "auto"; or "wald" for a regression so large that its default is slow."""
    model = estimator.model
    large = isinstance(model, RegressionModel) and rows * len(model.names) ** 3 > _QUICK
    by_default = isinstance(estimator, MLE) and estimator.interval == "auto"
    return "wald" if large and by_default else "auto"
