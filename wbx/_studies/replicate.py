"""One replicate of one cell: draw a sample, and apply every estimator to it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._batching.sizes import Work
from wbx._errors import one_of
from wbx._estimators.base import Estimator, IntervalRequest, censoring_under
from wbx._fitting import checks
from wbx._inference.point import first_fault
from wbx._inference.resampling import AT_ONCE, Resampling
from wbx._model.loss import Loss
from wbx._model.quantity import Quantity, over_quantities, parse
from wbx._model.sample import Sample, is_valid, one_row_per_unit, with_predictors
from wbx._model.sources import SampledSource
from wbx._numerics.value import Value, map_alike
from wbx._simulation.simulate import Design
from wbx._status import Status
from wbx._studies.methods import BY_STOP


class Job(Value):
    """An estimator, with the interval that each of some groups of quantities (`columns`) gets."""

    traced = ("estimator", "requests", "quantities", "predictors")
    estimator: Estimator
    requests: tuple[IntervalRequest, ...]
    columns: tuple[tuple[int, ...], ...]
    quantities: list[Quantity] | None = None  # in its own family, if that is not the cell's
    predictors: Any = None  # of a regression, under each of the allocation's conditions

    @classmethod
    def of(cls, estimator: Estimator, plan: Design, methods: list[str], level: float) -> "Job":
        """`methods` holds each quantity's interval method, or nothing if the study needs none."""
        groups: dict[str, list[int]] = {}
        for column, method in enumerate(methods):
            groups.setdefault(method, []).append(column)

        def request(method: str) -> IntervalRequest:
            if method == BY_STOP:
                return IntervalRequest(method, level, pivotal=True)
            one_of("The interval method", method, estimator.interval_methods)
            made = estimator.request(method, level, censoring_under(plan.scheme), plan.scheme)
            if made.resampling is None or made.resampling.scheme is None:
                return made
            return made._replace(resampling=made.resampling._replace(rows=plan.source.rows))

        return cls(estimator, tuple(map(request, groups)), tuple(map(tuple, groups.values())))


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
            tasks = [*common, *(x for request in job.requests for x in _steps(request.method))]
            parts += filter(None, (job.estimator.work(task, rows, plain) for task in tasks))
        width = max(part.width for part in parts)
        stored = max(part.stored for part in parts)
        return Work(width, sum(part.cost for part in parts) // width, stored)


def _steps(method: str) -> list[str]:
    return ["modified", "exact"] if method == BY_STOP else [method]


def _ends(
    estimator: Estimator,
    state: Any,
    sample: Sample,
    request: IntervalRequest,
    quantities: list[Quantity],
) -> Array:
    """The intervals that `Fit.interval` gives, with the choices that it makes for each sample."""

    def by(method: str) -> Array:
        bounds = estimator.bounds(state, sample, request._replace(method=method))
        return over_quantities(bounds, quantities)[:, :2]

    if request.method not in ("modified", BY_STOP):
        return by(request.method)
    ends = by("modified")
    if not estimator.general:  # The Weibull's own search reaches where the general one does not.
        ends = jnp.where(jnp.isnan(ends).any(1, keepdims=True), by("likelihood"), ends)
    if request.method == BY_STOP:
        last_failure = jnp.max(jnp.where(sample.event, sample.time, 0))
        ends = jnp.where(last_failure == jnp.max(sample.time), by("exact"), ends)
    return ends


def outcomes(index: Array, cell: Cell) -> dict[str, Array]:
    """Arrays over (estimator, quantity) or over estimators alone; NaN where there is no result."""
    sample = cell.design.draw(index)
    valid = is_valid(sample) if isinstance(cell.design.source, SampledSource) else jnp.asarray(True)
    return map_alike(lambda job: _apply(job, sample, valid, cell), cell.jobs)


def _apply(job: Job, sample: Sample, valid: Array, cell: Cell) -> dict[str, Array]:
    estimator, quantities = job.estimator, job.quantities or cell.quantities
    resampled = estimator.blocks and any(request.resampling for request in job.requests)
    if estimator.blocks:
        predictors = jax.tree.map(lambda column: column[sample.predictors], job.predictors)
        sample = with_predictors(sample, predictors)
    if estimator.layout == "units" or resampled:
        sample = one_row_per_unit(sample, cell.design.source.rows)
    state = estimator.solve(sample)
    estimates: Any = estimator.estimates(state, sample)
    found = {"estimate": map_alike(estimates, quantities)}
    if cell.needs("se"):
        found["se"] = over_quantities(estimator.standard_errors(state, sample), quantities)
    if job.requests:
        parts = [
            _ends(estimator, state, sample, request, [quantities[i] for i in columns])
            for request, columns in zip(job.requests, job.columns, strict=True)
        ]
        order = np.argsort(np.concatenate(job.columns))
        found["lower"], found["upper"] = jnp.concatenate(parts)[order].T
    if cell.resampling is not None:
        found["pvalues"] = checks.distance_tests((state, sample), estimator, cell.resampling)[1]
    if cell.needs("reject_exponential"):
        by_stop = "exact" if cell.design.scheme.pivotal else "modified"
        method = by_stop if cell.shape_test == BY_STOP else cell.shape_test
        found["exponential"] = checks.shape_ratio((None, sample), 1.0, method=method)[1]
    if cell.needs("cdf_error"):
        family: Any = estimator.model.family
        fitted = estimator.fitted(state)
        if fitted is None:
            fitted = family._of(**{name: estimates(parse(name, family)) for name in family._ranges})
        found["cdf_error"] = checks.cdf_error((fitted, sample))

    ok = valid & (state.status == Status.OK)
    status = first_fault(
        (~valid, Status.INVALID_DATA),
        (~ok, state.status),
        (jnp.isnan(found["estimate"]), estimator.failure),
        (jnp.isinf(found["estimate"]), Status.INFINITE),
    )
    return jax.tree.map(lambda x: jnp.where(ok, x, jnp.nan), found) | {"status": status}
