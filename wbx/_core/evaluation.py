"""Evaluating a distribution's formulas over arrays, in float64, with NumPy in and out."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from wbx._numerics.fingerprint import Fingerprint
from wbx._numerics.functions import recording, trace_digest
from wbx._numerics.settings import quick_options, refuse_fork, standard_jax
from wbx._numerics.value import require_x64

_LEAST_POINTS = 16
_FEW_POINTS = 1024  # for which optimizing the code takes far longer than running it


def is_traced(*values: Any) -> bool:
    """Whether any is under a JAX transformation, which must then be in 64-bit mode."""
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))
    if traced:
        require_x64()
    return traced


def evaluate(formula: Callable[..., Any], distribution: Any, *points: Any) -> Any:
    """Broadcast `formula(distribution, *points)`, which takes numbers."""
    leaves, structure = jax.tree.flatten(
        (distribution, *(x if is_traced(x) else np.asarray(x, float) for x in points))
    )
    if is_traced(leaves):
        flat = jnp.vectorize(lambda *x: formula(*jax.tree.unflatten(structure, x)))
        with standard_jax():
            return flat(*(jnp.asarray(leaf, float) for leaf in leaves))
    arrays = np.broadcast_arrays(*leaves)
    size = arrays[0].size
    room = max(1 << (size - 1).bit_length(), _LEAST_POINTS)  # so that few sizes are compiled
    with standard_jax():
        padded = [np.resize(np.asarray(array, float), room) for array in arrays]
        calls = _calls(formula, structure)
        digests = tuple(trace_digest(*call) for call in calls)
        compiled = _compiled(formula, structure, digests, room <= _FEW_POINTS)
        return np.asarray(compiled(*padded))[:size].reshape(arrays[0].shape).copy()[()]


@functools.lru_cache(maxsize=256)
def _calls(formula: Callable[..., Any], structure: Any) -> list[Any]:
    with recording() as calls:
        leaves = [np.zeros(())] * structure.num_leaves
        jax.eval_shape(lambda *x: formula(*jax.tree.unflatten(structure, x)), *leaves)
    return calls


@functools.lru_cache(maxsize=256)
def _compiled(
    formula: Callable[..., Any], structure: Any, digests: tuple[Fingerprint, ...], few: bool
) -> Any:
    """The `digests` are those of a user's formulas, which may read a global that has changed."""
    refuse_fork()
    mapped = jax.vmap(lambda *x: formula(*jax.tree.unflatten(structure, x)))
    return jax.jit(mapped, compiler_options=quick_options() if few else None)
