"""Random streams. The generator is named, so a seed keeps its samples whatever JAX's default."""

import jax
from jax import Array
from jax.typing import ArrayLike

from wbx._kernels.arithmetic import log


def seeded(seed: ArrayLike) -> Array:
    """The key for a seed. Element i of a vector drawn from it is the same at every length."""
    return jax.random.key(seed, impl="philox4x32")


def exponentials(key: Array, size: tuple[int, ...]) -> Array:
    """Standard exponential draws, never 0 and never infinite."""
    return -log(uniforms(key, size))


def uniforms(key: Array, size: tuple[int, ...]) -> Array:
    """Uniform draws strictly between 0 and 1."""
    return jax.random.uniform(key, size, float) + 2.0**-53
