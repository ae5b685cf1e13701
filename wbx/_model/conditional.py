"""The quantities of a regression: a parameter, or any quantity at given conditions."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._model.quantity import Quantity
from wbx._model.ranges import Probability, Real
from wbx._model.regression import Predictor, RegressionModel

Conditions = tuple[Predictor, ...]


class Coefficient(Quantity):
    """The parameter whose place is the `argument`. Only a constant keeps its name."""

    @classmethod
    def named(cls, name: str, model: RegressionModel) -> "Coefficient":
        kind = model.ranges[name]
        return cls(
            "parameter",
            list(model.ranges).index(name),
            name if name in model.family._ranges else "",
            probability=kind is Probability,
            signed=kind is Real,
        )

    def of(self, distribution: Any) -> Array:
        return distribution.values[self.argument]

    def on_host(self, distribution: Any) -> Any:
        return np.asarray(distribution.values)[..., self.argument]


class Conditional(Quantity):
    """The `inner` quantity at some `conditions`; or its ratio to that at a `baseline`."""

    traced = ("probability", "inner", "conditions", "baseline")

    inner: Any = None
    conditions: Conditions = ()
    baseline: Conditions | None = None

    @classmethod
    def at(cls, inner: Quantity, conditions: Conditions) -> "Conditional":
        return cls(
            "cdf" if inner.form == "cdf" else "conditional",
            parameter="shape" if inner.shape_only else inner.parameter,
            probability=inner.probability,
            signed=inner.signed,
            indicator=inner.indicator,
            stepped=inner.stepped,
            inner=inner,
            conditions=conditions,
        )

    @classmethod
    def ratio(cls, inner: Quantity, conditions: Conditions, baseline: Conditions) -> "Conditional":
        return cls("conditional", inner=inner, conditions=conditions, baseline=baseline)

    def of(self, distribution: Any) -> Array:
        if self.baseline is None:
            return self.inner.of(distribution.at(self.conditions))
        return jnp.exp(self.linked_of(distribution))

    def linked_of(self, distribution: Any) -> Array:
        linked = self.inner.linked_of(distribution.at(self.conditions))
        if self.baseline is None:
            return linked
        other = self.inner.linked_of(distribution.at(self.baseline))
        return self.inner.log_value(linked) - self.inner.log_value(other)
