"""The maximum likelihood estimate of one sample."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from wbx._core.sample import Rows
from wbx._inference.point import Point, first_fault
from wbx._numerics.derivatives import Expansion, expand
from wbx._numerics.linear import Symmetric
from wbx._numerics.traced import Scalar
from wbx._numerics.value import select
from wbx._status import Status
from wbx._weibull import ascent
from wbx._weibull.distribution import Weibull
from wbx._weibull.existence import rate_status, shape_status
from wbx._weibull.likelihood import given_shape, log_likelihood
from wbx._weibull.profile import maximize_profile

# The log of a shape, over the starting one, at which the profile is its limit at 0 to rounding.
# At any larger one, a climb could pass it on the way to 0 and be taken for a maximum.
_LOG_NEAR_ZERO = -60.0
# A peak that rises less above that limit lies so close to 0 that rounding decides if it is found.
_LEAST_RISE = 1e-6


def point_at(rows: Rows, shape: Array, log_rate: Array, at: Expansion, known: bool) -> Point:
    """The point at a maximum, with the inverse observed information as its covariance."""
    zero = jnp.zeros_like(log_rate)
    inverse = Symmetric(zero, zero, 1 / at.information.yy) if known else at.information.inverse()
    by_shape, by_rate = log_rate / shape / shape, -1 / shape  # the gradient of log scale
    covariance = Symmetric(
        inverse.xx / shape / shape,
        inverse.times(by_shape, by_rate)[0] / shape,
        inverse.quadratic(by_shape, by_rate),
    )
    return Point(
        Weibull._unchecked(shape, rows.centre - log_rate / shape), at.value, covariance, jnp.int8(0)
    )


def point_from(rows: Rows, shape: Array, log_scale: Array, status: Array) -> Point:
    """Return the `Point` of an estimate that is no maximum, and so has no covariance."""
    loglik = log_likelihood(rows, shape, shape * (rows.centre - log_scale))
    unknown = Symmetric(*jnp.full(3, jnp.nan))
    return Point(Weibull._unchecked(shape, log_scale), loglik, unknown, status).with_status(status)


def mle(rows: Rows, known_shape: Scalar | None = None) -> Point:
    """Return the MLE, or the status that says why there is none."""
    if known_shape is not None:
        shape, status = jnp.asarray(known_shape, float), rate_status(rows)
        log_rate = given_shape(rows, shape).best_log_rate(status == Status.OK)
        at = expand(lambda k, b: log_likelihood(rows, k, b), shape, log_rate)
        return point_at(rows, shape, log_rate, at, known=True).with_status(status)

    status = shape_status(rows)
    active = status == Status.OK
    failure: Any = Status.NOT_CONVERGED
    if rows.intervals is None:
        solution = maximize_profile(rows, active)
    elif rows.entry_gap is None:
        solution = _climb(rows, starting_shape(rows), active)
    else:
        solution, failure = _maximize_truncated(rows, active)
    point = point_at(rows, solution.shape, solution.log_rate, solution.expansion, known=False)
    return point.with_status(first_fault((~active, status), (~solution.converged, failure)))


def starting_shape(rows: Rows) -> Array:
    """A shape of the right order, from the spread of all the log times in the sample."""
    weight, total, squares = (
        rows.total(jnp.where(rows.exposed, rows.log_time**power, 0.0)) for power in range(3)
    )
    if rows.intervals is not None:
        inside, log_upper, _ = rows.intervals
        log_upper = jnp.minimum(log_upper, 0)
        weight += jnp.sum(inside)
        total += jnp.sum(inside * log_upper)
        squares += jnp.sum(inside * log_upper**2)
    # Under heavy censoring nearly every time is the same, and only the failures show the spread.
    variance = (squares - total * total / weight) / jnp.minimum(weight, 2 * rows.failures + 1)
    return jnp.where(variance > 1e-30, jax.lax.rsqrt(variance), 1.0)


def _climb(rows: Rows, shape: Array, active: Array, log_rate: Any = None) -> ascent.Solution:
    if log_rate is None:
        log_rate = given_shape(rows, shape).rough_log_rate()
    return ascent.newton(lambda k, b: log_likelihood(rows, k, b), shape, log_rate, active)


def _maximize_truncated(rows: Rows, active: Array) -> tuple[ascent.Solution, Array]:
    """Return the best peak under both intervals and truncation, and the status if there is none.

    Scan the profile for the highest, climb it by Newton, and fall back on L-BFGS.
    """

    def ridge(shape: Array) -> tuple[Array, Array]:
        given = given_shape(rows, shape)
        log_rate = given.best_log_rate(active)
        return log_rate, given(log_rate)

    shapes = starting_shape(rows) * jnp.exp(jnp.append(_LOG_NEAR_ZERO, jnp.linspace(-10, 5, 31)))
    log_rates, heights = jax.vmap(ridge)(shapes)
    best = 1 + jnp.nanargmax(heights[1:])
    solution = _climb(rows, shapes[best], active, log_rates[best])

    def surface(x: Array) -> Array:  # The rate is relative to its ridge, which bends sharply.
        given = given_shape(rows, jnp.exp(x[0]))
        return given(given.rough_log_rate() + x[1])

    stuck = active & ~solution.converged
    x = ascent.lbfgs(surface, jnp.array([jnp.log(shapes[best]), 0.0]), stuck)
    shape = jnp.exp(x[0])
    # Newton's test of the gradient and the curvature judges what L-BFGS found.
    second = _climb(rows, shape, stuck, given_shape(rows, shape).rough_log_rate() + x[1])
    solution = select(stuck, second, solution)

    top = jnp.where(solution.converged, solution.expansion.value, heights[best])
    at_zero = heights[0] >= top - _LEAST_RISE - 1e-11 * jnp.abs(top)
    failure = jnp.where(at_zero, Status.SHAPE_ZERO, Status.NOT_CONVERGED)
    return solution._replace(converged=solution.converged & ~at_zero), failure
