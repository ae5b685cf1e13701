"""Derivatives in forward mode, which shares one `exp` among all orders."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from wbx._numerics.linear import Symmetric


def value_and_slope(function: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    return jax.jvp(function, (x,), (jnp.ones_like(x),))


def derivatives(function: Callable[[Array], Array], x: Array, order: int) -> tuple[Array, ...]:
    """The value and the derivatives up to an order."""
    if order == 0:
        return (function(x),)
    lower, higher = jax.jvp(
        lambda x: derivatives(function, x, order - 1), (x,), (jnp.ones_like(x),)
    )
    return *lower, higher[-1]


class Taylor(NamedTuple):
    """The polynomial with these derivatives, from order 0 up, at `centre`."""

    centre: Array
    terms: tuple[Array, ...]

    def __call__(self, x: Array) -> Array:
        total = self.terms[-1]
        for order in range(len(self.terms) - 1, 0, -1):
            total = self.terms[order - 1] + total * (x - self.centre) * (1 / order)
        return total


class Expansion(NamedTuple):
    """A function of (x, y) to second order. `information` is the negative Hessian."""

    value: Array
    x: Array
    y: Array
    information: Symmetric


def expand(function: Callable[[Array, Array], Array], x: Array, y: Array) -> Expansion:
    def along_y(x: Array) -> tuple[Array, ...]:
        return derivatives(lambda y: function(x, y), y, 2)

    one = (jnp.ones_like(x),)
    (at, by_x), (_, by_xx) = jax.jvp(lambda x: jax.jvp(along_y, (x,), one), (x,), one)
    return Expansion(at[0], by_x[0], at[1], Symmetric(-by_xx[0], -by_x[1], -at[2]))
