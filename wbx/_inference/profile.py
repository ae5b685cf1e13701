"""Likelihood-ratio bounds for any quantity of any model, each solved for directly.

A bound is where the signed root r of the likelihood ratio reaches a normal quantile. Each step is
one of sequential quadratic programming: it moves toward the maximum with the quantity held, and
from there along the profile by Newton's step in r. The quantity is measured as t, in standard
errors outward from its estimate.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from wbx._core.family import Family
from wbx._core.likelihood import LogRows, unit_log_likelihoods
from wbx._core.parameterization import Parameterization
from wbx._core.ranges import Positive
from wbx._inference.modified import Adjustment
from wbx._numerics.newton import Quadratic, expand_terms, inverse_given, quadratic, times
from wbx._numerics.value import select

_STIFFNESS = 10.0  # of the penalty that holds the quantity, beside the profile's own curvature
_NEAR_PROFILE, _ON_PROFILE = 1.0, 1e-9  # decrements of the step toward the profile
_TOLERANCE = 1e-4  # in r. The last step squares it.
_LEAST_ROOT = 0.1  # The adjustment is 0/0 at r = 0, so below this the last one found stands.
_FARTHEST = 750.0  # on the link scale, where a positive quantity leaves float64
_FAR_ALONG = 4.0  # on that scale. A search that is lost beyond it, with no end in sight, is open.
_GROWING = 0.1  # a quantity's slope along a coordinate, in SEs or on its link scale
_ABOVE_PEAK = 1e-3  # in log-likelihood
_MOST_STEPS = 200


class _Path(NamedTuple):
    """The last accepted point, and the step from it that is being tried."""

    x: Array
    loglik: Array  # less that at the MLE
    t: Array
    step: Array
    force: Array  # The step must raise loglik + force dt - stiffness dt^2 / 2.
    stiffness: Array
    inside: Array  # the greatest t known to lie within the bound, and the least beyond it
    beyond: Array
    adjusted: tuple[Array, Array, Array]  # r and r* - r where last found, and the latter's slope
    level_steps: Array  # in a row, at which the profile had levelled off
    bound: Array
    running: Array
    taken: Array


class Profile:
    """The likelihood of one sample, around its maximum."""

    def __init__(
        self,
        model: Parameterization,
        rows: LogRows,
        maximum: Family,
        active: Array,
        objective: Callable[[Family], Any] | None = None,
    ) -> None:
        """An `objective` stands in for the log-likelihood."""
        self.model = model.adapted_to(rows, spacings=objective is not None)
        self.rows, self.maximum, self.active = rows, maximum, active
        self.x, self.objective = self.model.coordinates(maximum), objective
        self.terms, self.scores, self.top = self._expand(self.x)
        pressed = self.model.region.held(
            self.x + 1e-9 * jnp.sign(self.top.gradient), self.top.gradient
        )
        covariance, self.pivots = inverse_given(self.top.information, pressed)
        # Away from a bound, the likelihood falls by its slope as well as by its curvature.
        firmness = self.top.gradient**2 + jnp.abs(jnp.diagonal(self.top.information))
        self.covariance = covariance + jnp.diag(jnp.where(pressed, 1 / (firmness + 1e-4), 0))

    def _terms(self, x: Array) -> Array:
        if self.objective is not None:
            return self.objective(self.model.distribution(x))
        return self.rows.count * unit_log_likelihoods(self.model.distribution(x), self.rows)

    def _expand(self, x: Array) -> tuple[Any, Any, Quadratic]:
        return expand_terms(self._terms, x)

    def bound(
        self,
        linked: Callable[[Family], Array],
        side: Array,
        radius: Any,
        *,
        logarithmic: Any,
        modified: Any = None,
        active: Any = True,
    ) -> Array:
        """The linked value below (`side` -1) or above (1) the estimate at which |r| is `radius`.

        It is infinite if the data leave that side open, and NaN if the search fails. Where
        `modified` is true, r* stands for r.
        """
        return self._follow(linked, side, radius, None, logarithmic, modified, active)

    def root(self, linked: Callable[[Family], Array], value: Any, *, modified: Any = None) -> Array:
        """r or r* at a linked value, positive if the estimate is above it."""
        side = jnp.where(value < linked(self.model.distribution(self.x)), -1.0, 1.0)
        return -side * self._follow(linked, side, 1.0, value, True, modified, True)

    def _follow(
        self,
        linked: Callable[[Family], Array],
        side: Array,
        radius: Any,
        value: Any,
        logarithmic: Any,
        modified: Any,
        active: Any,
    ) -> Array:
        region, inf = self.model.region, jnp.full((), jnp.inf, float)

        @jax.jit  # so that it is traced once
        def quantity(x: Array) -> Quadratic:
            return quadratic(lambda x: linked(self.model.distribution(x)), x)

        estimate, gradient, _ = quantity(self.x)
        size = jnp.max(jnp.abs(gradient))  # A square could overflow.
        outward = times(self.covariance, gradient / size)
        error = size * jnp.sqrt(jnp.sum(outward * gradient / size))
        adjustment = (
            None
            if modified is None
            else Adjustment(self.rows, self.terms, self.scores, self.pivots)
        )

        plain = jnp.asarray(True) if modified is None else ~jnp.asarray(modified)

        def advance(path: _Path) -> _Path:
            x = region.clip(path.x + path.step)
            terms, scores, at = self._expand(x)
            t, slope, bend = (side * part / error for part in quantity(x))
            t, loglik = t - side * estimate / error, at.value - self.top.value
            moved = t - path.t
            gain = loglik - path.loglik + path.force * moved - path.stiffness * moved**2 / 2
            rose = (gain > -1e-9 * (1 + 1e-3 * jnp.abs(at.value))) & jnp.isfinite(
                jnp.sum(at.information + bend)
            )

            # The multiplier of the constraint is the profile's steepness, -d loglik / dt.
            metric = times(self.covariance, slope)
            # A coordinate at a bound has a gradient of its own, unless it is the quantity.
            free = (x > region.low) & (x < region.high)
            inner = jnp.where(free, times(self.covariance, jnp.where(free, slope, 0)), 0)
            movable = jnp.sum(inner * slope) > 1e-6 * jnp.sum(metric * slope)
            inner, outward = (
                jnp.where(movable, inner, metric),
                jnp.where(x >= region.high, slope, -slope),
            )
            steepness = -jnp.sum(inner * at.gradient) / jnp.sum(inner * slope)
            stiffness = _STIFFNESS * jnp.maximum(steepness, 1 / (1 + t * t)) / (1 + jnp.abs(t))
            held = region.held(x, at.gradient + (steepness + 1e-3 * stiffness) * slope)
            held |= ~free & ~movable & (outward > 0)
            information = at.information + steepness * bend + stiffness * slope * slope[:, None]
            inverse, pivots = inverse_given(information, held)
            along = times(inverse, slope)
            compliance = jnp.sum(along * slope)
            at_wall = jnp.any(held) & (
                compliance * stiffness < 1e-9
            )  # The quantity can go no further.
            steepness = jnp.where(at_wall, 0, -jnp.sum(along * at.gradient) / compliance)
            residual = at.gradient + steepness * slope
            inward = times(inverse, residual)
            decrement = jnp.sum(inward * residual)
            r = jnp.sign(t) * jnp.sqrt(jnp.maximum(-2 * loglik - decrement, 0))
            rate = jnp.where(jnp.abs(r) < 1e-3, 1.0, steepness / r)  # dr / dt
            near, on = decrement < _NEAR_PROFILE, decrement < _ON_PROFILE

            adjusted, shift, unfit, ready = (
                path.adjusted,
                0 * r,
                jnp.asarray(False),
                jnp.asarray(True),
            )
            if adjustment is not None:
                last_r, last_shift, trend = path.adjusted
                fresh = adjustment(r, terms, scores, slope, compliance, pivots)
                sound = jnp.isfinite(fresh) & ~jnp.any(held)
                wanted = modified & (jnp.abs(r) > _LEAST_ROOT) & (decrement < 0.02 * r * r)
                secant = jnp.clip((fresh - last_shift) / (r - last_r), -0.7, 1.0)
                trend = jnp.where(
                    jnp.abs(r - last_r) > 10 * jnp.sqrt(decrement) + 1e-3, secant, trend
                )
                adjusted = select(wanted & sound, (r, fresh, trend), path.adjusted)
                ready = ~jnp.asarray(modified) | ~jnp.isnan(adjusted[0])
                shift = jnp.nan_to_num(adjusted[1] + adjusted[2] * (r - adjusted[0]))
                rate *= 1 + adjusted[2]
                unfit = wanted & ~sound & (decrement < 1e-4)

            short = radius - r - shift
            newton = short / rate
            if value is not None:
                newton = side * (value - estimate) / error - t
                short = newton * jnp.abs(rate)
            # Until there is an adjustment, go far enough out to find one.
            newton = jnp.where(ready, newton, jnp.maximum(newton, 3 * _LEAST_ROOT / rate - t))
            sure = ready & (decrement < 1e-3) & (jnp.abs(short) > 0.05 + 5 * jnp.sqrt(decrement))
            inside = jnp.where(sure & (short > 0), t, path.inside)
            if value is None:  # A point within the contour needs no profile to show that it is.
                within = plain & (loglik > -0.49 * radius**2)
                inside = jnp.where(within, jnp.maximum(t, inside), inside)
            beyond = jnp.where(sure & (short < 0), t, path.beyond)
            reach = 2 * (1 + jnp.abs(t))
            move = jnp.clip(
                jnp.where((rate > 0) | (value is not None), newton, jnp.sign(short) * inf),
                -reach,
                reach,
            )
            move = jnp.where(t + move >= beyond, (beyond - t) / 2, move)
            move = jnp.where(t + move <= inside, (inside - t) / 2, move)
            move = jnp.where(near, move, 0)
            # Far out on a curved ridge, the way back to it is as long as the way from the top.
            allowed = 2 + region.lengths(x, x - self.x)
            inward /= jnp.maximum(jnp.max(region.lengths(x, inward) / allowed), 1)
            level = near & (t > 5) & (jnp.abs(steepness) * t < 1e-3 * short) & (value is None)
            level_steps = jnp.where(
                near, jnp.where(level, path.level_steps + 1, 0), path.level_steps
            )
            far = near & logarithmic & (t * error > _FARTHEST)
            height = loglik + jnp.where(near, decrement / 2, 0)
            is_open = (at_wall & (height > -(radius**2) / 2)) | (
                (short > 0) & (beyond == inf) & (far | (level_steps > 1))
            )
            # A quantity that still grows where the search ends has no bound.
            growing = jnp.any(region.open(x, held) & (outward * jnp.maximum(error, 1) > _GROWING))
            # A function may itself peak within the region.
            peaked = (jnp.sum(metric * slope) < 1e-12) & (loglik > -(radius**2) / 2) & ~at_wall
            found = ready & on & (jnp.abs(short) < _TOLERANCE) & ((rate > 0) | (value is not None))
            bound = estimate + side * error * (t + jnp.where(found, newton, 0))
            bound = jnp.where(growing, side * inf, bound)
            bound = jnp.where(found | peaked, bound, jnp.where(is_open, side * inf, jnp.nan))
            if value is not None:
                bound, is_open, peaked = jnp.where(found, r + shift + short, jnp.nan), False, False
            # A bound that leans on the end of float64's range is not the likelihood's own.
            unfit |= found & jnp.any((jnp.abs(x) == Positive.reach) & (jnp.abs(residual) > 1e-9))
            if self.model.takes_local_maximum:  # The path has left this peak's slopes, for an edge.
                unfit |= (loglik > _ABOVE_PEAK) | self.model.is_dead_end(x)
            onward = _Path(
                x,
                loglik,
                t,
                inward + along * move / compliance,
                steepness + move / compliance,
                stiffness,
                inside,
                beyond,
                adjusted,
                level_steps,
                jnp.where(unfit, jnp.nan, bound),
                ~(found | is_open | peaked | unfit),
                path.taken + 1,
            )
            moving = jnp.max(region.lengths(x, path.step)) > 1e-13
            again = path._replace(step=path.step / 3, running=moving, taken=path.taken + 1)
            return select(rose & (~at_wall | is_open), onward, again)

        zero, first = jnp.zeros((), float), jnp.maximum(radius, 3 * _LEAST_ROOT)
        path = _Path(
            self.x,
            zero,
            zero,
            side * first * outward * size / error,
            zero + first * (1 + _STIFFNESS),
            zero + _STIFFNESS,
            -inf,
            inf,
            (zero + jnp.nan, zero + jnp.nan, zero),
            jnp.int32(0),
            zero + jnp.nan,
            self.active & active & (error > 0),
            jnp.int32(0),
        )
        path = jax.lax.while_loop(lambda p: p.running & (p.taken < _MOST_STEPS), advance, path)
        if value is not None or not self.model.family._open_when_lost:
            return path.bound
        # On a ridge that never falls, rounding ends the search before the profile is seen to level.
        lost = jnp.isnan(path.bound) & plain & logarithmic
        return jnp.where(lost & (path.inside * error > _FAR_ALONG), side * inf, path.bound)
