"""The method of moments."""

from typing import Self

from wbx._core.sample import Sample
from wbx._errors import one_of
from wbx._estimators.point import PointEstimator
from wbx._inference.point import Point
from wbx._models.base import Model
from wbx._models.weibull.model import WeibullModel, require_weibull


class Moments(PointEstimator):
    """Match the mean and the coefficient of variation of a complete sample.

    Args:
        ddof: the variance's divisor is n - ddof: 0 or 1.
        shape: a known shape, so that only the mean is matched; in a study, "true".
    """

    kind = "moments"
    traced = (*PointEstimator.traced, "shape")
    needs = "Moments need a complete sample: no censoring and no truncation."
    ddof: int = 0
    shape: float | str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("ddof", self.ddof, [0, 1])

    @property
    def layout(self) -> str:
        return "failures"

    def bound_to(self, model: Model) -> Self:
        return super().bound_to(_weibull(model))

    def solve(self, sample: Sample) -> Point:
        return _weibull(self.model).match_moments(sample, self.ddof)


def _weibull(model: Model) -> WeibullModel:
    return require_weibull(model, "Moments", "Use MLE or MPS.", "Use MLE, Lindley or MCMC.")
