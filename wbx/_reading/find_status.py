"""Which column says what became of each row: by its name, its words, or where it splits them."""

import numpy as np

from wbx._errors import DataError
from wbx._reading import status
from wbx._reading.claims import STATED, WEAK, offered, ranked
from wbx._reading.doubts import doubt
from wbx._reading.request import Layout
from wbx._reading.status import Status
from wbx._reading.status_candidates import Candidate, attempt, candidate_of, of_unclear_flags
from wbx._reading.status_claims import status_claim, tied_at_end
from wbx._reading.words import (
    FLAGS,
    NO,
    YES,
    Kind,
    is_survivor,
    word_of,
)


def _agree(a: Status, b: Status) -> bool:
    known = (a.kinds != Kind.UNKNOWN) & (b.kinds != Kind.UNKNOWN)
    return bool(np.array_equal(a.failed[known], b.failed[known]))


def _by_claim(layout: Layout, candidates: list[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=lambda each: -status_claim(layout, each.column).points)


def _is_outclaimed(layout: Layout, candidate: Candidate) -> bool:
    """Return whether it has only a weak name to speak for it, beside columns of flags."""
    column = candidate.column
    if (
        isinstance(candidate.found, Status)
        or column.holds_flags
        or any(map(is_survivor, column.levels))
    ):
        return False
    weak = column.means("event") and status_claim(layout, column).named <= WEAK
    return weak and bool(layout.free(lambda x: x.holds_flags))


def _by_outcome(layout: Layout, candidates: list[Candidate]) -> Candidate | None:
    """Flags named for what ends a life, such as Churn, if no plainer status has a better claim."""
    if any(isinstance(each.found, Status) and each.found.splits for each in candidates):
        return None
    if not layout.has("time", "end") or _marks_survivors(layout):
        return None
    unread = [each.column for each in candidates if isinstance(each.found, DataError)]
    flags = layout.free(lambda x: x.is_repetitive and x.levels & NO and x.levels & YES)
    claims = ranked(status_claim(layout, x) for x in dict.fromkeys([*unread, *flags]))
    if not claims or (first := claims[0]).column in unread or len(first.column.levels) > 2:
        return None
    if first.named + first.grounds.get("a time of its name", 0) <= WEAK or first.named <= 0:
        return None
    column = first.column
    rivals = [x.column for x in claims[1:] if x.named >= WEAK and first.is_rivalled_by(x)]
    if rivals or first.named < STATED:
        other = (
            f"If {rivals[0].name!r} is the status, give {offered('event', rivals)}. "
            if rivals
            else ""
        )
        doubt(
            f"The column {column.name!r} was taken for the status, for {first.reasons()}. {other}"
            f'If every unit failed, give event=""; if this is right, {column.option("event")} '
            "says so."
        )
    return Candidate(2, column, "event", attempt(layout, column, "event"))


def _marks_survivors(layout: Layout) -> bool:
    """Return whether the times do so by themselves: by marks, by classes or by blank ends."""
    if (end := layout.roles.get("end")) is not None:
        return bool(end.blank.any())
    time = layout.roles["time"]
    return time.has_classes or any(
        str(cell).strip(" ").strip("*+>") != str(cell).strip() for cell in time.sample
    )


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
            raise _by_claim(layout, unread)[0].found  # type: ignore[misc]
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
            options = " or ".join(x.column.option(x.role) for x in _by_claim(layout, equals)[:6])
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
        if search and (candidate := candidate_of(layout, column))
    ]
    candidates = [each for each in candidates if not _is_outclaimed(layout, each)]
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
            modes = Candidate(2, layout.cause, "event", attempt(layout, layout.cause, "event"))
            best = _choose(layout, [candidate for candidate in candidates if candidate.rank < 2])
            if best is None and isinstance(modes.found, Status) and not modes.found.splits:
                best = _choose(layout, candidates)
            best = best or _choose(layout, [modes])
        else:
            plain = any(x.rank == 0 and isinstance(x.found, Status) for x in candidates)
            best = None if plain else _by_outcome(layout, candidates)
            best = best or _choose(layout, candidates) or _by_position(layout)
        if best is not None:
            if isinstance(best.found, DataError):
                raise best.found
            roles[best.role], found[best.role] = best.column, best.found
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
    if _marks_survivors(layout):
        return None
    for column in layout.free(lambda x: not x.means("covariate", "removals") and x.levels):
        if column.is_identifier or 2 < len(column.levels) == len(column.cells):
            continue
        if (word := tied_at_end(layout, column)) is None or column.is_dated:
            continue
        if column.levels == {"0", "1"}:
            best = of_unclear_flags(layout, column, 2)
            doubt(
                f"The column {column.name!r} was taken for the status, since all its rows of "
                f'{word} share the longest time. If it is not one, give event="".'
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
