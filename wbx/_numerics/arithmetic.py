"""Sums, logarithms and exponentials in the forms that XLA vectorizes on a CPU.

These are the innermost operations of every fit. `python -m benchmarks arithmetic` sets each beside
JAX's own.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# In two parts. The first ends in 21 zero bits, so its product with an exponent is exact.
_LOG_2 = (0.6931471803691238, 1.9082149292705877e-10)
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
_STIRLING_FROM = 10


def _fused(combine: Callable[[Array, Array], Array], vector: Array, start: float) -> Array:
    """A reduction that shares one vector loop with the work that makes its terms.

    XLA sends a plain reduction to a library or splits it into windows, after writing the terms to
    memory. It leaves alone one that has several operands, but vectorizes it only if a single
    operand is floating-point. So this one carries an integer 0 along.
    """
    result, zero = jax.lax.reduce(
        (vector, jnp.zeros(vector.shape, jnp.int32)),
        (np.array(start, vector.dtype), np.int32(0)),
        lambda a, b: (combine(a[0], b[0]), jax.lax.bitwise_or(a[1], b[1])),
        (0,),
    )
    return result + zero.astype(result.dtype)


@jax.custom_jvp
def total(vector: Array) -> Array:
    """`jnp.sum` of a vector."""
    return _fused(jax.lax.add, vector, 0.0)


@total.defjvp
def _total_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    return total(*primals), jnp.sum(*tangents)


def polynomial(x: Array, coefficients: list[Any]) -> Array:
    """Return its value, constant first, by Estrin's scheme, which has few dependent steps."""
    while len(coefficients) > 1:
        pairs = [coefficients[i : i + 2] for i in range(0, len(coefficients), 2)]
        coefficients, x = [p[0] + p[1] * x if len(p) == 2 else p[0] for p in pairs], x * x
    return coefficients[0]


def _shortened(series: list[float], degree: int, low: float, high: float) -> list[Any]:
    """A polynomial that matches a power series from `low` to `high`, by Chebyshev interpolation."""
    whole = np.polynomial.Polynomial(series)
    fitted = np.polynomial.Chebyshev.interpolate(whole, degree, [low, high])
    return fitted.convert(kind=np.polynomial.Polynomial).coef.tolist()


@jax.custom_jvp
def log_ratio(a: Array, b: Array) -> Array:
    """log(a/b) for positive, finite numbers, to full relative accuracy however near or far apart.

    With a/b = 2^e (1 + x), it is e log 2 plus a polynomial in x. Like any log, it is NaN for
    NaN and for a negative number.
    """
    defined = (a >= 0) & (b >= 0)
    # Without the sign, which -0.0 has.
    bits_a, bits_b = (jax.lax.bitcast_convert_type(x, jnp.int64) & (2**63 - 1) for x in (a, b))
    # Both move by a power of 2, exactly: b to [1/2, 1), and a to within a factor 1.5 of it.
    near_b = (bits_b & (2**52 - 1)) | (1022 << 52)
    exponent = (bits_a - bits_b + (1 << 51)) >> 52
    near_a = bits_a - bits_b + near_b - (exponent << 52)
    a, b = (jax.lax.bitcast_convert_type(x, jnp.float64) for x in (near_a, near_b))
    x = (a - b) * (1 / b)
    value = exponent.astype(float) * math.log(2) + x * (1 + x * polynomial(x, _log_coefficients()))
    return jnp.where(defined, value, jnp.nan)


@functools.cache
def _log_coefficients() -> list[Any]:
    """Return the coefficients of a polynomial for (log(1 + x) - x) / x^2."""
    return _shortened([(-1) ** (k + 1) / (k + 2) for k in range(64)], 21, -1 / 3, 1 / 2)


@log_ratio.defjvp
def _log_ratio_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    return log_ratio(*primals), tangents[0] / primals[0] - tangents[1] / primals[1]


def log(x: Array) -> Array:
    """The log, except that at 0 it is about -709, so that a weight of 0 still cancels it."""
    return jnp.where(x == jnp.inf, x, log_ratio(x, jnp.ones(())))


def _reduced(x: Array) -> tuple[Array, Array]:
    """2^n and exp(r) - 1, where x = n log 2 + r."""
    # At these ends the bits of 2^n are those of 0 and of infinity.
    x = jnp.where(x < -709, -709.0, jnp.where(x > 710, 710.0, x))
    n = jax.lax.round(x * (1 / math.log(2)), jax.lax.RoundingMethod.TO_NEAREST_EVEN)
    r = x - n * _LOG_2[0] - n * _LOG_2[1]
    bits = jax.lax.bitcast_convert_type(n + (2.0**52 + 1023), jnp.int64) << 52
    rest = r + r * r * polynomial(r, _exp_coefficients())
    return jax.lax.bitcast_convert_type(bits, jnp.float64), rest


@functools.cache
def _exp_coefficients() -> list[Any]:
    """Return those of a polynomial for (exp(r) - 1 - r) / r^2, with |r| up to log(2) / 2."""
    return _shortened([1 / math.factorial(k) for k in range(2, 24)], 9, -0.35, 0.35)


@jax.custom_jvp
def exp(x: Array) -> Array:
    """exp(x), for the terms of a single sum. It overflows a little early, at 709.4.

    XLA would repeat it for each of several sums. Its own is slower, but is computed once.
    """
    if x.dtype != jnp.float64:
        return jnp.exp(x)
    power, rest = _reduced(x)
    return power * (1 + rest)


@exp.defjvp
def _exp_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    value = exp(*primals)
    return value, tangents[0] * value


@jax.custom_jvp
def expm1(x: Array) -> Array:
    """exp(x) - 1, to full relative accuracy."""
    power, rest = _reduced(x)
    return jnp.where(power == jnp.inf, power, power * rest + (power - 1))


@expm1.defjvp
def _expm1_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    return expm1(*primals), tangents[0] * jnp.exp(*primals)


def sort(x: Array) -> Array:
    """`jnp.sort`, with NaN last, through integers that sort as the floats do and faster."""

    def flip(bits: Array) -> Array:
        return bits ^ ((bits >> 63) & (2**63 - 1))

    bits = jax.lax.bitcast_convert_type(jnp.where(jnp.isnan(x), jnp.nan, x), jnp.int64)
    return jax.lax.bitcast_convert_type(flip(jax.lax.sort(flip(bits), is_stable=False)), float)


def stirling_remainder(inverse: Array) -> Array:
    """log gamma(x) - (x - 1/2) log x + x - log(2 pi) / 2, from 1/x up to 0.1 (DLMF 5.11.1)."""
    return inverse * polynomial(inverse * inverse, list(_STIRLING))


def log_gamma(x: Array) -> Array:
    """Return log Gamma(x) for x > 0. JAX 0.12's own calls a library, which breaks up a loop."""
    x = jnp.asarray(x, float)
    small = x < _STIRLING_FROM
    low = jnp.where(small, x, 1.0)
    rising = functools.reduce(jnp.multiply, (low + step for step in range(_STIRLING_FROM)))
    x = jnp.where(small, x + _STIRLING_FROM, x)
    leading = (x - 0.5) * jnp.log(x) - x + math.log(2 * math.pi) / 2
    return leading + stirling_remainder(1 / x) - jnp.where(small, jnp.log(rising), 0.0)
