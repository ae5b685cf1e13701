"""Random censoring."""

import dataclasses
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._core.evaluation import is_traced
from wbx._core.family import Family, is_single
from wbx._core.sample import Sample
from wbx._core.scheme import Scheme, censored_at, expected_until, need_truth, time_range, unit_nodes
from wbx._core.sources import Source
from wbx._errors import exactly_one, real
from wbx._numerics.random import uniforms


class RandomCensoring(Scheme):
    """Each unit has its own censoring time, independent of its life. Give one of these:

    fraction: times whose hazard is a multiple of the true one, to censor this share on average.
    distribution: times from this one.
    uniform: times spread evenly over (low, high), as when units join a study steadily.

    The study may also `end` at a fixed time, which censors more. Under left truncation these
    times count from each unit's entry.
    """

    kind = "random"
    traced = ("fraction", "distribution", "uniform", "end", "_odds")
    _: dataclasses.KW_ONLY
    fraction: float | None = None
    distribution: Family | None = None
    uniform: tuple[float, float] | None = None
    end: float | None = None
    # The hazard of `distribution`, over that of the censoring times.
    _odds: Any = dataclasses.field(init=False, default_factory=lambda: 1.0)

    def __post_init__(self) -> None:
        name = exactly_one(
            "RandomCensoring",
            fraction=self.fraction,
            distribution=self.distribution,
            uniform=self.uniform,
        )
        if name == "fraction":
            self._set(fraction=real("fraction", self.fraction, 0, 1))
        elif name == "uniform":
            self._set(uniform=time_range("uniform", self.uniform))
        elif not is_single(self.distribution):
            raise ValueError(
                f"distribution must be one, such as a wbx.Weibull, not {self.distribution!r}."
            )
        if self.end is not None:
            self._set(end=real("end", self.end, 0))

    def fixed(self, truth: Family | None, entry: float = 0.0) -> Self:
        if self.fraction is None:
            return self
        truth = need_truth(truth if entry == 0 else None)
        return self._replace(
            fraction=None, distribution=truth, _odds=(1 - self.fraction) / self.fraction
        )

    def _time_at(self, share: Any) -> Any:
        if self.distribution is not None:
            xp = jnp if is_traced(share, self) else np
            with np.errstate(divide="ignore"):
                return self.distribution._time_at(-xp.log1p(-share) * self._odds)
        assert self.uniform is not None
        return self.uniform[0] + (self.uniform[1] - self.uniform[0]) * share

    def draw(self, key: Array, source: Source) -> Sample:
        life_key, limit_key = jax.random.split(key)
        limit = self._time_at(uniforms(limit_key, (source.rows,)))
        limit = jnp.minimum(limit, jnp.inf if self.end is None else self.end)
        start = 0.0 if source.entry is None else source.entry
        return censored_at(source.lifetimes(life_key), start + limit, source)

    def expected(self, truth: Family, n: int) -> Sample:
        end = np.inf if self.end is None else self.end
        # The information changes quickly where the lifetimes lie, so the panels end there.
        times = np.minimum([0, *truth._time_at(np.array([1e-5, 1.0, 30.0])), np.inf], end)
        if self.distribution is not None:
            edges = -np.expm1(-self.distribution.cumulative_hazard(times) / self._odds)
        else:
            edges = np.interp(times, np.array(self.uniform), [0, 1])
        (near, _, weights), widths = unit_nodes(), np.diff(edges)[:, None]
        shares = np.minimum(edges[:-1, None] + widths * near, 1)
        stop = truth.cumulative_hazard(np.append(self._time_at(shares), end))
        return expected_until(stop, n * np.append(widths * weights, 1 - edges[-1]))
