"""Lindley's expansion in the shape and in the rate, theta or the scale, under any Weibull prior."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from wbx._core.sample import Rows
from wbx._inference import lindley
from wbx._weibull.distribution import Weibull
from wbx._weibull.likelihood import log_likelihood, log_rate_of
from wbx._weibull.posterior.prior import WeibullPrior, log_rate_from


def _moved(rows: Rows, maximum: Weibull, names: tuple[str, ...], moves: Array) -> tuple[Any, Any]:
    """The shape and the centred log rate. With a known shape there is only one move."""
    x, y = moves[0] if len(moves) == 2 else jnp.zeros(()), moves[-1]
    shape = maximum.shape * (jnp.exp(x) if names[0] == "log_shape" else 1 + x)
    name = names[1].removeprefix("log_")
    move = log_rate_from(name, shape, y if names[1] != name else jnp.log1p(y))
    log_rate = log_rate_of(maximum, rows)
    if name == "scale":
        return shape, log_rate * shape / maximum.shape + move
    return shape, log_rate + (shape - maximum.shape) * rows.centre + move


def chart(rows: Rows, maximum: Weibull, names: tuple[str, ...]) -> lindley.Chart:
    def member(moves: Array) -> Weibull:
        shape, log_rate = _moved(rows, maximum, names, moves)
        return Weibull._unchecked(shape, rows.centre - log_rate / shape)

    return member


def correction(
    rows: Rows, maximum: Weibull, prior: WeibullPrior, names: tuple[str, ...], known: bool
) -> lindley.Correction:
    def moved(moves: Array) -> tuple[Array, Array]:
        return _moved(rows, maximum, names, moves)

    def log_prior(moves: Array) -> Array:
        (shape, log_rate), (by_shape, by_rate) = moved(moves), jax.jacfwd(moved)(moves)
        jacobian = by_rate[-1] * (1 if known else by_shape[0] / shape)
        density = prior.log_density(shape, log_rate - shape * rows.centre, known)
        return density + jnp.log(jnp.abs(jacobian))

    return lindley.correction(lambda m: log_likelihood(rows, *moved(m)), log_prior, 2 - known)
