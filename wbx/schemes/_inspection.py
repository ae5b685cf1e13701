"""Periodic inspection."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._core.family import Family
from wbx._core.sample import Sample
from wbx._core.scheme import Scheme
from wbx._core.sources import Source
from wbx._errors import real


class Inspection(Scheme):
    """Units are looked at only at these `times`, and the test ends at the last.

    A sample has one row, with its count, for each interval, and one for the survivors.
    """

    kind = "inspection"
    traced = ("times",)
    needs_common_start = True
    times: tuple[float, ...]

    def __post_init__(self) -> None:
        if np.ndim(self.times) != 1 or not len(self.times):
            raise ValueError(f"times must list the inspections, not {self.times!r}.")
        self._set(times=tuple(real("times", time, 0) for time in self.times))
        if np.any(np.diff(self.times) <= 0):
            raise ValueError(f"times must rise, but they are {self.times}.")

    @property
    def plain(self) -> bool:
        return False

    def draw(self, key: Array, source: Source) -> Sample:
        start = 0.0 if source.entry is None else source.entry
        lower, upper = jnp.array([start, *self.times]), jnp.array([*self.times, jnp.inf])
        life = source.lifetimes(key)
        inside = source.is_unit & (life > lower[:, None]) & (life <= upper[:, None])
        count = jnp.sum(inside, axis=1, dtype=float)
        # A lifetime in no interval is invalid, and must not just vanish.
        count = jnp.where(jnp.sum(count) == source.n, count, jnp.nan)
        return Sample(lower, jnp.zeros(lower.size, bool), count, upper=upper)

    def expected(self, truth: Family, n: int) -> Sample:
        edges = np.array([0, *np.minimum(truth.cumulative_hazard(self.times), 700), np.inf])
        count = n * np.exp(-edges[:-1]) * -np.expm1(-np.diff(edges))
        return Sample(edges[:-1], np.zeros(count.size, bool), count, upper=edges[1:])
