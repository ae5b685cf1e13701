"""Families in which log T = location + spread Z, for a Z that may have parameters of its own."""

from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._core.family import Family
from wbx._numerics.traced import Scalar

_QUARTILES = np.log(-np.log([0.75, 0.25]))  # as log cumulative hazards


class Standardized(Family, _builtin="standardized"):
    """The first two parameters are `shape` (1/spread) and `scale` (exp location), or `mu`, `sigma`.

    A subclass gives the distribution of Z.
    """

    # The values of the third parameter from which to search, if there is one.
    _third_starts: ClassVar[tuple[float, ...]] = ()

    def _standard_log_tails(self, z: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    def _standard_log_density(self, z: Array) -> Array:
        raise NotImplementedError

    def _standard_quantile(self, log_hazard: Array) -> Array:
        raise NotImplementedError

    def _standard_log_moment(self, power: Array) -> Array:
        """log E[exp(power Z)]."""
        raise NotImplementedError

    @property
    def _line(self) -> tuple[Array, Array]:
        """The location, and the inverse of the spread."""
        first, second = self.tree_flatten()[0][:2]
        return (first, 1 / second) if "mu" in self._ranges else (jnp.log(second), first)

    def _with_line(self, location: Array, slope: Array) -> Self:
        line = (location, 1 / slope) if "mu" in self._ranges else (slope, jnp.exp(location))
        return self.tree_unflatten(None, (*line, *self.tree_flatten()[0][2:]))

    def _standardize(self, log_time: Array) -> Array:
        location, slope = self._line
        return (log_time - location) * slope

    def _log_tails(self, log_time: Array) -> tuple[Array, Array]:
        return self._standard_log_tails(self._standardize(log_time))

    def _log_density(self, log_time: Array) -> Array:
        z = self._standardize(log_time)
        return self._standard_log_density(z) + jnp.log(self._line[1]) - log_time

    def _rough_log_time(self, log_hazard: Array) -> Array:
        location, slope = self._line
        return location + self._standard_quantile(log_hazard) / slope

    _log_time = _rough_log_time

    def _log_moment(self, order: Scalar) -> Array:
        location, slope = self._line
        return order * location + self._standard_log_moment(order / slope)

    @classmethod
    def _starts(cls, log_times: Array, log_hazards: Array) -> Self | None:
        def through(*third: Any) -> Any:
            member = cls.tree_unflatten(None, (1.0, 1.0, *third))
            z = jnp.vectorize(member._standard_quantile)(log_hazards)
            slope = (z[1] - z[0]) / (log_times[1] - log_times[0])
            return member._with_line(log_times[0] - z[0] / slope, slope)

        return (
            jax.vmap(through)(np.array(cls._third_starts))
            if cls._third_starts
            else jax.tree.map(lambda x: x[None], through())
        )

    def _standard_middle(self) -> tuple[Array, Array]:
        """Roughly the centre and the width of Z."""
        low, high = jnp.vectorize(self._standard_quantile)(_QUARTILES)
        return (low + high) / 2, high - low

    def _search(self) -> Array:
        """With a third parameter, the likelihood's ridge is straight only if a move along that one
        leaves the centre and the width of log T where they are."""
        if not self._third_starts:
            return self._free()
        (location, slope), (centre, width) = self._line, self._standard_middle()
        return jnp.stack([location + centre / slope, jnp.log(width / slope), self._free()[2]])

    @classmethod
    def _from_search(cls, x: Array) -> Self:
        member = cls._from_free(x)
        if not cls._third_starts:
            return member
        centre, width = member._standard_middle()
        slope = width * jnp.exp(-x[1])
        return member._with_line(x[0] - centre / slope, slope)
