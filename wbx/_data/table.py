"""A batch of samples laid end to end, and its division into rectangles for the kernels."""

import enum
import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from wbx._batching.mapping import map_samples
from wbx._batching.memory import aligned_empty
from wbx._batching.sizes import Work, merged_rows, padded_rows
from wbx._core.composite import MOST_PARTS
from wbx._core.sample import BLANK, Sample, merge_equal_rows, with_blanks, with_predictors
from wbx._core.scheme import Scheme
from wbx._data.covariates import Covariates
from wbx._data.design import Design
from wbx._errors import DataError

_MERGED_ROWS = 16
_MOST_UNITS = 20_000_000


class Censoring(enum.IntEnum):
    """How a sample is censored, which decides its default interval and its bootstrap."""

    AT_FAILURES = 0  # complete, Type II or progressive Type II
    RIGHT = 1
    OTHER = 2  # intervals or truncation
    RANKED = 3  # records or ranked sets; in groups, beside others that are `AT_FAILURES`
    PARTLY_RANKED = 4  # the same, beside groups that are censored in another way

    @classmethod
    def of_ranked(cls, scheme: Scheme) -> "Censoring":
        return cls.RANKED if scheme.stops_at == "failure" else cls.PARTLY_RANKED


class Bucket(NamedTuple):
    """Samples of one padded size and one structure. `members` is None if it holds them all."""

    members: np.ndarray | None
    sample: Sample


def _each(function: Callable[[np.ndarray], np.ndarray], sample: Sample) -> Sample:
    return jax.tree.map(function, sample)


def _merged(bucket: Bucket) -> list[Bucket]:
    """Inspections give many units the same few intervals, and an interval's row is a dear one."""
    index, sample = bucket
    samples, width = sample.time.shape
    if sample.upper is None or sample.predictors is not None or width <= 2 * _MERGED_ROWS:
        return [bucket]
    merged, whole = map_samples(merge_equal_rows, sample, work=Work(width, 10), rows=_MERGED_ROWS)
    if whole.all():
        return [Bucket(index, merged)]
    index = np.arange(samples) if index is None else index
    parts = (merged, whole), (sample, ~whole)
    return [
        Bucket(index[rows], _each(operator.itemgetter(rows), part))
        for part, rows in parts
        if rows.any()
    ]


def _with_counts(bucket: Bucket) -> Bucket:
    index, sample = bucket
    if sample.count is not None:
        return bucket
    return Bucket(index, sample._replace(count=np.ones(sample.time.shape)))


class Table:
    """Flat, valid columns, and the number of rows in each sample.

    `other_mode` marks any rows that are censored because they failed in a way that is left out.
    """

    def __init__(
        self,
        columns: Sample,
        sizes: np.ndarray,
        covariates: Covariates | None = None,
        other_mode: np.ndarray | None = None,
    ) -> None:
        self.columns, self.sizes, self.covariates = columns, sizes, covariates or {}
        self.other_mode = other_mode
        self._designed: tuple[Design, Table] | None = None
        self.rectangular = len(sizes) == 1 or bool(np.all(sizes == sizes[0]))
        self._buckets: dict[tuple[str, bool, int, int], list[Bucket]] = {}

    def __len__(self) -> int:
        return len(self.sizes)

    @functools.cached_property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.sizes) - self.sizes

    @property
    def owner(self) -> np.ndarray:
        """The sample that each row belongs to."""
        return np.repeat(np.arange(len(self)), self.sizes)

    def column(self, name: str) -> np.ndarray:
        """A column, with its default written out if it is absent."""
        given = getattr(self.columns, name)
        default = {"event": True, "count": 1.0}.get(name, getattr(BLANK, name))
        return np.broadcast_to(default, self.columns.time.shape) if given is None else given

    @property
    def counted(self) -> Any:
        """The rows that hold units: a mask, or True for all."""
        return True if self.columns.count is None else self.columns.count > 0

    @property
    def failed(self) -> np.ndarray:
        """The rows that are known to have failed: exactly, or within an interval."""
        return self.column("event") | (self.column("upper") < np.inf)

    @property
    def all_failed(self) -> bool:
        """Whether it is free of censoring and truncation."""
        return bool(np.all(self.column("event") | ~self.live) and not self.structure().any())

    @property
    def live(self) -> np.ndarray:
        """The rows that say something."""
        seen = (self.columns.time > self.column("entry")) | (self.column("upper") < np.inf)
        return seen & self.counted

    def with_columns(self, columns: Sample) -> "Table":
        """Return the same rows, with these columns in place of its own."""
        return Table(columns, self.sizes, self.covariates, self.other_mode)

    def designed(self, design: Design | None) -> "Table":
        """Return the same rows, with a regression's predictors among their columns."""
        if design is None:
            return self
        made = self._designed
        if made is None or made[0] != design:
            predictors = design.predictors(self.covariates, self.columns.time.size, self.counted)
            columns = with_predictors(self.columns, predictors)
            made = design, Table(columns, self.sizes, other_mode=self.other_mode)
            self._designed = made
        return made[1]

    def _mapped(self, function: Callable[[np.ndarray], np.ndarray], sizes: np.ndarray) -> "Table":
        covariates = {k: x._replace(values=function(x.values)) for k, x in self.covariates.items()}
        other_mode = None if self.other_mode is None else function(self.other_mode)
        return Table(_each(function, self.columns), sizes, covariates, other_mode)

    def rows(self, chosen: np.ndarray, sizes: np.ndarray) -> "Table":
        """Some rows, as samples of these sizes."""
        return self._mapped(lambda x: x[chosen], sizes)

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum a value for each row within each sample."""
        if self.rectangular:
            return values.reshape(len(self), self.sizes[0]).sum(axis=1)
        return np.bincount(self.owner, values, len(self))

    def units_of(self, sample: int) -> float:
        start = int(self.sizes[:sample].sum())
        return float(self.column("count")[start : start + self.sizes[sample]].sum())

    def take(self, index: np.ndarray) -> "Table":
        sizes = self.sizes[index]
        if self.rectangular:
            shape = len(self), self.sizes[0]
            return self._mapped(lambda x: x.reshape(shape)[index].ravel(), sizes)
        rows = np.repeat(self.starts[index] - np.cumsum(sizes) + sizes, sizes) + np.arange(
            sizes.sum()
        )
        return self.rows(rows, sizes)

    def with_removals(self, removals: np.ndarray) -> "Table":
        """Return the table with a censored row added for each at which survivors were withdrawn."""
        rows = np.flatnonzero(removals)
        owner = self.owner
        order = np.argsort(np.concatenate([owner, owner[rows]]), kind="stable")
        columns = self.columns._replace(event=self.column("event"), count=self.column("count"))
        added = _each(lambda x: x[rows], columns)._replace(
            event=np.zeros(len(rows), bool), count=removals[rows], upper=np.full(len(rows), np.inf)
        )
        joined = (
            None if column is None else np.concatenate([column, more])[order]
            for column, more in zip(columns, added, strict=True)
        )
        source = np.r_[np.arange(len(owner)), rows][order]
        return Table(
            type(columns)(*joined),
            self.sizes + np.bincount(owner[rows], minlength=len(self)),
            {name: covariate.take(source) for name, covariate in self.covariates.items()},
            None if self.other_mode is None else np.r_[self.other_mode, rows < 0][order],
        )

    def _expanded(self, layout: str) -> "Table":
        count = self.columns.count
        if count is None:
            return self
        single = self.column("event") if layout == "failures" else np.ones(count.shape, bool)
        repeats = np.where(single, count, count > 0).astype(np.int64)
        if repeats.sum() > max(_MOST_UNITS, count.size):
            raise DataError(
                f"This method needs a row for each of {repeats.sum():,} units, and its limit is "
                f"{_MOST_UNITS:,}. MLE() and Bayes() with their default intervals have no such "
                "limit."
            )
        kept = None if layout == "units" else np.where(single, 1.0, count)
        columns = _each(lambda x: np.repeat(x, repeats), self.columns._replace(count=kept))
        return Table(columns, self.total(repeats).astype(np.int64))

    def structure(self) -> np.ndarray:
        """Return 1 for a truncated sample, plus 2 if it has intervals or may have a limit."""
        structure = np.zeros(len(self), np.int64)
        if self.columns.entry is not None:
            structure += self.total(self.columns.entry > 0) > 0
        if self.columns.upper is not None:
            structure += 2 * (self.total(self.columns.upper < np.inf) > 0)
        return structure | 2 * (self.columns.limit is not None)

    @functools.cached_property
    def censoring(self) -> np.ndarray:
        """Each sample's `Censoring`, as far as its rows show it."""
        time, event = self.columns.time, self.column("event")
        loose = ~event & (time > 0)
        apart, unsettled = np.zeros(len(self), bool), np.full(len(self), loose.any())
        if self.rectangular and unsettled.any() and not self._has_groups:
            # Its first censoring time settles most samples.
            time, event, loose = (x.reshape(len(self), -1) for x in (time, event, loose))
            same = time == np.take_along_axis(time, loose.argmax(1)[:, None], 1)
            apart = loose.any(1) & ~(same & event).any(1)
            counts = self.columns.count
            tied = same & event if counts is None else (same & event) * counts.reshape(same.shape)
            unsettled = ~apart & loose.any(1) & ((loose & ~same).any(1) | (tied.sum(1) > 1))
        if unsettled.any():
            apart[unsettled] = self.take(np.flatnonzero(unsettled))._censors_apart()
        right = np.where(apart, Censoring.RIGHT, Censoring.AT_FAILURES)
        return np.where(self.structure() > 0, Censoring.OTHER, right)

    @property
    def _has_groups(self) -> bool:
        return isinstance(self.columns.predictors, np.ndarray)

    def _censors_apart(self) -> np.ndarray:
        """Whether units left each sample for some other reason than a failure.

        So they did if a censored row shares its time with no failure. So too if it shares it with
        several, and most failures are tied: the times are then whole periods, such as months.
        """
        time, event, owner = self.columns.time, self.column("event"), self.owner
        if self._has_groups:  # A failure in another group is no reason to leave.
            owner = owner * MOST_PARTS + self.columns.predictors
        order = np.lexsort((~event, time, owner))
        new = (np.diff(time[order], prepend=-1) != 0) | (np.diff(owner[order], prepend=-1) != 0)
        failed, loose = (event * self.column("count"))[order], (~event & (time > 0))[order]
        moment = np.cumsum(new) - 1
        beside_several = self.total(loose & (np.bincount(moment, failed)[moment] > 1)) > 0
        mostly_tied = 2 * self.total(new & (failed > 0)) <= self.total(failed)
        return (self.total(new & loose) > 0) | (beside_several & mostly_tied)

    def at_risk(self, width: int) -> np.ndarray:
        """Return the units on test before each failure: a row for each sample, padded with 0s."""
        table = self._expanded("failures")
        time, event, owner = table.columns.time, table.column("event"), table.owner
        order = np.lexsort((~event, time, owner))
        count, event = np.where(time > 0, table.column("count"), 0)[order], event[order]
        left = np.cumsum(table.total(count))[owner] - np.cumsum(count) + count
        failures = table.total(event).astype(int)
        found = np.zeros((len(self), width), int)
        found[np.arange(width) < failures[:, None]] = left[event]
        return found

    def buckets(
        self, layout: str, pad: bool = True, spare: int = 0, common: int = 0
    ) -> list[Bucket]:
        """Group the samples so that each costs about what its own rows cost.

        The `layout` has one row for each of the "failures", or for all "units"; or the rows
        "given"; or any "rows" with the same likelihood. Two sizes share a bucket if that takes no
        more than `spare` rows of padding. To share a program with other tables, samples may be
        padded to a `common` size, and "rows" then always have counts.
        """
        if (key := (layout, pad, spare, common)) not in self._buckets:
            if layout == "rows":
                buckets = self.buckets("given", *key[1:])
                if self.sizes.max() > 2 * _MERGED_ROWS:
                    buckets = [part for bucket in buckets for part in _merged(bucket)]
                buckets = list(map(_with_counts, buckets)) if common else buckets
            elif layout == "given":
                buckets = self._divide(*key[1:])
            else:
                buckets = self._expanded(layout).buckets("given", *key[1:])
            self._buckets[key] = buckets
        return self._buckets[key]

    def _divide(self, pad: bool, spare: int, common: int) -> list[Bucket]:
        def width(size: Any, samples: int = 1) -> int:
            size = max(int(size), 1)
            return max(padded_rows(size, samples), common) if pad else size

        keys = self.structure()
        if self.rectangular:
            keys += 4 * width(self.sizes[0], len(self))
        else:
            sizes, which = np.unique(self.sizes, return_inverse=True)
            widths = np.array([width(size) for size in sizes])[which]
            for structure in np.unique(keys) if pad and spare else ():
                alike = keys == structure
                sizes, which, counts = np.unique(
                    widths[alike], return_inverse=True, return_counts=True
                )
                larger = merged_rows(dict(zip(sizes.tolist(), counts.tolist(), strict=True)), spare)
                widths[alike] = np.array([larger[size] for size in sizes.tolist()])[which]
            keys += 4 * widths
        if len(keys) == 1 or np.all(keys == keys[0]):
            return [Bucket(None, self._rectangle(int(keys[0])))]
        members = {int(key): np.flatnonzero(keys == key) for key in np.unique(keys)}
        return [Bucket(index, self.take(index)._rectangle(key)) for key, index in members.items()]

    def _rectangle(self, key: int) -> Sample:
        width, columns = key // 4, self.columns
        columns = columns._replace(
            entry=columns.entry if key & 1 else None, upper=columns.upper if key & 2 else None
        )
        if columns.event is None:  # One program then serves complete and censored samples.
            event = aligned_empty(columns.time.shape, bool)
            event[...] = True
            columns = columns._replace(event=event)
        if self.rectangular and width == self.sizes[0]:
            return _each(lambda x: x.reshape(len(self), width), columns)
        filled = None if self.rectangular else np.arange(width) < self.sizes[:, None]

        def padded(column: np.ndarray, blank: Any) -> np.ndarray:
            rectangle = aligned_empty((len(self), width), column.dtype)
            rectangle[...] = blank
            if filled is None:
                rectangle[:, : self.sizes[0]] = column.reshape(len(self), self.sizes[0])
            else:
                rectangle[filled] = column
            return rectangle

        return with_blanks(padded, columns)
