"""A device that makes wbx plan as it would for a GPU, though there is none."""

import contextlib
import types
from collections.abc import Iterator
from unittest import mock


@contextlib.contextmanager
def planning_for_a_gpu(memory: float) -> Iterator[None]:
    """It has so many bytes. A kind of its own keeps it from the CPU's programs in the cache."""
    device = types.SimpleNamespace(
        platform="gpu", device_kind="stand-in", memory_stats=lambda: {"bytes_limit": memory}
    )
    with (
        mock.patch("jax.local_devices", return_value=[device]),
        mock.patch("jax.default_backend", return_value="gpu"),
    ):
        yield
