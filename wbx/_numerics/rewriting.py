"""A user's formula, with powers and logs that XLA vectorizes.

On a CPU it calls the C library for each, one number at a time, and each derivative of a power is
another power. That is most of the time that fitting such a formula takes.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Literal

from wbx._numerics import arithmetic


@jax.custom_jvp
def exact_log(x: Array) -> Array:
    return jnp.where(x == 0, -jnp.inf, arithmetic.log(x))


exact_log.defjvps(lambda tangent, _, x: tangent / x)


@jax.custom_jvp
def _power(x: Array, y: Array) -> Array:
    size = jnp.where(y == 0, 1, jnp.exp(y * exact_log(jnp.abs(x))))
    sign = jnp.where(y == jnp.round(y), 1 - 2 * jnp.abs(y - 2 * jnp.round(y / 2)), jnp.nan)
    return jnp.where(x < 0, sign, 1) * size


def _power_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (x, y), value = primals, _power(*primals)
    safe, change = jnp.where(x == 0, 1, x), jnp.zeros_like(value)
    if not isinstance(tangents[0], SymbolicZero):
        change += tangents[0] * jnp.where(x == 0, y == 1, y * value / safe)
    if not isinstance(tangents[1], SymbolicZero):
        change += tangents[1] * (value * exact_log(safe))
    return value, change


_power.defjvp(_power_jvp, symbolic_zeros=True)
_REPLACEMENTS: dict[str, Any] = {"pow": _power, "log": exact_log}


def _evaluate(jaxpr: Any, arguments: list[Any]) -> list[Any]:
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*jaxpr.consts, *arguments], strict=True))

    def read(variable: Any) -> Any:
        return variable.val if isinstance(variable, Literal) else values[variable]

    for equation in jaxpr.eqns:
        primitive, inputs = equation.primitive, list(map(read, equation.invars))
        floats = all(x.aval.dtype == jnp.float64 for x in equation.invars)
        if primitive.name in _REPLACEMENTS and floats:
            outputs = [_REPLACEMENTS[primitive.name](*(jnp.asarray(x, float) for x in inputs))]
        elif primitive.name == "jit":
            outputs = _evaluate(equation.params["jaxpr"], inputs)
        else:
            outputs = primitive.bind(*inputs, **equation.params)
            outputs = outputs if primitive.multiple_results else [outputs]
        values.update(zip(equation.outvars, outputs, strict=True))
    return list(map(read, jaxpr.outvars))


def _is_plain(closed: Any) -> bool:
    """Whether it has no control flow, and no rule of its own for a derivative."""

    def plain(equation: Any) -> bool:
        if equation.primitive.name == "jit":
            return _is_plain(equation.params["jaxpr"])
        return not any("jaxpr" in name or name == "branches" for name in equation.params)

    return all(map(plain, closed.eqns))


def vectorized(function: Callable[..., Any], *arguments: Any) -> Array:
    """`function(*arguments)`, which is one number."""
    closed = jax.make_jaxpr(lambda *x: jnp.asarray(function(*x), float))(*arguments)
    if not _is_plain(closed):
        return jnp.asarray(function(*arguments), float)
    return _evaluate(closed, jax.tree.leaves(arguments))[0]
