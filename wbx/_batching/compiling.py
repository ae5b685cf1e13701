"""From a kernel to a compiled program."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from wbx._batching.hardware import cores, devices, on_cpu

T = TypeVar("T")

# The first is slow on nested loops, for no gain. The others take sums out of their fused loops.
_SKIPPED_PASSES = (
    "while-loop-invariant-code-motion",
    "dot-library-rewriter",
    "tree_reduction_rewriter",
)

# The command line sets this, to find a single call's executable among those of earlier runs.
store: Callable[["Program", tuple[Any, ...]], Any] | None = None


@functools.cache
def _options(hasty: bool) -> dict[str, Any]:
    """On a CPU these halve the time to compile, and let several sums share one vector loop."""
    options: dict[str, Any] = {
        "xla_cpu_use_fusion_emitters": False,
        "xla_cpu_enable_concurrency_optimized_scheduler": False,
        "xla_cpu_parallel_codegen_split_count": min(cores(), 32),
        "xla_backend_optimization_level": 0 if hasty else 1,
        "xla_cpu_prefer_vector_width": 512,
        "xla_disable_hlo_passes": ",".join(_SKIPPED_PASSES),
    }
    if not on_cpu():
        return {}
    try:  # They are not a stable interface, so another JAX may not take them.
        jax.jit(lambda x: x).lower(0.0).compile(options)
    except jax.errors.JaxRuntimeError:
        return {}
    return options


def jit(function: Callable[..., Any], hasty: bool = False) -> Any:
    """A `hasty` program compiles in half the time, and runs several times slower."""
    return jax.jit(function, compiler_options=_options(hasty))


def across_devices(run: Callable[[Any, Any], Any]) -> Any:
    """Compile `run(shared, own)`, where the leading axis of `own` is split among devices."""
    if len(devices()) > 1:
        split = PartitionSpec("devices")
        mesh = Mesh(np.array(devices()), ("devices",))
        run = jax.shard_map(
            run, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False
        )
    return jit(run)


class Program(NamedTuple):
    """A lasting function with its keyword arguments, which together key the compiled code."""

    function: Callable[..., Any]
    static: tuple[tuple[str, Any], ...] = ()
    hasty: bool = False

    def bound(self) -> Callable[..., Any]:
        return functools.partial(self.function, **dict(self.static))

    def __call__(self, *arguments: Any) -> Any:
        """Run it in float64, and return NumPy."""
        with jax.enable_x64(True):
            compiled = (store and store(self, arguments)) or _compiled(self)
            return jax.tree.map(np.asarray, compiled(*arguments))


@functools.lru_cache(maxsize=256)
def _compiled(program: Program) -> Any:
    return jit(program.bound(), program.hasty)


def call(function: Callable[..., T], *arguments: Any) -> T:
    return Program(function)(*arguments)
