"""The rules that lifetimes must obey, with errors that say where and how to mend a breach."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from wbx._batching.memory import aligned_empty, by_pieces
from wbx._core.sample import Sample, extended
from wbx._errors import DataError, one_of, real

TINY = np.finfo(float).tiny  # XLA reads anything smaller as 0.
_LARGE = 2**20
_UNBOUNDED = ("upper", "limit")
# Leaving out the rows with an open end would leave out the censored units.
_IF_MISSING = {
    "lower": "use 0 for a unit that had failed by its first inspection.",
    "limit": "use infinity for a unit that has none.",
    "upper": "use infinity for a unit that has not failed.",
}

# Names the place of a value, from its argument and its flat index.
Locator = Callable[[str, int], str]


def _range(piece: np.ndarray) -> tuple[Any, Any, bool]:
    """The least value but 0, the greatest, and whether 0 is the least. NaN spoils the range."""
    least = piece.min()
    has_zero = least == 0
    if has_zero and piece.dtype == float:  # Less 1, the bits of 0 wrap round to the largest.
        bits = (piece.view(np.uint64) - np.uint64(1)).min()
        least = np.uint64(min(int(bits) + 1, 0x7FF << 52)).view(float)
    return least, piece.max(), has_zero


class ScannedColumn(NamedTuple):
    """A private copy, with what one pass through memory learned of it."""

    values: np.ndarray
    least: Any
    greatest: Any
    has_zero: Any

    @classmethod
    def of(cls, array: np.ndarray, dtype: Any) -> "ScannedColumn":
        copy = aligned_empty(array.shape, dtype)
        if array.size < _LARGE or not array.flags.c_contiguous:
            copy[...] = array
            return cls(copy, *_range(copy))
        source, target = array.reshape(-1), copy.reshape(-1)

        def copy_piece(piece: slice) -> tuple[Any, Any, bool]:
            target[piece] = source[piece]
            return _range(target[piece])

        ranges = by_pieces(copy_piece, array.size)
        return cls(copy, ranges[:, 0].min(), ranges[:, 1].max(), ranges[:, 2].any())

    def surely_valid(self, name: str) -> bool:
        if name in ("event", "count", "removals"):
            return self.values.dtype == bool
        return self.least >= TINY and (name in _UNBOUNDED or self.greatest < np.inf)


class Policies(NamedTuple):
    """What to do with missing values, with failures at time 0, and with units that ran long."""

    nan_policy: str = "raise"
    zeros: str | float = "raise"
    censor_at: float | None = None


class Checker:
    """Turns a user's columns, all of one shape, into a valid `Sample` that is ours to keep."""

    live: np.ndarray
    columns: dict[str, np.ndarray]

    def __init__(self, locate: Locator, policies: Policies) -> None:
        nan_policy, zeros, censor_at = policies
        one_of("nan_policy", nan_policy, ["raise", "omit"])
        if isinstance(zeros, str):
            one_of("zeros", zeros, ["raise", "omit"])
        else:
            zeros = real("zeros", zeros, 0)
        self.locate, self.nan_policy, self.zeros = locate, nan_policy, zeros
        self.censor_at = None if censor_at is None else real("censor_at", censor_at, 0)
        self.omitted = self.omitted_units = 0
        self.stopped: np.ndarray | None = None  # the rows that reached `censor_at`

    def _refuse(self, wrong: np.ndarray, name: str, rule: str) -> None:
        wrong = wrong & self.live
        if wrong.any():
            first, more = int(np.argmax(wrong)), int(wrong.sum()) - 1
            others = f" ({more:,} more like it.)" if more else ""
            value = self.columns[name].flat[first].item()
            raise DataError(f"{self.locate(name, first)} is {value!r}: {rule}{others}")

    def _omit(self, rows: np.ndarray) -> None:
        rows = rows & self.live
        count, removals = (self.columns.get(name) for name in ("count", "removals"))
        units = rows.sum() if count is None else np.nan_to_num(count[rows], nan=1).sum()
        self.omitted += int(rows.sum())
        self.omitted_units += int(units + (0 if removals is None else np.nansum(removals[rows])))
        self.live = self.live & ~rows

    def check(
        self, given: dict[str, np.ndarray], masked: np.ndarray | None, gaps: dict[str, np.ndarray]
    ) -> Sample:
        """`given` holds time and perhaps event, or lower and upper; and perhaps count and entry.

        `gaps` holds the values of each covariate that lacks some.
        """
        copies = {
            name: ScannedColumn.of(
                column, bool if name == "event" and column.dtype == bool else float
            )
            for name, column in given.items()
        }
        self.columns = columns = {name: copy.values for name, copy in copies.items()}
        suspect = {
            name: copy.values for name, copy in copies.items() if not copy.surely_valid(name)
        }
        first = "time" if "time" in columns else "lower"
        if (
            masked is None
            and not suspect
            and not gaps
            and self.censor_at is None
            and set(columns) <= {"time", "event"}
            and not copies["time"].has_zero
        ):
            return Sample(columns["time"], columns.get("event"))

        shape = columns[first].shape
        self.live = columns["count"] != 0 if "count" in columns else np.ones(shape, bool)
        if "removals" in columns:
            rule = "units cannot be removed at a row with a count of 0. Give them a censored row."
            if (idle := ~self.live & (columns["removals"] > 0)).any():
                raise DataError(f"{self.locate('removals', int(idle.argmax()))} is not 0: {rule}")
        if masked is not None:
            self._omit(masked)
        if self.nan_policy == "omit":
            for column in suspect.values():
                self._omit(np.isnan(column))
        self._check_covariates(gaps)
        for name, column in suspect.items():
            rule = 'mend it, or pass nan_policy="omit" to leave such rows out.'
            self._refuse(np.isnan(column), name, _IF_MISSING.get(name, rule))
            self._check_values(name, column)
        return self._assemble(first)

    def _check_covariates(self, gaps: dict[str, np.ndarray]) -> None:
        for name, values in gaps.items():
            self.columns[key := f"covariates[{name!r}]"] = values
            if self.nan_policy == "omit":
                self._omit(np.isnan(values))
            rule = 'fill it in, or pass nan_policy="omit" to leave such rows out.'
            self._refuse(np.isnan(values), key, rule)
            self._refuse(np.isinf(values), key, "a covariate must be finite.")

    @property
    def removals(self) -> np.ndarray | None:
        """The survivors withdrawn at each row that is kept, once `check` has run."""
        given = self.columns.get("removals")
        return None if given is None else np.where(self.live, given, 0.0)

    def _check_values(self, name: str, column: np.ndarray) -> None:
        if name == "event":
            rule = "a flag must be 1 (failed) or 0 (still working). Recode it, as in `status == 2`."
            self._refuse((column != 0) & (column != 1), name, rule)
        elif name in ("count", "removals"):
            whole = (column >= 0) & (column == np.floor(column)) & (column < 2**53)
            self._refuse(~whole, name, "a count of units must be a whole number, 0 or more.")
        else:
            self._refuse(
                column < 0, name, "a time cannot be negative. Measure it from the start of life."
            )
            self._refuse(
                (column > 0) & (column < TINY), name, "that is too small. Use a shorter unit."
            )
            if name not in _UNBOUNDED:
                rule = (
                    "a time must be finite. Give a unit that never failed its last time, as "
                    "censored."
                )
                self._refuse(column == np.inf, name, rule)

    def _stop(self, at: float, time: np.ndarray, event: np.ndarray, upper: Any) -> None:
        """Censor, in place, the rows that lasted until `at`."""
        self.stopped = stopped = time >= at
        if upper is not None:
            rule = (
                "that unit may have failed before censor_at= or after it. Give an interval's end."
            )
            self._refuse(~stopped & (at < upper) & (upper < np.inf), "upper", rule)
            upper[stopped] = np.inf
        if (entry := self.columns.get("entry")) is not None:
            self._refuse(entry > at, "entry", "that is after censor_at=. Leave out such rows.")
        time[stopped], event[stopped] = at, False

    def _assemble(self, first: str) -> Sample:
        columns = self.columns
        time, count, entry, upper = (
            columns.get(name) for name in (first, "count", "entry", "upper")
        )
        assert time is not None
        if upper is None:
            event = columns["event"] == 1 if "event" in columns else np.ones(time.shape, bool)
        else:
            self._refuse(upper < time, "upper", "that is below its lower end. Are the two swapped?")
            event = upper == time
        if self.censor_at is not None:
            self._stop(self.censor_at, time, event, upper)

        at_zero = event & (time == 0)
        if self.zeros == "raise":
            rule = (
                'no unit can fail at time 0. Pass zeros="omit" to leave such rows out, or the '
                "clock's resolution, as in zeros=0.5, to count them as failures before that time."
            )
            self._refuse(at_zero, first, rule)
        elif self.zeros == "omit":
            self._omit(at_zero)
        elif at_zero.any():
            upper = np.where(at_zero, self.zeros, np.inf if upper is None else upper)
            event = event & ~at_zero

        if entry is not None:
            left = (
                np.zeros(time.shape, bool)
                if upper is None
                else (time == 0) & (upper < np.inf) & ~event
            )
            late = np.where(left, entry >= (0 if upper is None else upper), entry > time)
            self._refuse(
                late, "entry", "that is after the unit's exit. Both must be ages from its start."
            )
            rule = "the unit failed as it entered, so it was never at risk. Give an earlier entry."
            self._refuse(event & (entry == time), "entry", rule)

        if (limit := columns.get("limit")) is not None:
            start = time if entry is None else np.maximum(time, entry)
            rule = "a unit is seen only if it fails by its limit, but this one was alive by then."
            self._refuse(np.where(event, time > limit, start >= limit), "limit", rule)
            limit = np.where(self.live, limit, np.inf)
        if not self.live.all():  # Rows that are left out stay in place, blank, with a count of 0.
            count = np.where(self.live, 1.0 if count is None else count, 0.0)
            time[~self.live], event = 0, event & self.live
            entry = None if entry is None else np.where(self.live, entry, 0.0)
        if upper is not None:
            np.copyto(upper, np.inf, where=event | ~self.live)
        sample = Sample(
            time,
            event,
            None if count is None or np.all(count == 1) else count,
            None if entry is None or not entry.any() else entry,
            None if upper is None or upper.min() == np.inf else upper,
        )
        unlimited = limit is None or limit.min() == np.inf
        return sample if unlimited else extended(sample, limit=limit)
