"""Which two columns are the ends of intervals, or an entry and an exit."""

import numpy as np

from wbx._errors import DataError
from wbx._reading import names
from wbx._reading.claims import WEAK, Claim, decide
from wbx._reading.columns import Column
from wbx._reading.doubts import doubt
from wbx._reading.find_times import is_plainly_time, time_claims
from wbx._reading.request import Layout
from wbx._reading.words import Kind, kind_of

_READINGS = (
    ("lower", "upper", "each unit failed between the two ages"),
    ("entry", "time", "each was watched from the first age to the second"),
    ("start", "end", "each was new at the first, so that its age is the difference"),
)


def _numeric(layout: Layout) -> list[Column]:
    return layout.free(lambda x: x.name and (x.has_numbers or not x.sample))


def _pair(layout: Layout, pairs: list[list[str]]) -> tuple[Column, Column] | None:
    """Two columns whose names go together, of which the first is seldom the greater."""
    spelled = {column: names.core(column.name).replace(" ", "") for column in _numeric(layout)}
    for cores in pairs:
        lows, highs = (
            [x for x in spelled if spelled[x] == core.replace(" ", "")] for core in cores
        )
        if len(lows) == len(highs) == 1:
            timed = names.has_unit(lows[0].name) or cores[0] not in ("", "0", "1")
            wrong = lows[0].spread.values > highs[0].spread.values
            if timed and wrong.mean() < 0.2 and wrong.sum() <= max(1, 0.05 * wrong.size):
                return lows[0], highs[0]
    return None


def find_ends(layout: Layout) -> None:
    """The ends of intervals, where their names are plain."""
    if layout.has("time", "start", "end") or "start" in layout.fixed:
        return
    asked, roles = layout.has("lower", "upper"), layout.roles
    if not asked and layout.free(lambda x: x.means("at_risk")) and layout.free(is_plainly_time):
        # In a table of a survival curve, these are the ends of its confidence band.
        layout.explained += layout.free(lambda x: x.means("lower", "upper"))
        return
    for role, other_name in (("lower", "last inspected"), ("upper", "found failed")):
        if layout.is_open(role):
            layout.take(role, [x for x in _numeric(layout) if x.means(role, other_name)])
    if not asked and layout.has("lower") != layout.has("upper"):
        role = "lower" if layout.has("lower") else "upper"
        if roles[role].holds_flags and not roles[role].means(
            "last inspected"
        ):  # "Left" may flag those who did.
            del roles[role]
    lower, upper = roles.get("lower"), roles.get("upper")
    if not (lower or upper):
        _take_pair(layout)
        return
    claims = time_claims(layout)
    times = [each.column for each in claims if each.named > 0]
    if lower and lower.means("last inspected") and layout.is_open("upper"):
        if claims:
            roles["upper"] = decide("upper", claims)
            if not asked and np.any(lower.values > roles["upper"].values):
                del roles["lower"], roles["upper"]
    elif times and not asked and (not (lower and upper) or any(map(is_plainly_time, times))):
        ends = f"{(lower or times[0]).option('lower')} {(upper or times[0]).option('upper')}"
        options = [ends, times[0].option("time")]
        raise DataError(
            "The table has a time column and the ends of intervals. Choose "
            f"{', or '.join(options if lower and upper else options[::-1])}."
        )


def _take_pair(layout: Layout) -> None:
    """Take names such as From and To, if open ends bear them out or nothing else is the time."""
    cores = [names.core(x.name) for x in _numeric(layout) if not x.means("truncation")]
    longer = [[core, core.replace("lower", "upper")] for core in cores if "lower" in core]
    pair = _pair(layout, names.PAIRS + longer) if layout.is_open("lower", "upper") else None
    if pair is None:
        return
    claims = time_claims(layout)
    named = max((each.named for each in claims if each.column in pair), default=0)
    rivals = [x for x in claims if x.column not in pair and x.named >= named and x.points > -1]
    lower, upper = (column.spread.values for column in pair)
    open_ended = np.any(np.isfinite(lower) != np.isfinite(upper)) and not np.any(lower > upper)
    weak = all(x.named <= WEAK or names.plain(x.column.name) == "t" for x in rivals)
    if rivals and not (open_ended and weak):
        return
    layout.roles["lower"], layout.roles["upper"] = pair
    if rivals and rivals[0].named > 0:
        _doubt_pair(*pair, rivals[0])


def _doubt_pair(lower: Column, upper: Column, rival: Claim) -> None:
    other = rival.column
    earlier = not np.any(other.spread.values > lower.spread.values)
    options = [f"{other.option('entry')} if it is the age at which observation began"] * earlier
    options += [f"{other.option('time')} if it is the time"]
    doubt(
        f"{lower.name!r} and {upper.name!r} were taken for the ends of intervals, and "
        f"{other.name!r} is not used. Give {', or '.join(options)}; or {lower.option('lower')} "
        f"{upper.option('upper')} if neither."
    )


def find_span(layout: Layout) -> bool:
    """Start and End: Minitab's intervals, R's entry and exit, or two readings of a meter."""
    pair = _pair(layout, names.SPANS) if layout.is_open("lower", "upper", "start", "end") else None
    if pair is None or layout.free(lambda x: x not in pair and is_plainly_time(x)):
        return False
    if pair[0].holds_flags and pair[1].holds_flags:
        return False
    first, second = pair
    roles = None if names.core(first.name).startswith("install") else _span_roles(layout, *pair)
    if roles is None:
        # Beside a status, two times are seldom an interval.
        readings = (*_READINGS[1:], _READINGS[0]) if layout.has_status else _READINGS
        options = "; or ".join(
            f"{first.option(a)} {second.option(b)} if {meaning}" for a, b, meaning in readings
        )
        raise DataError(
            f"{first.name!r} and {second.name!r} have several readings. Give {options}."
        )
    layout.roles.update(zip(roles, pair, strict=True))
    return True


def _span_roles(layout: Layout, first: Column, second: Column) -> tuple[str, str] | None:
    words = {word for x in layout.free() if x not in (first, second) for word in x.levels} - {"i"}
    starred = "*" in (*first.words, *second.words)
    if starred or layout.has("failures", "kind") or Kind.INTERVAL in map(kind_of, words):
        return "lower", "upper"
    open_ends = not np.isfinite(second.values).all() or first.blank.any()
    if not layout.has_status:
        tiled = np.isin(first.values[first.values > 0], second.values).all()
        return ("lower", "upper") if tiled or (open_ends and layout.has("count")) else None
    followed = names.core(second.name).endswith("stop") or "age" in names.words(first.name)
    if not open_ends and layout.is_open("entry") and (followed or not first.values.any()):
        return "entry", "time"
    return None
