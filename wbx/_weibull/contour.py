"""Likelihood-ratio intervals: the extremes of a quantity around a contour of the likelihood."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._core.sample import Rows
from wbx._inference.point import Point
from wbx._numerics.derivatives import value_and_slope
from wbx._numerics.roots import find_root
from wbx._weibull.likelihood import GivenShape, given_shape
from wbx._weibull.quantity import WeibullQuantity

_ANGLES = (np.arange(16) + 0.5) * np.pi / 8
_SIDES: Any = np.array([-1.0, 1.0])
_HALVINGS = 13
_REACH = 30.0  # A contour that is still open this far from the MLE, in log shape, never closes.


class Contour:
    """The curve on which the signed root of the likelihood-ratio statistic is +-`radius`."""

    def __init__(self, rows: Rows, point: Point, radius: Any, known: bool) -> None:
        self.rows, self.point, self.known = rows, point, known
        self.level = point.loglik - radius**2 / 2
        self.active = point.status == 0
        centre = jnp.log(point.distribution.shape)
        if known:
            self.ends = self._log_rates(point.distribution.shape)
            return

        def shape_end(side: Array) -> Array:
            def imbalance(distance: Array) -> tuple[Array, Array]:
                shape = jnp.exp(centre + side * distance)
                log_rate = given_shape(rows, shape).best_log_rate(self.active)
                height, slope = value_and_slope(lambda k: given_shape(rows, k)(log_rate), shape)
                root = jnp.sqrt(2 * jnp.maximum(point.loglik - height, 0))
                return root - radius, -side * shape * slope / root

            start = jnp.minimum(radius * jnp.sqrt(point.covariance.xx), 2)
            return find_root(imbalance, start, tolerance=1e-6 * start, limits=(0, _REACH))

        distances = jnp.maximum(jax.vmap(shape_end)(_SIDES), 0)
        self.open = distances == jnp.inf
        self.ends = centre + _SIDES * jnp.minimum(distances, _REACH)
        self.coarse = jax.vmap(self.at)(_ANGLES)

    def _log_rate(self, shape: Array, side: Array) -> Array:
        given = given_shape(self.rows, shape)
        best = given.best_log_rate(self.active)
        slack = jnp.maximum(given(best) - self.level, 1e-14)
        return best + _log_rate_offset(given, best, slack, side)

    def _log_rates(self, shape: Array) -> Array:
        """Return the lower and the upper log rate at which the curve crosses a shape."""
        return jax.vmap(lambda side: self._log_rate(shape, side))(_SIDES)

    def _shape(self, angle: Any) -> Array:
        low, high = self.ends
        return jnp.exp((low + high) / 2 + (high - low) / 2 * jnp.cos(angle))

    def at(self, angle: Any) -> tuple[Array, Array]:
        """The shape and the log rate at an angle around the curve."""
        shape = self._shape(angle)
        return shape, self._log_rate(shape, jnp.where(jnp.sin(angle) < 0, -1.0, 1.0))

    def extreme(self, quantity: WeibullQuantity, side: Array) -> Array:
        """The least (side -1) or the greatest (side 1) linked value within the contour."""

        def height(shape: Array, log_rate: Array) -> Array:
            return side * quantity.linked(shape, log_rate, self.rows.centre)

        if self.known:
            rates = jnp.linspace(self.ends[0], self.ends[1], 2 if quantity.terms else 513)
            return side * jnp.max(
                jax.vmap(lambda b: height(self.point.distribution.shape, b))(rates)
            )
        if quantity.shape_only and quantity.function is None:
            end = jnp.where(side < 0, 0, 1)
            return jnp.where(self.open[end], side * jnp.inf, self.ends[end])

        def refine(step: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
            angles = best[0] + jnp.array([-np.pi, np.pi]) / 16 * 0.5**step
            left, right = jax.vmap(lambda angle: height(*self.at(angle)))(angles)
            angle, top = jnp.where(left > right, angles[0], angles[1]), jnp.maximum(left, right)
            return jnp.where(top > best[1], angle, best[0]), jnp.maximum(top, best[1])

        heights = jax.vmap(height)(*self.coarse)
        start = jnp.asarray(_ANGLES)[jnp.argmax(heights)], jnp.max(heights)
        angle, top = jax.lax.fori_loop(0, _HALVINGS, refine, start)
        if self.rows.intervals is not None or self.rows.entry_gap is not None:
            # Only such data can leave the curve open. If the quantity is still moving at an
            # open end, the data do not bound it.
            at_open_end = jnp.where(jnp.cos(angle) < 0, self.open[0], self.open[1])
            inward = angle + 0.3 * jnp.sign(jnp.sin(2 * angle))
            moving = top - height(*self.at(inward)) > 1e-3
            top = jnp.where(at_open_end & (jnp.abs(jnp.sin(angle)) < 0.01) & moving, jnp.inf, top)
        return side * (top if quantity.function is None else jnp.maximum(top, self._within(height)))

    def _within(self, height: Callable[[Array, Array], Array]) -> Array:
        """The greatest height on a grid that closes in on it. A user's function may peak inside."""

        def across(angle: Array, shares: Array) -> Array:
            shape = self._shape(angle)
            low, high = self._log_rates(shape)
            return jax.vmap(height, (None, 0))(shape, low + (high - low) * shares)

        def zoom(step: Array, best: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            offsets = jnp.linspace(-0.5, 0.5, 7) * 0.6**step
            angles, shares = ((middle + offsets).clip(1e-3, 1 - 1e-3) for middle in best[:2])
            heights = jax.vmap(across, (0, None))(np.pi * angles, shares)
            row, column = jnp.unravel_index(jnp.nanargmax(heights), heights.shape)
            return angles[row], shares[column], jnp.fmax(best[2], heights[row, column])

        point, half = self.point, jnp.full((), 0.5, float)
        at_mle = height(
            point.distribution.shape,
            point.distribution.shape * (self.rows.centre - point.distribution.log_scale),
        )
        return jax.lax.fori_loop(0, 20, zoom, (half, half, at_mle))[2]


def _log_rate_offset(given: GivenShape, best: Array, slack: Array, side: Array) -> Array:
    """How far to move the log rate from its best, to one side, to lose `slack`."""
    share = slack / given.rough_totals()[0]
    root = jnp.sqrt(2 * share)
    # Without intervals the loss is events * (exp(x) - 1 - x). These lie just outside its roots.
    start = jnp.where(side > 0, jnp.log1p(share + root), root + share * 2 / 3)
    if given.interval_weight is None:

        def improve(_: Any, x: Array) -> Array:
            grown = jnp.expm1(x)
            return x - (grown - x - share) / grown

        return jax.lax.fori_loop(0, 4, improve, side * start)

    top = given(best)

    def imbalance(distance: Array) -> tuple[Array, Array]:
        height, slope = value_and_slope(given.__call__, best + side * distance)
        return top - height - slack, -side * slope

    distance = find_root(imbalance, start, tolerance=1e-6, limits=(0, 1e18))
    return side * jnp.maximum(distance, 0)
