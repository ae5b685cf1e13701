"""Which dates begin and end each life."""

import contextlib
import datetime
from collections.abc import Iterable

import numpy as np

from wbx._errors import DataError
from wbx._reading import dates, names
from wbx._reading.columns import Column
from wbx._reading.request import Layout

_SERIALS = (25_000, 55_000)  # a workbook's days from about 1970 to 2050


def _dated(layout: Layout, meaning: str, *unless: str) -> list[Column]:
    def holds(column: Column) -> bool:
        unfilled = not column.sample and "start" not in meaning and not names.has_unit(column.name)
        return (column.is_dated or unfilled) and column.means(meaning) and not column.means(*unless)

    return layout.free(holds)


def serial_dates(columns: Iterable[Column]) -> str:
    """Return a sentence for a refusal, if some columns may be dates that lost their format."""

    def in_range(column: Column) -> bool:
        known = column.values[~np.isnan(column.values)]
        return bool(known.size and known.min() > _SERIALS[0] and known.max() < _SERIALS[1])

    found = [x for x in columns if x.is_numeric and not names.has_unit(x.heading) and in_range(x)]
    if not found:
        return ""
    first = int(np.nanmin(found[0].values))
    day = found[0].sheet.day_zero + datetime.timedelta(days=first)
    return (
        f" The numbers under {names.listing([x.name for x in found])} may be a workbook's serial "
        f"dates, in which {first} is {day}. If so, format those cells as dates, or put the word "
        "date in their headings."
    )


def find_dates(layout: Layout) -> None:
    """Fill what is open of start, end and as_of. Installation goes before manufacture."""
    roles, ends = layout.roles, ("failure date", "as_of", "end")
    if layout.is_open("start"):
        starts = _dated(layout, "start", "early start", *ends)
        starts = starts or _dated(layout, "early start", *ends)
        layout.take("start", [x for x in starts if names.core(x.name) != "date"] or starts)
    if layout.is_open("end") and not layout.has("lower", "upper"):
        layout.take(
            "end", _dated(layout, "failure date", "as_of") or _dated(layout, "end", "as_of")
        )
    if "as_of" in roles or layout.request.asked.get("as_of") == "":
        return
    last = _dated(layout, "as_of")
    if "end" in roles:  # A unit with no failure may have been taken out for another reason.
        last = last or [x for x in _dated(layout, "end") if (roles["end"].blank & ~x.blank).any()]
    layout.take("end" if layout.has_status and not layout.has("end") else "as_of", last)


def _likeliest_span(dated: list[Column]) -> tuple[Column, Column] | None:
    """Return the column of dates that is after no other, and the likeliest end for it."""
    parts = [dates.Dates(x.head.cells, x.heading, x.place, x.sheet.day_zero) for x in dated]
    for order in dates.ORDERS if len(dated) > 1 else ():
        with contextlib.suppress(DataError):
            days = dates.parse(parts, order, [])
            first = [x for x, own in zip(dated, days, strict=True) if not np.any(own > days)]
            if len(first) == 1:
                later = [column for column in dated if column is not first[0]]
                return first[0], max(later, key=lambda x: (x.means("failure date"), x.means("end")))
    return None


def take_dates(layout: Layout, rivals: list[Column], has_numbers: bool = True) -> bool:
    """Use two dates, unless one of some numeric columns could as well be the time."""
    dated, before = layout.free(lambda x: x.is_dated), dict(layout.roles)
    if not dated:
        return False
    try:
        find_dates(layout)
    except DataError:
        if not rivals:
            raise
    pair = None if layout.has("start") and layout.has("end") else _likeliest_span(dated)
    if pair and len(dated) == 2 and layout.roles.get("end") is pair[1] and layout.is_open("start"):
        layout.roles["start"] = pair[0]
    start, end = layout.roles.get("start"), layout.roles.get("end", layout.roles.get("as_of"))
    if start and end and not rivals:
        return True
    layout.roles.clear()
    layout.roles.update(before)
    if start and end:
        times = " or ".join(column.option("time") for column in rivals[:4])
        raise DataError(
            f"The ages may come from the dates, with {start.option('start')} {end.option('end')}; "
            f"or from {times}. Choose one."
        )
    of_a_life = len(dated) > 1 or dated[0].means("failure date", "end")
    if not rivals and (of_a_life or not has_numbers):
        both = f"{pair[0].option('start')} {pair[1].option('end')}" if pair else ""
        both = both or 'start="NAME" and end="NAME"'
        raise DataError(
            f"No column is clearly the time, and {names.listing([x.name for x in dated])} hold "
            f"dates. Say when each life began and ended, with {both}. If all began together, give "
            'that date, as in start="YYYY-MM-DD". If a column holds the ages, give time="NAME".'
        )
    return False
