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
from wbx._numerics.value import Value, map_alike, only_if
from wbx._simulation.simulate import Design
from wbx._status import Status
from wbx._studies.jobs import Job
from wbx._studies.methods import BY_STOP


class Step(Value):
    """All that one job needs of its cell. It holds nothing of the design, so that other cells and
    studies can share its program."""

    traced = ("job", "resampling")
    job: Job
    resampling: Resampling | None  # for the goodness-of-fit tests
    extras: tuple[str, ...]  # of "se", "cdf_error" and "nonexistent"
    shape_test: str  # its method, if it is wanted
    units: int  # the rows that a sample needs, if each is to hold one unit
    retries: bool = True  # Whether the Weibull's own search follows where the general one fails.

    def work(self, rows: int, plain: bool) -> Work:
        return combined(self._parts(rows, plain))

    def work_in_all(self, rows: int, plain: bool, samples: int) -> Work:
        parts = self._parts(rows, plain)
        return combined(parts).in_all(samples, sum(part.passes for part in parts))

    def _parts(self, rows: int, plain: bool) -> list[Work]:
        job = self.job
        tasks = ["solve", *["estimate"] * len(job.losses), *{"se"} & {*self.extras}]
        tasks += [x for request in job.requests for x in _steps(request.method)]
        parts = [job.work(task, rows, plain) for task in tasks]
        tests = [Work(AT_ONCE * rows, 400)] if self.resampling else []
        return [*filter(None, parts), *tests]


def combined(parts: list[Work]) -> Work:
    width, stored = max(part.width for part in parts), max(part.stored for part in parts)
    return Work(width, sum(part.cost for part in parts) // width, stored)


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

    @property
    def steps(self) -> list[Step]:
        extras = (*filter(self.needs, ("se", "cdf_error")), *["nonexistent"] * self.checks_tails)
        by_stop = "exact" if self.design.scheme.stops_at == "failure" else "modified"
        test = by_stop if self.shape_test == BY_STOP else self.shape_test
        return [
            Step(
                job._replace(quantities=job.quantities or self.quantities),
                self.resampling,
                extras,
                test * self.needs("reject_exponential"),
                self.design.source.rows,
            )
            for job in self.jobs
        ]

    def work(self) -> Work:
        """What one replicate costs."""
        rows, plain = self.design.source.rows, self.design.scheme.plain
        return combined([Work(rows, 15), *(step.work(rows, plain) for step in self.steps)])


def _steps(method: str) -> list[str]:
    return ["modified", "exact"] if method == BY_STOP else [method]


def _leaves_only_at_failures(sample: Sample) -> Array:
    rows = ordered(sample)
    latest = jax.lax.cummax(jnp.where(rows.event, rows.time, 0))
    return jnp.all((rows.count == 0) | (rows.time == latest))


def _ends(step: Step, state: Any, sample: Sample, quantities: list[Quantity]) -> list[Array]:
    """For each request, what `Fit.interval` gives, with the choices that it makes by sample."""
    job, estimator = step.job, step.job.estimator
    single = [x for x in job.requests if x.method not in ("modified", BY_STOP)]
    ready = iter(estimator.several_bounds(state, sample, single))

    def ends(request: IntervalRequest, wanted: list[Quantity]) -> Array:
        def by(method: str) -> Array:
            bounds = estimator.bounds(state, sample, request._replace(method=method))
            return over_quantities(bounds, wanted)[:, :2]

        if request.method not in ("modified", BY_STOP):
            return over_quantities(next(ready), wanted)
        found = by("modified")
        if step.retries and not estimator.general:
            lost = jnp.isnan(found).any(1, keepdims=True) & (state.status == Status.OK)
            found = jnp.where(lost, only_if(lost.any(), lambda _: by("likelihood"), found), found)
        if request.method == BY_STOP:
            found = jnp.where(_leaves_only_at_failures(sample), by("exact"), found)
        return found

    pairs = zip(job.requests, job.columns, strict=True)
    return [ends(request, [quantities[i] for i in columns]) for request, columns in pairs]


def draw(index: Array, design: Design, *, trusted: bool) -> tuple[Sample, Array]:
    """A sample, and whether it is valid."""
    sample = design.draw(index)
    return sample, jnp.asarray(True) if trusted else is_valid(sample)


def outcomes(index: Array, cell: Cell) -> dict[str, Array]:
    """Arrays over (estimator, quantity) or over estimators alone; NaN where there is no result."""
    drawn, steps = draw(index, cell.design, trusted=cell.trusted), cell.steps
    parts, members = [], []
    for size in dict.fromkeys(map(len, cell.members)):
        alike = [at for at, own in enumerate(cell.members) if len(own) == size]
        found = map_alike(lambda step: apply(drawn, step), [steps[i] for i in alike])
        parts.append(jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), found))
        members += [member for at in alike for member in cell.members[at]]
    return jax.tree.map(lambda *x: _rows(jnp.concatenate(x), np.argsort(members)), *parts)


def _rows(array: Array, positions: Any) -> Array:
    unmoved = np.array_equal(positions, np.arange(len(array)))
    return array if unmoved else array[np.asarray(positions)]


def apply(drawn: tuple[Sample, Array], step: Step) -> dict[str, Array]:
    """The same, over the members of one job."""
    (sample, valid), job = drawn, step.job
    estimator, quantities = job.estimator, job.quantities or []
    resampled = estimator.blocks and any(request.resampling for request in job.requests)
    if estimator.blocks:
        predictors = jax.tree.map(lambda column: column[sample.predictors], job.predictors)
        sample = with_predictors(sample, predictors)
    if estimator.layout == "units" or resampled:
        sample = one_row_per_unit(sample, step.units)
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
    elif "nonexistent" in step.extras:
        found["nonexistent"] = jnp.zeros_like(found["estimate"])
    if "se" in step.extras:
        found["se"] = shared(over_quantities(estimator.standard_errors(state, sample), quantities))
    if job.requests:
        ends = jnp.concatenate(_ends(step, state, sample, quantities))[np.array(job.ends_of)]
        found["lower"], found["upper"] = ends[..., 0], ends[..., 1]
    if step.resampling is not None:
        tests = checks.distance_tests((state, sample), estimator, step.resampling)
        found["pvalues"] = shared(tests[1])
    if step.shape_test:
        test = checks.shape_ratio((None, sample), 1.0, method=step.shape_test)
        found["exponential"] = shared(test[1])
    if "cdf_error" in step.extras:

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
