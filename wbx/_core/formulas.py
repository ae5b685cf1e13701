"""What follows from the one formula that defines a family: its tails, density, quantiles, moments.

Each function takes one distribution, whose parameters are numbers, and one point.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._numerics.derivatives import value_and_slope
from wbx._numerics.functions import call_user
from wbx._numerics.rewriting import exact_log, vectorized
from wbx._numerics.roots import find_root
from wbx._numerics.special import log_complement, log_hazard_at

Given = Mapping[str, Callable[..., Any]]

# Any of these defines a family. The first that is given is used, and the most accurate come first.
DEFINING = (
    "log_cumulative_hazard",
    "cumulative_hazard",
    "log_survival",
    "log_cdf",
    "cdf",
    "survival",
)
_LOG_TIMES = (-745.0, 709.0)


def call_given(name: str, distribution: Any, *points: Any) -> Any:
    """Return the value of the user's formula of this name."""
    return call_user(_given, distribution, points, static=(name,))


def _given(distribution: Any, points: tuple[Any, ...], name: str) -> Any:
    return distribution._given[name](distribution, *points)


def _defining(given: Given, distribution: Any) -> tuple[str, Callable[[Array], Array]]:
    name = next(name for name in DEFINING if name in given)
    return name, functools.partial(vectorized, functools.partial(call_given, name), distribution)


def tails_from(name: str, value: Array) -> tuple[Array, Array]:
    """The log survival function and the log CDF, from the value of a defining formula."""
    if name.endswith("cumulative_hazard"):
        log_chance = -jnp.exp(value) if name.startswith("log_") else -value
    else:
        log_chance = value if name.startswith("log_") else jnp.log(value)
    other = log_complement(log_chance) if name not in ("cdf", "survival") else jnp.log1p(-value)
    if name == "log_cumulative_hazard":
        other = jnp.where(value < -40, value, other)
    return (other, log_chance) if name.endswith("cdf") else (log_chance, other)


def log_tails(given: Given, distribution: Any, log_time: Array) -> tuple[Array, Array]:
    name, formula = _defining(given, distribution)
    return tails_from(name, formula(jnp.exp(log_time)))


def log_cumulative_hazard(given: Given, distribution: Any, log_time: Array) -> Array:
    name, formula = _defining(given, distribution)
    value = formula(jnp.exp(log_time))
    if name.endswith("cumulative_hazard"):
        return value if name.startswith("log_") else exact_log(value)
    return log_hazard_at(*tails_from(name, value))


def derived_log_density(given: Given, distribution: Any, time: Array) -> Array:
    name, formula = _defining(given, distribution)
    value, slope = value_and_slope(formula, time)
    log_slope = exact_log(-slope if name.endswith("survival") else slope)
    if name == "log_cumulative_hazard":
        return log_slope + value - jnp.exp(value)
    if name == "cumulative_hazard":
        return log_slope - value
    return log_slope + value if name.startswith("log_") else log_slope


def log_density(given: Given, distribution: Any, log_time: Array) -> Array:
    time = jnp.exp(log_time)
    if "log_density" in given:
        return call_given("log_density", distribution, time)
    if "density" in given:
        return jnp.log(call_given("density", distribution, time))
    if "hazard" in given:
        log_survival = log_tails(given, distribution, log_time)[0]
        return jnp.log(call_given("hazard", distribution, time)) + log_survival
    return derived_log_density(given, distribution, time)


@jax.custom_jvp
def log_time_at(distribution: Any, log_hazard: Array) -> Array:
    """The log of the time by which so much hazard builds up; infinite if it never does."""

    def imbalance(log_time: Array) -> tuple[Array, Array]:
        reached, slope = value_and_slope(distribution._log_cumulative_hazard, log_time)
        # A formula overflows, or leaves its support, on the far side of any root.
        lost = jnp.where(log_time > start, jnp.inf, -jnp.inf)
        return jnp.where(jnp.isnan(reached), lost, reached - log_hazard), slope

    start = jnp.nan_to_num(distribution._rough_log_time(log_hazard), posinf=0.0, neginf=0.0)
    known = jnp.isfinite(log_hazard + sum(jax.tree.leaves(distribution)))
    root = find_root(imbalance, start, tolerance=1e-11, limits=_LOG_TIMES, active=known)
    return jnp.where(jnp.isinf(log_hazard), log_hazard, root)


@log_time_at.defjvp
def _log_time_at_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    distribution, root = primals[0], log_time_at(*primals)
    moved = jax.jvp(lambda d: d._log_cumulative_hazard(root), (distribution,), (tangents[0],))[1]
    return root, (tangents[1] - moved) / value_and_slope(distribution._log_cumulative_hazard, root)[
        1
    ]


def log_moment(distribution: Any, order: Any) -> Array:
    """log E[T^order], as an integral over the cumulative hazard H, by the tanh-sinh rule.

    Where float64 runs out before the integrand has fallen, the moment is infinite if the tail has
    settled to a power law that is too heavy, and otherwise unknown: NaN.
    """
    step = 1 / 16
    x = np.arange(-5, 6, step)
    hazard = np.logaddexp(0, np.pi * np.sinh(x))
    log_weights = np.log(step * np.pi * np.cosh(x) * -np.expm1(-hazard)) - hazard

    def node(log_hazard: Array) -> tuple[Array, Array]:
        log_time = distribution._log_time(log_hazard)
        return log_time, jnp.abs(distribution._log_cumulative_hazard(log_time) - log_hazard) < 1e-2

    log_times, resolved = jax.vmap(node)(jnp.log(hazard))
    terms = jnp.where(resolved, order * log_times + log_weights, -jnp.inf)
    result = jax.scipy.special.logsumexp(terms)
    ends = jnp.array([jnp.argmax(resolved), x.size - 1 - jnp.argmax(resolved[::-1])])
    cut = terms[ends] > result - 18
    # How fast T^order grows as the log chance of each tail falls, a little way in from its end.
    nodes = ends[:, None] + np.array([[9, 6, 3], [-9, -6, -3]])
    depth = jnp.asarray(np.maximum(hazard, -np.log(hazard)))
    growth = order * jnp.diff(log_times[nodes]) / jnp.diff(depth[nodes])
    diverges = cut & (growth[:, 1] >= 1 - 1e-4) & (growth[:, 1] > 0.99 * growth[:, 0])
    never_fails = (order > 0) & (log_times[np.searchsorted(x, 1.0)] == jnp.inf)
    return jnp.where(
        never_fails | jnp.any(diverges), jnp.inf, jnp.where(jnp.any(cut), jnp.nan, result)
    )
