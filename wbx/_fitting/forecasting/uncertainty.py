"""What the data leave unknown of a fleet's hazard: its quantiles, by likelihood or by draws."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtr, ndtri

from wbx._batching.mapping import map_samples
from wbx._batching.sizes import Work
from wbx._data.lifetimes import Lifetimes
from wbx._data.table import Censoring
from wbx._errors import one_of
from wbx._estimators.base import IntervalRequest, censoring_under
from wbx._estimators.mle import MLE
from wbx._fitting import tasks
from wbx._fitting.forecasting.counts import LOG_HAZARDS
from wbx._fitting.forecasting.fleet import CELLS, Fleet, with_condensed_survivors
from wbx._fitting.solved import Solved
from wbx._inference.resampling import Resampling
from wbx._model.fleet import Cohorts, FleetHazard, log_hazard_within
from wbx._model.quantity import over_quantities
from wbx._model.sample import centred
from wbx._model.standardized import Standardized

_BY_LIKELIHOOD = ("modified", "likelihood", "wald", "pivotal", "spacings")
_LEVELS, _NEAREST_SCORE, _OUTER_SCORE = 6, 0.3, 3.3  # of the intervals that give the quantiles
_MANY_FAILURES = 2000  # From here, Wald's interval on the log scale is as good as the others.
_POSTERIOR_DRAWS, _PIVOTS, _RESAMPLES = 10_000, 4000, 2000
_IN_A_TAIL, _MOST_DRAWS = 10, 10**6  # draws
_DRAWN_SCORES, _DRAWS_AT_ONCE = 33, 50


class _State(NamedTuple):
    """An estimator's state, beside the fleet of the same sample."""

    own: Any
    cohorts: Cohorts
    status: Any


def _quantity(cohorts: Cohorts, horizon: Any, row: Any) -> FleetHazard:
    """`row` holds the predictors that all the cohorts share, if they do."""
    if row is not None:
        rows = jax.tree.map(lambda x: jnp.full(cohorts.age.shape, x, float), row)
        cohorts = cohorts._replace(predictors=rows)
    return FleetHazard("fleet", horizon, cohorts=cohorts)


def _log_hazard(item: tuple[Any, Cohorts], horizon: Any, row: Any) -> Any:
    member, cohort = item
    return log_hazard_within(member if row is None else member.at(row), cohort, horizon)


def _confidence_bounds(
    item: tasks.Item, estimator: Any, horizon: Any, row: Any, levels: Array, *, method: str
) -> Any:
    state, sample = item
    quantity, general = _quantity(state.cohorts, horizon, row), estimator._replace(general=True)

    def at(level: Array) -> Array:
        bounds = general.bounds(state.own, sample, IntervalRequest(method, level))
        return over_quantities(bounds, [quantity])[0]

    return jax.lax.map(at, levels)


def _posterior_draws(item: tasks.Item, estimator: Any, seed: Any, *, size: int) -> Any:
    return estimator.posterior(*item).members(centred(item[1]).key(seed), size)


def _replicates(item: tasks.Item, estimator: Any, resampling: Resampling) -> Any:
    return estimator.replicates(*item, resampling).distribution


def _pivotal_draws(item: tasks.Item, estimator: Any, resampling: Resampling) -> Any:
    """Each is the truth that would give the estimate from one resample's random numbers."""
    fitted = item[0].distribution

    def inverse(replicate: Any) -> Any:
        if not isinstance(fitted, Standardized):  # It has only a scale.
            return fitted._from_free(2 * fitted._free() - replicate._free())
        (location, slope), (own, steepness) = fitted._line, replicate._line
        ratio = slope / steepness
        return fitted._with_line(location - (own - location) / ratio, slope * ratio)

    return jax.vmap(inverse)(_replicates(item, estimator, resampling))


def _over_draws(item: tuple[Any, Cohorts], horizon: Any, row: Any) -> Array:
    linked = _quantity(item[1], horizon, row).linked_of
    return jax.lax.map(linked, item[0], batch_size=_DRAWS_AT_ONCE)


def _log_mean_hazards(item: tuple[Any, Cohorts], horizon: Any, row: Any) -> Array:
    """For each cohort, the log hazard that gives its chance of failing, averaged over the draws."""

    def one(cohort: Cohorts) -> Array:
        logs = jax.vmap(lambda member: _log_hazard((member, cohort), horizon, row))(item[0])
        return jnp.log(-jnp.log1p(-jnp.mean(-jnp.expm1(-jnp.exp(logs))).clip(0, 1)))

    return jax.lax.map(one, item[1])


def _stopped_at_failures(solved: Solved) -> np.ndarray:
    """The samples whose estimates have pivots: a distribution that is free of the parameters."""
    model = solved.method.model
    if (
        solved.method.blocks
        or not model.family._location_scale
        or set(model.fixed) - {"shape", "sigma"}
    ):
        return np.zeros(len(solved.status), bool)
    return solved.data._censoring() == Censoring.AT_FAILURES


def _choose(solved: Solved, condensed: Lifetimes, method: str) -> np.ndarray:
    """Each sample's method."""
    model, stopped = solved.method.model, _stopped_at_failures(solved)
    if method == "pivotal" and not stopped.all():
        raise ValueError(
            'The method "pivotal" needs a family with only a location and a scale in log time, '
            "no covariates, and units that left the test only at failures."
        )
    chosen = np.full(len(stopped), method, "U12")
    if method == "auto" and model.own_interval:
        chosen[:] = model.own_interval
    elif method == "auto":
        failures = np.ravel(condensed.failures)
        many = failures >= _MANY_FAILURES
        # r* takes the rows to be independent, which a stop at a failure makes them not.
        stopped &= (failures < np.ravel(condensed.n)) & ~many
        large = (
            many & (condensed._table.sizes > 4 * CELLS) & (model.likelihood_interval == "modified")
        )
        chosen[:] = np.select([stopped, large], ["pivotal", "wald"], model.likelihood_interval)
    if np.any(chosen == "spacings"):  # They need right-censored rows.
        unfit = (chosen == "spacings") & (solved.data._censoring() == Censoring.OTHER)
        chosen[unfit] = model.likelihood_interval
    return chosen


class Uncertainty:
    """For each sample of a fit. `methods` names what was used, and `status` why none could be."""

    scores: np.ndarray

    def __init__(self, solved: Solved, fitted: Any, method: str) -> None:
        self.solved, self.fitted, self.status = solved, fitted, solved.status
        self.methods = np.full(len(solved.status), method, "U12")

    def quantiles(self, cohorts: Cohorts, horizon: float) -> np.ndarray:
        """Of the log hazard of each sample's fleet, at the `scores`."""
        raise NotImplementedError

    def log_hazards(self, fleet: Fleet, horizon: float) -> np.ndarray:
        """The estimate for each cohort."""
        item = tasks.take(self.fitted, fleet.owner), fleet.cohorts
        size = len(fleet.owner)
        if size < CELLS:  # One program then serves every small fleet.
            item = tasks.take(item, np.arange(CELLS) % size)
        return map_samples(_log_hazard, item, horizon, self.solved.row, work=Work(8, 20))[:size]


class FromLikelihood(Uncertainty):
    """The confidence distribution: the ends of intervals at several levels are its quantiles.

    Where the estimates have pivots, those give it exactly.
    """

    def __init__(self, solved: Solved, fitted: Any, method: str, tail: float, seed: int) -> None:
        super().__init__(solved, fitted, method)
        self.needed = -ndtri(tail)
        upper = np.linspace(_NEAREST_SCORE, max(_OUTER_SCORE, self.needed + 1), _LEVELS)
        self.scores, self.levels = np.r_[-upper[::-1], upper], 2 * ndtr(upper) - 1
        own, data = solved.method, with_condensed_survivors(solved.data)
        self.methods = _choose(solved, data, method)
        is_mle = own.kind == "mle" and not vars(own)["correction"]
        if is_mle or (np.all(self.methods == "spacings") and "spacings" in own.interval_methods):
            self.maximum = solved._replace(data=data)  # The spacings find their own maximum.
        else:
            names = "family", "fixed", "formula", "shape_formula", "design", "blocks"
            model = {name: getattr(own, name) for name in names}
            self.maximum = Solved.of(data, MLE()._replace(shape=own.known_shape, **model))
            self.status = np.where(solved.status == 0, self.maximum.status, solved.status)
        self.chosen = self.methods.copy()
        if (index := np.flatnonzero(self.chosen == "pivotal")).size:
            _require_draws(_MOST_DRAWS, enough := math.ceil(_IN_A_TAIL / tail))
            part, plan = (
                self.maximum.take(index),
                Resampling(resamples=max(_PIVOTS, enough), seed=seed),
            )
            drawn = part.run(_pivotal_draws, "bootstrap", plan, resampling=plan)
            self.pivots = FromDraws(part, None, "pivotal", drawn)
            self.pivots.scores = self.scores

    def quantiles(self, cohorts: Cohorts, horizon: float) -> np.ndarray:
        found = np.full((len(self.status), len(self.scores)), np.nan)
        self.methods = self.chosen.copy()
        for method in map(str, np.unique(self.chosen)):
            index = np.flatnonzero(self.chosen == method)
            if method == "pivotal":
                found[index] = self.pivots.quantiles(tasks.take(cohorts, index), horizon)
                continue
            part = self.maximum if len(index) == len(found) else self.maximum.take(index)
            ends = self._bounds(part, tasks.take(cohorts, index), horizon, method)
            with np.errstate(divide="ignore"):
                found[index] = np.log(np.c_[ends[:, ::-1, 0], ends[:, :, 1]])
            if method == "modified":  # The level nearest to the one asked for decides the bounds.
                nearest = np.abs(self.scores[_LEVELS:] - self.needed).argmin()
                self.methods[index[ends[:, nearest, 2] == 1]] = "likelihood"
        found = found.clip(*LOG_HAZARDS)
        for lost in np.flatnonzero(np.isnan(found).any(1) & (self.status == 0)):
            found[lost] = self._completed(found[lost])
        return np.where(self.status[:, None] == 0, found, np.nan)

    def _bounds(self, part: Solved, cohorts: Cohorts, horizon: float, method: str) -> np.ndarray:
        size, width = cohorts.age.shape[1], part.method.model.width

        def cost(rows: int, _: bool) -> Work:
            return Work((rows + size) * width, 300 * _LEVELS)

        joined = part._replace(state=_State(part.state, cohorts, part.status))
        shared = horizon, self.solved.row, self.levels
        if method == "wald":  # It needs no rows, but its cost grows with the fleet.
            item, estimator = (joined.state, None), part.method._generic()
            work = Work(size * width, 100)
            return map_samples(
                _confidence_bounds, item, estimator, *shared, work=work, method=method
            )
        return joined.run(_confidence_bounds, "", *shared, cost=cost, method=method)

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

    def _map(self, function: Any, cohorts: Cohorts, horizon: float) -> np.ndarray:
        width = max(_DRAWS_AT_ONCE * cohorts.age.shape[1], self.size)
        work = Work(width, 20 * -(-self.size // _DRAWS_AT_ONCE))
        return map_samples(function, (self.drawn, cohorts), horizon, self.solved.row, work=work)

    def quantiles(self, cohorts: Cohorts, horizon: float) -> np.ndarray:
        ranked = np.sort(self._map(_over_draws, cohorts, horizon).clip(*LOG_HAZARDS))
        usable = np.sum(~np.isnan(ranked), axis=1, keepdims=True)
        ranks = np.floor(ndtr(self.scores) * usable).astype(int)
        sound = (2 * usable >= self.size) & (self.status[:, None] == 0)
        return np.where(sound, np.take_along_axis(ranked, ranks, 1), np.nan)


class FromPosterior(FromDraws):
    def log_hazards(self, fleet: Fleet, horizon: float) -> np.ndarray:
        """The predictive ones. Among very many ages, they are interpolated."""
        few = fleet.condensed()
        found = self._map(_log_mean_hazards, few.rectangle(), horizon).clip(*LOG_HAZARDS)
        found = np.where(self.status[:, None] == 0, found, np.nan)
        if few is fleet:
            return found[fleet.owner, fleet.place]
        logs = np.empty(len(fleet.owner))
        for index in np.flatnonzero(few.sizes):
            own, ages = fleet.owner == index, few.cohorts.age[few.owner == index]
            logs[own] = np.interp(fleet.cohorts.age[own], ages, found[index, : len(ages)])
        return logs


def uncertainty_of(fit: Any, method: str, tail: float, seed: int) -> Uncertainty:
    """`tail` is the chance that a bound may leave beyond it."""
    solved: Solved = fit._solved
    estimator, enough = solved.method, math.ceil(_IN_A_TAIL / tail)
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
        return FromLikelihood(solved, fit._fitted, method, tail, seed)
    _require_draws(_MOST_DRAWS, enough)
    scheme, size = solved.data.scheme, max(_RESAMPLES, enough)

    def plan(censoring: Any) -> Resampling | None:
        censoring = censoring if scheme is None else censoring_under(scheme)
        return estimator.request(method, 1 - 2 * tail, censoring, scheme, size, seed).resampling

    places, parts = [], []
    for part, index, resampling in solved.split(plan):
        places.append(index)
        parts.append(part.run(_replicates, method, resampling, resampling=resampling))
    order = np.argsort(np.concatenate(places))
    drawn = jax.tree.map(lambda *x: np.concatenate(x)[order], *parts)
    return FromDraws(solved, fit._fitted, method, drawn)


def _require_draws(size: int, enough: int) -> None:
    if size < enough:
        raise ValueError(f"So high a level needs {enough:,} draws, and there are {size:,}.")
