"""A regression's log-likelihood to second order, in time and memory proportional to its rows.

A row depends on the coefficients only through its one or two linear predictors. So autodiff works
in those and in the constants, and the information is assembled from blocks X' W X.
"""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._core.likelihood import LogRows, unit_log_likelihood
from wbx._inference.profile.search import Profile
from wbx._models.regression.coefficients import Coefficients
from wbx._models.regression.columns import combined, in_basis, products
from wbx._models.regression.parameters import RegressionParameters
from wbx._numerics.arithmetic import total
from wbx._numerics.linear import times
from wbx._numerics.newton import Quadratic, summed


class Likelihood:
    """That of one sample, in the coordinates of a model that has bases."""

    def __init__(self, model: RegressionParameters, rows: LogRows) -> None:
        assert model.bases is not None
        self.model, self.rows, used = model, rows._replace(predictors=None), rows.count > 0
        pairs = zip(model.bases, rows.predictors, strict=True)
        self.columns = [in_basis(basis, predictor, used) for basis, predictor in pairs]
        self.offsets = [0.0 if x.offset is None else x.offset for x in rows.predictors]

    def predicted(self, x: Array) -> list[Array]:
        """The value of each formula in each row."""
        x, spans = self.model.with_fixed(x), self.model.structure.spans
        return [
            combined(x[None, span], columns)[0] + offset
            for span, columns, offset in zip(spans, self.columns, self.offsets, strict=True)
        ]

    def expand(self, x: Array) -> tuple[Array, Array, Quadratic]:
        """Return each row's log-likelihood and score at x, and their sum to second order."""
        structure, rows = self.model.structure, self.rows
        constants, predicted = self.model.with_fixed(x), self.predicted(x)
        free = [i for i, name in enumerate(structure.constants) if name not in self.model.fixed]
        columns = [jnp.ones((1, len(rows.count)))] * len(free) + self.columns

        def terms(moves: Array) -> Array:
            moved = [
                constants[i] + moves[free.index(i)] if i in free else constants[i]
                for i in range(len(structure.constants))
            ]

            def one(row: LogRows, values: list[Array]) -> Array:
                values = [value + moves[len(free) + i] for i, value in enumerate(values)]
                return row.count * unit_log_likelihood(structure.distribution(moved, values), row)

            return jax.vmap(one)(rows, predicted)

        def along(u: Array, v: Array) -> Any:
            origin = jnp.zeros(size)
            (value, first), (_, second) = jax.jvp(
                lambda moves: jax.jvp(terms, (moves,), (u,)), (origin,), (v,)
            )
            return value, first, second

        size = len(columns)
        pairs = [(i, i) for i in range(size)] + list(itertools.combinations(range(size), 2))
        directions = np.eye(size)[np.array(pairs).T]
        value, first, second = jax.vmap(along, out_axes=(None, 0, 0))(*directions)
        # Computed once, and not again inside each of the sums that they enter.
        value, first, second = jax.lax.optimization_barrier((value, first, second))
        blocks: dict[tuple[int, int], Array] = {}
        for (i, j), weights in zip(pairs, second, strict=True):
            block = products(columns[i] * weights, columns[j])
            blocks[i, j], blocks[j, i] = block, block.T
        hessian = jnp.block([[blocks[i, j] for j in range(size)] for i in range(size)])
        scores = [values * first[i] for i, values in enumerate(columns)]
        gradient = jnp.concatenate([summed(part, 1) for part in scores])
        return value, jnp.concatenate(scores), Quadratic(total(value), gradient, -hessian)

    def osculating(self, x: Array) -> Array:
        """A quadratic in x with the log-likelihood's value and its first two derivatives there."""
        here = jax.lax.stop_gradient(x)
        at, step = self.expand(here)[2], x - here
        return at.value + jnp.sum(step * (at.gradient - times(at.information, step) / 2))


class RegressionProfile(Profile):
    def __init__(
        self, model: RegressionParameters, rows: LogRows, maximum: Coefficients, active: Array
    ) -> None:
        model = model._replace(bases=maximum.bases)
        self.likelihood = Likelihood(model, rows)
        super().__init__(model, rows, maximum, active)  # type: ignore[arg-type]

    def expand(self, x: Array) -> tuple[Array, Array, Quadratic]:
        return self.likelihood.expand(x)

    def height(self, x: Array) -> Array:
        return self.likelihood.osculating(x)
