"""Numbers and tables as a person would write them, for terminals, notebooks, plots and reports."""

import decimal
import html
import math
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_PLAIN = 1e-6, 1e12  # Sizes in this range are written without an exponent.
_ROUNDING = {-1: decimal.ROUND_FLOOR, 0: decimal.ROUND_HALF_EVEN, 1: decimal.ROUND_CEILING}
_MOST_ROWS = 60
_LEAST_P_VALUE = 0.001


def number(value: Any, digits: int = 4, toward: int = 0) -> str:
    """Return so many significant digits. To round a bound outward, `toward` is -1 or 1.

    >>> number(48021.3), number(0.00012345, 2), number(1299, 3, toward=-1)
    ('48,020', '0.00012', '1,290')
    """
    value = float(value)
    if not math.isfinite(value):
        return "" if math.isnan(value) else "-∞" if value < 0 else "∞"
    context = decimal.Context(digits, _ROUNDING[toward])
    rounded = context.create_decimal(f"{value:.14g}").normalize()
    plain = value == 0 or _PLAIN[0] <= abs(value) < _PLAIN[1]
    return f"{rounded:,f}" if plain else f"{rounded:e}"


def percent(share: Any, digits: int = 3, toward: int = 0) -> str:
    """Return a share as a percentage, with more digits near 100%, so that 99.97% is not certain."""
    nines = math.floor(-math.log10(1 - share)) if 0.99 < share < 1 else 1
    return f"{number(100 * share, min(digits + nines - 1, 12), toward)}%"


def p_value(value: float) -> str:
    return f"p < {_LEAST_P_VALUE:g}" if value < _LEAST_P_VALUE else f"p = {number(value, 2)}"


def family_name(family: Any) -> str:
    """Return a family's name as it stands in a sentence."""
    name = family._name.replace("_", " ") if family._builtin else family._name
    for person in ("Weibull", "Burr"):
        name = name.replace(person.lower(), person)
    return name.replace("frechet", "Fréchet").replace("Weibull3", "three-parameter Weibull")


def group_name(label: object) -> str:
    return " / ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def cell(value: float) -> str:
    """Five digits, as in the command line's tables; but all those of a large number."""
    if math.isnan(value):
        return ""
    return f"{value:.0f}" if 99_999.5 <= abs(value) < _PLAIN[1] else f"{value:.5g}"


def plain_table(columns: dict[str, Any]) -> str:
    """Return a table as text, without pandas, which is slower to load than a small fit."""

    def shown(value: object) -> str:
        return (cell(value) or "NaN") if isinstance(value, float) else str(value)

    texts = [[name, *map(shown, values)] for name, values in columns.items()]
    padded = [[text.rjust(max(map(len, column))) for text in column] for column in texts]
    return "\n".join(map(" ".join, zip(*padded, strict=True)))


class Printed:
    """A result that shows sentences and tables, as text or in a notebook."""

    def _parts(self) -> "list[str | pd.DataFrame]":
        raise NotImplementedError

    def __repr__(self) -> str:
        options = {"index": False, "float_format": cell, "na_rep": "", "max_rows": _MOST_ROWS}
        parts = (x if isinstance(x, str) else x.to_string(**options) for x in self._parts())
        return "\n\n".join(filter(None, parts))

    def _repr_html_(self) -> str:
        options = {"index": False, "float_format": cell, "na_rep": "", "max_rows": _MOST_ROWS}
        return "".join(
            "".join(f"<p>{html.escape(line)}</p>" for line in part.splitlines())
            if isinstance(part, str)
            else part.to_html(**options)
            for part in self._parts()
        )
