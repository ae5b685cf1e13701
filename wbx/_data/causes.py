"""The mode of each failure, for competing risks."""

from collections.abc import Callable
from typing import Any

import numpy as np

from wbx._core.sample import extended
from wbx._data.covariates import Covariate
from wbx._data.table import Table
from wbx._errors import DataError

_SURVIVORS = {"0", "false", "none", "censored", "suspended", "survived", "running", "alive", "-"}


def as_factor(given: Covariate) -> Covariate:
    """Flat, with -1 where there is no mode. Numbers name modes as words do."""
    values, levels = given.values.ravel(), given.levels
    if levels is None:
        distinct = np.unique(values[values == values])
        levels = Covariate(distinct).distinct()
        values = np.where(values == values, np.searchsorted(distinct, values), -1)
    blank = [place for place, level in enumerate(levels) if not str(level).strip()]
    return Covariate(np.where(np.isin(values, blank), -1, values).astype(np.int32), levels)


def implied_events(cause: Covariate) -> np.ndarray:
    """Return which rows have a mode. With no status given, those are the failures."""
    for level in cause.take(cause.values >= 0).distinct():
        if str(level).strip().lower() in _SURVIVORS:
            raise DataError(
                f"cause holds {level!r}, which would count as a mode of failure. Put None on the "
                "rows that did not fail, or give event= as well."
            )
    return cause.values >= 0


def with_causes(
    table: Table, cause: Covariate, locate: Callable[[int], str]
) -> tuple[Table, tuple[Any, ...]]:
    """The table with a column of causes, and their names.

    A label that only survivors have is how they are marked.
    """
    failed = (table.column("event") | (table.column("upper") < np.inf)) & table.counted
    if (unnamed := failed & (cause.values < 0)).any():
        raise DataError(
            f"{locate(int(unnamed.argmax()))} is empty, but that unit failed. Give its mode, or a "
            'label such as "unknown", which then counts as a mode of its own.'
        )
    seen = np.unique(cause.values[failed])
    if (named := ~failed & table.counted & np.isin(cause.values, seen)).any():
        row = int(named.argmax())
        raise DataError(
            f"{locate(row)} is {cause.at(row)!r}, but that unit did not fail. A survivor has no "
            "cause: leave it empty, or put None."
        )
    column = np.where(failed, np.searchsorted(seen, cause.values), 0).astype(np.int32)
    names = Covariate(seen, cause.levels).distinct()
    return table.with_columns(extended(table.columns, cause=column)), names
