"""The exponentiated Weibull family."""

import jax.numpy as jnp
from jax import Array

from wbx._core.family import Family
from wbx._core.ranges import Positive
from wbx._core.standardized import Standardized
from wbx._numerics import special
from wbx._numerics.traced import Scalar


class ExponentiatedWeibull(Standardized, _builtin="exponentiated_weibull"):
    """F(t) = (1 - exp(-(t/scale)^shape))^power. A power of 1 is the Weibull."""

    _third_starts = (1.0, 0.15, 20.0, 0.01)
    _limits = {"power": (1e-3, 1e8)}
    _edges = {
        ("power", 1): 'the Fréchet, family "frechet"',
        ("power", -1): "a power function that ends at the longest time",
    }

    shape: Positive
    scale: Positive
    power: Positive

    def _standard_log_tails(self, z: Array) -> tuple[Array, Array]:
        log_base = special.log_cdf_at(z)
        log_minus_log = special.log_hazard_at(log_base, -jnp.exp(z))
        return special.log_cdf_at(jnp.log(self.power) + log_minus_log), self.power * log_base

    def _standard_log_density(self, z: Array) -> Array:
        log_base = special.log_cdf_at(z)
        return jnp.log(self.power) + self.power * log_base + (z - log_base) - jnp.exp(z)

    def _standard_quantile(self, log_hazard: Array) -> Array:
        log_cdf = special.log_cdf_at(log_hazard)
        log_minus_log = special.log_hazard_at(log_cdf, -jnp.exp(log_hazard)) - jnp.log(self.power)
        return special.log_hazard_at(special.log_cdf_at(log_minus_log), log_cdf / self.power)

    def _log_moment(self, order: Scalar) -> Array:
        exists = order > -self.shape * self.power
        return jnp.where(exists, Family._log_moment(self, order), jnp.inf)
