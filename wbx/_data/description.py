"""Words for some data: what their times are called, and how many units of each kind they hold."""

import re
from typing import NamedTuple

import numpy as np

from wbx._data.table import Table


class TimeName(NamedTuple):
    """What the source calls its times, and their unit if it gives one."""

    name: str = "Time"
    unit: str = ""

    @property
    def label(self) -> str:
        """The text for an axis: the name, and the unit unless the name states it."""
        stated = self.unit.casefold() in re.findall(r"[^\W_]+", self.name.casefold())
        return self.name if stated or not self.unit else f"{self.name} ({self.unit})"


def units_by_kind(table: Table) -> dict[str, np.ndarray]:
    """Return the units in each sample that failed exactly, or were censored in each way."""
    event, inside = table.column("event"), table.column("upper") < np.inf
    left = inside & (table.columns.time == 0)
    kinds = {
        "failed": event,
        "left-censored": left,
        "interval-censored": inside & ~left,
        "right-censored": ~event & ~inside,
    }
    count = table.columns.count
    return {
        kind: table.total(rows if count is None else rows * count).astype(np.int64)
        for kind, rows in kinds.items()
    }


def describe(table: Table, *, is_batch: bool, omitted: int) -> str:
    """Return a phrase such as "10 units, 2 failed, 8 right-censored"."""
    totals = {kind: int(units.sum()) for kind, units in units_by_kind(table).items()}
    survivors = totals.pop("right-censored")
    failed = f"{sum(totals.values()):,} failed"
    if sum(totals.values()) > totals["failed"]:
        totals = {"exact": totals.pop("failed")} | totals
        failed += f" ({', '.join(f'{n:,} {kind}' for kind, n in totals.items() if n)})"
    parts = [f"{len(table):,} samples"] if is_batch else []
    parts += [f"{sum(totals.values()) + survivors:,} units", failed]
    parts += [f"{survivors:,} right-censored"]
    parts += ["left-truncated"] if table.columns.entry is not None else []
    parts += ["right-truncated"] if table.columns.limit is not None else []
    if omitted:
        parts += [f"{omitted:,} more unit{'s' * (omitted > 1)} left out"]
    return ", ".join(parts)
