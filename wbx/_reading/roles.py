"""Give each column its role: those asked for, and then those that have one sensible reading."""

import contextlib

from wbx._errors import DataError
from wbx._reading import dates, find_counts, find_status, find_times, numbers
from wbx._reading.request import AGES, Layout
from wbx._reading.status import Status

_CLASHES = (
    (("event",), ("censored",)),
    (("time",), ("lower", "upper", "start", "end")),
    (("end",), ("lower", "upper")),
    (("failures", "survivors", "at_risk"), ("event", "censored", "kind")),
)


def assign(layout: Layout) -> dict[str, Status]:
    """Fill `layout.roles`, and return what the status columns say."""
    _take_asked(layout)
    find_counts.find_count(layout)
    for role in AGES:
        if layout.is_open(role):
            layout.take(role, layout.free(lambda x, own=role: x.means(own) and x.has_numbers))  # type: ignore[misc]
    find_times.find_ends(layout)
    find_counts.find_tallies(layout)
    if not lists_times(layout):
        find_times.find_time(layout)
    _check_complete(layout)
    statuses = find_status.find(layout)
    find_counts.find_rest(layout)
    return statuses


def lists_times(layout: Layout) -> bool:
    """Whether the failures and survivors are lists of times, since nothing else gives any."""
    if not {"failures", "survivors"} <= layout.roles.keys():
        return False
    if layout.has("time", "lower", "upper", "start", "end"):
        return False
    return not (
        find_times.named_times(layout)
        or find_times.unnamed_times(layout)
        or layout.free(lambda x: x.has_classes)
    )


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
    if "start" in given and not given & {"end", "as_of", "upper"}:
        raise DataError('Ages from dates need an end. Name its column with end="NAME".')
    if given & {"survivors", "at_risk"} and "failures" not in given:
        raise DataError('Name the column that counts the failures too, with failures="NAME".')
