"""The intervals that only the Weibull allows. Each function returns one that takes a quantity."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from wbx._core.quantity import ByQuantity
from wbx._core.sample import Rows
from wbx._inference.intervals import credible, tails
from wbx._inference.point import Point
from wbx._inference.resampling import percentile
from wbx._numerics.gamma_table import LogGamma
from wbx._numerics.roots import find_root
from wbx._numerics.traced import Scalar
from wbx._weibull.contour import Contour
from wbx._weibull.inversion import Inverse
from wbx._weibull.likelihood import exposure
from wbx._weibull.posterior.expectations import normalize
from wbx._weibull.posterior.marginal import ExactPosterior
from wbx._weibull.posterior.prior import REFERENCE, GammaMember
from wbx._weibull.quantity import WeibullQuantity

_MOST_TIED = 0.05  # of the resamples, unless all are


def likelihood_ratio(rows: Rows, maximum: Point, level: Scalar, known: bool) -> ByQuantity:
    contour = Contour(rows, maximum, ndtri((1 + level) / 2), known)
    sides = jnp.array([-1.0, 1.0])
    return lambda quantity: quantity.unlink(jax.vmap(lambda s: contour.extreme(quantity, s))(sides))


def exact(rows: Rows, known_shape: Scalar | None, level: Scalar, pivotal: bool) -> ByQuantity:
    """The reference-prior interval; with a known shape, the chi-square one."""
    if known_shape is not None and rows.intervals is None:
        return chi_square(rows, known_shape, level, pivotal)
    prior = GammaMember(REFERENCE)
    return credible(
        ExactPosterior(rows, prior, known_shape, normalize(rows, prior, known_shape)), level
    )


def chi_square(rows: Rows, shape: Scalar, level: Scalar, pivotal: bool) -> ByQuantity:
    """2 W rate is chi-square on 2r degrees of freedom if the test stops at a failure.

    If it stops on the clock, the upper bound on the rate takes 2r + 2, which is conservative.
    """
    orders = rows.events + jnp.array([0.0, 0.0 if pivotal else 1.0])
    log_rates = jax.vmap(lambda r, p: log_rate_quantile(rows, shape, r, p))(orders, tails(level))

    def bounds(quantity: WeibullQuantity) -> Array:
        # The range over the rates between, as a user's function need not be monotone.
        between = jnp.linspace(log_rates[0], log_rates[1], 2 if quantity.terms else 513)
        linked = jax.vmap(lambda b: quantity.linked(shape, b, rows.centre))(between)
        return quantity.unlink(jnp.array([jnp.min(linked), jnp.max(linked)]))

    return bounds


def log_rate_quantile(rows: Rows, shape: Any, order: Array, probability: Array) -> Array:
    """The log of a standard gamma's quantile over the exposure."""

    gamma = LogGamma.of(order)

    def imbalance(log_x: Array) -> tuple[Array, Array]:
        cdf, density = gamma.distribution(log_x)
        return cdf - probability, density

    spread = jax.lax.rsqrt(order)
    start = jnp.log(order) + ndtri(probability) * spread
    root = find_root(imbalance, start, tolerance=1e-8 * spread, reach=spread, active=order > 0)
    return root - jnp.log(exposure(rows, shape))


def pivotal_bootstrap(point: Point, shapes: Array, log_scales: Array, level: Scalar) -> ByQuantity:
    """Turn each resample's error round, to give the truth that would have led to this estimate.

    The errors are the pivots shape*/shape and shape* (log scale* - log scale), so the interval is
    exact for an equivariant estimator in a complete or Type-II sample.
    """
    ratio = shapes / point.distribution.shape
    true_shapes = point.distribution.shape / ratio
    true_log_scales = point.distribution.log_scale - ratio * (
        log_scales - point.distribution.log_scale
    )

    def bounds(quantity: WeibullQuantity) -> Array:
        linked = jax.vmap(lambda k, m: quantity.linked(k, 0.0, m))(true_shapes, true_log_scales)
        return quantity.unlink(
            percentile(jnp.where(jnp.isnan(ratio), jnp.nan, linked), tails(level))
        )

    return bounds


def inverted_bootstrap(inverses: Inverse, level: Scalar) -> ByQuantity:
    """Percentiles of the truths that would have led to this estimate.

    A resample for which none was found counts against both ends. If the estimator is stuck at this
    shape, as at a clip, a whole range of truths leads to it, and there is no interval. One that
    always gives this shape takes it as known.
    """
    tied = jnp.sum(inverses.tied) / jnp.sum(inverses.estimable)
    usable = inverses.estimable & ((tied <= _MOST_TIED) | (tied == 1))

    def bounds(quantity: WeibullQuantity) -> Array:
        linked = jax.vmap(lambda k, m: quantity.linked(k, 0.0, m))(*inverses[:2])

        def end(tail: Array, unknown: Array) -> Array:
            draws = jnp.where(jnp.isnan(linked), unknown, linked)
            return percentile(jnp.where(usable, draws, jnp.nan), tail)

        return quantity.unlink(jax.vmap(end)(tails(level), jnp.array([-jnp.inf, jnp.inf])))

    return bounds
