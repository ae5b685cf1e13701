"""`read`: from a user's own table to `Lifetimes`, without guessing where a guess could be wrong."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np

from wbx import schemes
from wbx._core.scheme import Scheme
from wbx._data.arrays import SECONDS
from wbx._data.checks import Policies
from wbx._data.lifetimes import Lifetimes
from wbx._errors import DataError, one_of
from wbx._reading import dates, doubts
from wbx._reading.assembly import lifetimes_of
from wbx._reading.request import ROLES, Layout, Request
from wbx._reading.rows import Skipped, set_aside
from wbx._reading.sources import load


def read(
    source: Any,
    *,
    time: str | None = None,
    event: str | None = None,
    censored: str | None = None,
    kind: str | None = None,
    lower: str | None = None,
    upper: str | None = None,
    start: str | datetime.date | None = None,
    end: str | None = None,
    as_of: str | datetime.date | None = None,
    count: str | None = None,
    failures: str | None = None,
    survivors: str | None = None,
    removals: str | None = None,
    at_risk: str | None = None,
    entry: str | None = None,
    limit: str | None = None,
    cause: str | None = None,
    by: str | Sequence[str] | None = None,
    covariates: str | Sequence[str] | None = None,
    failed: Any = None,
    inspection: str | None = None,
    skip: int | str | Sequence[int | str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    nan_policy: str = "raise",
    zeros: str | float = "raise",
    time_unit: str | None = None,
    records: str | None = None,
    k: int | None = None,
    ranks: str | None = None,
    set_size: int | None = None,
    censor_at: float | None = None,
) -> Lifetimes:
    """Read lifetimes from CSV, TSV, a workbook, Parquet, a bare list of numbers, or a data frame.

    Columns are found by their names and their cells. A guess that has a rival draws a `DataWarning`
    or is refused, with the keyword for each reading, from the likeliest down. `notes` on the result
    says what was used and what was set aside. Columns are given by name, or by number from 1; an
    empty name stops the search for that role. A Nevada chart, or a table of shipments and returns,
    is recognized unasked.

    Args:
        source: a path, "-" for standard input, an open stream, or a pandas or Polars frame.
        time: failure and censoring times, or classes such as "2-4".
        event, censored: the status column, according to what 1, true or yes means in it. It may
            hold words, kinds of censoring, modes of failure, or dates that only some rows have.
        kind: exact, left, right or interval, if another column is the status.
        lower, upper: the ends of intervals.
        start, end: the dates between which each unit ran. `start` may be one date for all.
        as_of: the date on which units with no end were still running, or a column of such dates.
        count: the units in each row.
        failures, survivors: the units of each kind in each row; or, if no column gives the time,
            the times of each kind.
        removals: the survivors withdrawn at each failure.
        at_risk: the units on test before each row's `failures`.
        entry: the age at which observation began.
        limit: the age by which a unit had to fail to be seen at all (right truncation).
        cause: the mode of each failure, for competing risks. If no column is the status, this one
            is: a blank or a word such as "censored" marks a survivor.
        by: the column, or columns, whose groups become the batch.
        covariates: the columns to keep for a regression. `fit` takes them from its formula.
        failed: the status value, or list of values, that means a failure.
        inspection: "repeated" if each failure came after the table's previous time, "once" if at
            any age before its own, and "none" if at that time. In a chart of warranty returns,
            "none" puts each at the end of its period, and not within it.
        skip: the numbers of rows to leave out, as messages give them: 2, [2, 7] or "2,7-9".
        sheet: the name of a worksheet.
        decimal: the decimal mark, "." or ",", if the numbers do not show it.
        date_order: "dmy", "mdy" or "ymd", if the dates do not show it.
        encoding: of a text file that is neither UTF-8, UTF-16 nor Windows-1252.
        nan_policy, zeros, censor_at: as for `Lifetimes`.
        time_unit: for dates and durations. Default: the unit in the column's name, or days.
        records, k: "upper" or "lower" if the times are records, in the order in which they were
            set; and k, if they are k-records.
        ranks, set_size: for ranked sets, the column of each time's rank, and the units in a set.

    >>> import io
    >>> read(io.StringIO("0.27, 0.37, 31.2*, 42.47+"))
    <Lifetimes: 4 units, 2 failed, 2 right-censored>
    """
    given = locals()
    one_of("decimal", decimal, [None, ".", ","])
    one_of("date_order", date_order, [None, *dates.ORDERS])
    one_of("inspection", inspection, [None, "none", "once", "repeated"])
    one_of("time_unit", time_unit, [None, *SECONDS])
    one_of("nan_policy", nan_policy, ["raise", "omit"])
    design = _design(records, k, ranks, set_size)
    if design is not None and censor_at is not None:
        raise DataError("censor_at= does not apply to records or ranked sets.")
    ranks = "" if ranks is None else _name("ranks", ranks)
    request = Request(
        {role: _name(role, given[role]) for role in ROLES if given[role] is not None},
        [str(name) for name in _listed(by) or ()],
        _listed(failed),
        decimal,
        date_order,
        inspection,
        time_unit,
        [*_covariate_names(covariates), *filter(None, [ranks])],
        "" if cause is None else _name("cause", cause),
        ranks,
        Policies(nan_policy, zeros, censor_at),
    )
    skipped = Skipped(skip)
    wanted = [
        name
        for name in (*request.asked.values(), *request.by, *request.covariates, request.cause)
        if name
    ]
    wanted = [name for name in wanted if not dates.is_date(name)]
    with doubts.collecting() as raised:
        table = load(source, wanted, sheet, decimal, encoding, skipped)
        table.notes += [f"Skipped, as asked: rows {skipped.text}."] if skipped else []
        data = lifetimes_of(Layout(set_aside(table), request), design)
        data._doubts = tuple(raised)
    return data


def _design(records: str | None, k: Any, ranks: object, set_size: Any) -> Scheme | None:
    """Return the design of records or of ranked sets that these options state, if any."""
    one_of("records", records, [None, "upper", "lower"])
    if (ranks in (None, "")) != (set_size is None):
        raise DataError("Ranked sets need both ranks, their column, and set_size.")
    if k is not None and records is None:
        raise DataError('k is for k-records, so give records="upper" or "lower" too.')
    if records is not None and set_size is not None:
        raise DataError("The times are either records or from ranked sets. Give one of the two.")
    if records is not None:
        return schemes.Records(records == "lower", 1 if k is None else k)
    return None if set_size is None else schemes.RankedSets(set_size)


def _listed(value: object) -> list[Any] | None:
    return (
        None
        if value is None
        else list(value)
        if np.iterable(value) and not isinstance(value, str)
        else [value]
    )


def _name(role: str, name: object) -> str:
    if role in ("start", "as_of") and isinstance(name, datetime.date | np.datetime64 | float):
        return str(name)
    if not isinstance(name, str | int):
        raise DataError(
            f"With a table, {role}= is the name of a column, not {type(name).__name__}."
        )
    return str(name)


def _covariate_names(given: object) -> list[str]:
    listed = _listed(given) or []
    if hasattr(given, "keys") or not all(isinstance(name, str) for name in listed):
        raise DataError("With a table, covariates= lists the names of columns.")
    return listed
