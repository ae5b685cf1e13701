"""A Nevada chart: a row for each period's shipments, and a column for each period's returns.

The columns are periods of the calendar, or of age. The headings say which; if they are plain
numbers, the side on which the chart is empty does.
"""

from typing import NamedTuple

import numpy as np

from wbx._errors import DataError
from wbx._reading.columns import Column
from wbx._reading.doubts import doubt
from wbx._reading.periods import Periods, is_period, periods_of

_LEAST_STEPS = 12  # in which returns never fall, before they look like running totals
_LEAST_MISSED = 5  # returns that would be expected in some zeros, before those look like gaps


class Chart(NamedTuple):
    """`returns` and `ages` have a row for each shipment, and a column for each of the `columns`.

    `ages` holds the age at the end of each period, or 0 if that was not observed.
    """

    columns: list[Column]
    returns: np.ndarray
    ages: np.ndarray
    unit: str


def period_columns(columns: list[Column]) -> tuple[list[Column], Periods] | None:
    """Return the columns that periods head, in order, and those periods."""
    found = [column for column in columns if is_period(column.name)]
    periods = periods_of([column.name for column in found]) if len(found) > 1 else None
    if periods is None:
        return None
    order = np.argsort(_in_order(periods), kind="stable")
    used = [not found[at].blank.all() for at in order]
    if any(used):  # A form may have columns for periods that have yet to come.
        order = order[: len(used) - used[::-1].index(True)]
    return [found[at] for at in order], periods._replace(places=periods.places[order])


def read_chart(
    columns: list[Column], periods: Periods, returns: np.ndarray, labels: list[Column]
) -> Chart:
    """`returns` is NaN where a cell is empty. One of the `labels` may name each row's period."""
    steps = np.diff(periods.places) % 12 if periods.kind == "yearly" else np.diff(periods.places)
    if (steps != 1).any():
        at = int(np.argmax(steps != 1))
        raise DataError(
            f"The column {columns[at + 1].name!r} is not the period after {columns[at].name!r}. "
            "A chart of returns needs one column for each period."
        )
    filled = ~np.isnan(returns)
    each = (periods_of(list(column.cells), periods.unit or None) for column in labels)
    shipped = next((x for x in each if x is not None), None)
    unit = periods.unit or (shipped.unit if shipped else "")
    by_age = periods.kind == "numbered" and periods.places[0] <= 1 and not _starts_late(returns)
    ages = _by_age(returns, shipped) if by_age else _by_calendar(returns, periods, shipped)
    notes, returns = columns[0].sheet.notes, np.nan_to_num(returns)
    notes.append(f"This is a chart of returns by {'age' if by_age else 'calendar period'}.")
    if (early := (ages <= 0) & (returns > 0)).any():
        row, column = np.argwhere(early)[0]
        raise DataError(
            f"{columns[column].place(row)} has a return before the first period in which that "
            "shipment was in service. Mend the cell."
        )
    if (late := ages[:, 0] > 1).any():
        raise DataError(
            f"The shipment in row {columns[0].sheet.rows[int(late.argmax())]} was in service "
            f"before {columns[0].name!r}, so its first returns are missing. Add those periods, or "
            "leave out the row."
        )
    if blanks := int(np.sum((ages > 0) & ~filled)):
        notes.append(f"Empty cells within the chart were read as no returns: {blanks:,}.")
    _doubt_running_totals(returns, ages)
    return Chart(columns, returns, ages.clip(0), unit)


def _starts_late(returns: np.ndarray) -> bool:
    """Return whether the rows end together and start apart, as they do in a calendar."""
    below = np.tri(len(returns), returns.shape[1], -1, dtype=bool)
    left, right = returns[below], returns[below[:, ::-1]]
    if np.isnan(returns).any():
        return bool(np.isnan(left).sum() > np.isnan(right).sum())
    return bool(not left.any() and right.any())


def _in_order(periods: Periods) -> np.ndarray:
    """Return their places. The names of months are taken to run on from one to the next."""
    if periods.kind != "yearly":
        return periods.places
    steps = (np.diff(periods.places) + 6) % 12 - 6
    return periods.places[0] + np.r_[0, np.cumsum(steps)]


def _by_calendar(returns: np.ndarray, periods: Periods, shipped: Periods | None) -> np.ndarray:
    filled, places = ~np.isnan(returns), np.arange(returns.shape[1])
    if shipped is None or (shipped.kind == "numbered") != (periods.kind == "numbered"):
        # With no dates, a row starts at its first cell; or if zeros fill the chart, on a diagonal.
        first = np.where(filled.any(1), filled.argmax(1), len(places))
        first = np.arange(len(returns)) if filled.all() else first
        return places - first[:, None] + 1
    since = periods.places[0] - _in_order(shipped)
    if "yearly" in (shipped.kind, periods.kind):
        since += (since.max() + 6) % 12 - 6 - since.max()
    ages = since[:, None] + places
    own = returns[ages == 0]
    # Some charts count the period of shipping as the first.
    written = ~np.isnan(own).any() and np.isnan(returns).any()
    return ages + int(since.max() == 0 and (written or np.nansum(own) > 0))


def _by_age(returns: np.ndarray, shipped: Periods | None) -> np.ndarray:
    filled, ages = ~np.isnan(returns), np.arange(1, returns.shape[1] + 1)
    seen = np.max(filled * ages, axis=1)
    start = np.arange(len(returns)) if shipped is None else _in_order(shipped)
    beyond = ages > (start.max() + 1 - start)[:, None]  # if the newest row has had one period
    usual = np.nansum(returns * ~beyond, 0) / np.maximum(np.sum(~beyond, 0), 1)
    if filled.all() and not returns[beyond].any() and np.sum(usual * beyond) > _LEAST_MISSED:
        doubt(
            "Every cell beyond the chart's diagonal is 0, so those periods were taken not to have "
            "come yet. Leave such cells empty."
        )
        return ages * ~beyond
    if shipped is not None:  # A row may end in periods that had no returns.
        seen = np.max((start + seen)[seen > 0], initial=0) - start
    return ages * (ages <= seen[:, None])


def _doubt_running_totals(returns: np.ndarray, ages: np.ndarray) -> None:
    steps = np.diff(returns)[(ages[:, :-1] > 0) & (ages[:, 1:] > 0)]
    if np.all(steps >= 0) and np.count_nonzero(steps) >= _LEAST_STEPS:
        doubt(
            "The returns never fall along a row, so they may be running totals. They were read as "
            "each period's own. If they are totals, subtract each from the next."
        )
