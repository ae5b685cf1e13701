"""Which two columns are the ends of intervals, or an entry and an exit."""

import numpy as np

from wbx._errors import DataError
from wbx._reading import names
from wbx._reading.columns import Column
from wbx._reading.find_times import is_plainly_time, named_times, unnamed_times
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
            if timed and np.mean(lows[0].values > highs[0].values) < 0.2:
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
    lower, upper = roles.get("lower"), roles.get("upper")
    times = named_times(layout)
    if not (lower or upper):
        _take_pair(layout, times)
    elif lower and lower.means("last inspected") and layout.is_open("upper"):
        found = layout.take("upper", times or unnamed_times(layout))
        if found and not asked and np.any(lower.values > roles["upper"].values):
            del roles["lower"], roles["upper"]
    elif times and not asked and (not (lower and upper) or any(map(is_plainly_time, times))):
        raise DataError(
            "The table has a time column and the ends of intervals. Choose "
            f"{(lower or times[0]).option('lower')} {(upper or times[0]).option('upper')}, or "
            f"{times[0].option('time')}."
        )


def _take_pair(layout: Layout, times: list[Column]) -> None:
    """Names such as From and To, if nothing else could be the time."""
    cores = [names.core(x.name) for x in times if not x.means("truncation")]
    longer = [[core, core.replace("lower", "upper")] for core in cores if "lower" in core]
    pair = _pair(layout, names.PAIRS + longer) if layout.is_open("lower", "upper") else None
    if pair is None or set(times) - set(pair):
        return
    harmless = ("perhaps count", "failures", "survivors", "at_risk", "removals", "covariate")
    rivals = [x for x in unnamed_times(layout) if x not in pair and not x.means(*harmless)]
    if not rivals or any(names.has_unit(column.name) for column in pair):
        layout.roles["lower"], layout.roles["upper"] = pair


def find_span(layout: Layout) -> bool:
    """Start and End: Minitab's intervals, R's entry and exit, or two readings of a meter."""
    pair = _pair(layout, names.SPANS) if layout.is_open("lower", "upper", "start", "end") else None
    if pair is None or layout.free(lambda x: x not in pair and is_plainly_time(x)):
        return False
    first, second = pair
    roles = None if names.core(first.name).startswith("install") else _span_roles(layout, *pair)
    if roles is None:
        options = "; or ".join(
            f"{first.option(a)} {second.option(b)} if {meaning}" for a, b, meaning in _READINGS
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
