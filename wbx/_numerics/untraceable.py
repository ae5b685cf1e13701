"""A plain message for a user's function that JAX cannot compile."""

import contextlib
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax


class UntraceableError(ValueError, TypeError, IndexError):
    """A user's function needs its arguments' values, which compiling does not give it.

    It is caught as bad input is, and as the errors of JAX that it replaces are.
    """


_MISTAKES = (
    (jax.errors.TracerArrayConversionError, "passes an array to NumPy or SciPy"),
    (jax.errors.NonConcreteBooleanIndexError, "indexes by a mask"),
    (jax.errors.TracerBoolConversionError, "branches on an array"),
    (jax.errors.JAXTypeError, "takes a Python number from an array"),
)


@contextlib.contextmanager
def plainly(what: str, function: Any, rule: str) -> Iterator[None]:
    """Say which line of the function is at fault, and what to write there."""
    try:
        yield
    except tuple(kind for kind, _ in _MISTAKES) as error:
        mistake = next(text for kind, text in _MISTAKES if isinstance(error, kind))
        file = getattr(getattr(function, "__code__", None), "co_filename", None)
        frames = [x for x in traceback.extract_tb(error.__traceback__) if x.filename == file]
        where = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
        raise UntraceableError(
            f"{what} {mistake}{where}, but wbx compiles this function with JAX. {rule} Use "
            "jax.numpy and not NumPy, and jnp.where in place of `if` and of indexing by a mask."
        ) from None
