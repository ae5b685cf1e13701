"""Settings as plain data, in the form that study files use."""

import functools
import hashlib
import inspect
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from wbx._data.arrays import comes_from
from wbx._kernels.distribution import Weibull
from wbx._kernels.value import Value


def describe(value: Any) -> Any:
    """JSON-ready data that identifies a value.

    Defaults are left out, so a new option changes neither random streams nor stored studies.
    """
    if isinstance(value, Value):
        return {"kind": value.kind} | describe(value._arguments())
    if isinstance(value, Weibull):
        return describe(value._arguments())
    if comes_from(value, "numpyro"):
        return {
            "distribution": type(value).__name__,
            "parameters": describe(jax.tree.leaves(value)),
        }
    if isinstance(value, Mapping):
        return {str(name): describe(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if callable(value):
        return {
            "function": getattr(value, "__name__", type(value).__name__),
            "digest": _digest(value),
        }
    return value


def _digest(function: Any, depth: int = 0) -> str:
    """Changes with a function's source, and with the numbers and the helpers that it refers to."""
    function = inspect.unwrap(function)
    if isinstance(function, functools.partial):
        text, referred = "partial", [function.func, *function.args, *function.keywords.values()]
    elif inspect.isfunction(function):
        try:
            text = inspect.getsource(function)
        except OSError:
            constants = [x for x in function.__code__.co_consts if not inspect.iscode(x)]
            text = repr((function.__code__.co_code, function.__code__.co_names, constants))
        outside = inspect.getclosurevars(function)
        referred = [
            *outside.nonlocals.values(),
            *outside.globals.values(),
            *(function.__defaults__ or ()),
        ]
    else:
        text, referred = (
            type(function).__qualname__,
            list(getattr(function, "__dict__", {}).values()),
        )
    for item in referred:
        if isinstance(item, np.ndarray | jax.Array):
            text += hashlib.sha256(np.asarray(item).tobytes()).hexdigest()
        elif isinstance(item, int | float | str | Value | Weibull) or (
            isinstance(item, list | tuple) and all(isinstance(x, int | float) for x in item)
        ):
            text += repr(item)
        elif (
            inspect.isfunction(item)
            and depth < 3
            and item.__module__ == getattr(function, "__module__", item.__module__)
        ):
            text += _digest(item, depth + 1)
    return hashlib.sha256(text.encode()).hexdigest()[:16]
