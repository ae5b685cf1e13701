"""Which column says what became of each row: by its name, its words, or where it splits them."""

from typing import NamedTuple

import numpy as np

from wbx._errors import DataError, DataWarning, warn
from wbx._reading import names, status
from wbx._reading.columns import Column
from wbx._reading.request import Layout
from wbx._reading.status import Status
from wbx._reading.words import FLAGS, NO, TICKS, Kind, kind_of, legend, plainly_survived, word_of

_CENSORS = ("censor", "cens", "censoring", "cnsr")
_VAGUE = ("unit status", "status code", "test status", "result", "test result", "condition")
# Words that are as often a covariate's: a side, a size, a direction or a grade.
_EVERYDAY = {"left", "right", "l", "r", "s", "up", "down", "good", "bad", "active", "installed"}
_LEAST_TIES = 3


class Candidate(NamedTuple):
    """A column that may be the status. Rank 0 has a usual name, and rank 2 only the right words."""

    rank: int
    column: Column
    role: str
    found: Status | DataError


def tied_at_end(layout: Layout, column: Column) -> str | None:
    """The word of a column whose rows all share the longest time, as survivors of a test do."""
    time, count = layout.roles.get("time"), layout.roles.get("count")
    if time is None or not 0 < len(column.levels) <= 10 or len(set(column.words)) < 2:
        return None
    last = time.values == np.nanmax(time.values, initial=0)
    word = column.words[column.which[last.argmax()]]
    with_word = np.array([other == word for other in column.words])[column.which]
    units = with_word.sum() if count is None else np.nansum(count.values[with_word])
    spread = not with_word.all() and np.ptp(time.values[~with_word]) > 0
    return word if last[with_word].all() and units >= _LEAST_TIES and spread else None


def _attempt(layout: Layout, column: Column, role: str) -> Status | DataError:
    try:
        return status.parse(column, role, None, layout.request.omit)
    except DataError as error:
        return error


def _unclear(layout: Layout, column: Column, rank: int) -> Candidate:
    """Flags whose name does not say which way they point."""
    if (word := tied_at_end(layout, column)) is not None:
        role = "event" if word in NO | {"f"} or not word else "censored"
        return Candidate(rank, column, role, _attempt(layout, column, role))
    error = DataError(
        f"In a column named {column.name!r}, {min(column.levels - NO or {'1'})} means censored to "
        f"some and failed to others. Say which: {column.option('censored')} if it marks censored "
        f"units, or {column.option('event')} if it marks failures. If it is not a status, give "
        'event="".'
    )
    return Candidate(rank, column, "event", error)


def _of_flags(layout: Layout, column: Column, role: str, rank: int) -> Candidate | None:
    """Flags and ticks say nothing by themselves, so the name must."""
    core, named = names.core(column.name), column.has_status_name
    if (stated := legend(column.heading)) is not None:
        return Candidate(0, column, stated, _attempt(layout, column, stated))
    if column.levels <= TICKS and named and column.means("unclear flag"):
        return Candidate(rank, column, "censored", _attempt(layout, column, "censored"))
    time = layout.roles.get("time")
    terse = time is not None and names.plain(time.name) in ("t", "x", "time", "duration")
    lettered = terse and core in ("e", "d") and column.levels == {"0", "1"}
    if lettered or (named and column.means("event", "also event", "censored")):
        return Candidate(rank, column, role, _attempt(layout, column, role))
    vague = (core in _VAGUE or (terse and core == "c")) and len(set(column.words)) > 1
    if vague or (named and column.means("unclear flag")):
        return _unclear(layout, column, rank)
    return None


def _candidate(layout: Layout, column: Column) -> Candidate | None:
    levels, named = column.levels, column.has_status_name
    usual = named and (column.means("event", "censored") or names.core(column.name) in _CENSORS)
    role = "censored" if column.means("censored") else "event"
    modes = column.means("failure mode") or (column.means("mode") and not column.has_numbers)
    if column.is_dated or not (levels or usual or (modes and column.sample)):
        return None
    if levels - {"f"} and (levels <= FLAGS or (levels <= TICKS and len(levels) == 1)):
        return _of_flags(layout, column, role, 0 if usual else 1)
    found = _attempt(layout, column, role)
    if usual or (named and not modes and column.means("unclear flag", "also event")):
        return Candidate(0 if usual else 1, column, role, found)
    known = [word for word in levels if kind_of(word) is not None and len(word) > 1]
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


def _agree(a: Status, b: Status) -> bool:
    known = (a.kinds != Kind.UNKNOWN) & (b.kinds != Kind.UNKNOWN)
    return bool(np.array_equal(a.failed[known], b.failed[known]))


def _choose(layout: Layout, candidates: list[Candidate]) -> Candidate | None:
    """The best candidate that can be read, unless its equals contradict it."""
    read = [candidate for candidate in candidates if isinstance(candidate.found, Status)]
    telling = [
        candidate
        for candidate in read
        if isinstance(candidate.found, Status) and candidate.found.splits
    ]
    unread = [candidate for candidate in candidates if isinstance(candidate.found, DataError)]
    best = (
        [candidate for candidate in read if candidate.rank == 0]
        or telling
        or ([] if unread else read)
    )
    if not best:
        if unread and not _ends_suffice(layout):
            raise min(unread, key=lambda candidate: candidate.rank).found  # type: ignore[misc]
        return None
    first = min(
        best, key=lambda candidate: (candidate.rank, candidate.column.means("failure mode", "mode"))
    )
    assert isinstance(first.found, Status)
    equals = [
        candidate
        for candidate in candidates
        if candidate.rank == first.rank < 2 or (candidate in best and candidate.rank == first.rank)
    ]
    for candidate in equals:
        agrees = isinstance(candidate.found, Status) and _agree(candidate.found, first.found)
        unsure = isinstance(candidate.found, DataError)
        if candidate is not first and not (first.found.splits and (agrees or unsure)):
            options = " or ".join(each.column.option(each.role) for each in equals[:6])
            raise DataError(f"Several columns could be the status. Choose one: {options}.")
    return first


def _ends_suffice(layout: Layout) -> bool:
    """Whether the ends of intervals show the survivors by themselves."""
    upper = layout.roles.get("upper")
    return upper is not None and not np.isfinite(upper.values).all()


def _holding(layout: Layout, candidates: list[Candidate]) -> None:
    """Find the column for `failed`: the usual status, unless only another has those values."""
    told = set(map(word_of, layout.request.failed or ()))
    usual = [candidate.column for candidate in candidates if candidate.rank == 0]
    holders = layout.free(lambda x: x.levels & told and (not x.is_numeric or x.has_status_name))
    if layout.cause is not None and told & set(layout.cause.words):
        holders.append(layout.cause)
    if not layout.take("event", [x for x in usual if x in holders] or holders or usual):
        raise DataError('failed= needs a status column. Name it with event="NAME".')


def find(layout: Layout) -> dict[str, Status]:
    """Fill the roles event or censored, and kind. Return what each such column says."""
    request, roles = layout.request, layout.roles
    tallied = layout.has("failures", "survivors", "removals")
    search = not tallied and "" not in (request.asked.get(x) for x in ("event", "censored"))
    candidates = [
        candidate
        for column in layout.free()
        if search and (candidate := _candidate(layout, column))
    ]
    found: dict[str, Status] = {}
    if request.failed is not None and not layout.has("event", "censored"):
        _holding(layout, candidates)
    for role in ("event", "censored", "kind"):
        if role in roles:
            failed = None if role == "kind" else request.failed
            found[role] = status.parse(roles[role], role, failed, request.omit)
    if search and not found:
        if _ends_suffice(layout):  # Beside open ends, 1 and 0 may mean anything.
            layout.explained += [
                candidate.column for candidate in candidates if candidate.column.levels <= FLAGS
            ]
            candidates = [
                candidate for candidate in candidates if candidate.column not in layout.explained
            ]
        if layout.cause is not None and not _ends_suffice(layout):
            modes = Candidate(2, layout.cause, "event", _attempt(layout, layout.cause, "event"))
            best = _choose(layout, [candidate for candidate in candidates if candidate.rank < 2])
            if best is None and isinstance(modes.found, Status) and not modes.found.splits:
                best = _choose(layout, candidates)
            best = best or _choose(layout, [modes])
        else:
            best = _choose(layout, candidates) or _by_position(layout)
        if best is not None:
            assert isinstance(best.found, Status)
            roles[best.role], found[best.role] = best.column, best.found
            _warn_if_reversed(layout, best)
    main = next(iter(found.values()), None)
    for candidate in candidates:
        if (
            main is None
            or candidate.column not in layout.free()
            or isinstance(candidate.found, DataError)
        ):
            continue
        fits = not np.any(main.failed & (candidate.found.kinds < Kind.FAILED))
        if candidate.found.is_inexact and fits and not main.is_inexact and layout.is_open("kind"):
            roles["kind"], found["kind"] = candidate.column, candidate.found
        elif request.failed is not None or _agree(candidate.found, main):
            layout.explained.append(candidate.column)
    return found


def _by_position(layout: Layout) -> Candidate | None:
    """Look, with no status named, for dates that only failures have, or flags at a test's end."""
    if not layout.has("time"):
        return None
    for column in layout.free(lambda x: x.is_dated and x.means("failure date", "end")):
        found = status.parse(column, "event", None, False)
        if found.splits and column.means("failure date"):
            return Candidate(2, column, "event", found)
        if found.splits and not column.means("covariate"):
            raise DataError(
                f"Only some rows have a date under {column.name!r}. Give {column.option('event')} "
                'if those failed and the rest still run, or event="" if every unit failed.'
            )
    time = layout.roles["time"]
    if time.has_classes or any(
        str(cell).strip(" ").strip("*+>") != str(cell).strip() for cell in time.sample
    ):
        return None  # The times mark their own survivors.
    for column in layout.free(lambda x: not x.means("covariate", "removals") and x.levels):
        if column.is_identifier or 2 < len(column.levels) == len(column.cells):
            continue
        if (word := tied_at_end(layout, column)) is None or column.is_dated:
            continue
        if column.levels == {"0", "1"}:
            best = _unclear(layout, column, 2)
            warn(
                f"The column {column.name!r} was taken for the status, since all its rows of "
                f'{word} share the longest time. If it is not one, give event="".',
                DataWarning,
            )
            return best
        if not column.is_numeric or len(column.levels) == 1 or column.levels == {"1", "2"}:
            others = sorted(set(column.words) - {word})
            failed = " ".join(
                f'failed="{column.spelling(level) if level else ""}"' for level in others
            )
            shown = repr(column.spelling(word)) if word else "nothing"
            raise DataError(
                f"The rows with {shown} under {column.name!r} all share the longest time, as "
                f"survivors do. If they are, give {column.option('event')} {failed}. If every "
                'unit failed, give event="".'
            )
    return None


def _warn_if_reversed(layout: Layout, best: Candidate) -> None:
    column = best.column
    if column.levels != {"0", "1"} or not column.means("status") or len(column.cells) > 100_000:
        return
    if tied_at_end(layout, column) == "1" and best.role == "event":
        warn(
            f"Under {column.name!r}, 1 was read as failed, but all such rows share the longest "
            f"time. If they are survivors, give {column.option('censored')}.",
            DataWarning,
        )
