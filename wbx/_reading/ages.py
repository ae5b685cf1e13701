"""The numbers in the columns that have a role, with dates and durations turned into ages."""

from typing import Any, NamedTuple

import numpy as np

from wbx._data.arrays import SECONDS, durations
from wbx._errors import DataError
from wbx._reading import classes, dates, names, numbers
from wbx._reading.columns import Column
from wbx._reading.covariates import holds_numbers
from wbx._reading.find_dates import serial_dates
from wbx._reading.request import AGES, TALLIES, Layout
from wbx._reading.words import is_survivor

_MOMENTS = ("start", "end", "as_of")


class Numbers(NamedTuple):
    """A column of values for each role, NaN where empty; and the times marked as censored."""

    values: dict[str, np.ndarray]
    marked: np.ndarray
    decimal: str


def read_numbers(layout: Layout) -> Numbers:
    roles = {
        role: column
        for role, column in layout.roles.items()
        if role in ("time", "lower", "upper", *_MOMENTS, *AGES, *TALLIES)
    }
    dated = _dated(layout, roles)
    roles = {role: column for role, column in roles.items() if role not in dated}
    numeric = {f"covariate {k}": x for k, x in layout.covariates.items() if holds_numbers(x)}
    decimal = layout.request.decimal or _decimal_mark(layout, roles | numeric)
    values, marked = {}, np.zeros(len(layout.sheet.rows), bool)
    for role, column in roles.items():
        if role in TALLIES and column.index in layout.sheet.merged:
            raise DataError(
                f"A count under {column.name!r} is merged over several rows. Give each its own."
            )
        if role == "time" and column.has_classes:
            values["lower"], values["upper"] = classes.parse(
                column.cells, decimal, column.place, layout.notes
            )
            continue
        try:
            values[role], marks = numbers.parse(_cells(role, column), decimal, column.place)
        except DataError:
            if role != "time" or not any(map(classes.is_class, column.distinct)):
                raise
            column.has_classes = True  # too few for its sample to show
            return read_numbers(layout)
        if role != "time" and marks.any():
            raise DataError(
                f"{column.place(int(marks.argmax()))} has a censoring mark, which only a time may "
                "have."
            )
        marked |= marks
    _measure_durations(layout, values)
    if dated or layout.has("start") or layout.fixed:
        _from_start(layout, values, dated, decimal)
    return Numbers(values, marked, decimal)


def _cells(role: str, column: Column) -> Any:
    """An open end may be written in words, such as "running"."""
    if (
        role in ("upper", "end")
        and column.dtype == "O"
        and any(
            isinstance(cell, str) and is_survivor(cell.strip().lower()) for cell in column.sample
        )
    ):
        running = np.array(list(map(is_survivor, column.words)))[column.which]
        return ["" if blank else cell for blank, cell in zip(running, column.cells, strict=True)]
    return column.cells


def _dated(layout: Layout, roles: dict[str, Column]) -> list[str]:
    """The roles that are given by dates."""
    start = layout.roles.get("start")
    if not (start.is_dated if start else dates.is_date(layout.fixed.get("start"))):
        return []
    return [role for role, column in roles.items() if role in _MOMENTS or column.is_dated]


def _decimal_mark(layout: Layout, roles: dict[str, Column]) -> str:
    columns: list[Column] = []
    cells: list[Any] = []
    for role, column in roles.items():
        parts = (
            classes.split(column.cells) if role == "time" and column.has_classes else [column.cells]
        )
        columns += [column] * len(parts)
        cells += parts
    mark = numbers.decimal_mark(cells, layout.sheet.delimiter, lambda i, row: columns[i].place(row))
    if mark == ",":
        layout.notes.append("Numbers were read with a decimal comma.")
    return mark


def _measure_durations(layout: Layout, values: dict[str, np.ndarray]) -> None:
    timed = [role for role, column in values.items() if column.dtype.kind == "m"]
    if not timed:
        return
    column = layout.roles[timed[0]]
    for role, of_role in values.items():
        if role not in (*timed, *TALLIES) and not np.isnan(of_role).all():
            raise DataError(f"{role} and {timed[0]} must both be durations or both be numbers.")
    named = names.duration_unit(column.heading)
    texts = [cell for cell in column.sample if isinstance(cell, str)]
    if named != "hours" and any(text.count(":") == 1 for text in texts):
        raise DataError(
            f"{column.name!r} holds durations such as {texts[0]!r}, which may be hours and minutes "
            "or minutes and seconds. Write them as 1:30:00, or as numbers."
        )
    unit = layout.time_unit = layout.request.time_unit or named or "days"
    values |= {role: durations(values[role], unit) for role in timed}
    layout.notes.append(f"Times are in {unit}.")


def _from_start(
    layout: Layout, values: dict[str, np.ndarray], dated: list[str], decimal: str
) -> None:
    """Measure every date, or reading of a meter, from the start."""
    roles, size, per_unit = layout.roles, len(layout.sheet.rows), 1.0
    fixed = {f"fixed {role}": text for role, text in layout.fixed.items()}
    if dated:
        zero = layout.sheet.day_zero
        columns = [
            dates.Dates(roles[x].cells, roles[x].heading, roles[x].place, zero) for x in dated
        ]
        columns += [
            dates.Dates([text], "", lambda _, flag=role: f"The date for {flag}=")  # type: ignore[misc]
            for role, text in layout.fixed.items()
        ]
        parsed = dates.parse(columns, layout.request.date_order, layout.notes)
        values |= dict(zip([*dated, *fixed], parsed, strict=True))
        unit = layout.time_unit = layout.request.time_unit or "days"
        per_unit = SECONDS[unit]
        layout.notes.append(f"Times are in {unit}.")
    else:
        for key, text in fixed.items():
            if not numbers.looks_numeric(text):
                advice = serial_dates(layout.roles.values())
                raise DataError(
                    f"{text!r} is a date, but the start is a number. Give a number.{advice}"
                )
            values[key] = np.array([numbers.one(text, decimal)[0]])
    start = values.pop("start", values.pop("fixed start", None))
    assert start is not None
    start = np.broadcast_to(start, size)
    as_of = values.pop("as_of", np.full(size, np.nan))
    if "fixed as_of" in values:
        last = values.pop("fixed as_of")
        as_of = np.where(np.isnan(as_of), last, as_of)
        for role in {"end", "upper"} & values.keys():
            # A failure during the day of the count is not after it.
            _refuse(
                roles[role],
                values[role] >= last + (86400 if dated else 1e-9),
                "after the date given as as_of=. Give a later one, or mend the cell",
            )
    values["as_of"] = as_of
    for role in {*dated, *_MOMENTS, *(() if dated else ("lower", "upper"))} & values.keys():
        values[role] = (values[role] - start) / per_unit
        if role in AGES:
            values[role] = np.maximum(values[role], 0)
        elif role != "as_of":
            _refuse(roles[role], values[role] < 0, "before that row's start. Mend one of the two")
    values["start"] = start
    values.setdefault("end", np.full(size, np.nan))
    if "upper" not in values:
        early = (values["as_of"] < 0) & np.isnan(values["end"])
        column = roles.get("start") or roles.get("as_of") or roles["end"]
        _refuse(column, early, "after the date of the count. Give a later as_of=, or mend the cell")


def _refuse(column: Column, wrong: np.ndarray, problem: str) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        raise DataError(f"{column.place(row)} is {str(column.cells[row])!r}, which is {problem}.")
