"""The fast path: without intervals the best rate has a closed form, and one unknown is left.

The profile likelihood is concave in the shape, with truncation too. The rows enter it only through
the exposure, so the cost is in passes of `exp` over them. Float32 passes come within about 1e-6;
one float64 pass then gives the exposure's Taylor polynomial, on which the rest is exact to
rounding.
"""

import jax
import jax.numpy as jnp
from jax import Array

from wbx._core.sample import Rows
from wbx._numerics.derivatives import Taylor, derivatives, expand
from wbx._numerics.roots import find_root
from wbx._numerics.traced import Scalar
from wbx._weibull.ascent import Solution
from wbx._weibull.likelihood import exposure_near, given_shape

_NEAR = 2e-6  # The information's error is about the square of this.


def _imbalance(rows: Rows, total: Taylor, penalty: Scalar) -> tuple[Array, Array]:
    """A function of log shape that is zero where the score is, rises, and is close to linear."""

    def height(shape: Array) -> Array:
        given = given_shape(rows, shape, total(shape))
        return given(given.rough_log_rate())

    shape = total.centre
    _, score, curvature = derivatives(height, shape, 2)
    weight = rows.events - penalty
    score, curvature = (shape * score - penalty) / weight, (shape**2 * curvature + penalty) / weight
    return jnp.where(score < 1, jnp.log(1 - score), -jnp.inf), (-curvature - score) / (1 - score)


def rough_shape(rows: Rows, active: Array, penalty: Scalar = 0.0) -> Array:
    """The maximizer to about six digits; NaN if there is none."""
    # With truncation the curvature at a small shape cancels beyond float32's reach.
    dtype = jnp.float32 if rows.entry_gap is None else float
    light = jax.tree.map(lambda x: x if x.dtype == bool else x.astype(dtype), rows)
    penalty = jnp.asarray(penalty, dtype)
    root = find_root(
        lambda x: _imbalance(light, exposure_near(light, jnp.exp(x), 2), penalty),
        jnp.log(-1.4 * light.events / light.log_sum),
        tolerance=2e-3,
        limits=(-40, 42),
        active=active,
    )
    return jnp.exp(root.astype(float))


def maximize_profile(rows: Rows, active: Array, penalty: Scalar = 0.0) -> Solution:
    """Maximize the profile log-likelihood less `penalty` times the log shape."""

    def advance(state: tuple[Array, Taylor, Array]) -> tuple[Array, Taylor, Array]:
        total = exposure_near(rows, state[0], 3)
        value, slope = _imbalance(rows, total, penalty)
        return total.centre * jnp.exp(jnp.clip(-value / slope, -1, 1)), total, state[2] + 1

    def far(state: tuple[Array, Taylor, Array]) -> Array:
        return jnp.abs(state[0] - state[1].centre) > _NEAR * state[0]

    zero = jnp.zeros(())
    state = rough_shape(rows, active, penalty), Taylor(zero, (zero,) * 4), jnp.int32(0)
    state = jax.lax.while_loop(lambda state: far(state) & (state[2] < 30), advance, state)
    shape, total, _ = state
    log_rate = jnp.log(rows.events / total(shape))
    at = expand(lambda k, b: given_shape(rows, k, total(k))(b), shape, log_rate)
    return Solution(shape, log_rate, at, ~far(state) & at.information.positive_definite())
