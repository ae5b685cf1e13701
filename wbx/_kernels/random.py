"""Random streams, from Philox 4x32-10 (Salmon et al., 2011), whatever JAX's default generator is.

The bits are those of JAX's own "philox4x32". That one uses a high-word multiply which XLA cannot
shard across devices, so this one multiplies in 64 bits.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.random import define_prng_impl
from jax.typing import ArrayLike

from wbx._kernels.arithmetic import log

_MULTIPLIERS = np.array([0xD2511F53, 0xCD9E8D57], np.uint64)
_KEY_STEPS = np.array([0x9E3779B9, 0xBB67AE85], np.uint32)


@jax.jit
def _philox(key: Array, *counter: Any) -> tuple[Array, ...]:
    a, b, c, d = (jnp.asarray(word).astype(jnp.uint32) for word in counter)
    first, second = key
    for _ in range(10):
        left, right = a.astype(jnp.uint64) * _MULTIPLIERS[0], c.astype(jnp.uint64) * _MULTIPLIERS[1]
        high_right, low_right, high_left, low_left = (
            word.astype(jnp.uint32) for word in (right >> 32, right, left >> 32, left)
        )
        a, b, c, d = high_right ^ b ^ first, low_right, high_left ^ d ^ second, low_left
        first, second = first + _KEY_STEPS[0], second + _KEY_STEPS[1]
    return a, b, c, d


def _indices(shape: tuple[int, ...]) -> Array:
    return jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape)


def _fold_in(key: Array, data: Any) -> Array:
    return jnp.stack(_philox(key, 0, 0, 0, data)[:2], axis=-1)


def _bits(key: Array, width: int, shape: tuple[int, ...]) -> Array:
    a, b, c, d = _philox(key, 0, _indices(shape), 0, 0)
    if width == 64:
        return a.astype(jnp.uint64) << 32 | b.astype(jnp.uint64)
    return (a ^ b ^ c ^ d).astype(f"uint{width}")


_GENERATOR = define_prng_impl(
    key_shape=(2,),
    seed=lambda seed: jnp.stack(_philox(jnp.zeros(2, jnp.uint32), seed >> 32, seed, 0, 0)[:2]),
    split=lambda key, shape: _fold_in(key, _indices(shape)),
    random_bits=_bits,
    fold_in=_fold_in,
    name="wbx_philox4x32",
    tag="wbx",
)


def seeded(seed: ArrayLike) -> Array:
    """The key for a seed. Element i of a vector drawn from it is the same at every length."""
    return jax.random.key(seed, impl=_GENERATOR)


def exponentials(key: Array, size: tuple[int, ...]) -> Array:
    """Standard exponential draws, never 0 and never infinite."""
    return -log(uniforms(key, size))


def uniforms(key: Array, size: tuple[int, ...]) -> Array:
    """Uniform draws strictly between 0 and 1."""
    return jax.random.uniform(key, size, float) + 2.0**-53
