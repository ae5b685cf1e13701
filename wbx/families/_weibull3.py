"""The three-parameter Weibull.

With an exact first failure its likelihood is unbounded, as the location runs up to that failure.
The estimate is the interior local maximum (Smith, 1985), which a small sample often lacks.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._inference.point import first_fault
from wbx._inference.starts import rough_line, weibull_through
from wbx._model.family import Family, elementwise
from wbx._model.likelihood import End, LogRows
from wbx._model.model import Model
from wbx._model.quantity import Quantity
from wbx._model.ranges import Positive, Real
from wbx._numerics import special
from wbx._numerics.arithmetic import log, log_gamma, total
from wbx._numerics.newton import Maximum, Region
from wbx._status import Status
from wbx._weibull.distribution import Weibull

_REGULAR_FROM = 2.0  # the shape above which the estimate is asymptotically normal
_INFORMED_FROM = 2.5  # the shape from which quadrature finds its information to 1e-4
# Of the gap from the location to the first failure: the least, over that time, which float64 can
# tell from 0; and the most, over the failures' spread, at which the shape is near 10,000.
_LEAST_GAP, _MOST_GAP = 1e-13, 1e4
_FIRST_GAPS = np.array([20.0, 0.3])  # of the searches
_WHOLE_ORDERS = np.arange(13.0)


class _Anchor(NamedTuple):
    first: Array  # the time by which a unit had first failed
    spread: Array  # the mean time from then to the failures
    unbounded: Array  # whether the objective is, at that corner


class LocationModel(Model):
    """The coordinates are the log cumulative hazard at one time, the log of its rise to another,
    and the log of the gap. Along the last the likelihood's ridge is then nearly straight, and a
    search with short steps follows it without passing a shallow peak."""

    traced = ("fixed", "anchor")
    local = True
    weibull_test = "bootstrap"
    needs = "A fixed location must lie below every failure."

    anchor: Any = None

    def around(self, rows: LogRows, *, spacings: bool = False) -> Self:
        failed, ends = rows.failed, rows.lower.log_time
        if rows.upper is not None:
            ends = jnp.where(rows.exact, ends, rows.upper.log_time)
        times = jnp.exp(ends)
        first = jnp.min(jnp.where(failed > 0, times, jnp.inf))
        spread = total(failed * (times - first)) / total(failed)
        exact = jnp.any(rows.exact & (failed > 0) & (times == first))
        unbounded = exact & (not spacings) & ("location" not in self.fixed)
        return self._replace(anchor=_Anchor(first, jnp.where(spread > 0, spread, first), unbounded))

    def _log_ages(self, location: Array) -> Array:
        """At the two times."""
        return jnp.log(self.anchor.first - location + self.anchor.spread * np.array([0.5, 1.5]))

    def distribution(self, x: Array) -> Family:
        own = {name: x[index] for index, name in enumerate(self.names)} | self.fixed
        if "location" not in self.fixed:
            own["location"] = self.anchor.first - self.anchor.spread * jnp.exp(own["location"])
        early, late = self._log_ages(own["location"])
        if "shape" not in self.fixed:
            own["shape"] = jnp.exp(own["shape"]) / (1 if "scale" in self.fixed else late - early)
        if "scale" not in self.fixed:
            own["scale"] = jnp.exp(early - own["scale"] / own["shape"])
        return self.member(own)

    def coordinates(self, distribution: Any) -> Array:
        shape, scale, location = distribution.tree_flatten()[0]
        early, late = self._log_ages(location)
        own = {
            "shape": jnp.log(shape * (1 if "scale" in self.fixed else late - early)),
            "scale": shape * (early - jnp.log(scale)),
            "location": jnp.log((self.anchor.first - location) / self.anchor.spread),
        }
        return jnp.stack([own[name] for name in self.names])

    @property
    def region(self) -> Region:
        reach, is_gap = Positive.reach, np.array(self.names) == "location"
        least = jnp.log(_LEAST_GAP * self.anchor.first / self.anchor.spread)
        low, high = jnp.where(is_gap, least, -reach), np.where(is_gap, np.log(_MOST_GAP), reach)
        return Region(low, high, False, longest_step=1.0)

    def starts(self, rows: LogRows) -> Array:
        locations = self.anchor.first - _FIRST_GAPS * self.anchor.spread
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

    def hopeless(self, x: Array) -> Any:
        """Below a shape of 1, the likelihood rises with the location all the way."""
        if "location" in self.fixed:
            return False
        shape = self.distribution(x).parameters["shape"]
        return self.anchor.unbounded & (shape < 0.9) & (x[-1] < -2)

    def unsupported(self, rows: LogRows) -> Any:
        return self.fixed.get("location", -jnp.inf) >= self.anchor.first * (1 - _LEAST_GAP)

    def verdict(self, found: Maximum, rows: LogRows) -> Array:
        usual = super().verdict(found, rows)
        if "location" in self.fixed:
            return usual
        cornered = self.hopeless(found.x) | (found.edge == -len(self.names))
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
    def own_interval(self) -> str:
        return "" if "location" in self.fixed else "spacings"

    @property
    def likelihood_interval(self) -> str:
        return "modified" if "location" in self.fixed else "likelihood"

    def bounds(self, profile: Any, quantities: list[Any], follow: Callable[..., Array]) -> Array:
        """The location is followed by its gap, which ends at 0 if the profile stays high."""
        is_location = np.array([quantity.parameter == "location" for quantity in quantities])
        if "location" in self.fixed or not is_location.any():
            return follow(profile, quantities)
        gap = _Gap("gap", self.anchor.first)
        found = follow(
            profile, [gap if own else x for own, x in zip(is_location, quantities, strict=True)]
        )
        gaps = jnp.where(
            jnp.isnan(found[:, 1:2]), jnp.nan, jnp.nan_to_num(found[:, 1::-1], posinf=jnp.inf)
        )
        return found.at[:, :2].set(
            jnp.where(is_location[:, None], gap.argument - gaps, found[:, :2])
        )

    def _irregular(self, fitted: Any) -> bool:
        return "location" not in self.fixed and bool(np.any(fitted.shape < _REGULAR_FROM))

    def remarks(self, fitted: Any) -> list[str]:
        notes = {
            "With a shape under 2 the standard errors have no normal theory behind them: go by the "
            "intervals.": self._irregular(fitted),
            "A location below 0 means no failure-free time, and gives some chance to negative "
            "lifetimes.": np.any(fitted.location < 0),
        }
        return [note for note, applies in notes.items() if applies]

    def caveat(self, fitted: Any, method: str) -> str:
        return (
            f'With a shape under 2 and an unknown location, the "{method}" interval does not hold '
            'its level. Use "spacings".'
        ) * (method not in ("spacings", "likelihood") and self._irregular(fitted))


class _Gap(Quantity):
    """From the location to the time that is the `argument`."""

    def of(self, distribution: Any) -> Array:
        return self.argument - distribution.location


class _Life(Quantity):
    """A quantile or the mean, which a negative location can make negative."""

    def linked_of(self, distribution: Any) -> Array:
        life = distribution._life
        since = life._log_mean() if self.form == "mean" else life._log_time(self.argument)
        return distribution.location + jnp.exp(since)


class Weibull3(Family, _builtin="weibull3"):
    """S(t) = exp(-((t - location)/scale)^shape) beyond the location, which may be negative."""

    _model = LocationModel

    shape: Positive
    scale: Positive
    location: Real

    @property
    def _life(self) -> Weibull:
        return Weibull._unchecked(self.shape, jnp.log(self.scale))

    def _from_origin(self, time: Array) -> tuple[Family, Array]:
        return self._life, time - self.location

    def _log_hazard_sum(self, log_time: Array) -> Array:
        age = (jnp.exp(log_time) - self.location) / self.scale
        return jnp.where(age > 0, self.shape * log(age), -jnp.inf)

    def _log_tails(self, log_time: Array) -> tuple[Array, Array]:
        log_hazard = self._log_hazard_sum(log_time)
        return -jnp.exp(log_hazard), special.log_cdf_at(log_hazard)

    def _log_density(self, log_time: Array) -> Array:
        log_hazard = self._log_hazard_sum(log_time)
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

    def _why_no_information(self) -> str:
        return (
            f"The information on a location is infinite up to a shape of {_REGULAR_FROM:g}, and "
            f"cannot be found accurately below {_INFORMED_FROM:g}."
        ) * bool(self.shape < _INFORMED_FROM)

    @classmethod
    def _shortcut(cls, quantity: Any) -> Any:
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

    def _relative_moment(self, order: int) -> Array:
        since = jnp.exp(self._life._log_mean())
        return self._life._relative_moment(order) * (since / (self.location + since)) ** order

    @property
    @elementwise
    def variance(self) -> Any:
        return self._life.variance

    @property
    @elementwise
    def skewness(self) -> Any:
        return self._life.skewness
