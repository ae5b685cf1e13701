"""How much memory there is, and the refusal of work that needs more."""

import contextlib
import functools
import math
import os
from pathlib import Path

from wbx._batching.hardware import devices

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_USABLE = 0.8  # The rest is for the data, Python and other programs.


@functools.cache
def host_memory() -> float:
    """The bytes that work may use; infinite where the system does not say."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return _USABLE * min(limit for limit in limits if limit > 0)


@functools.cache
def device_memory() -> float:
    """The same for each device. Those of a CPU share the host's."""
    limit = (devices()[0].memory_stats() or {}).get("bytes_limit")
    return _USABLE * limit if limit else host_memory() / len(devices())


def require_memory(needed: float, *, results: bool = False) -> None:
    """Refuse work on a device, or `results` on the host, of more bytes than there are."""
    there = host_memory() if results else device_memory()
    if needed > there:
        what = "The results need" if results else "This work needs"
        split = "Fit the batch in parts, or lower" if results else "Lower"
        raise ValueError(
            f"{what} about {needed / 1e9:,.1f} GB of memory, and {there / 1e9:,.1f} GB is all that "
            f"can be used. {split} whichever of draws, chains, resamples, size and n is large."
        )
