"""The lifetimes that censoring hides."""

import jax.numpy as jnp
from jax import Array

from wbx._core.sample import Rows
from wbx._numerics.arithmetic import expm1, log
from wbx._numerics.random import exponentials, uniforms
from wbx._weibull.likelihood import given_shape


def observed(rows: Rows) -> Array:
    """The rows that say anything about a unit, which padding does not."""
    return rows.exposed if rows.intervals is None else rows.exposed | (rows.intervals.weight > 0)


def log_entry(rows: Rows) -> Array:
    """The centred log age at which each row came under observation."""
    entry = jnp.full(rows.log_time.shape, -jnp.inf)
    if rows.entry_gap is not None:
        entry = jnp.where(rows.exposed, rows.log_time - rows.entry_gap, entry)
    if rows.intervals is not None:
        entry = jnp.where(rows.exposed, entry, rows.intervals.log_upper - rows.intervals.gap)
    return entry


def log_lifetimes(key: Array, rows: Rows, shape: Array, log_rate: Array) -> Array:
    """Draw each row's centred log lifetime, given what was seen of it."""
    log_lower = jnp.where(rows.exposed, rows.log_time, log_entry(rows))
    if rows.intervals is None:
        further = exponentials(key, log_lower.shape)  # the cumulative hazard still to come
    else:
        within = given_shape(rows, shape).interval_log_exposure
        assert within is not None
        chance = jnp.where(rows.intervals.weight > 0, -expm1(-jnp.exp(log_rate + within)), 1)
        further = -jnp.log1p(-chance * uniforms(key, log_lower.shape))
    past = shape * log_lower
    top = jnp.maximum(past, -log_rate)
    power = top + log(jnp.exp(past - top) + further * jnp.exp(-log_rate - top))
    # Ending in a division, the draw is made once: XLA repeats cheaper steps for each of its uses.
    return jnp.where(rows.exact, rows.log_time, power) / jnp.where(rows.exact, 1, shape)


def completed(key: Array, rows: Rows, shape: Array, log_rate: Array) -> Rows:
    """The sample with every censored lifetime drawn. Each row must be a single unit."""
    unit = observed(rows)
    log_time = jnp.where(unit, log_lifetimes(key, rows, shape, log_rate), 0)
    gap = None if rows.entry_gap is None else jnp.where(unit, log_time - log_entry(rows), jnp.inf)
    events = jnp.sum(unit, dtype=float)
    return Rows(rows.centre, log_time, unit, unit, None, events, jnp.sum(log_time), gap, None)
