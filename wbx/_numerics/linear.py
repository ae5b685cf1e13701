"""Linear algebra on tiny matrices, written out so that it batches.

For `@`, `inv` and `cholesky`, XLA calls a library once for each member of a batch. These are plain
arithmetic, which it fuses and vectorizes across the batch. Scalars do better still than arrays.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

Vector = list[Array]  # of scalars
Triangle = list[list[Array]]  # the lower one of a symmetric matrix, in scalars


def times(matrix: Array, vector: Array) -> Array:
    """Return the product of a matrix and a vector."""
    return jnp.sum(matrix * vector, axis=-1)


def invert(matrix: Array, *, definite: bool = False) -> tuple[Array, Array]:
    """Return the inverse and the pivots, by Gauss-Jordan elimination with no exchange of rows.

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


def inverse_given(information: Array, held: Array) -> tuple[Array, Array]:
    """Return a definite inverse in the coordinates that are not `held`, and its pivots.

    It is 0 in the rows and the columns of those that are.
    """
    blocked = held | held[:, None]
    inverse, pivots = invert(jnp.where(blocked, np.eye(len(held)), information), definite=True)
    return jnp.where(blocked, 0, inverse), pivots


def cholesky(matrix: Array) -> Array:
    """Return the lower triangular L for which L L' is this positive definite matrix."""
    columns = []
    for k in range(len(matrix)):
        columns.append(matrix[k] * jax.lax.rsqrt(matrix[k, k]))
        matrix = matrix - columns[-1] * columns[-1][:, None]
    return jnp.stack(columns, axis=1)


def inverse_cholesky(gram: Array, least_share: float) -> tuple[Array, Array]:
    """Return the inverse of a Gram matrix's Cholesky factor, and which columns are collinear.

    A column is if those before it leave under `least_share` of its variance. Its row is then 0.
    """
    place = jnp.arange(len(gram))

    def eliminate(state: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], tuple]:
        rest, mixing = state
        sound = rest[k, k] > least_share * gram[k, k]
        inverse = jnp.where(sound, 1 / rest[k, k], 0)
        shares = jnp.where(place > k, rest[k] * inverse, 0)[:, None]
        onward = rest - shares * rest[k], mixing - shares * mixing[k]
        return onward, (mixing[k] * jnp.sqrt(inverse), ~sound)

    return jax.lax.scan(eliminate, (gram, jnp.eye(len(gram))), place)[1]


def solve_symmetric(matrix: Triangle, right: Vector) -> tuple[Vector, Vector]:
    """Return the solution and the pivots, by symmetric elimination."""
    rest, right, size = [list(row) for row in matrix], list(right), len(right)
    inverses = []
    for k in range(size):
        inverses.append(1 / rest[k][k])
        for i in range(k + 1, size):
            share = rest[i][k] * inverses[k]
            right[i] -= share * right[k]
            rest[i][k + 1 :] = [rest[i][j] - share * rest[j][k] for j in range(k + 1, i + 1)]
    for k in reversed(range(size)):
        later = (-rest[j][k] * right[j] for j in range(k + 1, size))
        right[k] = sum(later, right[k]) * inverses[k]
    return right, [rest[k][k] for k in range(size)]


class Symmetric(NamedTuple):
    """A symmetric 2 x 2 matrix."""

    xx: Array
    xy: Array
    yy: Array

    def inverse(self) -> "Symmetric":
        ratio = self.xy / self.yy
        xx = 1 / (self.xx - ratio * self.xy)
        return Symmetric(xx, -ratio * xx, 1 / self.yy + ratio * ratio * xx)

    def times(self, x: Array, y: Array) -> tuple[Array, Array]:
        return self.xx * x + self.xy * y, self.xy * x + self.yy * y

    def quadratic(self, x: Array, y: Array) -> Array:
        return self.xx * x * x + 2 * self.xy * x * y + self.yy * y * y

    def positive_definite(self) -> Array:
        return (self.yy > 0) & (self.xx - self.xy / self.yy * self.xy > 0)

    def matrix(self) -> Array:
        return jnp.array([[self.xx, self.xy], [self.xy, self.yy]])
