"""A batch with its estimator's states: the private core of a `Fit`."""

import copy
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from wbx._batching.mapping import map_samples
from wbx._batching.sizes import Work
from wbx._data import existence
from wbx._data.lifetimes import Lifetimes
from wbx._data.table import Censoring, Table
from wbx._estimators.base import Estimator
from wbx._fitting import tasks
from wbx._fitting.quantities import (
    Default,
    Quantities,
    named_quantities,
    resolve,
    resolve_in_regression,
)
from wbx._fitting.reporting import report
from wbx._inference.resampling import Resampling
from wbx._model.quantity import Quantity, QuantityLike
from wbx._model.ranges import Range
from wbx._model.scheme import Scheme
from wbx._status import Status

T = TypeVar("T")

_MANY_SAMPLES = 1000  # from which a shortcut repays its compiling
_MOST_BOOTSTRAPPED = 500  # units, by default
_OF_THE_DESIGN = (
    Status.COLLINEAR,
    Status.UNBOUNDED_COEFFICIENT,
    Status.NO_MAXIMUM,
    Status.NOT_CONVERGED,
)


def _check_scheme(scheme: Scheme, data: Lifetimes) -> None:
    table = data._table
    if table.columns.limit is not None:
        raise ValueError(f"{scheme!r} cannot give these data, which are right-truncated.")
    if scheme.plain and table.columns.upper is not None:
        raise ValueError(f"{scheme!r} cannot give these data, which hold intervals.")
    n, failures, longest = np.ravel(data.n), np.ravel(data.failures), np.zeros(len(table))
    for size in np.unique(n):
        scheme.check(int(size))
    np.maximum.at(longest, table.owner, table.columns.time)
    for index in np.flatnonzero(np.logical_not(scheme.could_give(n, failures, longest))):
        raise ValueError(
            f"{scheme!r} cannot give a sample with {failures[index]} failures of {n[index]} units "
            f"and a last time of {longest[index]:.15g}."
        )


class Solved(NamedTuple):
    """`state` holds flat arrays, with one element for each sample.

    A regression's quantities are those at the `conditions`, which give each covariate a value.
    """

    data: Lifetimes
    method: Estimator
    state: Any
    conditions: dict[str, Any] | None = None

    @classmethod
    def of(cls, data: Lifetimes, method: Estimator) -> "Solved":
        """Fit, and say nothing of failures."""
        method = method.resolved(limited=data._table.columns.limit is not None, causes=data._causes)
        if method.blocks:
            method = method._replace(few=len(data._table) < _MANY_SAMPLES)
        cost = functools.partial(method.work, "solve")
        many = len(data._table) >= _MANY_SAMPLES
        state = tasks.over_table(
            tasks.solve,
            data._table.designed(method.design),
            None,
            (method.for_batch(data._table.units_of(0)) if many else method)._generic(),
            cost=cost,
            layout=method.layout,
            pad=method.pads,
        )
        return cls(data, method, state)

    @property
    def status(self) -> np.ndarray:
        return self.state.status

    @property
    def table(self) -> Table:
        """The rows as the estimator takes them."""
        return self.data._table.designed(self.method.design)

    @property
    def row(self) -> Any:
        """The predictors at the conditions."""
        design = self.method.design
        return (
            None
            if design is None or self.conditions is None
            else design.conditions(self.conditions)
        )

    def at_conditions(self, members: Any) -> Any:
        """Each sample's distribution, from its member of the model."""
        if self.conditions is None:
            return members
        return map_samples(tasks.at_conditions, members, self.row, work=Work(8))

    def parse(self, quantity: QuantityLike) -> Any:
        def near() -> Any:
            fitted = self.method.fitted(self.state)
            return self.at_conditions(fitted or self.run(tasks.typical, "estimate"))

        if self.method.design is not None:
            return resolve_in_regression(quantity, self.method.model, self.row, near)
        return resolve(quantity, self.method.model.family, near)

    @property
    def ranges(self) -> dict[str, type[Range]]:
        """The parameters of the model; or at given conditions, those of the distribution."""
        model = self.method.model
        return model.ranges if self.conditions is None else model.family._ranges

    def named(self, quantities: Quantities) -> dict[str, QuantityLike]:
        if isinstance(quantities, Default) and self.method.blocks and self.conditions is None:
            quantities = list(self.ranges)
        return named_quantities(quantities, self.method.model.family)

    @property
    def remarks(self) -> list[str]:
        """What to know of these estimates."""
        fitted = self.method.fitted(self.state)
        return [] if fitted is None else self.method.model.remarks(fitted)

    def explain(self, index: int) -> str:
        """What the status of a sample that was not fitted leaves unsaid."""
        design, status = self.method.design, self.status[index]
        if design is not None and status in _OF_THE_DESIGN:
            table = self.data._table.take(np.array([index]))
            diagnose = existence.collinear if status == Status.COLLINEAR else existence.unbounded
            if found := diagnose(design, table):
                return found
        if design is not None and status == Status.SHAPE_INFINITE:
            return (
                "In a regression that is so when the formula can pass through every failure, or "
                "through all those that share a shape. Use fewer terms."
            )
        return self.method.explain(self.state, index)

    def take(self, positions: np.ndarray) -> "Solved":
        state = tasks.take(self.state, positions.ravel())
        return self._replace(data=self.data._take(positions), state=state)

    def run(
        self,
        function: Callable[..., Any],
        task: str,
        *shared: Any,
        resampling: Resampling | None = None,
        layout: str | None = None,
        cost: tasks.Cost | None = None,
        pad: bool = True,
        repeats: int = 1,
        **static: Any,
    ) -> Any:
        """Map `function(item, estimator, *shared)`. Samples that were not fitted get NaN.

        The work is `repeats` times that of the estimator's `task`, or of `cost`.
        """
        if resampling is not None:
            merged = resampling.keeps_order and self.method.layout != "units"
            layout = "failures" if merged else "units"
            pad &= resampling.scheme is None or resampling.scheme._pads
            repeats *= -(-resampling.resamples // Resampling().resamples)
        once = cost or functools.partial(self.method.work, task)

        def repeated(rows: int, plain: bool) -> Work | None:
            work = once(rows, plain)
            return work and work.times(repeats)

        if once(1, True) is None:
            results = map_samples(
                function,
                (self.state, None),
                self.method._generic(),
                *shared,
                work=Work(8),
                **static,
            )
        else:
            layout, pad = layout or self.method.layout, pad and self.method.pads
            results = tasks.over_table(
                function,
                self.table,
                self.state,
                self.method._generic(),
                *shared,
                cost=repeated,
                layout=layout,
                pad=pad,
                **static,
            )
        if not self.status.any():
            return results
        return jax.tree.map(lambda x: np.where(self.status == Status.OK, x.T, np.nan).T, results)

    def by_quantity(
        self,
        method: str,
        task: str,
        quantities: list[Quantity],
        *shared: Any,
        resampling: Resampling | None = None,
    ) -> np.ndarray:
        return self.run(
            tasks.by_quantity, task, quantities, *shared, resampling=resampling, method=method
        )

    def status_given(self, values: np.ndarray, failure: Any) -> np.ndarray:
        return np.where(
            (self.status == Status.OK) & np.isnan(values), np.int8(failure), self.status
        )

    def checked(
        self, values: np.ndarray, what: str, failure: Any = Status.INACCURATE, detail: str = ""
    ) -> Any:
        """Shape the results as the batch is, after reporting any NaN that `fit` has not."""
        missing = np.isnan(values).reshape(len(values), -1).any(axis=1)
        if missing.any():
            fresh = np.where(missing & (self.status == Status.OK), failure, Status.OK)
            report(fresh, not self.data.batch_shape, what, detail or f"That is for the {what}.")
        return self.data._over_batch(values)

    def under(self, scheme: Scheme | None) -> "Solved":
        """The same fit, of data that are known to come from this scheme."""
        if scheme is None:
            return self
        if not isinstance(scheme, Scheme):
            raise ValueError(f"scheme must be one of wbx.schemes, not {scheme!r}.")
        self.method.refuse_covariates("scheme=", "Its bootstrap follows each cell's censoring.")
        _check_scheme(scheme, self.data)
        fitted = None if self.data.batch_shape else tasks.take(self.method.fitted(self.state), 0)
        data = copy.copy(self.data)
        first, *others = (scheme._sized(int(n)) for n in np.unique(self.data.n))
        if others and first._rows(int(np.min(self.data.n))):
            raise ValueError(f"{scheme!r} needs samples of one size. Fit each size by itself.")
        data.scheme = first.fixed(fitted)
        return self._replace(data=data)

    def _censoring(self) -> np.ndarray:
        """A regression counts as stopped at failures only where that spoils r*."""
        found, data = self.data._censoring(), self.data
        if not self.method.blocks:
            return found
        units, failures = np.ravel(data.n), np.ravel(data.failures)
        harmless = (failures == units) | (units > _MOST_BOOTSTRAPPED)
        return np.where(harmless, np.maximum(found, Censoring.RIGHT), found)

    def split(self, choose: Callable[[Censoring], T]) -> Iterator[tuple["Solved", np.ndarray, T]]:
        """Divide the batch by a choice that depends on how each sample is censored."""
        choices = [choose(censoring) for censoring in Censoring]
        groups = np.array([choices.index(choice) for choice in choices])
        if not groups.any():
            yield self, np.arange(len(self.status)), choices[0]
            return
        member = groups[self._censoring()]
        for group in np.unique(member):
            index = np.flatnonzero(member == group)
            yield self if len(index) == len(member) else self.take(index), index, choices[group]
