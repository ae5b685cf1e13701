"""Mapping a kernel over a batch of samples."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from wbx._batching.compiling import Program, across_devices, jit
from wbx._batching.hardware import devices, in_parallel, on_cpu, threads
from wbx._batching.memory import samples_from, window
from wbx._batching.sizes import Work

T = TypeVar("T")

_CHUNK_BLOCKS = 64
_FEW = 8  # So few samples go one at a time, and need no program of their own.


def map_samples(
    function: Callable[..., T], items: Any, *shared: Any, work: Work, **static: Any
) -> T:
    """Compute `function(item, *shared, **static)` along the leading axis of `items`.

    `function` must be a lasting object, as it keys the compiled programs.
    """
    program, total = Program(function, tuple(static.items())), len(jax.tree.leaves(items)[0])
    if total <= _FEW:
        divide = _one_at_a_time
    elif work.light and on_cpu() and len(devices()) == 1:
        divide = _in_chunks
    else:
        divide = _in_blocks
    parts = list(divide(program, items, shared, total, work))
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *x: np.concatenate(x), *parts)


def _one_at_a_time(
    program: Program, items: Any, shared: Any, total: int, work: Work
) -> Iterator[Any]:
    program = program._replace(hasty=work.hasty)
    for index in range(total):
        item = jax.tree.map(operator.itemgetter(index), items)
        yield jax.tree.map(lambda x: x[None], program(item, *shared))


def _on_threads(compute: Callable[[int, int], Any], edges: list[int]) -> Iterator[Any]:
    """Compute each stretch of samples, and cut off the padding of its results."""

    def run(ends: tuple[int, int]) -> Any:
        return jax.tree.map(lambda x: np.asarray(x)[: ends[1] - ends[0]], compute(*ends))

    return in_parallel(run, itertools.pairwise(edges), min(threads(), len(edges) - 1))


def _in_blocks(program: Program, items: Any, shared: Any, total: int, work: Work) -> Iterator[Any]:
    """Each call computes one block on each device."""
    compiled, size = _block_program(program), work.lanes() * len(devices())

    def compute(start: int, _: int) -> Any:
        return compiled(shared, jax.tree.map(lambda x: samples_from(x, start, size), items))

    return _on_threads(compute, [*range(0, total, size), total])


def _in_chunks(program: Program, items: Any, shared: Any, total: int, work: Work) -> Iterator[Any]:
    """Each call computes a chunk of blocks, which it reads where they lie."""
    lanes, (arrays, structure) = work.lanes(), jax.tree.flatten(items)
    compiled = _chunk_program(program, lanes, structure, tuple(x.shape[1:] for x in arrays))

    def compute(start: int, stop: int) -> Any:
        blocks = -(-(stop - start) // lanes)
        windows = [window(x, start, blocks * lanes, _CHUNK_BLOCKS * lanes) for x in arrays]
        return compiled(shared, windows, blocks)

    # The two ends of an array must be copied, so in a long one they are chunks of a single block.
    blocks = -(-total // lanes)
    ends = int(blocks > 2 * _CHUNK_BLOCKS)
    chunks = -(-blocks // (_CHUNK_BLOCKS * threads())) * threads()
    edges = np.linspace(ends, blocks - ends, chunks + 1).astype(int) * lanes
    return _on_threads(compute, sorted({0, *edges.clip(max=total).tolist(), total}))


def _block(program: Program, shared: Any, items: Any) -> Any:
    return jax.vmap(lambda item: program.bound()(item, *shared))(items)


@functools.lru_cache(maxsize=256)
def _block_program(program: Program) -> Any:
    return across_devices(functools.partial(_block, program))


@functools.lru_cache(maxsize=256)
def _chunk_program(program: Program, lanes: int, structure: Any, shapes: tuple[Any, ...]) -> Any:
    @jax.jit  # so that finding the output's shape does not trace it twice
    def block(shared: Any, windows: list[tuple[Any, Any]], index: Any) -> Any:
        arrays = []
        for (flat, offset), shape in zip(windows, shapes, strict=True):
            size = lanes * math.prod(shape)
            part = jax.lax.dynamic_slice_in_dim(flat, offset + index * size, size)
            arrays.append(part.reshape(lanes, *shape))
        return _block(program, shared, jax.tree.unflatten(structure, arrays))

    def chunk(shared: Any, windows: Any, blocks: Any) -> Any:
        def fill(index: Any, results: Any) -> Any:
            put = functools.partial(jax.lax.dynamic_update_slice_in_dim, axis=0)
            fresh = block(shared, windows, index)
            return jax.tree.map(lambda x, y: put(x, y, index * lanes), results, fresh)

        results = jax.tree.map(
            lambda x: jnp.zeros((_CHUNK_BLOCKS * lanes, *x.shape[1:]), x.dtype),
            jax.eval_shape(block, shared, windows, blocks),
        )
        return jax.lax.fori_loop(0, blocks, fill, results)

    return jit(chunk)
