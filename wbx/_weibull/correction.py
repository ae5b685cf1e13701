"""The correction of the shape's small-sample bias, by a modified profile likelihood."""

import jax.numpy as jnp

from wbx._core.sample import Rows
from wbx._inference.point import Point, first_fault
from wbx._numerics.linear import Symmetric
from wbx._status import Status
from wbx._weibull.distribution import Weibull
from wbx._weibull.likelihood import given_shape, log_rate_of
from wbx._weibull.profile import maximize_profile

_BLEND_POWER = 7  # of the share failed, chosen by simulation
_COMPLETE_EXCESS = 0.269  # of c over 2, in a large complete sample


def bias_corrected(rows: Rows, point: Point) -> Point:
    """Return the maximum of the profile likelihood over shape^c, given the MLE.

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
