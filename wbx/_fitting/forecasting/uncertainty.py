"""What the data leave unknown of a fleet's hazard: its quantiles, by likelihood or by draws."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtr, ndtri

from wbx._batching.mapping import map_samples
from wbx._batching.sizes import Work
from wbx._core.predictors import Predictors, at_predictors
from wbx._core.quantity import over_quantities
from wbx._core.sample import centred
from wbx._core.standardized import Standardized
from wbx._data.lifetimes import Lifetimes
from wbx._data.table import Censoring
from wbx._errors import one_of
from wbx._estimators.base import Estimator
from wbx._estimators.bayesian import PosteriorEstimator
from wbx._estimators.mle import is_plain_mle
from wbx._estimators.point import PointEstimator
from wbx._fitting import tasks
from wbx._fitting.forecasting.counts import LOG_HAZARDS
from wbx._fitting.forecasting.fleet import CELLS, Fleet, with_condensed_survivors
from wbx._fitting.forecasting.hazard import (
    LEVELS,
    Cohorts,
    FleetHazard,
    Window,
    at_row,
    confidence_scores,
    log_hazard_within,
)
from wbx._fitting.solved import Solved
from wbx._inference.resampling import Resampling
from wbx._intervals import choice, fallback
from wbx._intervals.base import Circumstances, IntervalMethod
from wbx._intervals.bootstrap import Bootstrap

_BY_LIKELIHOOD = ("modified", "likelihood", "wald", "pivotal", "spacings")
_MANY_FAILURES = 2000  # From here, Wald's interval on the log scale is as good as the others.
_POSTERIOR_DRAWS, _PIVOTS, _RESAMPLES = 10_000, 4000, 2000
_IN_A_TAIL, _MOST_DRAWS = 10, 10**6  # draws
_DRAWN_SCORES, _DRAWS_AT_ONCE = 33, 50


class WithCohorts(NamedTuple):
    """An estimator's state, beside the fleet of the same sample."""

    estimate: Any
    cohorts: Cohorts
    status: Any


def _quantity(cohorts: Cohorts, window: Window, row: Predictors | None) -> FleetHazard:
    return FleetHazard("fleet", window, cohorts=at_row(cohorts, row))


def _log_hazard(item: tuple[Any, Cohorts], window: Window, row: Predictors | None) -> Any:
    member, cohort = item
    return log_hazard_within(at_predictors(member, row), cohort, window)


def _confidence_bounds(
    item: tasks.Item,
    estimator: Estimator,
    window: Window,
    row: Predictors | None,
    levels: Array,
    *,
    method: type[IntervalMethod],
) -> Any:
    """Return the interval for the fleet's hazard at each level."""
    state, sample = item
    quantity = _quantity(state.cohorts, window, row)
    estimator = estimator._replace(model=estimator.model.general_route())  # as the quantity needs

    def at(level: Any) -> Array:
        bounds = method(level).bounds(estimator, state.estimate, sample)
        return over_quantities(bounds, [quantity])[0]

    return jax.lax.map(at, levels)


def _posterior_draws(
    item: tasks.Item, estimator: PosteriorEstimator, seed: Array, *, size: int
) -> Any:
    return estimator.posterior(*item).members(centred(item[1]).key(seed), size)


def _replicates(item: tasks.Item, estimator: PointEstimator, resampling: Resampling) -> Any:
    return estimator.replicates(*item, resampling).distribution


def _pivotal_draws(item: tasks.Item, estimator: PointEstimator, resampling: Resampling) -> Any:
    """Return, for each resample, the truth that turns its random numbers into the estimate."""
    fitted = item[0].distribution

    def inverse(replicate: Any) -> Any:
        if not isinstance(fitted, Standardized):  # It has only a scale.
            return fitted._from_free(2 * fitted._free() - replicate._free())
        (location, slope), (drawn, steepness) = fitted._line, replicate._line
        ratio = slope / steepness
        return fitted._with_line(location - (drawn - location) / ratio, slope * ratio)

    return jax.vmap(inverse)(_replicates(item, estimator, resampling))


def _over_draws(item: tuple[Any, Cohorts], window: Window, row: Predictors | None) -> Array:
    linked = _quantity(item[1], window, row).linked_of
    return jax.lax.map(linked, item[0], batch_size=_DRAWS_AT_ONCE)


def _log_mean_hazards(item: tuple[Any, Cohorts], window: Window, row: Predictors | None) -> Array:
    """Return the log hazard that gives each cohort's chance of failing, averaged over the draws."""

    def one(cohort: Cohorts) -> Array:
        logs = jax.vmap(lambda member: _log_hazard((member, cohort), window, row))(item[0])
        return jnp.log(-jnp.log1p(-jnp.mean(-jnp.expm1(-jnp.exp(logs))).clip(0, 1)))

    return jax.lax.map(one, item[1])


def _stopped_at_failures(solved: Solved) -> np.ndarray:
    """Return which samples have pivots, whose distribution is free of the parameters."""
    return (solved.data._censoring() == Censoring.AT_FAILURES) & solved.model.has_pivots


def _choose(solved: Solved, condensed: Lifetimes, method: str) -> np.ndarray:
    """Return each sample's method. `condensed` is the data with like survivors merged."""
    model, stopped = solved.model, _stopped_at_failures(solved)
    if method == "pivotal" and not stopped.all():
        raise ValueError(
            'The method "pivotal" needs a family with only a location and a scale in log time, '
            "no covariates, and units that left the test only at failures."
        )
    chosen = np.full(len(stopped), method, "U12")
    if method == "auto" and model.required_interval:
        chosen[:] = model.required_interval
    elif method == "auto":
        failures = np.ravel(condensed.failures)
        many = failures >= _MANY_FAILURES
        # r* takes the rows to be independent, which a stop at a failure makes them not.
        stopped &= (failures < np.ravel(condensed.n)) & ~many
        large = (
            many & (condensed._table.sizes > 4 * CELLS) & (model.likelihood_interval == "modified")
        )
        chosen[:] = np.select([stopped, large], ["pivotal", "wald"], model.likelihood_interval)
    censoring = solved.data._censoring()
    for name, kind in set(zip(chosen.tolist(), censoring.tolist(), strict=True)):
        chosen[(chosen == name) & (censoring == kind)] = choice.as_data_allow(name, model, kind)
    return chosen


class Uncertainty:
    """That of each sample. `methods` names what was used, and `status` why none could be."""

    scores: np.ndarray

    def __init__(self, solved: Solved, fitted: Any, method: str) -> None:
        self.solved, self.fitted, self.status = solved, fitted, solved.status
        self.methods = np.full(len(solved.status), method, "U12")

    def quantiles(self, cohorts: Cohorts, window: Window) -> np.ndarray:
        """Return the quantiles, at the normal `scores`, of each sample's fleet's log hazard."""
        raise NotImplementedError

    def log_hazards(self, fleet: Fleet, window: Window) -> np.ndarray:
        """Return the estimate of each cohort's log hazard within the window."""
        item = tasks.take(self.fitted, fleet.owner), fleet.cohorts
        size = len(fleet.owner)
        if size < CELLS:  # One program then serves every small fleet.
            item = tasks.take(item, np.arange(CELLS) % size)
        return map_samples(
            _log_hazard, item, window, self.solved.model.predictors, work=Work(8, 20)
        )[:size]


class FromLikelihood(Uncertainty):
    """The confidence distribution: the ends of intervals at several levels are its quantiles.

    Where the estimates have pivots, those give it exactly.
    """

    def __init__(self, solved: Solved, fitted: Any, method: str, tail: float, seed: int) -> None:
        super().__init__(solved, fitted, method)
        self.needed = -ndtri(tail)
        upper = confidence_scores(self.needed)
        self.scores, self.levels = np.r_[-upper[::-1], upper], 2 * ndtr(upper) - 1
        estimator, data = solved.estimator, with_condensed_survivors(solved.data)
        self.methods = _choose(solved, data, method)
        by_spacings = np.all(self.methods == "spacings") and isinstance(estimator, PointEstimator)
        if is_plain_mle(estimator) or by_spacings:
            self.maximum = solved._replace(data=data)  # The spacings find their own maximum.
        else:
            self.maximum = solved.by_mle(data)
            self.status = np.where(solved.status == 0, self.maximum.status, solved.status)
        self.chosen = self.methods.copy()
        if (index := np.flatnonzero(self.chosen == "pivotal")).size:
            _require_draws(_MOST_DRAWS, enough := math.ceil(_IN_A_TAIL / tail))
            part, plan = (
                self.maximum.take(index),
                Resampling(resamples=max(_PIVOTS, enough), seed=seed),
            )
            drawn = _resampled(part, _pivotal_draws, plan)
            self.pivots = FromDraws(part, None, "pivotal", drawn)
            self.pivots.scores = self.scores

    def quantiles(self, cohorts: Cohorts, window: Window) -> np.ndarray:
        found = np.full((len(self.status), len(self.scores)), np.nan)
        self.methods = self.chosen.copy()
        for method in map(str, np.unique(self.chosen)):
            index = np.flatnonzero(self.chosen == method)
            if method == "pivotal":
                found[index] = self.pivots.quantiles(tasks.take(cohorts, index), window)
                continue
            part = self.maximum if len(index) == len(found) else self.maximum.take(index)
            ends = self._bounds(part, tasks.take(cohorts, index), window, choice.METHODS[method])
            with np.errstate(divide="ignore"):
                found[index] = np.log(np.c_[ends[:, ::-1, 0], ends[:, :, 1]])
            if method in ("modified", "conditional"):
                # The level nearest to the one asked for decides the bounds.
                nearest = np.abs(self.scores[LEVELS:] - self.needed).argmin()
                self.methods[index[ends[:, nearest, 2] == 1]] = "likelihood"
        found = found.clip(*LOG_HAZARDS)
        for lost in np.flatnonzero(np.isnan(found).any(1) & (self.status == 0)):
            found[lost] = self._completed(found[lost])
        return np.where(self.status[:, None] == 0, found, np.nan)

    def _bounds(
        self, part: Solved, cohorts: Cohorts, window: Window, method: type[IntervalMethod]
    ) -> np.ndarray:
        """Return each sample's interval at each level, by the method or else by its fallback.

        The Weibull loses only a far level or two, which `_completed` bridges.
        """
        found = np.array(self._by_method(part, cohorts, window, method))
        second = None if part.model.has_own_search else method(self.levels[0]).fallback(part.model)

        def retry(lost: np.ndarray) -> np.ndarray:
            return self._by_method(part.take(lost), tasks.take(cohorts, lost), window, type(second))

        if second is not None:
            found[..., :2] = fallback.on_host(found[..., :2], (part.status == 0)[:, None], retry)
        return found

    def _by_method(
        self, part: Solved, cohorts: Cohorts, window: Window, method: type[Any]
    ) -> np.ndarray:
        size, width = cohorts.age.shape[1], part.model.width

        def cost(rows: int, _: bool) -> Work:
            return Work((rows + size) * width, 300 * LEVELS)

        joined = part._replace(state=WithCohorts(part.state, cohorts, part.status))
        shared = window, self.solved.model.predictors, self.levels
        if method.kind == "wald":  # It needs no rows, but its cost grows with the fleet.
            item, estimator = (joined.state, None), part.estimator._generic()
            work = Work(size * width, 100)
            return map_samples(
                _confidence_bounds, item, estimator, *shared, work=work, method=method
            )
        return joined.run(_confidence_bounds, cost, *shared, method=method)

    def _completed(self, quantiles: np.ndarray) -> Any:
        """Bridge any that a search lost. A tail is continued only from beyond the level's score."""
        known, scores = ~np.isnan(quantiles), self.scores
        z, y = scores[known], quantiles[known]
        if len(z) < 2:
            return np.nan
        side, beyond = np.where(scores < 0, 0, -1), scores - scores.clip(z[0], z[-1])
        found = np.interp(scores, z, y) + (np.diff(y) / np.diff(z))[side] * beyond
        return np.where((beyond == 0) | (z[side] * np.sign(scores) >= self.needed), found, np.nan)


class FromDraws(Uncertainty):
    """`drawn` holds members of the model, as (sample, draw). Those that failed are NaN."""

    def __init__(self, solved: Solved, fitted: Any, method: str, drawn: Any) -> None:
        super().__init__(solved, fitted, method)
        self.drawn, self.size = drawn, jax.tree.leaves(drawn)[0].shape[1]
        self.scores = ndtri(2 / self.size) * np.linspace(1, -1, _DRAWN_SCORES)

    def _map(self, function: Any, cohorts: Cohorts, window: Window) -> np.ndarray:
        width = max(_DRAWS_AT_ONCE * cohorts.age.shape[1], self.size)
        work = Work(width, 20 * -(-self.size // _DRAWS_AT_ONCE))
        return map_samples(
            function, (self.drawn, cohorts), window, self.solved.model.predictors, work=work
        )

    def quantiles(self, cohorts: Cohorts, window: Window) -> np.ndarray:
        ranked = np.sort(self._map(_over_draws, cohorts, window).clip(*LOG_HAZARDS))
        usable = np.sum(~np.isnan(ranked), axis=1, keepdims=True)
        ranks = np.floor(ndtr(self.scores) * usable).astype(int)
        sound = (2 * usable >= self.size) & (self.status[:, None] == 0)
        return np.where(sound, np.take_along_axis(ranked, ranks, 1), np.nan)


class FromPosterior(FromDraws):
    def log_hazards(self, fleet: Fleet, window: Window) -> np.ndarray:
        """Return each cohort's predictive log hazard. Among very many, it is interpolated."""
        few = fleet.condensed()
        found = self._map(_log_mean_hazards, few.rectangle(), window).clip(*LOG_HAZARDS)
        found = np.where(self.status[:, None] == 0, found, np.nan)
        if few is fleet:
            return found[fleet.owner, fleet.place]
        logs = np.empty(len(fleet.owner))
        for index in np.flatnonzero(few.sizes):
            rows, ages = fleet.owner == index, few.cohorts.age[few.owner == index]
            logs[rows] = np.interp(fleet.cohorts.age[rows], ages, found[index, : len(ages)])
        return logs


def uncertainty_of(fit: Any, method: str, tail: float, seed: int) -> Uncertainty:
    """`tail` is the chance that a bound may leave beyond it."""
    solved: Solved = fit._solved
    estimator, enough = solved.estimator, math.ceil(_IN_A_TAIL / tail)
    if "posterior" in estimator.provides:
        one_of("method", method, ["auto", "posterior"])
        chains = "chains" in estimator.provides
        size = fit.posterior._size(None) if chains else max(_POSTERIOR_DRAWS, enough)
        _require_draws(min(size, _MOST_DRAWS), enough)
        drawn = fit.posterior._drawn(_posterior_draws, size, seed)
        return FromPosterior(solved, None, "posterior", drawn)
    resampled = ["bootstrap"] * ("bootstrap" in estimator.interval_methods)
    one_of("method", method, ["auto", *_BY_LIKELIHOOD, *resampled])
    if method != "bootstrap":
        return FromLikelihood(solved, fit._members, method, tail, seed)
    _require_draws(_MOST_DRAWS, enough)
    scheme, size = solved.data.scheme, max(_RESAMPLES, enough)

    def plan(censoring: Censoring) -> Resampling:
        censoring = censoring if scheme is None else choice.censoring_under(scheme)
        seen = Circumstances(censoring, scheme, size, seed)
        return Bootstrap.under(1 - 2 * tail, solved.model, seen).resampling

    places, parts = [], []
    for part, index, resampling in solved.split(plan):
        places.append(index)
        parts.append(_resampled(part, _replicates, resampling))
    order = np.argsort(np.concatenate(places))
    drawn = jax.tree.map(lambda *x: np.concatenate(x)[order], *parts)
    return FromDraws(solved, fit._members, method, drawn)


def _resampled(solved: Solved, function: Callable[..., Any], resampling: Resampling) -> Any:
    """Return `function(item, estimator, resampling)`, which refits resamples, for each sample."""
    work = cast(PointEstimator, solved.estimator).resampling_work
    return solved.run(function, lambda rows, _: work(rows), resampling, resampling=resampling)


def _require_draws(size: int, enough: int) -> None:
    if size < enough:
        raise ValueError(f"So high a level needs {enough:,} draws, and there are {size:,}.")
