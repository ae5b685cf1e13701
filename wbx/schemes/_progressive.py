"""Progressive Type-II censoring."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._errors import whole
from wbx._model.sample import Sample
from wbx._model.scheme import Scheme
from wbx._model.sources import Source


class Progressive(Scheme):
    """At failure i, `removals[i]` surviving units are withdrawn at random.

    The sample size must be the number of failures plus the sum of the removals. A sample has one
    row for each failure, then one with a count for each withdrawal.
    """

    kind = "progressive"
    pivotal = True
    needs_common_start = True
    removals: tuple[int, ...]

    def __post_init__(self) -> None:
        if np.ndim(self.removals) != 1 or not len(self.removals):
            raise ValueError(f"removals must list a number for each failure: {self.removals!r}.")
        self._set(removals=tuple(whole("removals", number, 0) for number in self.removals))

    def check(self, n: int) -> None:
        if n != (needed := len(self.removals) + sum(self.removals)):
            raise ValueError(f"{self!r} needs n = {needed}, its failures plus removals, not {n}.")

    def could_give(self, n: Any, failures: Any, longest: Any) -> Any:
        return failures == len(self.removals)

    def draw(self, key: Array, source: Source) -> Sample:
        removals = np.array(self.removals, float)
        times = source.successive(key, removals)
        withdrawn = np.flatnonzero(removals)
        count = jnp.concatenate([jnp.ones(removals.size), removals[withdrawn]])
        time = jnp.concatenate([times, times[withdrawn]])
        return Sample(time, jnp.arange(time.size) < removals.size, count)
