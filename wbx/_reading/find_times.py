"""Which column is the time, by its name or because nothing else could be."""

import datetime
import itertools
import re

import numpy as np

from wbx._errors import DataError
from wbx._reading import names
from wbx._reading.columns import Column
from wbx._reading.find_dates import take_dates
from wbx._reading.request import Layout
from wbx._reading.words import FLAGS

_LAST = 5  # the rank of a column that is the time only if no other is
_ASIDE = {"repair", "down", "downtime", "per", "rate", "warranty", "interval", "rated", "design"}
_COUNTING = ("perhaps count", "failures", "survivors", "removals", "at_risk", "inspected", "tested")
# An age may be a patient's, and a day the calendar's. Names up to this rank are their rivals.
_RIVALS = {"age": 4, "speed": 2, "wind speed": 2, "strength": 2, "hour": 2, "day": 2}
_DOUBTFUL = {"week", "month", "year", "cycle", "age", "distance", "operations"}


def _is_clock(column: Column) -> bool:
    """Whether the cells may be times of day."""
    return column.has_durations and all(
        not isinstance(cell, datetime.timedelta) and re.match(r" *([01]?\d|2[0-3]):", str(cell))
        for cell in column.sample
    )


def rank_of(column: Column) -> int | None:
    """How surely a column is the time, by its name, from 0 down; None unless it holds times."""
    rank = names.time_rank(column.heading)
    if rank is None or column.is_dated:
        return None
    timely = column.is_numeric or column.has_durations or column.has_classes
    if rank > 1 and (column.holds_flags or not timely):
        return None
    if not (timely or column.has_numbers):  # Its cells are spoiled, unless they are plain words.
        spoiled = not column.sample or any(re.search(r"[\d#]", str(x)) for x in column.sample)
        return _LAST if spoiled else None
    in_name = set(names.words(column.name))
    if in_name & {"year", "yr"} and column.is_numeric and not any(abs(column.values - 2000) > 100):
        return None  # of the calendar
    return _LAST if _is_clock(column) or (rank > 1 and in_name & _ASIDE) else rank


def is_plainly_time(column: Column) -> bool:
    return rank_of(column) in (0, 1) and names.plain(column.name) not in names.MEASUREMENTS


def named_times(layout: Layout) -> list[Column]:
    """The columns with the best claim to be the time. Several mean that names cannot tell."""
    ranks = {column: rank for column in layout.free() if (rank := rank_of(column)) is not None}
    best = [column for column, rank in ranks.items() if rank == min(ranks.values())]
    if len(best) != 1:
        return [x for x in best if not x.has_classes or x.is_numeric] or best
    first, name = best[0], names.plain(best[0].name)
    if ranks[first] == _LAST and not first.is_numeric:
        rivals = unnamed_times(layout)
    elif ranks[first] > 2 and _DOUBTFUL.intersection(name.split()):
        rivals = [x for x in unnamed_times(layout) if not x.means("covariate", *_COUNTING)]
    elif name == "t":  # a temperature, perhaps
        rivals = layout.free(is_plainly_time)
    else:
        reach = _RIVALS.get(name, 0)
        rivals = [x for x, rank in ranks.items() if rank <= reach and not x.has_classes]
    return list(dict.fromkeys(best + rivals))


def unnamed_times(layout: Layout) -> list[Column]:
    """The numeric columns that nothing else explains."""

    def could_be(column: Column) -> bool:
        flag = column.means("event", "censored") and column.levels and column.levels <= FLAGS
        timely = column.has_numbers or column.has_durations
        return timely and not (column.is_identifier or flag or column.holds_flags)

    found = layout.free(could_be)
    return [x for x in found if x.is_numeric or x.has_durations] or found


def _refuse_several(choices: list[Column], opening: str) -> DataError:
    options = " or ".join(column.option("time") for column in choices[:6]) or 'time="NAME"'
    for low, high in itertools.permutations(choices[:3], 2):
        starts = np.nan_to_num(low.values)
        if not np.any(starts > high.values) and np.isin(starts, [0, *high.values]).mean() > 0.5:
            ends = f"{low.option('lower')} {high.option('upper')}"
            options += f"; or {ends} if they are the ends of intervals"
    return DataError(f"{opening} Choose one: {options}.")


def _take_classes(layout: Layout, choices: list[Column]) -> bool:
    """Classes are the time if the numbers beside them are counts."""
    classes = layout.free(lambda x: x.has_classes and not x.is_identifier)
    numbers = [x for x in choices if x not in classes and "%" not in x.heading]
    counted = layout.has("count", "failures") or layout.free(lambda x: x.means("perhaps count"))
    whole = all(column.is_whole for column in numbers)
    once = all(len(column.distinct) == len(column.cells) for column in classes)
    explained = all(column.means(*_COUNTING, "covariate") for column in numbers)
    sure = not numbers or (counted and whole and (explained or (once and not layout.has_status)))
    if layout.take("time", classes if sure else [x for x in classes if x.has_numbers]):
        return True
    if whole and numbers:
        _refuse_histogram(layout, numbers[0])
    return False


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
    """A named time; or classes; or two dates; or the one numeric column that is left."""
    times = named_times(layout)
    if len(times) > 1:
        raise _refuse_several(times, "Several columns could be the time column.")
    if times:
        doubtful = rank_of(times[0]) == _LAST or names.plain(times[0].name) in names.MEASUREMENTS
        ended = doubtful and layout.free(lambda x: x.is_dated and x.means("failure date", "end"))
        aside = rank_of(times[0]) == _LAST and times[0].means("covariate")
        if ended and take_dates(layout, [] if aside else times):
            return
        _refuse_histogram(layout, times[0])
        layout.take("time", times)
        return
    choices = unnamed_times(layout)
    plain = [column for column in choices if not column.means("covariate")]
    if _take_classes(layout, choices) or take_dates(layout, plain, bool(choices)):
        return
    uncounted = [x for x in plain if not (x.means(*_COUNTING) and x.is_whole)]
    cycles = [x for x in plain if x.name == "N" and len(plain) < len(choices)]  # of an S-N table
    for subset in (uncounted, cycles):  # A covariate has fewer values than the time.
        others = [x for x in choices if x not in subset and x.means("covariate")]
        if len(subset) == 1 and all(
            len(set(x.sample)) <= len(set(subset[0].sample)) for x in others
        ):
            choices = subset
            break
    counts = [x for x in choices if x.means("failures") and x.is_whole and x not in uncounted]
    if len(layout.columns) == 1:
        choices = layout.columns
    elif len(choices) != 1 or (
        counts and layout.free(lambda x: names.has_unit(x.name) or x.is_dated)
    ):
        listed = names.listing(layout.sheet.names)
        raise _refuse_several(choices, f"No column is clearly the time, among {listed}.")
    layout.roles["time"] = choices[0]
