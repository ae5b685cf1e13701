"""Check a GPU's answers against the CPU's, and time the workloads on both.

Each device works in a process of its own. On the GPU each case runs twice, and must give the same
bits both times.
"""

import argparse
import contextlib
import multiprocessing
import os
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from benchmarks.gpu.stand_in import planning_for_a_gpu
from benchmarks.timing import race

_SAMPLES = 200
# Rounding can tip a sample on a ridge from one status, or one peak, to another.
_MOST_APART = 0.01
_until_exit = contextlib.ExitStack()  # It holds a rehearsal's stand-in for its process's life.


def _workloads() -> dict[str, Callable[[], Any]]:
    """Those of docs/speed.md that keep a device busy."""
    import wbx
    from benchmarks import chains, sweeps
    from benchmarks.workloads import censored, estimates

    many, some, lives = censored(), censored(8192), chains.lifetimes()
    return {
        "W1": lambda: estimates(*many),
        "W10": lambda: wbx.fit(*many, family="lognormal").loglik,
        "W12": lambda: wbx.fit(*many).interval("B10"),
        "W14": lambda: wbx.fit(lives, method=chains.method("metropolis")).estimate("shape"),
        "W15": lambda: wbx.fit(lives, method=chains.method("nuts")).estimate("shape"),
        "W16": lambda: wbx.fit(*some, family="gamma").loglik,
        "W17": lambda: wbx.fit(*some, family="generalized_gamma").loglik,
        "W18": lambda: sweeps.sweep(2000, 1000).run(),
        "W18 in 20 cells": lambda: sweeps.sweep(20, 10**5).run(),
    }


def _begin(kind: str) -> None:
    """Prepare a process for the "cpu", the "gpu", or a "rehearsal" of a GPU's plans on the CPU."""
    warnings.simplefilter("ignore")
    if kind != "gpu":
        os.environ["JAX_PLATFORMS"] = "cpu"
    if kind == "rehearsal":
        _until_exit.enter_context(planning_for_a_gpu(4e9))


def _platform() -> str:
    import jax

    return jax.default_backend()


def _answer(name: str) -> np.ndarray:
    from benchmarks.gpu.cases import CASES

    return np.asarray(CASES[name].run(_SAMPLES), float)


def _seconds() -> dict[str, float]:
    runners = _workloads()
    race(runners, 1)  # to compile them
    return race(runners, 3)


@contextlib.contextmanager
def _process(kind: str) -> Iterator[ProcessPoolExecutor]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _begin, (kind,)) as process:
        yield process


def faults(
    expected: np.ndarray, found: np.ndarray, again: np.ndarray, tolerance: float
) -> list[str]:
    """Say what is wrong with a device's two answers. A row is a sample, or a study's figure."""
    if expected.shape != found.shape:
        return ["another shape"]
    close = np.isclose(found, expected, tolerance, 0, equal_nan=True).reshape(len(found), -1).all(1)
    wrong = {
        f"{np.sum(~close):,} of {len(close):,} differ": np.mean(~close) > _MOST_APART,
        "not repeatable": not np.array_equal(found, again, equal_nan=True),
        "no answer to compare": np.mean(np.isfinite(expected)) < 0.2,
    }
    return [what for what, is_so in wrong.items() if is_so]


def main() -> None:
    from benchmarks.gpu.cases import CASES, chosen

    parser = argparse.ArgumentParser("python -m benchmarks.gpu.check", description=__doc__)
    parser.add_argument("cases", nargs="*", help="how their names begin (default: all, and times)")
    parser.add_argument("--rehearse", action="store_true", help="run a GPU's plans on the CPU")
    arguments = parser.parse_args()
    names, failed = chosen(arguments.cases), 0
    with _process("cpu") as cpu, _process("rehearsal" if arguments.rehearse else "gpu") as gpu:
        if gpu.submit(_platform).result() == "cpu":
            raise SystemExit("JAX finds no GPU. Install the extra cuda13 or cuda12.")
        print("| Case | Median relative difference | Allowed | Verdict |\n|---|---|---|---|")
        for name in names:
            waiting = [device.submit(_answer, name) for device in (cpu, gpu, gpu)]
            try:
                expected, found, again = (answer.result() for answer in waiting)
            except Exception as error:  # One case's failure must not hide the others.
                gap, wrong = np.nan, [" ".join(repr(error).split())[:200]]
            else:
                wrong = faults(expected, found, again, CASES[name].tolerance)
                gap = _median_gap(expected, found)
            failed += bool(wrong)
            verdict = "; ".join(wrong) or "agrees"
            print(f"| {name} | {gap:.1g} | {CASES[name].tolerance:g} | {verdict} |", flush=True)
        print(f"\n{len(names) - failed} of {len(names)} cases agree.")
        if not arguments.cases:
            slow, fast = (device.submit(_seconds).result() for device in (cpu, gpu))
            print("\n| Workload | CPU (s) | GPU (s) | Times faster |\n|---|---|---|---|")
            for name, seconds in slow.items():
                print(f"| {name} | {seconds:.3g} | {fast[name]:.3g} | {seconds / fast[name]:.3g} |")
    if arguments.rehearse:
        print("This was a rehearsal. No GPU was used.")
    raise SystemExit(bool(failed))


def _median_gap(expected: np.ndarray, found: np.ndarray) -> float:
    if expected.shape != found.shape:
        return np.nan
    both = np.isfinite(expected) & np.isfinite(found) & (expected != 0)
    return float(np.median(abs(found[both] / expected[both] - 1))) if both.any() else np.nan


if __name__ == "__main__":
    main()
