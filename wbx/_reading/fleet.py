"""A table of the units in service: their ages, and perhaps how many there are of each."""

from typing import Any

import numpy as np

from wbx._core.sample import Sample
from wbx._data.description import TimeName
from wbx._data.lifetimes import Lifetimes
from wbx._data.table import Table
from wbx._errors import DataError
from wbx._reading import doubts, names
from wbx._reading.columns import Column
from wbx._reading.find_times import find_time
from wbx._reading.read import read
from wbx._reading.request import Layout, Request
from wbx._reading.rows import Skipped, set_aside
from wbx._reading.sources import load

_COUNTS = ("count", "perhaps count", "survivors", "at_risk")


def _tells_of_failures(column: Column) -> bool:
    """A name such as "running" may head a status, or the counts of a cohort."""
    counted = column.means(*_COUNTS) and column.is_whole and not column.holds_flags
    return not counted and (column.has_status_name or column.means("failures", "censored"))


def _columns(layout: Layout, time: str | None, count: str | None) -> dict[str, Any]:
    """The age and the count. Any column that could be the count must be accounted for."""
    for role, name in (("time", time), ("count", count)):
        if name:
            layout.roles[role] = layout.named(role, name)
    if count is None:
        layout.take("count", layout.free(lambda x: x.is_whole and x.means(*_COUNTS)))
    if not time:
        with doubts.collecting():
            find_time(layout)
    unread = layout.free(lambda x: x.is_whole and not (x.is_identifier or x.means("covariate")))
    if count is None and unread and not layout.has("count"):
        raise DataError(
            f"Give {unread[0].option('count')} if that column counts the units of each age, or "
            'count="" if each row is one unit.'
        )
    found = {role: column.name for role, column in layout.roles.items()}
    return {"count": "", "event": "", "censored": "", "survivors": ""} | found


def read_fleet(
    path: Any, fitted: TimeName, time: str | None, count: str | None, **options: Any
) -> Lifetimes:
    """Return a file's fleet. Unless it has a status or dates, every unit in it is working.

    The `options` are those of `read`. Its groups are those of `by`, if it has such columns.
    """
    if path == "-":
        raise DataError("A fleet must be a file, and not standard input.")
    with doubts.collecting() as raised:
        sheet = load(path, [], None, options["decimal"], options["encoding"], Skipped(None))
        columns = set_aside(sheet)
        raised.clear()  # `read` will raise them again.
    if not any(names.same(key, name) for key in options["by"] or () for name in sheet.names):
        options["by"] = None
    layout = Layout(columns, Request({}, options["by"] or [], decimal=options["decimal"]))
    dated = not time and options["as_of"] and layout.free(lambda x: x.is_dated)
    options["as_of"] = options["as_of"] if dated else None
    if dated or layout.free(_tells_of_failures):
        unit = names.duration_unit(fitted.unit) if dated else None
        fleet = read(path, time=time, count=count, time_unit=unit, **options)
    else:
        found = read(path, **_columns(layout, time, count), zeros=1.0, **options)
        table = found._table
        rows = Sample(
            table.columns.time, np.zeros(table.columns.time.size, bool), table.columns.count
        )
        fleet = Lifetimes._of_table(Table(rows, table.sizes), found.batch_shape)
        fleet.labels, fleet.notes, fleet._time_name = found.labels, found.notes, found._time_name
    units = [names.duration_unit(x) or x.rstrip("s") for x in (fitted.unit, fleet._time_name.unit)]
    if all(units) and units[0] != units[1]:
        raise DataError(
            f"Its ages are in {fleet._time_name.unit}, but the data are in {fitted.unit}. Write "
            "both in one unit."
        )
    return fleet
