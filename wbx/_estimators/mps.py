"""The maximum product of spacings."""

from typing import Self

from wbx._batching.sizes import Work
from wbx._core.sample import Sample
from wbx._estimators.base import Task
from wbx._estimators.point import PointEstimator
from wbx._inference.maximum import maximum_spacings
from wbx._inference.point import Point
from wbx._models.base import Model
from wbx._status import Status


class MPS(PointEstimator):
    """Maximize the product of the fitted probabilities between successive failures.

    Unlike a likelihood that product is bounded, unless failures tie. Standard errors come from its
    own curvature, and the default interval from the bootstrap.

    Args:
        shape, family, fixed: as for `MLE`.
    """

    kind = "mps"
    traced = (*PointEstimator.traced, "shape")
    needs = "MPS needs exact or right-censored rows, and no truncation."

    shape: float | str | None = None

    @property
    def has_covariance(self) -> bool:
        return True

    def bound_to(self, model: Model) -> Self:
        model.refuse_causes("MPS", "Use MLE, or MPS on fit.cause(NAME).data.")
        model.refuse_covariates("MPS", "Use MLE, Lindley or MCMC.")
        return super().bound_to(model)

    def advice(self, status: Status) -> str:
        if status == Status.LOCATION_UNBOUNDED:
            return "Here MPS has none either."
        return super().advice(status)

    def solve(self, sample: Sample) -> Point:
        return maximum_spacings(self.model, sample)

    def work(self, task: Task, rows: int, no_intervals: bool) -> Work | None:
        if task == "solve":
            return Work(2 * rows * self.model.width, 100)
        return super().work(task, rows, no_intervals)
