"""A mixture of two Weibulls."""

from typing import Self

import jax.numpy as jnp
from jax import Array

from wbx._core.family import Family
from wbx._core.ranges import Positive, Probability
from wbx._numerics import special
from wbx._numerics.arithmetic import log
from wbx._numerics.traced import Scalar
from wbx._numerics.value import select
from wbx._weibull.distribution import Weibull


class Mixture(Family, _builtin="mixture"):
    """A `weight` of the units follow one Weibull, and the rest another.

    In a fit, the first has the smaller scale.
    """

    _terms = 2

    weight: Probability
    shape1: Positive
    scale1: Positive
    shape2: Positive
    scale2: Positive

    @property
    def _components(self) -> list[Weibull]:
        pairs = (self.shape1, self.scale1), (self.shape2, self.scale2)
        return [Weibull._unchecked(shape, jnp.log(scale)) for shape, scale in pairs]

    def _swapped(self) -> Self:
        return self.tree_unflatten(
            None, (1 - self.weight, self.shape2, self.scale2, self.shape1, self.scale1)
        )

    def _ordered(self) -> Self:
        return select(self.scale1 > self.scale2, self._swapped(), self)

    def _log_mix(self, first: Array, second: Array) -> Array:
        first, second = first + jnp.log(self.weight), second + jnp.log1p(-self.weight)
        high, low = (
            jnp.where(first > second, first, second),
            jnp.where(first > second, second, first),
        )
        # A component whose hazard has overflowed has no derivatives, and no share.
        return high + jnp.where(low - high > -700, log(1 + jnp.exp(low - high)), 0)

    def _log_tails(self, log_time: Array) -> tuple[Array, Array]:
        tails = zip(*(part._log_tails(log_time) for part in self._components), strict=True)
        log_survival, log_cdf = (self._log_mix(*pair) for pair in tails)
        early = log_cdf < log_survival
        return (
            jnp.where(early, special.log_complement(log_cdf), log_survival),
            jnp.where(early, log_cdf, special.log_complement(log_survival)),
        )

    def _log_survived(self, log_time: Array) -> Array:
        return self._log_mix(
            *(-jnp.exp(part._log_cumulative_hazard(log_time)) for part in self._components)
        )

    def _log_density(self, log_time: Array) -> Array:
        return self._log_mix(*(part._log_density(log_time) for part in self._components))

    def _rough_log_time(self, log_hazard: Array) -> Array:
        first, second = (part._log_time(log_hazard) for part in self._components)
        return self.weight * first + (1 - self.weight) * second

    def _log_moment(self, order: Scalar) -> Array:
        return self._log_mix(*(part._log_moment(order) for part in self._components))
