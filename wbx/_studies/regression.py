"""What a study needs when its truths have covariates."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from wbx._batching.compiling import call
from wbx._estimators.base import Estimator
from wbx._fitting.quantities import resolve_in_regression
from wbx._inference.distances import TESTS
from wbx._model.family import Family
from wbx._model.quantity import Quantity, QuantityLike
from wbx._simulation.regression import Regression, covariates_of

_WITHOUT_COVARIATES = ("cdf_error", "reject_exponential", *(f"reject_{test}" for test in TESTS))


class Accelerated:
    """The covariates of all of a study's allocations, and the conditions of its quantities."""

    def __init__(self, truths: Sequence[Any], schemes: Sequence[Any], at: Any) -> None:
        if not all(isinstance(truth, Regression) for truth in truths):
            raise ValueError("If one truth is a Regression, all must be.")
        if not isinstance(at, Mapping | None):
            raise ValueError(f'at must be a dict such as {{"celsius": 40}}, not {at!r}.')
        self._typical: dict[Regression, Family] = {}
        self.covariates, self.at, self.first = covariates_of(schemes), at, schemes[0]
        if unknown := [name for name in at or () if name not in self.covariates]:
            raise ValueError(f"at gives {unknown[0]}, which is no covariate of the allocations.")

    def check(self, series: Sequence[str]) -> None:
        for name in set(series) & set(_WITHOUT_COVARIATES):
            raise ValueError(f"The measure {name} does not apply to a regression.")

    def estimator(self, estimator: Estimator, truth: Regression) -> Estimator:
        """One with no formula takes the truth's."""
        if estimator.formula is None:
            shape_formula = estimator.shape_formula or truth.shape_formula
            estimator = estimator._replace(formula=truth.formula, shape_formula=shape_formula)
        if isinstance(estimator.known_shape, str) and truth.shape_formula is not None:
            raise ValueError('shape="true" needs a truth with one shape, and no shape_formula.')
        return estimator.given(self.covariates).resolved(self.typical(truth))

    def typical(self, truth: Regression) -> Family:
        if truth not in self._typical:
            self._typical[truth] = truth._in_cells(self.first, self.covariates)[0]
        return self._typical[truth]

    def quantity(
        self, quantity: QuantityLike, method: Estimator, near: Callable[[], Family]
    ) -> Quantity:
        design, row = method.design, None
        if design is not None and self.at is not None:
            row = design.conditions({k: x for k, x in self.at.items() if k in design.covariates})
        return resolve_in_regression(quantity, method.model, row, near)

    def true_value(self, quantity: Quantity, truth: Regression) -> Any:
        return call(_value, quantity, truth._coefficients(truth._method(self.covariates)))

    def predictors(self, method: Estimator, allocation: Any) -> Any:
        """Those of each cell."""
        assert method.design is not None
        return method.design.predictors(covariates_of([allocation]), allocation.cells)


def _value(quantity: Quantity, coefficients: Any) -> Any:
    return quantity.of(coefficients)
