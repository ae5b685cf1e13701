"""The Arrhenius term of a formula, and the unit of its temperature."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

KELVIN = 273.15
KELVIN_PER_EV = 11604.518  # the reciprocal of Boltzmann's constant
_LEAST_KELVIN = (
    230.0  # A test is seldom colder than this in kelvin, or hotter throughout in Celsius.
)


def arrhenius(celsius: Any) -> np.ndarray:
    """Return 1 / kT in reciprocal eV, so that the coefficient is an activation energy."""
    return np.where(celsius > -KELVIN, KELVIN_PER_EV / (celsius + KELVIN), np.nan)


def _from_kelvin(kelvin: Any) -> np.ndarray:
    return arrhenius(kelvin - KELVIN)


def _from_fahrenheit(fahrenheit: Any) -> np.ndarray:
    return arrhenius((fahrenheit - 32) / 1.8)


def assumed_celsius(temperature: Any) -> np.ndarray:
    """Return `arrhenius` in Celsius, for a covariate whose unit is neither stated nor named."""
    return arrhenius(temperature)


_BY_UNIT = {"celsius": arrhenius, "kelvin": _from_kelvin, "fahrenheit": _from_fahrenheit}


def unit_called(text: str) -> str:
    """Return the unit that is stated by its name or its letter."""
    for unit in _BY_UNIT:
        if text.lower() in (unit, unit[0]):
            return unit
    raise ValueError(f"the unit of arrhenius is {', '.join(_BY_UNIT)} or its letter, not {text}.")


def _unit_in(name: str) -> str | None:
    """Return the unit that a name such as "kelvin", "TempF" or "T (°C)" gives, if any."""
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)
    for unit in _BY_UNIT:
        lettered = rf"(deg(rees?)?|temp(erature)?){unit[0]}" + f"|{unit[0]}" * (len(words) > 1)
        last = words[-1] if words else ""
        if unit in name.lower() or re.fullmatch(lettered, last.lower()) or last == unit[0].upper():
            return unit
    return None


def arrhenius_for(argument: Any, unit: str | None) -> Callable[[Any], Any]:
    """Return the function for a stated unit, or else for Celsius, if the name allows it."""
    if unit is not None or not isinstance(argument, str):
        return _BY_UNIT[unit or "celsius"]
    if (named := _unit_in(argument)) in (None, "celsius"):
        return arrhenius if named else assumed_celsius
    quoted = argument if argument.isidentifier() else f"`{argument}`"
    raise ValueError(
        f"arrhenius takes degrees Celsius, but the name {argument!r} says {named}. State the unit, "
        f"as in arrhenius({quoted}, unit={named}); or unit=celsius if the name misleads."
    )


def doubt(name: str, values: np.ndarray) -> str:
    """Return a warning if temperatures that are taken for Celsius look like kelvin."""
    if not values.size or values.min() < _LEAST_KELVIN:
        return ""
    return (
        f"arrhenius takes {name} to be in degrees Celsius, but its values, from {values.min():g} "
        f"to {values.max():g}, may well be kelvin or Fahrenheit. State the unit, as in "
        f"arrhenius({name}, unit=kelvin), or unit=celsius."
    )
