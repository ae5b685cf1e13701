"""The model of the three-parameter Weibull, whose location is a threshold.

With an exact first failure its likelihood is unbounded, as the location runs up to that failure.
The estimate is the interior local maximum (Smith, 1985), which a small sample often lacks.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._core.family import Family
from wbx._core.likelihood import End, LogRows
from wbx._core.quantity import Quantity
from wbx._core.ranges import Positive
from wbx._inference.point import first_fault
from wbx._inference.profile.search import Profile
from wbx._inference.starts import rough_line, weibull_through
from wbx._models.base import Follow, Model
from wbx._numerics.arithmetic import log, total
from wbx._numerics.newton import Maximum, Region
from wbx._numerics.traced import Flag, Scalar
from wbx._status import Status
from wbx.families._weibull3 import REGULAR_FROM

# Of the gap from the location to the first failure: the least, over that time, which float64 can
# tell from 0; and the most, over the failures' spread, at which the shape is near 10,000.
_LEAST_GAP, _MOST_GAP = 1e-13, 1e4
_FIRST_GAPS = np.array([20.0, 0.3])  # of the searches


class _Anchor(NamedTuple):
    first: Array  # the time by which a unit had first failed
    spread: Array  # the mean time from then to the failures
    unbounded: Array  # whether the objective is, at that corner
    step: Array | None  # from the first failure to the next, for spacings


class LocationModel(Model):
    """The coordinates are the log cumulative hazard at one time, the log of its rise to another,
    and the log of the gap. Along the last the likelihood's ridge is then nearly straight, and a
    search with short steps follows it without passing a shallow peak."""

    traced = ("fixed", "anchor")
    regular = False
    takes_local_maximum = True
    weibull_test = "bootstrap"
    needs = "A fixed location must lie below every failure."

    anchor: Any = None

    def adapted_to(self, rows: LogRows, *, spacings: bool = False) -> Self:
        failed, ends = rows.failed, rows.lower.log_time
        if rows.upper is not None:
            ends = jnp.where(rows.exact, ends, rows.upper.log_time)
        times = jnp.exp(ends)
        first = jnp.min(jnp.where(failed > 0, times, jnp.inf))
        spread = total(failed * (times - first)) / total(failed)
        exact = jnp.any(rows.exact & (failed > 0) & (times == first))
        unbounded = exact & (not spacings) & ("location" not in self.fixed)
        spread = jnp.where(spread > 0, spread, first)
        later = jnp.where((failed > 0) & (times > first), times - first, spread)
        step = jnp.min(later) if spacings else None
        return self._replace(anchor=_Anchor(first, spread, unbounded, step))

    def _log_ages(self, location: Scalar) -> Array:
        """Return the log of the time from the location to each of the two reference times."""
        return jnp.log(self.anchor.first - location + self.anchor.spread * np.array([0.5, 1.5]))

    def distribution(self, x: Array) -> Family:
        values = {name: x[index] for index, name in enumerate(self.names)} | self.fixed
        if "location" not in self.fixed:
            values["location"] = self.anchor.first - self.anchor.spread * jnp.exp(
                values["location"]
            )
        early, late = self._log_ages(values["location"])
        if "shape" not in self.fixed:
            values["shape"] = jnp.exp(values["shape"]) / (
                1 if "scale" in self.fixed else late - early
            )
        if "scale" not in self.fixed:
            values["scale"] = jnp.exp(early - values["scale"] / values["shape"])
        return self.member(values)

    def coordinates(self, distribution: Family) -> Array:
        shape, scale, location = distribution.tree_flatten()[0]
        early, late = self._log_ages(location)
        values = {
            "shape": jnp.log(shape * (1 if "scale" in self.fixed else late - early)),
            "scale": shape * (early - jnp.log(scale)),
            "location": jnp.log((self.anchor.first - location) / self.anchor.spread),
        }
        return jnp.stack([values[name] for name in self.names])

    @property
    def region(self) -> Region:
        reach, is_gap = Positive.reach, np.array(self.names) == "location"
        least = jnp.log(_LEAST_GAP * self.anchor.first / self.anchor.spread)
        low, high = jnp.where(is_gap, least, -reach), np.where(is_gap, np.log(_MOST_GAP), reach)
        return Region(low, high, False, longest_step=1.0)

    def starts(self, rows: LogRows) -> Array:
        locations = self.anchor.first - _FIRST_GAPS * self.anchor.spread
        if self.anchor.step is not None:  # From far off, rounding may hide the first spacings.
            locations = jnp.append(locations, self.anchor.first - self.anchor.step)
        if "location" in self.fixed:
            locations = jnp.full(1, self.fixed["location"])
        return jax.vmap(self._start, (None, 0))(rows, locations)

    def _start(self, rows: LogRows, location: Array) -> Array:
        def shifted(end: End | None) -> Any:
            if end is None:
                return None
            age = jnp.exp(end.log_time) - location
            return End(log(jnp.where(age > 0, age, self.anchor.spread)), end.finite & (age > 0))

        lower, upper, entry = map(shifted, (rows.lower, rows.upper, rows.entry))
        count = jnp.where(lower.finite | (rows.failed > 0), rows.count, 0)
        shape, scale = weibull_through(
            *rough_line(LogRows(count, rows.exact, lower, upper, entry, None))
        )
        return self.coordinates(self.member({"shape": shape, "scale": scale, "location": location}))

    def is_dead_end(self, x: Array) -> Flag:
        """Return whether the shape is below 1 near the corner, where the likelihood only rises."""
        if "location" in self.fixed:
            return False
        shape = self.distribution(x).parameters["shape"]
        return self.anchor.unbounded & (shape < 0.9) & (x[-1] < -2)

    def cannot_fit(self, rows: LogRows) -> Flag:
        return self.fixed.get("location", -jnp.inf) >= self.anchor.first * (1 - _LEAST_GAP)

    def search_status(self, found: Maximum, rows: LogRows) -> Array:
        usual = super().search_status(found, rows)
        if "location" in self.fixed:
            return usual
        cornered = self.is_dead_end(found.x) | (found.edge == -len(self.names))
        return first_fault(
            (found.converged, Status.OK),
            (cornered & self.anchor.unbounded, Status.LOCATION_AT_FAILURE),
            (found.edge == len(self.names), Status.LOCATION_UNBOUNDED),
            (True, usual),
        )

    def describe_edge(self, edge: int) -> str:
        if self.names[abs(edge) - 1] == "location":
            return "It rises as the location nears the first failure. For ties, give intervals."
        return "It rises as the distribution narrows to a point, or widens without end."

    @property
    def required_interval(self) -> str:
        return "" if "location" in self.fixed else "spacings"

    @property
    def likelihood_interval(self) -> str:
        return "modified" if "location" in self.fixed else "likelihood"

    def method_if_stopped_at_failures(self, quantity: Quantity) -> str:
        return "conditional" if "location" in self.fixed else ""

    def follow_profile(self, profile: Profile, quantities: list[Quantity], follow: Follow) -> Array:
        """The location is followed by its gap, which ends at 0 if the profile stays high."""
        is_location = np.array([quantity.parameter == "location" for quantity in quantities])
        if "location" in self.fixed or not is_location.any():
            return follow(profile, quantities)
        gap = _Gap("gap", self.adapted_to(profile.rows).anchor.first)
        found = follow(
            profile,
            [gap if by_gap else x for by_gap, x in zip(is_location, quantities, strict=True)],
        )
        gaps = jnp.where(
            jnp.isnan(found[:, 1:2]), jnp.nan, jnp.nan_to_num(found[:, 1::-1], posinf=jnp.inf)
        )
        return found.at[:, :2].set(
            jnp.where(is_location[:, None], gap.argument - gaps, found[:, :2])
        )

    def _irregular(self, fitted: Any) -> bool:
        return "location" not in self.fixed and bool(np.any(fitted.shape < REGULAR_FROM))

    def remarks(self, fitted: Any) -> list[str]:
        notes = {
            "With a shape under 2 the standard errors have no normal theory behind them: go by the "
            "intervals.": self._irregular(fitted),
            "A location below 0 means no failure-free time, and gives some chance to negative "
            "lifetimes.": np.any(fitted.location < 0),
        }
        return [note for note, applies in notes.items() if applies]

    def interval_caveat(self, fitted: Family, method: str) -> str:
        return (
            f'With a shape under 2 and an unknown location, the "{method}" interval does not hold '
            'its level. Use "spacings".'
        ) * (method not in ("spacings", "likelihood") and self._irregular(fitted))


class _Gap(Quantity):
    """From the location to the time that is the `argument`."""

    def of(self, distribution: Any) -> Array:
        return self.argument - distribution.location
