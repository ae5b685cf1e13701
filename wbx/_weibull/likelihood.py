"""The Weibull's log-likelihood, in a form whose work over the rows depends only on the shape.


Its parameters are the shape and the log rate in centred time, so that a row's log cumulative
hazard is shape * log_time + log_rate. Without truncation it is concave in the two.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from wbx._core.sample import Rows
from wbx._numerics.arithmetic import exp, expm1, log, total
from wbx._numerics.derivatives import Taylor, derivatives
from wbx._numerics.roots import find_root


def _share_beyond(shape: Array, gap: Array) -> Array:
    """1 - H(a)/H(b), for log(b/a) = gap, without cancellation when a is close to b."""
    finite = gap < jnp.inf
    return jnp.where(finite, -expm1(-shape * jnp.where(finite, gap, 1.0)), 1.0)


def _log_failing(log_hazard: Array) -> Array:
    """log(1 - exp(-exp(x))): the log chance of failing under a cumulative hazard of exp(x)."""
    floored = jnp.where(log_hazard < -40, -40.0, log_hazard)
    hazard = jnp.exp(jnp.where(floored > 7, 7.0, floored))
    return log(-expm1(-hazard)) + jnp.where(log_hazard < -40, log_hazard + 40, 0.0)


def _row_exposures(rows: Rows, shape: Array, exp: Callable[[Array], Array]) -> Array:
    weight = jnp.where(rows.exposed, 1 if rows.count is None else rows.count, 0)
    power = weight.astype(rows.log_time.dtype) * exp(shape * rows.log_time)
    return power if rows.entry_gap is None else power * _share_beyond(shape, rows.entry_gap)


def exposure(rows: Rows, shape: Array) -> Array:
    """W: the sum over units of time^shape - entry^shape."""
    return total(_row_exposures(rows, shape, exp))


def exposure_near(rows: Rows, shape: Array, order: int) -> Taylor:
    """W's Taylor polynomial about a shape, from one pass over the rows."""
    terms = derivatives(lambda k: _row_exposures(rows, k, jnp.exp), shape, order)
    return Taylor(shape, tuple(map(total, terms)))


class GivenShape(NamedTuple):
    """The log-likelihood at one shape, as a function of the log rate, in which it is concave."""

    constant: Array
    events: Array
    exposure: Array
    interval_weight: Array | None
    interval_log_exposure: Array | None

    def __call__(self, log_rate: Array) -> Array:
        survived = jnp.exp(jnp.where(self.exposure > 0, log_rate, 0)) * self.exposure
        value = self.constant + self.events * log_rate - survived
        if self.interval_weight is None or self.interval_log_exposure is None:
            return value
        failing = _log_failing(log_rate + self.interval_log_exposure)
        return value + jnp.sum(self.interval_weight * failing)

    def rough_totals(self) -> tuple[Array, Array]:
        """Failures and exposure, with each interval's failures placed inside it."""
        if self.interval_weight is None or self.interval_log_exposure is None:
            return self.events, self.exposure
        # The centre is the longest survival, so an interval that ends far beyond it says little.
        within = jnp.exp(jnp.minimum(self.interval_log_exposure, 0)) / 2
        return (
            self.events + jnp.sum(self.interval_weight),
            self.exposure + jnp.sum(self.interval_weight * within),
        )

    def rough_log_rate(self) -> Array:
        """The best log rate when there are no intervals, and a start when there are."""
        failures, exposed = self.rough_totals()
        return jnp.log(failures / exposed)

    def best_log_rate(self, active: Array | bool = True) -> Array:
        if self.interval_weight is None:
            return self.rough_log_rate()

        def descent(log_rate: Array) -> tuple[Array, Array]:
            _, slope, curvature = derivatives(self.__call__, log_rate, 2)
            return -slope, -curvature

        return find_root(descent, self.rough_log_rate(), tolerance=1e-8, active=active)


def given_shape(rows: Rows, shape: Array, known_exposure: Array | None = None) -> GivenShape:
    """Do the part of the likelihood's work that does not involve the rate."""
    constant = rows.events * (jnp.log(shape) - rows.centre) + (shape - 1) * rows.log_sum
    exposed = exposure(rows, shape) if known_exposure is None else known_exposure
    if rows.intervals is None:
        return GivenShape(constant, rows.events, exposed, None, None)
    weight, log_upper, gap = rows.intervals
    within = shape * log_upper + log(_share_beyond(shape, gap))
    return GivenShape(constant, rows.events, exposed, weight, within)


def log_likelihood(rows: Rows, shape: Array, log_rate: Array) -> Array:
    return given_shape(rows, shape)(log_rate)


def log_rate_of(distribution: Any, rows: Rows) -> Array:
    return distribution.shape * (rows.centre - distribution.log_scale)


def profile(rows: Rows, shape: Array, active: Array | bool = True) -> Array:
    """The log-likelihood at the best rate for this shape."""
    given = given_shape(rows, shape)
    return given(given.best_log_rate(active))
