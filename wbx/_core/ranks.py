"""Order statistics of a right-censored sample: risk sets, plotting positions and the line."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from wbx._core.sample import Sample
from wbx._numerics.arithmetic import expm1, log
from wbx._numerics.special import beta_fraction
from wbx._numerics.traced import Scalar

RANKS = ("median", "mean", "bernard", "benard", "hazen")


class Ordered(NamedTuple):
    """Rows by rising time, failures first at a tie, and padding last with a count of 0."""

    time: Array
    event: Array
    count: Array  # type: ignore[assignment]
    at_risk: Array

    @property
    def units(self) -> Array:
        return self.at_risk[0]


def ordered(sample: Sample, presorted: bool = False) -> Ordered:
    time = sample.time
    event = jnp.ones(time.shape, bool) if sample.event is None else sample.event
    count = jnp.where(time > 0, 1.0 if sample.count is None else sample.count, 0.0)
    if not presorted:
        # A positive float's bits sort as it does, and leave room for the flag. Integers sort
        # faster.
        bits = jax.lax.bitcast_convert_type(jnp.where(count > 0, time, jnp.inf), jnp.uint64)
        keys = (bits << 1) | (~event).astype(jnp.uint64)
        if sample.count is None:
            keys = jax.lax.sort(keys, is_stable=False)
        else:
            keys, count = jax.lax.sort((keys, count), num_keys=1, is_stable=False)
        time, event = jax.lax.bitcast_convert_type(keys >> 1, float), (keys & 1) == 0
        count = jnp.where(time < jnp.inf, 1.0 if sample.count is None else count, 0.0)
    return Ordered(
        jnp.where(count > 0, time, 0), event & (count > 0), count, _at_risk(count, sample)
    )


def _at_risk(count: Array, sample: Sample) -> Array:
    if sample.count is None:
        return jnp.maximum(jnp.sum(count) - jnp.arange(count.size), 0)
    return jax.lax.cumsum(count, reverse=True)


def plotting_positions(rows: Ordered, method: str) -> Array:
    """The share failed at each failure, by Johnson's adjusted ranks. Each must be one unit."""
    n = rows.units
    shrink = jnp.where(rows.event, jnp.log1p(1 / jnp.maximum(rows.at_risk, 1)), 0)
    rank = jnp.clip(-(n + 1) * expm1(-jnp.cumsum(shrink)), 1, jnp.maximum(n, 1))
    if method == "mean":
        return rank / (n + 1)
    if method == "hazen":
        return (rank - 0.5) / n
    if method in ("bernard", "benard"):
        return (rank - 0.3) / (n + 0.4)
    return _beta_median(rank, jnp.maximum(n + 1 - rank, 1))


def _beta_median(first: Array, second: Array) -> Array:
    """Newton's method from a close start.

    One value of the CDF serves every step, as the density's integral from the start is short enough
    for five Gauss points.
    """
    a, b = jnp.minimum(first, second), jnp.maximum(first, second)
    nodes, weights = np.polynomial.legendre.leggauss(5)
    log_beta = gammaln(a) + gammaln(b) - gammaln(a + b)
    start = (a - 1 / 3) / (a + b - 2 / 3)

    def density(x: Array) -> Array:
        rest = 1 - x  # What rounding takes from that is put back, since b may be huge.
        return jnp.exp((a - 1) * log(x) + (b - 1) * (log(rest) + ((1 - rest) - x)) - log_beta)

    # This depth serves near the median. JAX's `betainc` runs to its limit of 600 steps here.
    fraction = beta_fraction(a, b, start, (10 + 6 * jnp.cbrt(jnp.max(a))).astype(int))
    shortfall = 0.5 - density(start) * start * (1 - start) / a * fraction

    def improve(_: object, x: Array) -> Array:
        half = (x - start) / 2
        gained = half * (weights @ density(start + half * (1 + nodes[:, None])))
        return x + (shortfall - gained) / density(x)

    median = jax.lax.fori_loop(0, 2, improve, start + shortfall / density(start))
    return jnp.where(first <= second, median, 1 - median)


def line(
    x: Array, y: Array, used: Array, regress: str, known_shape: Scalar | None
) -> tuple[Array, ...]:
    """The shape, the log scale and the correlation of the line through Weibull paper."""

    def mean(values: Array) -> Array:
        return jnp.sum(jnp.where(used, values, 0)) / jnp.sum(used)

    top = jnp.max(jnp.where(used, x, -jnp.inf))  # Tied times then have a spread of exactly 0.
    mean_x, mean_y = mean(x - top), mean(y)
    dx, dy = x - top - mean_x, y - mean_y
    xx, xy, yy = mean(dx * dx), mean(dx * dy), mean(dy * dy)
    shape = known_shape
    if shape is None:
        shape = yy / xy if regress == "x_on_y" else xy / xx
    return jnp.asarray(shape, float), top + mean_x - mean_y / shape, xy / jnp.sqrt(xx * yy)
