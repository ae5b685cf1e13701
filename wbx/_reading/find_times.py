"""Which columns give the ages: a time, the two ends of intervals, two dates, or classes."""

import datetime
import re

import numpy as np

from wbx._errors import DataError
from wbx._reading import names
from wbx._reading.columns import Column
from wbx._reading.find_status import has_status_name, holds_flags
from wbx._reading.request import Layout
from wbx._reading.status import FLAGS
from wbx._reading.words import Kind, kind_of

_CALENDAR = {"hour": 24, "day": 366, "week": 53, "month": 12}
_LAST = 5  # the rank of a column that is the time only if no other is
_ASIDE = {"repair", "down", "downtime", "per", "rate", "warranty", "interval", "rated", "design"}


def _is_clock(column: Column) -> bool:
    """Whether the cells may be times of day."""
    return (
        column.has_durations
        and all(
            isinstance(cell, datetime.time) or re.match(r" *([01]?\d|2[0-3]):", str(cell))
            for cell in column.sample
        )
        and not any(isinstance(cell, datetime.timedelta) for cell in column.sample)
    )


def _rank(column: Column) -> int | None:
    """How surely a column is the time, by its name; None unless it holds times."""
    rank = names.time_rank(column.heading)
    if rank is None or column.is_dated:
        return None
    timely = column.is_numeric or column.has_durations or column.has_classes
    if rank > 1 and (holds_flags(column) or not timely):
        return None
    if not (timely or column.has_numbers):  # Its cells are spoiled, unless they are plain words.
        spoiled = not column.sample or any(re.search(r"[\d#]", str(x)) for x in column.sample)
        return _LAST if spoiled else None
    own = set(names.words(column.name))
    if own & {"year", "yr"} and column.is_numeric and not any(abs(column.values - 2000) > 100):
        return None  # of the calendar
    return _LAST if _is_clock(column) or (rank > 1 and own & _ASIDE) else rank


def named_times(layout: Layout) -> list[Column]:
    """The columns with the best claim to be the time. Several mean that the name cannot tell."""
    ranks = {column: rank for column in layout.free() if (rank := _rank(column)) is not None}
    best = [column for column, rank in ranks.items() if rank == min(ranks.values())]
    if len(best) > 1:
        return [x for x in best if not x.has_classes or x.is_numeric] or best
    if not best:
        return []
    if ranks[best[0]] == _LAST and not best[0].is_numeric:
        return list(dict.fromkeys(best + unnamed_times(layout)))
    # An age may be a patient's, T a temperature, and a day the calendar's.
    name = names.plain(best[0].name)
    reach = {"age": 3, "t": 1}.get(name, 2 if name in (*names.MEASUREMENTS, *_CALENDAR) else 0)
    rivals = [x for x, rank in ranks.items() if rank <= reach and not x.has_classes]
    return list(dict.fromkeys(best + rivals))


def unnamed_times(layout: Layout) -> list[Column]:
    """The numeric columns that nothing else explains."""
    found = layout.free(
        lambda x: (x.has_numbers or x.has_durations) and not x.is_identifier and not holds_flags(x)
    )
    found = [
        x for x in found if not (x.means("event", "censored") and x.levels and x.levels <= FLAGS)
    ]
    found = [x for x in found if x.is_numeric or x.has_durations] or found
    plain = [x for x in found if not x.means("removals", "perhaps count") or not x.is_whole]
    plain = plain if len(found) == 2 and not any(x.means("covariate") for x in plain) else []
    return plain or found


def _pair(layout: Layout, pairs: list[list[str]]) -> tuple[Column, Column] | None:
    numeric = layout.free(lambda x: x.has_numbers or not x.sample)
    for first, second in pairs:
        lows, highs = (
            [x for x in numeric if names.core(x.name) == core and x.name]
            for core in (first, second)
        )
        if len(lows) == len(highs) == 1:
            low, high = lows[0], highs[0]
            timed = names.has_unit(low.name) or not (first.isdecimal() or first == "")
            if timed and np.mean(low.values > high.values) < 0.2:
                return low, high
    return None


def find_ends(layout: Layout) -> None:
    """The ends of intervals, where their names are plain."""
    if layout.has("time", "start", "end") or "start" in layout.fixed:
        return
    before = set(layout.roles)
    for role, meanings in (
        ("lower", ("lower", "last inspected")),
        ("upper", ("upper", "found failed")),
    ):
        if layout.is_open(role):
            layout.take(
                role,
                layout.free(
                    lambda x, own=meanings: x.means(*own) and (x.has_numbers or not x.sample)
                ),
            )  # type: ignore[misc]
    lower, upper = layout.roles.get("lower"), layout.roles.get("upper")
    if not (lower or upper):
        pair = _pair(layout, names.PAIRS) if layout.is_open("lower", "upper") else None
        if pair and not set(named_times(layout)) - set(pair):
            timed = any(names.has_unit(x.name) for x in pair)
            if timed or not set(unnamed_times(layout)) - set(pair) - set(
                layout.free(lambda x: x.means("perhaps count", "failures", "survivors"))
            ):
                layout.roles["lower"], layout.roles["upper"] = pair
        return
    times = named_times(layout)
    if lower and not upper and lower.means("last inspected") and layout.is_open("upper"):
        if layout.take("upper", times or unnamed_times(layout)) and "lower" not in before:
            if np.any(lower.values > layout.roles["upper"].values):
                del layout.roles["lower"], layout.roles["upper"]
        return
    if before.isdisjoint({"lower", "upper"}) and times:
        ends = " ".join(x.option(role) for role, x in (("lower", lower), ("upper", upper)) if x)
        if (
            lower
            and upper
            and all(
                _rank(x) not in (0, 1) or names.plain(x.name) in names.MEASUREMENTS for x in times
            )
        ):
            return
        if not (lower and upper):
            end = lower or upper
            assert end is not None
            ends += f" {times[0].option('upper' if lower else 'lower')}"
        raise DataError(
            f"The table has a time column and the ends of intervals. Choose {ends}, or "
            f"{times[0].option('time')}."
        )


def _find_span(layout: Layout) -> bool:
    """Start and End: Minitab's intervals, R's entry and exit, or two readings of a meter."""
    pair = _pair(layout, names.SPANS) if layout.is_open("lower", "upper", "start", "end") else None
    if pair is None or any(
        _rank(x) in (0, 1) and names.plain(x.name) != "age" for x in layout.free() if x not in pair
    ):
        return False
    first, second = pair
    words = {word for column in layout.free() if column not in pair for word in column.levels}
    has_status = layout.has("event", "censored") or bool(layout.free(has_status_name))
    open_ends = not np.isfinite(second.values).all() or first.blank.any()
    inspected = layout.has("failures", "kind") or Kind.INTERVAL in map(kind_of, words - {"i"})
    meter = not names.core(first.name).startswith(("start", "begin", "t", "0", "1")) and bool(
        names.core(first.name)
    )
    tiled = np.isin(first.values[first.values > 0], second.values).all()
    starred = "*" in (*first.words, *second.words)
    if not meter and (
        inspected
        or starred
        or (not has_status and (layout.has("count") or tiled) and (open_ends or tiled))
    ):
        layout.roles["lower"], layout.roles["upper"] = pair
    elif (
        has_status
        and not open_ends
        and layout.is_open("entry")
        and (
            names.core(second.name).endswith("stop")
            or "age" in names.words(first.name)
            or not first.values.any()
        )
        and not meter
    ):
        layout.roles["entry"], layout.roles["time"] = pair
    else:
        readings = (
            ("lower", "upper", "each unit failed between the two ages"),
            ("entry", "time", "each was watched from the first age to the second"),
            ("start", "end", "each was new at the first, so that its age is the difference"),
        )
        options = "; or ".join(
            f"{first.option(a)} {second.option(b)} if {meaning}" for a, b, meaning in readings
        )
        raise DataError(
            f"{first.name!r} and {second.name!r} have several readings. Give {options}."
        )
    return True


def _find_dates(layout: Layout) -> None:
    def dated(meaning: str, *unless: str) -> list[Column]:
        return layout.free(
            lambda x: (
                (
                    x.is_dated
                    or (not x.sample and meaning != "start" and "date" in names.words(x.name))
                )
                and x.means(meaning)
                and not x.means(*unless)
            )
        )

    roles, ends = layout.roles, ("failure date", "as_of")
    if layout.is_open("start"):
        starts = dated("start", *ends, "early start", "end") or dated("early start", *ends)
        starts = [x for x in starts if names.core(x.name) != "date"] or starts
        layout.take("start", starts)
    if layout.is_open("end") and not layout.has("lower", "upper"):
        layout.take("end", dated("failure date", "as_of") or dated("end", "as_of"))
    if "as_of" not in roles and layout.request.asked.get("as_of") != "":
        last = dated("as_of")
        if "end" in roles and roles["end"].blank.any():  # taken out for another reason
            last = last or [x for x in dated("end") if (roles["end"].blank & ~x.blank).any()]
        has_status = layout.has("event", "censored") or layout.free(has_status_name)
        layout.take("as_of" if layout.has("end") or not has_status else "end", last)


def _take_dates(layout: Layout, others: list[Column]) -> bool:
    """Use two dates, unless a numeric column could as well be the time."""
    dated, before = layout.free(lambda x: x.is_dated), dict(layout.roles)
    if not dated:
        return False
    try:
        _find_dates(layout)
    except DataError:
        if not others:
            raise
    start, end = layout.roles.get("start"), layout.roles.get("end", layout.roles.get("as_of"))
    if start and end and not others:
        return True
    layout.roles.clear()
    layout.roles.update(before)
    if start and end:
        times = " or ".join(column.option("time") for column in others[:4])
        raise DataError(
            f"The ages may come from the dates, with {start.option('start')} {end.option('end')}; "
            f"or from {times}. Choose one."
        )
    if not others and (len(dated) > 1 or not unnamed_times(layout)):
        raise DataError(
            f"No column holds ages, and the dates are under {names.listing([x.name for x in dated])}"
            '. Say when each life began and ended, with start="NAME" and end="NAME". If all '
            'began together, give that date, as in start="2024-01-31".'
        )
    return False


def find_time(layout: Layout) -> None:
    """The time, if nothing has given the ages yet."""
    if layout.has("start", "end") or layout.fixed:
        _find_dates(layout)
        return
    if layout.has("time", "lower", "upper") or _find_span(layout):
        return
    times = named_times(layout)
    if len(times) == 1 and (
        _rank(times[0]) == _LAST or names.plain(times[0].name) in ("age", "speed")
    ):
        # Beside the dates of a life, this may be a covariate.
        if layout.free(lambda x: x.is_dated and x.means("failure date", "end", "as_of")):
            _take_dates(layout, times)
    if layout.take("time", times):
        return
    choices = unnamed_times(layout)
    classes = layout.free(lambda x: x.has_classes and not x.is_identifier)
    tallied = layout.has("count", "failures") or any(
        x.means("perhaps count") for x in layout.free()
    )
    mixed = [x for x in classes if x.has_numbers]
    unique = [x for x in classes if len(x.distinct) == len(x.cells) and not x.means("covariate")]
    counts = all(x.is_whole or "%" in x.heading or x in classes for x in choices)
    if layout.take("time", classes if not choices or (tallied and counts) else mixed):
        return
    if unique and counts and choices:
        raise DataError(
            f"{unique[0].name!r} holds classes. Give {unique[0].option('time')} "
            f"{choices[0].option('count')} if that counts the units in each, or "
            f"{choices[0].option('time')} if it holds the times."
        )
    if _take_dates(layout, [x for x in choices if not x.means("covariate")]):
        return
    if len(choices) > 1:  # A stress is the measurement only if nothing else could be.
        rest = [x for x in choices if not x.means("covariate")]
        choices = (
            rest
            if len(rest) == 1
            and not rest[0].means("removals")
            and (names.core(rest[0].name) == "n" or not rest[0].means("perhaps count"))
            else choices
        )
    if len(choices) != 1 and len(layout.columns) > 1:
        options = " or ".join(column.option("time") for column in choices[:6])
        raise DataError(
            f"No column is clearly the time. The columns are {names.listing(layout.sheet.names)}. "
            f"Choose one: {options or 'time=' + chr(34) + 'NAME' + chr(34)}."
        )
    layout.roles["time"] = choices[0] if choices else layout.columns[0]
