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
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._core.sample import Sample
from wbx._inference.point import Point, first_fault
from wbx._models.regression.coefficients import Basis, Coefficients
from wbx._models.regression.columns import COLLINEAR, CONSTANT
from wbx._models.regression.maximum import STEEPEST, UNBOUNDED
from wbx._models.regression.parameters import RegressionParameters
from wbx._numerics.arithmetic import log, total
from wbx._numerics.linear import Triangle, Vector, solve_symmetric
from wbx._numerics.traced import Scalar
from wbx._numerics.value import select
from wbx._status import Status
from wbx._weibull.distribution import Weibull

_MOST_COLUMNS = 7
_CONVERGED = 1e-13  # Newton's decrement
_NEAR = 1e-9  # the decrement below which rounding hides a rise
_MOST_STEPS = 100
_GUMBEL_SD = np.pi / np.sqrt(6)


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
    """Return the sum of the weights, and the mean and covariance under them."""
    share = 1 / (mass := total(weights))
    mean = [total(weights * x) * share for x in v]
    covariance = [
        [total(weights * x * y) * share - mean[i] * mean[j] for j, y in enumerate(v[: i + 1])]
        for i, x in enumerate(v)
    ]
    return mass, mean, covariance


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
    v: Vector,
    target: Vector,
    weigh: Callable[[Array], Array],
    start: Vector,
    failures: Array,
    steepest: Array,
) -> _Search:
    """Return the end of Newton's search, which backs off after any step that does not rise.

    `target` is the failures' mean of v, which is 0 but for rounding. `weigh` counts the units.
    """

    def advance(search: _Search) -> _Search:
        theta = search.theta
        mass, mean, information = _moments(weigh(jnp.exp(_dot(theta, v))), v)
        log_mass, inverse_shape = jnp.log(mass), 1 / theta[-1]
        value = jnp.log(theta[-1]) - log_mass + _dot(theta, target)
        information[-1][-1] += inverse_shape**2
        gradient = list(map(operator.sub, target, mean))
        gradient[-1] += inverse_shape
        step = solve_symmetric(information, gradient)[0]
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


def _covariance(found: _Search, failures: Array) -> Callable[[Vector, Vector], Array]:
    """Return the function that gives the covariance of two linear functions of theta and a."""
    size = len(found.theta)
    inverse = [solve_symmetric(found.information, list(row))[0] for row in np.eye(size)]
    inverse = jax.lax.optimization_barrier(inverse)

    def between(left: Vector, right: Vector) -> Array:
        # a + mean'theta has variance 1/r, and is independent of theta.
        u, w = ([x[i] - x[-1] * found.mean[i] for i in range(size)] for x in (left, right))
        return (_dot(u, [_dot(row, w) for row in inverse]) + left[-1] * right[-1]) / failures

    return between


class _Centred(NamedTuple):
    """A sample as the vectors v. Its columns are also scaled by the `units`, to a size near 1."""

    v: Vector
    centres: Vector  # of v before that, over the failures
    units: Vector  # 0 for a column that is constant
    weight: Scalar  # the units in each row
    used: Array
    failed: Array  # those that failed
    failures: Array
    rows: Array
    log_sum: Array  # of the failures' log times


def _centred(sample: Sample) -> _Centred:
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
    log_sum = centres[-1] * failures if offset is None else total(failed * log_time)
    return _Centred(v, centres, units, count, used, failed, failures, rows, log_sum)


def _least_squares(data: _Centred) -> tuple[Vector, Triangle, Array]:
    """Return a start for theta, the covariance of v over the rows, and whether it is collinear.

    The start gives the residuals of least squares the spread of a standard Gumbel.
    """
    zero, size = jnp.zeros(()), len(data.units)
    spread = _moments(1.0 * data.used, data.v)[2]
    spread[-1][-1] = spread[-1][-1] * (1 + COLLINEAR) + STEEPEST**-2
    start, pivots = solve_symmetric(spread, [zero] * size + [zero + 1])
    sound = [pivots[i] > COLLINEAR * spread[i][i] for i in range(size)]
    collinear = ~functools.reduce(operator.and_, sound, jnp.asarray(True))
    return [x * _GUMBEL_SD * jnp.sqrt(pivots[-1]) for x in start], spread, collinear


class _Estimate(NamedTuple):
    """`x` is the log shape and the coefficients of the scaled columns; `values` are the user's."""

    x: Vector
    covariance: dict[tuple[int, int], Array]  # of x: its upper triangle
    values: Vector
    errors: Vector


def _estimate(found: _Search, data: _Centred) -> _Estimate:
    """Return the parameters, from theta and a: the log scale is -(a + theta'columns) / shape."""
    zero, size, centres, units = jnp.zeros(()), len(data.units), data.centres, data.units
    *theta, shape = found.theta
    level, sigma = jnp.log(data.failures) - found.log_mass - _dot(found.mean, found.step), 1 / shape
    x = [jnp.log(shape), centres[-1] - level * sigma, *(-slope * sigma for slope in theta)]
    between, eye = _covariance(found, data.failures), np.eye(size + 2)
    # The derivatives of x in theta and a, times the shape.
    slopes = [list(eye[size]), [*eye[-1, :size], level * sigma, -1.0]]
    slopes += [[*-eye[j, :size], theta[j] * sigma, 0.0] for j in range(size)]
    pairs = itertools.combinations_with_replacement(range(size + 2), 2)
    covariance = {(i, j): between(slopes[i], slopes[j]) * sigma**2 for i, j in pairs}
    # The user's intercept is the log scale where every covariate is 0.
    weights = [zero, zero + 1, *(-c * unit for c, unit in zip(centres, units, strict=False))]
    intercept = [_dot(weights, list(column)) for column in zip(*slopes, strict=True)]
    values = [shape, _dot(weights, x), *map(operator.mul, x[2:], units)]
    errors = [shape * jnp.sqrt(covariance[0, 0]), sigma * jnp.sqrt(between(intercept, intercept))]
    errors += [unit * jnp.sqrt(covariance[j, j]) for j, unit in enumerate(units, 2)]
    return _Estimate(x, covariance, values, errors)


def _runs_off(estimate: _Estimate, spread: Triangle, rows: Array) -> Array:
    """Return whether the slopes leave the log hazard of a typical row all but undetermined."""
    terms = (
        (2 - (i == j)) * spread[j - 2][i - 2] * covariance
        for (i, j), covariance in estimate.covariance.items()
        if i > 1
    )
    variance = jnp.abs(_sum([jnp.zeros(()), *terms])) * estimate.values[0] ** 2
    return ~(variance * rows < UNBOUNDED)


def maximum_likelihood(model: RegressionParameters, sample: Sample) -> Point:
    """Return the same `Point` as the general route does."""
    data = _centred(sample)
    failures, (start, spread, collinear) = data.failures, _least_squares(data)
    status = first_fault(
        (data.rows == 0, Status.NO_DATA),
        (failures == 0, Status.NO_FAILURES),
        (collinear, Status.COLLINEAR),
    )
    # Beyond this shape, log time is itself collinear with the columns.
    steepest = jnp.minimum(jax.lax.rsqrt(COLLINEAR * spread[-1][-1]), STEEPEST)
    steepest = jnp.where(status == Status.OK, steepest, -jnp.inf)
    target = [total(data.failed * x) / failures for x in data.v]
    found = _climb(
        data.v,
        target,
        lambda x: jnp.where(data.used, data.weight * x, 0),
        start,
        failures,
        steepest,
    )

    estimate = _estimate(found, data)
    status = first_fault(
        (status != Status.OK, status),
        (found.theta[-1] >= steepest, Status.SHAPE_INFINITE),
        (_runs_off(estimate, spread, data.rows), Status.UNBOUNDED_COEFFICIENT),
        (~(found.decrement * failures <= _CONVERGED), Status.NOT_CONVERGED),
    )
    zero, scales = jnp.zeros(()), np.eye(len(data.units) + 1)
    basis = Basis(
        jnp.stack([zero, *data.centres[:-1]]), jnp.stack([zero + 1, *data.units]) * scales
    )
    fitted = Coefficients(
        model.structure, jnp.stack(estimate.x), jnp.stack(estimate.values), (basis,)
    )
    loglik = failures * (found.value + jnp.log(failures) - 1) - data.log_sum
    upper, errors = jnp.stack(list(estimate.covariance.values())), jnp.stack(estimate.errors)
    return Point(fitted, loglik, upper, status, jnp.int8(0), errors).with_status(status)
