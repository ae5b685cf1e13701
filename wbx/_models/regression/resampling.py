"""Resamples of a right-censored regression. Each unit keeps its covariates.

A cell is the units that share them all. One that stopped at a failure stops at the same failure
again, which makes the bootstrap-t exact for complete and Type-II cells. Cells that stopped
together at one failure count as one. Otherwise a censored unit keeps its censoring time, and a
failure draws one from its cell's Kaplan-Meier estimate of the censoring times beyond it.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from wbx._core.scheme import Draw
from wbx._core.sources import LONGEST, SHORTEST
from wbx._models.regression.coefficients import Coefficients
from wbx._numerics.random import exponentials

_LEAST_CELL = 3  # units, on average. Smaller cells say little of the censoring, and are pooled.
_CERTAIN = 50.0  # a cumulative hazard that no exponential draw exceeds


def _cells(sample: Any, present: Array) -> Array:
    """A number for each row's cell. The padding has the last."""
    keys = jnp.stack([*jax.tree.leaves(sample.predictors), 1.0 * ~present])
    order = jnp.lexsort(keys)
    new = jnp.any(jnp.diff(keys[:, order], prepend=keys[:, order[:1]]) != 0, axis=0)
    cell = jnp.zeros(len(order), int).at[order].set(jnp.cumsum(new))
    pooled = _LEAST_CELL * (jnp.max(cell * present) + 1) > jnp.sum(present)
    last_failure = jnp.max(jnp.where(sample.event, sample.time, 0))
    running = present & ~sample.event
    several = jnp.any(running & (cell != cell[jnp.argmax(running)]))
    pooled |= several & jnp.all(~running | (sample.time == last_failure))
    return jnp.where(pooled, 1 * ~present, cell)


def cell_drawer(sample: Any, fitted: Coefficients) -> Draw:
    """The rows must be units."""
    cell, size = _cells(sample, sample.time > 0), sample.time.size
    order = jnp.lexsort([~sample.event, sample.time, cell])
    sample, cell = jax.tree.map(lambda x: x[order], sample), cell[order]
    time, event = sample.time, sample.event
    first, stop = (jnp.searchsorted(cell, cell, side) for side in ("left", "right"))
    failures = jax.ops.segment_sum(1 * event, cell, size)[cell]
    last = first + jnp.maximum(failures - 1, 0)
    in_order = jax.ops.segment_min(1 * (event | (time == time[last])), cell, size)[cell] == 1
    at_failure = in_order & event[last] & (time[stop - 1] == time[last])
    hazard = jnp.minimum(-jnp.log1p(-1 / (stop - jnp.arange(size))), _CERTAIN)
    censoring = jnp.cumsum(jnp.where(event, 0, hazard))

    def draw(key: Array) -> Any:
        hazards, waits = exponentials(key, (2, size))
        log_life = jax.vmap(lambda row, x: fitted.at(row)._log_time(x))
        life = jnp.exp(log_life(sample.predictors, jnp.log(hazards))).clip(SHORTEST, LONGEST)
        later = jnp.searchsorted(censoring, censoring + waits)
        limit = jnp.where(event, jnp.where(later < stop, time[later], jnp.inf), time)
        limit = jnp.where(at_failure, life[jnp.lexsort([life, cell])][last], limit)
        return sample._replace(time=jnp.minimum(life, limit), event=life <= limit)

    return draw
