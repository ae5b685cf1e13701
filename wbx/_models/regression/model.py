"""`RegressionModel`: a family, with a formula for its scale and perhaps one for its shape."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from jax import Array

from wbx._batching.mapping import map_samples
from wbx._batching.sizes import Work
from wbx._core.family import Family
from wbx._core.likelihood import LogRows, log_rows
from wbx._core.predictors import Predictors, at_predictors
from wbx._core.quantity import Quantity, QuantityLike, name_of, parse
from wbx._core.ranges import Range
from wbx._core.sample import Sample
from wbx._core.scheme import Draw, Scheme
from wbx._data.covariates import describe_conditions
from wbx._data.design import Design
from wbx._data.formula import find_coefficient
from wbx._data.lifetimes import Lifetimes
from wbx._data.table import Censoring, Table
from wbx._inference.intervals import joint_covariance
from wbx._inference.point import Point
from wbx._inference.profile.search import Profile
from wbx._inference.resampling import Resampling
from wbx._models.base import Model
from wbx._models.edges import describe_limit
from wbx._models.quantities import Default, never_needed, resolve
from wbx._models.regression import existence, maximum, weibull
from wbx._models.regression.likelihood import RegressionProfile
from wbx._models.regression.parameters import RegressionParameters
from wbx._models.regression.quantities import AtConditions, Coefficient
from wbx._models.regression.resampling import cell_drawer
from wbx._notes import Conditions, Extrapolation
from wbx._status import Status


class RegressionModel(RegressionParameters, Model):
    """Its quantities are its coefficients, and once it has `conditions`, those of the family there.

    Compiled code sees none of the last three fields, so regressions of one size share a program.
    """

    flat_prior_needs = (
        "if the exact failures alone determine every parameter, with no truncation and no "
        "shape_formula"
    )

    formula: str | None = None
    design: Design = None  # type: ignore[assignment]
    conditions: dict[str, Any] | None = None

    def _generic(self) -> Self:
        anonymous = tuple(names.anonymous() for names in self.column_names)
        return self._replace(column_names=anonymous, formula=None, design=None, conditions=None)

    @property
    def label(self) -> str:
        return f"{self.family._name}: {self.formula}"

    @property
    def quantity_key(self) -> object:
        return self.family, self.design

    def check(self) -> None:
        for name in self.fixed:
            if name in self.structure.targets or name not in self.family._ranges:
                raise ValueError(
                    f"With these formulas {name} cannot be fixed. Give a known coefficient as an "
                    "offset, as in offset(0.7 * arrhenius(celsius))."
                )
        if clash := set(self.column_names[0].names) & set(self.family._ranges):
            name = min(clash)
            raise ValueError(
                f"{name} is both a covariate and a parameter of {self.family._name}. Write "
                f"I({name}) in the formula."
            )
        super().check()

    def refuse_covariates(self, what: str, instead: str) -> None:
        raise ValueError(f"{what} does not apply to a regression. {instead}")

    # Estimates and intervals.

    def mle(self, sample: Sample) -> Point:
        return maximum.maximum_likelihood(self, log_rows(sample))

    def mle_work(self, rows: int, no_intervals: bool) -> Work:
        if len(self.family._ranges) > 2:
            return Work(rows * self.width, 1000)  # It climbs from several starts, along ridges.
        return super().mle_work(rows, no_intervals)

    def starting_members(self, rows: LogRows, thorough: Any = True) -> Any:
        return maximum.starting_members(self, rows)

    def flat_prior_is_proper(self, rows: LogRows) -> Array:
        return maximum.flat_prior_is_proper(self, rows)

    def profile(self, sample: Sample, maximum: Point) -> Profile:
        return RegressionProfile(self, log_rows(sample), maximum.distribution, maximum.status == 0)

    def method_if_stopped_at_failures(self, quantity: Quantity) -> str:
        """Return "bootstrap" where that is exact. r* is not: it takes rows to be independent."""
        one_shape = len(self.column_names) == 1
        return "bootstrap" if one_shape and self.family._location_scale else ""

    has_pivots = False
    large_sample = 500  # r* is then near enough, and far quicker.

    def censoring_of(self, data: Lifetimes) -> np.ndarray:
        """Return each sample's `Censoring`. A complete or a large one counts as `RIGHT`."""
        found, units, failures = data._censoring(), np.ravel(data.n), np.ravel(data.failures)
        harmless = (failures == units) | (units > self.large_sample)
        return np.where(harmless, np.maximum(found, Censoring.RIGHT), found)

    def resampling(self, censoring: Censoring, scheme: Scheme | None) -> Resampling:
        """The sample itself shows how each of its cells was censored, so no scheme is needed."""
        return super().resampling(max(censoring, Censoring.RIGHT), None)

    def resampler(self, sample: Sample, fitted: Any, resampling: Resampling) -> Draw:
        if resampling.plan == "cases":
            return super().resampler(sample, fitted, resampling)
        return cell_drawer(sample, fitted)

    # Data and quantities.

    def at(self, conditions: Mapping[str, Any]) -> Self:
        """Return the model at one value of each covariate, or raise ValueError."""
        checked = self.design.checked(conditions)
        self.design.conditions(checked)  # The formula must be defined there.
        return self._replace(conditions=checked)

    def rows_of(self, table: Table) -> Table:
        return table.designed(self.design)

    @property
    def predictors(self) -> Predictors | None:
        return None if self.conditions is None else self.design.conditions(self.conditions)

    def require_conditions(self, message: str) -> None:
        if self.conditions is None:
            raise ValueError(message)

    def quantity(self, given: QuantityLike, near: Callable[[], Family]) -> Quantity:
        """Return a parameter by its name, and anything else at the conditions."""
        parameters, named = ", ".join(self.ranges), None
        if isinstance(given, str):
            lowered = given.strip().lower()
            constant = lowered in self.ranges and lowered in self.family._ranges
            if name := lowered if constant else find_coefficient(given, self.ranges):
                return Coefficient.named(name, self)
            try:
                named = parse(given, self.family)
            except ValueError as error:
                raise ValueError(f"{error} This regression also has {parameters}.") from None
        if (predictors := self.predictors) is None:
            raise ValueError(
                f"{name_of(given)} depends on the covariates, so give the conditions: "
                "fit.at(NAME=VALUE), or at= for a study, or --at NAME=VALUE. The parameters are "
                f"{parameters}."
            )
        return AtConditions.at(named or resolve(given, self.family, near), predictors)

    @property
    def reported_ranges(self) -> dict[str, type[Range]]:
        return self.ranges if self.conditions is None else self.family._ranges

    def default_quantities(self, default: Default) -> tuple[str, ...]:
        return tuple(self.ranges) if self.conditions is None else default.of(self.family)

    def usual_quantities(self, *, any_kind: bool) -> list[list[Quantity]]:
        return []

    def members(self, estimate: Callable[[str], np.ndarray]) -> Family:
        generic = self._generic()
        values = dict(zip(generic.ranges, map(estimate, self.ranges), strict=True))
        return map_samples(_member, values, generic, work=Work(8))

    def distributions(self, members: Family) -> Family:
        return map_samples(at_predictors, members, self.predictors, work=Work(8))

    def parameter_covariance(self, points: Point) -> np.ndarray:
        parameters = [self.quantity(name, never_needed) for name in self.reported_ranges]
        return np.asarray(map_samples(joint_covariance, points, parameters, work=Work(8)))

    # What to tell the user.

    def describe_edge(self, edge: int) -> str:
        name = self.names[abs(edge) - 1]
        if name in self.family._ranges:
            return describe_limit(self.family, name, edge > 0)
        return f"It rises as the coefficients of the {self.structure.targets[-1]} run off."

    def diagnose(self, status: Status, table: Table, index: int) -> str:
        if status == Status.SHAPE_INFINITE:
            return (
                "In a regression that is so when the formula can pass through every failure, or "
                "through all those that share a shape. Use fewer terms."
            )
        if status == Status.COLLINEAR:
            return existence.collinear(self.design, table.take(np.array([index])))
        if status in (Status.UNBOUNDED_COEFFICIENT, Status.NO_MAXIMUM, Status.NOT_CONVERGED):
            return existence.unbounded(self.design, table.take(np.array([index])))
        return ""

    def assumptions(self, data: Lifetimes) -> list[str]:
        units = [f"{x} is taken to be in degrees Celsius." for x in self.design.assumed_celsius]
        return [*units, *super().assumptions(data), *self._place_of_conditions(data._table)]

    def _place_of_conditions(self, table: Table) -> list[str]:
        """Return a sentence that states the conditions, and one for each extrapolation."""
        if not self.conditions:
            return []
        notes: list[str] = [Conditions(f"At {describe_conditions(self.conditions)}.")]
        live, starts = table.live, table.starts[table.sizes > 0]
        for name, value in self.conditions.items():
            values, levels = table.covariates[name]
            if levels is not None or not live.any():
                continue
            low = np.minimum.reduceat(np.where(live, values, np.inf), starts)
            high = np.maximum.reduceat(np.where(live, values, -np.inf), starts)
            if outside := np.sum((value < low) | (value > high)):
                tested = f"{low[0]:.6g} to {high[0]:.6g}, the range tested"
                tested = tested if len(table) == 1 else f"the range tested in {outside:,} samples"
                said = (
                    f"This is an extrapolation: {name} = {value:.6g} lies outside {tested}. The "
                    "intervals assume that the formula still holds there."
                )
                notes.append(Extrapolation(said))
        return notes

    def warn_of_units(self, table: Table) -> None:
        self.design.warn_of_units(table.covariates, table.counted)


class WeibullRegressionModel(RegressionModel):
    """For many samples, which repay compiling the shortcut in `weibull`."""

    def general_route(self) -> RegressionModel:
        return RegressionModel(**vars(self))

    def mle(self, sample: Sample) -> Point:
        if sample.entry is None and sample.upper is None and sample.limit is None:
            return weibull.maximum_likelihood(self, sample)
        return super().mle(sample)

    def mle_work(self, rows: int, no_intervals: bool) -> Work:
        return (
            Work(rows * self.width // 2, 20)
            if no_intervals
            else super().mle_work(rows, no_intervals)
        )


def require_regression(model: Model, what: str) -> RegressionModel:
    """Return the model if it is a regression; otherwise raise ValueError for `what`."""
    if not isinstance(model, RegressionModel):
        raise ValueError(f"{what} needs a regression: give wbx.fit covariates and a formula.")
    return model


def _member(values: dict[str, Any], model: RegressionModel) -> Family:
    return model.member(values)
