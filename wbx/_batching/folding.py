"""Folding a kernel over a range of indices, with nothing kept but the total."""

import functools
import itertools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from wbx._batching.compiling import across_devices
from wbx._batching.hardware import devices
from wbx._batching.sizes import Work

T = TypeVar("T")


def fold_indices(
    step: Callable[..., T], start: T, first: int, stop: int, *shared: Any, work: Work
) -> list[T]:
    """Fold `step(total, indices, wanted, *shared)` over a range in one call: a total per device."""
    count = len(devices())
    edges = [first + (stop - first) * device // count for device in range(count + 1)]
    with jax.enable_x64(True):
        program = _fold_program(step, work.lanes())
        totals = program((start, shared), np.array(list(itertools.pairwise(edges))))
    return [jax.tree.map(lambda x, at=at: np.asarray(x)[at], totals) for at in range(count)]


@functools.lru_cache(maxsize=256)
def _fold_program(step: Callable[..., Any], lanes: int) -> Any:
    def fold(shared: Any, ends: Any) -> Any:
        (start, arguments), (first, stop) = shared, ends[0]

        def advance(block: Any, total: Any) -> Any:
            indices = first + block * lanes + jnp.arange(lanes)
            return step(total, jnp.minimum(indices, stop - 1), indices < stop, *arguments)

        total = jax.lax.fori_loop(0, -(-(stop - first) // lanes), advance, start)
        return jax.tree.map(lambda x: x[None], total)

    return across_devices(fold)
