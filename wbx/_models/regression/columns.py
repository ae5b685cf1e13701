"""Sums over the rows of a design's columns, and the basis in which those are orthogonal."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._core.predictors import Predictor
from wbx._models.regression.coefficients import Basis
from wbx._numerics.linear import inverse_cholesky
from wbx._numerics.newton import summed

# A column is collinear if those before it leave less than this share of its variance.
COLLINEAR = 1e-12
CONSTANT = 1e-14  # of its size: a column that varies less does so only by rounding
_FUSED = 2**14  # Beyond so many terms, a library's matrix product beats a fused loop.


def products(left: Array, right: Array) -> Array:
    """left right', for columns along a first axis."""
    if left.size * len(right) > _FUSED:
        return left @ right.T
    return summed(left[:, None] * right, 2)


def combined(weights: Array, columns: Array) -> Array:
    """The matrix product of some rows of weights with the columns."""
    if columns.size * len(weights) > _FUSED:
        return weights @ columns
    return sum((weights[:, [j]] * columns[j] for j in range(len(columns))), jnp.zeros(()))


def orthogonal(predictor: Predictor, used: Array) -> tuple[Basis, Array]:
    """The basis that is orthonormal on average over the rows `used`; and the collinear columns."""
    columns = jnp.where(used, predictor.matrix(used.shape), 0)
    share = used / jnp.maximum(jnp.sum(used), 1)
    centre = jnp.zeros(len(columns))
    if predictor.columns[0] is None:
        centre = summed(columns * share, 1) * (np.arange(len(columns)) > 0)
    columns = jnp.where(used, columns - centre[:, None], 0)
    size = summed(jnp.abs(columns) * share, 1)
    unit = jnp.where(size > CONSTANT * jnp.abs(centre), 1 / size, 0)
    columns *= unit[:, None] * jnp.sqrt(share)
    root, collinear = inverse_cholesky(products(columns, columns), COLLINEAR)
    return Basis(centre, root * unit), collinear


def in_basis(basis: Basis, predictor: Predictor, used: Array) -> Array:
    """The basis's columns, which are 0 in the rows that are not `used`."""
    centred = predictor.matrix(used.shape) - basis.centre[:, None]
    return combined(basis.matrix, jnp.where(used, centred, 0))
