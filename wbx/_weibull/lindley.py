"""Lindley's approximation to posterior expectations, with every derivative by autodiff.

E[u] = u + tr(u'' S)/2 + u' S (rho' + l''' : S / 2), where S is the inverse observed information,
rho the log prior and l the log-likelihood, all at the MLE.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from wbx._model.loss import LogTerm, PosteriorMeans
from wbx._model.sample import Rows
from wbx._numerics.derivatives import Symmetric, expand, value_and_slope
from wbx._weibull.likelihood import log_likelihood
from wbx._weibull.mle import Point
from wbx._weibull.prior import Prior, log_rate_from
from wbx._weibull.quantity import Quantity


class Correction(NamedTuple):
    """The parts of the formula that do not depend on u: S, and the vector that multiplies u'."""

    covariance: Symmetric
    shift: tuple[Array, Array]


def _chart(rows: Rows, point: Point, names: tuple[str, str], x: Any, y: Any) -> tuple[Array, Array]:
    """The shape and centred log rate, when the named parameters move by x and y from the MLE.

    The formula is unchanged by rescaling a parameter, so the moves are relative: nothing overflows.
    """
    shape = point.shape * (jnp.exp(x) if names[0] == "log_shape" else 1 + x)
    name = names[1].removeprefix("log_")
    move = log_rate_from(name, shape, y if names[1] != name else jnp.log1p(y))
    log_rate = point.log_rate(rows)
    if name == "scale":
        return shape, log_rate * shape / point.shape + move
    return shape, log_rate + (shape - point.shape) * rows.centre + move


def _contract(covariance: Symmetric, information: Symmetric) -> Array:
    xx, xy, yy = information
    return covariance.xx * xx + 2 * covariance.xy * xy + covariance.yy * yy


def correction(
    rows: Rows, point: Point, prior: Prior, names: tuple[str, str], known: bool
) -> Correction:
    zero = jnp.zeros(())

    def information(x: Array, y: Array) -> Symmetric:
        def loglik(x: Array, y: Array) -> Array:
            return log_likelihood(rows, *_chart(rows, point, names, x, y))

        return expand(loglik, x, y).information

    at_mle = information(zero, zero)
    covariance = Symmetric(zero, zero, 1 / at_mle.yy) if known else at_mle.inverse()

    def potential(moves: Array) -> Array:
        x, y = moves
        shape, log_rate = _chart(rows, point, names, x, y)
        by_x = value_and_slope(lambda x: jnp.log(_chart(rows, point, names, x, y)[0]), x)[1]
        by_y = value_and_slope(lambda y: _chart(rows, point, names, x, y)[1], y)[1]
        log_prior = prior.log_density(shape, log_rate - shape * rows.centre, known)
        return (
            log_prior + jnp.log(jnp.abs(by_x * by_y)) - _contract(covariance, information(x, y)) / 2
        )

    return Correction(covariance, covariance.times(*jax.jacfwd(potential)(jnp.zeros(2))))


class LindleyMeans(PosteriorMeans):
    def __init__(self, rows: Rows, point: Point, names: tuple[str, str], correction: Correction):
        self.rows, self.point, self.names, self.correction = rows, point, names, correction

    def _approximate(self, quantity: Quantity, function: Callable[[Array], Array]) -> Array:
        def u(x: Array, y: Array) -> Array:
            shape, log_rate = _chart(self.rows, self.point, self.names, x, y)
            return function(quantity.value(shape, self.rows.centre - log_rate / shape))

        at = expand(u, jnp.zeros(()), jnp.zeros(()))
        covariance, shift = self.correction
        return (
            at.value - _contract(covariance, at.information) / 2 + at.x * shift[0] + at.y * shift[1]
        )

    def typical(self, quantity: Quantity) -> Array:
        return quantity.value(self.point.shape, self.point.log_scale)

    def mean(self, quantity: Quantity) -> Array:
        return self._approximate(quantity, lambda value: value)

    def log_expectation(self, quantity: Quantity, log_term: LogTerm) -> Array:
        def log_at(value: Array) -> Array:
            return log_term(value, jnp.log(jnp.abs(value)))

        base = log_at(self.typical(quantity))
        return base + jnp.log(self._approximate(quantity, lambda q: jnp.exp(log_at(q) - base)))
