"""Devices, cores and threads."""

import collections
import functools
import os
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax

from wbx._numerics.settings import standard_jax

T = TypeVar("T")
R = TypeVar("R")


@functools.cache
def devices() -> tuple[Any, ...]:
    return tuple(jax.local_devices())


def on_cpu() -> bool:
    return devices()[0].platform == "cpu"


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads() -> int:
    """Host threads to feed the devices.

    A single CPU device runs one small block to a core. Any other has a second block waiting, so
    that it stays busy while the host copies and merges the first.
    """
    return cores() if len(devices()) == 1 and on_cpu() else 2


def in_parallel(
    function: Callable[[T], R], items: Iterable[T], workers: int
) -> Generator[R, None, None]:
    """Map in order on threads, in float64. Few items are started ahead, so memory stays flat."""

    def run(item: T) -> R:
        with standard_jax():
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
