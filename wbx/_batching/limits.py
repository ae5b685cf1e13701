"""How much memory there is, and the refusal of work that needs more."""

import contextlib
import ctypes
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path

from wbx._batching.hardware import devices

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_USABLE = 0.8  # The rest is for the data, Python and other programs.


def _group_limits() -> Iterator[int]:
    """The limits of this process's cgroups and of all above them, as Docker and SLURM set."""
    lines = ["0::/", "0:memory:/"]  # In a container, its own group is mounted as the root.
    with contextlib.suppress(OSError):
        lines += _OWN_GROUPS.read_text().splitlines()
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        root, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        relative = Path(group.lstrip("/"))
        for folder in (relative, *relative.parents):
            with contextlib.suppress(OSError, ValueError):  # There is none, or it is "max".
                yield int((_GROUPS / root / folder / name).read_text())


def _windows_memory() -> int:
    kilobytes = ctypes.c_ulonglong()
    ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))  # type: ignore[attr-defined]
    return 1024 * kilobytes.value


@functools.cache
def host_memory() -> float:
    """The bytes that work may use; infinite where the system does not say."""
    limits = [math.inf, *_group_limits()]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    with contextlib.suppress(AttributeError, OSError):
        limits.append(_windows_memory())
    return _USABLE * min(limit for limit in limits if limit > 0)


@functools.cache
def device_memory() -> float:
    """Return the bytes that each device may use. Those of a CPU share the host's."""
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
