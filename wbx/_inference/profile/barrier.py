"""Likelihood-ratio bounds by a barrier: slower than `search`, but it seldom loses its way.

A bound is the extreme of the quantity t over the members whose log-likelihood l is above a cut. So
maximize t + weight log(l - cut), for ever smaller weights. Every point that this accepts is such a
member. It therefore needs no profile that is smooth, and follows a ridge to its end.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._inference.profile.search import Linked, Profile
from wbx._numerics.linear import times
from wbx._numerics.newton import Maximum, maximize
from wbx._numerics.traced import Flag, Scalar

# With t in standard errors, an answer falls short of the bound by about the last weight. A weight
# is repeated while its search is still under way.
_FIRST_WEIGHT, _LAST_WEIGHT, _SHRINKING = 0.3, 1e-6, 0.1
_MOST_STAGES = 30
_STALLED = 1e-4  # A search that gains less than this in t has gone as far as it can.
_FAR = 25.0  # on the link scale. A quantity that is still growing there has no bound.
_FAR_ALONG, _ROOMY = 4.0, 0.01  # on that scale, and above the cut: the same, if the search stalls
_GROWING = 1e-2  # its least gain in a stage there, or its slope along a coordinate that has ended
_RELEASED_ABOVE = 1e-3  # the weight. Below it the way back to a limit is too narrow to follow.
_RELEASE = 0.1  # the share of the room above the cut that leaving a limit may cost


class _Stage(NamedTuple):
    x: Array
    t: Array
    furthest: Array  # the greatest t so far
    weight: Array
    result: Array
    running: Array
    taken: Array


def _released(profile: Profile, x: Array, cut: Array) -> Array:
    """Return x, with each coordinate that has attained a limit moved a little way off it.

    There the likelihood and the quantity are level in the coordinate, so no search could leave.
    """
    region = profile.model.region
    if not region.has_limits:
        return x
    height = profile.height(x)
    least = height - _RELEASE * (height - cut)
    resting, inner = region.at_limit(x), jnp.where(x <= region.low, region.high, region.low)

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        holds = profile.height(middle) > least
        return jnp.where(holds, middle, ends[0]), jnp.where(holds, ends[1], middle)

    for alone in np.eye(len(x), dtype=bool)[region.attains_low | region.attains_high]:
        x = jax.lax.fori_loop(0, 12, halve, (x, jnp.where(resting & alone, inner, x)))[0]
    return x


def bound(
    profile: Profile,
    linked: Linked,
    side: Array,
    radius: Scalar,
    *,
    logarithmic: Flag,
    active: Flag = True,
) -> Array:
    """Return what `Profile.bound` does, by r."""
    model, region = profile.model, profile.model.region
    cut = profile.at_maximum.value - radius**2 / 2

    @jax.jit  # so that it is traced once
    def outward(x: Array) -> Array:
        return side * linked(model.distribution(x))

    start = _released(profile, profile.x, cut)
    origin, slope = outward(start), jax.jacfwd(outward)(start)
    error = jnp.sqrt(jnp.sum(slope * times(profile.covariance, slope)))
    # On a ridge the standard error is no guide.
    error = jnp.where(logarithmic, jnp.minimum(error, 1), error)
    error = jnp.where(error > 0, error, 1)

    def gone(x: Array) -> Array:
        """Return how far out x lies, on the scale of a log."""
        return jnp.where(logarithmic, outward(x) - origin, jnp.log((outward(x) - origin) / error))

    def climb(stage: _Stage) -> Maximum:
        def objective(x: Array) -> Array:
            room = profile.height(x) - cut
            return (outward(x) - origin) / error + stage.weight * jnp.log(room)

        def is_dead_end(x: Array) -> Flag:
            return model.is_dead_end(x) | (gone(x) > _FAR)

        x = jnp.where(stage.weight > _RELEASED_ABOVE, _released(profile, stage.x, cut), stage.x)
        return maximize(objective, x, region, True, is_dead_end)

    def advance(stage: _Stage) -> _Stage:
        found = climb(stage)
        t = (outward(found.x) - origin) / error
        furthest = jnp.maximum(stage.furthest, t)
        stalled = ~(t - stage.t > _STALLED)
        finished = found.levelled | stalled
        ended = ((found.x <= region.low) | (found.x >= region.high)) & np.logical_not(region.closed)
        growing = jnp.any(ended & (jnp.abs(jax.jacfwd(outward)(found.x)) > _GROWING))
        is_open = growing | ((gone(found.x) > _FAR) & ((t - stage.t) * error > _GROWING))
        is_open |= outward(found.x) == jnp.inf
        failed = ~jnp.isfinite(found.value) | model.is_dead_end(found.x)
        arrived = finished & (stage.weight < _LAST_WEIGHT)
        # On a ridge that never falls, rounding may end the search well above the cut.
        high = profile.height(found.x) - cut > _ROOMY
        gave_out = ~found.levelled & (stalled | (stage.taken == _MOST_STAGES - 1))
        is_open |= gave_out & high & (gone(found.x) > _FAR_ALONG)
        result = jnp.where(arrived & ~failed, origin + error * furthest, jnp.nan)
        return _Stage(
            found.x,
            t,
            furthest,
            stage.weight * jnp.where(finished, _SHRINKING, 1),
            jnp.where(is_open, jnp.inf, result),
            ~(is_open | failed | arrived),
            stage.taken + 1,
        )

    def follow(x: Array, wanted: Array) -> Array:
        zero, t = jnp.zeros((), float), (outward(x) - origin) / error
        running = profile.active & active & wanted
        first = _Stage(x, t, t, zero + _FIRST_WEIGHT, zero + jnp.nan, running, jnp.int32(0))
        ended = jax.lax.while_loop(lambda s: s.running & (s.taken < _MOST_STAGES), advance, first)
        return ended.result

    if profile.visited is None:
        return side * follow(start, jnp.asarray(True))
    # The region may have another arm, or another part.
    other, value = profile.outermost(linked, side, radius)
    starts = jnp.stack([start, other]), jnp.stack([True, value > origin + _STALLED * error])
    ends = jax.lax.map(lambda given: follow(*given), starts)
    return side * jnp.maximum(jnp.nanmax(ends), value)
