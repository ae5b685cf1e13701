"""`Regression`: a true model with covariates, to simulate from."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np

from wbx._batching.compiling import call
from wbx._data.covariates import Covariate, encoded
from wbx._data.formula import find_coefficient, parse
from wbx._errors import real
from wbx._estimators.base import family_of
from wbx._estimators.mle import MLE
from wbx._model.family import Family, checked_parameter
from wbx._model.regression import Coefficients
from wbx._numerics.value import Named, Value
from wbx._weibull.distribution import Weibull
from wbx.schemes import Allocation


def covariates_of(allocations: Iterable[Any]) -> dict[str, Covariate]:
    """With a row for each cell of each allocation."""
    allocations = list(allocations)
    for allocation in allocations:
        if not isinstance(allocation, Allocation):
            raise ValueError(
                "A Regression needs the conditions of its units: give scheme="
                f"wbx.schemes.Allocation(...), not {allocation!r}."
            )
        if set(allocation.covariates) != set(allocations[0].covariates):
            raise ValueError("The allocations must all have the same covariates.")
    return {
        name: encoded(
            name, np.array([x for own in allocations for x in own.covariates[name]], object)
        )
        for name in allocations[0].covariates
    }


class Regression(Value):
    """The truth of a simulated accelerated test, whose scheme is a `schemes.Allocation`.

    Args:
        formula, family, shape_formula: as for `fit`.
        parameters: every true value, named as in a fit's `parameters`.
    """

    kind = "regression"
    formula: str
    parameters: Any
    family: Any = Weibull
    shape_formula: str | None = None

    def __post_init__(self) -> None:
        parse("formula", self.formula)
        if self.shape_formula is not None:
            parse("shape_formula", self.shape_formula)
        if not isinstance(self.parameters, Mapping):
            raise ValueError(f"parameters must be a dict by name, not {self.parameters!r}.")
        values = {k: real(f"parameters[{k!r}]", x) for k, x in self.parameters.items()}
        self._set(parameters=Named(values), family=family_of(self.family))

    @property
    def _name(self) -> str:
        shape = "" if self.shape_formula is None else f"; {self.shape_formula}"
        return f"{self.family._name}: {self.formula}{shape}"

    def _method(self, covariates: Mapping[str, Covariate]) -> MLE:
        """The estimator that fits this very model."""
        formulas: Any = {"formula": self.formula, "shape_formula": self.shape_formula}
        method = MLE(family=self.family, **formulas).given(covariates).resolved()
        ranges, values = method.model.ranges, self._values(method)
        if set(ranges) != set(values) or len(values) < len(self.parameters):
            raise ValueError(
                f"The parameters of this regression are {', '.join(ranges)}, but it gives "
                f"{', '.join(self.parameters)}."
            )
        for name, kind in ranges.items():
            checked_parameter(name, values[name], kind)
        return method

    def _values(self, method: MLE) -> dict[str, float]:
        """Return the parameters under the names that a fit gives them."""
        names = method.model.ranges
        return {find_coefficient(k, names) or k: x for k, x in self.parameters.items()}

    def _coefficients(self, method: MLE) -> Coefficients:
        model = method._generic().model
        values = map(self._values(method).get, method.model.ranges)
        return call(_member, model, dict(zip(model.ranges, values, strict=True)))

    def _in_cells(self, allocation: Any, covariates: Mapping[str, Covariate]) -> list[Family]:
        """The `covariates` give the factors their levels."""
        method = self._method(covariates)
        assert method.design is not None
        rows = method.design.predictors(covariates_of([allocation]), allocation.cells)
        coefficients = self._coefficients(method)
        each = (jax.tree.map(lambda x, i=i: x[i], rows) for i in range(allocation.cells))
        return [jax.tree.map(lambda x: x[()], call(Coefficients.at, coefficients, x)) for x in each]


def _member(model: Any, values: dict[str, float]) -> Coefficients:
    return model.member(values)
