"""From a table's columns to `Lifetimes`: the steps of reading, in their order."""

import functools

import numpy as np

from wbx._core.scheme import Scheme
from wbx._data.arrays import gather
from wbx._data.covariates import Covariate, Covariates, cells
from wbx._data.lifetimes import Lifetimes
from wbx._errors import DataError
from wbx._notes import Columns
from wbx._printing import number
from wbx._reading import contradictions, groups, roles, tallies, warranty
from wbx._reading.ages import Numbers, read_numbers
from wbx._reading.causes import read_causes
from wbx._reading.covariates import read_covariates
from wbx._reading.records import Records, build
from wbx._reading.request import ROLES, Layout
from wbx._reading.review import refuse_unread, review
from wbx._reading.status import Status
from wbx._reading.time_name import time_name


@np.errstate(invalid="ignore")  # Cells may be infinite, and evidence takes their differences.
def lifetimes_of(layout: Layout, design: Scheme | None) -> Lifetimes:
    """Return a table's lifetimes, with notes on how it was read."""
    if (returns := warranty.rewritten(layout)) is not None:
        layout = returns.layout
    statuses = roles.assign(layout)
    refuse_unread(layout)
    groups.refuse_modes(layout, statuses)
    labels, group = groups.find(layout.keys) if layout.keys else (None, None)
    numbers = read_numbers(layout)
    kept = read_covariates(layout, numbers.decimal)
    series = np.zeros(len(layout.sheet.rows), int) if group is None else group
    if kept and layout.has("failures"):  # A table of counts runs through each condition's times.
        series = cells({**kept, "": Covariate(series)}, len(series))[1]
    found = _records(layout, statuses, numbers, series)
    unused = [] if returns else review(layout, found)
    if not returns and design is None:
        contradictions.look_for(layout, found)
    sizes = None
    if labels is not None and group is not None:
        group = found.of_rows(group)
        found = found.take(np.argsort(group, kind="stable"))
        sizes = np.bincount(group, minlength=len(labels))
    data = _checked(layout, found, statuses, kept, labels, sizes)
    if design is not None:
        _rank(data, design, layout, found)
    if (at := layout.request.policies.censor_at) is not None:
        layout.notes.append(f"Units that reached {number(at, 10)} were censored at that time.")
    used = [] if returns else [_columns_used(layout, statuses)]
    data.notes = (*used, *layout.notes, *unused)
    data._time_name = returns.time_name if returns else time_name(layout)
    return data


def _locate(layout: Layout, found: Records, role: str, index: int) -> str:
    """Return the cell that an argument of `Lifetimes` came from."""
    row = index if found.source is None else found.source[index]
    for name, column in layout.covariates.items():
        if role == f"covariates[{name!r}]" or (role, name) == ("ranks", layout.request.ranks):
            return column.place(row)
    if role == "cause" and layout.cause is not None:
        return layout.cause.place(row)
    stand_ins = (role, "time", "end", "upper", "failures")
    return next(layout.roles[x] for x in stand_ins if x in layout.roles).place(row)


def _checked(
    layout: Layout,
    found: Records,
    statuses: dict[str, Status],
    kept: Covariates,
    labels: list[object] | None,
    sizes: np.ndarray | None,
) -> Lifetimes:
    first = [name for name in ("time", "lower", "upper") if name in found.values]
    values = {name: found.values[name] for name in (*first, *found.values)}
    other = next((x.other_mode for x in statuses.values() if x.other_mode is not None), None)
    return object.__new__(Lifetimes)._build(
        gather(values, None, "days")._replace(sizes=sizes, labels=labels),
        layout.request.policies,
        kept if found.source is None else {k: x.take(found.source) for k, x in kept.items()},
        read_causes(layout, found),
        functools.partial(_locate, layout, found),
        None if other is None else found.of_rows(other) & ~found.failed,
    )


def _rank(data: Lifetimes, design: Scheme, layout: Layout, found: Records) -> None:
    """Make the rows records or ranked sets. The ranks were read as a covariate."""
    name, others = layout.request.ranks, dict(data._table.covariates)
    ranks = others.pop(name, None)
    data._table.covariates = others
    if ranks is not None and ranks.levels is not None:
        raise DataError(f"The ranks in {name!r} must be whole numbers, and not words.")
    data._rank(design, ranks and ranks.values, functools.partial(_locate, layout, found))


def _records(
    layout: Layout, statuses: dict[str, Status], numbers: Numbers, group: np.ndarray
) -> Records:
    if not layout.has("time", "upper", "end", "as_of", "start"):
        return tallies.from_lists(layout, numbers)
    found = build(layout, numbers, statuses)
    schedule = numbers.values.get("time", found.values.get("time", np.zeros(len(group))))
    return tallies.inspected(layout, tallies.split(layout, found, group), group, schedule)


def _columns_used(layout: Layout, statuses: dict[str, Status]) -> str:
    used = [
        f"{role} = {layout.roles[role].name!r}"
        + (f" ({statuses[role].coding})" if role in statuses else "")
        for role in ROLES
        if role in layout.roles
    ]
    used += [f"cause = {layout.cause.name!r}"] if layout.cause else []
    used += [f"by = {key.name!r}" for key in layout.keys]
    used += [
        f"{'ranks' if layout.request.ranks else 'covariate'} = {x.name!r}"
        for x in layout.covariates.values()
    ]
    return Columns(f"Columns: {', '.join(used)}.")
