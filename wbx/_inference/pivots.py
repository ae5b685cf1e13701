"""Exact intervals where log time has a location and a spread, and units leave only at failures.

Take the standard member, with location 0 and spread 1, and fit it under the test's own design, for
the estimates m and s. Then (z - m) / s has the distribution that (y - location^) / spread^ has
under any member, where y is that member's log time at the standard value z. So one simulation of a
design bounds every quantile in every sample, and by inversion the chance of failure by any time.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from wbx._core.family import Family
from wbx._core.quantity import Quantity
from wbx._core.sample import Sample
from wbx._numerics.random import exponentials, seeded

DRAWS = 2**15  # A tail of 2.5% then has a standard error of 0.09%.
_Z = np.sinh(np.linspace(-8, 8, 257))  # at which the pivot's quantiles are kept


def standard(family: type[Family]) -> Family:
    """Return the member with location 0 and spread 1."""
    return family._from_free(jnp.zeros(len(family._ranges)))


def line_of(member: Family) -> tuple[Array, Array]:
    """Return a member's location and spread."""
    log_hazard = standard(type(member))._log_cumulative_hazard
    at_0, at_1 = (member._log_time(log_hazard(jnp.asarray(z))) for z in (0.0, 1.0))
    return at_0, at_1 - at_0


def standard_sample(index: Array, family: type[Family], at_risk: Array) -> Sample:
    """Return one simulated sample. `at_risk` has the units before each failure, and then 0s."""
    failed, key = at_risk > 0, jax.random.fold_in(seeded(0), index)
    hazards = jnp.cumsum(exponentials(key, at_risk.shape) / jnp.where(failed, at_risk, jnp.inf))
    times = jnp.exp(jax.vmap(standard(family)._log_time)(jnp.log(hazards)))
    withdrawn = jnp.where(failed, at_risk - 1 - jnp.append(at_risk[1:], 0), 0)
    event = np.arange(2 * len(at_risk)) < len(at_risk)
    return Sample(jnp.tile(times, 2), jnp.asarray(event), jnp.append(1.0 * failed, withdrawn))


class Pivots(NamedTuple):
    """The lower and the upper quantile of (z - m) / s at each z, and those of 1 / s."""

    of_quantile: Any
    of_spread: Any

    @classmethod
    def of(cls, locations: np.ndarray, spreads: np.ndarray, level: float) -> "Pivots":
        """Return those of the simulation's estimates, on the host; NaN if these are missing."""
        fitted = np.isfinite(locations + spreads)
        if fitted.mean() < 1 - (1 - level) / 20:
            return cls(np.full((2, _Z.size), np.nan), np.full(2, np.nan))
        inverse, tails = 1 / spreads[fitted], [(1 - level) / 2, (1 + level) / 2]
        shift = locations[fitted] * inverse
        by_z = [np.quantile(z * inverse - shift, tails, method="weibull") for z in _Z]
        return cls(np.transpose(by_z), np.quantile(inverse, tails, method="weibull"))

    def bounds(self, fitted: Family, quantity: Quantity) -> Array:
        """Return the lower and the upper bound on a quantity that `has_pivot`."""
        unit, (location, spread) = standard(type(fitted)), line_of(fitted)

        def log_times(z: Array | float) -> Array:
            return location + spread * jax.vmap(_continued, (None, None, 0))(
                z, _Z, self.of_quantile
            )

        if quantity.form == "quantile":
            return jnp.exp(log_times(unit._log_time(quantity.argument)))
        if quantity.form == "parameter":
            return {
                "mu": lambda: log_times(0.0),
                "scale": lambda: jnp.exp(log_times(0.0)),
                "sigma": lambda: spread * self.of_spread,
                "shape": lambda: 1 / (spread * self.of_spread[::-1]),
            }[quantity.parameter]()
        observed = (quantity.argument - location) / spread
        z = jax.vmap(_continued, (None, 0, None))(observed, self.of_quantile, _Z)
        log_survival, log_cdf = jax.vmap(unit._log_tails)(z)
        return jnp.exp(log_survival if quantity.form == "survival" else log_cdf[::-1])


def has_pivot(quantity: Quantity) -> bool:
    """Return whether it is a parameter, a quantile, or a new unit's chance of failure by a time."""
    if quantity.form == "parameter":
        return quantity.parameter in ("mu", "scale", "sigma", "shape")
    return quantity.form in ("quantile", "survival", "cdf") and quantity.log_age is None


def _continued(x: ArrayLike, known_x: ArrayLike, known_y: ArrayLike) -> Array:
    return jnp.interp(x, known_x, known_y, left="extrapolate", right="extrapolate")
