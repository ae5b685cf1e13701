"""The model of a user's family whose support begins or ends at a parameter, as a Pareto's does.

The data put a wall in that parameter's way: it cannot pass the first failure, or fall short of the
last time. What happens there depends on the density at the end of the support. If that is finite,
the estimate usually lies at the wall. If it is 0, the estimate lies off the wall. If it is
infinite, so is the likelihood, and the estimate is a local maximum if there is one.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._core.family import Family
from wbx._core.likelihood import LogRows, observed_span
from wbx._inference.point import first_fault
from wbx._models.base import Model
from wbx._numerics.arithmetic import total
from wbx._numerics.newton import Maximum, Region
from wbx._numerics.traced import Flag
from wbx._status import Status

_LEAST_GAP = 1e-12  # from the wall, over its time: as near as a formula can tell
_FARTHEST = 30.0  # the coordinate at which the threshold is at the other end of its range


class _Walls(NamedTuple):
    first: Array  # the time by which a unit had first failed
    last: Array  # the longest time that one had lasted
    spread: Array  # roughly the mean time from the first failure to the others


class ThresholdModel(Model):
    """A threshold's coordinate is the log of its gap from the wall; if its range ends, a logit."""

    traced = ("fixed", "walls")
    takes_local_maximum = True
    needs = "Every failure must lie within the support that the fixed parameters give."

    walls: Any = None

    def adapted_to(self, rows: LogRows, *, spacings: bool = False) -> Self:
        first, last = jnp.exp(observed_span(rows))
        beyond = jnp.maximum(jnp.exp(rows.lower.log_time) - first, 0)
        spread = total(rows.failed * beyond) / total(rows.failed)
        return self._replace(walls=_Walls(first, last, jnp.where(spread > 0, spread, first)))

    def _course(self, name: str) -> tuple[Array, float, Array]:
        """Return a threshold's wall, the far end of its range, and the gap at the coordinate 0."""
        side, kind = self.thresholds[name], self.ranges[name]
        wall = jnp.minimum(self.walls.first, kind.high) if side < 0 else self.walls.last
        far = kind.low if side < 0 else kind.high
        return wall, far, side * self.walls.spread if np.isinf(far) else far - wall

    def distribution(self, x: Array) -> Family:
        def value(name: str, at: Array) -> Array:
            if name not in self.thresholds:
                return self.ranges[name].bound(at)
            wall, far, length = self._course(name)
            if np.isinf(far):
                return wall + length * jnp.exp(at)
            ended = self.ranges[name].vanishes & (at >= _FARTHEST)
            return jnp.where(ended, far, far - length * jax.nn.sigmoid(-at))

        return self.member({name: value(name, x[i]) for i, name in enumerate(self.names)})

    def coordinates(self, distribution: Family) -> Array:
        def coordinate(name: str, value: Array) -> Array:
            if name not in self.thresholds:
                return self.ranges[name].free(value)
            wall, far, length = self._course(name)
            gap = jnp.log(jnp.maximum((value - wall) / length, 0))
            at = gap if np.isinf(far) else gap - jnp.log((far - value) / length)
            # The gap of an estimate at the wall is rounded.
            return jnp.where(jnp.abs(value - wall) < 2 * _LEAST_GAP * wall, -jnp.inf, at)

        values = distribution.parameters
        return self.region.clip(jnp.stack([coordinate(x, values[x]) for x in self.names]))

    @property
    def region(self) -> Region:
        def least(name: str) -> Array:
            wall, _, length = self._course(name)
            return jnp.log(_LEAST_GAP * wall / jnp.abs(length))

        usual, by_gap = super().region, np.isin(self.names, list(self.thresholds))
        gaps = jnp.array([least(x) if x in self.thresholds else 0.0 for x in self.names])
        begins = np.array([self.thresholds.get(name) == -1 for name in self.names])
        return Region(
            low=jnp.where(by_gap, gaps, usual.low),
            high=np.where(by_gap, _FARTHEST, usual.high),
            relative=np.logical_and(usual.relative, ~by_gap),
            attains_low=usual.attains_low | by_gap,
            attains_high=usual.attains_low & begins,
        )

    def cannot_fit(self, rows: LogRows) -> Flag:
        outside = jnp.asarray(False)
        for name, side in self.family._thresholds().items():
            nearest = self.ranges[name].low if side < 0 else self.ranges[name].high
            wall = self.walls.first if side < 0 else self.walls.last
            outside |= side * (wall - self.fixed.get(name, nearest)) > _LEAST_GAP * wall
        return outside

    def search_status(self, found: Maximum, rows: LogRows) -> Array:
        by_gap = np.isin(self.names, list(self.thresholds))
        cornered = jnp.any(by_gap & (found.edge == -np.arange(1, len(self.names) + 1)))
        usual = super().search_status(found, rows)
        return first_fault((~found.converged & cornered, Status.AT_SUPPORT_END), (True, usual))

    @property
    def may_rest(self) -> list[str]:
        return [*self.vanishing, *self.thresholds]

    def describe_edge(self, edge: int) -> str:
        name = self.names[abs(edge) - 1]
        return super().describe_edge(edge * self.thresholds.get(name, 1))

    @property
    def required_interval(self) -> str:
        return "spacings" if self.thresholds else ""

    @property
    def likelihood_interval(self) -> str:
        return "likelihood" if self.thresholds else super().likelihood_interval

    def remarks(self, fitted: Family) -> list[str]:
        return super().remarks(fitted) + [
            f"The support {'begins' if side < 0 else 'ends'} at {name}, so the standard errors "
            "have no normal theory behind them: go by the intervals."
            for name, side in self.thresholds.items()
        ]

    def interval_caveat(self, fitted: Family, method: str) -> str:
        if not self.thresholds or method == "spacings":
            return super().interval_caveat(fitted, method)
        return (
            f'The support depends on {" and ".join(self.thresholds)}, so the "{method}" interval '
            'may not hold its level. "spacings" does, for exact and right-censored rows.'
        )
