"""The one place that falls back, from a method that found no interval to the one that it names.

Before that, "modified" has already tried r in place of r*, in the same compiled search.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._numerics.value import only_if

# In both functions the last axis of `ends` holds a lower and an upper end. `fitted` broadcasts
# against the other axes, and is true where there is an estimate, so that an interval is owed.


def in_program(ends: Array, fitted: Array, retry: Callable[[], Array]) -> Array:
    """Return one sample's ends, with those that are lost taken from `retry()`.

    The retry is always compiled, but runs only in a block in which some sample needs it.
    """
    lost = jnp.isnan(ends).any(-1) & fitted
    return jnp.where(lost[..., None], only_if(lost.any(), lambda _: retry(), ends), ends)


def on_host(
    ends: np.ndarray, fitted: np.ndarray, retry: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Return a batch's ends, with those that are lost taken from `retry(samples)`.

    That gets the positions of the samples that need it, and is not called or compiled if none does.
    """
    lost = np.isnan(ends).any(-1) & fitted
    samples = np.flatnonzero(lost.reshape(len(lost), -1).any(1))
    if not samples.size:
        return ends
    mended = ends.copy()
    mended[lost] = retry(samples)[lost[samples]]
    return mended
