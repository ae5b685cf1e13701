"""Compiled programs, kept between runs. That is process-wide, so only the command line does it."""

import contextlib
import functools
import hashlib
import math
import os
import pickle
import platform
from pathlib import Path
from typing import Any

_LEAST_SECONDS = "jax_persistent_cache_min_compile_time_secs"


def enable() -> None:
    """Cache in a folder that only this user can write: it holds native code, which gets run."""
    import jax
    from platformdirs import user_cache_path

    from wbx._batching import compiling

    chosen = os.environ.get("WBX_CACHE")
    if chosen == "off" or jax.config.values["jax_compilation_cache_dir"]:
        return
    # Machines that share a home folder may differ in their processors.
    folder = Path(chosen or user_cache_path("wbx", appauthor=False)) / f"compiled-{platform.node()}"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = folder.stat()
    except OSError:
        return
    if not hasattr(os, "getuid") or (found.st_uid == os.getuid() and not found.st_mode & 0o022):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update(_LEAST_SECONDS, 0)
        compiling.store = _Executables(folder)


class _Executables:
    """JAX's own cache is keyed by the traced program, and tracing takes longer than a small fit.

    So single calls are also kept under a key that needs no tracing.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.loaded: dict[str, Any] = {}

    @functools.cached_property
    def _code(self) -> str:
        """All but the arguments that a program depends on."""
        import jax
        import jaxlib

        sources = sorted(Path(__file__).parents[1].rglob("*.py"))
        digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
        settings = sorted(
            item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_"))
        )
        devices = [device.device_kind for device in jax.local_devices()]
        return repr((digest, jax.__version__, jaxlib.__version__, devices, settings))

    def __call__(self, program: Any, arguments: tuple[Any, ...]) -> Any:
        import jax

        leaves, structure = jax.tree.flatten(arguments)
        types = [(jax.typeof(leaf).str_short(), jax.typeof(leaf).weak_type) for leaf in leaves]
        name = program.function.__module__, program.function.__qualname__
        key = repr((name, program.static, program.hasty, str(structure), types))
        if " at 0x" in key or len(jax.local_devices()) > 1:  # An object known only by its address.
            return None
        if key not in self.loaded:
            path = self.folder / f"call_{hashlib.sha256((self._code + key).encode()).hexdigest()}"
            self.loaded[key] = _load(path) or _compile(program, arguments, path)
        return self.loaded[key]


def _load(path: Path) -> Any:
    from jax.experimental.serialize_executable import deserialize_and_load

    with contextlib.suppress(Exception):  # Missing, damaged or stale: it is compiled again.
        content = path.read_bytes()
        if content[:32] == hashlib.sha256(content[32:]).digest():
            return deserialize_and_load(*pickle.loads(content[32:]))
    return None


def _compile(program: Any, arguments: tuple[Any, ...], path: Path) -> Any:
    import jax
    from jax.experimental.serialize_executable import serialize

    from wbx._batching.compiling import jit

    def named(*values: Any) -> Any:
        return program.bound()(*values)

    # An executable from JAX's own cache cannot be saved again. So this one gets a name that the
    # cache does not hold, and is kept out of it.
    named.__name__ = path.name
    jax.config.update(_LEAST_SECONDS, math.inf)
    try:
        compiled = jit(named, program.hasty).lower(*arguments).compile()
    finally:
        jax.config.update(_LEAST_SECONDS, 0)
    with contextlib.suppress(Exception):  # A cache that cannot be written costs only time.
        content = pickle.dumps(serialize(compiled))
        path.write_bytes(hashlib.sha256(content).digest() + content)
    return compiled
