"""Covariates: from whatever holds them to one flat column each, beside the rows of the times."""

import decimal
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from wbx._data.arrays import (
    Gathered,
    collected,
    comes_from,
    from_xarray,
    is_list_of_samples,
    refuse_lookalikes,
)
from wbx._data.checks import ScannedColumn
from wbx._errors import DataError

_EXACT_INTEGERS = 2**53


def plain_level(value: Any) -> Any:
    """Return a level as a Python value, without a decimal point if it is whole."""
    value = value.item() if isinstance(value, np.generic | np.ndarray) else value
    whole = isinstance(value, float) and value.is_integer() and abs(value) < _EXACT_INTEGERS
    return int(value) if whole else value


class Covariate(NamedTuple):
    """Numbers; or if there are `levels`, places among those. Missing values are NaN or -1."""

    values: np.ndarray
    levels: tuple[Any, ...] | None = None

    def take(self, rows: Any) -> "Covariate":
        return Covariate(self.values[rows], self.levels)

    def at(self, row: int) -> Any:
        return (
            plain_level(self.values[row]) if self.levels is None else self.levels[self.values[row]]
        )

    def equals(self, level: Any) -> np.ndarray:
        if self.levels is None:
            return self.values == level
        return self.values == (self.levels.index(level) if level in self.levels else -2)

    def distinct(self, live: Any = True) -> tuple[Any, ...]:
        found = self.take(live) if np.ndim(live) else self
        found = Covariate(np.unique(found.values), self.levels)
        return tuple(map(found.at, range(len(found.values))))

    def shown(self) -> np.ndarray:
        return self.values if self.levels is None else np.array(self.levels, object)[self.values]


Covariates = Mapping[str, Covariate]


def cells(covariates: Covariates, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each distinct combination of the covariates, and each row's combination."""
    which = np.zeros(rows, np.int64)
    first = which[:1]
    for covariate in covariates.values():
        codes = np.unique(covariate.values, return_inverse=True)[1]
        _, first, which = np.unique(which * rows + codes, return_index=True, return_inverse=True)
    return first, which


def describe_row(covariates: Covariates, row: int) -> str:
    values = {name: covariate.at(row) for name, covariate in covariates.items()}
    return describe_conditions(values)


def describe_conditions(values: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name} = {f'{x:.6g}' if isinstance(x, float) else x}" for name, x in values.items()
    )


def _is_missing(value: object) -> bool:
    return value is None or type(value).__name__ in ("NAType", "NaTType") or value != value


def _array(value: Any) -> np.ndarray:
    if np.ma.is_masked(value):
        return np.where(value.mask, np.array(None), value.data.astype(object))
    array = np.asarray(value)
    # NumPy would make text of the numbers and NaNs in a list that also holds words.
    return np.array(value, object) if array.dtype.kind == "U" and isinstance(value, list) else array


def declared_levels(column: Any) -> list[Any] | None:
    """Return the categories of a pandas `Categorical` or a Polars `Enum`, in their own order."""
    dtype: Any = getattr(column, "dtype", None)
    if comes_from(dtype, "polars"):  # Its `Categorical` has no order but that of the words.
        return dtype.categories.to_list() if type(dtype).__name__ == "Enum" else None
    return list(dtype.categories) if hasattr(dtype, "categories") else None


def encoded(name: str, array: np.ndarray, order: Any = None) -> Covariate:
    """Levels are sorted, unless they have an `order` of their own."""
    if array.dtype.kind in "biuf" and order is None:
        return Covariate(array)
    if array.dtype.kind in "mMc":
        raise DataError(f"The covariate {name} must hold numbers or words, not {array.dtype}.")
    items = array.ravel().tolist()
    try:
        present = [x for x in dict.fromkeys(items) if not _is_missing(x)]
    except TypeError:
        raise DataError(
            f"The covariate {name} must hold one number or word for each row."
        ) from None
    if order is None and all(
        isinstance(x, numbers.Real | decimal.Decimal | np.bool_) for x in present
    ):
        known = {x: float(x) for x in present}
        return Covariate(np.array([known.get(x, np.nan) for x in items]).reshape(array.shape))
    if order is None and not all(isinstance(x, str) for x in present):
        odd = next(x for x in present if not isinstance(x, str))
        raise DataError(
            f"The covariate {name} must be all numbers or all words, but holds {odd!r}."
        )
    levels = tuple(map(plain_level, sorted(present) if order is None else order))
    places = {level: place for place, level in enumerate(levels)}
    codes = np.fromiter((places.get(x, -1) for x in items), np.int32, len(items))
    return Covariate(codes.reshape(array.shape), levels)


def _aligned(name: str, value: Any, gathered: Gathered) -> Covariate:
    """Return a covariate with the shape of the times."""
    shape = next(iter(gathered.columns.values())).shape
    sizes = np.full(shape[0], shape[-1]) if gathered.sizes is None else gathered.sizes
    array: np.ndarray
    order = declared_levels(value)
    if isinstance(value, Mapping):
        if gathered.labels is None or set(value) != set(gathered.labels):
            raise DataError(f"{name} has the groups {list(value)}, but time has {gathered.labels}.")
        value = [np.atleast_1d(_array(value[label])) for label in gathered.labels]
    try:
        if is_list_of_samples(value) and (gathered.sizes is not None or gathered.labels):
            parts = [np.broadcast_to(_array(x), n) for x, n in zip(value, sizes, strict=True)]
            mixed = len({part.dtype.kind in "biuf" for part in parts}) > 1
            array = np.concatenate(parts, dtype=object if mixed else None).reshape(shape)
        else:
            array = _array(value)
            if gathered.sizes is not None and array.shape == (len(sizes), 1):
                array = np.repeat(array, sizes)
        if np.broadcast_shapes(array.shape, shape) != shape:
            raise ValueError
    except ValueError:
        wanted = f"shape {shape}" if gathered.sizes is None else f"samples of lengths {sizes}"
        raise DataError(
            f"The covariate {name} does not broadcast against the times, which have {wanted}."
        ) from None
    values, levels = encoded(name, array, order)
    return Covariate(np.broadcast_to(values, shape), levels)


def gather_covariates(given: object, lead: Any, gathered: Gathered, dim: str | None) -> Covariates:
    """`lead` is the times as the user gave them."""
    if given is None:
        return {}
    if hasattr(given := collected(given), "columns"):
        given = {name: given[name] for name in given.columns}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise DataError('covariates must be a data frame, or a dict such as {"celsius": values}.')
    found = {}
    for name, value in given.items():
        pair = {"time": lead, f"The covariate {name}": value}
        if comes_from(lead, "xarray"):
            value = list(from_xarray(pair, dim)[0].values())[1]
        else:
            refuse_lookalikes(pair)
        found[name] = _aligned(name, value, gathered)
    return found


def private_copies(covariates: Covariates) -> tuple[dict[str, Covariate], dict[str, np.ndarray]]:
    """Flat copies; and apart, those that have a missing value, as NaN, or an infinite one."""
    copies, gaps = {}, {}
    for name, (values, levels) in covariates.items():
        copy = ScannedColumn.of(values, float if levels is None else np.int32)
        copies[name] = Covariate(copy.values.reshape(-1), levels)
        if levels is not None and values.min() < 0:
            gaps[name] = np.where(values < 0, np.nan, 0)
        elif not np.isfinite(copy.greatest) or not copy.least > -np.inf:
            gaps[name] = copy.values.copy()
            np.nan_to_num(copy.values, copy=False, posinf=0, neginf=0)
    return copies, gaps
