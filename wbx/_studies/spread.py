"""The mean and the central moments of estimates, in a form that merges without cancelling.

The last axis holds the count, the mean, the SD (with divisor n), the skewness and the kurtosis.
Only ratios are raised to powers, so estimates of any size keep all their digits. The updates are
those of Chan, Golub and LeVeque for the variance, carried on to the fourth moment.
"""

from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array


class Spread(NamedTuple):
    used: Any
    mean: Any
    sd: Any
    skewness: Any
    kurtosis: Any


def _standardized(xp: ModuleType, used: Any, mean: Any, unit: Any, moments: list[Any]) -> Any:
    """Return the spread that has these second, third and fourth central moments, in this unit."""
    second, third, fourth = moments
    variance = xp.where(second > 0, second, 1.0)
    spread = used, mean, unit * xp.sqrt(second), third / variance**1.5, fourth / variance**2
    return xp.stack(spread, axis=-1)


def of(values: Array, usable: Array) -> Array:
    """Return the spread of some values along their first axis."""
    used = jnp.sum(usable, axis=0, dtype=float)
    weight = usable / jnp.maximum(used, 1)
    top = jnp.where(used > 0, jnp.max(jnp.where(usable, values, -jnp.inf), axis=0), 0.0)
    below = jnp.where(usable, values - top, 0.0)  # Exactly 0 if the estimate never varies.
    shift, width = jnp.sum(weight * below, axis=0), -jnp.min(below, axis=0)
    unit = jnp.where(width > 0, width, 1.0)
    deviation = (below - shift) / unit
    moments = [jnp.sum(weight * deviation**power, axis=0) for power in (2, 3, 4)]
    return _standardized(jnp, used, top + shift, unit, moments)


def merged(first: Any, second: Any, xp: ModuleType = np) -> Any:
    a, b = (Spread(*xp.moveaxis(x, -1, 0)) for x in (first, second))
    used = a.used + b.used
    share_a, share_b = a.used / xp.maximum(used, 1), b.used / xp.maximum(used, 1)
    gap = xp.where((a.used > 0) & (b.used > 0), b.mean - a.mean, 0.0)
    unit = xp.maximum(xp.maximum(a.sd, b.sd), xp.abs(gap))
    unit = xp.where(unit > 0, unit, 1.0)

    def about_the_mean(part: Spread, offset: Any) -> list[Any]:
        s, d = part.sd / unit, offset / unit
        third = part.skewness * s**3
        return [
            s**2 + d**2,
            third + 3 * s**2 * d + d**3,
            part.kurtosis * s**4 + 4 * third * d + 6 * s**2 * d**2 + d**4,
        ]

    pairs = zip(about_the_mean(a, -share_b * gap), about_the_mean(b, share_a * gap), strict=True)
    mean = xp.where(a.used >= b.used, a.mean + share_b * gap, b.mean - share_a * gap)
    return _standardized(xp, used, mean, unit, [share_a * x + share_b * y for x, y in pairs])
