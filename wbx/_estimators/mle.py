"""Maximum likelihood."""

import jax.numpy as jnp

from wbx._errors import one_of
from wbx._estimators.point import PointEstimator, maximum_of
from wbx._inference.point import Point, first_fault
from wbx._model.quantity import Quantity
from wbx._model.sample import Rows, Sample, centred
from wbx._numerics.derivatives import Symmetric
from wbx._status import Status
from wbx._weibull.distribution import Weibull
from wbx._weibull.likelihood import given_shape, log_rate_of
from wbx._weibull.profile import maximize_profile

_BLEND_POWER = 7  # of the share failed, chosen by simulation
_COMPLETE_EXCESS = 0.269  # of c over 2, in a large complete sample


class MLE(PointEstimator):
    """Maximum likelihood, for any censoring and truncation.

    Args:
        shape: a known shape, such as 1 (exponential) or 2 (Rayleigh); in a study, "true".
        family: a name or a `Family`. The default is the Weibull; in a study, the truth's.
        fixed: known values of any parameters, by name.
        formula, shape_formula: for a regression, as for `fit`.
        correction: "profile" removes nearly all of the shape's small-sample bias, by a modified
            profile likelihood. It takes exact and right-censored rows.
        interval: the default interval method. "auto" is "exact" where the data and the quantity
            allow it, and "modified" elsewhere; with three or more free parameters, "likelihood".
    """

    kind = "mle"
    traced = ("shape", "fixed")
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

    def solve(self, sample: Sample) -> Point:
        point = maximum_of(self, sample)
        return _corrected(centred(sample), point) if self.correction else point

    def _prepare(self) -> None:
        if self.correction:
            self.require_weibull("The bias correction", "Leave it out.")
            self.__post_init__()

    def maximum(self, state: Point, sample: Sample) -> Point:
        return maximum_of(self, sample) if self.correction else state

    def auto_interval(self, quantity: Quantity, pivotal: bool) -> str:
        # r* takes the rows to be independent, which a stop at a failure makes them not.
        if pivotal and len(self.blocks) == 1 and self.model.family._location_scale:
            return "bootstrap"
        exact = pivotal and not self.general and (self.shape is not None or quantity.pivotal)
        return "exact" if exact else self.model.own_interval or self.by_likelihood


def _corrected(rows: Rows, point: Point) -> Point:
    """Maximize the profile likelihood over shape^c.

    Under heavy censoring that is exactly unbiased with c = 2 if the test stops at a failure, and
    c = 1 if it stops on the clock. The two designs meet as the share failed by the end nears 1,
    where c rises a little further to match the complete sample's first-order bias, 1.3795/n.
    """
    failed = -jnp.expm1(-jnp.exp(log_rate_of(point.distribution, rows)))
    on_the_clock = ~jnp.any(rows.exact & (rows.log_time == 0))
    blend = failed**_BLEND_POWER
    penalty = (
        2 - on_the_clock * (1 - blend) + _COMPLETE_EXCESS * blend * (1 - 2 / rows.events).clip(0)
    )
    status = first_fault(
        (~rows.only_right_censored, Status.UNSUPPORTED_DATA),
        (point.status != Status.OK, point.status),
        (rows.events <= penalty, Status.TOO_FEW_FAILURES),
    )
    rows = rows._replace(intervals=None)
    shape = maximize_profile(rows, status == Status.OK, penalty).shape
    given = given_shape(rows, shape)
    log_rate, widen = given.rough_log_rate(), point.distribution.shape / shape
    xx, xy, yy = point.covariance
    covariance = Symmetric(xx, xy * widen, yy * widen**2)
    corrected = Weibull._unchecked(shape, rows.centre - log_rate / shape)
    return Point(corrected, given(log_rate), covariance, status).with_status(status)
