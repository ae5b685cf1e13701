"""Maximum likelihood and the maximum product of spacings, for any model."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from wbx._core.family import Family
from wbx._core.likelihood import End, LogRows, log_chance_between, log_rows, row_log_likelihoods
from wbx._core.parameterization import Parameterization
from wbx._core.ranks import ordered
from wbx._core.sample import Sample
from wbx._inference.point import Point, first_fault, triangle
from wbx._inference.starts import Line, Starts
from wbx._numerics.arithmetic import log, total
from wbx._numerics.linear import invert
from wbx._numerics.newton import Maximum, maximize, summed
from wbx._numerics.traced import Flag
from wbx._numerics.value import select
from wbx._status import Status

_TIE = 1e-7  # A peak is preferred to a search that ended elsewhere, unless that is higher by this.
# A peak is sharp with so many failures, and with variances under this over their number.
_ENOUGH_FAILURES, _SHARP = 10, 4.0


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


def first_start(model: Parameterization, rows: LogRows) -> Family:
    """A distribution near the data."""
    model = model.adapted_to(rows)
    return model.distribution(Starts(model, rows).first())


class _Progress(NamedTuple):
    """The best end of the searches so far, its status, and the first start's height.

    `visited` has each search's start and end.
    """

    best: Maximum
    status: Array
    height: Array
    visited: Array
    taken: Array


def is_higher(found: Maximum, best: Maximum) -> Array:
    """Return whether one search ended higher than another. A peak wins a tie."""
    return found.value > best.value + _TIE * (best.converged.astype(float) - found.converged)


def _is_better(model: Parameterization, found: Maximum, status: Array, so_far: _Progress) -> Array:
    """Return whether a search's end should replace the best so far."""
    best = so_far.best
    higher = is_higher(found, best)
    if model.takes_local_maximum:  # Any peak beats none, and without one the first search says why.
        return (found.converged & (higher | ~best.converged)) | (best.value == -jnp.inf)
    # At an end of the support the likelihood may be unbounded, so there too a peak comes first.
    spike, was_spike = status == Status.AT_SUPPORT_END, so_far.status == Status.AT_SUPPORT_END
    return (higher & ~(spike & best.converged)) | (was_spike & found.converged)


def is_only_peak(model: Parameterization, x: Array, covariance: Array, rows: LogRows) -> Flag:
    """Return whether a peak at x, of this covariance, spares the search from other starts.

    With two parameters, a second peak lies along a ridge on which neither is well determined; or
    where one has little effect even with the other held; or it rests on very few failures. Our own
    families with two have no second peak.
    """
    if len(model.names) > 2 or model.takes_local_maximum:
        return False
    if model.family._builtin:
        return True
    failures, units = total(rows.failed), jnp.where(model.region.relative, x, 1)
    covariance = covariance * failures / jnp.outer(units, units)
    with_other_held = 1 / jnp.diagonal(invert(covariance)[0])
    sharp = (jnp.min(jnp.diagonal(covariance)) < _SHARP) & (jnp.max(with_other_held) < _SHARP)
    return sharp & (failures >= _ENOUGH_FAILURES)


def search(
    model: Parameterization,
    objective: Callable[[Family], Any],
    rows: LogRows,
    active: Array,
    line: Line | None = None,
) -> tuple[Maximum, Array | None]:
    """Return the highest end of the searches from each start, and a `Point`'s `visited`."""
    starts = Starts(model, rows, line)

    def terms(x: Array) -> Any:
        return objective(model.distribution(x))

    def climb(start: Array, active: Array) -> tuple[Maximum, Array]:
        found = maximize(terms, start, model.region, active, model.is_dead_end)
        status = model.search_status(found, rows).astype(jnp.int8)
        return found._replace(converged=status == Status.OK), status

    def wanted(so_far: _Progress) -> Array:
        best = so_far.best
        spared = best.converged & is_only_peak(model, best.x, best.covariance, rows)
        return active & jnp.logical_not(spared) & (so_far.taken < len(starts))

    def attempt(so_far: _Progress) -> _Progress:
        on = wanted(so_far)
        centre = jnp.where(so_far.best.converged, so_far.best.x, so_far.visited[0, 0])
        start, height = starts.at(so_far.taken, centre, on), so_far.height
        if starts.known is None:
            height = summed(terms(start))
            on &= ~(so_far.best.converged & starts.is_hopeless(height, so_far.height))
        found, status = climb(start, on)
        best = select(_is_better(model, found, status, so_far), (found, status), so_far[:2])
        end = jnp.where(on & (status != Status.AT_SUPPORT_END), found.x, jnp.nan)
        visited = so_far.visited.at[so_far.taken].set(jnp.stack([start, end]))
        height = jnp.where(so_far.taken == 0, height, so_far.height)
        return _Progress(*best, height, visited, so_far.taken + 1)

    if len(starts) == 1:
        return climb(starts.first(), active)[0], None
    size = len(model.names)
    nothing, nowhere = (
        Maximum.unsought(jnp.zeros(size)),
        jnp.full((len(starts), 2, size), jnp.nan, float),
    )
    unstarted = _Progress(
        nothing, jnp.int8(Status.NOT_CONVERGED), nothing.value, nowhere, jnp.int32(0)
    )
    last = jax.lax.while_loop(wanted, attempt, unstarted)
    return last.best, None if model.takes_local_maximum else last.visited.reshape(-1, size)


def point_of(model: Parameterization, found: Maximum, rows: LogRows, status: Array) -> Point:
    """Return the estimate at the end of a search, given the `status` that it began with."""
    status = first_fault((status != Status.OK, status), (True, model.final_status(found, rows)))
    covariance = triangle(model.covariance(found.x, found.covariance))
    fitted = model.canonical(model.distribution(found.x))
    return Point(fitted, found.value, covariance, status, found.edge).with_status(status)


def _status(model: Parameterization, rows: LogRows, unsupported: Any = False) -> Array:
    each = map(data_status, model.informative_rows(rows))
    status = first_fault(*((status != Status.OK, status) for status in each))
    unfit = (status == Status.OK) & model.cannot_fit(rows)
    return first_fault((unsupported | unfit, Status.UNSUPPORTED_DATA), (True, status))


def right_censored_status(model: Parameterization, rows: LogRows) -> Array:
    """Return the status before a search whose objective takes no intervals and no truncation."""
    other = [end.finite & (rows.count > 0) for end in (rows.upper, rows.entry, rows.limit) if end]
    return _status(model, rows, jnp.any(jnp.array(other)) if other else False)


def maximum_likelihood(model: Parameterization, sample: Sample) -> Point:
    """Return the MLE, with the inverse of the observed information as its covariance."""
    rows = log_rows(sample)
    model = model.adapted_to(rows)
    status = _status(model, rows)
    found, visited = search(model, model.log_likelihood_of(sample, rows), rows, status == Status.OK)
    return point_of(model, found, rows, status)._replace(visited=visited)


class _Gaps:
    """The terms of the log product of spacings in one sample."""

    def __init__(self, sample: Sample, ends: float) -> None:
        self.ends = ends
        time, event, count, _ = ordered(sample)
        latest = jax.lax.cummax(jnp.where(event, time, 0))
        previous = jnp.concatenate([jnp.zeros(1), latest[:-1]])
        self.distinct = event & (time > previous)
        longest = jnp.where(latest[-1] > 0, latest[-1], 1.0)
        self.last = End(log(longest), latest[-1] > 0)
        self.here, self.before = (
            End(log(jnp.where(x > 0, x, longest)), x > 0) for x in (time, previous)
        )
        self.rest = LogRows(count - self.distinct, event, self.here, None, None, None)

    def __call__(self, distribution: Family) -> Any:
        spacings = jax.vmap(log_chance_between, (None, 0, 0))(distribution, self.before, self.here)
        last = log_chance_between(distribution, self.last, None)
        rest = row_log_likelihoods(distribution, self.rest)
        weights = jnp.where(self.before.finite, 1, self.ends)
        return jnp.where(self.distinct, weights * spacings, 0), self.ends * last, rest


class Spacings:
    """The log product of the spacings between distinct failures (Cheng and Amin, 1983).

    Both ends count. Each further unit at a tie adds its density, and each censored unit its
    survival. The first and the last spacing have the weight `ends`. Each group has its own.
    """

    def __init__(self, model: Parameterization, sample: Sample, ends: float = 1.0) -> None:
        self.rows = rows = log_rows(sample)
        self.model = model.adapted_to(rows, spacings=True)
        self.pieces = [(of, _Gaps(piece, ends)) for of, piece in model.pieces(sample)]
        self.status = right_censored_status(self.model, rows)

    def __call__(self, distribution: Family) -> Any:
        return [gaps(of(distribution)) for of, gaps in self.pieces]

    def maximum(self) -> Maximum:
        return search(self.model, self, self.rows, self.status == Status.OK)[0]


def maximum_spacings(model: Parameterization, sample: Sample) -> Point:
    """Return the MPS estimate, whose covariance comes from the curvature of its own objective."""
    spacings = Spacings(model, sample)
    point = point_of(spacings.model, spacings.maximum(), spacings.rows, spacings.status)
    return point._replace(loglik=total(row_log_likelihoods(point.distribution, spacings.rows)))
