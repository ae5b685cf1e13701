"""The one place that knows about blocks, threads, devices and precision.

Kernels see one sample. Here they are mapped over a block of samples that fits the cache, and
blocks are chained into a chunk that repays the cost of a call. Chunks then go to every CPU core,
or are sharded across devices. Sizes are rounded to a few values, so compilations are few.
"""

import collections
import functools
import itertools
import os
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

T = TypeVar("T")
R = TypeVar("R")

# Array elements in a block: what a core's cache holds, or enough to fill an accelerator.
_BLOCK_ELEMENTS = {"cpu": 2**15, "accelerator": 2**23}
_MOST_LANES = {"cpu": 2**11, "accelerator": 2**17}
_CHUNK_BLOCKS = 64
_ALIGNMENT = 64  # XLA reads a host array in place only if it is aligned so.
_WORTH_A_COMPILATION = 2**21


# The command line sets this, to find a single call's executable among those of earlier runs.
program_store: Callable[..., Any] | None = None


class Work(NamedTuple):
    """A kernel's cost for one sample: the elements it holds at once, and its passes over them."""

    width: int
    passes: int = 1

    def lanes(self) -> int:
        """The samples in a block."""
        kind = "cpu" if devices()[0].platform == "cpu" else "accelerator"
        fitting = min(max(_BLOCK_ELEMENTS[kind] // self.width, 1), _MOST_LANES[kind])
        return 1 << (fitting.bit_length() - 1)


@functools.cache
def devices() -> tuple[Any, ...]:
    return tuple(jax.local_devices())


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads() -> int:
    """Host threads to feed the devices. A single CPU device runs one small block to a core."""
    return cores() if len(devices()) == 1 and devices()[0].platform == "cpu" else 1


def padded_rows(rows: int, samples: int = 1) -> int:
    """The size to pad a sample to. A large batch is worth a program of its own."""
    if samples >= 256 and rows * samples >= _WORTH_A_COMPILATION:
        return rows
    power = max(1 << (rows - 1).bit_length(), 16)
    step = power if power <= 2**17 else power // 8
    return -(-rows // step) * step


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    if size < 2**16:
        return np.empty(shape, dtype)
    buffer = np.empty(size + _ALIGNMENT, np.uint8)
    start = -buffer.ctypes.data % _ALIGNMENT
    return buffer[start : start + size].view(dtype).reshape(shape)


def in_parallel(
    function: Callable[[T], R], items: Iterable[T], workers: int
) -> Generator[R, None, None]:
    """Map in order on threads, in float64. Few items are started ahead, so memory stays flat."""

    def run(item: T) -> R:
        with jax.enable_x64(True):
            return function(item)

    if workers <= 1:
        yield from map(run, items)
        return
    pool = ThreadPoolExecutor(workers, thread_name_prefix="wbx")
    pending: collections.deque[Future[R]] = collections.deque()
    try:
        for item in items:
            pending.append(pool.submit(run, item))
            if len(pending) > 4 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


@functools.cache
def _compiler_options() -> dict[str, Any]:
    """On a CPU these halve the time to compile, and let several sums share one vector loop."""
    options: dict[str, Any] = {
        "xla_cpu_use_fusion_emitters": False,
        "xla_cpu_enable_concurrency_optimized_scheduler": False,
        "xla_cpu_parallel_codegen_split_count": min(cores(), 32),
        "xla_backend_optimization_level": 1,
        "xla_cpu_prefer_vector_width": 512,
    }
    try:  # They are not a stable interface, so another JAX may not know them.
        jax.jit(lambda x: x).lower(0.0).compile(options)
    except jax.errors.JaxRuntimeError:
        return {}
    return options if devices()[0].platform == "cpu" else {}


def jit(function: Callable[..., Any]) -> Any:
    return jax.jit(function, compiler_options=_compiler_options())


def call(function: Callable[..., T], *arguments: Any, **static: Any) -> T:
    """Run one compiled call in float64, and return NumPy."""
    with jax.enable_x64(True):
        kept = program_store and program_store(function, static, arguments)
        program = kept or _compiled(function, tuple(static.items()))
        return _to_numpy(program(*arguments))


@functools.lru_cache(maxsize=256)
def _compiled(function: Callable[..., Any], static: tuple[Any, ...]) -> Callable[..., Any]:
    return jit(functools.partial(function, **dict(static)))


def _to_numpy(tree: T) -> T:
    return jax.tree.map(np.asarray, tree)


def _across_devices(run: Callable[..., Any], count: int) -> Callable[..., Any]:
    """Compile `run(shared, own)`, where the leading axis of `own` is split among devices."""
    if count > 1:
        split = PartitionSpec("devices")
        mesh = Mesh(np.array(devices()), ("devices",))
        run = jax.shard_map(
            run, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False
        )
    return jit(run)


@functools.lru_cache(maxsize=256)
def _mapper(
    function: Callable[..., Any], static: tuple[Any, ...], lanes: int, count: int
) -> Callable[..., Any]:
    @jax.jit  # so that finding the output's shape does not trace it twice
    def block(shared: Any, items: Any) -> Any:
        return jax.vmap(lambda item: function(item, *shared, **dict(static)))(items)

    def chunk(shared: Any, own: tuple[Any, Any]) -> Any:
        items, used = own
        size = len(jax.tree.leaves(items)[0])
        if size == lanes:
            return block(shared, items)

        def part(index: Any) -> Any:
            take = functools.partial(jax.lax.dynamic_slice_in_dim, slice_size=lanes)
            return jax.tree.map(lambda x: take(x, index * lanes), items)

        def fill(index: Any, results: Any) -> Any:
            put = functools.partial(jax.lax.dynamic_update_slice_in_dim, axis=0)
            fresh = block(shared, part(index))
            return jax.tree.map(lambda x, y: put(x, y, index * lanes), results, fresh)

        shapes = jax.eval_shape(block, shared, part(0))
        results = jax.tree.map(lambda x: jnp.zeros((size, *x.shape[1:]), x.dtype), shapes)
        return jax.lax.fori_loop(0, used[0], fill, results)

    return _across_devices(chunk, count)


def map_samples(
    function: Callable[..., T], items: Any, *shared: Any, work: Work, **static: Any
) -> T:
    """Compute `function(item, *shared, **static)` along the leading axis of `items`.

    `function` must be a lasting object, as it keys the compiled programs.
    """
    total = len(jax.tree.leaves(items)[0])
    if total == 1:
        alone = call(function, jax.tree.map(lambda x: x[0], items), *shared, **static)
        return jax.tree.map(lambda x: x[None], alone)

    count, lanes = len(devices()), work.lanes()
    blocks = _CHUNK_BLOCKS if work.passes <= 20 and devices()[0].platform == "cpu" else 1
    program = _mapper(function, tuple(static.items()), lanes, count)
    size = lanes * blocks * count
    # Chunks need not be full, so give each thread the same number of equal ones.
    chunks = -(-total // (size * threads())) * threads()
    step = -(-total // (chunks * lanes)) * lanes

    def run(start: int) -> Any:
        length = min(step, total - start)
        needed = -(-length // lanes)
        filled = needed * lanes if blocks > 1 else size
        part = jax.tree.map(lambda x: _extended(x[start : start + length], filled, size), items)
        used = np.clip(needed - blocks * np.arange(count), 0, blocks)
        return jax.tree.map(lambda x: np.asarray(x)[:length], program(shared, (part, used)))

    starts = range(0, total, step)
    parts = list(in_parallel(run, starts, min(threads(), len(starts))))
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *x: np.concatenate(x), *parts)


def _extended(array: np.ndarray, filled: int, size: int) -> np.ndarray:
    """Repeat the last sample up to `filled`. The rest, up to `size`, is never read."""
    if len(array) == size and array.ctypes.data % _ALIGNMENT == 0:
        return array
    extended = aligned_empty((size, *array.shape[1:]), array.dtype)
    extended[: len(array)] = array
    extended[len(array) : filled] = array[-1]
    return extended


@functools.lru_cache(maxsize=256)
def _folder(step: Callable[..., Any], lanes: int, count: int) -> Callable[..., Any]:
    def fold(shared: Any, ends: Any) -> Any:
        (start, arguments), (first, stop) = shared, ends[0]

        def advance(block: Any, total: Any) -> Any:
            indices = first + block * lanes + jnp.arange(lanes)
            return step(total, jnp.minimum(indices, stop - 1), indices < stop, *arguments)

        total = jax.lax.fori_loop(0, -(-(stop - first) // lanes), advance, start)
        return jax.tree.map(lambda x: x[None], total)

    return _across_devices(fold, count)


def fold_indices(
    step: Callable[..., T], start: T, first: int, stop: int, *shared: Any, work: Work
) -> list[T]:
    """Fold `step(total, indices, wanted, *shared)` over a range in one call: a total per device."""
    count = len(devices())
    edges = [first + (stop - first) * device // count for device in range(count + 1)]
    with jax.enable_x64(True):
        program = _folder(step, work.lanes(), count)
        totals = _to_numpy(program((start, shared), np.array(list(itertools.pairwise(edges)))))
    return [jax.tree.map(lambda x, device=device: x[device], totals) for device in range(count)]
