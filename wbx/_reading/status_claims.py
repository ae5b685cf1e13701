"""How likely a column is to be the status, and which way its flags point."""

import numpy as np

from wbx._reading import evidence
from wbx._reading.claims import STATED, WEAK, Claim, claim
from wbx._reading.columns import Column
from wbx._reading.request import Layout
from wbx._reading.words import NO, is_outcome


def _points_for_name(column: Column) -> float:
    if column.means("earlier"):
        return -WEAK
    if column.name.strip().lower() == "state":  # of the Union, perhaps
        return WEAK
    if column.has_status_name and column.means("event", "censored"):
        return 10.0
    if column.means("also event", "unclear flag", "ending"):
        return STATED
    if column.means("outcome", "failure mode"):
        return 6.0
    if column.means("covariate"):
        return -WEAK
    named = column.means("status", "mode", "kind") or column.name.lower().endswith("stat")
    return WEAK if named else 0.0


def tied_at_end(layout: Layout, column: Column) -> str | None:
    """Return the word whose rows all share the longest time, if there is one."""
    time, count = layout.roles.get("time"), layout.roles.get("count")
    if time is None or not 0 < len(column.levels) <= 10 or len(set(column.words)) < 2:
        return None
    word = column.words[column.which[np.argmax(np.nan_to_num(time.values))]]
    units = np.ones(len(column.cells)) if count is None else count.values
    return word if evidence.share_longest_time(time.values, column.rows_with(word), units) else None


def status_claim(layout: Layout, column: Column) -> Claim:
    time = layout.roles.get("time") or layout.roles.get("end") or layout.roles.get("upper")
    few, some = 0 < len(column.spread.levels) <= 5, column.spread
    known = [word for word in some.levels if len(word) > 1 and is_outcome(word)]
    place = 0 if time is None else column.index - time.index
    return claim(
        column,
        _points_for_name(column),
        (known, 4, "its words"),
        (some.holds_flags or some.levels == {"a", "d"}, 2, "its flags"),
        (place == 1, 3, "its place beside the time"),
        (place == -1, 2, "its place beside the time"),
        (time and evidence.are_namesakes(column, time), 4, "a time of its name"),
        (time and few and evidence.splits_time(column, time), 2, "the way it parts the times"),
        (not few, -3, "many values"),
        (len(set(some.words)) == 1, -3, "one value"),
    )


def ones_outlast(layout: Layout, column: Column) -> bool:
    """Return whether the rows with a 1, a yes or the higher code look more like the survivors."""
    if (time := layout.roles.get("time")) is None:
        return True
    flags, times = column.spread, time.spread.values
    ones = flags.rows_with(max(flags.levels - NO or {"1"}))
    longest = ones[times >= np.nanquantile(times, 0.95)].mean()
    return evidence.outlasting(times, ones) + 3 * (longest - ones.mean()) > 0
