"""A safeguarded root finder that needs no bracket and stays cheap under `vmap`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

_MAX_STEPS = 120


class _Search(NamedTuple):
    x: Array
    below: Array
    above: Array
    reach: Array
    previous: tuple[Array, Array]
    steps: tuple[Array, Array]
    running: Array
    taken: Array


def find_root(
    function: Callable[[Array], tuple[Array, Array | None]],
    start: Any,
    *,
    tolerance: Any,
    reach: Any = 1.0,
    limits: tuple[Any, Any] = (-1e300, 1e300),
    active: Any = True,
) -> Array:
    """Where a rising function crosses zero.

    `function` returns its value and slope; with a slope of None, secants stand in. Steps are
    Newton's, no longer than a `reach` that grows until the root is bracketed, with bisection
    when they stall. The search ends on a step below `tolerance`.

    A root beyond `limits` is reported as infinite. NaN means that the function was NaN, that the
    search did not finish, or that it was not `active`: a block waits for its slowest sample, so
    samples with no root must not iterate.
    """
    start = jnp.asarray(start)
    start = start.astype(start.dtype)  # Drop any weak type, which would trace the loop twice.
    inf, nan = jnp.full_like(start, jnp.inf), jnp.full_like(start, jnp.nan)

    def advance(search: _Search) -> _Search:
        x = search.x
        value, slope = function(x)
        if slope is None:
            slope = (value - search.previous[1]) / (x - search.previous[0])
        below, above = jnp.where(value < 0, x, search.below), jnp.where(value < 0, search.above, x)
        newton = jnp.where(value == 0, 0, -value / slope)
        sound = (value == 0) | ((slope > 0) & (slope < inf) & jnp.isfinite(newton))
        settled = sound & (jnp.abs(newton) <= tolerance)

        outward = jnp.where(sound, jnp.minimum(jnp.abs(newton), search.reach), search.reach)
        outward = jnp.clip(x - jnp.sign(value) * outward, *limits)
        quick = (x + newton > below) & (x + newton < above) & (2 * abs(newton) < search.steps[0])
        inward = jnp.where(sound & quick, x + newton, below / 2 + above / 2)
        bracketed = above - below < inf
        following = jnp.where(settled, x + newton, jnp.where(bracketed, inward, outward))

        step = jnp.abs(following - x)
        # Bisection proves nothing until the bracket is far tighter than a Newton step need be.
        closed = bracketed & (step <= 1e-4 * tolerance + 4 * jnp.finfo(x.dtype).eps * jnp.abs(x))
        escaped = ~bracketed & ~settled & (step == 0) & ((x <= limits[0]) | (x >= limits[1]))
        following = jnp.where(escaped, -jnp.sign(value) * inf, following)
        return _Search(
            jnp.where(jnp.isnan(value), nan, following),
            below,
            above,
            jnp.where(bracketed, search.reach, 2.5 * search.reach),
            (x, value),
            (search.steps[1], jnp.where(bracketed, step, inf)),
            ~(settled | closed | escaped | jnp.isnan(value)),
            search.taken + 1,
        )

    running = jnp.asarray(active) & jnp.isfinite(start)
    first = jnp.where(running, jnp.clip(start, *limits), nan)
    reach = jnp.asarray(reach, start.dtype)
    search = _Search(first, -inf, inf, reach, (nan, nan), (inf, inf), running, jnp.int32(0))
    search = jax.lax.while_loop(lambda s: s.running & (s.taken < _MAX_STEPS), advance, search)
    return jnp.where(search.running, nan, search.x)
