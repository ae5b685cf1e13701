"""Integrals over the line, in log space, that find their own range and check their own error.

`locate` finds where an integrand's mass lies, and whether its tails ever fall. `integrate` then
crosses that range in Clenshaw-Curtis panels, shortening any whose two rules disagree.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._kernels.arithmetic import total

NODES = 41
_NEGLIGIBLE = 28.0  # The log of the fall from the peak at which a tail is cut off.
_OPEN = 20.0  # A tail that has not fallen this far at its limit diverges.
_STRETCH = 3.0  # Nodes spread out beyond this many widths from the centre.
_TOLERANCE = 1e-5  # For the coarse rule. The fine one, whose value is kept, is far closer.
_FAILED = 3e-4
_RUNGS = np.array([2.0, 5.0, 7.0, 9.5, 16.0, 45.0, 400.0, np.inf])
_LADDER = np.concatenate([-_RUNGS[::-1], [0.0], _RUNGS])


class Span(NamedTuple):
    """Where an integrand's mass lies. `log_mass` is a rough integral, infinite if it diverges."""

    low: Array
    high: Array
    centre: Array
    width: Array
    log_mass: Array
    open_low: Array
    open_high: Array

    def position(self, x: Any) -> Array:
        """From the even spacing of the nodes to the variable of integration."""
        grown = jnp.exp(x)
        return self.centre + _STRETCH / 2 * self.width * (grown - 1 / grown)

    def spacing(self, x: Any) -> Array:
        grown = jnp.exp(x)
        return _STRETCH / 2 * self.width * (grown + 1 / grown)

    def coordinate(self, position: Any) -> Array:
        return jnp.arcsinh((position - self.centre) / (_STRETCH * self.width))

    def grid(self, points: int) -> tuple[Array, Array]:
        """Positions across the span, and the log of the length that each stands for."""
        x = jnp.linspace(self.coordinate(self.low), self.coordinate(self.high), points)
        return self.position(x), jnp.log(self.spacing(x))


def locate(
    log_integrand: Callable[[Array], Array],
    guess: Array,
    width: Array,
    far: tuple[Any, Any],
    bounds: tuple[Any, Any],
    active: Any = True,
) -> Span:
    """Probe a ladder of points around `guess`, and zoom in until it resolves the peak.

    The integrand ends at `bounds`. Where it does not, the last rung is `far` from the guess, and
    stands for infinity.
    """
    low, high = jnp.maximum(guess + far[0], bounds[0]), jnp.minimum(guess + far[1], bounds[1])
    index = np.arange(len(_LADDER))

    def probe(state: tuple[Span, Array, Array]) -> tuple[Span, Array, Array]:
        span, _, taken = state
        points = jnp.clip(span.centre + span.width * _LADDER, low, high)
        heights = jax.vmap(log_integrand)(points)
        heights = jnp.where(jnp.isnan(heights), -jnp.inf, heights)
        peak = jnp.max(heights)
        summit = jnp.max(jnp.where(heights == peak, points, -jnp.inf))
        before = jnp.concatenate([points[:1], points[:-1]])
        after = jnp.concatenate([points[1:], points[-1:]])

        material = heights >= peak - _NEGLIGIBLE
        some = peak > -jnp.inf
        open_low = some & (heights[0] >= peak - _OPEN) & (low > bounds[0])
        open_high = some & (heights[-1] >= peak - _OPEN) & (high < bounds[1])
        rising = (open_low & (heights[0] == peak)) | (open_high & (heights[-1] == peak))
        # So far down, rounding hides the integrand's shape. It is nothing beside any real peak.
        open_low, open_high = open_low & (peak > -1e12), open_high & (peak > -1e12)
        near = jnp.sum((heights >= peak - 14) & ((points > before) | (index == 0)))
        central = jnp.abs(summit - span.centre) <= 2.5 * span.width
        # The last rung may only have leapt a distant peak, so a rise is confirmed from close by.
        done = ((near >= 3) & central) | (rising & (summit == span.centre)) | ~jnp.isfinite(peak)

        left = jnp.max(jnp.where(points < summit, points, low))
        right = jnp.min(jnp.where(points > summit, points, high))
        # The rungs at the limits may be any distance away, so they seldom set the next width.
        gap = jnp.maximum(summit - left, right - summit)
        closer = jnp.where(rising, gap / 50, gap.clip(max=400 * span.width) / 7)
        share = jnp.minimum((after - before) / 2, np.abs(_LADDER).clip(2, 400) * span.width)
        log_mass = peak + jnp.log(jnp.sum(jnp.exp(heights - peak) * share))
        log_mass = jnp.where(jnp.isfinite(peak), log_mass, peak)
        found = Span(
            low=jnp.min(jnp.where(material, before, jnp.inf)),
            high=jnp.max(jnp.where(material, after, -jnp.inf)),
            centre=summit,
            width=jnp.where(done, span.width, closer),
            log_mass=jnp.where(open_low | open_high, jnp.inf, log_mass),
            open_low=open_low | ((peak == jnp.inf) & (heights[0] == jnp.inf)),
            open_high=open_high | ((peak == jnp.inf) & (heights[-1] == jnp.inf)),
        )
        return found, ~done, taken + 1

    no, zero = jnp.asarray(False), jnp.zeros_like(guess, float)
    first = Span(zero, zero, jnp.clip(guess, low, high), zero + width, zero + jnp.nan, no, no)
    start = first, jnp.asarray(active), jnp.int32(0)
    return jax.lax.while_loop(lambda state: state[1] & (state[2] < 40), probe, start)[0]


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
        length = jnp.minimum(length, stop - x)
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
        accept = ~(ratio > 1) | (length < 1e-10)
        growth = jnp.where(accept, jnp.where(ratio < 1e-3, 2.5, 1.2), 0.5)
        return (
            jnp.where(accept, jnp.where(length == stop - x, stop, x + length), x),
            jnp.minimum(length * growth, 6),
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
        jnp.where(finite, jnp.where(x < stop, 1, error + inner_error), 0),
    )
