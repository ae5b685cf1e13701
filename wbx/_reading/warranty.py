"""Tables of shipments and returns. Each is rewritten as rows of intervals, and read as those."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from wbx._data.arrays import SECONDS
from wbx._data.description import TimeName
from wbx._errors import DataError
from wbx._notes import TimingOfReturns
from wbx._reading import names, numbers
from wbx._reading.charts import Chart, period_columns, read_chart
from wbx._reading.columns import Column
from wbx._reading.periods import is_period, periods_of
from wbx._reading.request import Layout
from wbx._reading.sheet import Sheet

_ROLES = ("lower", "upper", "count")
_SPEAK_OF_AGE = {"age", "service", "field", "use", "mis", "old", "operation", "since", "exposure"}


class Rewritten(NamedTuple):
    layout: Layout
    time_name: TimeName


def rewritten(layout: Layout) -> Rewritten | None:
    """Return a chart, or a table of shipments and returns, as rows; and None for any other."""
    asked, free = layout.request.asked, layout.free()
    if asked.keys() - {"time", "count", "as_of"} or layout.cause or layout.request.ranks:
        return None
    headed = None if "time" in asked else period_columns(free)
    others = [x for x in free if headed is None or not is_period(x.name)]
    plain = [x for x in others if x.means("shipped") and x.is_numeric and not _is_dated(x)]
    if headed is not None:
        counts = [x for x in others if x.means("count", "perhaps count") and x.is_numeric]
        is_ragged = any(column.blank.any() for column in headed[0])
        plain = plain or (counts if is_ragged or headed[1].unit else [])
    shipped = [layout.named("count", asked["count"])] if asked.get("count") else plain
    returned = [x for x in others if x.means("returns") and x.is_numeric]
    if len(shipped) != 1 or not (headed or (plain and len(returned) == 1)):
        return None
    labels = [x for x in others if x not in (*shipped, *returned)]
    if headed is not None:
        returns = np.stack([_counts(layout, column) for column in headed[0]], 1)
        first = min(column.index for column in headed[0])
        dated = [x for x in labels if x.index < first or _is_dated(x) or x.means("early start")]
        dated = [x for x in dated if "total" not in x.name.lower()]
        chart = read_chart(*headed, returns, dated)
    else:
        chart = _inspected_once(layout, returned[0], labels)
    return _as_rows(layout, shipped[0], chart, by_period=headed is not None)


def _is_dated(column: Column) -> bool:
    """Return whether it holds periods, as "Ship month" does, whose name also speaks of shipping."""
    return names.has_unit(column.name) and "per" not in names.words(column.name)


def _numbers(layout: Layout, column: Column) -> np.ndarray:
    decimal = layout.request.decimal or ("," if layout.sheet.delimiter == ";" else ".")
    return numbers.parse(column.cells, decimal, column.place)[0].astype(float)


def _counts(layout: Layout, column: Column) -> np.ndarray:
    """Return a column's counts, with NaN for an empty cell."""
    counts = _numbers(layout, column)
    unknown = [numbers.is_error(cell) or str(cell).strip() == "?" for cell in column.cells]
    column.check_counts(counts, unknown)
    return counts


def _inspected_once(layout: Layout, returned: Column, labels: list[Column]) -> Chart:
    """Return the chart of one column that a table of each shipment's total returns is."""
    asked = layout.request.asked
    aged = [x for x in labels if x.is_numeric and _gives_age(x.name)]
    aged = [layout.named("time", asked["time"])] if asked.get("time") else aged
    dated = [x for x in labels if x not in aged and periods_of(list(x.cells))]
    if len(aged) == 1:
        ages, unit = _numbers(layout, aged[0]), names.duration_unit(aged[0].heading) or ""
        if (wrong := ~(ages >= 0)).any():
            raise DataError(f"{aged[0].place(int(wrong.argmax()))} needs an age, of 0 or more.")
        _refuse_repeats(layout, [x for x in labels if x.means("early start") and x not in aged])
    elif dated and "as_of" in asked:
        ages, unit = _ages_on(dated[0], asked["as_of"])
    else:
        ways = [
            f"{x.option('time')} if that is its age now" for x in aged or labels if x.is_numeric
        ]
        ways += ['as_of="YYYY-MM", the last period whose returns are in'] * bool(dated)
        raise DataError(
            f"{returned.name!r} must count the returns from each row's own shipment, whose age is "
            f"needed. Give {'; or '.join(ways) or 'a column such as Months in service'}. Returns "
            "that are known only by the month in which they came cannot be used."
        )
    layout.notes.append("This is a table of shipments, each with all its returns so far.")
    returns = np.nan_to_num(_counts(layout, returned))
    if (early := (ages <= 0) & (returns > 0)).any():
        raise DataError(
            f"{returned.place(int(early.argmax()))} has a return before that shipment had been in "
            "service. Mend the cell, or its age."
        )
    return Chart([returned], returns[:, None], ages.clip(0)[:, None], unit)


def _gives_age(name: str) -> bool:
    """Return whether a heading is that of an age. "Months" is; "Month" may be of the calendar."""
    words = set(names.words(name, True))
    return bool(words & _SPEAK_OF_AGE or words & names.UNITS - {"day"} or "time" in words)


def _refuse_repeats(layout: Layout, lots: list[Column]) -> None:
    """A shipment with a row for each age would have its units counted again in each."""
    if not lots:
        return
    keys = (x.cells for x in (lots[0], *layout.keys, *layout.covariates.values()))
    first_rows: dict[tuple[Any, ...], int] = {}
    for row, key in enumerate(zip(*keys, strict=True)):
        if first_rows.setdefault(key, row) != row:
            raise DataError(
                f"{lots[0].place(row)} repeats a shipment. Give each one row, with a column for "
                "each period's returns; or name the column that tells them apart with by=."
            )


def _ages_on(shipped: Column, as_of: str) -> tuple[np.ndarray, str]:
    """Return the periods that each shipment has had, by the end of one of them."""
    periods = periods_of(list(shipped.cells))
    assert periods is not None
    now = periods_of([as_of], periods.unit or None)
    if now is None or now[1:] != periods[1:] or periods.kind == "yearly":
        raise DataError(
            f"as_of= must name a period as {shipped.name!r} does, both with their year, and not "
            f"{as_of!r}."
        )
    return (now.places[0] - periods.places).astype(float), periods.unit


def _survivors(shipped: Column, units: np.ndarray, chart: Chart) -> np.ndarray:
    if np.isnan(units).any():
        raise DataError(f"{shipped.place(int(np.isnan(units).argmax()))} needs the units shipped.")
    if (excess := np.cumsum(chart.returns, 1) > units[:, None]).any():
        row, column = np.argwhere(excess)[0]
        raise DataError(
            f"{chart.columns[column].place(row)} brings that row's returns to "
            f"{chart.returns[row, : column + 1].sum():,.0f}, but only {units[row]:,.0f} units were "
            "shipped. Mend one of the two."
        )
    return units - chart.returns.sum(1)


def _as_rows(layout: Layout, shipped: Column, chart: Chart, *, by_period: bool) -> Rewritten:
    request, sheet, notes = layout.request, layout.sheet, layout.notes
    left, ages = _survivors(shipped, _counts(layout, shipped), chart), chart.ages.astype(float)
    if request.inspection == ("once" if by_period else "repeated"):
        raise DataError(f'inspection="{request.inspection}" does not fit this table. Leave it out.')
    if request.inspection == "none":
        since, when = ages, "at the very end of its period"
    elif by_period:
        since, when = ages - 1, "at some time within its period of age"
    else:
        since, when = 0 * ages, "at some time since it was shipped"
    notes.append(TimingOfReturns(f"Each return was taken to have failed {when}."))
    notes.append(f"The units shipped are under {shipped.name!r}. Those not returned still work.")
    oldest = ages.max(1, keepdims=True)
    if new := int(left[oldest[:, 0] == 0].sum()):
        notes.append(f"Units that have had no time in service were left out: {new:,}.")

    unit, per_period = chart.unit, 1.0
    if unit == "quarters":
        unit, per_period = "months", 3.0
    if unit and request.time_unit:
        unit, per_period = (
            request.time_unit,
            per_period * SECONDS[unit] / SECONDS[request.time_unit],
        )
    unit = unit or request.time_unit or ""
    notes += [f"Times are in {unit}."] * bool(unit)

    counts = np.c_[chart.returns, left] * (oldest > 0)
    rows, places = np.nonzero(counts)
    if not rows.size:
        raise DataError("No unit has had any time in service.")
    ends = per_period * np.c_[since, oldest], per_period * np.c_[ages, np.inf + oldest]
    kept = list(dict.fromkeys([*layout.keys, *layout.covariates.values()]))
    cells: list[Any] = [[column.cells[row] for row in rows] for column in kept]
    cells += [x[rows, places] for x in (*ends, counts)]
    headings = [*(column.name for column in kept), *(f"returns: {role}" for role in _ROLES)]
    made = Sheet(headings, cells, [sheet.rows[row] for row in rows.tolist()], notes)
    request = dataclasses.replace(
        request,
        asked={role: f"returns: {role}" for role in _ROLES},
        by=[key.name for key in layout.keys],
        inspection=None,
    )
    columns = [Column(made, index) for index in range(len(headings))]
    return Rewritten(Layout(columns, request), TimeName("Age", unit))
