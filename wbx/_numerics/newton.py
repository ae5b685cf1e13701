"""Newton's method for a maximum in a few dimensions, which tells a peak from a rising ridge."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._numerics.arithmetic import total
from wbx._numerics.value import select

# The decrement is the squared length of Newton's step, in standard errors.
_CONVERGED = 1e-14
_FLAT = 1e-9  # A step that is still long at this decrement is on a ridge that levels off.
_SHORT, _LONG = 1e-4, 1e-2
_FIRST_RADIUS = 2.0
_MOST_STEPS = 150

# A function's value is the sum of all that it returns: numbers, and vectors over rows.
Objective = Callable[[Array], Any]


class Quadratic(NamedTuple):
    """A function to second order. `information` is the negative Hessian."""

    value: Array
    gradient: Array
    information: Array


def summed(terms: Any, batch_axes: int = 0) -> Array:
    def one(term: Array) -> Array:
        return term if term.ndim == batch_axes else jnp.vectorize(total, signature="(n)->()")(term)

    return sum(map(one, jax.tree.leaves(terms)), jnp.zeros(()))


def expand_terms(function: Objective, x: Array) -> tuple[Any, Any, Quadratic]:
    """A function's terms, their gradients (along a first axis), and their sum to second order.

    It is forward mode, mapped over the pairs of coordinates: the function is traced once, and an
    unused branch of a `where` cannot poison a derivative.
    """
    size = len(x)
    pairs = [(i, i) for i in range(size)] + list(itertools.combinations(range(size), 2))

    def along(u: Array, v: Array) -> Any:
        (value, first), (_, second) = jax.jvp(lambda x: jax.jvp(function, (x,), (u,)), (x,), (v,))
        return value, first, second

    rows, columns = np.array(pairs).T
    value, first, second = jax.vmap(along, out_axes=(None, 0, 0))(*np.eye(size)[[rows, columns]])
    first = jax.tree.map(lambda term: term[:size], first)
    place = np.zeros((size, size), int)
    place[rows, columns] = place[columns, rows] = np.arange(len(pairs))
    seconds = summed(second, 1)
    hessian = jnp.stack([seconds[index] for index in place.flat]).reshape(size, size)
    return value, first, Quadratic(summed(value), summed(first, 1), -hessian)


def quadratic(function: Objective, x: Array) -> Quadratic:
    return expand_terms(function, x)[2]


def times(matrix: Array, vector: Array) -> Array:
    """The product, as sums. XLA calls a library for `@`, once for each member of a batch."""
    return jnp.sum(matrix * vector, axis=-1)


def invert(matrix: Array, *, definite: bool = False) -> tuple[Array, Array]:
    """The inverse and the pivots, by Gauss-Jordan elimination with no exchange of rows.

    A symmetric matrix is positive definite if all its pivots are positive. With `definite`, the
    inverse is that of a nearby matrix that is.
    """
    pivots, diagonal = [], jnp.abs(jnp.diagonal(matrix))
    for k, is_k in enumerate(np.eye(len(matrix), dtype=bool)):
        pivots.append(pivot := matrix[k, k])
        if definite:
            pivot = jnp.maximum(jnp.abs(pivot), 1e-14 * diagonal[k] + 1e-200)
        row = jnp.where(is_k, 1, matrix[k]) / pivot
        rest = jnp.where(is_k, 0, matrix) - matrix[:, k, None] * row
        matrix = jnp.where(is_k[:, None], row, rest)
    return matrix, jnp.stack(pivots)


class Region(NamedTuple):
    """Where to search. A `relative` coordinate has a unit, so its steps count beside its size.

    A maximum may lie on an upper bound that is `closed`. No step is longer than `longest_step`.
    """

    low: Any
    high: Any
    relative: Any
    closed: Any = False
    longest_step: float = np.inf

    def lengths(self, x: Array, step: Array) -> Array:
        return jnp.abs(step) / jnp.where(self.relative, 1 + jnp.abs(x), 1)

    def clip(self, x: Array) -> Array:
        return jnp.clip(x, self.low, self.high)

    def held(self, x: Array, gradient: Array) -> Array:
        """The coordinates that press on a bound."""
        return ((x <= self.low) & (gradient < 0)) | ((x >= self.high) & (gradient > 0))

    def open(self, x: Array, held: Array) -> Array:
        """Those of the `held` coordinates whose bounds are only where the search ends."""
        return held & ~(self.closed & (x >= self.high)) if np.any(self.closed) else held


def inverse_given(information: Array, held: Array) -> tuple[Array, Array]:
    """`invert`, made definite, in the coordinates that are not `held`; 0 in the others."""
    blocked = held | held[:, None]
    inverse, pivots = invert(jnp.where(blocked, np.eye(len(held)), information), definite=True)
    return jnp.where(blocked, 0, inverse), pivots


class Maximum(NamedTuple):
    """Where a search ended.

    Unless it `converged` to a peak, `edge` may name the coordinate along which the function still
    rose: i + 1 if coordinate i was growing, and -(i + 1) if it was falling. Otherwise it is 0.
    """

    x: Array
    value: Array
    covariance: Array
    converged: Array
    edge: Array


class _Search(NamedTuple):
    best: Maximum
    step: Array
    decrement: Array
    radius: Array
    running: Array
    taken: Array


def maximize(
    function: Objective,
    start: Array,
    region: Region,
    active: Any = True,
    is_dead_end: Callable[[Array], Any] = lambda x: False,
) -> Maximum:
    """Climb by Newton's steps, within a radius that shrinks after any step that does not rise.

    The search gives up at a point where `is_dead_end` is true.
    """

    def heading(lengths: Array, direction: Array) -> Array:
        signed = jnp.sign(direction) * np.arange(1, len(start) + 1)
        return jnp.max(jnp.where(lengths == jnp.max(lengths), signed, -jnp.inf)).astype(jnp.int8)

    def advance(search: _Search) -> _Search:
        best = search.best
        length = jnp.max(region.lengths(best.x, search.step))
        share = jnp.minimum(search.radius / length, 1)
        x = region.clip(best.x + share * search.step)
        at = quadratic(function, x)
        # Close to the top, rounding hides the rise, but there a Newton step is always good.
        noise = 1e-11 * (1 + jnp.abs(at.value))
        rose = at.value >= best.value - jnp.where(search.decrement < noise, noise, 0)
        rose &= jnp.isfinite(at.value + jnp.sum(at.gradient) + jnp.sum(at.information))

        held = region.held(x, at.gradient)
        covariance, pivots = inverse_given(at.information, held)
        step = times(covariance, at.gradient)
        decrement, lengths = jnp.sum(step * at.gradient), region.lengths(x, step)
        flat_twice = (decrement < _FLAT) & (search.decrement < _FLAT)
        settled = (jnp.max(lengths) < _SHORT) & ((decrement < _CONVERGED) | flat_twice)
        ridge = flat_twice & (jnp.max(lengths) > _LONG)
        held = region.open(x, held)
        converged = settled & jnp.all(pivots > 0) & ~jnp.any(held)
        edge = jnp.where(jnp.any(held), heading(held, at.gradient), heading(lengths, step))
        edge = jnp.where(jnp.any(held) | ~settled, edge, 0)
        peak = region.clip(x + jnp.where(converged, step, 0))
        found = Maximum(peak, at.value, covariance, converged, edge)
        grown = jnp.minimum(search.radius * jnp.where(share < 1, 2, 1), region.longest_step)
        running = ~(settled | ridge | is_dead_end(x))
        shrunk = share * length / 3
        return select(
            rose,
            _Search(found, step, decrement, grown, running, search.taken + 1),
            search._replace(radius=shrunk, running=shrunk > 1e-14, taken=search.taken + 1),
        )

    zero, no = jnp.zeros_like(start), jnp.asarray(False)
    inf, radius = (
        jnp.full((), jnp.inf, float),
        jnp.full((), min(_FIRST_RADIUS, region.longest_step), float),
    )
    nothing = Maximum(start, -inf, jnp.outer(zero, zero), no, jnp.int8(0))
    search = _Search(nothing, zero, inf, radius, jnp.asarray(active), jnp.int32(0))
    search = jax.lax.while_loop(lambda s: s.running & (s.taken < _MOST_STEPS), advance, search)
    # A search that did not finish was heading for an edge only if it went a long way.
    best, travel = search.best, region.lengths(start, search.best.x - start)
    unfinished = search.running | (search.radius <= 1e-14)
    far = jnp.where(jnp.max(travel) > 3, heading(travel, best.x - start), 0)
    return best._replace(edge=jnp.where(unfinished, far, best.edge))
