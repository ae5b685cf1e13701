"""Rows that hold both failures and survivors, and failures that were found by inspection."""

import re

import numpy as np

from wbx._errors import DataError
from wbx._reading import names
from wbx._reading.ages import Numbers
from wbx._reading.doubts import doubt
from wbx._reading.records import Records
from wbx._reading.request import TALLIES, Layout


def from_lists(layout: Layout, found: Numbers) -> Records:
    """Return the rows from one column of failures' times, and another of survivors' times."""
    values = dict(found.values)
    failures, survivors = values.pop("failures"), values.pop("survivors")
    failed, survived = ~np.isnan(failures), ~np.isnan(survivors)
    for role in ("failures", "survivors"):
        for cell in layout.roles[role].distinct:
            if isinstance(cell, str) and cell.strip().upper() == "#N/A":
                raise DataError(f"{layout.roles[role].name!r} holds #N/A. Mend the cell.")
    packed = all(np.all(filled[:-1] >= filled[1:]) for filled in (failed, survived))
    paired = values or layout.roles["survivors"].means("present age")
    if not packed or paired or layout.free(lambda x: x.is_identifier and x.name):
        # A row is one unit, whose second time counts only if it had not failed by then.
        failed &= ~(failures > survivors)
        survived &= ~failed
    layout.notes.append("The columns of failures and survivors were read as their times.")
    records = Records(values).take(
        np.concatenate([np.flatnonzero(failed), np.flatnonzero(survived)])
    )
    records.values = {
        "time": np.concatenate([failures[failed], survivors[survived]]),
        "event": np.arange(failed.sum() + survived.sum()) < failed.sum(),
    } | records.values
    return records


def _tally(layout: Layout, values: dict[str, np.ndarray], role: str) -> np.ndarray:
    """A blank in a table of counts is none."""
    column, counts = layout.roles[role], values.pop(role).astype(float)
    unknown = np.isnan(counts) & (role == "at_risk")
    if column.dtype == "O" and np.isnan(counts).any():
        marked = [str(cell).strip().upper() in ("#N/A", "?") for cell in column.distinct]
        unknown |= np.array(marked)[column.which]
    column.check_counts(counts, unknown)
    return np.nan_to_num(counts)


def _following(layout: Layout, time: np.ndarray, group: np.ndarray, purpose: str) -> np.ndarray:
    """Return, for each row, the next in time within its group, or -1."""
    order = np.lexsort((time, group))
    same = np.diff(group[order]) == 0
    if (tied := same & (np.diff(time[order]) == 0)).any():
        row = layout.sheet.rows[int(order[tied.argmax() + 1])]
        raise DataError(
            f"Row {row} repeats a time, but {purpose} need one row for each. "
            'If the table holds several groups, name them with by="NAME".'
        )
    following = np.full(len(time), -1)
    following[order[:-1][same]] = order[1:][same]
    return following


def split(layout: Layout, records: Records, group: np.ndarray) -> Records:
    """Give the failures and the survivors of each row a record each."""
    values, roles = records.values, layout.roles
    if not layout.has("failures", "removals"):
        return records
    time = values.get("time", values.get("lower"))
    assert time is not None
    tallies = {role: _tally(layout, values, role) for role in TALLIES[1:] if role in values}
    count = values.pop("count", None)
    failures = tallies.get("failures", np.ones(len(time)) if count is None else count)
    survivors = tallies.get("survivors", 0) + tallies.get("removals", 0) + np.zeros(len(time))
    if "failures" in roles and names.core(roles["failures"].name).startswith("cum"):
        following = _following(layout, time, group, "cumulative failures")
        before = np.zeros(len(time))
        before[following[following >= 0]] = failures[following >= 0]
        failures = failures - before
        layout.notes.append("The failures were read as a running total.")
    if "at_risk" in tallies:
        following = _following(layout, time, group, "numbers at risk")
        after = np.where(following < 0, 0, tallies["at_risk"][following])
        left, stated = tallies["at_risk"] - failures - after, survivors
        if "survivors" not in tallies and "removals" not in tallies and left[following >= 0].any():
            layout.notes.append("Units that left the risk set were censored at the row before.")
        running = "survivors" in tallies and np.array_equal(stated, left + after)
        if stated.any() and not running and (stated != left)[following >= 0].any():
            left = np.where(stated != left, -1, left)
        survivors = left
    elif "survivors" in tallies:
        survivors = _unless_running(layout, tallies, failures, time, group)
    elif "failures" in tallies and count is not None:
        survivors = count - failures
    elif "removals" not in tallies and records.failed.all():
        doubt(
            f"{roles['failures'].name!r} counts the failures, but no column counts survivors, so "
            "there are taken to be none. If some units did not fail, add a column for them."
        )
    if (wrong := (failures < 0) | (survivors < 0)).any():
        used = " and ".join(repr(roles[role].name) for role in TALLIES if role in roles)
        raise DataError(
            f"In row {layout.sheet.rows[int(wrong.argmax())]}, the counts under {used} do not add "
            'up. Mend them, or decline a column, as in at_risk="".'
        )

    counts = np.stack([failures, survivors], 1).ravel()
    kept = np.flatnonzero(counts != 0)
    if not kept.size:
        raise DataError("No unit is left: every row has a count of 0.")
    parted, survived = records.take(kept // 2), kept % 2 == 1
    values = parted.values
    values["count"] = counts[kept]
    if "upper" in values:
        last = np.where(values["upper"] < np.inf, values["upper"], values["lower"])
        values["lower"] = np.where(survived & ~np.isnan(values["lower"]), last, values["lower"])
        values["upper"] = np.where(survived, np.inf, values["upper"])
        layout.notes.append("The survivors of an interval were censored at its upper end.")
    else:
        values["event"] = np.where(survived, 0, values.get("event", 1))
    return parted


def _unless_running(
    layout: Layout,
    tallies: dict[str, np.ndarray],
    failures: np.ndarray,
    time: np.ndarray,
    group: np.ndarray,
) -> np.ndarray:
    """The survivors that leave at each row. A column may instead count those that remain."""
    survivors, removals = tallies["survivors"], tallies.get("removals", np.zeros(len(time)))
    order = np.lexsort((time, group))
    within = np.diff(group[order]) == 0
    fall = (-np.diff(survivors[order]) - failures[order][1:] - removals[order][1:])[within]
    column = layout.roles["survivors"]
    if fall.size and not fall.any() and failures[order][1:][within].any():
        layout.notes.append(f"{column.name!r} was read as the units that remain after each row.")
        last = _following(layout, time, group, "the units that remain") < 0
        return np.where(last, survivors, 0) + removals
    remaining = names.core(column.name).startswith(("surviv", "remain", "still", "work", "alive"))
    falling = fall.size > 1 and np.all(fall >= 0) and survivors.min() > 0
    if remaining and falling and "survivors" not in layout.request.asked:
        raise DataError(
            f"{column.name!r} only falls, so it may count the units that remain. If so, add the "
            "failures to it, and name it with at_risk=. If each row has its own survivors, give "
            f"{column.option('survivors')}."
        )
    return survivors + removals


def inspected(layout: Layout, records: Records, group: np.ndarray, schedule: np.ndarray) -> Records:
    """Put each failure between the inspection that found it and the one before."""
    time, values = layout.roles.get("time"), records.values
    inspection = layout.inspection
    named = time is not None and any(
        word.startswith(("inspect", "readout")) for word in names.words(time.name)
    )
    # Cracks are seen only when someone looks, and a batch that passes is not a batch withdrawn.
    named |= any(
        re.search(r"crack|^(not|passed|good|ok)\b", names.core(layout.roles[role].name))
        for role in ("failures", "survivors")
        if role in layout.roles and time is not None
    )
    if inspection is None and named and "upper" not in values:
        assert time is not None
        advice = (
            'inspection="repeated" if each failure came after the previous time in the table, '
            'inspection="once" if at any age before its own, or inspection="none" if at that time'
        )
        if layout.has("failures"):
            raise DataError(f"{time.name!r} may hold times of inspection. Give {advice}.")
        doubt(f"The failures under {time.name!r} were read as exact. Give {advice}.")
    if inspection in (None, "none"):
        return records
    if layout.has("upper"):
        raise DataError("inspection= needs one time for each row, but these rows have two ends.")
    failed = records.failed
    if "upper" not in values:
        ages, event = values.pop("time"), values.pop("event", 1)
        ends = {
            "lower": np.where(np.isnan(event), np.nan, ages),
            "upper": np.where(failed, ages, np.inf),
        }
        records.values = values = ends | values
    exact = failed & (values["lower"] == values["upper"])
    previous = np.zeros(len(failed))
    if inspection == "repeated":  # Inspections that found nothing count too.
        row_group = records.of_rows(group)
        for label in np.unique(row_group):
            times = np.unique([0, *schedule[group == label]])
            rows = exact & (row_group == label)
            previous[rows] = times[np.maximum(np.searchsorted(times, values["upper"][rows]) - 1, 0)]
    values["lower"] = np.where(exact, previous, values["lower"])
    since = "the inspection before" if inspection == "repeated" else "new"
    layout.notes.append(f"Each failure was found by inspection, and came since {since}.")
    return records
