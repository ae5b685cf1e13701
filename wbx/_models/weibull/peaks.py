"""The peaks of a Weibull's posterior under independent priors, which may conflict with the data."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from wbx._core.likelihood import log_rows
from wbx._core.sample import Sample, centred
from wbx._inference.laplace import Surface
from wbx._inference.peaks import Peaks, find_peaks
from wbx._inference.starts import rough_line, weibull_through
from wbx._numerics.traced import Flag, Scalar
from wbx._weibull.posterior.densities import every_peak_of_log
from wbx._weibull.posterior.prior import log_parameter, log_rate_from


def weibull_peaks(
    surface: Surface, sample: Sample, prior: Any, known: Scalar | None, first: Array, active: Flag
) -> tuple[Peaks, Array]:
    """Return the peaks, and the heaviest one's place on the surface, where `first` also lies.

    The search is in the logs of the prior's own parameters, so that each can be held at a peak.
    """
    name, centre, skip = prior.parameter, centred(sample).centre, int(known is not None)

    def shape_at(x: Array) -> Array:
        return jnp.exp(x[0]) if known is None else jnp.asarray(known, float)

    def on_surface(x: Array) -> Array:
        return x.at[-1].set(log_rate_from(name, shape_at(x), x[-1]) + shape_at(x) * centre)

    def terms(x: Array) -> Any:
        return surface.log_density(on_surface(x)), (name == "scale") * jnp.log(shape_at(x))

    shape, scale = weibull_through(*rough_line(log_rows(sample)))
    shape = shape if known is None else jnp.asarray(known, float)
    by_data = jnp.stack([jnp.log(shape), log_parameter(name, shape, -shape * jnp.log(scale))])[
        skip:
    ]
    parts = [prior.shape, getattr(prior, name)][skip:]
    centres = [
        jnp.append(at, every_peak_of_log(x).centre) for at, x in zip(by_data, parts, strict=True)
    ]
    others = jnp.stack([grid.ravel() for grid in jnp.meshgrid(*centres)], axis=1)
    given = first.at[-1].set(
        log_parameter(name, shape_at(first), first[-1] - shape_at(first) * centre)
    )
    starts = jnp.append(given[None], others, axis=0)
    held = (starts != by_data).at[0].set(False)
    peaks = find_peaks(terms, starts, held, surface.region, active)
    return peaks, on_surface(peaks.x[0])
