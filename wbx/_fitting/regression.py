"""The methods of a `Fit` that need covariates."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from wbx._batching.mapping import map_samples
from wbx._batching.sizes import Work
from wbx._data.covariates import describe_conditions
from wbx._data.design import Design
from wbx._data.lifetimes import Lifetimes
from wbx._data.table import Table
from wbx._fitting import nested, tasks
from wbx._fitting.batch_intervals import Interval, batch_intervals
from wbx._fitting.solved import Solved
from wbx._model.conditional import Conditional
from wbx._model.quantity import parse
from wbx._model.sample import with_blanks

if TYPE_CHECKING:
    import pandas as pd

_QUICK = 2 * 10**7  # rows times parameters cubed: the work of the intervals that a printout affords


class Ratio(NamedTuple):
    """An estimate, with its `Interval`."""

    estimate: Any
    interval: Interval


def _assumptions(solved: Solved) -> list[str]:
    """Return what the fit takes for granted that its data might lead one not to expect."""
    design, causes = solved.method.design, solved.data._causes
    unitless = design.assumed_celsius if design else ()
    found = [f"{name} is taken to be in degrees Celsius." for name in unitless]
    if len(causes) > 1 and not solved.method.model.family._causes:
        found.append(
            f"The {len(causes)} modes of failure were pooled: every failure counts alike. To fit "
            'each mode, give family="competing_risks".'
        )
    return found


class RegressionMethods:
    _solved: Solved
    _fitted: Any

    def __init__(self, solved: Solved) -> None:
        self._solved = solved

    def _design(self, what: str) -> Design:
        if (design := self._solved.method.design) is None:
            raise ValueError(f"{what} needs a regression: give wbx.fit covariates and a formula.")
        return design

    @property
    def _quick_interval(self) -> str:
        """The interval method for a printout. A large regression's is the quickest."""
        method, rows = self._solved.method, self._solved.data._table.sizes.max()
        large = method.blocks and rows * len(method.model.names) ** 3 > _QUICK
        return "wald" if large and method.kind == "mle" and method.interval == "auto" else "auto"

    def at(self, conditions: Mapping[str, Any] | None = None, /, **named: Any) -> Self:
        """The same regression at one value of each covariate, where it has every quantity.

        Its `parameters` and `distribution` are those of the family there, and its `notes` say if
        that is an extrapolation. A dict serves for names that are no keywords.
        """
        design = self._design("at")
        given = named if conditions is None else {**conditions, **named} if named else conditions
        found = design.checked(given)
        design.conditions(found)
        return type(self)(self._solved._replace(conditions=found))

    @property
    def notes(self) -> tuple[str, ...]:
        """How the data were read, and what to know of the fit; after `at`, any extrapolation."""
        solved = self._solved
        if not solved.conditions:
            return *solved.data.notes, *_assumptions(solved), *solved.remarks
        beyond = _extrapolations(solved.data, solved.conditions)
        where = f"At {describe_conditions(solved.conditions)}."
        return *solved.data.notes, *_assumptions(solved), where, *beyond

    def _ratio(
        self, what: str, quantity: str, top: Any, bottom: Any, *arguments: Any, **options: Any
    ) -> Ratio:
        solved, design = self._solved, self._design(f"The {what}")
        family: Any = solved.method.model.family
        ratio = Conditional.ratio(parse(quantity, family), *map(design.conditions, (top, bottom)))
        if ratio.conditions == ratio.baseline:
            raise ValueError(f"The formula does not tell these conditions apart: the {what} is 1.")
        values = solved.by_quantity("estimates", "estimate", [ratio])[:, 0]
        estimate = solved.checked(values, what, solved.method.failure)
        ends, methods = batch_intervals(solved, [ratio], *arguments, **options)
        solved.checked(ends[:, 0].min(1), f"interval for the {what}")
        lower, upper = (solved.data._over_batch(ends[:, 0, end]) for end in (0, 1))
        used = (
            solved.data._over_batch(methods[:, 0])
            if solved.data.batch_shape
            else str(methods[0, 0])
        )
        return Ratio(estimate, Interval.of(lower, upper, arguments[0], used))

    def acceleration_factor(
        self,
        use: Mapping[str, Any],
        test: Mapping[str, Any],
        level: float = 0.95,
        method: str = "auto",
        **options: Any,
    ) -> Ratio:
        """Life at the conditions of `use` over life at those of the `test`.

        It is the ratio of the medians, and of every quantile unless the shapes differ. The other
        arguments are those of `interval`.
        """
        return self._ratio("acceleration factor", "median", use, test, level, method, **options)

    def hazard_ratio(
        self,
        conditions: Mapping[str, Any],
        baseline: Mapping[str, Any],
        level: float = 0.95,
        method: str = "auto",
        **options: Any,
    ) -> Ratio:
        """The hazard at some `conditions` over that at a `baseline`, the same at any age."""
        design, family = self._design("The hazard ratio"), self._solved.method.model.family
        shapes = [design.conditions(given)[1:] for given in (conditions, baseline)]
        if family._name not in ("weibull", "exponential") or shapes[0] != shapes[1]:
            raise ValueError(
                "Hazards are proportional only for Weibulls of one shape. Use acceleration_factor."
            )
        return self._ratio(
            "hazard ratio", "hazard(1)", conditions, baseline, level, method, **options
        )

    def test_terms(self) -> "pd.DataFrame":
        """A likelihood-ratio test of each term: its statistic, df and chi-square p-value.

        A term is tested given all the others, apart from any interaction that contains it.
        """
        import pandas as pd

        self._design("test_terms")
        return pd.DataFrame(nested.term_tests(self._solved))

    def test_common_shape(self) -> nested.NestedTest:
        """Test one shape against one for each cell, with a scale for each cell either way.

        A cell is the units that share all the covariates. Those with no failures are left out.
        """
        self._design("test_common_shape")
        return nested.against_cells(self._solved, "common shape")

    def test_life_stress(self) -> nested.NestedTest:
        """Test the formula against a scale for each cell, as in `test_common_shape`."""
        self._design("test_life_stress")
        return nested.against_cells(self._solved, "life-stress line")

    @property
    def residuals(self) -> Lifetimes:
        """Cox and Snell's: the fitted cumulative hazard at each row's times, censored as they are.

        If the model is right, they are a sample of the exponential with mean 1.
        """
        self._design("residuals")
        solved = self._solved
        table, data = solved.table, solved.data
        members = tasks.take(self._fitted, table.owner)
        rows = map_samples(_residual, (members, table.columns), work=Work(8, 20))
        columns = type(data._table.columns)(*rows[: len(data._table.columns)])
        if not (fitted := solved.status[table.owner] == 0).all():  # Those samples are left blank.
            counted = columns._replace(event=table.column("event"), count=table.column("count"))
            columns = with_blanks(lambda x, blank: np.where(fitted, x, blank), counted)
        residuals = Lifetimes._of_table(
            Table(columns, table.sizes, data._table.covariates), data.batch_shape
        )
        residuals.labels, residuals._grid = data.labels, data._grid
        return residuals


def _residual(item: tuple[Any, Any]) -> Any:
    fitted, row = item
    distribution = fitted.at(row.predictors)

    def hazard(time: Any) -> Any:
        inside = (time > 0) & (time < jnp.inf)
        found = jnp.exp(distribution._log_hazard_sum(jnp.log(jnp.where(inside, time, 1))))
        return jnp.where(inside, found.clip(1e-300, 1e300), time)

    times = {name: getattr(row, name) for name in ("time", "entry", "upper", "limit")}
    return row._replace(predictors=None, **jax.tree.map(hazard, times))


def _extrapolations(data: Lifetimes, conditions: dict[str, Any]) -> list[str]:
    table, notes = data._table, []
    live = table.live
    for name, value in conditions.items():
        values, levels = table.covariates[name]
        if levels is not None or not live.any():
            continue
        low = np.minimum.reduceat(np.where(live, values, np.inf), table.starts[table.sizes > 0])
        high = np.maximum.reduceat(np.where(live, values, -np.inf), table.starts[table.sizes > 0])
        if outside := np.sum((value < low) | (value > high)):
            tested = f"{low[0]:.6g} to {high[0]:.6g}, the range tested"
            tested = tested if len(table) == 1 else f"the range tested in {outside:,} samples"
            notes.append(
                f"This is an extrapolation: {name} = {value:.6g} lies outside {tested}. The "
                "intervals assume that the formula still holds there."
            )
    return notes
