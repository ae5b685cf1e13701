"""A NumPyro distribution on positive values, as the density of its log: its tails and its peaks."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._core.prior import is_numpyros, log_prob
from wbx._weibull.posterior.prior import Peaks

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
_MOST_PEAKS = 6
_COARSE, _FINE = 1025, 131_073  # points in the search for one peak, and for several
_ZOOMS, _ZOOM = 6, np.linspace(-1, 1, 33)
_WIDTHS = 2.0 ** np.arange(-36, 8)


def _classes(structure: Any) -> Iterator[type]:
    if (node := structure.node_data()) is not None:
        yield node[0]
    for child in structure.children():
        yield from _classes(child)


def _has_one_peak(distribution: Any) -> bool:
    classes = _classes(jax.tree.structure(distribution))
    return is_numpyros(distribution) and not any("Mixture" in kind.__name__ for kind in classes)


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


def peaks_of_log(distribution: Any) -> Peaks | None:
    """The peaks of the density of log X, or of each component of a mixture; None if log-concave."""
    name = type(distribution).__name__
    if is_numpyros(distribution) and name in _SMOOTH + _BOUNDED:
        return None
    if _has_one_peak(distribution):
        return _search(distribution, lambda x: _evaluated(distribution, x), 1)
    if is_numpyros(distribution) and name.startswith("Mixture"):
        general = name == "MixtureGeneral"
        parts = (
            distribution.component_distributions if general else distribution.component_distribution
        )
        if _has_one_peak(parts):

            def of_component(index: Array) -> Peaks:
                def height(x: Array) -> Array:
                    return distribution.component_log_probs(jnp.exp(x))[..., index] + x

                return _search(distribution, height, 1)

            centre, width, _ = jax.vmap(of_component)(jnp.arange(distribution.mixture_size))
            return Peaks(centre.ravel(), width.ravel(), jnp.asarray(True))
    return _search(distribution, lambda x: _evaluated(distribution, x), _MOST_PEAKS)


def _search(distribution: Any, log_density: Callable[[Array], Array], most: int) -> Peaks:
    """Find the highest local maxima on a grid that is finest near 0, and zoom in on each."""

    def height(x: Array) -> Array:
        return jnp.nan_to_num(log_density(_inside(distribution, x)), nan=_NOTHING, neginf=_NOTHING)

    ends = jnp.arcsinh(_inside(distribution, jnp.array([-_REACH, _REACH])))
    grid = jnp.sinh(jnp.linspace(ends[0], ends[1], _COARSE if most == 1 else _FINE))
    heights = height(grid)
    best, complete = jnp.argmax(heights)[None], jnp.asarray(True)
    if most > 1:
        left, middle, right = heights[:-2], heights[1:-1], heights[2:]
        prominent = middle - jnp.minimum(left, right) > _ROUNDING * (_REACH + jnp.abs(middle))
        tops = (middle > left) & (middle >= right) & prominent & (middle > heights[best] - _REACH)
        best = 1 + jnp.flatnonzero(tops, size=most, fill_value=best[0] - 1)
        complete = jnp.sum(tops) <= most

    def refine(index: Array) -> tuple[Array, Array]:
        def zoom(_: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
            points = _inside(distribution, state[0] + state[1] * _ZOOM)
            return points[jnp.argmax(height(points))], state[1] * (_ZOOM[1] - _ZOOM[0])

        step = jnp.diff(grid)[index.clip(0, grid.size - 2)]
        centre, _ = jax.lax.fori_loop(0, _ZOOMS, zoom, (grid[index], 2 * step))
        # The width is where the fall reaches 1/2, as for a normal, or where it stops growing.
        around = centre + np.outer([-1, 1], np.append(0, _WIDTHS))
        falls = -jnp.diff(height(around), axis=1)
        going = (jnp.cumsum(falls, axis=1) < 0.5) & (around == _inside(distribution, around))[:, 1:]
        going &= falls > -1e-6
        reached = jnp.sum(jnp.cumsum(~going, axis=1) == 0, axis=1).max()
        return centre, jnp.asarray(_WIDTHS)[reached.clip(max=len(_WIDTHS) - 1)]

    return Peaks(*jax.vmap(refine)(best), complete)
