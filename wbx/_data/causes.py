"""The mode of each failure, for competing risks."""

from collections.abc import Callable
from typing import Any

import numpy as np

from wbx._core.sample import extended
from wbx._data.arrays import Gathered
from wbx._data.covariates import Covariate, gather_covariates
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
    failed = table.failed & table.counted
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


def gather_cause(given: object, lead: Any, gathered: Gathered, dim: str | None) -> Covariate | None:
    """Return the argument `cause`, laid out as the `gathered` times are."""
    if given is None:
        return None
    if isinstance(given, str):
        raise DataError("With arrays, cause= holds each row's mode, and is not a column's name.")
    return as_factor(gather_covariates({"cause": given}, lead, gathered, dim)["cause"])


def only(table: Table, causes: tuple[Any, ...], kept: tuple[Any, ...]) -> Table:
    """Return the table with the failures by any of its `causes` that is not `kept` censored."""
    if table.columns.upper is not None:
        raise DataError("A mode can be left out only if the times of failure are exact.")
    places = np.array([kept.index(x) if x in kept else -1 for x in causes], np.int32)
    cause, event = places[table.columns.cause], table.column("event")
    found = table.with_columns(
        extended(table.columns, event=event & (cause >= 0), cause=cause.clip(0))
    )
    left_out = event & (cause < 0)
    found.other_mode = left_out if table.other_mode is None else left_out | table.other_mode
    return found
