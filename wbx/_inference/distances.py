"""Distances between a right-censored sample and a fitted distribution.

Each compares the Kaplan-Meier estimate with the fitted CDF over the range that was observed, and
equals the textbook statistic for a complete sample.
"""

import jax
import jax.numpy as jnp
from jax import Array

from wbx._core.family import Family
from wbx._core.ranks import Ordered, plotting_positions
from wbx._numerics.arithmetic import expm1, log

TESTS = ("anderson_darling", "kolmogorov_smirnov", "cramer_von_mises")


def _cumulative_hazard(rows: Ordered, distribution: Family) -> Array:
    time = jnp.where(rows.count > 0, rows.time, jnp.max(rows.time))
    return jnp.exp(jnp.maximum(jax.vmap(distribution._log_cumulative_hazard)(log(time)), -700))


def statistics(rows: Ordered, distribution: Family) -> Array:
    """A^2, D and W^2, in the order of `TESTS`."""
    hazard = _cumulative_hazard(rows, distribution)
    fitted = -expm1(-hazard)
    log_fitted = log(fitted)
    after = 1 - jnp.cumprod(jnp.where(rows.event, 1 - rows.count / jnp.maximum(rows.at_risk, 1), 1))

    def earlier(values: Array) -> Array:
        return jnp.concatenate([jnp.zeros(1), values[:-1]])

    # The estimate is constant from one row to the next, so each stretch integrates exactly.
    level, start = earlier(after), earlier(fitted)
    squared = ((fitted - level) ** 3 - (start - level) ** 3) / 3
    weighted = (
        level**2 * (log_fitted - earlier(log_fitted))
        + (1 - level) ** 2 * (hazard - earlier(hazard))
        - (fitted - start)
    )
    finished, left = after[-1] == 1, jnp.exp(-hazard[-1])  # If all failed, the range runs on.
    return jnp.array(
        [
            rows.units * (jnp.sum(weighted) + jnp.where(finished, -log_fitted[-1] - left, 0)),
            jnp.max(jnp.maximum(jnp.abs(fitted - level), jnp.abs(fitted - after))),
            rows.units * (jnp.sum(squared) + jnp.where(finished, left**3 / 3, 0)),
        ]
    )


def cdf_error(rows: Ordered, distribution: Family) -> Array:
    """The mean, over failures, of the squared gap between the fitted CDF and Bernard's ranks."""
    fitted = -expm1(-_cumulative_hazard(rows, distribution))
    gaps = jnp.where(rows.event, fitted - plotting_positions(rows, "bernard"), 0)
    return jnp.sum(gaps**2) / jnp.sum(rows.event)
