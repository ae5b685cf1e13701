"""A fitted distribution."""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._status import Status


def first_fault(*faults: tuple[Array | bool, Array | Status]) -> Array:
    """The status of the first condition that holds, or OK."""
    status = jnp.int8(Status.OK)
    for found, reason in reversed(faults):
        status = jnp.where(found, jnp.asarray(reason, jnp.int8), status)
    return status


class Point(NamedTuple):
    """`covariance` is that of the family's free coordinates: its upper triangle, row by row.

    Scalars batch far better in XLA than tiny matrices do. `edge` is as for a `Maximum`.
    A regression has too many for that: its covariance is a vector, and it keeps the standard
    `errors` of its parameters.
    """

    distribution: Any
    loglik: Array
    covariance: Any
    status: Array
    edge: Array | None = None
    errors: Array | None = None

    def with_status(self, status: Array) -> "Point":
        """Set the status, and leave no number behind unless it is OK."""
        finite = jnp.isfinite(jnp.sum(self.distribution._free()))
        status = first_fault((status != Status.OK, status), (~finite, Status.NOT_CONVERGED))
        numbers = self._replace(status=None, edge=None)  # type: ignore[arg-type]
        numbers = jax.tree.map(lambda x: jnp.where(status == Status.OK, x, jnp.nan), numbers)
        return numbers._replace(status=status, edge=self.edge)


def triangle(matrix: Array) -> tuple[Array, ...]:
    pairs = itertools.combinations_with_replacement(range(len(matrix)), 2)
    return tuple(matrix[pair] for pair in pairs)


def square(upper: Any, xp: Any = jnp) -> Any:
    """The symmetric matrix, on two last axes, that has this upper triangle."""
    length = len(upper) if isinstance(upper, tuple) else upper.shape[-1]
    size = int(np.sqrt(2 * length))
    place = np.zeros((size, size), int)
    place[np.triu_indices(size)] = np.arange(length)
    if not isinstance(upper, tuple):
        return upper[..., np.maximum(place, place.T)]
    flat = xp.stack([upper[index] for index in np.maximum(place, place.T).flat], axis=-1)
    return flat.reshape(*flat.shape[:-1], size, size)
