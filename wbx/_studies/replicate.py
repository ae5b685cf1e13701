"""One replicate of one cell: draw a sample, and apply every estimator to it."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._batching.sizes import Work
from wbx._estimators.base import IntervalRequest
from wbx._fitting import checks
from wbx._inference.point import first_fault
from wbx._inference.resampling import AT_ONCE, Resampling
from wbx._model.loss import Loss
from wbx._model.quantity import Quantity, over_quantities, parse
from wbx._model.ranks import ordered
from wbx._model.sample import Sample, is_valid, one_row_per_unit, with_predictors
from wbx._numerics.value import Value, map_alike
from wbx._simulation.simulate import Design
from wbx._status import Status
from wbx._studies.jobs import Job
from wbx._studies.methods import BY_STOP


class Cell(Value):
    """All that compiled code needs of a cell. Cells that differ only in numbers share a program."""

    traced = ("design", "jobs", "quantities", "truths", "losses", "level", "resampling")
    design: Design
    jobs: list[Job]
    quantities: list[Quantity]
    truths: Any
    losses: list[Loss]
    level: Any
    resampling: Resampling | None  # for the goodness-of-fit tests
    series: tuple[str, ...]
    baseline: int
    shape_test: str
    members: tuple[tuple[int, ...], ...]  # the positions of each job's estimators in the study
    trusted: bool  # Whether no user's function has a hand in the samples.

    @property
    def estimators(self) -> int:
        return sum(map(len, self.members))

    @property
    def checks_tails(self) -> bool:
        return any(job.checks_tails for job in self.jobs)

    def needs(self, *series: str) -> bool:
        return any(name in self.series for name in series)

    def work(self) -> Work:
        """What one replicate costs."""
        rows, plain = self.design.source.rows, self.design.scheme.plain
        parts = [Work(rows, 15)]
        if self.resampling is not None:
            parts.append(Work(AT_ONCE * rows, 400))
        common = ["solve", "estimate", "se"] if self.needs("se") else ["solve", "estimate"]
        for job in self.jobs:
            tasks = [*common, *["estimate"] * (len(job.losses) - 1)]
            tasks += [x for request in job.requests for x in _steps(request.method)]
            parts += filter(None, (job.work(task, rows, plain) for task in tasks))
        width = max(part.width for part in parts)
        stored = max(part.stored for part in parts)
        return Work(width, sum(part.cost for part in parts) // width, stored)


def _steps(method: str) -> list[str]:
    return ["modified", "exact"] if method == BY_STOP else [method]


def _leaves_only_at_failures(sample: Sample) -> Array:
    rows = ordered(sample)
    latest = jax.lax.cummax(jnp.where(rows.event, rows.time, 0))
    return jnp.all((rows.count == 0) | (rows.time == latest))


def _ends(job: Job, state: Any, sample: Sample, quantities: list[Quantity]) -> list[Array]:
    """For each request, what `Fit.interval` gives, with the choices that it makes by sample."""
    estimator = job.estimator
    single = [x for x in job.requests if x.method not in ("modified", BY_STOP)]
    ready = iter(estimator.several_bounds(state, sample, single))

    def ends(request: IntervalRequest, wanted: list[Quantity]) -> Array:
        def by(method: str) -> Array:
            bounds = estimator.bounds(state, sample, request._replace(method=method))
            return over_quantities(bounds, wanted)[:, :2]

        if request.method not in ("modified", BY_STOP):
            return over_quantities(next(ready), wanted)
        found = by("modified")
        if not estimator.general:  # The Weibull's own search reaches where the general does not.
            found = jnp.where(jnp.isnan(found).any(1, keepdims=True), by("likelihood"), found)
        if request.method == BY_STOP:
            found = jnp.where(_leaves_only_at_failures(sample), by("exact"), found)
        return found

    pairs = zip(job.requests, job.columns, strict=True)
    return [ends(request, [quantities[i] for i in columns]) for request, columns in pairs]


def outcomes(index: Array, cell: Cell) -> dict[str, Array]:
    """Arrays over (estimator, quantity) or over estimators alone; NaN where there is no result."""
    sample = cell.design.draw(index)
    valid = jnp.asarray(True) if cell.trusted else is_valid(sample)
    parts, members = [], []
    for size in dict.fromkeys(map(len, cell.members)):
        alike = [at for at, own in enumerate(cell.members) if len(own) == size]
        found = map_alike(lambda x: _apply(x, sample, valid, cell), [cell.jobs[i] for i in alike])
        parts.append(jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), found))
        members += [member for at in alike for member in cell.members[at]]
    return jax.tree.map(lambda *x: _rows(jnp.concatenate(x), np.argsort(members)), *parts)


def _rows(array: Array, positions: Any) -> Array:
    unmoved = np.array_equal(positions, np.arange(len(array)))
    return array if unmoved else array[np.asarray(positions)]


def _apply(job: Job, sample: Sample, valid: Array, cell: Cell) -> dict[str, Array]:
    """The same, over the members of one job."""
    estimator, quantities = job.estimator, job.quantities or cell.quantities
    resampled = estimator.blocks and any(request.resampling for request in job.requests)
    if estimator.blocks:
        predictors = jax.tree.map(lambda column: column[sample.predictors], job.predictors)
        sample = with_predictors(sample, predictors)
    if estimator.layout == "units" or resampled:
        sample = one_row_per_unit(sample, cell.design.source.rows)
    state = estimator.solve(sample)

    def by_loss(function: Callable[[Any], Array]) -> Array:
        return _rows(map_alike(function, job.losses), job.loss_of)

    def by_quantity(function: Callable[[Any, Quantity], Array]) -> Array:
        return by_loss(lambda loss: map_alike(lambda x: function(loss, x), quantities))

    def shared(array: Array) -> Array:
        return jnp.broadcast_to(array, (len(job.loss_of), *array.shape))

    decide = estimator.decisions(state, sample)
    found = {"estimate": by_quantity(decide)}
    if job.checks_tails:
        found["nonexistent"] = by_quantity(estimator.divergences(state, sample)).astype(float)
    elif cell.checks_tails:
        found["nonexistent"] = jnp.zeros_like(found["estimate"])
    if cell.needs("se"):
        found["se"] = shared(over_quantities(estimator.standard_errors(state, sample), quantities))
    if job.requests:
        ends = jnp.concatenate(_ends(job, state, sample, quantities))[np.array(job.ends_of)]
        found["lower"], found["upper"] = ends[..., 0], ends[..., 1]
    if cell.resampling is not None:
        tests = checks.distance_tests((state, sample), estimator, cell.resampling)
        found["pvalues"] = shared(tests[1])
    if cell.needs("reject_exponential"):
        by_stop = "exact" if cell.design.scheme.stops_at == "failure" else "modified"
        method = by_stop if cell.shape_test == BY_STOP else cell.shape_test
        found["exponential"] = shared(checks.shape_ratio((None, sample), 1.0, method=method)[1])
    if cell.needs("cdf_error"):

        def cdf_error(loss: Any) -> Array:
            family: Any = estimator.model.family
            fitted = estimator.fitted(state)
            if fitted is None:
                fitted = family._of(**{x: decide(loss, parse(x, family)) for x in family._ranges})
            return checks.cdf_error((fitted, sample))

        found["cdf_error"] = by_loss(cdf_error)

    ok = valid & (state.status == Status.OK)
    status = first_fault(
        (~valid, Status.INVALID_DATA),
        (~ok, state.status),
        (jnp.isnan(found["estimate"]), estimator.failure),
        (jnp.isinf(found["estimate"]), Status.INFINITE),
    )
    return jax.tree.map(lambda x: jnp.where(ok, x, jnp.nan), found) | {"status": status}
