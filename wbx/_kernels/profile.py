"""The fast path: without intervals the best rate has a closed form, and one unknown is left.

The profile likelihood is concave in the shape, with truncation too. The data enter it only
through the exposure, so an iteration is one pass over the rows.
"""

import jax.numpy as jnp
from jax import Array

from wbx._kernels.ascent import Summit
from wbx._kernels.derivatives import expand, slope_and_curvature
from wbx._kernels.likelihood import given_shape
from wbx._kernels.roots import find_root
from wbx._kernels.sample import Rows


def profile_summit(rows: Rows, active: Array, penalty: Array | float = 0.0) -> Summit:
    """Maximize the profile log-likelihood less `penalty` times the log shape."""
    weight = rows.events - penalty

    def imbalance(log_shape: Array) -> tuple[Array, Array]:
        """A rising function of log shape, zero where the score is, and close to linear."""
        shape = jnp.exp(log_shape)
        _, score, curvature = slope_and_curvature(height, shape)
        score, curvature = (
            (shape * score - penalty) / weight,
            (shape * shape * curvature + penalty) / weight,
        )
        value = jnp.where(score < 1, jnp.log1p(-score), -jnp.inf)
        return value, (-curvature - score) / (1 - score)

    def height(shape: Array) -> Array:
        given = given_shape(rows, shape)
        return given(given.rough_log_rate())

    start = jnp.log(-1.4 * rows.events / rows.log_sum)
    shape = jnp.exp(find_root(imbalance, start, tolerance=1e-7, limits=(-40, 60), active=active))
    log_rate = given_shape(rows, shape).rough_log_rate()
    at = expand(lambda k, b: given_shape(rows, k)(b), shape, log_rate)
    return Summit(shape, log_rate, at, at.information.positive_definite())
