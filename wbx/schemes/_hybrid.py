"""Hybrid censoring."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from wbx._core.sample import Sample
from wbx._core.scheme import Scheme, censored_at
from wbx._core.sources import Source
from wbx._errors import one_of, real, whole


class Hybrid(Scheme):
    """The test stops at a number of `failures` or at a `time`.

    `stop="first"` takes whichever comes first (Type-I hybrid), and `"last"` waits for both
    (Type-II hybrid).
    """

    kind = "hybrid"
    traced = ("failures", "time")
    needs_common_start = True
    stops_at = "either"
    failures: int
    time: float
    stop: str = "first"

    def __post_init__(self) -> None:
        one_of("stop", self.stop, ["first", "last"])
        self._set(failures=whole("failures", self.failures), time=real("time", self.time, 0))

    def check(self, n: int) -> None:
        if self.failures > n:
            raise ValueError(f"{self!r} asks for more failures than the {n} units.")

    def could_give(self, n: Any, failures: Any, longest: Any) -> Any:
        if self.stop == "first":
            return (failures <= self.failures) & (longest <= self.time)
        return failures >= self.failures

    def draw(self, key: Array, source: Source) -> Sample:
        times = source.successive(key)
        choose = jnp.minimum if self.stop == "first" else jnp.maximum
        return censored_at(times, choose(times[self.failures - 1], self.time), source)
