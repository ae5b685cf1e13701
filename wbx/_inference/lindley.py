"""Lindley's (1980) approximation to posterior expectations, with every derivative by autodiff.

E[u] = u + tr(u'' S)/2 + u' S (rho' + l''' : S / 2), where S is the inverse observed information,
rho the log prior and l the log-likelihood, all at the MLE. All are functions of the moves of the
parameters from there. The formula is unchanged by rescaling a parameter, so a positive one's moves
are relative: nothing overflows.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from wbx._core.family import Family
from wbx._core.loss import LogTerm, PosteriorMeans
from wbx._core.parameterization import Parameterization
from wbx._core.quantity import Quantity
from wbx._core.ranges import Real
from wbx._numerics.linear import invert, times
from wbx._numerics.newton import quadratic

Chart = Callable[[Array], Family]


class Correction(NamedTuple):
    """The parts of the formula that do not depend on u: S, and the vector that multiplies u'."""

    covariance: Array
    shift: Array


def parameter_chart(model: Parameterization, maximum: Family, names: tuple[str, ...]) -> Chart:
    """Moves of the free parameters, or of the log of each one that `names` gives as log_NAME."""

    def moved(name: str, move: Array) -> Array:
        value = maximum.parameters[name]
        if model.ranges[name] is Real:
            return value + move
        return value * (jnp.exp(move) if f"log_{name}" in names else 1 + move)

    return lambda moves: model.member({n: moved(n, moves[i]) for i, n in enumerate(model.names)})


def correction(
    log_likelihood: Callable[[Array], Any], log_prior: Callable[[Array], Array], size: int
) -> Correction:
    def parts(moves: Array) -> tuple[Array, Array]:
        return log_prior(moves), quadratic(log_likelihood, moves).information

    def along(direction: Array) -> Any:
        return jax.jvp(parts, (jnp.zeros(size),), (direction,))

    (_, information), (prior, third) = jax.vmap(along, out_axes=(None, 0))(jnp.eye(size))
    covariance = invert(information)[0]
    return Correction(
        covariance, times(covariance, prior - jnp.sum(third * covariance, (1, 2)) / 2)
    )


class LindleyMeans(PosteriorMeans):
    def __init__(self, chart: Chart, correction: Correction) -> None:
        self.chart, self.correction, self.origin = chart, correction, 0 * correction.shift

    def _approximate(self, quantity: Quantity, function: Callable[[Array], Array]) -> Array:
        at = quadratic(lambda moves: function(quantity.of(self.chart(moves))), self.origin)
        covariance, shift = self.correction
        return at.value - jnp.sum(covariance * at.information) / 2 + jnp.sum(at.gradient * shift)

    def typical(self, quantity: Quantity) -> Array:
        return quantity.of(self.chart(self.origin))

    def mean(self, quantity: Quantity) -> Array:
        return self._approximate(quantity, lambda value: value)

    def log_expectation(self, quantity: Quantity, log_term: LogTerm) -> Array:
        def log_at(value: Array) -> Array:
            return log_term(value, jnp.log(jnp.abs(value)))

        base = log_at(self.typical(quantity))
        return base + jnp.log(self._approximate(quantity, lambda q: jnp.exp(log_at(q) - base)))
