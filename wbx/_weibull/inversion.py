"""The bootstrap by inversion: which truth would have turned these random numbers into my estimate?

For each resample's random numbers u, solve

    estimator(sample(shape, scale; u)) = the observed estimate

for the shape and the scale. The solutions are a confidence distribution. For an estimator that is
equivariant under changes of unit and powers of time they are the bootstrap's pivots, and they do
not change if the estimate is passed through a one-to-one map, such as shrinkage to a fixed value.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from wbx._numerics.traced import Flag

# In log shape, and in log scale times the shape. Both are far below the resampling error.
_SHAPE_TOLERANCE, _SCALE_TOLERANCE = 1e-4, 1e-5
_FIRST_SHAPE_STEP, _FIRST_SCALE_STEP = 1.0, 30.0
_GROWTH = 2.0  # of the longest step, until a root is bracketed
_MOST_STEPS = 30
_TIE = 1e-12


class Inverse(NamedTuple):
    """One resample's solution, which is NaN if there is none."""

    shape: Array
    log_scale: Array
    estimable: Array  # whether the resample from the fitted distribution has an estimate
    tied: Array  # whether that has the observed shape


class _Search(NamedTuple):
    x: Array
    last: tuple[Array, Array]
    bracket: tuple[Array, Array]
    reach: Array
    extra: Any
    found: Array
    taken: Array


def _secant(
    function: Callable[[Array, Any], tuple[Array, Any]],
    start: Array,
    extra: Any,
    reach: float,
    tolerance: float,
    active: Flag,
) -> tuple[Array, Any]:
    """Find where a rising function, with a slope near 1, crosses or jumps over zero; or NaN.

    Unlike `find_root`, it hands the function's second result on to its next call, and returns the
    last. So two nested searches hold one copy of the estimator, and each starts near its root.
    """

    def advance(search: _Search) -> _Search:
        x, (below, above) = search.x, search.bracket
        value, extra = function(x, search.extra)
        below, above = jnp.where(value < 0, x, below), jnp.where(value > 0, x, above)
        slope = jnp.where(search.taken == 0, 1.0, (value - search.last[1]) / (x - search.last[0]))
        step = jnp.where(slope > 0, -value / slope, -jnp.sign(value) * jnp.inf)
        found = (jnp.abs(value) <= _TIE) | (jnp.minimum(jnp.abs(step), above - below) < tolerance)
        onward = x + jnp.clip(step, -search.reach, search.reach)
        stalled = (above - below < jnp.inf) & (2 * jnp.abs(value) > jnp.abs(search.last[1]))
        inside = (below < onward) & (onward < above) & ~stalled
        onward = jnp.where(found, x, jnp.where(inside, onward, (below + above) / 2))
        reach = jnp.where(jnp.abs(step) > search.reach, _GROWTH, 1.0) * search.reach
        onward = jnp.where(jnp.isnan(value), jnp.nan, onward)
        return _Search(onward, (x, value), (below, above), reach, extra, found, search.taken + 1)

    def running(search: _Search) -> Array:
        return active & ~search.found & jnp.isfinite(search.x) & (search.taken < _MOST_STEPS)

    zero = jnp.zeros_like(start)
    unbounded = zero - jnp.inf, zero + jnp.inf
    first = _Search(
        start, (zero, zero + jnp.inf), unbounded, zero + reach, extra, zero > 0, jnp.int32(0)
    )
    search = jax.lax.while_loop(running, advance, first)
    return jnp.where(search.found, search.x, jnp.nan), search.extra


def invert(
    estimate: Callable[[Array, Array], tuple[Array, Array]], shape: Array, log_scale: Array
) -> Inverse:
    """The shape and log scale that `estimate`, a function of those two, takes to these."""

    def shape_gap(log_ratio: Array, state: tuple[Array, Array]) -> tuple[Array, Any]:
        """The estimated log shape's excess, at the true scale that gives the observed one."""
        true_shape, (offset, first) = shape * jnp.exp(log_ratio), state

        def scale_gap(offset: Array, state: tuple[Array, Array]) -> tuple[Array, Any]:
            found_shape, found_log_scale = estimate(true_shape, log_scale + offset / true_shape)
            gap = jnp.log(found_shape / shape)
            first = jnp.where(jnp.isinf(state[1]), gap, state[1])
            return true_shape * (found_log_scale - log_scale), (gap, first)

        # In units of 1 / shape, the scale's offset hardly depends on the shape.
        offset, (gap, first) = _secant(
            scale_gap,
            offset,
            (jnp.zeros_like(offset), first),
            _FIRST_SCALE_STEP,
            _SCALE_TOLERANCE,
            jnp.isfinite(true_shape),
        )
        return jnp.where(jnp.isnan(offset), jnp.nan, gap), (offset, first)

    zero = jnp.zeros_like(shape)
    log_ratio, (offset, first) = _secant(
        shape_gap,
        zero,
        (zero, zero + jnp.inf),
        _FIRST_SHAPE_STEP,
        _SHAPE_TOLERANCE,
        jnp.isfinite(shape),
    )
    true_shape = shape * jnp.exp(log_ratio)
    return Inverse(
        true_shape, log_scale + offset / true_shape, jnp.isfinite(first), jnp.abs(first) <= _TIE
    )
