"""Competing risks: a unit fails by the first of its modes, which are independent."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from wbx._core.composite import Composite, place_of
from wbx._core.evaluation import evaluate, is_traced
from wbx._core.family import Family
from wbx._core.formulas import log_time_at
from wbx._core.precedence import POINTS, log_chance_before
from wbx._core.quantity import Quantity
from wbx._core.ranges import Positive
from wbx._core.scheme import unit_nodes
from wbx._errors import DataError, real
from wbx._numerics import special
from wbx._weibull.distribution import Weibull

_SPENT: Any = np.log(40.0)  # the log cumulative hazard by which every unit has failed, in float64

# The scale of a mode with no failures. It has no estimate, but the best fit gives it no hazard.
NEVER = 1e300


def causes_in(parameters: Iterable[str]) -> tuple[str, ...]:
    """Return the modes that have a parameter shape[NAME] among these."""
    return tuple(name[6:-1] for name in parameters if name.startswith("shape["))


def remaining(names: Any, causes: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return the `causes` that are left without those of these names."""
    gone = [place_of(name, causes, "cause") for name in names]
    if len(set(gone)) == len(causes):
        raise ValueError("Without any of its modes, the system never fails. Leave one in.")
    return tuple(cause for place, cause in enumerate(causes) if place not in gone)


class ModeParameter(Quantity):
    """The shape or the scale of the mode whose place is the `argument`."""

    @classmethod
    def of_mode(cls, kind: str, causes: tuple[str, ...], place: int) -> "ModeParameter":
        return cls("parameter", place, f"{kind}[{causes[place]}]")

    def of(self, distribution: Any) -> Any:
        scale = getattr(distribution, "scale" + self.parameter[5:])
        xp = jnp if is_traced(distribution) else np
        return xp.where(scale < NEVER, getattr(distribution, self.parameter), np.nan)[()]

    on_host = of


class _Incidence(Quantity):
    """The `argument` is a log time, and the place of a mode."""

    def points(self, family: type[Family]) -> int:
        return 1 if issubclass(family, WeibullRisks) else POINTS

    def linked_of(self, distribution: Any) -> Array:
        return self.link(distribution._incidence(*self.argument))


class CompetingRisks(Composite, _builtin="competing_risks"):
    """The life of a system, from the distribution of each mode of failure, by name.

    Its parameters are those of the modes, as in "shape[NAME]" and "scale[NAME]".

    >>> pump = CompetingRisks(seal=Weibull(1.0, 300.0), bearing=Weibull(1.0, 600.0))
    >>> round(float(pump.mean)), round(float(pump.cumulative_incidence("seal", np.inf)), 3)
    (200, 0.667)
    """

    _noun = "cause"

    def __new__(cls, modes: Any = None, /, **named: Any) -> Self:
        family: Any = cls if cls._causes else risks_of(_given(modes, named)[0])
        return object.__new__(family)

    def __init__(self, modes: Mapping[Any, Family] | None = None, /, **named: Any) -> None:
        super().__init__(**_given(modes, named)[1])

    def __repr__(self) -> str:
        return f"CompetingRisks({self._members!r})"

    def _arguments(self) -> dict[str, Any]:
        return {"modes": self._members}

    @classmethod
    def _attributes(cls, parts: dict[str, type[Family]]) -> dict[str, Any]:
        return {"_causes": tuple(parts)}

    @classmethod
    def _for_causes(cls, causes: tuple[Any, ...]) -> type[Family]:
        if not causes:
            raise DataError(
                "Competing risks need the mode of each failure. Give cause=, with the modes or the "
                "name of their column; a study's truth needs shape[NAME] and scale[NAME] for each."
            )
        return risks_of(dict.fromkeys(map(str, causes), Weibull))

    def _of_each(self, method: str, point: Array) -> Array:
        """Return what a method of a family gives for each mode, along an axis."""
        return jnp.stack([getattr(mode, method)(point) for mode in self._members.values()])

    def _log_cumulative_hazard(self, log_time: Array) -> Array:
        return logsumexp(self._of_each("_log_cumulative_hazard", log_time))

    def _log_tails(self, log_time: Array) -> tuple[Array, Array]:
        log_cdf = special.log_cdf_at(self._log_cumulative_hazard(log_time))
        return jnp.sum(self._of_each("_log_survival", log_time)), log_cdf

    def _log_rates(self, log_time: Array) -> Array:
        return self._of_each("_log_density", log_time) - self._of_each("_log_survival", log_time)

    def _log_density(self, log_time: Array) -> Array:
        return logsumexp(self._log_rates(log_time)) + self._log_survival(log_time)

    def _log_cause_shares(self, log_time: Array) -> Array:
        return self._log_rates(log_time) - logsumexp(self._log_rates(log_time))

    def _rough_log_time(self, log_hazard: Array) -> Array:
        return jnp.min(self._of_each("_rough_log_time", log_hazard))

    def _incidence(self, log_time: Array, place: Any) -> Array:
        """The chance that the mode at this place fails first, and by this time."""
        if len(self._causes) == 1:
            return jnp.exp(self._log_cdf(jnp.minimum(log_time, self._log_time(_SPENT))))
        last = jnp.minimum(log_time, jax.lax.stop_gradient(self)._log_time(_SPENT))
        each = [log_chance_before(self.cause(x), self.without(x), last) for x in self._causes]
        chances = jnp.where(np.arange(len(each)) == place, jnp.exp(jnp.stack(each)), 0)
        return jnp.minimum(jnp.sum(chances), 1)

    @classmethod
    def _own_quantity(cls, name: str) -> Any:
        match = re.fullmatch(r"(?is)incidence\s*\[(.*)\]\s*(?:\((.*)\))?", name.strip())
        if match is None:
            return super()._own_quantity(name)
        time = np.inf if match[2] is None else real(f"The time in {name!r}", _number(match[2]), 0)
        argument = float(np.log(time)), cls._place(match[1])
        return _Incidence("incidence", argument, probability=True)

    def cause(self, name: Any) -> Any:
        """The life that units would have if this were their only mode."""
        return self._part(self._place(name))

    def without(self, *names: Any) -> "CompetingRisks":
        """The system with these modes designed out."""
        kept = {name: self._parts[name] for name in remaining(names, self._causes)}
        family = risks_of(kept, self._shared)
        return family._of(**{name: getattr(self, name) for name in family._ranges})

    def cumulative_incidence(self, name: Any, time: Any) -> Any:
        """The chance of failing from this mode by a time, while the others also act."""
        return evaluate(_incidence_at, self, time, self._place(name))


class _System(NamedTuple):
    """What finding a quantile needs of a system, with its modes as one array."""

    modes: Weibull

    def _log_cumulative_hazard(self, log_time: Array) -> Array:
        return logsumexp(self.modes._log_cumulative_hazard(log_time))

    def _rough_log_time(self, log_hazard: Array) -> Array:
        return jnp.min(self.modes._log_time(log_hazard))


class WeibullRisks(CompetingRisks):
    """Weibull modes that share nothing. One that was never seen has the scale `NEVER`.

    It treats the modes as one array, or each of 50 parameters would be compiled apart.
    """

    def __repr__(self) -> str:
        values = self._arguments()
        modes = (
            f"{x!r}: Weibull(shape={values[f'shape[{x}]']!r}, scale={values[f'scale[{x}]']!r})"
            for x in self._causes
        )
        return f"CompetingRisks({{{', '.join(modes)}}})"

    def _arguments(self) -> dict[str, Any]:
        return Family._arguments(self)

    @property
    def parameters(self) -> dict[str, Any]:
        """The value of each parameter by name; NaN for a mode that was never seen."""
        return {name: self._own_quantity(name).on_host(self) for name in self._ranges}

    def _part(self, place: int) -> Weibull:
        names = self._names_in(place).items()
        return Weibull._of(**{own: self._own_quantity(name).on_host(self) for own, name in names})

    @classmethod
    def _of_part(cls, place: int, name: str) -> Any:
        if (kind := name.strip().lower()) in Weibull._ranges:
            return ModeParameter.of_mode(kind, cls._causes, place)
        return super()._of_part(place, name)

    def _modes(self) -> Weibull:
        """Return the modes as one array of Weibulls."""
        shapes, scales = jnp.stack(self.tree_flatten()[0]).reshape(-1, 2).T
        return Weibull._unchecked(shapes, jnp.log(scales))

    def _of_each(self, method: str, point: Array) -> Array:
        return getattr(self._modes(), method)(point)

    def _free(self) -> Array:
        return Positive.free(jnp.stack(self.tree_flatten()[0]))

    @classmethod
    def _from_free(cls, x: Any) -> Self:
        return cls.tree_unflatten(None, jnp.unstack(Positive.bound(jnp.asarray(x))))

    def _log_rates(self, log_time: Array) -> Array:
        modes = self._modes()
        return jnp.log(modes.shape) + modes._log_cumulative_hazard(log_time) - log_time

    def _rough_log_time(self, log_hazard: Array) -> Array:
        return _System(self._modes())._rough_log_time(log_hazard)

    def _log_time(self, log_hazard: Array) -> Array:
        return log_time_at(_System(self._modes()), jnp.asarray(log_hazard, float))

    def _incidence(self, log_time: Array, place: Any) -> Array:
        """The integral of the system's survival over this mode's cumulative hazard."""
        modes, (share, rest, weights) = self._modes(), unit_nodes()
        last = jnp.minimum(log_time, self._rough_log_time(_SPENT))
        reached, is_mode = (
            jnp.exp(modes._log_cumulative_hazard(last)),
            np.arange(len(self._causes)) == place,
        )
        log_share = np.where(share < 0.5, np.log(share), np.log1p(-np.minimum(rest, 0.5)))
        powers = modes.shape / jnp.sum(is_mode * modes.shape)
        survival = jnp.exp(-jnp.sum(reached * jnp.exp(powers * log_share[:, None]), axis=-1))
        return jnp.minimum(jnp.sum(is_mode * reached) * jnp.sum(weights * survival), 1)


def risks_of(modes: Mapping[str, type[Family]], shared: Iterable[str] = ()) -> type[CompetingRisks]:
    """Return the family of systems whose modes have these families."""
    plain = not shared and all(family is Weibull for family in modes.values())
    return (WeibullRisks if plain else CompetingRisks)._with(modes, shared)


def _incidence_at(distribution: CompetingRisks, time: Array, place: Array) -> Array:
    return jnp.where(time <= 0, 0, distribution._incidence(jnp.log(time), place))


def _number(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return text


def _given(modes: Any, named: dict[str, Any]) -> tuple[dict[str, type[Family]], dict[str, Any]]:
    """Return each mode's family, and the parameters. A Weibull's may be given by their names."""
    if not isinstance(modes, Mapping | None):
        raise ValueError('Name each mode, as in CompetingRisks({"seal": wbx.Weibull(2, 300)}).')
    families: dict[str, type[Family]] = {}
    values: dict[str, Any] = {}
    for name, value in {**(modes or {}), **named}.items():
        if isinstance(value, Family) and not isinstance(value, Composite):
            family = families[str(name)] = value._in_form(())
            values |= {f"{x}[{name}]": getattr(value, x) for x in family._ranges}
        elif re.fullmatch(r"(shape|scale)\[.*\]", str(name)):
            families |= dict.fromkeys(causes_in([name]), Weibull)
            values[name] = value
        else:
            raise ValueError(
                f"The mode {name!r} must be a distribution such as a wbx.Weibull, not {value!r}."
            )
    return families, values
