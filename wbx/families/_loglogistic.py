"""The loglogistic family."""

import jax.numpy as jnp
from jax import Array

from wbx._core.ranges import Positive
from wbx._core.standardized import Standardized
from wbx._numerics import special


class Loglogistic(Standardized, _builtin="loglogistic"):
    """S(t) = 1 / (1 + (t/scale)^shape). The mean is finite only if the shape is above 1."""

    _location_scale = True

    shape: Positive
    scale: Positive

    def _standard_log_tails(self, z: Array) -> tuple[Array, Array]:
        return -special.softplus(z), -special.softplus(-z)

    def _standard_log_density(self, z: Array) -> Array:
        return z - 2 * special.softplus(z)

    def _standard_quantile(self, log_hazard: Array) -> Array:
        return special.log_cdf_at(log_hazard) + jnp.exp(log_hazard)

    def _standard_log_moment(self, power: Array) -> Array:
        return special.log_gamma_or_inf(1 + power) + special.log_gamma_or_inf(1 - power)
