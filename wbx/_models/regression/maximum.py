"""Maximum likelihood for any regression, and the reasons why it may not exist."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._core.likelihood import End, LogRows
from wbx._core.parameterization import Parameterization
from wbx._core.predictors import Predictor
from wbx._inference import starts
from wbx._inference.maximum import data_status, is_higher
from wbx._inference.point import Point, first_fault
from wbx._models.regression.coefficients import Basis, Coefficients
from wbx._models.regression.columns import combined, in_basis, orthogonal
from wbx._models.regression.likelihood import Likelihood
from wbx._models.regression.parameters import RegressionParameters
from wbx._numerics.arithmetic import total
from wbx._numerics.linear import times
from wbx._numerics.newton import Maximum, maximize, summed
from wbx._numerics.value import select
from wbx._status import Status

# Where a coefficient runs off, a search ends with the likelihood level to 1e-9, and the rows that
# hold it back have about that much information. At a true peak they have that of a failure or so.
# The line between the two is drawn in the variance of a linear predictor, times the rows.
UNBOUNDED = 1e7
STEEPEST = 1e9  # A shape beyond this fits only the rounding of the times.
_RUNAWAY = 100.0  # times its start, at which a shape that has found no peak is taken to run off


def _middles(rows: LogRows) -> Array:
    """Return a log time for each row: the middle of any interval."""
    if rows.upper is None:
        return rows.lower.log_time
    lower = jnp.where(rows.lower.finite, rows.lower.log_time, rows.upper.log_time)
    middle = jnp.maximum((lower + rows.upper.log_time) / 2, rows.upper.log_time - 1)
    return jnp.where(rows.upper.finite, middle, lower)


def _shifted(rows: LogRows, shift: Array) -> LogRows:
    def moved(end: End | None) -> Any:
        return end and end._replace(log_time=end.log_time - shift)

    return LogRows(rows.count, rows.exact, *map(moved, rows[2:6]))


def prepared(
    model: RegressionParameters, rows: LogRows
) -> tuple[RegressionParameters, Array, Array, Array]:
    """Return the model in this sample's bases, starts, the spread, and whether it is collinear.

    The slopes start from least squares, and the rest as they would for its residuals alone.
    """
    structure, used = model.structure, rows.count > 0
    share = used / jnp.maximum(jnp.sum(used), 1)
    bases, collinear = zip(*(orthogonal(x, used) for x in rows.predictors), strict=True)
    columns = [in_basis(*pair, used) for pair in zip(bases, rows.predictors, strict=True)]
    offsets = [0.0 if x.offset is None else x.offset for x in rows.predictors]

    def projected(formula: int, values: Array) -> Array:
        return summed(columns[formula] * (share * (values - offsets[formula])), 1)

    fitted = combined(projected(0, _middles(rows))[None], columns[0])[0] + offsets[0]
    residuals = _shifted(rows, fitted)
    line = starts.rough_line(residuals)
    line = jax.tree.map(lambda x: jnp.where(jnp.all(jnp.isfinite(x)), x, jnp.arange(2.0)), line)
    spread = jnp.clip(jnp.diff(line[0]) / jnp.diff(line[1]), 1e-3, 1e3)[0]
    plain = Parameterization(model.family, model.fixed)
    members = model.family._starts(*line)
    if members is None or (model.fixed and not model.family._location_scale):
        member = plain.distribution(starts.Starts(plain, residuals).first())
        members = jax.tree.map(lambda x: x[None], member)

    def start(member: Any) -> Array:
        free = dict(zip(model.family._ranges, member._free(), strict=True))
        parts = [free[name][None] for name in structure.constants if name not in model.fixed]
        parts.append(projected(0, fitted + free[structure.targets[0]]) / spread)
        parts += [projected(1, free[name]) for name in structure.targets[1:]]
        return jnp.concatenate(parts)

    scaled = Basis(bases[0].centre, bases[0].matrix * spread), *bases[1:]
    faulty = jnp.any(jnp.concatenate(collinear))
    return model._replace(bases=scaled), jax.vmap(start)(members), spread, faulty


def starting_members(model: RegressionParameters, rows: LogRows) -> Coefficients:
    model, choices, *_ = prepared(model, rows)
    return jax.vmap(model.distribution)(choices)


def point_of(fitted: Coefficients, loglik: Array, covariance: Array, edge: Array) -> Point:
    """Return the point with its parameters' standard errors, from the coordinates' covariance."""
    slopes = jax.jacfwd(lambda x: fitted._from_free(x).values)(fitted.x)
    size = jnp.sum(jnp.abs(slopes), axis=1) + 1e-300  # A square could overflow.
    unit = slopes / size[:, None]
    errors = size * jnp.sqrt(jnp.sum(unit * times(covariance, unit[:, None]), axis=1))
    upper = covariance[np.triu_indices(len(covariance))]
    return Point(fitted, loglik, upper, jnp.int8(Status.OK), edge, errors)


def _steepest(likelihood: Likelihood, x: Array) -> Array:
    """Return the greatest inverse spread of log time in any row; 1 if the family has none."""
    structure: Any = likelihood.model.structure
    if not hasattr(structure.family, "_line"):
        return jnp.ones(())
    constants = likelihood.model.with_fixed(x)
    slopes = jax.vmap(lambda row: structure.distribution(constants, row)._line[1])
    return jnp.max(jnp.where(likelihood.rows.count > 0, slopes(likelihood.predicted(x)), 0))


def _climb(likelihood: Likelihood, choices: Array, active: Array) -> Maximum:
    """Return the highest end of the searches from each start."""

    def climb(start: Array) -> Maximum:
        return maximize(likelihood.osculating, start, likelihood.model.region, active)

    def better(best: Maximum, found: Maximum) -> Maximum:
        return select(is_higher(found, best), found, best)

    if len(choices) == 1:
        return climb(choices[0])
    ends = jax.lax.map(climb, choices)
    best, *others = (jax.tree.map(lambda x, i=i: x[i], ends) for i in range(len(choices)))
    for found in others:
        best = better(best, found)
    return best


def _search_status(likelihood: Likelihood, found: Maximum, spread: Array) -> Array:
    """Return the status of a search's end. `spread` is roughly that of the residual log times."""
    model, steepest = likelihood.model, _steepest(likelihood, found.x)
    location = model.structure.spans[0]
    variance = jnp.trace(model.covariance(found.x, found.covariance)[location, location])
    variance *= total(1.0 * (likelihood.rows.count > 0))
    two_parameters = model.family._location_scale
    if two_parameters:  # Measure it against the fitted spread, and not the first guess.
        variance *= (steepest * spread) ** 2
    constants = len(model.names) - sum(len(formula.names) for formula in model.column_names)
    place = jnp.abs(found.edge) - 1 - constants
    along_location = (place >= 0) & (place < len(model.column_names[0].names))
    few_parameters = len(model.family._ranges.keys() - model.fixed.keys()) < 3
    runaway = two_parameters & ~found.converged & (steepest * spread > _RUNAWAY)
    return first_fault(
        (runaway | (steepest > STEEPEST), Status.SHAPE_INFINITE),
        (found.converged & (variance > UNBOUNDED), Status.UNBOUNDED_COEFFICIENT),
        (~found.converged & along_location & few_parameters, Status.UNBOUNDED_COEFFICIENT),
        (~found.converged & (found.edge != 0), Status.NO_MAXIMUM),
        (~found.converged, Status.NOT_CONVERGED),
    )


def maximum_likelihood(model: RegressionParameters, rows: LogRows) -> Point:
    """Return the MLE of any regression, or the status that says why there is none."""
    model, choices, spread, collinear = prepared(model, rows)
    status = data_status(rows)
    status = first_fault((status != Status.OK, status), (collinear, Status.COLLINEAR))
    likelihood = Likelihood(model, rows)
    found = _climb(likelihood, choices, status == Status.OK)
    status = first_fault(
        (status != Status.OK, status), (True, _search_status(likelihood, found, spread))
    )
    covariance = model.covariance(found.x, found.covariance)
    point = point_of(model.distribution(found.x), found.value, covariance, found.edge)
    return point.with_status(status)


def flat_prior_is_proper(model: RegressionParameters, rows: LogRows) -> Array:
    """Return whether the exact failures alone fix the coefficients, and lie on no plane."""
    if len(model.column_names) > 1:
        return jnp.asarray(False)
    columns, offset = rows.predictors[0]
    if len(model.names) > len(columns):
        columns = (*columns, rows.lower.log_time - (0 if offset is None else offset))
    return ~jnp.any(orthogonal(Predictor(columns), rows.exact & (rows.count > 0))[1])
