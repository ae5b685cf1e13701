"""What theory says of whether a posterior's mass is finite at small shapes, and at large ones."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from wbx._core.sample import Rows
from wbx._weibull.posterior.prior import ConjugatePrior, WeibullPrior


def diverging_tails(rows: Rows, prior: WeibullPrior) -> tuple[Any, Any]:
    """Whether each tail of the shape diverges, or None where only its slope can tell."""
    if isinstance(prior, ConjugatePrior):
        return _at_small_shapes(rows, prior), _at_large_shapes(rows, prior)
    return (False if prior.proper(False) else None), None


def likelihood_is_bounded(rows: Rows) -> Array:
    """Return whether it is, in which case a proper prior gives a proper posterior.

    A density can grow without limit only if every exact failure is at the longest time.
    """
    return (rows.events == 0) | (rows.log_sum < 0)


def _at_small_shapes(rows: Rows, prior: ConjugatePrior) -> Array:
    """Near 0 the density of log shape is a power of the shape, which must be positive.

    Each failure adds 1 to the prior's power, unless it is left-censored, so current-status data add
    nothing. If every unit is truncated the exposure vanishes with the shape too. A rate that the
    prior leaves free then grows as 1/shape, which cancels the failures.
    """
    shape_power, _, rate_power, rate_decay = prior.gamma_form(1.0)
    gained = rows.events
    if rows.intervals is not None:
        gained += jnp.sum(jnp.where(rows.intervals.gap < jnp.inf, rows.intervals.weight, 0))
    if rows.entry_gap is not None:
        vanishes = ~jnp.any(rows.exposed & (rows.entry_gap == jnp.inf))
        free = vanishes & (rate_decay == 0)
        gained = jnp.where(free, jnp.minimum(gained, -rate_power), gained)
    return gained + shape_power <= -1


def _at_large_shapes(rows: Rows, prior: ConjugatePrior) -> Array | None:
    """Without intervals the log density ends up linear in the shape, and must fall."""
    if rows.intervals is not None:
        return None
    _, shape_decay, rate_power, rate_decay = prior.gamma_form(jnp.inf)
    by_unit = -rate_power * rows.centre
    if not (isinstance(rate_decay, float) and rate_decay == 0):
        by_unit = jnp.where(
            (rate_decay > 0) & (rows.centre < 0), rows.events * rows.centre, by_unit
        )
    return rows.log_sum + by_unit >= shape_decay
