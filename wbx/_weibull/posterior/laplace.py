"""The Weibull's posterior for Laplace's method, in the log shape and the centred log rate."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._core.ranges import Positive
from wbx._core.sample import Rows
from wbx._inference.laplace import Surface
from wbx._numerics.newton import Region
from wbx._numerics.traced import Scalar
from wbx._weibull.distribution import Weibull
from wbx._weibull.likelihood import log_likelihood
from wbx._weibull.posterior.prior import WeibullPrior, log_parameter


def surface(
    rows: Rows, prior: WeibullPrior, known_shape: Scalar | None, names: tuple[str, ...]
) -> Surface:
    """Return the posterior's surface. With a known shape the log rate is its only coordinate."""
    known, second = known_shape is not None, names[1].removeprefix("log_")

    def shape_at(u: Array) -> Array:
        return jnp.asarray(known_shape, float) if known else jnp.exp(u[0])

    def member(u: Array) -> Weibull:
        return Weibull._unchecked(shape_at(u), rows.centre - u[-1] / shape_at(u))

    def log_density(u: Array) -> Any:
        shape = shape_at(u)
        of_prior = prior.log_density(shape, u[-1] - shape * rows.centre, known)
        return log_likelihood(rows, shape, u[-1]), of_prior

    def log_jacobian(u: Array) -> Array:
        shape = shape_at(u)
        total = jnp.log(shape) * ((names[0] == "shape") - (second == "scale"))
        if second == names[1]:
            total += log_parameter(second, shape, u[-1] - shape * rows.centre)
        return total

    size = 2 - known
    return Surface(
        member,
        log_density,
        log_jacobian,
        Region(-Positive.reach, Positive.reach, np.zeros(size, bool)),
    )
