"""Compiled programs, kept between runs. That is process-wide, so only the command line does it."""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
from pathlib import Path
from typing import Any


def enable() -> None:
    """Cache in a folder that only this user can write: it holds native code, which gets run."""
    import jax
    from platformdirs import user_cache_path

    from wbx import _batching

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
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        _batching.program_store = _Executables(folder)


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

    def __call__(self, function: Any, static: dict[str, Any], arguments: tuple[Any, ...]) -> Any:
        import jax
        from jax.experimental import serialize_executable as executables

        from wbx._batching import jit

        leaves, structure = jax.tree.flatten(arguments)
        types = [(jax.typeof(leaf).str_short(), jax.typeof(leaf).weak_type) for leaf in leaves]
        key = repr((function.__module__, function.__qualname__, static, str(structure), types))
        if " at 0x" in key or len(jax.local_devices()) > 1:  # An object known only by its address.
            return None
        if key not in self.loaded:
            path = self.folder / f"call_{hashlib.sha256((self._code + key).encode()).hexdigest()}"
            try:
                content = path.read_bytes()
                if content[:32] != hashlib.sha256(content[32:]).digest():
                    raise ValueError("damaged")
                self.loaded[key] = executables.deserialize_and_load(*pickle.loads(content[32:]))
            except Exception:  # Missing, damaged or stale: whatever the cause, compile it.

                def named(*values: Any) -> Any:
                    return function(*values, **static)

                # An executable from JAX's own cache cannot be saved again. A new name avoids that
                # cache, and a trial call makes sure.
                named.__name__ = path.name
                self.loaded[key] = jit(named).lower(*arguments).compile()
                with contextlib.suppress(Exception):
                    saved = executables.serialize(self.loaded[key])
                    jax.block_until_ready(executables.deserialize_and_load(*saved)(*arguments))
                    content = pickle.dumps(saved)
                    path.write_bytes(hashlib.sha256(content).digest() + content)
        return self.loaded[key]
