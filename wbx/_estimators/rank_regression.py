"""Least squares on Weibull paper."""

import dataclasses
from typing import ClassVar, Self

from jax import Array

from wbx._batching.sizes import Work
from wbx._core.ranks import RANKS
from wbx._core.sample import Sample
from wbx._errors import one_of
from wbx._estimators.base import Task, unset
from wbx._estimators.point import PointEstimator
from wbx._inference.point import Point
from wbx._inference.resampling import Resampling
from wbx._models.base import Model
from wbx._models.weibull.model import RankLine, WeibullModel, require_weibull


class RankRegression(PointEstimator):
    """A straight line through x = log t and y = log(-log(1 - F)).

    Right censoring uses Johnson's adjusted ranks. Tied times take consecutive ranks.

    Args:
        regress: "x_on_y" or "y_on_x".
        ranks: F as exact "median" ranks, "mean" ranks i/(n + 1), "hazen", (i - 0.5)/n, or
            "benard", (i - 0.3)/(n + 0.4), which is also spelled "bernard".
        shape: a known shape; in a study, "true".
        se: "pivotal" simulates the estimator's own spread, and the default interval does too.
            "information" takes the observed information at the least-squares estimate, with Wald
            intervals, as Osuji et al. do. That understates the spread.
    """

    kind = "rank_regression"
    traced = (*PointEstimator.traced, "shape", "usual_units")
    needs = "Rank regression needs exact or right-censored rows, and no truncation."
    interval_methods: ClassVar[tuple[str, ...]] = ("pivotal", *PointEstimator.interval_methods)
    provides = ("covariance", "correlation")

    regress: str = "x_on_y"
    ranks: str = "median"
    shape: float | str | None = None
    se: str = dataclasses.field(default="pivotal", kw_only=True)
    usual_units: float | None = dataclasses.field(init=False, default_factory=unset)

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("regress", self.regress, ["x_on_y", "y_on_x"])
        one_of("ranks", self.ranks, RANKS)
        one_of("se", self.se, ["pivotal", "information"])

    @property
    def layout(self) -> str:
        return "failures"

    @property
    def has_covariance(self) -> bool:
        return self.se == "information"

    def bound_to(self, model: Model) -> Self:
        return super().bound_to(_weibull(model))

    def for_batch(self, units: float) -> Self:
        """Exact median ranks are dear, so those of the usual size are found once for a block."""
        return self._replace(usual_units=units) if self.ranks == "median" else self

    def work(self, task: Task, rows: int, no_intervals: bool) -> Work | None:
        return Work(rows, 100) if task == "solve" else super().work(task, rows, no_intervals)

    @property
    def _line(self) -> RankLine:
        return _weibull(self.model).rank_line(self.regress, self.ranks, self.usual_units)

    def solve(self, sample: Sample) -> Point:
        return self._line.solve(sample, with_information=self.has_covariance)

    def correlation(self, sample: Sample) -> Array:
        """Return the correlation coefficient of the sample's points on Weibull paper."""
        return self._line.through(sample)[2]

    def replicates(self, state: Point, sample: Sample, resampling: Resampling) -> Point:
        if resampling.keeps_order:
            return self._line.replicates(state, sample, resampling)
        return super().replicates(state, sample, resampling)


def _weibull(model: Model) -> WeibullModel:
    return require_weibull(model, "RankRegression", "Use MLE or MPS.", "Use MLE, Lindley or MCMC.")
