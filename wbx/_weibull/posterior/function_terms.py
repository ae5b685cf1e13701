"""What a user's function of the distribution adds to the log integrand of an expectation."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._core.loss import LogTerm
from wbx._numerics.overflow import LOG_HUGE, continued
from wbx._weibull.posterior.conditional import Conditional
from wbx._weibull.quantity import WeibullQuantity

_SMALL_SHAPES = np.exp(-np.arange(41) / 2)
_EXPLOSION = 1e150  # No modest power of the shape grows so much over those shapes.
_MATTERS = 25.0  # The integrand counts unless its log is this far below the typical.

Term = Callable[[Array], tuple[Array, Array]]


def function_term(
    quantity: WeibullQuantity,
    log_term: LogTerm,
    typical: Array,
    log_scale: Array,
    log_evidence: Array,
) -> Callable[[Conditional], Term]:
    """Return, for each shape, a function from a log rate to the term, and 1 if it is a guess.

    `typical` and `log_scale` are the function's value and the log scale in the posterior's bulk.
    """
    usual = log_term(typical, jnp.log(jnp.abs(typical)))
    # Functions such as the mean life grow as exp(1/shape) or faster, whatever the scale.
    towards_zero = jax.vmap(lambda shape: quantity.value(shape, log_scale))(_SMALL_SHAPES)
    explodes = jnp.any(jnp.abs(towards_zero) > _EXPLOSION * jnp.maximum(jnp.abs(typical), 1))

    def term_at(sign: Array, log: Array) -> Array:
        return log_term(sign * jnp.exp(jnp.minimum(log, LOG_HUGE)), log)

    def at_shape(given: Conditional) -> Term:
        shape = given.shape
        log_value = continued(
            lambda x: quantity.value(shape, x), jnp.array([0.0, log_scale]), 1 / shape.clip(1)
        )
        exploded = explodes & (shape < _SMALL_SHAPES[-1])

        def term(log_rate: Array) -> tuple[Array, Array]:
            x = given.joint.rows.centre - log_rate / shape
            sign, log, guessed, unknown = log_value(x)
            # With nothing to go by, the end of the range is a lower bound on how extreme it is.
            # If the term still grows there, and matters, the expectation is taken to be infinite.
            bound, halfway = jax.vmap(term_at, (None, 0))(sign, log * np.array([1, 0.5]))
            matters = given.log_density(log_rate) + bound - log_evidence > usual - _MATTERS
            infinite = unknown & (bound > halfway + 1) & matters
            # Where it does not matter, an overflow is taken to keep pace with the scale.
            paced = jnp.where(unknown & (log > 0), jnp.maximum(log, x), log)
            paced = jnp.where(unknown & exploded & ~(log < 0), -jnp.log(shape) / shape, paced)
            value = jnp.where(jnp.isnan(paced), usual, term_at(sign, paced))
            return jnp.where(infinite, jnp.inf, value), 1.0 * guessed

        return term

    return at_shape
