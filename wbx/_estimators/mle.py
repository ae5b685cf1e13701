"""Maximum likelihood."""

from typing import Self

from wbx._core.sample import Sample
from wbx._errors import one_of
from wbx._estimators.base import Estimator
from wbx._estimators.point import PointEstimator
from wbx._inference.point import Point
from wbx._models.base import Model
from wbx._models.weibull.model import WeibullModel, require_weibull


class MLE(PointEstimator):
    """Maximum likelihood, for any censoring and truncation.

    Args:
        shape: a known shape, such as 1 (exponential) or 2 (Rayleigh); in a study, "true".
        family: a name or a `Family`. The default is the Weibull; in a study, the truth's.
        fixed: known values of any parameters, by name.
        shared: to fit several samples as one model, the parameters that they have in common. It
            may be empty, and `family` may then be a dict by group. So too for modes of failure.
        formula, shape_formula: for a regression, as for `fit`.
        correction: "profile" removes nearly all of the shape's small-sample bias, by a modified
            profile likelihood. It takes exact and right-censored rows.
        interval: the default interval method. "auto" suits it to the model and the data: for the
            Weibull, "exact" where that is exact, and elsewhere a corrected likelihood interval.
    """

    kind = "mle"
    traced = (*PointEstimator.traced, "shape")
    shape: float | str | None = None
    correction: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("correction", self.correction, [None, "profile"])
        if self.correction and self.shape is not None:
            raise ValueError("A known shape has no bias to correct: drop shape or correction.")

    @property
    def needs(self) -> str:  # type: ignore[override]
        rule = "The bias correction needs exact or right-censored rows, and no truncation."
        return rule if self.correction else ""

    @property
    def has_covariance(self) -> bool:
        return True

    @property
    def reads_only_likelihood(self) -> bool:
        return not self.correction

    def bound_to(self, model: Model) -> Self:
        if self.correction:
            _correctable(model)
            self.__post_init__()  # The shape may have come from `fixed`.
        return super().bound_to(model)

    def solve(self, sample: Sample) -> Point:
        if self.correction:
            return _correctable(self.model).bias_corrected_mle(sample)
        return self.model.mle(sample)

    def maximum(self, state: Point, sample: Sample) -> Point:
        return self.model.mle(sample) if self.correction else state


def is_plain_mle(estimator: Estimator) -> bool:
    """Return whether its state is the maximum of the likelihood."""
    return isinstance(estimator, MLE) and not estimator.correction


def _correctable(model: Model) -> WeibullModel:
    return require_weibull(model, "The bias correction", "Leave it out.")
