"""JAX's settings, as they bear on wbx's results."""

import functools
import hashlib
import re
from typing import Any

import jax

_ONLY_FOR_MESSAGES = re.compile(r"traceback|_log_|logging|explain_cache_misses|pprint")


def jax_settings() -> str:
    """Return a digest of the settings that hold in this thread, but for logs and tracebacks."""
    settings = jax.config.values
    return _digest(tuple(settings), tuple(settings.values()))


@functools.lru_cache(maxsize=16)
def _digest(names: tuple[str, ...], values: tuple[Any, ...]) -> str:
    pairs = [x for x in zip(names, values, strict=True) if not _ONLY_FOR_MESSAGES.search(x[0])]
    return hashlib.sha256(repr(pairs).encode()).hexdigest()
