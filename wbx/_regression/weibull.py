"""The Weibull's shortcut, for exact and right-censored rows and a few columns with an intercept.

Let v hold a row's covariates and last its log time, each less its mean over the r failures. The log
cumulative hazard is a + theta'v, where theta's last element k is the shape. With a at its best,

    loglik = r (log k - log sum exp(theta'v)) + a constant,

which is concave. Its derivatives are the mean and covariance of v under the weights exp(theta'v).
"""

import functools
import operator
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._inference.point import Point, first_fault
from wbx._model.regression import Basis, Coefficients
from wbx._numerics.arithmetic import log, total
from wbx._numerics.newton import times
from wbx._numerics.value import select
from wbx._regression.columns import COLLINEAR, CONSTANT
from wbx._regression.maximum import STEEPEST, UNBOUNDED, point_of
from wbx._status import Status
from wbx._weibull.distribution import Weibull

_MOST_COLUMNS = 7
_CONVERGED = 1e-13  # Newton's decrement
_MOST_STEPS = 100
_GUMBEL_SD = np.pi / np.sqrt(6)

# Scalars batch far better in XLA than tiny matrices do.
Vector = list[Array]
Matrix = list[list[Array]]


def serves(model: Any, sample: Any) -> bool:
    (names, intercept), *others = model.blocks
    plain = sample.entry is None and sample.upper is None and sample.limit is None
    simple = intercept and len(names) <= _MOST_COLUMNS and not others and not model.fixed
    return model.family is Weibull and plain and simple


def _sum(terms: Iterable[Array]) -> Array:
    return functools.reduce(operator.add, terms)


def _dot(left: Vector, right: Vector) -> Array:
    return _sum(map(operator.mul, left, right))


def _moments(weights: Array, v: Vector) -> tuple[Array, Vector, Matrix]:
    """The sum of the weights, and the mean and covariance under them."""
    mass = total(weights)
    mean = [total(weights * x) / mass for x in v]
    lower = [
        [total(weights * x * y) / mass - mean[i] * mean[j] for j, y in enumerate(v[: i + 1])]
        for i, x in enumerate(v)
    ]
    return mass, mean, [[lower[max(i, j)][min(i, j)] for j in range(len(v))] for i in range(len(v))]


def _solve(matrix: Matrix, right: Vector) -> tuple[Vector, Vector]:
    """The solution and the pivots, by symmetric elimination."""
    rest, right, size = [list(row) for row in matrix], list(right), len(right)
    for k in range(size):
        for i in range(k + 1, size):
            share = rest[k][i] / rest[k][k]
            right[i] -= share * right[k]
            rest[i][i:] = [rest[i][j] - share * rest[k][j] for j in range(i, size)]
    for k in reversed(range(size)):
        right[k] = _sum([right[k], *(-rest[k][j] * right[j] for j in range(k + 1, size))])
        right[k] /= rest[k][k]
    return right, [rest[k][k] for k in range(size)]


class _Search(NamedTuple):
    """The last accepted point, with all per failure, and the step that is being tried."""

    theta: Vector
    step: Vector
    value: Array
    log_mass: Array
    mean: Vector
    information: Matrix
    decrement: Array
    taken: Array


def _climb(v: Vector, weigh: Any, start: Vector, failures: Array, active: Array) -> _Search:
    def advance(search: _Search) -> _Search:
        theta = [x + step for x, step in zip(search.theta, search.step, strict=True)]
        mass, mean, information = _moments(weigh(jnp.exp(_dot(theta, v))), v)
        log_mass, inverse_shape = log(mass), 1 / theta[-1]
        value = log(theta[-1]) - log_mass
        information[-1][-1] += inverse_shape**2
        gradient = [*(-x for x in mean[:-1]), inverse_shape - mean[-1]]
        step = _solve(information, gradient)[0]
        decrement = _dot(step, gradient)
        # Close to the top, rounding hides the rise, but there a Newton step is always good.
        rose = (value >= search.value) | (search.decrement < 1e-9)
        rose &= jnp.isfinite(value + decrement)
        onward = _Search(theta, step, value, log_mass, mean, information, decrement, search.taken)
        again = search._replace(step=[x / 4 for x in search.step])
        return select(rose, onward, again)._replace(taken=search.taken + 1)

    def running(search: _Search) -> Array:
        unsettled = search.decrement * failures > _CONVERGED
        return active & unsettled & (search.theta[-1] < STEEPEST) & (search.taken < _MOST_STEPS)

    zero, inf = jnp.zeros(()), jnp.full((), jnp.inf, float)
    zeros = [zero] * len(v)
    search = _Search(zeros, start, -inf, zero, zeros, [zeros] * len(v), inf, jnp.int32(0))
    return jax.lax.while_loop(running, advance, search)


def maximum_likelihood(model: Any, sample: Any) -> Point:
    (_, *columns), offset = sample.predictors[0]
    count = 1.0 if sample.count is None else sample.count
    used = (sample.time > 0) & (count > 0)
    failed = jnp.where(used & (True if sample.event is None else sample.event), count, 0.0)
    failures, rows = total(failed), total(1.0 * used)

    log_time = jax.lax.optimization_barrier(log(sample.time))
    v = [*columns, log_time if offset is None else log_time - offset]
    centres = [total(failed * x) / failures for x in v]
    v = [jnp.where(used, x - centre, 0) for x, centre in zip(v, centres, strict=True)]
    sizes = [total(jnp.abs(x)) / rows for x in v[:-1]]
    units = [
        jnp.where(size > CONSTANT * jnp.abs(centre), 1 / size, 0)
        for size, centre in zip(sizes, centres, strict=False)
    ]
    v = jax.lax.optimization_barrier([*map(operator.mul, v, units), v[-1]])

    # Least squares gives the start, and finds any collinear column.
    zero = jnp.zeros(())
    spread = _moments(1.0 * used, v)[2]
    ridged = [list(row) for row in spread]
    ridged[-1][-1] = spread[-1][-1] * (1 + COLLINEAR) + STEEPEST**-2
    start, pivots = _solve(ridged, [zero] * len(columns) + [zero + 1])
    start = [x * _GUMBEL_SD * jnp.sqrt(pivots[-1]) for x in start]
    sound = [pivots[i] > COLLINEAR * spread[i][i] for i in range(len(columns))]
    status = first_fault(
        (rows == 0, Status.NO_DATA),
        (failures == 0, Status.NO_FAILURES),
        (~functools.reduce(operator.and_, sound, jnp.asarray(True)), Status.COLLINEAR),
    )

    found = _climb(v, lambda x: jnp.where(used, count * x, 0), start, failures, status == Status.OK)
    theta, shape = jnp.stack(found.theta) + jnp.stack(found.step), found.theta[-1] + found.step[-1]
    mean, eye = jnp.stack(found.mean), np.eye(len(v))
    inverse = jnp.stack(_solve(found.information, list(eye))[0]) / failures
    level = jnp.log(failures) - found.log_mass - _dot(found.mean, found.step)  # a
    x = jnp.concatenate(
        [jnp.stack([jnp.log(shape), centres[-1] - level / shape]), -theta[:-1] / shape]
    )
    # The derivatives of x in theta, with a + mean'theta held: that has variance 1/r, on its own.
    slopes = jnp.concatenate([eye[-1:], mean[None], -eye[:-1]])
    slopes += jnp.concatenate([jnp.stack([zero, level]), theta[:-1]])[:, None] * eye[-1] / shape
    covariance = times(times(inverse, slopes[:, None]), slopes[:, None])
    covariance = (covariance + np.diag(np.arange(len(x)) == 1) / failures) / shape**2

    variance = jnp.sum(jnp.array(spread)[:-1, :-1] * covariance[2:, 2:]) * shape**2
    status = first_fault(
        (status != Status.OK, status),
        (shape >= STEEPEST, Status.SHAPE_INFINITE),
        (~(jnp.abs(variance) * rows < UNBOUNDED), Status.UNBOUNDED_COEFFICIENT),
        (~(found.decrement * failures <= _CONVERGED), Status.NOT_CONVERGED),
    )
    basis = Basis(jnp.stack([zero, *centres[:-1]]), jnp.stack([zero + 1, *units]) * eye)
    log_sum = centres[-1] * failures if offset is None else total(failed * log_time)
    loglik = failures * (found.value + jnp.log(failures) - 1) - log_sum
    fitted = Coefficients.of(model.structure, x, (basis,))
    return point_of(fitted, loglik, covariance, jnp.int8(0)).with_status(status)
