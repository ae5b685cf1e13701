"""The method of moments."""

import jax.numpy as jnp
from jax import Array

from wbx._errors import one_of
from wbx._estimators.point import PointEstimator, point_from
from wbx._inference.point import Point, first_fault
from wbx._model.quantity import Quantity
from wbx._model.sample import Sample, centred
from wbx._numerics.arithmetic import expm1
from wbx._numerics.roots import find_root
from wbx._status import Status
from wbx._weibull.moments import log_central_moment, log_gamma


class Moments(PointEstimator):
    """Match the mean and the coefficient of variation of a complete sample.

    Args:
        ddof: the variance's divisor is n - ddof: 0 or 1.
        shape: a known shape, so that only the mean is matched; in a study, "true".
    """

    kind = "moments"
    traced = ("shape", "fixed")
    needs = "Moments need a complete sample: no censoring and no truncation."
    ddof: int = 0
    shape: float | str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("ddof", self.ddof, [0, 1])

    @property
    def layout(self) -> str:
        return "failures"

    def auto_interval(self, quantity: Quantity, pivotal: bool) -> str:
        # Moments follow a change of unit, which is enough if the shape is known, but not a power.
        return "inversion" if self.shape is None else "bootstrap"

    def solve(self, sample: Sample) -> Point:
        rows = centred(sample)
        status = first_fault(
            (
                ~rows.only_right_censored | jnp.any(rows.exposed & ~rows.exact),
                Status.UNSUPPORTED_DATA,
            ),
            (rows.events == 0, Status.NO_DATA),
            (self.shape is None and rows.log_sum == 0, Status.SHAPE_INFINITE),
        )
        excess = expm1(rows.log_time)  # each time over the longest, less 1
        mean = rows.total(excess) / rows.events
        shape = self.known_shape
        if shape is None:
            squares = rows.total(jnp.where(rows.exact, excess - mean, 0) ** 2)
            target = jnp.log(squares / (rows.events - self.ddof)) - 2 * jnp.log1p(mean)

            def imbalance(log_shape: Array) -> tuple[Array, None]:
                return target - log_central_moment(jnp, jnp.exp(log_shape), 2)[0], None

            start = -0.543 * target  # shape is close to cv^-1.086
            shape = jnp.exp(
                find_root(imbalance, start, tolerance=1e-10, reach=0.05, active=status == 0)
            )
        shape = jnp.asarray(shape, float)
        log_scale = rows.centre + jnp.log1p(mean) - log_gamma(jnp, 1 + 1 / shape)
        return point_from(rows, shape, log_scale, status)
