"""Numbers as people write them: decimal commas, thousands separators, and censoring marks."""

import contextlib
import datetime
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from wbx._errors import DataError
from wbx._reading.names import MORE_UNITS, UNITS, duration_unit

DASHES = frozenset(["", "-", "--", "\u2013", "\u2014"])
MISSING = DASHES | {"na", "n/a", "nan", "nat", "null", "none", "#n/a", ".", "?", "<na>", "*"}
UNCALCULATED = "(a formula with no stored value)"
UNIT_PATTERN = "|".join(sorted(UNITS | MORE_UNITS | {"m/s", "mph", "km/h", "knots", "mpa"}))
_UNIT = rf"(?i)(?<=\d)\s*({UNIT_PATTERN})\.?$"
_ERROR = re.compile(r"#(N/A|NV|DIV/0!|[A-Z\u00a1]+[!?]|#+)|Err:\d+", re.IGNORECASE)
_CLOCK = re.compile(r"\d+:[0-5]\d(:[0-5]\d(\.\d+)?)?")
_SPACES = " \u00a0\u202f\u2009'\u2019"
_LOOKS = re.compile(
    rf"[-+\u2212>]?\s*[.,]?\d[\d.,{_SPACES}]*(e[-+]?\d+)?(\s*({UNIT_PATTERN}))?\s*[*+]?",
    re.IGNORECASE | re.ASCII,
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


def looks_numeric(cell: object) -> bool:
    if isinstance(cell, str):
        return _LOOKS.fullmatch(cell.strip()) is not None or cell == UNCALCULATED
    return isinstance(cell, int | float | datetime.timedelta) and not isinstance(cell, bool)


def _split_mark(cell: str) -> tuple[str, bool]:
    """The number's text, and whether it is marked as censored: 31.2*, 31.2+ or >31.2."""
    text = cell.strip().lower().replace("\u2212", "-")
    bare = text.removeprefix(">").strip() if text.startswith(">") else text.rstrip("*+").strip()
    if not bare:
        return text, False
    return bare if bare[-1].isdigit() else re.sub(_UNIT, "", bare), bare != text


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
        with contextlib.suppress(ValueError):
            return np.array(cells, float), unmarked
        with contextlib.suppress(ValueError):
            return np.array([cell or "nan" for cell in cells], float), unmarked
    if is_duration(next((cell for cell in cells if not is_missing(cell)), None)):
        return _durations(cells, place), unmarked

    known: dict[Any, tuple[float, bool]] = {}
    units: dict[str, int] = {}
    for index, cell in enumerate(cells):
        if (type(cell), cell) not in known:
            try:
                known[type(cell), cell] = one(cell, decimal)
            except ValueError as error:
                raise DataError(f"{place(index)} {error}") from None
            if isinstance(cell, str) and (unit := _unit_of(cell)):
                units.setdefault(unit, index)
    if len(units) > 1:
        first, second = (f"{place(index)} is {cells[index]!r}" for index in [*units.values()][:2])
        raise DataError(f"The units differ. {first}. {second}. Write them all in one unit.")
    both = np.array([known[type(cell), cell] for cell in cells])
    return both[:, 0], both[:, 1] == 1


def is_missing(cell: object) -> bool:
    if isinstance(cell, str):
        return cell.strip().lower() in MISSING
    return cell is None or type(cell).__name__ in ("NAType", "NaTType") or cell != cell


def is_error(cell: object) -> bool:
    """Whether a cell is a spreadsheet's error, or a formula that was never calculated."""
    return isinstance(cell, str) and (cell == UNCALCULATED or bool(_ERROR.fullmatch(cell.strip())))


def error_advice(cell: str) -> str:
    if cell == UNCALCULATED:
        return (
            "is a formula with no stored value. Open the workbook in a spreadsheet program and "
            "save it, which calculates its formulas."
        )
    return f"is the spreadsheet error {cell.strip()}. Mend the cell."


def is_duration(cell: object) -> bool:
    if isinstance(cell, str):
        return _CLOCK.fullmatch(cell.strip()) is not None
    return isinstance(cell, datetime.timedelta | datetime.time)


def _durations(cells: Any, place: Callable[[int], str]) -> np.ndarray:
    """A workbook gives a duration of less than a day as a time of day."""
    found = []
    for index, cell in enumerate(cells):
        if is_missing(cell):
            cell = None
        elif not is_duration(cell):
            raise DataError(f"{place(index)} is {str(cell)[:60]!r}, among durations. Mend it.")
        elif not isinstance(cell, datetime.timedelta):
            hours, minutes, seconds = map(float, [*str(cell).split(":"), "0"][:3])
            cell = datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)
        found.append(cell)
    return np.array(found, "m8[us]")


def _unit_of(cell: str) -> str:
    """The unit after a number, such that h, hr and hours are one."""
    text = cell.strip().rstrip("*+ ")
    found = None if text[-1:].isdigit() else re.search(_UNIT, text)
    unit = found[1].lower() if found else ""
    return duration_unit(unit) or unit.rstrip("s")


def one(cell: Any, decimal: str) -> tuple[float, bool]:
    """A cell's value, and whether it is marked as censored."""
    if is_missing(cell):
        return np.nan, False
    if is_error(cell):
        raise ValueError(error_advice(cell))
    if isinstance(cell, datetime.date | datetime.time | np.datetime64):
        raise ValueError(
            f"is the date or clock time {cell}. Give each unit's age, as a number; or name two "
            "columns of dates, with start= and end=."
        )
    text, marked = _split_mark(str(cell))
    if text.lstrip("+-") in ("inf", "infinity", "\u221e"):
        return (-np.inf if text[0] == "-" else np.inf), marked
    decimal = decimal if isinstance(cell, str) else "."
    if not _PATTERNS[decimal].fullmatch(text):
        raise ValueError(
            f"is {str(cell)[:60]!r}, which is not a number with the decimal mark {decimal!r}. Mend "
            "the cell; or, if the row is not data, give its number to skip=."
        )
    return float(re.sub(rf"[^\de+\-{decimal}]", "", text).replace(",", ".")), marked
