"""Maximum likelihood and the maximum product of spacings, for any model."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from wbx._core.family import Family
from wbx._core.likelihood import End, LogRows, log_chance_between, log_rows, row_log_likelihoods
from wbx._core.parameterization import Parameterization
from wbx._core.ranks import ordered
from wbx._core.sample import Sample
from wbx._inference import starts
from wbx._inference.point import Point, first_fault, triangle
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


def _known_starts(
    model: Parameterization, rows: LogRows, line: tuple[Array, Array]
) -> Array | None:
    if (given := model.starts(rows)) is not None:
        return given
    members = None if model.fixed else model.family._starts(*line)
    return None if members is None else jax.vmap(model.coordinates)(members)


def first_start(model: Parameterization, rows: LogRows) -> Family:
    """A distribution near the data."""
    model, line = model.adapted_to(rows), starts.rough_line(rows)
    if (known := _known_starts(model, rows, line)) is not None:
        return model.distribution(known[0])
    return model.distribution(starts.matched(model, line, jnp.zeros(()), jnp.asarray(True)))


def search(
    model: Parameterization, objective: Callable[[Family], Any], rows: LogRows, active: Array
) -> Maximum:
    """The highest end of the searches from each start."""
    line = starts.rough_line(rows)
    known = _known_starts(model, rows, line)

    def climb(start: Array, active: Array) -> Maximum:
        found = maximize(
            lambda x: objective(model.distribution(x)),
            start,
            model.region,
            active,
            model.is_dead_end,
        )
        return found._replace(converged=model.search_status(found, rows) == Status.OK)

    def wanted(state: tuple[Maximum, Array]) -> Array:
        # With two parameters, a second peak is rare enough that only a failure is tried again.
        again = ~state[0].converged | (len(model.names) > 2) | model.takes_local_maximum
        return active & again & (state[1] < len(choices))

    def attempt(state: tuple[Maximum, Array]) -> tuple[Maximum, Array]:
        best, choice, on = state[0], choices[state[1]], wanted(state)
        found = climb(choice if known is not None else starts.matched(model, line, choice, on), on)
        margin = _TIE * (best.converged.astype(float) - found.converged)
        better = found.value > best.value + margin
        if (
            model.takes_local_maximum
        ):  # Any peak beats none, and without one the first search says why.
            better = jnp.where(best.converged, better & found.converged, found.converged)
            better |= best.value == -jnp.inf
        return select(better, found, best), state[1] + 1

    choices = jnp.asarray(starts.BENDS) if known is None else known
    if len(choices) == 1:
        return climb(choices[0], active)
    zero = jnp.zeros(len(model.names))
    nothing = Maximum(
        zero, jnp.full((), -jnp.inf, float), jnp.outer(zero, zero), jnp.asarray(False), jnp.int8(0)
    )
    return jax.lax.while_loop(wanted, attempt, (nothing, jnp.int32(0)))[0]


def _point(model: Parameterization, found: Maximum, rows: LogRows, status: Array) -> Point:
    status = first_fault((status != Status.OK, status), (True, model.final_status(found, rows)))
    covariance = triangle(model.covariance(found.x, found.covariance))
    fitted = model.canonical(model.distribution(found.x))
    return Point(fitted, found.value, covariance, status, found.edge).with_status(status)


def _status(model: Parameterization, rows: LogRows, unsupported: Any = False) -> Array:
    status = data_status(rows)
    unfit = (status == Status.OK) & model.cannot_fit(rows)
    return first_fault((unsupported | unfit, Status.UNSUPPORTED_DATA), (True, status))


def maximum_likelihood(model: Parameterization, sample: Sample) -> Point:
    """Return the MLE, with the inverse of the observed information as its covariance."""
    rows = log_rows(sample)
    model = model.adapted_to(rows)
    status = _status(model, rows)
    found = search(model, lambda d: row_log_likelihoods(d, rows), rows, status == Status.OK)
    return _point(model, found, rows, status)


class Spacings:
    """The log product of the spacings between distinct failures (Cheng and Amin, 1983).

    Both ends count. Each further unit at a tie adds its density, and each censored unit its
    survival. The first and the last spacing have the weight `ends`.
    """

    def __init__(self, model: Parameterization, sample: Sample, ends: float = 1.0) -> None:
        self.ends = ends
        self.rows = rows = log_rows(sample)
        self.model = model.adapted_to(rows, spacings=True)
        time, event, count, _ = ordered(sample)
        latest = jax.lax.cummax(jnp.where(event, time, 0))
        previous = jnp.concatenate([jnp.zeros(1), latest[:-1]])
        self.distinct, self.last = (
            event & (time > previous),
            End(log(latest[-1]), jnp.asarray(True)),
        )
        self.here, self.before = (
            End(log(jnp.where(x > 0, x, latest[-1])), x > 0) for x in (time, previous)
        )
        self.rest = LogRows(count - self.distinct, event, self.here, None, None, None)
        other = [
            end.finite & (rows.count > 0) for end in (rows.upper, rows.entry, rows.limit) if end
        ]
        self.status = _status(self.model, rows, jnp.any(jnp.array(other)) if other else False)

    def __call__(self, distribution: Family) -> Any:
        spacings = jax.vmap(log_chance_between, (None, 0, 0))(distribution, self.before, self.here)
        last = log_chance_between(distribution, self.last, None)
        rest = row_log_likelihoods(distribution, self.rest)
        weights = jnp.where(self.before.finite, 1, self.ends)
        return jnp.where(self.distinct, weights * spacings, 0), self.ends * last, rest

    def maximum(self) -> Maximum:
        return search(self.model, self, self.rows, self.status == Status.OK)


def maximum_spacings(model: Parameterization, sample: Sample) -> Point:
    """Return the MPS estimate, whose covariance comes from the curvature of its own objective."""
    spacings = Spacings(model, sample)
    point = _point(spacings.model, spacings.maximum(), spacings.rows, spacings.status)
    return point._replace(loglik=total(row_log_likelihoods(point.distribution, spacings.rows)))
