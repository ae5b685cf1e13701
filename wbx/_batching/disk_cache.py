"""Compiled programs, kept between runs. That is process-wide, so it is off unless enabled.

JAX's own cache is a setting of the whole process, and must trace and lower a program to find it,
which takes longer than a small fit. Here an entry is found by a fingerprint.
"""

import contextlib
import functools
import hashlib
import itertools
import os
import pickle
import platform
import re
import sys
import uuid
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jax

from wbx._batching.hardware import cores, devices
from wbx._numerics.fingerprint import LIBRARIES, Fingerprint

MOST_BYTES = 500_000_000
_CHECKSUM = 32  # bytes, at the start of an entry

folder: Path | None = None


def enable_cache(path: str | os.PathLike[str] | None = None) -> Path:
    """Keep compiled programs on disk, so that later runs start at once. Return the folder.

    That is `path`, or else the environment variable WBX_CACHE, or else the user's cache folder,
    which the command line uses too. It holds native code, so only its owner may write to it.
    """
    from platformdirs import user_cache_path

    global folder
    chosen = os.environ.get("WBX_CACHE") if path is None else path
    usual = not chosen or (path is None and chosen == "off")
    wanted = (user_cache_path("wbx", appauthor=False) if usual else Path(chosen or "")) / "programs"
    wanted.mkdir(mode=0o700, parents=True, exist_ok=True)
    found = wanted.stat()
    if hasattr(os, "getuid") and (found.st_uid != os.getuid() or found.st_mode & 0o022):
        raise PermissionError(
            f"Others can write to {str(wanted)!r}, and could put code there. Choose another folder."
        )
    folder = wanted
    return wanted


def enable() -> None:
    """Turn the cache on, unless WBX_CACHE turns it off or its folder will not do."""
    if os.environ.get("WBX_CACHE") != "off":
        with contextlib.suppress(OSError):
            enable_cache()


def _processor() -> str:
    """The instructions that native code may use. Machines can share a home folder or a name."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as file:
        first = "".join(itertools.takewhile(str.strip, file))
        if lines := re.findall(r"^(?:flags|Features|model name|CPU part)\s*:.*", first, re.M):
            return "\n".join(lines)
    return f"{platform.node()} {platform.machine()} {platform.processor()}"


def _version(library: str) -> Any:
    """The name of its installation record, which is far quicker to find than to import it."""
    origin = Path(getattr(find_spec(library), "origin", None) or "")
    if records := sorted(x.name for x in origin.parent.parent.glob(f"{library}-*.dist-info")):
        return records
    return __import__(library).__version__


@functools.cache
def _environment() -> str:
    """All that a program depends on, apart from its arguments."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    code = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    hardware = _processor(), cores(), devices()[0].device_kind
    return repr((code, sys.version, list(map(_version, LIBRARIES)), hardware, settings))


def in_use() -> bool:
    # An executable that came from JAX's own cache cannot be saved again.
    jax_keeps_them = jax.config.values["jax_compilation_cache_dir"]
    return folder is not None and len(devices()) == 1 and not jax_keeps_them


def _path(key: Fingerprint) -> Path | None:
    if folder is None or not in_use() or not key.portable:
        return None
    return folder / hashlib.sha256(_environment().encode() + key.digest).hexdigest()


def load(key: Fingerprint, results: Any = None) -> Any:
    """Return the program with this key, or None. `results` is their structure, if none was kept."""
    if (path := _path(key)) is None:
        return None
    from jax.experimental.serialize_executable import deserialize_and_load

    with contextlib.suppress(Exception):  # Missing, damaged or stale: it is made and saved again.
        content = path.read_bytes()
        if content[:_CHECKSUM] == hashlib.sha256(content[_CHECKSUM:]).digest():
            code, arguments, kept = pickle.loads(content[_CHECKSUM:])
            program = deserialize_and_load(code, arguments, kept if results is None else results)
            path.touch()
            return program
    return None


def save(key: Fingerprint, program: Any, *, with_results: bool) -> None:
    """Keep a compiled program, and the structure of its results unless that has a user's class."""
    if (path := _path(key)) is None:
        return
    from jax.experimental.serialize_executable import serialize

    partial = path.with_name(f"partial-{uuid.uuid4().hex}")
    with contextlib.suppress(Exception):  # A cache that cannot be written costs only time.
        code, arguments, results = serialize(program)
        content = pickle.dumps((code, arguments, results if with_results else None))
        try:
            partial.write_bytes(hashlib.sha256(content).digest() + content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        _evict(path.parent)


def _evict(folder: Path) -> None:
    """Remove the entries that were used longest ago, until the rest fit."""
    entries = []
    for path in folder.iterdir():
        if re.fullmatch(r"[0-9a-f]{64}|partial-[0-9a-f]{32}", path.name):
            with contextlib.suppress(OSError):  # Another run may have removed it.
                entries.append((path.stat(), path))
    kept = 0
    for found, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        kept += found.st_size
        if kept > MOST_BYTES:
            path.unlink(missing_ok=True)
