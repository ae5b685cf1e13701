"""Integrals over the line, in log space, that check their own error.

`integrate` crosses a `Span` in Clenshaw-Curtis panels, shortening any whose two rules disagree.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._numerics.arithmetic import total
from wbx._numerics.span import Span

NODES = 41
_TOLERANCE = 1e-5  # For the coarse rule. The fine one, whose value is kept, is far closer.
_FAILED = 3e-4
_SHORTEST = 1e-10


@functools.cache
def _rule() -> tuple[np.ndarray, ...]:
    """Nodes on [0, 1]; and the weights, beside their excess over those of every other node."""

    def weights(order: int) -> np.ndarray:
        degree = np.arange(order + 1)
        moments = np.zeros(order + 1)
        moments[::2] = 1 / (1 - degree[::2] ** 2)
        return np.linalg.solve(np.cos(np.outer(degree, degree) * np.pi / order), moments)

    fine = weights(NODES - 1)
    excess = fine.copy()
    excess[::2] -= weights(NODES // 2)
    return (1 - np.cos(np.linspace(0, np.pi, NODES))) / 2, fine, excess


class Integral(NamedTuple):
    """The log of an integral, averages under its integrand, and an estimate of relative error."""

    log_mass: Array
    averages: tuple[Array, ...] = ()
    error: Any = 0.0

    def checked(self) -> "Integral":
        """NaN in place of anything that failed the accuracy check."""
        return jax.tree.map(lambda x: jnp.where(self.error < _FAILED, x, jnp.nan), self)


def integrate(
    integrand: Callable[[Array], Integral],
    span: Span,
    high: Any = jnp.inf,
    sizes: tuple[Any, ...] = (),
) -> Integral:
    """Integrate over a span, or over its part below `high`.

    The integrand is itself an `Integral`, so these nest. `sizes` gives, for each average, the
    magnitude against which its error is judged.
    """
    nodes, fine, excess = _rule()
    start, stop = span.coordinate(span.low), span.coordinate(jnp.clip(high, span.low, span.high))

    def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
        x, length, totals, error, taken = state
        end = stop
        if span.breaks is not None:
            breaks = span.coordinate(span.breaks)
            end = jnp.min(jnp.where(breaks > x + _SHORTEST, breaks, jnp.inf))
            end = jnp.minimum(end, stop)
        length = jnp.minimum(length, end - x)
        at = x + length * nodes
        value = jax.vmap(integrand)(span.position(at))
        height = length * span.spacing(at) * jnp.exp(value.log_mass - span.log_mass)
        factors: list[Any] = [1, *value.averages, value.error]
        terms = [jnp.where(height == 0, 0, height * factor) for factor in factors]
        parts = [*(total(term * fine) for term in terms), *(total(x * excess) for x in terms[:-1])]
        ratios = [
            jnp.abs(gap) / (_TOLERANCE * jnp.maximum(size, jnp.abs(part)))
            for part, gap, size in zip(parts, parts[len(terms) :], (1, *sizes), strict=False)
        ]
        ratio = functools.reduce(jnp.maximum, ratios)
        accept = ~(ratio > 1) | (length < _SHORTEST)
        growth = jnp.where(accept, jnp.where(ratio < 1e-3, 2.5, 1.2), 0.5)
        arrived, following = length == end - x, jnp.minimum(length * growth, 6)
        if span.breaks is not None:  # A panel that a break cut off says nothing of the next.
            following = jnp.where(accept & arrived, 6, following)
        return (
            jnp.where(accept, jnp.where(arrived, end, x + length), x),
            following,
            [
                so_far + jnp.where(accept, part, 0)
                for so_far, part in zip(totals, parts, strict=False)
            ],
            error + jnp.where(accept, ratio * _TOLERANCE, 0),
            taken + 1,
        )

    finite = jnp.isfinite(span.log_mass)
    zero = jnp.zeros_like(start)
    first = start, zero + 6, [zero] * (len(sizes) + 2), zero, jnp.int32(0)
    x, _, (mass, *totals), error, _ = jax.lax.while_loop(
        lambda state: finite & (state[0] < stop) & (state[4] < 200), advance, first
    )
    *averages, inner_error = (jnp.where(mass == 0, 0, part / mass) for part in totals)
    return Integral(
        jnp.where(finite, span.log_mass + jnp.log(mass), span.log_mass),
        tuple(averages),
        jnp.where(finite, jnp.where((x < stop) | span.cut_short, 1, error + inner_error), 0),
    )
