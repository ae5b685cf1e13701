"""`Composite`: several named distributions as one family, which may share some parameters."""

import copyreg
import functools
import re
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from jax import Array

from wbx._core.family import Family
from wbx._core.quantity import Quantity, parse
from wbx._core.ranges import Range
from wbx._errors import DataError

T = TypeVar("T")
MOST_PARTS = 25


def place_of(name: object, parts: Iterable[object], noun: str) -> int:
    """Return the position of a name among those of some parts, or raise ValueError."""
    names = list(map(str, parts))
    if str(name) not in names:
        raise ValueError(f"There is no {noun} {str(name)!r}. The {noun}s are {', '.join(names)}.")
    return names.index(str(name))


class _Made(type):
    """The type of a class from `Composite._with`. No name finds it, so it pickles as that call."""


class Composite(Family, _builtin="composite"):
    """A part's own parameter is called NAME[PART], and one that all the parts share is just NAME.

    A subclass says how the parts make a model, and `_with` makes its family for given parts.
    """

    _noun: ClassVar[str]  # what a part is, for messages
    _parts: ClassVar[dict[str, type[Family]]] = {}
    _shared: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, *, _builtin: str = "") -> None:
        super().__init_subclass__(_builtin=_builtin or cls._name)

    @classmethod
    def _with(cls, parts: Mapping[str, type[Family]], shared: Iterable[str] = ()) -> type[Self]:
        """Return the family of these parts, or raise ValueError."""
        recipe: Any = cls, tuple(parts.items()), tuple(sorted(set(shared)))
        return _family(*recipe)

    @classmethod
    def _attributes(cls, parts: dict[str, type[Family]]) -> dict[str, Any]:
        """Return any more class attributes that the family of these parts has."""
        return {}

    @classmethod
    def _outline(cls) -> Any:
        return cls.__base__, cls._parts, cls._shared

    @classmethod
    def _place(cls, name: object) -> int:
        """Return the position of a part, or raise ValueError."""
        return place_of(name, cls._parts, cls._noun)

    @classmethod
    def _names_in(cls, place: int) -> dict[str, str]:
        """Return the name here of each parameter of one part."""
        part, family = list(cls._parts.items())[place]
        return {x: x if x in cls._shared else f"{x}[{part}]" for x in family._ranges}

    @classmethod
    def _values_in(cls, place: int, given: Mapping[str, T]) -> dict[str, T]:
        """Return those of some values that are one part's, under its own names for them."""
        return {own: given[name] for own, name in cls._names_in(place).items() if name in given}

    def _part(self, place: int) -> Family:
        return list(self._parts.values())[place]._of(**self._values_in(place, vars(self)))

    @property
    def _members(self) -> dict[str, Family]:
        return {name: self._part(place) for place, name in enumerate(self._parts)}

    @classmethod
    def _spread(cls, given: Mapping[str, T], prefix: str = "") -> dict[str, T]:
        """A parameter's name without a part stands for it in each part that has no entry."""
        found = dict(given)
        for place in range(len(cls._parts)):
            for own, name in cls._names_in(place).items():
                if prefix + own in given and own != name:
                    found.pop(prefix + own, None)
                    found.setdefault(prefix + name, given[prefix + own])
        return found

    @classmethod
    def _own_quantity(cls, name: str) -> Any:
        """Any quantity of one part is named as in B10[PART]."""
        if name.strip() in cls._shared:
            return cls._of_part(0, name)
        if (match := re.fullmatch(r"(?s)([^\[]*)\[(.*)\]([^\]]*)", name.strip())) is None:
            return None
        return cls._of_part(cls._place(match[2]), match[1] + match[3])

    @classmethod
    def _of_part(cls, place: int, name: str) -> "InPart":
        """Return the quantity that has this name in one part's own family."""
        family, names = list(cls._parts.values())[place], cls._names_in(place)
        inner = parse(name, family)
        parameter = next((names[x] for x in names if parse(x, family) == inner), "")
        return InPart.at(place, inner, parameter)


@functools.cache
def _family(base: Any, named: tuple[tuple[str, Any], ...], shared: tuple[str, ...]) -> Any:
    parts, noun = dict(named), base._noun
    if not 1 <= len(parts) <= MOST_PARTS:
        raise DataError(
            f"One model takes from 1 to {MOST_PARTS} {noun}s, not {len(parts):,}."
            + " Merge the rare ones." * bool(parts)
        )
    ranges: dict[str, type[Range]] = {}
    for part, family in parts.items():
        for name in shared:
            if name not in family._ranges:
                raise ValueError(
                    f"{name} cannot be shared: the parameters of the {noun} {part!r} are "
                    f"{', '.join(family._ranges)}."
                )
        for name in filter(shared.__contains__, family._ranges):
            if ranges.setdefault(name, family._ranges[name]) is not family._ranges[name]:
                raise ValueError(f"{name} cannot be shared: its range differs in {part!r}.")
    for part, family in parts.items():
        ranges |= {f"{x}[{part}]": kind for x, kind in family._ranges.items() if x not in shared}
    body = {
        "__module__": base.__module__,
        "_parts": parts,
        "_shared": shared,
        "_ranges": ranges,
        "_terms": max(family._terms for family in parts.values()),
    }
    public = next(parent for parent in base.__mro__ if Composite in parent.__bases__)
    return _Made(public.__name__, (base,), body | base._attributes(parts))


def _recipe(family: Any) -> tuple[Any, ...]:
    return _family, (family.__base__, tuple(family._parts.items()), family._shared)


copyreg.pickle(_Made, _recipe)


class InPart(Quantity):
    """The `inner` quantity of the part at some `place`. It is a `parameter` if it has that name."""

    traced = ("probability", "inner")

    inner: Any = None
    place: int = 0

    @classmethod
    def at(cls, place: int, inner: Quantity, parameter: str = "") -> "InPart":
        flags = ("probability", "signed", "indicator", "stepped")
        return cls(
            "cdf" if inner.form == "cdf" else "parameter" if parameter else "part",
            parameter=parameter,
            inner=inner,
            place=place,
            **{name: getattr(inner, name) for name in flags},
        )

    def points(self, family: Any) -> int:
        return self.inner.points(list(family._parts.values())[self.place])

    def of(self, distribution: Any) -> Array:
        return self.inner.of(distribution._part(self.place))

    def linked_of(self, distribution: Any) -> Array:
        return self.inner.linked_of(distribution._part(self.place))

    def on_host(self, distribution: Any) -> Any:
        if self.parameter in distribution._ranges:
            return getattr(distribution, self.parameter)
        with np.errstate(all="ignore"):
            return self.inner.on_host(distribution._part(self.place))
