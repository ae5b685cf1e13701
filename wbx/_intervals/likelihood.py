"""Intervals from a profile: of the likelihood, by r or by r*, and of the product of spacings."""

import numpy as np

from wbx._batching.sizes import Work
from wbx._core.quantity import ByQuantity
from wbx._core.sample import Sample
from wbx._estimators.base import Estimator
from wbx._estimators.point import PointEstimator
from wbx._inference.intervals import spacings_profile
from wbx._inference.point import Point
from wbx._intervals.base import IntervalMethod
from wbx._models.base import Model

_PROFILE_PASSES = 300


class Likelihood(IntervalMethod):
    """The values that the likelihood-ratio test does not reject."""

    kind = "likelihood"

    def work(self, estimator: Estimator, rows: int, no_intervals: bool) -> Work:
        return estimator.model.likelihood_work(rows, no_intervals)

    def bounds(self, estimator: PointEstimator, state: Point, sample: Sample) -> ByQuantity:
        maximum = estimator.maximum(state, sample)
        return estimator.model.likelihood_bounds(sample, maximum, self.level)


class Modified(IntervalMethod):
    """The same by the modified root r*. Where that cannot be had, the search goes on with r.

    A third number follows the ends, which is 1 if they are those of r.
    """

    kind = "modified"

    def work(self, estimator: Estimator, rows: int, no_intervals: bool) -> Work:
        return Work(rows * estimator.model.width, _PROFILE_PASSES)

    def bounds(self, estimator: PointEstimator, state: Point, sample: Sample) -> ByQuantity:
        profile = estimator.model.profile(sample, estimator.maximum(state, sample))
        return estimator.model.profile_bounds(profile, self.level, modified=True)

    def fallback(self, model: Model) -> IntervalMethod | None:
        return Likelihood(self.level) if model.has_second_search else None

    def labels(self, found: np.ndarray) -> np.ndarray:
        return np.where(found[..., 2] == 1, Likelihood.kind, self.kind)


class Spacings(IntervalMethod):
    """A likelihood-ratio interval on the product of spacings, which no location makes unbounded."""

    kind = "spacings"
    needs_right_censoring = True

    @classmethod
    def check(cls, estimator: Estimator) -> None:
        what, instead = 'The interval "spacings"', 'Use "modified" or "bootstrap".'
        estimator.model.refuse_covariates(what, instead)
        estimator.model.refuse_causes(what, instead)

    def work(self, estimator: Estimator, rows: int, no_intervals: bool) -> Work:
        return Work(rows * estimator.model.width, _PROFILE_PASSES)

    def bounds(self, estimator: PointEstimator, state: Point, sample: Sample) -> ByQuantity:
        profile = spacings_profile(estimator.model, sample)
        return estimator.model.profile_bounds(profile, self.level, modified=False)
