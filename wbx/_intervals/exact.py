"""The Weibull's exact conditional interval, its shortcut, and its use in hybrid tests."""

from typing import Self

import jax
import jax.numpy as jnp
from jax import Array

from wbx._batching.sizes import Work, combined
from wbx._core.quantity import ByQuantity, Quantity, Together, over_quantities
from wbx._core.ranks import ordered
from wbx._core.sample import Sample
from wbx._data.table import Censoring, Table
from wbx._estimators.base import Estimator
from wbx._estimators.point import PointEstimator
from wbx._inference.point import Point
from wbx._intervals.base import Circumstances, IntervalMethod
from wbx._intervals.likelihood import Likelihood, Modified
from wbx._models.base import Model
from wbx._models.weibull.model import WeibullModel, require_weibull

_LARGE_BATCH = 2000  # samples, from which a second program repays its compiling


def _weibull(model: Model) -> WeibullModel:
    instead = 'Use "modified", "likelihood" or "bootstrap".'
    return require_weibull(model, 'The interval "exact"', instead)


class Exact(IntervalMethod):
    """It is exact if units left only at failures.

    With a known shape it is the chi-square interval, which depends on whether the test was
    `stopped_at_failure`.
    """

    kind = "exact"

    stopped_at_failure: bool = False

    @classmethod
    def check(cls, estimator: Estimator) -> None:
        _weibull(estimator.model)

    @classmethod
    def under(cls, level: float, model: Model, circumstances: Circumstances) -> Self:
        at_failure = circumstances.censoring == Censoring.AT_FAILURES
        return cls(level, "shape" in model.fixed and at_failure)

    def for_batch(self, model: Model, table: Table, quantity: Quantity) -> IntervalMethod:
        if len(table) < _LARGE_BATCH or model.fixed or table.structure().any():
            return self
        return ExactOnGrid(self.level) if quantity.pivotal and not quantity.shape_only else self

    def work(self, estimator: Estimator, rows: int, no_intervals: bool) -> Work:
        return _weibull(estimator.model).exact_work(rows, no_intervals)

    def bounds(self, estimator: Estimator, state: Point, sample: Sample) -> ByQuantity:
        return _weibull(estimator.model).exact_bounds(sample, self.level, self.stopped_at_failure)


class ExactOnGrid(IntervalMethod):
    """The same interval on a fixed grid of shapes, for the samples in which that is accurate."""

    kind = "exact"

    def work(self, estimator: Estimator, rows: int, no_intervals: bool) -> Work:
        return _weibull(estimator.model).grid_work(rows)

    def bounds(self, estimator: Estimator, state: Point, sample: Sample) -> ByQuantity:
        return _weibull(estimator.model).grid_bounds(sample, self.level)

    def fallback(self, model: Model) -> IntervalMethod:
        return Exact(self.level)


class ExactOrModified(IntervalMethod):
    """For a study of hybrid tests: exact in a sample that stopped at a failure, and otherwise r*.

    A fit makes the same choice for each sample before it computes anything.
    """

    kind = "exact_or_modified"

    def work(self, estimator: Estimator, rows: int, no_intervals: bool) -> Work:
        parts = Modified(self.level), Exact(self.level)
        return combined([part.work(estimator, rows, no_intervals) for part in parts])

    def bounds(self, estimator: PointEstimator, state: Point, sample: Sample) -> ByQuantity:
        exact = Exact(self.level, stopped_at_failure=True).bounds(estimator, state, sample)
        modified = Modified(self.level).bounds(estimator, state, sample)
        return Together(
            lambda quantities: jnp.where(
                _stopped_at_failure(sample),
                over_quantities(exact, quantities),
                over_quantities(modified, quantities)[:, :2],
            )
        )

    def fallback(self, model: Model) -> IntervalMethod:
        return _LikelihoodOnTheClock(self.level)


class _LikelihoodOnTheClock(Likelihood):
    """The fallback of r*, for just those samples of a hybrid test that took r*."""

    def bounds(self, estimator: PointEstimator, state: Point, sample: Sample) -> ByQuantity:
        likelihood = super().bounds(estimator, state, sample)
        return Together(
            lambda quantities: jnp.where(
                _stopped_at_failure(sample), jnp.nan, over_quantities(likelihood, quantities)
            )
        )


def _stopped_at_failure(sample: Sample) -> Array:
    """Return whether every unit left the test at the time of a failure."""
    rows = ordered(sample)
    latest = jax.lax.cummax(jnp.where(rows.event, rows.time, 0))
    return jnp.all((rows.count == 0) | (rows.time == latest))
