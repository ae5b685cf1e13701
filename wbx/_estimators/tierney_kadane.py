"""Tierney and Kadane's approximation."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from wbx._estimators.approximation import Approximation
from wbx._inference.laplace import LaplaceMeans, Surface, parameter_surface
from wbx._inference.maximum import first_start
from wbx._inference.point import Point, first_fault, triangle
from wbx._model.likelihood import log_rows, row_log_likelihoods
from wbx._model.quantity import Quantity
from wbx._model.sample import Sample, centred
from wbx._numerics.newton import Maximum, summed, times
from wbx._regression.maximum import first_member
from wbx._status import Status
from wbx._weibull import laplace as shortcut
from wbx._weibull.conditional import conditional
from wbx._weibull.posterior import Expectations, FirstPass, first_pass

# In posterior SDs. Beyond this the Weibull shape's mean is typically wrong by over a tenth.
_MOST_DISPLACED = 1.5


class LaplaceState(NamedTuple):
    point: Point
    mode: Maximum
    tails: FirstPass | None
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

    def _surface(self, sample: Sample) -> Surface:
        if self.marginals is None:
            return shortcut.surface(centred(sample), self.prior, self.shape, self.expand_in)
        rows = log_rows(sample)
        return parameter_surface(
            self.model, self.marginals, lambda d: row_log_likelihoods(d, rows), self.expand_in
        )

    def _start(self, sample: Sample, surface: Surface) -> Array:
        """A member near the data, or failing that one in the middle of the prior's support."""
        model, prior, rows = self.model, self.marginals, log_rows(sample)
        assert prior is not None
        near: Any = first_member(model, rows) if self.blocks else first_start(model, rows)

        def coordinates(u: Array) -> Array:
            values = prior.distribution(model, u).parameters
            return jnp.stack([model.ranges[name].free(values[name]) for name in model.names])

        own = prior.coordinates(model, near)
        starts = jnp.stack([jnp.where(jnp.isfinite(own), own, 0), jnp.zeros_like(own)])
        starts = jax.vmap(coordinates)(starts)
        heights = jax.vmap(lambda u: summed(surface.log_density(u)))(starts)
        return starts[jnp.argmax(jnp.nan_to_num(heights, nan=-jnp.inf))]

    def _weibull_start(self, sample: Sample, tails: FirstPass) -> Array:
        rough = Expectations(centred(sample), self.prior, self.shape, tails, rough=True)
        shape, joint = rough.shape_at(0.0), rough.joint
        centre, width = joint.ridge(shape, conditional(joint, shape).given)
        low, high = joint.log_rate_bounds(shape)
        margin = jnp.minimum(width, (high - low) / 2) / 2
        start = jnp.stack([jnp.log(shape), jnp.clip(centre, low + margin, high - margin)])
        return start[1:] if joint.known else start

    def solve(self, sample: Sample) -> LaplaceState:
        surface, tails = self._surface(sample), None
        if self.marginals is None:
            tails = first_pass(centred(sample), self.prior, self.shape, rough=True)
            start, status = self._weibull_start(sample, tails), tails.status
        else:
            start, status = self._start(sample, surface), self.flat_prior_status(log_rows(sample))
        mode = surface.peak(start, status == Status.OK)
        status = first_fault(
            (status != Status.OK, status),
            (~mode.converged & (mode.edge != 0), Status.NO_MAXIMUM),
            (~jnp.isfinite(mode.value), Status.NOT_CONVERGED),
            (surface.displacement(mode) > _MOST_DISPLACED, Status.INACCURATE),
        )
        slopes = jax.jacfwd(lambda u: self.model.canonical(surface.member(u))._free())(mode.x)
        covariance = times(times(mode.covariance, slopes[:, None])[:, None], slopes)
        unknown: Any = jnp.full((), jnp.nan)
        point = Point(
            self.model.canonical(surface.member(mode.x)), unknown, triangle(covariance), status
        )
        return LaplaceState(point.with_status(status), mode, tails, status)

    def means(self, state: LaplaceState, sample: Sample) -> LaplaceMeans:
        return LaplaceMeans(self._surface(sample), state.mode)
