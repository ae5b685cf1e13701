"""Which columns count units: in all, or the failures, survivors and removals apart."""

import numpy as np

from wbx._errors import DataError, DataWarning, warn
from wbx._reading import names
from wbx._reading.columns import Column
from wbx._reading.find_times import named_times, unnamed_times
from wbx._reading.request import Layout
from wbx._reading.status import Status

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
    if {*named_times(layout), *(() if timed else unnamed_times(layout))} - taken:
        return False
    statuses = layout.free(lambda x: x not in taken and x.has_status_name)
    if statuses and not failures[0].blank.any():
        return False
    layout.explained += statuses
    layout.roles["failures"], layout.roles["survivors"] = failures[0], survivors[0]
    return True


def _lists(column: Column, role: str) -> bool:
    aged = role == "survivors" and column.means("present age") and names.has_unit(column.heading)
    return (column.means(role) or aged) and column.has_numbers and not column.holds_flags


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
        if any(x.has_status_name and x.sample for x in status) or not (timed and failures):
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
            and not (names.has_unit(x.name) or x in layout.explained)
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
    if len(likely) == 1 and layout.take("count", likely) and not named:
        warn(
            f"The column {likely[0].name!r} was taken for the number of units in each row. If it "
            'is not that, give count="".',
            DataWarning,
        )


def _could_count(layout: Layout, column: Column, status: Status | None) -> bool:
    """Counts are mostly 1 for failures, and more for survivors. Named units are single."""
    values, core = column.values, names.core(column.name)
    if (
        np.isnan(values).any()
        or np.ptp(values) == 0
        or (values.min() < 1 and not layout.has("upper"))
    ):
        return False
    named = column.means("perhaps count")
    if layout.free(lambda x: x is not column and x.name and x.is_identifier and not x.levels):
        return False
    if layout.has("upper"):
        pairs = set(zip(*(layout.roles[end].which for end in ("lower", "upper")), strict=True))
        return named or (len(pairs) == len(values) and len(layout.free()) == 1 and values.max() > 3)
    if status is not None and status.splits:
        most, failed = values[~status.failed].max(), values[status.failed]
        if named and np.mean(values == 1) >= 0.3 and most >= failed.max():
            return True
        if (
            np.mean(failed == 1) >= 0.6
            and (named or len(failed) > 1)
            and most > max(4, 2 * failed.max())
        ):
            return True
        if core not in ("n", "units", "pcs"):
            return False
    falling = len(values) > 2 and np.all(np.diff(values) < 0)  # the number at risk
    alone = len(layout.free(lambda x: x.has_numbers and not x.means("covariate"))) <= 1
    plain = core in ("n", "units", "pcs") and len(layout.free()) == 1
    return named and alone and not falling and (plain or np.mean(values == 1) >= 0.3)
