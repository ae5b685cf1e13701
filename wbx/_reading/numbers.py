"""Numbers as people write them: decimal commas, thousands separators, and censoring marks."""

import datetime
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from wbx._errors import DataError

MISSING = frozenset(["", "na", "n/a", "nan", "null", "none", "#n/a", "-", ".", "?", "<na>"])
_SPACES = " \u00a0\u202f\u2009'\u2019"
_LOOKS = re.compile(
    rf"[-+\u2212>]?\s*[.,]?\d[\d.,{_SPACES}]*(e[-+]?\d+)?\s*[*+]?", re.IGNORECASE | re.ASCII
)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")


def _pattern(decimal: str) -> re.Pattern[str]:
    mark = f"[{_SPACES}{',' if decimal == '.' else '.'}]"
    grouped = rf"[1-9]\d{{0,2}}(?:{mark}\d{{2,3}})*{mark}\d{{3}}"
    point = re.escape(decimal)
    return re.compile(
        rf"[-+]?(?:(?:\d+|{grouped})(?:{point}\d*)?|{point}\d+)(?:e[-+]?\d+)?", re.ASCII
    )


_PATTERNS = {decimal: _pattern(decimal) for decimal in ".,"}


def looks_numeric(cell: Any) -> bool:
    if isinstance(cell, str):
        return _LOOKS.fullmatch(cell.strip()) is not None
    return isinstance(cell, int | float | datetime.timedelta) and not isinstance(cell, bool)


def _split_mark(cell: str) -> tuple[str, bool]:
    """The number's text, and whether it is marked as censored: 31.2*, 31.2+ or >31.2."""
    text = cell.strip().lower().replace("\u2212", "-")
    bare = text.removeprefix(">").strip() if text.startswith(">") else text.rstrip("*+").strip()
    return (bare, bare != text) if bare else (text, False)


def _texts(cells: Any) -> list[str]:
    if isinstance(cells, np.ndarray) and cells.dtype.kind not in "OUT":
        return []
    return [_split_mark(cell)[0] for cell in dict.fromkeys(cells) if isinstance(cell, str)]


def decimal_mark(
    columns: Sequence[Any], delimiter: str | None, place: Callable[[int, int], str]
) -> str:
    """The decimal mark of some columns. A value such as 1,234 needs the others to settle it."""
    if delimiter == "," and not any("," in "".join(filter(None, column)) for column in columns):
        return "."
    proof: dict[str, tuple[int, str]] = {}
    unsettled: dict[int, list[str]] = {}
    for index, column in enumerate(columns):
        for text in _texts(column):
            if _EITHER.fullmatch(text):
                unsettled.setdefault(index, []).append(text)
            elif "," in text or ("." in text and "." not in proof) or text.count(".") > 1:
                marks = [mark for mark in ".," if _PATTERNS[mark].fullmatch(text)]
                if len(marks) == 1:
                    proof.setdefault(marks[0], (index, text))

    def where(index: int, text: str) -> str:
        row = next(
            i
            for i, x in enumerate(columns[index])
            if isinstance(x, str) and _split_mark(x)[0] == text
        )
        return f"{place(index, row)} is {text!r}"

    if len(proof) == 2:
        raise DataError(
            f"The input mixes decimal points and commas. {where(*proof['.'])}. "
            f"{where(*proof[','])}. Write them all one way."
        )
    if proof or not unsettled:
        return next(iter(proof), ".")

    index, texts = next(iter(unsettled.items()))
    mark = texts[0][-4]
    # 950 beside 1,200 shows thousands: a format with three decimals would have given 950,000.
    plain = [text for text in _texts(columns[index]) if text.isdecimal()]
    thousands = any(len(text) == 3 for text in plain) and all(len(text) <= 3 for text in plain)
    if mark == "." and delimiter != ";" and not thousands:
        return "."
    if thousands and (mark, delimiter) in ((",", ","), (".", ";")):
        return "." if mark == "," else ","
    raise DataError(
        f"{where(index, texts[0])}, where {mark!r} could mark decimals or thousands. Say which "
        "mark "
        'is the decimal one: decimal="." or decimal=",".'
    )


def parse(cells: Any, decimal: str, place: Callable[[int], str]) -> tuple[np.ndarray, np.ndarray]:
    """A column's values, NaN where missing, and which of them are marked as censored."""
    unmarked = np.zeros(len(cells), bool)
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "iufm":
        return cells, unmarked
    kinds = set(map(type, cells))
    if kinds <= {int, float} or (kinds == {str} and decimal == "." and "_" not in "".join(cells)):
        try:
            return np.array(cells, float), unmarked
        except ValueError:
            pass
    if datetime.timedelta in kinds and kinds <= {datetime.timedelta, type(None)}:
        return np.array(cells, "m8[us]"), unmarked

    known: dict[Any, tuple[float, bool]] = {}
    for index, cell in enumerate(cells):
        if (type(cell), cell) not in known:
            known[type(cell), cell] = _one(cell, decimal, lambda index=index: place(index))  # type: ignore[misc]
    both = np.array([known[type(cell), cell] for cell in cells])
    return both[:, 0], both[:, 1] == 1


def is_missing(cell: Any) -> bool:
    if isinstance(cell, str):
        return cell.strip().lower() in MISSING
    return cell is None or type(cell).__name__ in ("NAType", "NaTType") or cell != cell


def _one(cell: Any, decimal: str, place: Callable[[], str]) -> tuple[float, bool]:
    if is_missing(cell):
        return np.nan, False
    if isinstance(cell, datetime.date | datetime.time | np.datetime64):
        raise DataError(
            f"{place()} is the date or clock time {cell}. Give each unit's age, as a number."
        )
    text, marked = _split_mark(str(cell))
    if text.lstrip("+-") in ("inf", "infinity", "\u221e"):
        return (-np.inf if text[0] == "-" else np.inf), marked
    decimal = decimal if isinstance(cell, str) else "."
    if not _PATTERNS[decimal].fullmatch(text):
        raise DataError(
            f"{place()} is {str(cell)[:60]!r}, which is not a number with the decimal mark "
            f"{decimal!r}. Mend the cell, or remove the row if it is a note, a total or a second "
            "header."
        )
    return float(re.sub(rf"[^\de+\-{decimal}]", "", text).replace(",", ".")), marked
