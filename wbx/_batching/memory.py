"""Large host arrays: passing over them quickly, and letting XLA read them where they lie."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from wbx._batching.hardware import cores, in_parallel

_ALIGNMENT = 64  # bytes; XLA copies any array that is not aligned so
_PIECE = 2**16  # elements that stay in a core's cache


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < 2**16:
        return np.empty(shape, dtype)
    buffer = np.empty(size + _ALIGNMENT, np.uint8)
    start = -buffer.ctypes.data % _ALIGNMENT
    return buffer[start : start + size].view(dtype).reshape(shape)


def by_pieces(function: Callable[[slice], Sequence[Any] | np.ndarray], size: int) -> np.ndarray:
    """A row of results for each cache-sized piece of so many elements, computed on every core."""

    def share(starts: np.ndarray) -> list[Any]:
        return [function(slice(start, start + _PIECE)) for start in starts]

    starts = range(0, size, _PIECE)
    workers = min(cores(), 16, len(starts))
    return np.concatenate(list(in_parallel(share, np.array_split(starts, workers), workers)))


def samples_from(array: np.ndarray, start: int, length: int) -> np.ndarray:
    """Return so many samples. The last of the array stands in for any beyond its end."""
    part = array[start : start + length]
    return part if len(part) == length else part[np.minimum(np.arange(length), len(part) - 1)]


def window_type(array: np.ndarray, room: int) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct((room * array[0].size + _ALIGNMENT,), array.dtype)


def window(array: np.ndarray, start: int, length: int, room: int) -> tuple[np.ndarray, int]:
    """A flat, aligned array with `room` for so many samples, and where in it sample `start` lies.

    It holds `length` samples from there on, and is a view where one exists: NumPy's own arrays are
    seldom aligned, and copying them costs half as much as fitting them.
    """
    width, size = array[0].size, window_type(array, room).size
    if array.flags.c_contiguous and array.flags.aligned:
        first = min(start * width, array.size - size)
        first -= (array.ctypes.data + first * array.itemsize) % _ALIGNMENT // array.itemsize
        if first >= 0 and (start + length) * width <= first + size:
            return array.reshape(-1)[first : first + size], start * width - first
    flat = aligned_empty((size,), array.dtype)
    held = flat[: length * width].reshape(length, *array.shape[1:])
    held[...] = samples_from(array, start, length)
    return flat, 0
