"""Estimators that fit one distribution, and take every quantity from it."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from wbx._batching.sizes import Work
from wbx._estimators.base import ByQuantity, Estimator, IntervalRequest
from wbx._inference import intervals
from wbx._inference.resampling import AT_ONCE, Resampling, pattern_drawer
from wbx._model.sample import Rows, Sample, centred, is_valid, one_row_per_unit
from wbx._numerics.derivatives import Symmetric
from wbx._numerics.quadrature import NODES
from wbx._status import Status
from wbx._weibull.distribution import Weibull
from wbx._weibull.inversion import Inverse, invert
from wbx._weibull.likelihood import log_likelihood
from wbx._weibull.mle import Point, mle

_REFITS = 10  # that inverting one resample usually takes


def point_from(rows: Rows, shape: Array, log_scale: Array, status: Array) -> Point:
    """A `Point` that has no covariance of its own."""
    loglik = log_likelihood(rows, shape, shape * (rows.centre - log_scale))
    return Point(shape, log_scale, loglik, Symmetric(*jnp.full(3, jnp.nan)), status).with_status(
        status
    )


class PointEstimator(Estimator):
    """`solve` returns a `Point`. Unless that has a covariance, resampling supplies the spread."""

    interval_methods: ClassVar[tuple[str, ...]] = (
        "bootstrap",
        "wald",
        "likelihood",
        "exact",
        "inversion",
    )

    @property
    def has_covariance(self) -> bool:
        return False

    def maximum(self, state: Point, rows: Rows) -> Point:
        """The MLE, around which likelihood intervals are drawn."""
        return mle(rows, self.known_shape)

    def refit(self, resample: Sample) -> Point:
        point = self.solve(resample)
        return point.with_status(jnp.where(is_valid(resample), point.status, Status.INVALID_DATA))

    def _parameters(self, resample: Sample, units: int) -> tuple[Array, Array]:
        """The shape and the log scale of a resample, or NaN."""
        point = self.refit(
            one_row_per_unit(resample, units) if self.layout == "units" else resample
        )
        return point.shape, point.log_scale

    def replicates(
        self, state: Point, sample: Sample, resampling: Resampling
    ) -> tuple[Array, Array]:
        """The shapes and log scales that this estimator finds in resamples from its own fit."""
        draw = resampling.drawer(sample, Weibull._unchecked(state.shape, state.log_scale))
        units = resampling.rows or sample.time.size
        return resampling.map(lambda key: self._parameters(draw(key), units), sample)

    def inverses(self, state: Point, sample: Sample, resampling: Resampling) -> Inverse:
        """For each resample's random numbers, the truth from which they give this estimate."""
        draw = pattern_drawer(sample, Weibull._unchecked(state.shape, state.log_scale))

        def inverse(key: Array) -> Inverse:
            from_truth = draw(key)
            return invert(
                lambda *truth: self._parameters(
                    from_truth(Weibull._unchecked(*truth)), sample.time.size
                ),
                state.shape,
                state.log_scale,
            )

        return resampling.map(inverse, sample)

    def spread(self, sample: Sample) -> Resampling:
        """The resampling behind the standard errors."""
        return Resampling()

    def covariance(self, state: Point, sample: Sample) -> Symmetric:
        """Of log shape and log scale."""
        if self.has_covariance:
            return state.covariance
        shape, log_scale = self.replicates(state, sample, self.spread(sample))
        x, y = (values - jnp.nanmean(values) for values in (jnp.log(shape), log_scale))
        usable = 2 * jnp.sum(jnp.isfinite(x)) >= x.size
        moments = (jnp.nanmean(product) for product in (x * x, x * y, y * y))
        return Symmetric(*(jnp.where(usable, moment, jnp.nan) for moment in moments))

    def estimates(self, state: Point, sample: Sample) -> ByQuantity:
        return lambda quantity: quantity.value(state.shape, state.log_scale)

    def standard_errors(self, state: Point, sample: Sample) -> ByQuantity:
        return intervals.delta_method(state._replace(covariance=self.covariance(state, sample)))

    def bounds(self, state: Point, sample: Sample, request: IntervalRequest) -> ByQuantity:
        if request.method == "wald":
            point = state._replace(covariance=self.covariance(state, sample))
            return intervals.wald(point, request.level)
        if request.resampling is not None and request.method == "inversion":
            inverses = self.inverses(state, sample, request.resampling)
            return intervals.inverted_bootstrap(inverses, request.level)
        if request.resampling is not None:
            replicates = self.replicates(state, sample, request.resampling)
            return intervals.pivotal_bootstrap(state, *replicates, request.level)
        rows = centred(sample)
        if request.method == "exact":
            return intervals.exact(rows, self.known_shape, request.level, request.pivotal)
        known = self.known_shape is not None
        return intervals.likelihood_ratio(rows, self.maximum(state, rows), request.level, known)

    def work(self, task: str, rows: int, plain: bool) -> Work | None:
        if task == "estimate" or (task in ("se", "wald") and self.has_covariance):
            return None
        if task == "solve":
            return Work(rows, 10 if plain else 20)
        if task == "likelihood":
            return Work(4 * rows, 40 if plain else 400)
        if task == "exact":
            return Work(rows + 12 * NODES, 500) if plain else Work(NODES * NODES * rows, 200)
        return Work(AT_ONCE * rows, 400 * (_REFITS if task == "inversion" else 1))


def at_least_two_times(rows: Rows) -> Array:
    """Whether the exact failures fall at two or more distinct times."""
    times = jnp.where(rows.exact, rows.log_time, jnp.nan)
    return jnp.nanmax(times) > jnp.nanmin(times)
