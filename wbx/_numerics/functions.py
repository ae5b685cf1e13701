"""Users' functions, known by what they compute.

A function's identity says little: it may read a global that has changed, and a new lambda may be
the same as an old one. So kernels call one only through `call_user`, which records the call. A
compiled program is then good for any function that traces to the same operations and constants.
"""

import contextlib
import contextvars
import hashlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import Literal


class Signature(NamedTuple):
    """The abstract arguments of a call. `static` follows them, and is passed as it is."""

    structure: Any
    arrays: tuple[jax.ShapeDtypeStruct, ...]
    static: tuple[Any, ...]


Call = tuple[Callable[..., Any], Signature]
_CALLS: contextvars.ContextVar[list[Call] | None] = contextvars.ContextVar("calls", default=None)


def call_user(function: Callable[..., Any], *arguments: Any, static: tuple[Any, ...] = ()) -> Any:
    """Call a user's function, or one of ours that calls a method of a user's class."""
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


@contextlib.contextmanager
def recording() -> Iterator[list[Call]]:
    """The distinct calls of users' functions that are made within the block."""
    calls: list[Call] = []
    token = _CALLS.set(calls)
    try:
        yield calls
    finally:
        _CALLS.reset(token)


def trace_digest(function: Callable[..., Any], signature: Signature) -> bytes:
    """A digest of the operations and the constants that a function traces to now."""

    def fresh(*leaves: Any) -> Any:  # JAX keeps the first trace of a function that it has seen.
        return function(*jax.tree.unflatten(signature.structure, leaves), *signature.static)

    jaxpr, result = jax.make_jaxpr(fresh, return_shape=True)(*signature.arrays)
    digest = hashlib.sha256(str(jax.tree.structure(result)).encode())
    for part in _parts(jaxpr):
        digest.update(len(part).to_bytes(8) + part)
    return digest.digest()


def _parts(item: Any) -> Iterator[bytes]:
    """A jaxpr, or a parameter of one of its equations, without its names or addresses."""
    if hasattr(item, "eqns"):
        yield from _parts(getattr(item, "consts", ()))
        yield from _equations(getattr(item, "jaxpr", item))
    elif isinstance(item, tuple | list):
        yield b"%d items" % len(item)
        for member in item:
            yield from _parts(member)
    elif hasattr(item, "__array__") and not isinstance(item, type):
        yield str(jax.typeof(item)).encode()
        is_key = jax.dtypes.issubdtype(item.dtype, jax.dtypes.prng_key)
        yield np.asarray(jax.random.key_data(item) if is_key else item).tobytes()
    else:
        yield repr(item).encode()


def _equations(jaxpr: Any) -> Iterator[bytes]:
    numbers = {variable: i for i, variable in enumerate([*jaxpr.constvars, *jaxpr.invars])}

    def operands(variables: Any) -> Iterator[bytes]:
        return _parts([(x.val,) if isinstance(x, Literal) else numbers[x] for x in variables])

    for equation in jaxpr.eqns:
        name, parameters = equation.primitive.name, equation.params
        if name.startswith(("custom_jvp", "custom_vjp")):  # Its rules are new objects each time.
            parameters = {"call_jaxpr": parameters["call_jaxpr"]}
        yield from _parts([name, *(x for x in sorted(parameters.items()) if x[0] != "name")])
        yield from operands(equation.invars)
        for variable in equation.outvars:
            numbers[variable] = len(numbers)
    yield from operands(jaxpr.outvars)
