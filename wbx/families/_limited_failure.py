"""The limited failure population: a Weibull that only some units ever follow."""

from types import ModuleType
from typing import Any

import jax.numpy as jnp
from jax import Array

from wbx._core.family import Family
from wbx._core.quantity import Quantity
from wbx._core.ranges import Fraction, Positive
from wbx._numerics import special
from wbx._numerics.traced import Scalar
from wbx._weibull.distribution import Weibull

_FARTHEST = 6.5  # the log cumulative hazard beyond which a Weibull's survival underflows


class _Fraction(Quantity):
    def unlink(self, linked: Scalar, xp: ModuleType = jnp) -> Any:
        return xp.minimum(xp.exp(linked), 1.0)

    def has_error(self, value: Any, error: Any) -> Any:
        return value < 1

    @property
    def bounded(self) -> bool:
        return True


class LimitedFailure(Family, _builtin="limited_failure"):
    """F(t) = fraction (1 - exp(-(t/scale)^shape)). The other units never fail.

    Unless the fraction is 1, the mean and the quantiles above the fraction are infinite.
    """

    _levels_off = True

    shape: Positive
    scale: Positive
    fraction: Fraction

    @property
    def _life(self) -> Weibull:
        return Weibull._unchecked(self.shape, jnp.log(self.scale))

    def _log_ever_fails(self) -> Array:
        return jnp.log(self.fraction)

    def _log_tails(self, log_time: Array) -> tuple[Array, Array]:
        log_hazard = self._life._log_cumulative_hazard(log_time)
        log_cdf = jnp.log(self.fraction) + special.log_cdf_at(log_hazard)
        failed, far = jnp.exp(log_cdf), log_hazard > _FARTHEST
        rest = (1 - self.fraction) + self.fraction * jnp.where(
            far, 0, jnp.exp(-jnp.exp(log_hazard))
        )
        log_survival = jnp.where(failed < 0.5, jnp.log1p(-failed), jnp.log(rest))
        return jnp.where(far & (self.fraction == 1), -jnp.exp(log_hazard), log_survival), log_cdf

    def _log_density(self, log_time: Array) -> Array:
        return jnp.log(self.fraction) + self._life._log_density(log_time)

    def _log_time(self, log_hazard: Array) -> Array:
        log_cdf = special.log_cdf_at(log_hazard) - jnp.log(self.fraction)
        rest = (jnp.exp(-jnp.exp(log_hazard)) - (1 - self.fraction)) / self.fraction
        log_survival = jnp.where(log_cdf < -1, special.log_complement(log_cdf), jnp.log(rest))
        of_mortal = jnp.where(rest > 0, special.log_hazard_at(log_survival, log_cdf), jnp.inf)
        of_mortal = jnp.where(
            (self.fraction == 1) & (log_hazard > _FARTHEST), log_hazard, of_mortal
        )
        return self._life._log_time(jnp.where(jnp.isnan(rest), jnp.nan, of_mortal))

    def _log_moment(self, order: Scalar) -> Array:
        mortal = jnp.log(self.fraction) + self._life._log_moment(order)
        return jnp.where(
            (order > 0) & (self.fraction < 1), jnp.inf, jnp.where(order == 0, 0, mortal)
        )

    @classmethod
    def _specialized(cls, quantity: Quantity) -> Any:
        return _Fraction(**vars(quantity)) if quantity.parameter == "fraction" else quantity
