"""A regression at one condition, or at each of several."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from wbx._core.quantity import QuantityLike
from wbx._data.arrays import collected
from wbx._data.covariates import describe_conditions
from wbx._fitting.batch_intervals import Interval
from wbx._fitting.results.fit import Fit
from wbx._fitting.solved import Solved
from wbx._models.regression.model import RegressionModel
from wbx._notes import Conditions

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = 5  # conditions, in a printout


def at_conditions(solved: Solved, model: RegressionModel, given: Any, named: dict[str, Any]) -> Fit:
    """The arguments `given` and `named` are those of `Fit.at`."""

    def at(conditions: Any) -> Fit:
        estimator = solved.estimator._replace(model=model.at(conditions))
        return Fit(solved._replace(estimator=estimator))

    if hasattr(given := collected(given), "columns"):  # Its other columns do no harm.
        given = {x: given[x].to_list() for x in model.design.covariates if x in given.columns}
    if not isinstance(given, Mapping | None):
        return at(given)
    given = {**(given or {}), **named}
    lists = {name: np.asarray(x, object) for name, x in given.items() if np.ndim(x)}
    if not lists:
        return at(given)
    if len(sizes := {len(x) for x in lists.values()}) > 1 or 0 in sizes:
        listed = ", ".join(f"{len(x)} for {name}" for name, x in lists.items())
        raise ValueError(f"Give each covariate one value, or one for each condition, not {listed}.")
    rows = (dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True))
    unconditioned = solved.estimator._replace(model=model._replace(conditions=None))
    return FitAtEach(solved._replace(estimator=unconditioned), [at(given | row) for row in rows])


class FitAtEach(Fit):
    """A regression at several conditions. Results gain a last axis over those, and tables rows.

    Indexing it chooses conditions: by position, or by one of its `labels`.
    """

    def __init__(self, solved: Solved, each: list[Fit]) -> None:
        super().__init__(solved)
        self._each = each

    @property
    def conditions(self) -> list[dict[str, Any]]:
        return [fit._regression("at").conditions or {} for fit in self._each]

    @property
    def labels(self) -> list[Any]:
        return list(map(describe_conditions, self.conditions))

    def __getitem__(self, key: Any) -> Fit:
        if isinstance(key, str) and key not in self.labels:
            raise KeyError(f"There is no condition {key!r}; they are {self.labels[:20]}.")
        key = self.labels.index(key) if isinstance(key, str) else key
        if np.ndim(places := np.arange(len(self._each))[key]) == 0:
            return self._each[int(places)]
        return FitAtEach(self._solved, [self._each[place] for place in places])

    @property
    def notes(self) -> tuple[str, ...]:
        each = (x for fit in self._each for x in fit.notes if not isinstance(x, Conditions))
        return tuple(dict.fromkeys(each))

    def _stacked(self, result: Callable[[Fit], Any]) -> Any:
        return jax.tree.map(lambda *x: np.stack(x, -1), *map(result, self._each))

    @property
    def status(self) -> Any:
        return self._stacked(lambda fit: np.asarray(fit.status))

    @property
    def ok(self) -> Any:
        return self._stacked(lambda fit: fit.ok)

    def status_of(self, quantity: QuantityLike) -> Any:
        return self._stacked(lambda fit: np.asarray(fit.status_of(quantity)))

    def estimate(self, quantity: QuantityLike) -> Any:
        return self._stacked(lambda fit: fit.estimate(quantity))

    def se(self, quantity: QuantityLike) -> Any:
        return self._stacked(lambda fit: fit.se(quantity))

    @property
    def parameters(self) -> dict[str, Any]:
        return {name: self.estimate(name) for name in self._solved.model.family._ranges}

    @property
    def distribution(self) -> Any:
        return self._stacked(lambda fit: fit.distribution)

    @property
    def covariance(self) -> np.ndarray:
        return np.stack([fit.covariance for fit in self._each], -3)

    def interval(self, *given: Any, **options: Any) -> Interval:
        each = [fit.interval(*given, **options) for fit in self._each]
        lower, upper, methods = (
            np.stack(part, -1) for part in zip(*((*x, x.method) for x in each), strict=True)
        )
        return Interval.of(lower, upper, each[0].level, methods)

    def _joined(self, table_of: Callable[[Fit], Any]) -> Any:
        """Return the conditions' tables as one, with a column for each covariate in front."""
        import pandas as pd

        tables = list(map(table_of, self._each))
        whole = pd.concat(map(pd.DataFrame, tables), ignore_index=True)
        rows = pd.DataFrame(self.conditions).loc[np.arange(len(whole)) // len(tables[0])]
        rows.columns = [f"{x} (covariate)" if x in whole else x for x in rows]
        joined = type(tables[0])(pd.concat([rows.reset_index(drop=True), whole], axis=1))
        if hasattr(tables[0], "notes"):
            said = (x for table in tables for x in table.notes if not isinstance(x, Conditions))
            joined.__finalize__(tables[0]).notes = list(dict.fromkeys(said))
            joined._fit = self
        return joined

    def summary(self, *given: Any, **options: Any) -> "pd.DataFrame":
        return self._joined(lambda fit: fit.summary(*given, **options))

    def forecast(self, *given: Any, **options: Any) -> Any:
        return self._joined(lambda fit: fit.forecast(*given, **options))

    def next_failure(self, *given: Any, **options: Any) -> Any:
        return self._joined(lambda fit: fit.next_failure(*given, **options))

    def _preview(self) -> tuple[str, dict[str, Any]]:
        import pandas as pd

        shown = FitAtEach(self._solved, self._each[:_SHOWN])
        heading = f"{self.method!r} on {self.data._describe()}; 95% intervals"
        heading += f"\nThe first {_SHOWN} of {len(self._each):,} conditions:" * (
            len(self._each) > _SHOWN
        )
        table = shown._joined(lambda fit: pd.DataFrame(fit._preview()[1]))
        return "\n".join([*shown.notes, heading]), table.to_dict("list")
