"""JAX's cache of compiled programs. It is process-wide, so only the command line turns it on."""

import os
import platform
from pathlib import Path


def enable() -> None:
    """Cache in a folder that only this user can write: it holds native code, which gets run."""
    import jax
    from platformdirs import user_cache_path

    chosen = os.environ.get("WBX_CACHE")
    if chosen == "off" or jax.config.jax_compilation_cache_dir:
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
