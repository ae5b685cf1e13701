"""Compile each case for a card that is not there. Nothing is run, and no time or answer is shown.

It needs the extra `cuda13` or `cuda12`. Each block is as large as an endless batch would make it.
"""

import argparse
import contextlib
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from benchmarks.gpu.cards import CARDS, Card
from benchmarks.gpu.launches import Launches, launches
from benchmarks.gpu.stand_in import planning_for_a_gpu

_SAMPLES = 100
_ALLOTTED = 0.75  # the share of a card's memory that JAX takes
_COLUMNS = (
    "Case", "Program", "Block", "Compile (s)", "Memory (MB)", "Planned (MB)", "Kernels",
    "Waiting loops", "Kernels in those", "Waits", "Faults",
)  # fmt: skip


class Compiled(NamedTuple):
    """One program. If it takes a block, that has `lanes` samples and is `planned` some bytes."""

    name: str
    lanes: int | None
    seconds: float
    memory: int
    planned: int | None
    launches: Launches

    @property
    def faults(self) -> list[str]:
        found = ["beyond its plan"] * (self.planned is not None and self.memory > self.planned)
        return found + ["unrepeatable sum"] * bool(self.launches.unrepeatable_sums)

    def cells(self) -> list[Any]:
        megabytes = ("" if x is None else f"{x / 1e6:,.0f}" for x in (self.memory, self.planned))
        head = self.name, f"{self.lanes or 1:,}", f"{self.seconds:.1f}"
        return [*head, *megabytes, *(f"{x:,}" for x in self.launches[:4]), ", ".join(self.faults)]


class _Idle:
    """Stands for a compiled program. It gives 1 for each real number, and 0 or OK for the rest."""

    def __init__(self, compiled: Any, results: Any) -> None:
        self.memory_analysis, self._results = compiled.memory_analysis, results

    def __call__(self, *_: Any) -> Any:
        import jax

        def filled(x: Any) -> np.ndarray:
            return np.broadcast_to(np.array(x.dtype.kind != "i", x.dtype), x.shape)

        return jax.tree.map(filled, self._results)


@contextlib.contextmanager
def pretending(card: Card, note: Callable[[Compiled, str], None]) -> Iterator[None]:
    """Make wbx plan and compile for the card, and `note` each program with its text."""
    import jax

    from wbx._batching import compiling
    from wbx._batching.sizes import Work
    from wbx._core import definition, evaluation

    mesh = jax.sharding.Mesh(np.array([card.device()]), ("card",))
    on_card = jax.sharding.NamedSharding(mesh, jax.sharding.PartitionSpec())
    usual_lanes, usual_traced, plan = Work.lanes, compiling._traced, threading.local()

    def lanes(work: Work, _: int) -> int:
        plan.work, plan.lanes = work, usual_lanes(work, 10**9)
        return plan.lanes

    def prepare(program: Any, leaves: list[Any], structure: Any, *more: Any) -> Any:
        # The checks of a family and of a truth need real answers.
        if program.function is definition._try_members or program.driver == (evaluation._at_each,):
            return usual_traced(program, leaves, structure, *more)

        def flat(*values: Any) -> Any:
            return program.bound()(*jax.tree.unflatten(structure, values))

        def typed(leaf: Any) -> Any:
            of = jax.typeof(leaf)
            return jax.ShapeDtypeStruct(
                of.shape, of.dtype, sharding=on_card, weak_type=of.weak_type
            )

        start, lowered = time.perf_counter(), jax.jit(flat).lower(*map(typed, leaves))
        compiled = lowered.compile(compiling.compiler_options(program.optimize))
        seconds, text = time.perf_counter() - start, compiled.as_text()
        block = plan.lanes if program.driver else None
        planned = block and block * plan.work.memory
        memory, name = compiling.Executable(compiled).memory, program.function.__name__.strip("_")
        note(Compiled(name, block, seconds, memory, planned, launches(text)), text)
        return [], lambda: _Idle(compiled, lowered.out_info)

    with (
        planning_for_a_gpu(_ALLOTTED * card.memory),
        mock.patch.object(Work, "lanes", lanes),
        mock.patch.object(compiling, "_traced", prepare),
    ):
        yield


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.gpu.compile", description=__doc__)
    parser.add_argument("card", choices=CARDS)
    parser.add_argument("cases", nargs="*", help="how their names begin (default: all)")
    parser.add_argument("--out", type=Path, help="a folder for XLA's text of each program")
    arguments = parser.parse_args()
    os.environ |= {"JAX_PLATFORMS": "cpu", "WBX_CACHE": "off"}
    warnings.simplefilter("ignore")  # No number here means anything.
    found: list[Compiled] = []

    def note(program: Compiled, text: str) -> None:
        found.append(program)
        print(f"| {' | '.join([name, *program.cells()])} |", flush=True)
        if arguments.out:
            arguments.out.mkdir(parents=True, exist_ok=True)
            (arguments.out / f"{name} {program.name} {len(found)}.txt").write_text(text)

    with pretending(CARDS[arguments.card], note):
        from benchmarks.gpu.cases import CASES, chosen

        names = chosen(arguments.cases)
        print(f"| {' | '.join(_COLUMNS)} |\n{'|---' * len(_COLUMNS)}|")
        for name in names:
            CASES[name].run(_SAMPLES)
    faulty, seconds = sum(bool(x.faults) for x in found), sum(x.seconds for x in found)
    print(f"\n{len(found)} programs, in {seconds:,.0f} s; {faulty} with a fault. None was run.")
    raise SystemExit(bool(faulty))


if __name__ == "__main__":
    main()
