"""A shortcut to the exact interval, for exact and right-censored rows and a named quantity.

With many failures the posterior of the log shape is near normal, and the trapezoid rule converges
very fast. So the rows are summed once, on one grid of shapes, which then serves every search.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from wbx._core.quantity import ByQuantity
from wbx._core.sample import Rows
from wbx._inference.intervals import tails
from wbx._numerics.arithmetic import total
from wbx._numerics.gamma_table import LogGamma
from wbx._numerics.roots import find_root
from wbx._weibull.posterior.conditional import GammaConditional
from wbx._weibull.posterior.joint import anchored
from wbx._weibull.posterior.prior import REFERENCE, GammaMember
from wbx._weibull.quantity import WeibullQuantity

NODES = 48
_OFFSETS = 0.32 * (np.arange(NODES) - 28)  # in widths of the posterior of the log shape
_NEGLIGIBLE = 1e-7  # of the smaller tail


def exact_on_grid(rows: Rows, level: Array) -> ByQuantity:
    """The reference-prior interval. An end is NaN if the grid is too short or too coarse for it."""
    joint = anchored(rows, GammaMember(REFERENCE), None)
    shapes = jnp.exp(joint.anchor.log_shape + joint.anchor.width * _OFFSETS)

    def node(shape: Array) -> tuple[Array, Array]:
        given = GammaConditional(joint, shape)
        return given.mass(False).log_mass, given.log_total

    log_masses, log_totals = jax.vmap(node)(shapes)
    weights, order = jax.nn.softmax(log_masses), rows.events
    gamma, least = LogGamma.of(order), _NEGLIGIBLE * (1 - level) / 2
    covered = (weights[0] < least) & (weights[-1] < least) & (jnp.max(weights) < 0.25)

    def bounds(quantity: WeibullQuantity) -> Array:
        intercepts, slopes = jax.vmap(lambda shape: quantity.line(shape, rows.centre))(shapes)
        intercepts -= slopes * log_totals  # Now a line in the log of a standard gamma.
        means = intercepts + slopes * (jnp.log(order) - 0.5 / order)
        mean, variances = total(weights * means), slopes**2 / (order - 0.5)
        gaps = means - mean
        spread = jnp.sqrt(total(weights * (gaps**2 + variances)))
        third = gaps**3 + (3 * gaps - slopes / (order - 0.5)) * variances
        skewness = total(weights * third) / spread**3

        def end(target: Array) -> Array:
            def imbalance(value: Array) -> tuple[Array, Array]:
                cdf, density = jax.vmap(gamma.distribution)((value - intercepts) / slopes)
                score = ndtri(total(weights * jnp.where(slopes > 0, cdf, 1 - cdf)))
                slope = total(weights * density / jnp.abs(slopes))
                return score - target, slope * jnp.exp(score**2 / 2) * np.sqrt(2 * np.pi)

            start = mean + spread * (target + skewness * (target**2 - 1) / 6)  # Cornish-Fisher
            root = find_root(
                imbalance, start, tolerance=1e-4 * spread, reach=spread, active=covered
            )
            z = ((root - intercepts) / slopes - jnp.log(order)) * jnp.sqrt(order)
            nearest = jnp.maximum(z[1:] * z[:-1], 0)  # squared; 0 if the step crosses the centre
            # Steps of h SDs across a normal CDF miss by about exp(-2 pi^2 / h^2).
            misses = jnp.exp(-nearest / 2 - 2 * np.pi**2 / jnp.diff(z) ** 2)
            error = jnp.sum(jnp.maximum(weights[1:], weights[:-1]) * misses)
            return jnp.where(error < 10 * least, root, jnp.nan)

        return quantity.unlink(jax.vmap(end)(ndtri(tails(level))))

    return bounds
