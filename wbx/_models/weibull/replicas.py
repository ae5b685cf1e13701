"""Lifetimes that are drawn along with a Weibull posterior: the censored ones, and new samples."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from wbx._core.sample import Rows, Sample, centred
from wbx._numerics.functions import call_user
from wbx._numerics.random import exponentials
from wbx._numerics.value import Value
from wbx._weibull.distribution import Weibull
from wbx._weibull.posterior import latent


def _for_each_draw(
    function: Callable[[Array, Array, Array], Array],
    rows: Rows,
    posterior: Any,
    seed: Array,
    size: int,
) -> Array:
    """Return `function(key, shape, centred log rate)` for so many posterior draws."""
    key = rows.key(seed)
    shape, log_scale = posterior.draws(key, size)
    keys = jax.random.split(jax.random.fold_in(key, 2), size)
    draws = keys, shape, shape * (rows.centre - log_scale)
    return jax.lax.map(lambda draw: function(*draw), draws, batch_size=min(size, 250))


def lifetimes(sample: Sample, posterior: Any, seed: Array, size: int) -> Array:
    """Return draws of each row's lifetime, over (row, draw). A failure keeps its time."""
    rows = centred(sample)

    def draw(key: Array, shape: Array, log_rate: Array) -> Array:
        time = jnp.exp(rows.centre + latent.log_lifetimes(key, rows, shape, log_rate))
        return jnp.where(rows.exact, sample.time, jnp.maximum(time, sample.time))

    return _for_each_draw(draw, rows, posterior, seed, size).T


class Discrepancy(Value):
    """A user's measure of how far some times lie from a distribution, or None for the default."""

    _functions = ("function",)
    function: Callable[[Array, Weibull], Array] | None


def pvalue(
    sample: Sample, posterior: Any, seed: Array, discrepancy: Discrepancy, size: int
) -> Array:
    """Return the share of replicated samples that are at least as discrepant as this one."""
    rows = centred(sample)
    unit, log_entry = latent.observed(rows), latent.log_entry(rows)

    def measure(log_times: Array, shape: Array, log_rate: Array) -> Array:
        if discrepancy.function is not None:
            fitted = Weibull._unchecked(shape, rows.centre - log_rate / shape)
            return call_user(discrepancy.function, jnp.exp(rows.centre + log_times), fitted)
        # The variance is common to both sides, and times over the mean do not overflow.
        log_mean = jax.scipy.special.gammaln(1 + 1 / shape) - log_rate / shape
        return jnp.sum(jnp.where(unit, jnp.expm1(log_times - log_mean), 0) ** 2)

    def exceeds(key: Array, shape: Array, log_rate: Array) -> Array:
        hidden_key, new_key = jax.random.split(key)
        further = jnp.log(exponentials(new_key, unit.shape)) - log_rate
        replicate = jnp.logaddexp(shape * log_entry, further) / shape
        seen = latent.log_lifetimes(hidden_key, rows, shape, log_rate)
        new, old = measure(replicate, shape, log_rate), measure(seen, shape, log_rate)
        return jnp.where(jnp.isnan(new) | jnp.isnan(old), jnp.nan, new >= old)

    return jnp.mean(_for_each_draw(exceeds, rows, posterior, seed, size))
