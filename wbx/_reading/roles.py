"""Give each column its role: those asked for, and then those that have one sensible reading."""

import contextlib

from wbx._errors import DataError
from wbx._reading import dates, find_counts, find_status, numbers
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
    if layout.has("start", "end", "as_of") or layout.fixed:
        find_dates(layout)
    elif not layout.has("time", "lower", "upper"):
        _find_ages(layout)
    _check_complete(layout)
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
