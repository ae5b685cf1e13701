"""Classes in place of times: "2-4", "2 to 4 m/s", "(2, 4]", "<2" and "over 10"."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from wbx._errors import DataError
from wbx._reading import numbers

_NUMBER = r"(\d[\d.,]*(?:e\+?\d+)?|\.\d+|inf|\u221e)"
_BETWEEN = rf"{_NUMBER}\s*(?:[-\u2013\u2014~]\s*<?|to|bis|\.\.)\s*{_NUMBER}"
_BRACKETS = rf"[(\[\]]\s*{_NUMBER}\s*[,;]\s*{_NUMBER}\s*[)\]\[]"
_BELOW = rf"(?:<=?|\u2264|under|below|less than|up to|before)\s*{_NUMBER}"
_ABOVE = (
    rf"(?:>=|\u2265|over|above|more than|after)\s*{_NUMBER}|"
    rf"{_NUMBER}\s*(?:-|(?:or|and) (?:more|over|above|up))"
)


def ends(cell: object) -> tuple[str, str] | None:
    """The two ends of a class, as text."""
    if not isinstance(cell, str) or len(cell) > 60 or cell.replace(".", "", 1).isdigit():
        return None
    if not any(map(str.isdigit, cell)):
        return None
    text = re.sub(rf"(?<=\d)\s*(?:{numbers.UNIT_PATTERN})(?![a-z/])", "", cell.strip().lower())
    if found := re.fullmatch(_BETWEEN, text) or re.fullmatch(_BRACKETS, text):
        return found[1], found[2]
    if found := re.fullmatch(_BELOW, text):
        return "0", found[1]
    return (found[1] or found[2], "inf") if (found := re.fullmatch(_ABOVE, text)) else None


def is_class(cell: object) -> bool:
    """A month such as 2021-03, or a code such as 17-004, is not one."""
    if (both := ends(cell)) is None or re.match(r"0\d", both[1]):
        return False
    return not all(map(str.isdecimal, both)) or int(both[0]) < int(both[1])


def split(cells: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    """A column of classes as two of numbers. A plain number is both its ends."""
    pairs = {cell: ends(cell) or (cell, cell) for cell in dict.fromkeys(cells)}
    return [pairs[cell][0] for cell in cells], [pairs[cell][1] for cell in cells]


def parse(
    cells: Sequence[Any], decimal: str, place: Callable[[int], str], notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    (lower, marked), (upper, _) = (numbers.parse(side, decimal, place) for side in split(cells))
    upper = np.where(marked, np.inf, upper)
    closed = (lower < upper) & np.isfinite(upper)
    starts, stops = np.unique(lower[closed]), np.unique(upper[closed])
    if len(starts) != len(stops) or len(starts) < 2:
        return lower, upper
    # Classes such as 0-9 and 10-19 are written to a resolution, and really have no gaps.
    gaps = starts[1:] - stops[:-1]
    step = next((step for step in (1, 0.1, 0.01) if np.allclose(gaps, step)), None)
    if step is None:
        return lower, upper
    round_starts, round_stops = (
        np.allclose(np.round(side / step) % 5, 0) for side in (starts[1:], stops[:-1])
    )
    if round_starts == round_stops:
        first = int(np.argmax(closed))
        raise DataError(
            f"{place(first)} is {cells[first]!r}. These classes leave gaps, so their true ends "
            "are unknown. Write each class to begin where the last one ends."
        )
    notes.append("The gaps between classes were closed at the round numbers.")
    if round_starts:
        return lower, np.where(closed, np.round(upper + step, 9), upper)
    follows = (lower < upper) & np.isin(np.round(lower - step, 9), [0, *stops])
    return np.where(follows, np.round(lower - step, 9), lower), upper
