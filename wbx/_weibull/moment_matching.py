"""The Weibull that has a complete sample's mean and coefficient of variation."""

import jax.numpy as jnp
from jax import Array

from wbx._core.sample import Rows
from wbx._inference.point import Point, first_fault
from wbx._numerics.arithmetic import expm1
from wbx._numerics.roots import find_root
from wbx._numerics.traced import Scalar
from wbx._status import Status
from wbx._weibull.mle import point_from
from wbx._weibull.moments import log_central_moment, log_gamma


def match_moments(rows: Rows, known_shape: Scalar | None, ddof: int) -> Point:
    """Return the estimate. The variance's divisor is n - `ddof`; a known shape ignores it."""
    status = first_fault(
        (~rows.only_right_censored | jnp.any(rows.exposed & ~rows.exact), Status.UNSUPPORTED_DATA),
        (rows.events == 0, Status.NO_DATA),
        (known_shape is None and rows.log_sum == 0, Status.SHAPE_INFINITE),
    )
    excess = expm1(rows.log_time)  # each time over the longest, less 1
    mean = rows.total(excess) / rows.events
    shape = known_shape
    if shape is None:
        squares = rows.total(jnp.where(rows.exact, excess - mean, 0) ** 2)
        target = jnp.log(squares / (rows.events - ddof)) - 2 * jnp.log1p(mean)  # log cv^2

        def imbalance(log_shape: Array) -> tuple[Array, None]:
            return target - log_central_moment(jnp, jnp.exp(log_shape), 2)[0], None

        start = -0.543 * target  # The shape is close to cv^-1.086.
        shape = jnp.exp(
            find_root(imbalance, start, tolerance=1e-10, reach=0.05, active=status == 0)
        )
    shape = jnp.asarray(shape, float)
    log_scale = rows.centre + jnp.log1p(mean) - log_gamma(jnp, 1 + 1 / shape)
    return point_from(rows, shape, log_scale, status)
