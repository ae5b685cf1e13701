"""Which columns count units: in all, or the failures, survivors and removals apart."""

import itertools

import numpy as np

from wbx._errors import DataError
from wbx._reading import evidence, names
from wbx._reading.columns import Column
from wbx._reading.doubts import doubt
from wbx._reading.find_times import time_claims
from wbx._reading.request import Layout
from wbx._reading.status import Status
from wbx._reading.words import Kind, is_survivor, kind_of

_MOST_SUMMED = 8  # columns of numbers, in a table of counts
_BARE_COUNTS = ("n", "no", "num", "number", "units", "pcs", "weight", "weights", "w", "wt", "wts")
_FLAG_NAMES = ("failed", "failure", "fail", "event", "dead", "died", "death", "broken", "broke")


def _counting(layout: Layout, role: str, *meanings: str) -> list[Column]:
    """The columns of whole numbers whose names suit a role, if it is open."""
    if not layout.is_open(role):
        return []
    return layout.free(
        lambda x: x.means(*(meanings or [role])) and not names.has_unit(x.name) and x.is_whole
    )


def _most(column: Column) -> float:
    return float(np.nanmax(column.values, initial=0))


def find_count(layout: Layout) -> None:
    """A count with a plain name. "Cycle count" and "Frequency (Hz)" are not counts of units."""

    def counts(column: Column) -> bool:
        timed = names.has_unit(" ".join(names.words(column.name)))
        return column.means("count") and column.has_numbers and not timed

    for column in layout.free(counts) if layout.is_open("count") else ():
        if "hz" in column.heading.lower():
            layout.explained.append(column)
    if layout.is_open("count"):
        found = [x for x in layout.free(counts) if x not in layout.explained]
        layout.take("count", [x for x in found if "%" not in x.heading])


def find_lists(layout: Layout) -> bool:
    """Whether one column lists the times of the failures, and another those of the survivors."""
    if layout.has("time", "lower", "upper", "start", "end", "event", "censored") or layout.fixed:
        return False
    failures, survivors = (
        [layout.roles[role]]
        if role in layout.roles
        else [x for x in layout.free() if layout.is_open(role) and _lists(x, role)]
        for role in ("failures", "survivors")
    )
    if len(failures) != 1 or len(survivors) != 1 or layout.free(lambda x: x.has_classes):
        return False
    taken = {*failures, *survivors}
    timed = all(names.has_unit(column.heading) for column in taken)
    claims = time_claims(layout)
    named = max((each.named for each in claims if each.column in taken), default=0)
    if any(x.column not in taken and (x.named >= max(named, 1) or not timed) for x in claims):
        return False
    statuses = layout.free(lambda x: x not in taken and x.has_status_name)
    if statuses and not failures[0].blank.any():
        return False
    layout.explained += statuses
    layout.roles["failures"], layout.roles["survivors"] = failures[0], survivors[0]
    return True


def _lists(column: Column, role: str) -> bool:
    aged = role == "survivors" and column.means("present age") and names.has_unit(column.heading)
    flag = column.holds_flags or (names.core(column.name) == "censored" and column.levels == {"1"})
    return (column.means(role) or aged) and column.has_numbers and not flag


def find_tallies(layout: Layout) -> None:
    """The numbers of failures and of survivors, in columns of their own."""
    if layout.has("event", "censored", "kind") or layout.request.failed is not None:
        return
    failures = _counting(layout, "failures")
    failures = [x for x in failures if not names.core(x.name).startswith("cum")] or failures
    others = {role: _counting(layout, role) for role in ("survivors", "removals", "at_risk")}
    totals = [
        column
        for column in _counting(layout, "count", "inspected", "tested", "perhaps count")
        if failures and np.all(column.values >= failures[0].values) and not column.is_serial
    ]
    if not layout.has("failures", "survivors"):
        taken = {*failures, *others["survivors"]}
        status = layout.free(lambda x: x not in taken and x.means("event", "censored"))
        timed = layout.has("time", "upper") or layout.free(
            lambda x: x not in taken and (x.has_numbers or x.has_classes) and not x.is_identifier
        )
        worded = layout.free(lambda x: x not in taken and _splits_in_words(x))
        if (
            worded
            or any(x.has_status_name and x.sample for x in status)
            or not (timed and failures)
        ):
            return
        if (
            not layout.has("at_risk")
            and layout.inspection is None
            and not _are_tallies(failures[0], others, totals)
        ):
            return
    layout.take("failures", failures)
    for role, columns in others.items():
        layout.take(role, columns)
    if failures and "left censored" in names.core(failures[0].name):
        layout.inspection = layout.inspection or "once"
    if not layout.has("survivors", "removals", "at_risk"):
        layout.take("count", totals)
    if layout.has("count") and "count" not in layout.request.asked and layout.has("failures"):
        _settle_total(layout, layout.roles["count"], layout.roles["failures"])


def _splits_in_words(column: Column) -> bool:
    """Return whether a status in words tells of failures and survivors, row by row."""
    if not column.has_status_name or column.has_numbers:
        return False
    failed = any(word == "f" or kind_of(word) == Kind.FAILED for word in column.levels)
    return failed and any(map(is_survivor, column.levels))


def find_summed(layout: Layout) -> None:
    """Take a column for the failures, whatever its name, if another keeps their running total."""
    if not layout.is_open("count", "failures", "event", "censored") or layout.has_status:
        return
    if not 2 <= len(layout.free(lambda x: x.is_numeric)) <= _MOST_SUMMED:
        return
    whole = layout.free(lambda x: x.is_whole and not names.has_unit(x.name))
    for total, part in itertools.permutations(whole, 2):
        if (way := evidence.running_sum(total, part)) is None:
            continue
        # Times between failures have a running total too, but then no other column is the time.
        times = [x for x in time_claims(layout) if x.column not in (total, part) and x.named > 0]
        if not (times or layout.has("time")) or names.hints_at_time(part.name):
            continue
        role = {"remains": "survivors", "before": "at_risk"}.get(way)
        if role is not None and layout.is_open(role):
            layout.roles |= {"failures": part, role: total}
        else:
            layout.roles["count"] = part
            layout.explained.append(total)
        layout.notes.append(f"{part.name!r} counts the failures, since {total.name!r} adds it up.")
        return


def _are_tallies(failures: Column, others: dict[str, list[Column]], totals: list[Column]) -> bool:
    """Whether a column counts failures. It may instead flag them, or code their causes."""
    singular = names.core(failures.name) in _FLAG_NAMES
    apart = [*others["survivors"], *others["at_risk"]]
    apart += [column for column in totals if column.means("inspected", "tested")]
    if _most(failures) > 1:
        many = _most(failures) > 2 and (others["removals"] or names.core(failures.name) == "failed")
        return bool(not singular or apart or many)
    if any(_most(column) > 1 for column in (*apart, *others["removals"])):
        return bool(apart) or not singular
    return not singular and bool(apart or others["removals"])


def _settle_total(layout: Layout, total: Column, failures: Column) -> None:
    """A total beside the failures may be those at risk, or a batch that was inspected once."""
    fall, failed = -np.diff(total.values), failures.values[:-1]
    if layout.has("survivors", "removals", "at_risk") or np.array_equal(
        total.values, failures.values
    ):
        layout.explained.append(layout.roles.pop("count"))
    elif layout.inspection in (None, "repeated") and len(fall) > 1 and np.array_equal(fall, failed):
        layout.roles["at_risk"] = layout.roles.pop("count")
        if total.means("inspected") and not layout.has("upper"):
            layout.inspection = "repeated"
    elif total.means("inspected") and not np.all(fall >= failed) and not layout.has("upper"):
        layout.inspection = layout.inspection or "once"
    elif layout.inspection is None:
        raise DataError(
            f"{total.name!r} and {failures.name!r} have several readings. Give "
            'inspection="once" if each row is a separate batch, whose failures came at some age '
            'before its time; inspection="none" if they came at that time; or '
            f"{total.option('at_risk')} if the rows follow one batch."
        )


def find_removals(layout: Layout) -> None:
    """The survivors withdrawn at each failure of a progressive test."""
    if layout.has("upper", "start") or not layout.is_open("event", "censored", "kind", "failures"):
        return
    found = []
    for column in _counting(layout, "removals"):
        letter = len(names.core(column.name)) <= 3
        if _most(column) == 1 and not letter:
            raise DataError(
                f"The 1s under {column.name!r} have several readings. Give "
                f"{column.option('removals')} if a survivor was withdrawn at that failure, "
                f"{column.option('censored')} if the row itself is a survivor, or "
                f"{column.option('event')} if it is a failure."
            )
        found += [column] if 0 in column.values or not letter else []
    layout.take("removals", found)


def find_doubtful_count(layout: Layout, status: Status | None) -> None:
    """A count with a doubtful name or an unknown one, once the other roles are filled."""
    if not layout.is_open("count") or layout.has("failures"):
        return
    whole = layout.free(
        lambda x: (
            (x.means("perhaps count") or not (x.means("covariate") or x.is_identifier))
            and not (names.has_unit(x.name) or names.plain(x.name) == "t" or x in layout.explained)
            and x.is_whole
            and not x.is_serial
        )
    )
    named = [column for column in whole if column.means("perhaps count")]
    time = layout.roles.get("time")
    if time is not None and time.has_classes and not time.is_numeric:
        layout.take("count", named or whole)
        return
    likely = [x for x in named or whole if _could_count(layout, x, status)]
    if len(likely) == 1 and layout.take("count", likely):
        column = likely[0]
        plain = names.core(column.name) in _BARE_COUNTS or not _is_untallied(layout)
        if not (named and (plain or _mostly_survivors(column, status))):
            doubt(
                f"The column {column.name!r} was taken for the number of units in each row. If it "
                f'is not that, give count=""; if it is, {column.option("count")} says so.'
            )


def _disorder(layout: Layout) -> float:
    """Return the share of steps in time that go against the table's order: 0.5 if it has none."""
    steps = np.diff(layout.roles["time"].head.values) if layout.has("time") else np.zeros(0)
    return float(min(np.mean(steps < 0), np.mean(steps > 0))) if steps.size > 5 else 0.0


def _is_untallied(layout: Layout) -> bool:
    """Return whether rows are out of order, or repeat: a table of counts would merge them."""
    columns = [x.head.which for x in layout.columns if x is not layout.roles["count"]]
    repeats = len(columns[0]) - np.unique(columns, axis=1).shape[1]
    return _disorder(layout) > 0.3 or repeats > 0.1 * len(columns[0])


def rows_are_units(layout: Layout, column: Column) -> bool:
    """Return whether each row is one unit, so that a column of doubtful name counts other things.

    Then many would count no unit; or the rows are named; or they are many and in no order, with
    much else to tell of each.
    """
    if column.means("count") or not layout.has("time"):
        return False
    if layout.has("event", "censored") and np.mean(column.head.values == 0) > 0.2:
        return True
    others = layout.free(lambda x: x is not column and x.name and not x.is_serial)
    if any(x.is_identifier and len(x.head.distinct) > 0.5 * len(x.head.cells) > 20 for x in others):
        return True
    if len(column.cells) <= 12 or not others:
        return False
    if len(others) > 3:
        return _disorder(layout) > 0.1
    return _disorder(layout) > 0.3 and bool(np.nanmax(column.head.values) < 10)


def _mostly_survivors(column: Column, status: Status | None) -> bool:
    """Return whether counts are mostly 1 for failures, and far more for some survivors."""
    if status is None or not status.splits:
        return False
    most, failed = column.values[~status.failed].max(), column.values[status.failed]
    return bool(np.mean(failed == 1) >= 0.5 and most > max(4, 2 * failed.max()))


def _could_count(layout: Layout, column: Column, status: Status | None) -> bool:
    """Return whether its values are like counts, which are often 1. Named units are single."""
    named, core = column.means("perhaps count"), names.core(column.name)
    single = core not in _BARE_COUNTS and rows_are_units(layout, column)
    if single and not named:
        return False
    values = column.values
    least = 0 if layout.has("upper") else 1
    if np.isnan(values).any() or np.ptp(values) == 0 or values.min() < least:
        return False
    if layout.free(lambda x: x is not column and x.name and x.is_identifier and not x.levels):
        return False
    if layout.has("upper"):
        pairs = set(zip(*(layout.roles[end].which for end in ("lower", "upper")), strict=True))
        return named or (len(pairs) == len(values) and len(layout.free()) == 1 and values.max() > 3)
    if _mostly_survivors(column, status) and status and (named or status.failed.sum() > 1):
        return True
    if single:
        return False
    if status is not None and status.splits:
        most = values[~status.failed].max()
        if named and np.mean(values == 1) >= 0.3 and most >= values[status.failed].max():
            return True
        if core not in ("n", "units", "pcs"):
            return False
    falling = len(values) > 2 and np.all(np.diff(values) < 0)  # the number at risk
    alone = len(layout.free(lambda x: x.has_numbers and not x.means("covariate"))) <= 1
    plain = core in ("n", "units", "pcs") and len(layout.free()) == 1
    return named and alone and not falling and (plain or np.mean(values == 1) >= 0.3)
