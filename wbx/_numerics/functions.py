"""Users' functions, known by what they compute.

A function's identity says little: it may read a global that has changed, and a new lambda may be
the same as an old one. So kernels call one only through `call_user`, which records the call. A
compiled program is then good for any function that traces to the same operations and constants.
"""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax

from wbx._numerics.fingerprint import Fingerprint, fingerprint

_MOST_DERIVATIVES = 4  # that any method takes of a user's function, its density's among them


class Signature(NamedTuple):
    """The abstract arguments of a call. `static` follows them, and is passed as it is."""

    structure: Any
    arrays: tuple[jax.ShapeDtypeStruct, ...]
    static: tuple[Any, ...]


Call = tuple[Callable[..., Any], Signature]
_CALLS: contextvars.ContextVar[list[Call] | None] = contextvars.ContextVar("calls", default=None)


def call_user(function: Callable[..., Any], *arguments: Any, static: tuple[Any, ...] = ()) -> Any:
    """Call a user's function, or one of ours that looks up and calls a method of a user's class.

    The method itself must not be passed: a worker replaces it whenever it is sent the class.
    """
    if (calls := _CALLS.get()) is not None:
        leaves, structure = jax.tree.flatten(arguments)
        arrays = (
            jax.ShapeDtypeStruct(array.shape, array.dtype, weak_type=array.weak_type)
            for array in map(jax.typeof, leaves)
        )
        signature = Signature(structure, tuple(arrays), static)
        if not any(function is other and signature == seen for other, seen in calls):
            calls.append((function, signature))
    return function(*arguments, *static)


def call_method(owner: Any, name: str, *arguments: Any) -> Any:
    """Call a method that a user may have written, of an object that is a pytree."""
    return call_user(_method, owner, arguments, static=(name,))


def _method(owner: Any, arguments: tuple[Any, ...], name: str) -> Any:
    return getattr(owner, name)(*arguments)


@contextlib.contextmanager
def recording() -> Iterator[list[Call]]:
    """The distinct calls of users' functions that are made within the block."""
    calls: list[Call] = []
    token = _CALLS.set(calls)
    try:
        yield calls
    finally:
        _CALLS.reset(token)


def traced_now(function: Callable[..., Any], signature: Signature) -> tuple[Any, Any]:
    """Return the jaxpr that a function traces to now, and the structure of its result."""

    def fresh(*leaves: Any) -> Any:  # JAX keeps the first trace of a function that it has seen.
        return function(*jax.tree.unflatten(signature.structure, leaves), *signature.static)

    jaxpr, result = jax.make_jaxpr(fresh, return_shape=True)(*signature.arrays)
    return jaxpr, jax.tree.structure(result)


def trace_digest(function: Callable[..., Any], signature: Signature) -> Fingerprint:
    """Return the fingerprint of the operations and constants that a function traces to now."""
    return fingerprint(traced_now(function, signature), _MOST_DERIVATIVES)
