"""The three-parameter Weibull."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._core.family import Family, elementwise
from wbx._core.quantity import Quantity
from wbx._core.ranges import Positive, Real
from wbx._numerics import special
from wbx._numerics.arithmetic import log, log_gamma
from wbx._weibull.distribution import Weibull

REGULAR_FROM = 2.0  # the shape above which the estimate is asymptotically normal
_INFORMED_FROM = 2.5  # the shape from which quadrature finds its information to 1e-4
_WHOLE_ORDERS = np.arange(13.0)


class _Life(Quantity):
    """A quantile or the mean, which a negative location can make negative."""

    def linked_of(self, distribution: Any) -> Array:
        life = distribution._life
        since = life._log_mean() if self.form == "mean" else life._log_time(self.argument)
        return distribution.location + jnp.exp(since)


class Weibull3(Family, _builtin="weibull3"):
    """S(t) = exp(-((t - location)/scale)^shape) beyond the location, which may be negative."""

    shape: Positive
    scale: Positive
    location: Real

    @property
    def _life(self) -> Weibull:
        return Weibull._unchecked(self.shape, jnp.log(self.scale))

    def _from_origin(self, time: Array) -> tuple[Family, Array]:
        return self._life, time - self.location

    def _log_cumulative_hazard(self, log_time: Array) -> Array:
        age = (jnp.exp(log_time) - self.location) / self.scale
        return jnp.where(age > 0, self.shape * log(age), -jnp.inf)

    def _log_tails(self, log_time: Array) -> tuple[Array, Array]:
        log_hazard = self._log_cumulative_hazard(log_time)
        return -jnp.exp(log_hazard), special.log_cdf_at(log_hazard)

    def _log_density(self, log_time: Array) -> Array:
        log_hazard = self._log_cumulative_hazard(log_time)
        value = (
            jnp.log(self.shape / self.scale)
            + log_hazard * (1 - 1 / self.shape)
            - jnp.exp(log_hazard)
        )
        return jnp.where(log_hazard == -jnp.inf, -jnp.inf, value)

    def _log_time(self, log_hazard: Array) -> Array:
        return jnp.log(jnp.maximum(self.location + jnp.exp(self._life._log_time(log_hazard)), 0))

    def _log_mean(self) -> Array:
        return jnp.log(jnp.maximum(self.location + jnp.exp(self._life._log_mean()), 0))

    @classmethod
    def _thresholds(cls) -> dict[str, int]:
        return {"location": -1}

    def _why_no_information(self) -> str:
        return (
            f"The information on a location is infinite up to a shape of {REGULAR_FROM:g}, and "
            f"cannot be found accurately below {_INFORMED_FROM:g}."
        ) * bool(self.shape < _INFORMED_FROM)

    @classmethod
    def _specialized(cls, quantity: Any) -> Any:
        return (
            _Life(**vars(quantity) | {"signed": True})
            if quantity.form in ("mean", "quantile")
            else quantity
        )

    @elementwise
    def _time_at(self, cumulative_hazard: Any) -> Any:
        return self.location + self.scale * cumulative_hazard ** (1 / self.shape)

    @elementwise
    def moment(self, order: Any) -> Any:
        """The raw moment E[T^order]. With a negative location, the order must be whole."""
        k, rest = jnp.asarray(_WHOLE_ORDERS), jnp.maximum(order - _WHOLE_ORDERS, 0)
        ways = log_gamma(order + 1.0) - log_gamma(k + 1) - log_gamma(rest + 1)
        terms = jnp.exp(ways + self._life._log_moment(k)) * self.location**rest
        whole = jnp.sum(jnp.where(k <= order, terms, 0))
        other = jnp.where(self.location < 0, jnp.nan, jnp.exp(self._log_moment(order)))
        return jnp.where(jnp.any(order == k), whole, other)

    @property
    @elementwise
    def mean(self) -> Any:
        return self.location + jnp.exp(self._life._log_mean())

    @property
    @elementwise
    def coefficient_of_variation(self) -> Any:
        return jnp.sqrt(self.variance) / jnp.abs(self.mean)

    @property
    @elementwise
    def variance(self) -> Any:
        return self._life.variance

    @property
    @elementwise
    def skewness(self) -> Any:
        return self._life.skewness

    @property
    @elementwise
    def kurtosis(self) -> Any:
        return self._life.kurtosis
