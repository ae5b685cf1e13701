"""Whether each hand-made shortcut still pays, beside the plain way to do the same."""

from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.timing import Row, agree, race
from benchmarks.workloads import EACH, SAMPLES, censored, estimates

_REPEATS = 200


def arithmetic() -> Iterator[Row]:
    """Our elementary functions beside JAX's, each summed over the rows of one block."""
    import jax
    import jax.numpy as jnp

    from wbx._batching.options import compiler_options
    from wbx._numerics import arithmetic as ours

    block = np.random.default_rng(0).uniform(0.1, 1, (256, 100))

    def looped(reduce: Callable[[Any], Any]) -> Callable[[], Any]:
        def run(rows: Any) -> Any:
            def step(_: Any, factor: Any) -> Any:
                return 1 + 1e-3 * jax.vmap(reduce)(factor[:, None] * rows)

            return jax.lax.fori_loop(0, _REPEATS, step, jnp.ones(len(rows)))

        compiled = jax.jit(run, compiler_options=compiler_options(True))
        return lambda: np.asarray(compiled(block))

    pairs = {
        name: [lambda x, f=getattr(module, name): ours.total(f(x)) for module in (ours, jnp)]
        for name in ("exp", "expm1", "log")
    }
    pairs["sum"] = [lambda x, f=f: f(ours.exp(x)) for f in (ours.total, jnp.sum)]
    pairs["sort"] = [lambda x, f=f: f(x)[50] for f in (ours.sort, jnp.sort)]
    with jax.enable_x64(True):
        for name, pair in pairs.items():
            runners = dict(zip(("wbx", "JAX"), map(looped, pair), strict=True))
            agree(name, runners["wbx"](), runners["JAX"](), 1e-13)
            each = [1e9 * x / _REPEATS / block.size for x in race(runners, 7).values()]
            yield Row("arithmetic", f"JAX's {name}", "ns an element", *each)


def copying() -> Iterator[Row]:
    """W1 with its input read in place, beside W1 with one copy more."""
    from wbx._batching import mapping, memory
    from wbx._data.borrowing import BorrowedArrays

    data = censored()

    def with_patch(*patch: Any) -> Callable[[], Any]:
        def run() -> Any:
            with mock.patch.object(*patch):
                return estimates(*data)

        return run

    def copied_window(*arguments: Any) -> Any:
        flat, offset = memory.window(*arguments)
        return flat.copy(), offset

    runners = {
        "wbx": lambda: estimates(*data),
        "a copy of each chunk": with_patch(mapping, "window", copied_window),
        "a checked copy of the input": with_patch(BorrowedArrays, "of", lambda *_: None),
    }
    for name, runner in runners.items():
        agree(name, estimates(*data), runner(), 1e-13)
    each = {name: 1e6 * seconds / SAMPLES for name, seconds in race(runners, 11).items()}
    for name in list(runners)[1:]:
        yield Row("copying", name, EACH, each["wbx"], each[name])
