"""What cells show, whatever their columns are called."""

import math

import numpy as np

from wbx._reading import names
from wbx._reading.columns import Column

LEAST_TIES = 3


def share_longest_time(time: np.ndarray, marked: np.ndarray, count: np.ndarray) -> bool:
    """Return whether the marked rows all have the longest time, as survivors of a test do."""
    if np.any(marked & (time != np.fmax.reduce(time))):
        return False
    others = time[~marked & ~np.isnan(time)]
    return bool(np.nansum(count[marked]) >= LEAST_TIES and others.size and np.ptp(others) > 0)


def outlasting(time: np.ndarray, marked: np.ndarray) -> float:
    """Return by how many standard errors the marked rows outlast the rest: Wilcoxon's statistic."""
    known = ~np.isnan(time)
    ours, theirs = time[known & marked], np.sort(time[known & ~marked])
    if not (ours.size and theirs.size):
        return 0.0
    wins = sum(np.searchsorted(theirs, ours, side).sum() for side in ("left", "right")) / 2
    pairs = ours.size * theirs.size
    return float((wins - pairs / 2) / math.sqrt(pairs * (known.sum() + 1) / 12))


def splits_time(flags: Column, time: Column) -> bool:
    """Return whether the times differ much by the flag, as those of failures and survivors do."""
    flags, time = flags.spread, time.spread
    marked = flags.rows_with(flags.words[0])
    return abs(outlasting(time.values, marked)) > max(3, 0.25 * math.sqrt(len(marked)))


def is_evenly_spaced(column: Column) -> bool:
    """Return whether the values go in equal steps, as a schedule's do and lives never do."""
    steps = np.diff(column.head.values)
    return steps.size >= 5 and steps[0] > 0 and bool(np.allclose(steps, steps[0]))


def running_sum(total: Column, part: Column) -> str | None:
    """Return how one column adds up another, if it does.

    It "rises" by each row's part; or it falls by that, and shows what "remains" after the row or
    what was there "before" it.
    """
    steps, parts = np.diff(total.head.values), part.head.values
    if steps.size < 3 or not np.ptp(parts) > 0:
        return None
    ways = {"rises": parts[1:], "remains": -parts[1:], "before": -parts[:-1]}
    return next((way for way, step in ways.items() if np.allclose(steps, step)), None)


def are_namesakes(a: Column, b: Column) -> bool:
    """Return whether two names have a stem in common, as os_time and os_event, or rel and edrel."""
    stems = sorted((names.stem(a.name), names.stem(b.name)), key=len)
    if not stems[0]:
        return False
    if stems[0][-1].isdigit() and len(stems[1]) == 2:  # t1 and d1
        return stems[0][-1] == stems[1][-1]
    return stems[0][:4] == stems[1][:4] or (len(stems[0]) > 2 and stems[0] in stems[1])
