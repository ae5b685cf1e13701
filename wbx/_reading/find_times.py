"""Which column is the time: the claim that each has, by its name, its cells and its neighbours."""

import datetime
import itertools
import re

import numpy as np

from wbx._errors import DataError
from wbx._reading import evidence, names
from wbx._reading.claims import STATED, WEAK, Claim, claim, decide, offered, ranked
from wbx._reading.columns import Column
from wbx._reading.doubts import doubt
from wbx._reading.find_dates import take_dates
from wbx._reading.request import Layout
from wbx._reading.words import FLAGS

_COUNTING = ("perhaps count", "failures", "survivors", "removals", "at_risk", "inspected", "tested")
_BY_RANK = (10.0, STATED, 6.0, 5.0, WEAK)  # for each of `names.time_rank`
_MEASURED, _LAST_RESORT = 4.5, 0.5


def _is_clock(column: Column) -> bool:
    """Whether the cells may be times of day."""
    return column.has_durations and all(
        not isinstance(cell, datetime.timedelta) and re.match(r" *([01]?\d|2[0-3]):", str(cell))
        for cell in column.sample
    )


def _points_for_name(column: Column) -> float:
    """Return how surely a name is that of the time; below 0 if it is that of something else."""
    name, in_name = names.plain(column.name), set(names.words(column.name))
    rank = names.time_rank(column.heading)
    if rank not in (0, 1) and column.means("beginning") and not names.hints_at_time(column.name):
        return -WEAK
    if rank is None and column.means(*_COUNTING):
        return -WEAK if column.is_whole and column.name != "N" else 0.0
    if rank is None and not names.hints_at_time(column.name):
        return WEAK if "strength" in in_name else -WEAK if column.means("covariate") else 0.0
    if _is_clock(column) or (rank not in (0, 1) and column.means("aside")):
        return _LAST_RESORT
    if name == "t":  # It may be a temperature, but seldom in a table with a status.
        return STATED if any(map(names.is_status, column.sheet.names)) else WEAK
    if name in names.MEASUREMENTS:  # An age may be a patient's, and the others a condition.
        return WEAK if name == "age" else _MEASURED
    if name in ("h", "hour", "day"):
        return 6.0
    if rank in (0, 1):
        return _BY_RANK[rank]
    vague = in_name & names.VAGUE and not names.hints_at_time(column.name)
    points = 3.0 if vague else 5.0 if rank is None else _BY_RANK[rank]
    return points + (2.0 if column.means("ending", "outcome") or "survival" in in_name else 0.0)


def _could_be_time(column: Column, named: float) -> bool:
    if column.is_dated:
        return False
    timely = column.is_numeric or column.has_durations or column.has_classes
    if named >= STATED or (named > 0 and names.time_rank(column.heading) in (0, 1)):
        # Its cells may be spoiled, unless they are plain words.
        spoiled = not column.sample or any(re.search(r"[\d#]", str(x)) for x in column.sample)
        return timely or spoiled
    if column.holds_flags or (column.means("event", "censored") and set() < column.levels <= FLAGS):
        return False
    if named > 0:
        return timely
    numbered = column.is_identifier or (column.is_serial and column.index == 0)
    return (column.has_numbers or column.has_durations) and not numbered


def _claim(layout: Layout, column: Column, named: float, statuses: list[Column]) -> Claim:
    values = column.spread.values
    known = values[np.isfinite(values)]
    if not known.size or column.has_durations:
        timely = column.has_durations or column.has_classes or column.has_numbers
        return claim(column, named if timely else _LAST_RESORT)
    low, high, kinds = known.min(), known.max(), len(np.unique(known))
    in_name, many = set(names.words(column.name)), len(known) >= 8
    aged = any(word.startswith("age") for word in in_name)
    variation = known.std() / (abs(known.mean()) or 1)
    dated = low >= 1850 and high <= 2100 and bool(in_name & {"year", "yr"} or many)
    dated |= column.name.lower() == "month" and high <= 12
    stepped = column.is_serial or evidence.is_evenly_spaced(column)
    tallied = layout.has("count", "failures")
    places = {column.index - status.index for status in statuses}
    flags = layout.free(lambda x: x.holds_flags and not x.means("covariate"))
    summed = layout.free(lambda x: x is not column and x.is_numeric) if many else []
    return claim(
        column,
        named,
        (-1 in places, 3, "its place beside the status"),
        (1 in places and -1 not in places, 2, "its place beside the status"),
        (
            not statuses and column.index + 1 in [x.index for x in flags],
            1,
            "its place before flags",
        ),
        (any(evidence.are_namesakes(column, x) for x in statuses + flags), 2, "a flag of its name"),
        (any(evidence.splits_time(x, column) for x in statuses), 2, "the way the status parts it"),
        (variation > 0.35, 1, "a wide spread"),
        (True, kinds / len(known), "many values"),
        (not column.is_numeric, -4, "words"),
        (np.mean(known < 0) > 0.02, -8, "values below 0"),
        (np.mean(known == 0) > 0.2, -2, "many zeros"),
        (np.mean(np.isnan(values)) > 0.1, -2, "many blanks"),
        (many and (kinds <= min(6, len(known) / 4) or variation < 0.02), -4, "few values"),
        (many and aged and low >= 10 and 25 <= high <= 110, -3, "people's ages"),
        (dated, -6, "the calendar's values"),
        (stepped, 2 if tallied and named > 0 else -4, "even steps"),
        (column.means("individual"), -4, "units' numbers"),
        (any(evidence.running_sum(column, x) for x in summed), -4, "a running total"),
    )


def time_claims(layout: Layout) -> list[Claim]:
    """Return the claim of each free column that could be the time, from the best down."""
    statuses = [layout.roles[role] for role in ("event", "censored") if layout.has(role)]
    statuses = statuses or [*filter(None, [layout.cause])] or layout.free(lambda x: x.tells_outcome)
    points = {x: _points_for_name(x) for x in layout.free() if x not in layout.explained}
    points = {column: named for column, named in points.items() if _could_be_time(column, named)}
    if len(named := [x for x in points if points[x] > 0]) == 1 and named[0].is_numeric:
        points[named[0]] = max(points[named[0]], WEAK * named[0].means("aside"))
    if len(points) == 1:
        return [claim(*points.popitem())]
    claims = [
        _claim(layout, x, named, [s for s in statuses if s is not x]) for x, named in points.items()
    ]
    by_name = sorted(claims, key=lambda each: -each.named)
    if by_name and by_name[0].named > max(_LAST_RESORT, by_name[1].named):
        by_name[0].grounds["having the best name"] = 1.5
        if by_name[0].named > WEAK and by_name[1].named <= 0:  # Cells alone can only cast doubt.
            return [by_name[0], *ranked(by_name[1:])]
    return ranked(claims)


def is_plainly_time(column: Column) -> bool:
    named = _points_for_name(column)
    return (
        named > _MEASURED
        and names.time_rank(column.heading) in (0, 1)
        and _could_be_time(column, named)
    )


def _as_intervals(columns: list[Column]) -> str:
    """Return the advice for two columns of which one goes on where the other stops."""
    for low, high in itertools.permutations(columns[:3], 2):
        starts, ends = np.nan_to_num(low.head.values), high.head.values
        if (
            not np.any(starts > ends)
            and starts.any()
            and low.head.blank.mean() < 0.5
            and np.isin(starts, [0, *ends]).mean() > 0.9
        ):
            both = f"{low.option('lower')} {high.option('upper')}"
            return f"; or {both} if they are the ends of intervals"
    return ""


def _take_classes(layout: Layout, choices: list[Column]) -> bool:
    """Classes are the time if the numbers beside them are counts."""
    classes = layout.free(lambda x: x.has_classes and not x.is_identifier)
    numbers = [x for x in choices if x not in classes and "%" not in x.heading]
    if not classes:
        return False
    counted = layout.has("count", "failures") or layout.free(lambda x: x.means("perhaps count"))
    whole = all(column.is_whole for column in numbers)
    once = all(len(column.distinct) == len(column.cells) for column in classes)
    explained = all(column.means(*_COUNTING, "covariate") for column in numbers)
    sure = not numbers or (counted and whole and (explained or (once and not layout.has_status)))
    return layout.take("time", classes if sure else [x for x in classes if x.has_numbers])


def _refuse_histogram(layout: Layout, numbers: Column) -> None:
    """Beside a row for each class, even "Hours" may be how often the class occurred."""
    for column in layout.free(lambda x: x is not numbers and x.has_classes and not x.is_identifier):
        tallied = layout.has("count", "failures") or layout.has_status or column.means("covariate")
        if len(column.distinct) == len(column.cells) and not tallied and numbers.is_whole:
            raise DataError(
                f"{column.name!r} holds classes. Give {column.option('time')} "
                f"{numbers.option('count')} if that counts the units in each, or "
                f"{numbers.option('time')} if it holds the times."
            )


def find_time(layout: Layout) -> None:
    """Give the time to classes, to two dates, or to the column with the best claim."""
    claims = time_claims(layout)
    columns = [each.column for each in claims]
    best_name = max((each.named for each in claims), default=0)
    if best_name <= 0 and _take_classes(layout, columns):
        return
    ended = layout.free(lambda x: x.is_dated and x.means("failure date", "end"))
    if best_name <= 0 or (best_name <= _MEASURED and ended):
        rivals = [x.column for x in claims if x.named >= 0 and not x.column.means("covariate")]
        if take_dates(layout, rivals, bool(claims)):
            return
    if len(layout.columns) == 1:
        claims = [claim(layout.columns[0], 0)]
    elif not claims or (
        claims[0].column.means("failures")
        and claims[0].named < 0
        and layout.free(lambda x: names.has_unit(x.name) or x.is_dated)
    ):
        listed, options = names.listing(layout.sheet.names), offered("time", columns)
        options = options or 'time="NAME"'
        raise DataError(f"No column is clearly the time, among {listed}. Choose one: {options}.")
    _refuse_histogram(layout, claims[0].column)
    time = layout.roles["time"] = decide("time", claims, _as_intervals(columns))
    if time.means("aside") and not is_plainly_time(time) and layout.free(lambda x: x.is_dated):
        doubt(
            f"The column {time.name!r} was taken for the time, but its name is not that of a life. "
            'If the lives run between dates, give start="NAME" and end="NAME"; if not, '
            f"{time.option('time')} says so."
        )
