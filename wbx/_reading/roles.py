"""Give each column its role: those asked for, and then those that have one sensible reading."""

import contextlib

import numpy as np

from wbx._errors import DataError
from wbx._reading import dates, find_counts, find_status, names, numbers
from wbx._reading.doubts import doubt
from wbx._reading.find_dates import find_dates, serial_dates
from wbx._reading.find_ends import find_ends, find_span
from wbx._reading.find_times import find_time
from wbx._reading.request import AGES, Layout
from wbx._reading.status import Status

_CLASHES = (
    (("event",), ("censored",)),
    (("time",), ("lower", "upper", "start", "end")),
    (("end",), ("lower", "upper")),
    (("failures", "survivors", "at_risk"), ("event", "censored", "kind")),
)


def assign(layout: Layout) -> dict[str, Status]:
    """Fill `layout.roles`, from the plainest names down. Return what the status columns say."""
    _take_asked(layout)
    find_counts.find_count(layout)
    for role in filter(layout.is_open, AGES):
        layout.take(role, [x for x in layout.free() if x.means(role) and x.has_numbers])
    find_ends(layout)
    if find_counts.find_lists(layout):
        return {}
    find_counts.find_tallies(layout)
    find_counts.find_summed(layout)
    if layout.has("start", "end", "as_of") or layout.fixed:
        find_dates(layout)
    elif not layout.has("time", "lower", "upper"):
        _find_ages(layout)
    _check_complete(layout)
    _check_entry(layout)
    _find_limit(layout)
    statuses = find_status.find(layout)
    find_counts.find_removals(layout)
    find_counts.find_doubtful_count(layout, next(iter(statuses.values()), None))
    return statuses


def _find_ages(layout: Layout) -> None:
    try:
        if not find_span(layout):
            find_time(layout)
    except DataError as error:
        raise DataError(f"{error}{serial_dates(layout.free())}") from None


def _check_entry(layout: Layout) -> None:
    """An entry that comes after most of the times is on another clock than theirs."""
    entry, time = layout.roles.get("entry"), layout.roles.get("time")
    if entry is None or time is None or "entry" in layout.request.asked:
        return
    if len(time.cells) > 4 and np.mean(entry.spread.values > time.spread.values) > 0.5:
        layout.explained.append(layout.roles.pop("entry"))
        doubt(
            f"The column {entry.name!r} is not used, since it is mostly later than {time.name!r}. "
            'If the times run from entry, entry="" says so. For ages, name the column of ages at '
            "exit with time=."
        )


def _find_limit(layout: Layout) -> None:
    """A "limit" may be any kind. It is of truncation if it varies, and bounds each time."""
    time = layout.roles.get("time") or layout.roles.get("upper")
    for column in layout.free(lambda x: names.core(x.name) == "limit" and x.is_numeric):
        if time is None or not layout.is_open("limit") or len(column.distinct) == 1:
            return
        finite = np.isfinite(time.values)
        room = (column.values - time.values)[finite]
        # A unit that is stopped at its limit sits on it, and a limit in other units is far off.
        near = np.any(room < time.values[finite])
        if near and not np.any(room < 0) and np.mean(room == 0) < 0.15:
            layout.roles["limit"] = column


def _take_asked(layout: Layout) -> None:
    for role, name in layout.request.asked.items():
        if not name:
            continue
        if role in ("start", "as_of") and (dates.is_date(name) or numbers.looks_numeric(name)):
            layout.fixed[role] = name
            with contextlib.suppress(DataError):  # A column's name or number comes first.
                layout.roles[role] = layout.named(role, name)
                del layout.fixed[role]
        elif role == "as_of" and name.casefold() not in map(str.casefold, layout.sheet.names):
            raise DataError(f'as_of= takes a column, or a date such as "2024-01-31", not {name!r}.')
        else:
            layout.roles[role] = layout.named(role, name)
    if len(set(layout.roles.values())) < len(layout.roles):
        raise DataError("One column cannot serve two roles.")
    for sides in _CLASHES:
        given = [[role for role in side if role in layout.roles] for side in sides]
        if all(given):
            raise DataError(f"Give {given[0][0]}= or {given[1][0]}=, not both.")
    if layout.has("time") and layout.fixed:
        raise DataError(f"Give time= or {next(iter(layout.fixed))}=, not both.")


def _check_complete(layout: Layout) -> None:
    given = layout.roles.keys() | layout.fixed.keys()
    if len(given & {"lower", "upper"}) == 1:
        raise DataError("Intervals need both lower= and upper=.")
    if given & {"end", "as_of"} and "start" not in given:
        raise DataError('Ages from dates need a start. Name its column with start="NAME".')
    if "start" in given and not given & {"end", "upper"}:
        raise DataError('Ages from dates need an end. Name its column with end="NAME".')
    if given & {"survivors", "at_risk"} and "failures" not in given:
        raise DataError('Name the column that counts the failures too, with failures="NAME".')
