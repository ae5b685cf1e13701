"""The exponential family."""

from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from wbx._core.family import Family
from wbx._core.ranges import Positive
from wbx._numerics import special


class Exponential(Family, _builtin="exponential"):
    """S(t) = exp(-t/scale): a constant hazard."""

    _location_scale = True

    scale: Positive

    def _log_cumulative_hazard(self, log_time: Array) -> Array:
        return log_time - jnp.log(self.scale)

    def _log_tails(self, log_time: Array) -> tuple[Array, Array]:
        z = self._log_cumulative_hazard(log_time)
        return -jnp.exp(z), special.log_cdf_at(z)

    def _log_density(self, log_time: Array) -> Array:
        return self._log_tails(log_time)[0] - jnp.log(self.scale)

    def _log_time(self, log_hazard: Array) -> Array:
        return log_hazard + jnp.log(self.scale)

    def _log_moment(self, order: Any) -> Array:
        return order * jnp.log(self.scale) + special.log_gamma_or_inf(1 + order)

    @classmethod
    def _starts(cls, log_times: Array, log_hazards: Array) -> Self:
        return cls._from_free([log_times[1:] - log_hazards[1:]])
