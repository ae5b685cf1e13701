"""Whether one column could be the status, and what it would then say."""

from typing import NamedTuple

from wbx._errors import DataError
from wbx._reading import names, status
from wbx._reading.columns import Column
from wbx._reading.request import Layout
from wbx._reading.status import Status
from wbx._reading.status_claims import ones_outlast, tied_at_end
from wbx._reading.words import (
    FLAGS,
    NO,
    TICKS,
    is_outcome,
    legend,
    plainly_survived,
)

_CENSORS = ("censor", "cens", "censoring", "cnsr")
_VAGUE = ("unit status", "status code", "test status", "result", "test result", "condition")
# Words that are as often a covariate's: a side, a size, a direction or a grade.
_EVERYDAY = {"left", "right", "l", "r", "s", "up", "down", "good", "bad", "active", "installed"}


class Candidate(NamedTuple):
    """A column that may be the status. Rank 0 has a usual name, and rank 2 only the right words."""

    rank: int
    column: Column
    role: str
    found: Status | DataError


def attempt(layout: Layout, column: Column, role: str) -> Status | DataError:
    try:
        return status.parse(column, role, None, layout.request.omit)
    except DataError as error:
        return error


def either_way(column: Column, survivors_first: bool) -> str:
    """Return the advice for flags that could mark the failures or the survivors."""
    ways = [
        f"{column.option('event')} if it marks failures",
        f"{column.option('censored')} if it marks censored units",
    ]
    return ", or ".join(ways[::-1] if survivors_first else ways)


def of_unclear_flags(layout: Layout, column: Column, rank: int) -> Candidate:
    """Flags whose name does not say which way they point."""
    if (word := tied_at_end(layout, column)) is not None:
        role = "event" if word in NO | {"f"} or not word else "censored"
        return Candidate(rank, column, role, attempt(layout, column, role))
    error = DataError(
        f"In a column named {column.name!r}, {min(column.levels - NO or {'1'})} means censored to "
        f"some and failed to others. Say which: {either_way(column, ones_outlast(layout, column))}"
        '. If it is not a status, give event="".'
    )
    return Candidate(rank, column, "event", error)


def _of_flags(layout: Layout, column: Column, role: str, rank: int) -> Candidate | None:
    """Flags and ticks say nothing by themselves, so the name must."""
    core, named = names.core(column.name), column.has_status_name
    if (stated := legend(column.heading)) is not None:
        return Candidate(0, column, stated, attempt(layout, column, stated))
    if column.levels <= TICKS and named and column.means("unclear flag"):
        return Candidate(rank, column, "censored", attempt(layout, column, "censored"))
    time = layout.roles.get("time")
    terse = time is not None and names.plain(time.name) in ("t", "x", "time", "duration")
    lettered = terse and core in ("e", "d") and column.levels == {"0", "1"}
    if lettered or (named and column.means("event", "also event", "censored")):
        return Candidate(rank, column, role, attempt(layout, column, role))
    vague = (core in _VAGUE or (terse and core == "c")) and len(set(column.words)) > 1
    if vague or (named and column.means("unclear flag")):
        return of_unclear_flags(layout, column, rank)
    return None


def candidate_of(layout: Layout, column: Column) -> Candidate | None:
    levels, named = column.levels, column.has_status_name
    usual = named and (column.means("event", "censored") or names.core(column.name) in _CENSORS)
    role = "censored" if column.means("censored") else "event"
    modes = column.means("failure mode") or (column.means("mode") and not column.has_numbers)
    if not (column.sample or levels) and layout.free(lambda x: x.tells_outcome or x.holds_flags):
        return None
    if column.is_dated or not (levels or usual or (modes and column.sample)):
        return None
    if levels - {"f"} and (levels <= FLAGS or (levels <= TICKS and len(levels) == 1)):
        return _of_flags(layout, column, role, 0 if usual else 1)
    worded = levels <= {"f", "c"} or any(is_outcome(word) for word in levels - {"c"})
    if not (named or modes or worded):
        return None
    found = attempt(layout, column, role)
    if usual or (named and not modes and column.means("unclear flag", "also event")):
        return Candidate(0 if usual else 1, column, role, found)
    known = [word for word in levels if is_outcome(word) and len(word) > 1]
    plain = any(map(plainly_survived, levels))
    in_name = set(names.words(column.name))
    if not in_name & {"status", "state", "event"}:
        known = [word for word in known if word not in _EVERYDAY]
        sided = column.means("kind") and levels == {"left", "right"}
        if levels <= _EVERYDAY and not column.means("failure mode"):
            return Candidate(1, column, role, found) if sided else None
    if isinstance(found, DataError):
        error = found if named or modes or not plain else remarks(column)
        return Candidate(2, column, role, error) if modes or plain or (named and known) else None
    if modes:
        return None if found.failed.all() else Candidate(2, column, role, found)
    if named or (column.means("kind") and known and len(levels) > 1):
        return Candidate(1, column, role, found)
    opposed = len(levels) > 1 and found.splits and (known or levels <= {"f", "s", "c"})
    telling = plain or opposed or (len(known) > 1 and found.is_inexact)
    return Candidate(2, column, role, found) if telling else None


def remarks(column: Column) -> DataError:
    """The refusal of free text in which some units are said to have survived."""
    word = next(word for word in column.words if plainly_survived(word))
    return DataError(
        f"{column.place(column.first(word))} is {column.spelling(word)[:60]!r}, so not every unit "
        f"failed. Give {column.option('censored')} if such words mark all the survivors, or "
        'event="" if every unit did fail.'
    )
