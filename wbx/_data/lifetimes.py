"""`Lifetimes`: one checked container for every kind of censoring."""

import contextlib
import copy
import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from wbx._core.sample import Sample
from wbx._core.scheme import Scheme
from wbx._data import carried, causes, groups, ranked
from wbx._data.arrays import Gathered, gather
from wbx._data.borrowing import BorrowedArrays
from wbx._data.checks import Checker, Locator, Policies
from wbx._data.covariates import Covariate, Covariates, gather_covariates, private_copies
from wbx._data.description import TimeName, describe, units_by_kind
from wbx._data.table import Censoring, Table
from wbx._errors import DataError
from wbx._types import Counts
from wbx.schemes import RankedSets, Records
from wbx.schemes._groups import GroupSchemes


class Lifetimes:
    """Lifetimes of one sample, or of a batch of samples.

    The last axis is the sample and leading axes are the batch. A list of unequal samples, a list
    of `Lifetimes`, or a dict of either by label, is a batch too. The data are copied.

    Args:
        time: failure or censoring times: numbers, timedeltas, a masked array (masked rows are left
            out), an xarray `DataArray`, or SciPy's `CensoredData`.
        event: true or 1 for a failure, false or 0 for a unit still working. Default: all failed.
        count: the number of units in each row. A row with count 0 is ignored.
        entry: the age at which observation began, for left truncation.
        limit: for right truncation, the age by which a unit had to fail to be seen at all;
            infinite for none. A censored unit with a limit failed between its time and that.
        covariates: a dict of arrays by name, or a data frame, for a regression. Each broadcasts
            against `time`. One that holds words, or a pandas Categorical, is a factor.
        cause: for competing risks, the mode of each failure, and None on censored rows. Without
            `event`, the rows that have one are the failures.
        removals: the survivors withdrawn at each row's time, as in progressive censoring. They
            become censored rows, after the others.
        nan_policy: "raise", or "omit" to leave out rows that hold a NaN.
        zeros: what to do with a failure at time 0: "raise", "omit", or a resolution at which to
            left-censor it.
        censor_at: the time at which the test was stopped. A unit that reached it is censored
            there, whatever its `event`. It serves for runouts that are not marked.
        dim: the sample dimension of a `DataArray`.
        time_unit: the unit in which to measure timedeltas, from "seconds" to "years".

    >>> Lifetimes([31.0, 58.0, 77.0], event=[1, 1, 0], count=[1, 1, 8])
    <Lifetimes: 10 units, 2 failed, 8 right-censored>
    """

    batch_shape: tuple[int, ...]
    labels: list[Any] | None = None
    scheme: Scheme | None = None  # the design, if the data were simulated
    omitted = 0  # rows left out by a mask, `nan_policy` or `zeros`
    notes: tuple[str, ...] = ()  # how the input was read
    _causes: tuple[Any, ...] = ()  # the modes of failure, if they are known
    _groups: tuple[str, ...] = ()  # those within each sample, if they are to make one model
    _doubts: tuple[str, ...] = ()  # the warnings that were given as it was read
    _omitted_units = 0
    _time_name = TimeName()
    _left_out: tuple[Any, ...] = ()  # the modes whose failures were censored
    _borrowed: BorrowedArrays | None = None
    _grid: Any = None

    def __init__(
        self,
        time: Any,
        event: Any = None,
        count: Any = None,
        entry: Any = None,
        *,
        removals: Any = None,
        limit: Any = None,
        covariates: Any = None,
        cause: object = None,
        nan_policy: str = "raise",
        zeros: str | float = "raise",
        dim: str | None = None,
        time_unit: str = "days",
        censor_at: float | None = None,
    ) -> None:
        given = {"time": time, "event": event, "count": count, "entry": entry, "removals": removals}
        given["limit"], design = limit, None
        if (intervals := carried.intervals(time, Lifetimes)) is not None:
            if any(value is not None for value in (event, count, entry, removals, limit)):
                raise DataError(
                    "These data say how they are censored: give no event, count or the like."
                )
            given, design = intervals, carried.ranked_scheme(time)
            covariates = carried.covariates(time) if covariates is None else covariates
            cause = carried.column(time, lambda x: x.cause, None) if cause is None else cause
        gathered = gather(given, dim, time_unit)
        covariates = gather_covariates(covariates, time, gathered, dim)
        cause = causes.gather_cause(cause, time, gathered, dim)
        if cause is not None and event is None and intervals is None:
            implied = causes.implied_events(cause)
            gathered.columns["event"] = implied.reshape(gathered.columns["time"].shape)

        def carried_column(read: Callable[[Any], Any]) -> Any:
            found = None if intervals is None else carried.column(time, read, False)
            if found is None:
                return None
            return gather_covariates({"": found}, time, gathered, dim)[""].values.ravel()

        other_mode = carried_column(carried.other_modes)
        policies = Policies(nan_policy, zeros, censor_at)
        self._build(gathered, policies, covariates, cause, other_mode=other_mode)
        if design is not None:
            self._rank(design, carried_column(lambda x: x.ranks), gathered.locate)
        if isinstance(name := getattr(time, "name", None), str) and name:
            self._time_name = self._time_name._replace(name=name)

    @classmethod
    def from_intervals(
        cls,
        lower: Any,
        upper: Any,
        count: Any = None,
        entry: Any = None,
        *,
        limit: Any = None,
        covariates: Any = None,
        cause: object = None,
        nan_policy: str = "raise",
        zeros: str | float = "raise",
        dim: str | None = None,
        time_unit: str = "days",
        censor_at: float | None = None,
    ) -> "Lifetimes":
        """Units that failed between two times.

        Equal ends are an exact failure, a `lower` of 0 is left-censored, and an infinite `upper`
        is right-censored. None is an open end too. The other arguments are those of `Lifetimes`.
        """
        if upper is None:
            raise DataError("upper is None; use infinity for units that have not failed.")
        given = {"lower": lower, "upper": upper, "count": count, "entry": entry, "limit": limit}
        gathered = gather(given, dim, time_unit)
        covariates = gather_covariates(covariates, lower, gathered, dim)
        cause = causes.gather_cause(cause, lower, gathered, dim)
        policies = Policies(nan_policy, zeros, censor_at)
        return object.__new__(cls)._build(gathered, policies, covariates, cause)

    @classmethod
    def from_records(cls, values: Any, lower: bool = False, k: int = 1) -> "Lifetimes":
        """Records, in the order in which they were set. A batch is given as it is to `Lifetimes`.

        `lower` and `k` are as for `schemes.Records`.

        >>> Lifetimes.from_records([1.2, 2.9, 3.4])
        <Lifetimes: 3 upper records>
        """
        return cls._of_ranked(Records(lower, k), values)

    @classmethod
    def from_ranked_sets(cls, values: Any, ranks: Any, size: int) -> "Lifetimes":
        """Measured `values`, each with its rank from 1 in a set of `size` units of its own.

        >>> Lifetimes.from_ranked_sets([0.8, 2.1, 1.3, 2.6], [1, 2, 1, 2], size=2)
        <Lifetimes: 4 units from ranked sets of 2>
        """
        if ranks is None:
            raise DataError("ranks is None; give the rank of each value in its set.")
        return cls._of_ranked(RankedSets(size), values, ranks)

    @classmethod
    def _of_ranked(cls, scheme: Scheme, values: Any, ranks: Any = None) -> "Lifetimes":
        gathered = gather({"values": values, "ranks": ranks}, None, "days")
        times = gathered._replace(columns={"time": gathered.columns["values"]})
        data = object.__new__(cls)._build(
            times, Policies(), {}, None, lambda _, row: gathered.locate("values", row)
        )
        return data._rank(scheme, gathered.columns.get("ranks"), gathered.locate)

    def _rank(self, scheme: Any, ranks: Any, locate: Locator) -> "Lifetimes":
        """Take its rows to be the measurements of records or of ranked sets."""
        if isinstance(scheme, Records):
            self._table = ranked.records(self._table, scheme, locate)
        else:
            self._table = ranked.ranked_sets(self._table, ranks, scheme, locate)
        self.scheme = scheme
        return self

    @classmethod
    def _of_valid(cls, columns: Sample) -> "Lifetimes":
        """Return the data in arrays over the batch, which need no checks and no copy."""
        return object.__new__(cls)._hold(columns)

    @classmethod
    def _of_table(cls, table: Table, batch_shape: tuple[int, ...] = ()) -> "Lifetimes":
        data = object.__new__(cls)
        data._table, data.batch_shape = table, batch_shape
        return data

    @classmethod
    @contextlib.contextmanager
    def _borrowing(cls, arrays: BorrowedArrays) -> Iterator["Lifetimes"]:
        """Read a caller's arrays in place. After the block, the rows are copied on demand."""
        data = cls._of_valid(arrays.columns)
        yield data
        del data._table
        data._borrowed = arrays

    def _build(
        self,
        gathered: Gathered,
        policies: Policies,
        covariates: Covariates,
        cause: Covariate | None,
        locate: Locator | None = None,
        other_mode: np.ndarray | None = None,
    ) -> "Lifetimes":
        checker = Checker(locate or gathered.locate, policies)
        covariates, gaps = private_copies(covariates)
        self._hold(checker.check(gathered.columns, gathered.masked, gaps), gathered.sizes)
        if checker.stopped is not None:  # What became of a unit after that is forgotten.
            going_on = ~checker.stopped.ravel()
            cause = cause and cause._replace(values=np.where(going_on, cause.values, -1))
            other_mode = None if other_mode is None else other_mode & going_on
        self._table.covariates, self._table.other_mode = covariates, other_mode
        self.labels, self._grid, self.omitted = gathered.labels, gathered.grid, checker.omitted
        self._omitted_units = checker.omitted_units
        if cause is not None:
            place = functools.partial(checker.locate, "cause")
            self._table, self._causes = causes.with_causes(self._table, cause, place)
        if (removals := checker.removals) is not None and removals.any():
            self._table = self._table.with_removals(removals.ravel())
        if gathered.time_unit:
            self.notes = (f"Times are in {gathered.time_unit}.",)
            self._time_name = TimeName(unit=gathered.time_unit)
        if self._table.columns.count is not None and not self._table.columns.count.any():
            raise DataError("No unit is left: every row has a count of 0 or was left out.")
        return self

    def _hold(self, columns: Sample, sizes: np.ndarray | None = None) -> "Lifetimes":
        """Keep valid columns: flat ones with their `sizes`, or arrays over the batch."""
        self.batch_shape = columns.time.shape[:-1] if sizes is None else sizes.shape
        if sizes is None:
            sizes = np.full(columns.time.size // columns.time.shape[-1], columns.time.shape[-1])
        self._table = Table(
            type(columns)(*(x if x is None else x.reshape(-1) for x in columns)), sizes
        )
        return self

    @functools.cached_property
    def _table(self) -> Table:
        """`_hold` sets this. It is missing only while the rows are still a caller's own."""
        assert self._borrowed is not None
        return self._hold(self._borrowed.private_copy())._table

    @property
    def _ranked_scheme(self) -> Scheme | None:
        """The design, if some rows only stand for units that were ranked."""
        return self.scheme if self.scheme is not None and self.scheme._ranked else None

    def _refuse_ranked(self, what: str, instead: str = "") -> None:
        if self._ranked_scheme is not None:
            raise DataError(f"{what} does not apply to records or ranked sets. {instead}".strip())

    @property
    def _units(self) -> Table:
        """The rows that users see, and that are counted: those of real units."""
        table = self._table
        if (scheme := self._ranked_scheme) is None:
            return table
        real = ~scheme._stand_ins(table.columns)
        return table.rows(real, table.total(real).astype(np.int64))

    def _shaped(self, column: np.ndarray) -> Any:
        view, table = column.view(), self._units
        view.flags.writeable = False
        if table.rectangular:
            return view.reshape(*self.batch_shape, table.sizes[0])
        return np.split(view, table.starts[1:])

    def _over_batch(self, values: np.ndarray) -> Any:
        """Shape one result for each sample as the batch is: a scalar, an array or a DataArray."""
        shaped = values.reshape((*self.batch_shape, *values.shape[1:]))
        if self._grid is None:
            return shaped[()]
        extra = [f"dim_{axis}" for axis in range(values.ndim - 1)]
        return type(self._grid)(shaped, self._grid.coords, [*self._grid.dims, *extra])

    def _group_names(self) -> list[Any]:
        """A name for each sample: its label, its coordinates or its position."""
        if self.labels is not None:
            return self.labels
        axes = [range(length) for length in self.batch_shape]
        if self._grid is not None:
            axes = [self._grid[dim].to_index().tolist() for dim in self._grid.dims]
        if len(axes) == 1:
            return list(axes[0])
        return [
            tuple(map(lambda axis, i: axis[i], axes, at)) for at in np.ndindex(self.batch_shape)
        ]

    def _group_column(self, rows: int) -> dict[str, list[Any]]:
        """A table's column "group", with so many rows for each sample; none for one alone."""
        if not self.batch_shape:
            return {}
        return {"group": [name for name in self._group_names() for _ in range(rows)]}

    def _censoring(self) -> np.ndarray:
        if (scheme := self._ranked_scheme) is not None:
            return np.full(len(self._table), Censoring.of_ranked(scheme))
        if self.scheme is None or self.scheme.stops_at == "either":
            return self._table.censoring
        at_failures = self.scheme.stops_at == "failure"
        return np.full(len(self._table), Censoring.AT_FAILURES if at_failures else Censoring.RIGHT)

    @property
    def time(self) -> np.ndarray:
        """Failure times, censoring times and the lower ends of intervals; a list if ragged."""
        return self._shaped(self._units.columns.time)

    lower = time

    @property
    def upper(self) -> np.ndarray:
        """The time by which each row had failed; infinite if it is right-censored."""
        table = self._units
        return self._shaped(
            np.where(table.column("event"), table.columns.time, table.column("upper"))
        )

    @property
    def event(self) -> np.ndarray:
        """True where a row is an exact failure."""
        return self._shaped(self._units.column("event"))

    @property
    def count(self) -> np.ndarray:
        """The number of units in each row."""
        return self._shaped(self._units.column("count"))

    @property
    def entry(self) -> np.ndarray:
        """The age at which each row came under observation; 0 without left truncation."""
        return self._shaped(self._units.column("entry"))

    @property
    def limit(self) -> np.ndarray:
        """The age by which each row had to fail to be seen; infinite without right truncation."""
        return self._shaped(self._units.column("limit"))

    @property
    def covariates(self) -> dict[str, np.ndarray]:
        """Each covariate's value in each row, by name."""
        return {name: self._shaped(x.shown()) for name, x in self._table.covariates.items()}

    @property
    def cause(self) -> np.ndarray | None:
        """The mode of each row's failure, and None in other rows; or None if no modes are known."""
        if not self._causes:
            return None
        table = self._units
        names = np.array([*self._causes, None], object)
        return self._shaped(names[np.where(table.failed, table.columns.cause, -1)])

    @property
    def ranks(self) -> np.ndarray | None:
        """Each value's rank in its set; or None, unless the data are ranked sets."""
        if not isinstance(self.scheme, RankedSets):
            return None
        columns = self._table.columns
        return self._shaped(columns.count[np.flatnonzero(columns.event) + 1].astype(np.int64) + 1)

    @property
    def group(self) -> np.ndarray | None:
        """The group of each row; or None, unless several samples are to make one model."""
        if not self._groups:
            return None
        return self._shaped(np.array(self._groups, object)[self._units.columns.predictors])

    def _group(self, name: str) -> "Lifetimes":
        if name not in self._groups:
            raise KeyError(f"There is no group {name!r}; the groups are {list(self._groups)}.")
        place, part = self._groups.index(name), copy.copy(self)
        part._table, part._groups = groups.of_group(self._table, place), ()
        part.scheme = self.scheme.of_group(place) if isinstance(self.scheme, GroupSchemes) else None
        return part

    def _only(self, kept: tuple[Any, ...]) -> "Lifetimes":
        """Return the data with the failures by any mode that is not `kept` censored."""
        self._refuse_ranked("Leaving out a mode")
        data = copy.copy(self)
        data._table = causes.only(self._table, self._causes, kept)
        data._causes, data.scheme = kept, None
        data._left_out += tuple(x for x in self._causes if x not in kept)
        return data

    @property
    def n(self) -> Counts:
        """The number of units in each sample; or of records, or of measured units."""
        table = self._units
        count = table.columns.count
        return self._over_batch(
            table.sizes if count is None else table.total(count).astype(np.int64)
        )

    @property
    def failures(self) -> Counts:
        """The number of units known to have failed: exactly, or within an interval."""
        kinds = units_by_kind(self._units)
        return self._over_batch(
            kinds["failed"] + kinds["left-censored"] + kinds["interval-censored"]
        )

    def _describe(self) -> str:
        samples = f"{len(self._table):,} samples, " if self.batch_shape else ""
        if self._groups:
            each = (f"{x}: {self[x]._describe().removeprefix(samples)}" for x in self._groups)
            return f"{samples}{len(self._groups)} groups ({'; '.join(each)})"
        if (scheme := self._ranked_scheme) is not None:
            return samples + scheme._describe(int(np.sum(self.n)))
        return describe(self._table, is_batch=bool(self.batch_shape), omitted=self._omitted_units)

    def __repr__(self) -> str:
        return f"<Lifetimes: {self._describe()}>"

    def _positions(self, key: Any) -> np.ndarray:
        if not self.batch_shape:
            raise TypeError("A single sample has no groups to choose from.")
        if isinstance(key, str):
            names = [str(label) for label in self.labels or ()]
            if key not in names:
                raise KeyError(f"There is no group {key!r}; the groups are {names[:20]}.")
            key = names.index(key)
        return np.asarray(np.arange(len(self._table)).reshape(self.batch_shape)[key])

    def _take(self, positions: np.ndarray) -> "Lifetimes":
        part = Lifetimes._of_table(self._table.take(positions.ravel()), positions.shape)
        part.scheme, part.notes, part._causes = self.scheme, self.notes, self._causes
        part._time_name, part._groups = self._time_name, self._groups
        part._left_out, part._doubts = self._left_out, self._doubts
        if positions.ndim == 1 and (self.labels is not None or self._grid is not None):
            names = self._group_names()
            part.labels = [names[position] for position in positions]
        return part

    def __getitem__(self, key: object) -> "Lifetimes":
        """Some samples of a batch: by label if the key is a string, and otherwise by position.

        If its samples have groups, a string chooses one of those.
        """
        if self._groups and isinstance(key, str):
            return self._group(key)
        return self._take(self._positions(key))

    def __iter__(self) -> Iterator["Lifetimes"]:
        self._positions(0)
        return (self[position] for position in range(self.batch_shape[0]))
