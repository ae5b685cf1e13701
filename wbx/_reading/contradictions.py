"""What the cells say against the reading that was made. Each finding is a doubt."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wbx._reading import evidence, names
from wbx._reading.claims import offered
from wbx._reading.columns import Column
from wbx._reading.doubts import doubt
from wbx._reading.records import Records
from wbx._reading.request import Layout
from wbx._reading.words import FLAGS

_ENDS = ("lower", "upper")
_MOST_BY_CONDITION = 20_000  # rows, for which each condition of a test is looked at apart


class _Rows(NamedTuple):
    time: np.ndarray
    failed: np.ndarray
    units: np.ndarray

    def at(self, rows: np.ndarray | slice) -> "_Rows":
        return _Rows(*(column[rows] for column in self))


def look_for(layout: Layout, records: Records) -> None:
    if layout.has("failures") and layout.has("time"):
        _running_totals(layout)
    _schedule(layout, records)
    time = records.values.get("time")
    if time is None or records.source is not None or not np.isfinite(time).any():
        return
    count = records.values.get("count", np.broadcast_to(1.0, time.shape))
    rows = _Rows(time, records.failed, count)
    if not _reversed_flags(layout, rows):
        _runouts(layout, rows)
    _censored_below(layout, rows)
    _repeated_units(layout, rows.at(slice(len(layout.columns[0].head.cells))))
    if len(time) > 4 and np.isclose(time[-1], np.sum(time[:-1]), 1e-9, 0):
        row = layout.sheet.rows[-1]
        doubt(f'Row {row} holds the sum of those above. If it is a total, give skip="{row}".')


def _unused(layout: Layout) -> list[Column]:
    """Return the columns that may label the rows: the groups, the covariates and the rest."""
    return list(dict.fromkeys([*layout.keys, *layout.covariates.values(), *layout.free()]))


def _by_condition(layout: Layout, rows: _Rows) -> Iterator[tuple[str, _Rows]]:
    """Yield all the rows, and then those at each level of a stress or a group, with its words."""
    yield "", rows
    labels = _unused(layout) if len(rows.time) <= _MOST_BY_CONDITION else []
    for column in labels:
        stated = column in (*layout.keys, *layout.covariates.values())
        if 1 < len(column.levels) <= 12 and (
            stated or len(labels) <= 3 or column.means("covariate")
        ):
            for word in sorted(column.levels):
                where = f" where {column.name!r} is {column.spelling(word)}"
                yield where, rows.at(column.rows_with(word))


def _digits(value: float) -> int:
    return len(f"{value:.11e}".split("e")[0].replace(".", "").strip("0"))


def _pile(rows: _Rows, least: int) -> int:
    """Return the failures at the longest time, if no survivor is there and they are no accident.

    Fewer are needed at a round number, among times that are not round.
    """
    longest = np.nanmax(rows.time, initial=0)
    last = rows.time == longest
    if not last.any() or not rows.failed[last].all():
        return 0
    units, others = (
        int(np.nansum(rows.units[last])),
        rows.at(slice(None, None, len(last) // 3000 + 1)),
    )
    others = others.at(others.failed & (others.time < longest))
    times, which = np.unique(others.time, return_inverse=True)
    if len(times) < (3 if rows.failed.all() else 1) or not np.isfinite(longest):
        return 0
    ties = np.bincount(which, np.nan_to_num(others.units)).max() * (len(last) // 3000 + 1)
    rounder = np.median([_digits(time) for time in times[-20:]]) - _digits(longest)
    if least < evidence.LEAST_TIES + 1 and _digits(longest) == 1 and rounder >= 1:
        least = 1 if rounder >= 2 and longest >= 1e6 else 2
    return units if units >= least and (units > 2 * ties or (ties == 1 and least < 3)) else 0


def _reversed_flags(layout: Layout, rows: _Rows) -> bool:
    """Doubt flags whose name was followed, if the failures look like the survivors."""
    role = "event" if layout.has("event") else "censored"
    column, time = layout.roles.get(role), layout.roles.get("time")
    if column is None or time is None or not set() < column.levels <= FLAGS:
        return False
    if role in layout.request.asked or layout.request.failed or layout.request.policies.censor_at:
        return False
    if not rows.failed.any():
        doubtful = len(set(time.sample)) > 2 and (role == "censored" or time.means("ending"))
        signs = ["No unit was read as failed"] * doubtful
    else:
        signs = [
            f"The units read as failed pile up at the longest time{where}, as survivors do"
            for where, part in _by_condition(layout, rows)
            if not part.failed.all()
            and (
                evidence.share_longest_time(part.time, part.failed, part.units)
                or _pile(part, least=5)
            )
        ]
    if signs:
        other = "censored" if role == "event" else "event"
        doubt(
            f"{signs[0]}. If the flags under {column.name!r} mean the opposite, give "
            f"{column.option(other)}; if not, {column.option(role)} says so."
        )
    return bool(signs)


def _runouts(layout: Layout, rows: _Rows) -> None:
    """Doubt that units failed together at the longest time, if nothing says that they failed."""
    asked = layout.request.asked.keys() & {"event", "censored"}
    if asked or layout.has("event", "censored", "kind") or layout.request.policies.censor_at:
        return
    if layout.inspection or not layout.has("time") or not rows.failed.all():
        return
    for where, part in _by_condition(layout, rows):
        if units := _pile(part, evidence.LEAST_TIES + bool(where)):
            longest = f"{np.nanmax(part.time):.15g}"
            remedy = f"give censor_at={longest}"
            if np.nanmax(part.time) < np.nanmax(rows.time):
                remedy = f"mark each, as in {longest}+"
            many = (
                f"{units:,} units count as failures" if units > 1 else "1 unit counts as a failure"
            )
            doubt(
                f"{many} at exactly {longest}, which is the longest time{where}. If the test was "
                f'stopped there, {remedy}; if not, event="" says that every unit failed.'
            )
            return


def _censored_below(layout: Layout, rows: _Rows) -> None:
    """Doubt survivors that all sit at the lowest value, where a limit of detection would be."""
    column = layout.roles.get("censored")
    if column is None or "censored" in layout.request.asked or not column.means("censored"):
        return
    time, failed, count = rows
    if not failed.any() or "censored" not in names.words(column.name) or not column.levels <= FLAGS:
        return
    if np.sum(~failed) >= evidence.LEAST_TIES and evidence.share_longest_time(
        -time, ~failed, count
    ):
        least = f"{np.nanmin(time):.15g}"
        doubt(
            f"Every censored row has the lowest value, {least}. If that is a limit of detection, "
            f"write those cells as <{least}; if not, {column.option('censored')} says so."
        )


def _repeated_units(layout: Layout, rows: _Rows) -> None:
    """Doubt that each row is a new unit, if labels repeat as they do in a unit's history."""
    if layout.has("entry", "start") or not layout.is_open("count"):
        return
    for column in layout.free(lambda x: not x.is_dated):
        named = column.means("individual")
        if not named and (rows.failed.all() or (column.is_numeric and column.means("covariate"))):
            continue
        labels = column.head.which
        order = np.argsort(labels, kind="stable")
        same = np.diff(labels[order]) == 0
        repeated = len(np.unique(labels[order][1:][same]))
        if repeated < (3 if named else 5) or column.head.blank.any():
            continue
        steps, failed = np.diff(rows.time[order])[same], rows.failed[order]
        earlier, last = failed[:-1][same], failed[np.append(~same, True)]
        rising = np.all(steps >= 0) and np.mean(steps > 0) > 0.8
        if rising and earlier.all() and not last.any():
            shows = "with rising ages, as if it were repaired"
        elif not named or same.sum() < 6 or not np.any(np.diff(rows.time) < 0):
            continue
        elif rising and (earlier.all() or not earlier.any()):
            shows = "with rising ages, as if it were repaired or seen again"
        elif not steps.any() and np.array_equal(earlier, failed[1:][same]):
            shows = "with the same time in each"
        else:
            continue
        doubt(
            f"Each row was read as a new unit, but a label under {column.name!r} has several rows, "
            f"{shows}. If they are one unit's, keep one row for it; or, for the times between its "
            'repairs, give each row the time since the last. If they are not, count="" says so.'
        )
        return


def _schedule(layout: Layout, records: Records) -> None:
    """Doubt that rows are single units if they follow a schedule, beside numbers not used."""
    if not layout.is_open("count", "failures") or not layout.has("time", "upper"):
        return
    if (time := layout.roles.get("time")) is not None:
        sign = f"the times under {time.name!r} go in even steps"
        scheduled = evidence.is_evenly_spaced(time) and records.failed.all()
    else:
        sign, (lower, upper) = "the intervals follow one another", (layout.roles[x] for x in _ENDS)
        joins = lower.head.values[1:] == upper.head.values[:-1]
        scheduled = joins.size >= 4 and joins.mean() > 0.6
    others = layout.free(lambda x: scheduled and x.is_numeric and not x.is_identifier)
    others = [x for x in others if not (x.is_serial or x.holds_flags or x.means("covariate"))]
    counts = offered("count", [column for column in others if column.is_whole])
    ways = [f"If another column counts the units, give {counts}."] * bool(counts)
    ways += [f"If one holds the lives, give {offered('time', others)}."] * bool(time and others)
    if ways:
        doubt(
            f'Each row was read as one unit, but {sign}. {" ".join(ways)} If not, count="" says so.'
        )


def _running_totals(layout: Layout) -> None:
    """Doubt counts of failures that never fall from one time to the next, in any series."""
    column, time = layout.roles["failures"], layout.roles["time"].head.values
    if names.core(column.name).startswith("cum") or layout.inspection == "once":
        return
    series = np.zeros(len(time), int)
    for label in (*(x for x in _unused(layout) if x.head.is_repetitive), None):
        if len(set(zip(series.tolist(), time.tolist(), strict=True))) == len(time) or label is None:
            break
        series = np.unique([series, label.head.which], axis=1, return_inverse=True)[1].ravel()
    order = np.lexsort((time, series))
    steps = np.diff(np.nan_to_num(column.head.values[order]))[np.diff(series[order]) == 0]
    if np.sum(steps > 0) >= 5 + 20 * np.sum(steps < 0) and not layout.has("at_risk"):
        doubt(
            f"The counts under {column.name!r} were read as new failures, but they only rise with "
            "time. If they are running totals, give each row the failures and the survivors that "
            "are new in it."
        )
