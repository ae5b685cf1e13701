"""XLA's private options for a CPU. They are no stable interface, so each may be refused."""

import functools
from typing import Any

import jax

from wbx._batching.hardware import cores, on_cpu

_SKIPPED_PASSES = (
    "while-loop-invariant-code-motion",  # slow on nested loops, for no gain
    "dot-library-rewriter",  # This and the next take plain sums out of their fused loops.
    "tree_reduction_rewriter",
)


def _wanted() -> dict[str, Any]:
    return {
        "xla_cpu_prefer_vector_width": 512,
        "xla_disable_hlo_passes": ",".join(_SKIPPED_PASSES),
        "xla_cpu_enable_concurrency_optimized_scheduler": False,  # Our own threads fill the cores.
        # The rest shorten compilation.
        "xla_cpu_use_fusion_emitters": False,
        "xla_cpu_parallel_codegen_split_count": min(cores(), 32),
        "xla_backend_optimization_level": 1,
    }


def accepted(options: dict[str, Any]) -> dict[str, Any]:
    """Those that this JAX takes. If it refuses the whole set, each is tried on its own."""
    probe = jax.jit(lambda: None).lower()

    def takes(some: dict[str, Any]) -> bool:
        try:
            probe.compile(some)
        except jax.errors.JaxRuntimeError:
            return False
        return True

    return options if takes(options) else {k: v for k, v in options.items() if takes({k: v})}


@functools.cache
def _usable() -> dict[str, Any]:
    return accepted(_wanted()) if on_cpu() else {}


def compiler_options(optimize: bool) -> dict[str, Any]:
    """Without `optimize`, a program compiles in half the time and runs several times slower."""
    level = "xla_backend_optimization_level"
    return _usable() | ({level: 0} if level in _usable() and not optimize else {})
