"""The steps of one turn of the search along a profile. Each is a pure function.

The quantity is measured as t, in standard errors outward from its estimate, and the log-likelihood
l from its maximum. The profile is the highest l at each t, and r = sign(t) sqrt(-2 l) there.

A turn is one of sequential quadratic programming. It tries a point and `accepts` it or not, finds
the step that would `project` it onto the profile, predicts the `signed_root` there, and adds a
`move` along the profile within the `Bracket`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from wbx._numerics.linear import inverse_given, times
from wbx._numerics.newton import Quadratic, Region
from wbx._numerics.traced import Flag, Scalar
from wbx._numerics.value import select

PENALTY = 10.0  # on leaving the constraint, beside the profile's own curvature
LEAST_ROOT = 0.1  # r* - r is 0/0 at r = 0, so below this the last one found stands.

_MERIT_ROUNDING = 1e-9  # a fall that is still accepted, and as much again for each 1,000 of l
_MOVABLE = 1e-6  # the share of the quantity's variance that coordinates off their bounds must have
_LEAN = 1e-3  # of the penalty: an outward push, which holds a coordinate that only touches a bound
_RIGID = 1e-9  # variance times penalty, below which the bounds leave the quantity no room
_LINEAR_ROOT = 1e-3  # Nearer to 0 than this, dr/dt is taken to be its limit, 1.

# Decrements, which measure how far a point is from the profile.
_NEAR_PROFILE = 1.0  # Only from here does a step also move along the profile.
_SURE_OF_SIDE = 1e-3  # From here a point may narrow the bracket.
_SURE_OF_FAILURE = 1e-4  # If r* cannot be had here, it cannot on the profile either.
_ON_PROFILE = 1e-9
_ADJUSTABLE = 0.02  # times r squared: near enough for r* - r to be worth finding

_TREND = -0.7, 1.0  # the range that is believed of the slope of r* - r against r


class Trial(NamedTuple):
    """The log-likelihood and t to second order, at the coordinates x.

    `loglik` has its own value, and `height` is that less the maximum.
    """

    x: Array
    loglik: Quadratic
    height: Array
    t: Quadratic


class Merit(NamedTuple):
    """The augmented Lagrangian that a step from the last accepted point must raise:

    l + multiplier (t - t0) - penalty (t - t0)^2 / 2,

    where that point had this `height`, and t0 is its `t`.
    """

    height: Array
    t: Array
    multiplier: Array
    penalty: Array


def accepts(merit: Merit, trial: Trial) -> Array:
    """Return whether the merit has not fallen, and the trial's derivatives are finite."""
    moved = trial.t.value - merit.t
    gain = trial.height - merit.height + merit.multiplier * moved - merit.penalty * moved**2 / 2
    slack = _MERIT_ROUNDING * (1 + 1e-3 * jnp.abs(trial.loglik.value))
    finite = jnp.isfinite(jnp.sum(trial.loglik.information + trial.t.information))
    return (gain > -slack) & finite


class Projection(NamedTuple):
    """The quadratic model of the maximum of l with t held at a trial's value.

    Attributes:
        step: to that maximum. Its `decrement` is twice the rise in l that it promises.
        multiplier: Lagrange's, which is the profile's steepness, -dl/dt.
        tangent: the profile's direction. Over `variance`, it moves t by 1.
        residual: the gradient of the Lagrangian, which is 0 on the profile.
        pivots: those of the curvature, whose product is its determinant.
        held: the coordinates that press on a bound.
        at_wall: whether those leave the quantity no room to go further.
    """

    step: Array
    decrement: Array
    multiplier: Array
    tangent: Array
    variance: Array
    residual: Array
    pivots: Array
    penalty: Array
    held: Array
    at_wall: Array

    @property
    def near(self) -> Array:
        return self.decrement < _NEAR_PROFILE

    @property
    def arrived(self) -> Array:
        return self.decrement < _ON_PROFILE


def outward_slope(trial: Trial, region: Region) -> Array:
    """Return the slope of t along each coordinate, toward the bound that it may lie on."""
    return jnp.where(trial.x >= region.high, trial.t.gradient, -trial.t.gradient)


def _first_multiplier(trial: Trial, covariance: Array, free: Array) -> tuple[Array, Array]:
    """Return the least-squares multiplier, and whether the `free` coordinates can move t at all.

    It is -g' V l' / g' V g, with g the gradient of t and V the covariance at the maximum. A
    coordinate on a bound has a gradient of its own, so it is left out unless it is the quantity.
    """
    slope = trial.t.gradient
    by_all = times(covariance, slope)
    by_free = jnp.where(free, times(covariance, jnp.where(free, slope, 0)), 0)
    movable = jnp.sum(by_free * slope) > _MOVABLE * jnp.sum(by_all * slope)
    weights = jnp.where(movable, by_free, by_all)
    return -jnp.sum(weights * trial.loglik.gradient) / jnp.sum(weights * slope), movable


def project(trial: Trial, covariance: Array, region: Region) -> Projection:
    """Return Newton's step toward the profile, which leaves t as it is to first order.

    With g the gradient of t and B the curvature of the augmented Lagrangian,

        multiplier = -g' B^-1 l' / g' B^-1 g        step = B^-1 (l' + multiplier g)

    The penalty changes neither. It makes B definite where the Lagrangian's own curvature is so only
    along the constraint.
    """
    x, (_, gradient, information), (t, slope, t_information) = trial.x, trial.loglik, trial.t
    free = (x > region.low) & (x < region.high)
    multiplier, movable = _first_multiplier(trial, covariance, free)
    penalty = PENALTY * jnp.maximum(multiplier, 1 / (1 + t * t)) / (1 + jnp.abs(t))
    held = region.held(x, gradient + (multiplier + _LEAN * penalty) * slope)
    held |= ~free & ~movable & (outward_slope(trial, region) > 0)

    curvature = information + multiplier * t_information + penalty * slope * slope[:, None]
    inverse, pivots = inverse_given(curvature, held)
    tangent = times(inverse, slope)
    variance = jnp.sum(tangent * slope)
    at_wall = jnp.any(held) & (variance * penalty < _RIGID)
    multiplier = jnp.where(at_wall, 0, -jnp.sum(tangent * gradient) / variance)
    residual = gradient + multiplier * slope
    step = times(inverse, residual)
    decrement = jnp.sum(step * residual)
    return Projection(
        step, decrement, multiplier, tangent, variance, residual, pivots, penalty, held, at_wall
    )


def signed_root(trial: Trial, projection: Projection) -> tuple[Array, Array]:
    """Return r as it will be on the profile, and dr/dt = multiplier / r."""
    deviance = jnp.maximum(-2 * trial.height - projection.decrement, 0)
    r = jnp.sign(trial.t.value) * jnp.sqrt(deviance)
    return r, jnp.where(jnp.abs(r) < _LINEAR_ROOT, 1.0, projection.multiplier / r)


class CorrectionLine(NamedTuple):
    """r* - r as a line in r: it was `value` at `r`, and has the slope `trend`. NaN until found."""

    r: Array
    value: Array
    trend: Array

    @property
    def found(self) -> Array:
        return ~jnp.isnan(self.r)

    def at(self, r: Array) -> Array:
        """Return r* - r at this r; 0 until it has been found."""
        return jnp.nan_to_num(self.value + self.trend * (r - self.r))

    def updated(
        self, r: Array, measured: Array, projection: Projection, wanted: Flag
    ) -> tuple["CorrectionLine", Array]:
        """Return the line through a `measured` value at r, and whether r* cannot be had there.

        The value is used only near the profile and away from r = 0. The trend is the secant from
        the last one, if they lie further apart than their errors.
        """
        decrement = projection.decrement
        sound = jnp.isfinite(measured) & ~jnp.any(projection.held)
        usable = wanted & (jnp.abs(r) > LEAST_ROOT) & (decrement < _ADJUSTABLE * r * r)
        secant = jnp.clip((measured - self.value) / (r - self.r), *_TREND)
        apart = jnp.abs(r - self.r) > 10 * jnp.sqrt(decrement) + _LINEAR_ROOT
        line = CorrectionLine(r, measured, jnp.where(apart, secant, self.trend))
        return select(usable & sound, line, self), usable & ~sound & (decrement < _SURE_OF_FAILURE)


class Bracket(NamedTuple):
    """The greatest t that is known to fall short of the target, and the least known to pass it."""

    inside: Array
    beyond: Array

    def narrowed(self, t: Array, shortfall: Array, decrement: Array, ready: Flag) -> "Bracket":
        """Return it with t as an end, if the root's `shortfall` there is surely of one sign.

        Off the profile, the root is in doubt by about the square root of the decrement.
        """
        doubt = 0.05 + 5 * jnp.sqrt(decrement)
        sure = ready & (decrement < _SURE_OF_SIDE) & (jnp.abs(shortfall) > doubt)
        return Bracket(
            jnp.where(sure & (shortfall > 0), t, self.inside),
            jnp.where(sure & (shortfall < 0), t, self.beyond),
        )

    def move(self, t: Array, wanted: Scalar) -> Array:
        """Return the change in t: as wanted, but at most about tripling it, and within the ends."""
        reach = 2 * (1 + jnp.abs(t))
        move = jnp.clip(wanted, -reach, reach)
        move = jnp.where(t + move >= self.beyond, (self.beyond - t) / 2, move)
        return jnp.where(t + move <= self.inside, (self.inside - t) / 2, move)


def next_step(
    trial: Trial, projection: Projection, move: Array, maximum: Array, region: Region
) -> Array:
    """Return the step to the profile, plus that along it which changes t by `move`.

    The first is capped. Far out on a curved ridge, though, the way back to it may be as long as the
    way from the `maximum`.
    """
    allowed = 2 + region.lengths(trial.x, trial.x - maximum)
    overshoot = jnp.max(region.lengths(trial.x, projection.step) / allowed)
    return (
        projection.step / jnp.maximum(overshoot, 1)
        + projection.tangent * move / projection.variance
    )
