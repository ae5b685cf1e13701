"""What data bring with them, when they are `Lifetimes` already: alone, or in a list or a dict."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from wbx._core.scheme import Scheme
from wbx._data.arrays import comes_from
from wbx._data.table import Table
from wbx._errors import DataError

INTERVAL_COLUMNS = ("lower", "upper", "count", "entry", "limit")


def is_lifetimes(data: object) -> bool:
    return isinstance(getattr(data, "_table", None), Table)


def _members(data: object) -> Any:
    """Return the members of a list or a dict of samples; None for anything else."""
    if not isinstance(data, Mapping | list | tuple):
        return None
    return data.values() if isinstance(data, Mapping) else data


def column(data: object, read: Callable[[Any], Any], blank: Any) -> Any:
    """Return a column that `Lifetimes` may carry; None if none does.

    A sample that lacks it, beside one that has it, gets `blank` in every row.
    """
    if (members := _members(data)) is None:
        return read(data) if is_lifetimes(data) else None
    parts = [column(member, read, blank) for member in members]
    if all(part is None for part in parts):
        return None
    return [np.array([blank]) if part is None else part for part in parts]


def covariates(data: Any) -> dict[str, Any]:
    if (members := _members(data)) is None:
        return data.covariates if is_lifetimes(data) else {}
    parts = list(map(covariates, members))
    if any(set(part) != set(parts[0]) for part in parts):
        raise DataError("The samples of a batch must all have the same covariates.")
    return {name: [part[name] for part in parts] for name in (parts[0] if parts else ())}


def other_modes(data: Any) -> Any:
    """Return the rows of `Lifetimes` that failed by a mode that is left out, if there are any."""
    return None if (marks := data._table.other_mode) is None else data._shaped(marks)


def _samples(data: object) -> Iterator[Any]:
    """Yield the samples, or batches. A list of numbers is one."""
    members = _members(data)
    if not members or np.isscalar(next(iter(members))):
        yield data
    else:
        yield from (sample for member in members for sample in _samples(member))


def ranked_scheme(data: object) -> Scheme | None:
    """Return the design of records or of ranked sets that all the samples have, if any has one."""
    known = [x._ranked_scheme if is_lifetimes(x) else None for x in _samples(data)]
    if len(set(known)) > 1:
        raise DataError(
            f"The samples of a batch must share their design, but only some are "
            f"{next(filter(None, known))!r}. Fit each design apart, or all as one model with "
            "shared=."
        )
    return known[0]


def _columns(data: Any) -> dict[str, Any]:
    return {name: getattr(data, name) for name in INTERVAL_COLUMNS}


def intervals(data: Any, as_lifetimes: Callable[[Any], Any]) -> dict[str, Any] | None:
    """Return the columns of data that carry their own censoring; None for plain times.

    In a list of such samples, `as_lifetimes` reads any that is plain.
    """
    if is_lifetimes(data):
        if data._groups:
            raise DataError(
                f"These data have groups. Take one, as in data[{data._groups[0]!r}]; or for a "
                "batch of joint fits, give wbx.fit a dict with each group's batch."
            )
        return _columns(data)
    if comes_from(data, "scipy") and hasattr(data, "num_censored"):
        # CensoredData has no public accessors.
        exact, left, right, between = data._uncensored, data._left, data._right, data._interval
        lower = np.concatenate([exact, np.zeros_like(left), right, between[:, 0]])
        upper = np.concatenate([exact, left, np.full(len(right), np.inf), between[:, 1]])
        return {
            "lower": lower,
            "upper": upper,
            "count": np.ones_like(lower),
            "entry": np.zeros_like(lower),
            "limit": np.full_like(lower, np.inf),
        }
    members = list(data.values()) if isinstance(data, Mapping) else data
    if not (isinstance(members, Sequence) and members and not isinstance(members, str)):
        return None
    if intervals(members[0], as_lifetimes) is None:
        return None
    parts = [intervals(x, as_lifetimes) or _columns(as_lifetimes(x)) for x in members]
    columns = {name: [part[name] for part in parts] for name in parts[0]}
    if isinstance(data, Mapping):
        return {name: dict(zip(data, values, strict=True)) for name, values in columns.items()}
    return columns
