"""The Burr XII family."""

import jax.numpy as jnp
from jax import Array

from wbx._core.ranges import Positive
from wbx._core.standardized import Standardized
from wbx._numerics import special
from wbx._numerics.arithmetic import log_gamma


class Burr(Standardized, _builtin="burr"):
    """Burr XII: S(t) = (1 + (t/scale)^shape)^-power. A finite mean needs shape * power above 1."""

    _third_starts = (1.0, 30.0, 0.1, 0.01)
    _limits = {"power": (1e-3, 1e6)}
    _edges = {
        ("power", 1): 'the Weibull, family "weibull"',
        ("power", -1): "a Pareto that starts at the first failure",
    }

    shape: Positive
    scale: Positive
    power: Positive

    def _log_cumulative_hazard(self, log_time: Array) -> Array:
        return self._standard_log_hazard_sum(self._standardize(log_time))

    def _standard_log_hazard_sum(self, z: Array) -> Array:
        return jnp.log(self.power) + special.log_hazard_at(-special.softplus(z), z)

    def _standard_log_tails(self, z: Array) -> tuple[Array, Array]:
        log_cdf = special.log_cdf_at(self._standard_log_hazard_sum(z))
        return -self.power * special.softplus(z), log_cdf

    def _standard_log_density(self, z: Array) -> Array:
        return jnp.log(self.power) - special.softplus(-z) - self.power * special.softplus(z)

    def _standard_quantile(self, log_hazard: Array) -> Array:
        log_base = log_hazard - jnp.log(self.power)
        return special.log_cdf_at(log_base) + jnp.exp(log_base)

    def _standard_log_moment(self, power: Array) -> Array:
        above = special.log_gamma_or_inf(1 + power) + special.log_gamma_or_inf(self.power - power)
        return above - log_gamma(self.power)
