"""A NumPyro distribution on positive values, as the density of its log: its tails and its peaks."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._core.prior_peaks import Coordinate, PriorPeaks, is_numpyros, log_prob, peaks_of

_REACH = 300.0  # `log_prob` is trusted within this of a log value of 0, where squares are finite.
_STEP = 25.0  # between the points from which a tail is continued
_ROUNDING = 1e-11  # of their differences, relative to their size
_NOTHING = -1e280

# The density of the log is log-concave in these, so it gives the posterior no peak of its own.
_SMOOTH = [
    "Chi2",
    "Exponential",
    "Gamma",
    "HalfCauchy",
    "HalfNormal",
    "InverseGamma",
    "LogNormal",
    "Weibull",
]
_BOUNDED = ["ImproperUniform", "LogUniform", "Pareto", "Uniform"]


def is_smooth(distribution: Any) -> bool:
    """Whether it is known to have no bound and no narrow feature."""
    return is_numpyros(distribution) and type(distribution).__name__ in _SMOOTH


def log_bounds(distribution: Any) -> tuple[Array, Array]:
    support = distribution.support
    upper = getattr(support, "upper_bound", jnp.inf)
    return jnp.log(jnp.asarray(support.lower_bound, float)), jnp.log(jnp.asarray(upper, float))


def _inside(distribution: Any, log_value: Any) -> Array:
    low, high = log_bounds(distribution)
    return jnp.clip(log_value, low + 1e-13, high - 1e-13)


def _evaluated(distribution: Any, log_value: Array) -> Array:
    return log_prob(distribution, jnp.exp(log_value)) + log_value


class _Tails(NamedTuple):
    """The low tail and the high one, by distance beyond the reach of `log_prob`.

    A tail is `exact` if it is a parabola, as for a lognormal, or a line, as for a power law.
    """

    slope: Array
    curvature: Array
    exact: Array


def _tails(distribution: Any) -> _Tails:
    points = _inside(distribution, np.outer(_REACH - _STEP * np.arange(4), [-1, 1]))
    heights = jnp.nan_to_num(_evaluated(distribution, points), nan=_NOTHING, neginf=_NOTHING)
    first, second, third = (jnp.diff(heights[::-1], n, axis=0)[-1] for n in (1, 2, 3))
    rounding = _ROUNDING * (_REACH + jnp.abs(heights[0]))
    exact = (jnp.abs(third) < rounding) & (second < rounding)
    second = jnp.where(exact & (second < -rounding), second, 0)
    slope = jnp.where(exact, first + second / 2, jnp.minimum(first, 0)) / _STEP
    return _Tails(slope, second / _STEP**2, exact)


def density_of_log(distribution: Any, log_value: Array) -> Array:
    """The log density of log X, with its tails continued to where X would overflow."""
    inside = _inside(distribution, log_value)
    near = jnp.clip(inside, -_REACH, _REACH)
    slope, curvature, _ = (jnp.where(inside < 0, x[0], x[1]) for x in _tails(distribution))
    beyond = jnp.abs(inside - near)
    return _evaluated(distribution, near) + beyond * (slope + curvature / 2 * beyond)


def is_guessed(distribution: Any, log_value: Array) -> Array:
    """Whether `density_of_log` rests on the continuation of a tail of unknown form."""
    below, above = _tails(distribution).exact
    exact = jnp.where(log_value < 0, below, above)
    return ~exact & (jnp.abs(_inside(distribution, log_value)) > _REACH)


def peaks_of_log(distribution: Any) -> PriorPeaks | None:
    """The peaks of the density of log X, or of each component of a mixture; None if log-concave."""
    name = type(distribution).__name__
    if is_numpyros(distribution) and name in _SMOOTH + _BOUNDED:
        return None
    return every_peak_of_log(distribution)


def every_peak_of_log(distribution: Any) -> PriorPeaks:
    """Return them even if it is log-concave: in conflict with the data, it may still add a peak."""
    inside = functools.partial(_inside, distribution)
    return peaks_of(distribution, Coordinate(jnp.exp, lambda x: x, inside, _REACH))
