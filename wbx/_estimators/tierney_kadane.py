"""Tierney and Kadane's approximation."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from wbx._core.quantity import Quantity
from wbx._core.sample import Sample
from wbx._estimators.approximation import Approximation
from wbx._inference.laplace import LaplaceMeans
from wbx._inference.point import Point, first_fault, triangle
from wbx._models.log_posterior import Normalizer
from wbx._numerics.linear import times
from wbx._numerics.newton import Maximum
from wbx._status import Status

# In posterior SDs. Beyond this the Weibull shape's mean is typically wrong by over a tenth.
_MOST_DISPLACED = 1.5


class LaplaceState(NamedTuple):
    point: Point
    mode: Maximum
    normalizer: Normalizer | None
    status: Array


class TierneyKadane(Approximation):
    """Tierney and Kadane's approximation to posterior expectations: a ratio of Laplace integrals.

    It expands at the posterior's mode, so it needs no MLE. Its standard errors and intervals are
    those of the normal approximation there.

    Args:
        prior, loss, family, fixed, shape: as for `Lindley`.
        expand_in: as for `Lindley`: the parameters whose posterior is taken to be nearly normal.
            A sample is refused if it is far from that, as a rate's is when the times are far from
            1. Their logs do not depend on the unit of time.
    """

    kind = "tierney_kadane"
    authors = "Tierney and Kadane"

    def check(self, quantity: Quantity) -> None:
        super().check(quantity)
        if quantity.indicator:  # even one that never changes, as its log may be infinite
            raise ValueError("TierneyKadane needs a smooth quantity. Use Bayes or MCMC.")

    def advice(self, status: Status) -> str:
        if status not in (Status.NO_MAXIMUM, Status.NOT_CONVERGED, Status.INACCURATE):
            return super().advice(status)
        return (
            "The posterior is far from normal in the parameters of the expansion. Give their logs "
            "in expand_in, or use MCMC."
        )

    def explain(self, state: LaplaceState, index: int) -> str:
        return self.advice(Status(int(state.status[index]))) or super().explain(state, index)

    def solve(self, sample: Sample) -> LaplaceState:
        surface = self.log_posterior.surface(sample, self.expand_in)
        start, normalizer, status = self.log_posterior.start(sample, surface)
        mode = surface.peak(start, status == Status.OK)
        status = first_fault(
            (status != Status.OK, status),
            (~mode.converged & (mode.edge != 0), Status.NO_MAXIMUM),
            (~jnp.isfinite(mode.value), Status.NOT_CONVERGED),
            (surface.displacement(mode) > _MOST_DISPLACED, Status.INACCURATE),
        )
        slopes = jax.jacfwd(lambda u: self.model.canonical(surface.member(u))._free())(mode.x)
        covariance = times(times(mode.covariance, slopes[:, None])[:, None], slopes)
        member, no_loglik = self.model.canonical(surface.member(mode.x)), jnp.full((), jnp.nan)
        point = Point(member, no_loglik, triangle(covariance), status).with_status(status)
        return LaplaceState(point, mode, normalizer, status)

    def means(self, state: LaplaceState, sample: Sample) -> LaplaceMeans:
        return LaplaceMeans(self.log_posterior.surface(sample, self.expand_in), state.mode)
