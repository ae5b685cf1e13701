"""Timing, and the rows of the results."""

import dataclasses
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np


@dataclasses.dataclass
class Row:
    """One comparison. `ratio` is the other's time over ours, or its inverse under `at_most`."""

    workload: str
    beside: str
    unit: str
    ours: float
    other: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    cold: float | None = None
    peak_mb: float | None = None

    @property
    def ratio(self) -> float | None:
        if self.other is None:
            return None
        return self.other / self.ours if self.at_most is None else self.ours / self.other

    @property
    def met(self) -> bool | None:
        if self.at_most is not None:
            return (self.ours if self.ratio is None else self.ratio) <= self.at_most
        return None if self.at_least is None or self.ratio is None else self.ratio >= self.at_least


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def race(runners: Mapping[str, Callable[[], Any]], rounds: int) -> dict[str, float]:
    """The median time of each warm runner. They take turns, so they share the machine's noise."""
    times: dict[str, list[float]] = {name: [] for name in runners}
    for _ in range(rounds):
        for name, runner in runners.items():
            times[name].append(timed(runner)[0])
            time.sleep(0.02)  # Let any threads that spin after their work go idle.
    return {name: float(np.median(own)) for name, own in times.items()}


def agree(name: str, ours: Any, theirs: Any, tolerance: float) -> None:
    np.testing.assert_allclose(theirs, ours, rtol=tolerance, err_msg=f"{name} disagrees with wbx")
