"""Which columns count units: in all, or the failures, survivors and removals apart."""

import numpy as np

from wbx._errors import DataError
from wbx._reading import names
from wbx._reading.columns import Column
from wbx._reading.find_status import has_status_name
from wbx._reading.find_times import named_times, unnamed_times
from wbx._reading.request import Layout

_FLAG_NAMES = ("failed", "failure", "fail", "event", "dead", "died", "death", "broken", "broke")


def _counting(layout: Layout, *meanings: str) -> list[Column]:
    return layout.free(lambda x: x.means(*meanings) and not names.has_unit(x.name) and x.is_whole)


def _most(column: Column) -> float:
    return float(np.nanmax(column.values, initial=0))


def find_count(layout: Layout) -> None:
    """A count with a plain name. "Cycle count" and "Frequency (Hz)" are not counts of units."""

    def counts(column: Column) -> bool:
        timed = names.has_unit(" ".join(names.words(column.name)))
        other = "%" in column.heading or "hz" in column.heading.lower()
        return column.means("count") and column.has_numbers and not timed and not other

    if layout.is_open("count"):
        layout.take("count", layout.free(counts))


def find_tallies(layout: Layout) -> None:
    """Failures and survivors in columns of their own: their counts, or lists of their times."""
    roles = layout.roles
    if layout.has("event", "censored", "kind") or layout.request.failed is not None:
        return
    both = [
        layout.free(lambda x, own=role: x.means(own) and x.has_numbers)
        if layout.is_open(role)
        else []  # type: ignore[misc]
        for role in ("failures", "survivors")
    ]
    own = {*both[0], *both[1]}
    if layout.free(lambda x: x not in own and x.means("event", "censored") and has_status_name(x)):
        return
    timed = layout.has("time", "lower", "upper") or layout.free(lambda x: x.has_classes)
    if not timed and not {*named_times(layout), *unnamed_times(layout)} - own:
        if all(both) or layout.has("failures", "survivors"):
            layout.take("failures", both[0])
            layout.take("survivors", both[1])
        return

    failures = _counting(layout, "failures") if layout.is_open("failures") else []
    failures = [x for x in failures if not names.core(x.name).startswith("cum")] or failures
    others = {
        role: _counting(layout, *meanings) if layout.is_open(role) else []
        for role, meanings in (
            ("survivors", ("survivors",)),
            ("removals", ("removals",)),
            ("at_risk", ("at_risk",)),
            ("count", ("inspected", "tested", "perhaps count")),
        )
    }
    others["count"] = [
        x
        for x in others["count"]
        if failures
        and np.all(x.values >= failures[0].values)
        and not x.is_serial
        and not names.core(x.name).startswith("w")
    ]
    if not layout.has("failures", "survivors"):
        if not failures:
            return
        flag = names.core(failures[0].name) in _FLAG_NAMES
        apart = [*others["survivors"], *others["at_risk"]]
        apart += [x for x in others["count"] if x.means("inspected", "tested")]
        if _most(failures[0]) <= 1 and not any(_most(x) > 1 for x in apart):
            if flag or not (apart or others["removals"]):
                return  # flags
        elif flag and not apart and not (others["removals"] and _most(failures[0]) > 2):
            return  # codes
    layout.take("failures", failures)
    for role in ("survivors", "removals", "at_risk"):
        layout.take(role, others[role])
    if not layout.has("survivors", "removals", "at_risk"):
        layout.take("count", others["count"])
    if layout.has("count") and "count" not in layout.request.asked and layout.has("failures"):
        _settle_total(layout, roles["count"], roles["failures"])


def _settle_total(layout: Layout, total: Column, failures: Column) -> None:
    """A total beside the failures may be those at risk, or a batch that was inspected once."""
    if layout.has("survivors", "removals", "at_risk"):
        layout.explained.append(layout.roles.pop("count"))
    elif len(total.values) > 2 and np.array_equal(-np.diff(total.values), failures.values[:-1]):
        layout.roles["at_risk"] = layout.roles.pop("count")
        if total.means("inspected"):
            layout.inspection = layout.inspection or "repeated"
    elif total.means("inspected") and not np.all(-np.diff(total.values) >= failures.values[:-1]):
        layout.inspection = layout.inspection or "once"
    elif layout.inspection is None:
        raise DataError(
            f"{total.name!r} and {failures.name!r} have several readings. Give "
            'inspection="once" if each row is a separate batch, whose failures came at some age '
            'before its time; inspection="none" if they came at that time; or '
            f"{total.option('at_risk')} if the rows follow one batch."
        )


def find_rest(layout: Layout) -> None:
    """Counts with doubtful names, once the other roles are filled."""
    has_status = layout.has("event", "censored", "kind", "upper", "start", "failures", "survivors")
    if layout.is_open("removals", "event", "censored") and not has_status:
        for column in _counting(layout, "removals"):
            if (
                _most(column) == 1
                and not names.core(column.name).startswith(("r i", "ri"))
                and names.core(column.name) != "r"
            ):
                raise DataError(
                    f"The 1s under {column.name!r} have several readings. Give "
                    f"{column.option('removals')} if a survivor was withdrawn at that failure, "
                    f"{column.option('censored')} if the row itself is a survivor, or "
                    f"{column.option('event')} if it is a failure."
                )
        layout.take("removals", [x for x in _counting(layout, "removals") if 0 in x.values])
    if not layout.is_open("count") or layout.has("failures", "survivors", "at_risk"):
        return
    time = layout.roles.get("time")
    if time is not None and time.has_classes and not time.is_numeric:
        whole = layout.free(lambda x: x.is_whole and not x.is_serial and not x.means("covariate"))
        whole = [x for x in whole if not x.is_identifier or x.means("perhaps count")]
        if layout.take("count", [x for x in whole if x.means("perhaps count")] or whole):
            return
    likely = [x for x in _counting(layout, "perhaps count") if _could_count(layout, x)]
    if len(likely) == 1:
        layout.take("count", likely)


def _could_count(layout: Layout, column: Column) -> bool:
    """Counts are mostly small and often 1. A row's number, or a weight in kilograms, is not."""
    values, core = column.values, names.core(column.name)
    if column.blank.any() or values.min() < 1 or np.ptp(values) == 0 or column.is_serial:
        return False
    if core in ("no", "num", "number") and len(set(values)) == len(values):
        return layout.has("upper")
    if core in ("n", "number", "units", "no") and np.all(np.diff(values) < 0) and len(values) > 2:
        return False  # the number at risk
    if np.mean(values == 1) >= 0.3 or layout.has("upper"):
        return core != "amount" or values.min() == 1
    return core in ("n", "units", "pcs") and len(layout.free()) == 1
