"""Whether a maximum likelihood estimate exists, decided before any solver runs."""

import jax.numpy as jnp
from jax import Array

from wbx._core.sample import Rows
from wbx._inference.point import first_fault
from wbx._status import Status

# A smaller lead puts the peak so close to shape 0 that rounding decides whether it is found.
_TIE = 1e-6


def rate_status(rows: Rows) -> Array:
    """Return the status with the shape known, when one failure and one survival are enough."""
    survivors = jnp.any(rows.exposed)
    return first_fault(
        ((rows.failures == 0) & ~survivors, Status.NO_DATA),
        (rows.failures == 0, Status.NO_FAILURES),
        (~survivors, Status.NO_SURVIVORS),
    )


def shape_status(rows: Rows) -> Array:
    """OK if the likelihood has a maximum in both parameters, and otherwise the reason.

    This is exact except for intervals under truncation, where the solver has the last word.
    """
    # The longest survival is at log time 0. Unless some unit failed before then, that time
    # lies in every row's closed interval.
    earlier = rows.log_sum < 0
    if rows.intervals is not None:
        earlier |= jnp.any((rows.intervals.weight > 0) & (rows.intervals.log_upper < 0))
    status = rate_status(rows)
    return first_fault(
        (status != Status.OK, status),
        (~earlier, Status.SHAPE_INFINITE),
        (_falls_from_zero(rows), Status.SHAPE_ZERO),
    )


def _falls_from_zero(rows: Rows) -> Array:
    """Whether the profile likelihood is finite at shape 0 and does not rise from there."""
    falls = jnp.asarray(False)
    if rows.intervals is not None:  # Current-status data: only left- and right-censored rows.
        weight, log_upper, gap = rows.intervals
        applies = (rows.events == 0) & jnp.all((weight == 0) | (gap == jnp.inf))
        if rows.entry_gap is not None:
            applies &= jnp.all(rows.entry_gap == jnp.inf)
        working = rows.total(rows.log_time) / rows.total(rows.exposed)
        falls |= applies & _no_later(jnp.sum(weight * log_upper) / jnp.sum(weight), working)
    if rows.entry_gap is not None:
        # With every unit truncated the profile is still concave in the shape, and its slope at 0
        # compares the failures' mean log time with the mean log time at risk.
        gap = jnp.where(rows.exposed, rows.entry_gap, 0)
        applies = jnp.all(gap < jnp.inf) & (rows.failures == rows.events)
        gap = jnp.where(applies, gap, 1.0)
        at_risk = rows.total(gap * (rows.log_time - gap / 2)) / rows.total(gap)
        falls |= applies & _no_later(rows.log_sum / rows.events, at_risk)
    return falls


def _no_later(failed: Array, working: Array) -> Array:
    """Compare two means so that rounding cannot break a tie."""
    return failed <= working + _TIE * jnp.abs(working)
