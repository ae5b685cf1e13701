"""The columns that are kept as covariates: each holds numbers, or the levels of a factor."""

from typing import Any
from unicodedata import normalize

import numpy as np

from wbx._data.covariates import Covariate, encoded, plain_level
from wbx._errors import DataError
from wbx._reading import numbers
from wbx._reading.columns import Column
from wbx._reading.doubts import doubt
from wbx._reading.groups import outline_of
from wbx._reading.request import Layout
from wbx._reading.sheet import is_blank

_MISSING = {"na", "n/a", "#n/a", "nan", "null", "?"}  # "None" and "-" may well be levels.


def holds_numbers(column: Column) -> bool:
    """Whether most cells do. One that does not is then refused, and does not make a factor."""
    return column.is_numeric and column.dtype not in "bm" and not _is_declared_factor(column)


def _is_declared_factor(column: Column) -> bool:
    """Whether its type makes it one: categories, or digits as text in a frame of numbers."""
    sheet = column.sheet
    if column.index in sheet.levels:
        return True
    typed = any(isinstance(x, np.ndarray) and x.dtype.kind in "iuf" for x in sheet.columns)
    cells = column.distinct if typed and column.dtype == "O" and sheet.typed else ()
    return bool(cells) and all(isinstance(cell, str) and cell.isdecimal() for cell in cells)


def _level(cell: object) -> Any:
    if is_blank(cell) or (not isinstance(cell, str) and numbers.is_missing(cell)):
        return None
    if isinstance(cell, bool | np.bool_):
        return bool(cell)
    text = " ".join(normalize("NFC", str(plain_level(cell))).split())
    return None if text.lower() in _MISSING or numbers.is_error(cell) else text


def read_factor(name: str, column: Column) -> Covariate:
    if (declared := column.sheet.levels.get(column.index)) is not None:
        return encoded(name, column.cells, declared)
    found = encoded(name, np.array(list(map(_level, column.distinct)), object)).take(column.which)
    outlines: dict[str, Any] = {}
    for level in found.levels or ():
        if (twin := outlines.setdefault(outline_of(level), level)) != level:
            doubt(
                f"The levels {twin!r} and {level!r} of {column.name!r} are spelled almost alike, "
                "and are kept apart."
            )
            break
    return found


def _covariate(layout: Layout, name: str, column: Column, decimal: str) -> Covariate:
    if column in layout.roles.values():
        raise DataError(f"{column.name!r} cannot be a covariate and serve another role.")
    if column.is_dated or column.dtype == "m":
        raise DataError(f"{column.name!r} holds dates or durations. Make it a column of numbers.")
    if not holds_numbers(column):
        return read_factor(name, column)
    values, marked = numbers.parse(column.cells, decimal, column.place)
    if marked.any():
        raise DataError(
            f"{column.place(int(marked.argmax()))} has a censoring mark, but is no time."
        )
    return Covariate(values)


def read_covariates(layout: Layout, decimal: str) -> dict[str, Covariate]:
    return {name: _covariate(layout, name, x, decimal) for name, x in layout.covariates.items()}
