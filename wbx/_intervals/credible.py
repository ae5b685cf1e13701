"""Intervals of a posterior."""

from wbx._batching.sizes import Work
from wbx._core.quantity import ByQuantity
from wbx._core.sample import Sample
from wbx._estimators.base import State
from wbx._estimators.bayesian import PosteriorEstimator
from wbx._inference import intervals
from wbx._intervals.base import IntervalMethod


class EqualTailed(IntervalMethod):
    kind = "equal_tailed"

    def work(self, estimator: PosteriorEstimator, rows: int, no_intervals: bool) -> Work:
        return estimator.work("quantiles", rows, no_intervals)

    def bounds(self, estimator: PosteriorEstimator, state: State, sample: Sample) -> ByQuantity:
        return intervals.credible(estimator.for_quantiles(state, sample), self.level)


class HighestDensity(EqualTailed):
    kind = "hpd"

    def bounds(self, estimator: PosteriorEstimator, state: State, sample: Sample) -> ByQuantity:
        posterior = estimator.for_quantiles(state, sample)
        return lambda quantity: posterior.hpd(quantity, self.level)
