"""The log of a user's function, continued to where its value is out of float64's range.

Whether an expectation is finite is settled far beyond that range, so a clip would hide it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

LOG_HUGE = 690.0
_DISTANCES = 600.0 / 2.0 ** np.arange(10)
_EXACT = 1e-9  # the misfit of a law that holds, relative to the log's size


class LogValue(NamedTuple):
    """A value's sign and log magnitude.

    It is `guessed` if it was out of range and followed no law on the way there, and `unknown` if
    it was nowhere in range on the way. The log is then that of the range's end, or NaN.
    """

    sign: Array
    log: Array
    guessed: Array
    unknown: Array


def _in_range(value: Array) -> Array:
    return (jnp.abs(value) > np.exp(-LOG_HUGE)) & (jnp.abs(value) < jnp.inf)


def _laws(distance: Any) -> Array:
    """What the log may be linear in, if the function is like log q, a power of q, or exp q."""
    return jnp.stack([distance, jnp.log(distance), jnp.exp(distance)], axis=-1)


def continued(
    function: Callable[[Array], Array], origins: Array, unit: Any = 1.0
) -> Callable[[Array], LogValue]:
    """Follow a function of x = log q outward from each origin, both ways, to learn its tails.

    Distances are in `unit`s. Each ray takes the law that fits its last three values in range.
    """
    starts, directions = jnp.repeat(origins, 2), np.tile([-1.0, 1.0], origins.size)
    values = jax.vmap(jax.vmap(function))(starts[:, None] + unit * np.outer(directions, _DISTANCES))

    def fitted(values: Array) -> tuple[Array, ...]:
        good = _in_range(values)
        usable = good[:-2] & good[1:-1] & good[2:]
        three = jnp.argmax(usable) + np.arange(3)
        logs, distances = jnp.log(jnp.abs(values[three])), jnp.asarray(_DISTANCES)[three]
        laws = _laws(distances)
        slopes = (logs[0] - logs[1]) / (laws[0] - laws[1])
        misfits = jnp.abs(logs[1] + slopes * (laws[2] - laws[1]) - logs[2])
        # Far out, exp(distance) fits a constant and one outlier, so it must fit exactly.
        holds = misfits < _EXACT * (1 + jnp.abs(logs[0]))
        law = jnp.where(holds.any(), jnp.argmax(holds), jnp.argmin(misfits[:2]))
        edge = jnp.where(usable.any(), distances[0], jnp.inf)
        return edge, jnp.sign(values[three[0]]), logs[0], law, laws[0, law], slopes[law], holds[law]

    edges, *rays = jax.vmap(fitted)(values)

    def log_value(x: Array) -> LogValue:
        value, distances = function(x), directions * (x - starts) / unit
        past = jnp.where(distances >= edges, distances - edges, jnp.inf)
        ray = jnp.argmin(past)
        sign, base, law, at_edge, slope, exact = (part[ray] for part in rays)
        gain = jnp.where(slope == 0, 0, slope * (_laws(distances[ray])[law] - at_edge))
        log, plain = base + gain, _in_range(value)
        # A zero is real, unless the law underflows too, or q itself was out of range.
        lost = (log < -LOG_HUGE) | ((jnp.abs(x) > LOG_HUGE) & (edges[ray] == _DISTANCES[0]))
        follows = ~plain & (past[ray] < jnp.inf) & (~jnp.isfinite(value) | lost)
        log_size = jnp.log(jnp.abs(value))
        log_size = jnp.where(plain, log_size, jnp.clip(log_size, -LOG_HUGE, LOG_HUGE))
        return LogValue(
            jnp.where(follows, sign, jnp.where(value < 0, -1.0, 1.0)),
            jnp.where(follows, log, log_size),
            follows & ~exact,
            ~plain & ~follows,
        )

    return log_value
