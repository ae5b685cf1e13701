"""Maximizers in two dimensions: damped Newton, and L-BFGS for surfaces that defeat it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from wbx._numerics.derivatives import Expansion, Symmetric, expand
from wbx._numerics.value import select

_FLAT_STEP, _FLAT_GAIN = 1e-6, 1e-21


class Solution(NamedTuple):
    """Where a search ended, with the expansion of the function there."""

    shape: Array
    log_rate: Array
    expansion: Expansion
    converged: Array


def newton(
    function: Callable[[Array, Array], Array], shape: Array, log_rate: Array, active: Array
) -> Solution:
    """Climb a function of (shape, log rate), halving any step that does not rise."""

    def direction(shape: Array, at: Expansion) -> tuple[tuple[Array, Array], Array]:
        # Where the surface is not concave, or is flat, shift it until it is.
        xx, xy, yy = at.information
        yy = jnp.maximum(yy, 1e-12)
        floor = xy / yy * xy + jnp.maximum(jnp.abs(at.x - xy / yy * at.y) / shape, 1e-300)
        concave = at.information.positive_definite()
        across, along = Symmetric(jnp.where(concave, xx, floor), xy, yy).inverse().times(at.x, at.y)
        relative = across / shape
        size = 1e-10 * (1 + jnp.abs(along / relative).clip(max=1e3))
        done = concave & (jnp.abs(relative) < 1e-10) & ~(jnp.abs(along) > size)
        # On a very flat peak the gradient's rounding keeps the steps longer than that.
        gain = at.x * across + at.y * along
        done |= concave & (jnp.abs(relative) < _FLAT_STEP) & (jnp.abs(gain) < _FLAT_GAIN)
        # Keep the shape positive, and do not leap where the likelihood is nearly linear.
        excess = jnp.maximum(jnp.maximum(-relative / 0.8, relative / 4), jnp.abs(along) / 50)
        damping = 1 / jnp.maximum(excess, 1)
        return (across * damping, along * damping), done

    def advance(state: tuple[Solution, Any, Array]) -> tuple[Solution, Any, Array]:
        best, step, taken = state
        shape, log_rate = best.shape + step[0], best.log_rate + step[1]
        at = expand(function, shape, log_rate)
        # Close to the top, rounding hides the rise, but there a Newton step is always good.
        gain = best.expansion.x * step[0] + best.expansion.y * step[1]
        rose = (at.value >= best.expansion.value) | (gain < 1e-12 * (1 + jnp.abs(at.value)))
        rose &= jnp.isfinite(at.value + sum(at.information))
        onward, done = direction(shape, at)
        halved = (step[0] / 2, step[1] / 2)
        return *select(
            rose, (Solution(shape, log_rate, at, done), onward), (best, halved)
        ), taken + 1

    zero = jnp.zeros_like(log_rate)
    nothing = Expansion(zero - jnp.inf, zero, zero, Symmetric(zero, zero, zero))
    start = Solution(shape, log_rate, nothing, jnp.asarray(False)), (zero, zero), jnp.int32(0)
    return jax.lax.while_loop(lambda s: active & ~s[0].converged & (s[2] < 150), advance, start)[0]


def lbfgs(function: Callable[[Array], Array], start: Array, active: Array | bool = True) -> Array:
    """Climb a function of a vector. L-BFGS reports no status, so the caller judges the result."""
    import optax

    def loss(x: Array) -> Array:
        value = -function(x)
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    # The strong Wolfe conditions keep the estimate of the curvature positive definite.
    search = optax.scale_by_zoom_linesearch(30, initial_guess_strategy="one")
    solver = optax.lbfgs(memory_size=4, linesearch=search)

    def advance(state: tuple[Array, Any, Array, Array]) -> tuple[Array, Any, Array, Array]:
        x, memory, _, taken = state
        value, gradient = jax.value_and_grad(loss)(x)
        update, memory = solver.update(
            gradient, memory, x, value=value, grad=gradient, value_fn=loss
        )
        moved = jnp.all(jnp.isfinite(update)) & (jnp.max(jnp.abs(update)) > 1e-9)
        running = moved & (jnp.max(jnp.abs(gradient)) > 1e-7)
        return jnp.where(moved, x + update, x), memory, running, taken + 1

    state = start, solver.init(start), jnp.asarray(active), jnp.int32(0)
    return jax.lax.while_loop(lambda s: s[2] & (s[3] < 200), advance, state)[0]
