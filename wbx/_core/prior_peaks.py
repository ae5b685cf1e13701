"""Where a NumPyro distribution has its peaks, in some coordinate."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._numerics.fingerprint import fingerprint
from wbx._numerics.functions import call_method

_MOST_PEAKS = 6
_COARSE, _FINE = 1025, 131_073  # points in the search for one peak, and for several
_ZOOMS, _ZOOM = 6, np.linspace(-1, 1, 33)
_WIDTHS = 2.0 ** np.arange(-36, 8)
_DEPTH = 300.0  # below the highest peak, to which others count
_ROUNDING, _NOTHING = 1e-11, -1e280


class PriorPeaks(NamedTuple):
    """A prior's peaks in one parameter's coordinate, and whether those are all that it has."""

    centre: Array
    width: Array
    complete: Array


class Coordinate(NamedTuple):
    """One that gives a `value`, with the `log_slope` of that. It is searched out to `reach`.

    `inside` moves a point into the distribution's support.
    """

    value: Callable[[Array], Array]
    log_slope: Callable[[Array], Array]
    inside: Callable[[Array], Array]
    reach: float


def is_numpyros(distribution: Any) -> bool:
    """Whether it and all of its parts are of NumPyro's own classes."""
    return fingerprint(jax.tree.structure(distribution)).portable


def log_prob(distribution: Any, value: Array) -> Array:
    """Return the log density of a NumPyro distribution, whose class may be a user's."""
    if is_numpyros(distribution):
        return distribution.log_prob(value)
    return call_method(distribution, "log_prob", value)


def _classes(structure: Any) -> Iterator[type]:
    if (node := structure.node_data()) is not None:
        yield node[0]
    for child in structure.children():
        yield from _classes(child)


def has_one_peak(distribution: Any) -> bool:
    classes = _classes(jax.tree.structure(distribution))
    return is_numpyros(distribution) and not any("Mixture" in kind.__name__ for kind in classes)


def peaks_of(distribution: Any, coordinate: Coordinate) -> PriorPeaks:
    """Return the peaks of the coordinate's density, or those of each component of a mixture."""
    name = type(distribution).__name__
    if is_numpyros(distribution) and name.startswith("Mixture"):
        general = name == "MixtureGeneral"
        parts = (
            distribution.component_distributions if general else distribution.component_distribution
        )
        if has_one_peak(parts):

            def of_component(index: Array) -> PriorPeaks:
                def log_density(value: Array) -> Array:
                    return distribution.component_log_probs(value)[..., index]

                return _search(log_density, coordinate, 1)

            centre, width, _ = jax.vmap(of_component)(jnp.arange(distribution.mixture_size))
            return PriorPeaks(centre.ravel(), width.ravel(), jnp.asarray(True))
    most = 1 if has_one_peak(distribution) else _MOST_PEAKS
    return _search(lambda value: log_prob(distribution, value), coordinate, most)


def _search(log_density: Callable[[Array], Array], coordinate: Coordinate, most: int) -> PriorPeaks:
    """Find the highest local maxima on a grid that is finest near 0, and zoom in on each."""
    value, log_slope, inside, reach = coordinate

    def height(x: Array) -> Array:
        x = inside(x)
        return jnp.nan_to_num(log_density(value(x)) + log_slope(x), nan=_NOTHING, neginf=_NOTHING)

    ends = jnp.arcsinh(inside(jnp.array([-reach, reach])))
    grid = jnp.sinh(jnp.linspace(ends[0], ends[1], _COARSE if most == 1 else _FINE))
    heights = height(grid)
    best, complete = jnp.argmax(heights)[None], jnp.asarray(True)
    if most > 1:
        left, middle, right = heights[:-2], heights[1:-1], heights[2:]
        prominent = middle - jnp.minimum(left, right) > _ROUNDING * (_DEPTH + jnp.abs(middle))
        tops = (middle > left) & (middle >= right) & prominent & (middle > heights[best] - _DEPTH)
        best = 1 + jnp.flatnonzero(tops, size=most, fill_value=best[0] - 1)
        complete = jnp.sum(tops) <= most

    def refine(index: Array) -> tuple[Array, Array]:
        def zoom(_: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
            points = inside(state[0] + state[1] * _ZOOM)
            return points[jnp.argmax(height(points))], state[1] * (_ZOOM[1] - _ZOOM[0])

        step = jnp.diff(grid)[index.clip(0, grid.size - 2)]
        centre, _ = jax.lax.fori_loop(0, _ZOOMS, zoom, (grid[index], 2 * step))
        # The width is where the fall reaches 1/2, as for a normal, or where it stops growing.
        around = centre + np.outer([-1, 1], np.append(0, _WIDTHS))
        falls = -jnp.diff(height(around), axis=1)
        going = (jnp.cumsum(falls, axis=1) < 0.5) & (around == inside(around))[:, 1:]
        going &= falls > -1e-6
        reached = jnp.sum(jnp.cumsum(~going, axis=1) == 0, axis=1).max()
        return centre, jnp.asarray(_WIDTHS)[reached.clip(max=len(_WIDTHS) - 1)]

    return PriorPeaks(*jax.vmap(refine)(best), complete)
