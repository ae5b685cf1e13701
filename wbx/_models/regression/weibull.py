"""The Weibull's shortcut, for exact and right-censored rows and a few columns with an intercept.

Let v hold a row's covariates and last its log time, each less its mean over the r failures. The log
cumulative hazard is a + theta'v, where theta's last element k is the shape. With a at its best,

    loglik = r (log k - log sum exp(theta'v)) + a constant,

which is concave. Its derivatives are the mean and covariance of v under the weights exp(theta'v).
"""

import functools
import itertools
import operator
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._inference.point import Point, first_fault
from wbx._models.regression.coefficients import Basis, Coefficients
from wbx._models.regression.columns import COLLINEAR, CONSTANT
from wbx._models.regression.maximum import STEEPEST, UNBOUNDED
from wbx._models.regression.parameters import RegressionParameters
from wbx._numerics.arithmetic import log, total
from wbx._numerics.value import select
from wbx._status import Status
from wbx._weibull.distribution import Weibull

_MOST_COLUMNS = 7
_CONVERGED = 1e-13  # Newton's decrement
_NEAR = 1e-9
_MOST_STEPS = 100
_GUMBEL_SD = np.pi / np.sqrt(6)

# Scalars batch far better in XLA than tiny matrices do.
Vector = list[Array]
Triangle = list[list[Array]]  # the lower one of a symmetric matrix


def serves(model: RegressionParameters) -> bool:
    """Return whether this shortcut fits the model, given exact and right-censored rows."""
    (names, intercept), *others = model.column_names
    simple = intercept and len(names) <= _MOST_COLUMNS and not others and not model.fixed
    return model.family is Weibull and simple


def _sum(terms: Iterable[Array]) -> Array:
    return functools.reduce(operator.add, terms)


def _dot(left: Vector, right: Vector) -> Array:
    return _sum(map(operator.mul, left, right))


def _moments(weights: Array, v: Vector) -> tuple[Array, Vector, Triangle]:
    """The sum of the weights, and the mean and covariance under them."""
    share = 1 / (mass := total(weights))
    mean = [total(weights * x) * share for x in v]
    covariance = [
        [total(weights * x * y) * share - mean[i] * mean[j] for j, y in enumerate(v[: i + 1])]
        for i, x in enumerate(v)
    ]
    return mass, mean, covariance


def _solve(matrix: Triangle, right: Vector) -> tuple[Vector, Vector]:
    """The solution and the pivots, by symmetric elimination."""
    rest, right, size = [list(row) for row in matrix], list(right), len(right)
    inverses = []
    for k in range(size):
        inverses.append(1 / rest[k][k])
        for i in range(k + 1, size):
            share = rest[i][k] * inverses[k]
            right[i] -= share * right[k]
            rest[i][k + 1 :] = [rest[i][j] - share * rest[j][k] for j in range(k + 1, i + 1)]
    for k in reversed(range(size)):
        later = (-rest[j][k] * right[j] for j in range(k + 1, size))
        right[k] = _sum([right[k], *later]) * inverses[k]
    return right, [rest[k][k] for k in range(size)]


class _Search(NamedTuple):
    """The point to try next and its `step` from the last accepted one, whose `value` is kept.

    The rest is of the point tried last. All is for one failure.
    """

    theta: Vector
    step: Vector
    value: Array
    decrement: Array
    log_mass: Array
    mean: Vector
    information: Triangle
    taken: Array


def _climb(
    v: Vector, target: Vector, weigh: Any, start: Vector, failures: Array, steepest: Array
) -> _Search:
    """`target` is the failures' mean of v, which is 0 but for rounding."""

    def advance(search: _Search) -> _Search:
        theta = search.theta
        mass, mean, information = _moments(weigh(jnp.exp(_dot(theta, v))), v)
        log_mass, inverse_shape = jnp.log(mass), 1 / theta[-1]
        value = jnp.log(theta[-1]) - log_mass + _dot(theta, target)
        information[-1][-1] += inverse_shape**2
        gradient = list(map(operator.sub, target, mean))
        gradient[-1] += inverse_shape
        step = _solve(information, gradient)[0]
        decrement = jnp.abs(_dot(step, gradient))
        # Close to the top, rounding hides the rise, but there a Newton step is always good.
        rose = (value >= search.value) | (search.decrement < _NEAR)
        rose &= jnp.isfinite(value + decrement)
        rose, step, value, decrement = jax.lax.optimization_barrier((rose, step, value, decrement))
        moves = select(rose, step, [-0.75 * x for x in search.step])
        return _Search(
            list(map(operator.add, theta, moves)),
            *select(
                rose,
                (step, value, decrement),
                ([x / 4 for x in search.step], search.value, search.decrement),
            ),
            log_mass,
            mean,
            information,
            search.taken + 1,
        )

    def running(search: _Search) -> Array:
        unsettled = search.decrement * failures > _CONVERGED
        return unsettled & (search.theta[-1] < steepest) & (search.taken < _MOST_STEPS)

    zero, inf = jnp.zeros(()), jnp.full((), jnp.inf, float)
    empty = [[zero] * (i + 1) for i in range(len(v))]
    search = _Search(start, start, -inf, inf, zero, empty[-1], empty, jnp.int32(0))
    return jax.lax.while_loop(running, advance, search)


def _covariance(found: _Search, failures: Array) -> Callable[[Any, Any], Array]:
    """That of any two linear functions of theta and a."""
    size = len(found.theta)
    inverse = [_solve(found.information, list(row))[0] for row in np.eye(size)]
    inverse = jax.lax.optimization_barrier(inverse)

    def between(left: Vector, right: Vector) -> Array:
        # a + mean'theta has variance 1/r, and is independent of theta.
        u, w = ([x[i] - x[-1] * found.mean[i] for i in range(size)] for x in (left, right))
        return (_dot(u, [_dot(row, w) for row in inverse]) + left[-1] * right[-1]) / failures

    return between


def maximum_likelihood(model: RegressionParameters, sample: Any) -> Point:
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
    target = [total(failed * x) / failures for x in v]

    # Least squares gives the start, and finds any collinear column.
    zero, size = jnp.zeros(()), len(columns)
    spread = _moments(1.0 * used, v)[2]
    spread[-1][-1] = spread[-1][-1] * (1 + COLLINEAR) + STEEPEST**-2
    start, pivots = _solve(spread, [zero] * size + [zero + 1])
    start = [x * _GUMBEL_SD * jnp.sqrt(pivots[-1]) for x in start]
    sound = [pivots[i] > COLLINEAR * spread[i][i] for i in range(size)]
    status = first_fault(
        (rows == 0, Status.NO_DATA),
        (failures == 0, Status.NO_FAILURES),
        (~functools.reduce(operator.and_, sound, jnp.asarray(True)), Status.COLLINEAR),
    )
    # Beyond this shape, log time is itself collinear with the columns.
    steepest = jnp.minimum(jax.lax.rsqrt(COLLINEAR * spread[-1][-1]), STEEPEST)
    steepest = jnp.where(status == Status.OK, steepest, -jnp.inf)
    found = _climb(v, target, lambda x: jnp.where(used, count * x, 0), start, failures, steepest)

    *theta, shape = found.theta
    level, sigma = jnp.log(failures) - found.log_mass - _dot(found.mean, found.step), 1 / shape
    x = [jnp.log(shape), centres[-1] - level * sigma, *(-own * sigma for own in theta)]
    between, eye = _covariance(found, failures), np.eye(size + 2)
    # The derivatives of x in theta and a, times the shape.
    slopes = [list(eye[size]), [*eye[-1, :size], level * sigma, -1.0]]
    slopes += [[*-eye[j, :size], theta[j] * sigma, 0.0] for j in range(size)]
    pairs = itertools.combinations_with_replacement(range(size + 2), 2)
    covariance = {(i, j): between(slopes[i], slopes[j]) * sigma**2 for i, j in pairs}
    weights = [zero, zero + 1, *(-c * unit for c, unit in zip(centres, units, strict=False))]
    intercept = [_dot(weights, list(column)) for column in zip(*slopes, strict=True)]
    values = [shape, _dot(weights, x), *map(operator.mul, x[2:], units)]
    errors = [shape * jnp.sqrt(covariance[0, 0]), sigma * jnp.sqrt(between(intercept, intercept))]
    errors += [unit * jnp.sqrt(covariance[j, j]) for j, unit in enumerate(units, 2)]

    of_slopes = (
        (2 - (i == j)) * spread[j - 2][i - 2] * own for (i, j), own in covariance.items() if i > 1
    )
    status = first_fault(
        (status != Status.OK, status),
        (shape >= steepest, Status.SHAPE_INFINITE),
        (
            ~(jnp.abs(_sum([zero, *of_slopes])) * shape**2 * rows < UNBOUNDED),
            Status.UNBOUNDED_COEFFICIENT,
        ),
        (~(found.decrement * failures <= _CONVERGED), Status.NOT_CONVERGED),
    )
    basis = Basis(jnp.stack([zero, *centres[:-1]]), jnp.stack([zero + 1, *units]) * eye[1:, 1:])
    log_sum = centres[-1] * failures if offset is None else total(failed * log_time)
    loglik = failures * (found.value + jnp.log(failures) - 1) - log_sum
    fitted = Coefficients(model.structure, jnp.stack(x), jnp.stack(values), (basis,))
    upper = jnp.stack(list(covariance.values()))
    return Point(fitted, loglik, upper, status, jnp.int8(0), jnp.stack(errors)).with_status(status)
