"""Integrals over the line, in log space, that check their own error.

`integrate` crosses a `Span` in Clenshaw-Curtis panels, shortening any whose two rules disagree.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._numerics.arithmetic import total
from wbx._numerics.span import Span
from wbx._numerics.traced import Scalar

NODES = 41
_TOLERANCE = 1e-5  # For the coarse rule. The fine one, whose value is kept, is far closer.
_FAILED = 3e-4
# A panel's length is in the span's coordinate.
_SHORTEST, _LONGEST = 1e-10, 6
_EASY = 1e-3  # of the tolerance: a panel with less error is followed by a far longer one
_MOST_PANELS = 200


@functools.cache
def _rule() -> tuple[np.ndarray, ...]:
    """Return the nodes on [0, 1], their weights, and the excess of those over the coarse rule's."""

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
    error: Scalar = 0.0

    def checked(self) -> "Integral":
        """Return it with NaN in place of anything that failed the accuracy check."""
        return jax.tree.map(lambda x: jnp.where(self.error < _FAILED, x, jnp.nan), self)


class _Progress(NamedTuple):
    """The integrals up to x, over exp(span.log_mass), and the next panel's length."""

    x: Array
    length: Array
    totals: list[Array]  # the mass; then the averages and the inner error, times it
    error: Array
    taken: Array


def panel(
    integrand: Callable[[Array], Integral],
    span: Span,
    x: Array,
    length: Array,
    sizes: tuple[Scalar, ...],
) -> tuple[list[Array], Array]:
    """Return one panel's share of the `totals`, and its worst error over the tolerance.

    The error is the gap between the rule on all the nodes and the rule on every other one.
    """
    nodes, fine, excess = _rule()
    at = x + length * nodes
    value = jax.vmap(integrand)(span.position(at))
    height = length * span.spacing(at) * jnp.exp(value.log_mass - span.log_mass)
    factors: list[Scalar] = [1, *value.averages, value.error]
    terms = [jnp.where(height == 0, 0, height * factor) for factor in factors]
    parts, gaps = [total(x * fine) for x in terms], [total(x * excess) for x in terms[:-1]]
    ratios = [
        jnp.abs(gap) / (_TOLERANCE * jnp.maximum(size, jnp.abs(part)))
        for part, gap, size in zip(parts, gaps, (1, *sizes), strict=False)
    ]
    return parts, functools.reduce(jnp.maximum, ratios)


def integrate(
    integrand: Callable[[Array], Integral],
    span: Span,
    high: Scalar = jnp.inf,
    sizes: tuple[Scalar, ...] = (),
) -> Integral:
    """Return the integral over a span, or over its part below `high`.

    The integrand is itself an `Integral`, so these nest. `sizes` gives, for each average, the
    magnitude against which its error is judged.
    """
    start, stop = span.coordinate(span.low), span.coordinate(jnp.clip(high, span.low, span.high))

    def advance(so_far: _Progress) -> _Progress:
        x, end = so_far.x, stop
        if span.breaks is not None:
            breaks = span.coordinate(span.breaks)
            end = jnp.minimum(jnp.min(jnp.where(breaks > x + _SHORTEST, breaks, jnp.inf)), stop)
        length = jnp.minimum(so_far.length, end - x)
        parts, ratio = panel(integrand, span, x, length, sizes)
        accept = ~(ratio > 1) | (length < _SHORTEST)
        growth = jnp.where(accept, jnp.where(ratio < _EASY, 2.5, 1.2), 0.5)
        arrived, following = length == end - x, jnp.minimum(length * growth, _LONGEST)
        if span.breaks is not None:  # A panel that a break cut off says nothing of the next.
            following = jnp.where(accept & arrived, _LONGEST, following)
        return _Progress(
            jnp.where(accept, jnp.where(arrived, end, x + length), x),
            following,
            [a + jnp.where(accept, b, 0) for a, b in zip(so_far.totals, parts, strict=False)],
            so_far.error + jnp.where(accept, ratio * _TOLERANCE, 0),
            so_far.taken + 1,
        )

    finite, zero = jnp.isfinite(span.log_mass), jnp.zeros_like(start)
    first = _Progress(start, zero + _LONGEST, [zero] * (len(sizes) + 2), zero, jnp.int32(0))
    x, _, (mass, *totals), error, _ = jax.lax.while_loop(
        lambda so_far: finite & (so_far.x < stop) & (so_far.taken < _MOST_PANELS), advance, first
    )
    *averages, inner_error = (jnp.where(mass == 0, 0, part / mass) for part in totals)
    return Integral(
        jnp.where(finite, span.log_mass + jnp.log(mass), span.log_mass),
        tuple(averages),
        jnp.where(finite, jnp.where((x < stop) | span.cut_short, 1, error + inner_error), 0),
    )
