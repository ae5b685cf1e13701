"""Maximum likelihood and the maximum product of spacings, for any model."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from wbx._inference import starts
from wbx._inference.point import Point, first_fault, triangle
from wbx._model.family import Family
from wbx._model.likelihood import End, LogRows, log_chance_between, log_rows, row_log_likelihoods
from wbx._model.model import Model
from wbx._model.ranks import ordered
from wbx._model.sample import Sample
from wbx._numerics.arithmetic import log, total
from wbx._numerics.newton import Maximum, maximize
from wbx._numerics.value import select
from wbx._status import Status

_TIE = 1e-7  # A peak is preferred to a search that ended elsewhere, unless that is higher by this.


def data_status(rows: LogRows) -> Array:
    """The reasons why no family with a scale could be fitted."""
    entered = False if rows.entry is None else rows.entry.finite
    entry = 0.0 if rows.entry is None else rows.entry.log_time
    survived = rows.lower.finite & (~jnp.asarray(entered) | (rows.lower.log_time > entry))
    return first_fault(
        (total(rows.count) == 0, Status.NO_DATA),
        (total(rows.failed) == 0, Status.NO_FAILURES),
        (~jnp.any(survived & (rows.count > 0)), Status.NO_SURVIVORS),
    )


def first_start(model: Model, rows: LogRows) -> Array:
    line = starts.rough_line(rows)
    members = None if model.fixed else model.family._starts(*line)
    if members is None:
        return starts.matched(model, line, jnp.zeros(()), jnp.asarray(True))
    return model.coordinates(jax.tree.map(lambda x: x[0], members))


def search(
    model: Model, objective: Callable[[Family], Any], rows: LogRows, active: Array
) -> Maximum:
    """The highest end of the searches from each start."""
    line = starts.rough_line(rows)
    members = None if model.fixed else model.family._starts(*line)

    def climb(start: Array, active: Array) -> Maximum:
        return maximize(lambda x: objective(model.distribution(x)), start, model.region, active)

    def attempt(best: Maximum, choice: Array) -> tuple[Maximum, None]:
        # With two parameters, a second peak is rare enough that only a failure is tried again.
        wanted = active & (~best.converged | (len(model.names) > 2))
        found = climb(
            choice if members is not None else starts.matched(model, line, choice, wanted), wanted
        )
        margin = _TIE * (best.converged.astype(float) - found.converged)
        return select(found.value > best.value + margin, found, best), None

    choices = jnp.asarray(starts.BENDS)
    if members is not None:
        choices = jax.vmap(model.coordinates)(members)
        if len(choices) == 1:
            return climb(choices[0], active)
    zero = jnp.zeros(len(model.names))
    nothing = Maximum(
        zero, jnp.full((), -jnp.inf, float), jnp.outer(zero, zero), jnp.asarray(False), jnp.int8(0)
    )
    return jax.lax.scan(attempt, nothing, choices)[0]


def _point(model: Model, found: Maximum, status: Array) -> Point:
    status = first_fault(
        (status != Status.OK, status),
        (~found.converged & (found.edge != 0), Status.NO_MAXIMUM),
        (~found.converged, Status.NOT_CONVERGED),
    )
    covariance = triangle(model.covariance(found.x, found.covariance))
    point = Point(model.distribution(found.x), found.value, covariance, status, found.edge)
    return point.with_status(status)


def maximum_likelihood(model: Model, sample: Sample) -> Point:
    rows = log_rows(sample)
    status = data_status(rows)
    found = search(model, lambda d: row_log_likelihoods(d, rows), rows, status == Status.OK)
    return _point(model, found, status)


def maximum_spacings(model: Model, sample: Sample) -> Point:
    """Maximize the product of the spacings between distinct failures (Cheng and Amin, 1983).

    Both ends count. Each further unit at a tie adds its density, and each censored unit its
    survival. The covariance is the inverse of this objective's own negative Hessian.
    """
    rows, sorted_rows = log_rows(sample), ordered(sample)
    time, event, count, _ = sorted_rows
    latest = jax.lax.cummax(jnp.where(event, time, 0))
    previous = jnp.concatenate([jnp.zeros(1), latest[:-1]])
    distinct, yes = event & (time > previous), jnp.asarray(True)
    here, before = (End(log(jnp.where(x > 0, x, latest[-1])), x > 0) for x in (time, previous))
    rest = LogRows(count - distinct, event, here, None, None, None)

    def objective(distribution: Family) -> Any:
        spacings = jax.vmap(log_chance_between, (None, 0, 0))(distribution, before, here)
        last = log_chance_between(distribution, End(log(latest[-1]), yes), None)
        return jnp.where(distinct, spacings, 0), last, row_log_likelihoods(distribution, rest)

    other = [end.finite & (rows.count > 0) for end in (rows.upper, rows.entry, rows.limit) if end]
    status = first_fault(
        (jnp.any(jnp.array(other)) if other else False, Status.UNSUPPORTED_DATA),
        (True, data_status(rows)),
    )
    point = _point(model, search(model, objective, rows, status == Status.OK), status)
    return point._replace(loglik=total(row_log_likelihoods(point.distribution, rows)))
