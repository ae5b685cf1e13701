"""The lognormal family."""

from jax import Array

from wbx._core.ranges import Positive, Real
from wbx._core.standardized import Standardized
from wbx._numerics import special


class Lognormal(Standardized, _builtin="lognormal"):
    """log T is normal, with mean `mu` and standard deviation `sigma`."""

    _location_scale = True

    mu: Real
    sigma: Positive

    def _standard_log_tails(self, z: Array) -> tuple[Array, Array]:
        return special.normal_log_cdf(-z), special.normal_log_cdf(z)

    def _standard_log_density(self, z: Array) -> Array:
        return -z * z / 2 - special.LOG_ROOT_2PI

    def _standard_quantile(self, log_hazard: Array) -> Array:
        return special.normal_quantile(log_hazard)

    def _standard_log_moment(self, power: Array) -> Array:
        return power * power / 2
