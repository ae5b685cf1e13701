"""The pure functions, for your own `jit`, `vmap`, `grad` or NumPyro model.

Each takes one `Sample`, and needs JAX's 64-bit mode. Nothing can be raised from compiled code, so
invalid data give NaN, and from `mle` the status `INVALID_DATA` too.

>>> import jax
>>> with jax.enable_x64(True):
...     times = jax.numpy.array([31.0, 58, 77, 112, 140, 203, 266])
...     round(float(jax.jit(mle)(Sample(times)).shape), 4)
1.7126
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from wbx._core.sample import Sample, centred, is_valid
from wbx._errors import DataError, one_of
from wbx._numerics.derivatives import expand
from wbx._numerics.value import require_x64
from wbx._status import Status
from wbx._weibull import likelihood
from wbx._weibull import mle as solver
from wbx._weibull.distribution import Weibull

__all__ = ["Estimate", "Sample", "information", "log_likelihood", "mle", "score"]


class Estimate(NamedTuple):
    """The MLE. `covariance` is that of (shape, scale); `status` is a `wbx.Status` as an integer."""

    shape: Array
    scale: Array
    loglik: Array
    covariance: Array
    status: Array


def _prepared(sample: Sample) -> tuple[Sample, Array]:
    """The sample as JAX arrays, and whether it is valid."""
    require_x64()
    sample = sample if isinstance(sample, Sample) else Sample(sample)
    sample = Sample(*(None if column is None else jnp.asarray(column, float) for column in sample))
    shapes = {column.shape for column in sample if column is not None}
    if len(shapes) > 1 or sample.time.ndim != 1 or not sample.time.size:
        raise DataError(
            f"A kernel takes one sample, with columns of one length, not {shapes}. Use jax.vmap "
            "for a batch."
        )
    flags = jnp.asarray(True)
    if sample.upper is not None:  # As in Lifetimes.from_intervals, equal ends are a failure.
        exact = sample.upper == sample.time
        sample = sample._replace(
            event=exact if sample.event is None else jnp.where(exact, 1, sample.event)
        )
    if sample.event is not None:
        flags = jnp.all((sample.event == 0) | (sample.event == 1))
        sample = sample._replace(event=sample.event == 1)
    return sample, flags & is_valid(sample)


def log_likelihood(sample: Sample, distribution: Weibull) -> Array:
    """The log-likelihood of one sample, for any censoring and truncation."""
    sample, valid = _prepared(sample)
    rows, shape = centred(sample), jnp.asarray(distribution.shape, float)
    value = likelihood.log_likelihood(rows, shape, shape * (rows.centre - distribution.log_scale))
    return value * jnp.where(valid, 1, jnp.nan)


def _expansion(sample: Sample, distribution: Weibull, parameter: str) -> Any:
    one_of("parameter", parameter, ["scale", "theta", "rate"])
    require_x64()
    at = (jnp.asarray(x, float) for x in (distribution.shape, getattr(distribution, parameter)))
    return expand(lambda shape, x: log_likelihood(sample, Weibull(shape, **{parameter: x})), *at)


def score(sample: Sample, distribution: Weibull, parameter: str = "scale") -> Array:
    """The gradient of the log-likelihood in the shape and in "scale", "theta" or "rate"."""
    return jnp.array(_expansion(sample, distribution, parameter)[1:3])


def information(sample: Sample, distribution: Weibull, parameter: str = "scale") -> Array:
    """The 2 x 2 observed information on the shape and on "scale", "theta" or "rate"."""
    return _expansion(sample, distribution, parameter).information.matrix()


def mle(sample: Sample, shape: Any = None) -> Estimate:
    """The MLE, with the shape free or known. It is differentiable in the data, to any order."""
    sample, valid = _prepared(sample)
    rows, known = centred(sample), shape is not None
    if known:
        shape = jnp.asarray(shape, float)
        valid &= (shape > 0) & (shape < jnp.inf)
    frozen = jax.lax.stop_gradient(rows)
    found = solver.mle(frozen, jax.lax.stop_gradient(shape))
    status = jnp.where(valid, found.status, jnp.int8(Status.INVALID_DATA))
    # A stand-in where there is no estimate keeps NaN out of other samples' gradients.
    start = jnp.where(
        status == Status.OK,
        jnp.array([found.distribution.shape, likelihood.log_rate_of(found.distribution, frozen)]),
        jnp.array([1.0, 0.0]),
    )

    def expansion(x: Array) -> Any:
        return expand(lambda k, b: likelihood.log_likelihood(rows, k, b), x[0], x[1])

    def equations(x: Array) -> Array:
        at = expansion(x)
        return jnp.where(status == Status.OK, jnp.array([x[0] - shape if known else at.x, at.y]), x)

    def solve_linear(linear: Any, right: Array) -> Array:
        (a, b), (c, d) = jax.jacfwd(linear)(right)
        return jnp.array([d * right[0] - b * right[1], a * right[1] - c * right[0]]) / (
            a * d - b * c
        )

    x = jax.lax.custom_root(equations, start, lambda _, x: x, solve_linear)
    point = solver.point_at(rows, x[0], x[1], expansion(x), known).with_status(status)
    sizes = jnp.array([point.distribution.shape, point.distribution.scale])
    covariance = point.covariance.matrix() * jnp.outer(sizes, sizes)
    return Estimate(sizes[0], sizes[1], point.loglik, covariance, point.status)
