"""When a fleet's next failures come. All of it is pure JAX, on one sample.

The failure of some order has come within a horizon just when the count by then is at least that
order. So its distribution is that of a forecast's count, turned round.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri

from wbx import priors
from wbx._batching.sizes import Work
from wbx._core.loss import WholePosterior
from wbx._core.quantity import over_quantities
from wbx._core.sample import Sample
from wbx._estimators.base import Estimator, State
from wbx._estimators.bayesian import PosteriorEstimator
from wbx._estimators.mle import MLE, is_plain_mle
from wbx._fitting.forecasting.counts import LOG_HAZARDS
from wbx._fitting.forecasting.hazard import (
    LEVELS,
    Cohorts,
    MeanHazard,
    Window,
    confidence_scores,
    log_hazard_within,
)
from wbx._intervals import fallback
from wbx._intervals.base import IntervalMethod
from wbx._intervals.hybrid import stopped_at_failure
from wbx._models.base import Model
from wbx._numerics.roots import find_root
from wbx._numerics.special import log_cdf_at
from wbx._numerics.traced import Flag, Scalar
from wbx._numerics.value import Value, select

MOST_ORDER = 4096
_SCORES = np.linspace(-5.5, 5.5, 177)  # over which the error in the fleet's hazard is averaged
_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_FARTHEST = 40.0  # in log time from a first guess. A failure that is later still may never come.
_QUADRATURE = 512  # numbers that the exact posterior holds at once
_STEPS = 16  # that it usually takes to find a median and two limits


def room_for(order: int) -> int:
    """Return a power of 2 that holds the counts below this order."""
    return max(1 << (order - 1).bit_length(), 4)


def running(sample: Sample) -> Cohorts:
    """Return a simulated sample's survivors. Those of one age are merged, and come first."""
    ended = jnp.ones(sample.time.shape, bool) if sample.event is None else sample.event
    for end in (sample.upper, sample.limit):
        ended |= False if end is None else end < jnp.inf
    count = jnp.where(ended | (sample.time == 0), 0, 1.0 if sample.count is None else sample.count)
    age, count = jax.lax.sort((jnp.where(count > 0, sample.time, jnp.inf), count), num_keys=1)
    last = (count > 0) & (age != jnp.append(age[1:], jnp.inf))
    at, used = jnp.flatnonzero(last, size=len(age)), jnp.arange(len(age)) < jnp.sum(last)
    merged = jnp.diff(jnp.cumsum(count)[at], prepend=0)
    return Cohorts(jnp.where(last.any(), age[at], 0), jnp.where(used, merged, 0))


class Waiting(Value):
    """For the failure of an `order` among some `cohorts`, whose padding comes last.

    All of them run on together. Times are on the clock of the oldest, which in a test is its own.
    """

    traced = ("cohorts", "order")
    cohorts: Cohorts
    order: Any
    room: int

    @property
    def is_possible(self) -> Array:
        return jnp.sum(self.cohorts.count) >= self.order

    @property
    def now(self) -> Array:
        return jnp.max(jnp.where(self.cohorts.count > 0, self.cohorts.age, 0))

    def chance(self, member: Any, horizon: Array, shift: Any = 0.0) -> Array:
        """Return the chance that it comes within the horizon, with each log hazard shifted."""
        counts = np.arange(self.room)

        def binomial(index: Any) -> Array:
            cohort = jax.tree.map(lambda x: x[index], self.cohorts)
            log_hazard = log_hazard_within(member, cohort, Window(horizon)) + shift
            log_hazard, units = log_hazard.clip(LOG_HAZARDS[0], 6.0)[..., None], cohort.count
            ways = jnp.cumsum(jnp.log(((units - counts[:-1]) / counts[1:]).clip(0)))
            lasting = (units - counts).clip(0) * jnp.exp(log_hazard)
            return jnp.exp(jnp.append(0.0, ways) + counts * log_cdf_at(log_hazard) - lasting)

        def joined(index: Array, so_far: Array) -> Array:
            first, second = (jnp.fft.rfft(x, 2 * self.room) for x in (so_far, binomial(index)))
            return jnp.fft.irfft(first * second)[..., : self.room]

        chances = jax.lax.fori_loop(1, jnp.sum(self.cohorts.count > 0), joined, binomial(0))
        return 1 - jnp.sum(jnp.where(counts < self.order, chances, 0), axis=-1)

    def log_horizon(self, member: Any, probability: Scalar, active: Flag = True) -> Array:
        """Return the log of that within which it has this probability, under one distribution."""
        start = jnp.log(jnp.where(self.now > 0, self.now, 1))
        wanted = active & self.is_possible
        return _log_horizon(lambda x: self.chance(member, x), probability, start, 700.0, wanted)


def _log_horizon(
    chance: Callable[[Array], Array],
    probability: Scalar,
    start: Array,
    reach: float,
    active: Flag = True,
) -> Array:
    def imbalance(log_horizon: Array) -> tuple[Array, None]:
        found = chance(jnp.exp(log_horizon)).clip(1e-14, 1 - 1e-14)
        return ndtri(found) - ndtri(probability), None

    limits = jnp.maximum(start - reach, -700), jnp.minimum(start + reach, 700)
    return find_root(imbalance, start, tolerance=1e-6, reach=0.3, limits=limits, active=active)


# Gives the chance that a failure comes within a horizon, allowing for the parameters' error.
Chance = Callable[[Waiting, Array], Array]


def _by_posterior(posterior: WholePosterior) -> Chance:
    """The log of 1 + p, unlike that of p, has no peak of its own for a quadrature to find."""

    def chance(waiting: Waiting, horizon: Array) -> Array:
        return jnp.expm1(posterior.log_mean_of(lambda x: jnp.log1p(waiting.chance(x, horizon))))

    return chance


class Predictor(Value):
    """Finds a median and its limits at a `level`, by the estimator's posterior if it has one.

    Otherwise the intervals of some `method`, at several levels, give the quantiles of the fleet's
    mean hazard. Or it is `exact`, for a Weibull's test that a failure stopped: the reference
    prior's predictions are then those of Lawless's conditional method. With both, each sample
    takes the one that suits its stop.
    """

    traced = ("level", "method")
    level: float
    method: IntervalMethod | None = None
    exact: bool = False

    @property
    def name(self) -> str:
        return "exact" if self.exact else self.method.kind if self.method else "posterior"

    def work(self, estimator: Estimator, rows: int, no_intervals: bool, room: int) -> Work:
        if self.method is None:
            own = estimator.work("estimate", rows, no_intervals) or Work(rows + _QUADRATURE, 100)
            return Work(own.width, 4 * own.passes * _STEPS, widest=max(own.width, 4096) * room)
        width = max(2 * rows * estimator.model.width, len(_SCORES) * room // 4)
        return Work(width, 300 * LEVELS * _STEPS, widest=self.exact * 4096 * room)

    def times(
        self, estimator: Estimator, state: State, sample: Sample
    ) -> Callable[[Waiting], Array]:
        """Return the function that gives a failure's lower limit, median and upper limit."""
        fitted, tail = state.status == 0, (1 - self.level) / 2
        typical = estimator.fitted(state) or estimator.typical(state, sample)

        def by(chance: Chance, wanted: Array, waiting: Waiting) -> Array:
            def at(probability: Array) -> Array:
                guess = waiting.log_horizon(typical, probability, wanted)
                # One that never comes under the fit may still do so under another distribution.
                guess = jnp.where(guess == jnp.inf, jnp.log(jnp.max(sample.time)), guess)
                return _log_horizon(
                    functools.partial(chance, waiting), probability, guess, _FARTHEST
                )

            return waiting.now + jnp.exp(jax.lax.map(at, jnp.stack([tail, 0.5, 1 - tail])))

        if isinstance(estimator, PosteriorEstimator) and self.name == "posterior":
            return functools.partial(by, _by_posterior(estimator.posterior(state, sample)), fitted)
        chances = [self._by_likelihood(estimator, state, sample, typical)] if self.method else []
        if self.exact:
            reference = estimator.model.log_posterior(priors.reference())
            chances.append(_by_posterior(reference.exact(sample, reference.normalize(sample))))
        if len(chances) == 1:
            return functools.partial(by, chances[0], fitted)
        stopped = stopped_at_failure(sample)
        return lambda waiting: jnp.fmax(
            by(chances[0], fitted & ~stopped, waiting), by(chances[1], fitted & stopped, waiting)
        )

    def _by_likelihood(
        self, estimator: Estimator, state: State, sample: Sample, typical: Any
    ) -> Chance:
        """Each cohort's hazard keeps its ratio to the mean: under the MLE, or else the fit."""
        maximum = state if is_plain_mle(estimator) else estimator.model.mle(sample)
        mle = mle_of(estimator.model)
        member = select(maximum.status == 0, maximum.distribution, typical)

        def chance(waiting: Waiting, horizon: Array) -> Array:
            quantity = MeanHazard("fleet", Window(horizon), cohorts=waiting.cohorts)
            logs = self._log_hazards(mle, maximum, sample, quantity)
            shifts = logs - quantity.linked_of(member).clip(*LOG_HAZARDS)
            return waiting.chance(member, horizon, shifts) @ _WEIGHTS

        return chance

    def _log_hazards(
        self, mle: Estimator, maximum: State, sample: Sample, quantity: MeanHazard
    ) -> Array:
        """Return the quantiles of its log at the `_SCORES`, by lines through those that are found.

        One that a search has lost is put on the line too, if it lies beyond the limits' own.
        """
        method, needed = self.method, ndtri((1 + self.level) / 2)
        scores = confidence_scores(needed, jnp)
        assert method is not None

        def at(level: Array) -> Array:
            def by(way: IntervalMethod) -> Array:
                bounds = way._replace(level=level).bounds(mle, maximum, sample)
                return over_quantities(bounds, [quantity])[0, :2]

            found, second = by(method), method.fallback(mle.model)
            if second is not None:
                found = fallback.in_program(found, maximum.status == 0, lambda: by(second))
            return jnp.log(found).clip(*LOG_HAZARDS)

        ends = list(jax.lax.map(at, 2 * ndtr(scores) - 1))
        for place in range(2, LEVELS):
            lost = jnp.isnan(ends[place]) & (scores[place - 1] >= needed)
            ends[place] = jnp.where(lost, 2 * ends[place - 1] - ends[place - 2], ends[place])
        lower, upper = jnp.stack(ends, axis=1)
        known, logs = jnp.append(-scores[::-1], scores), jnp.append(lower[::-1], upper)
        found = jnp.interp(_SCORES, known, logs, "extrapolate", "extrapolate")
        return jnp.where(jnp.isnan(logs).any(), jnp.nan, found)


def mle_of(model: Model) -> Estimator:
    """Return the estimator whose intervals serve a fleet's hazard in this model."""
    return MLE()._replace(model=model.general_route())
