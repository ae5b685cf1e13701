"""Estimators that fit one distribution, and take every quantity from it."""

from collections.abc import Iterable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._batching.sizes import Work
from wbx._data.table import Censoring
from wbx._estimators.base import BOOTSTRAPS, Estimator, IntervalRequest
from wbx._inference import intervals
from wbx._inference.maximum import maximum_likelihood
from wbx._inference.point import Point, triangle
from wbx._inference.profile import Profile
from wbx._inference.resampling import AT_ONCE, Resampling, pattern_drawer
from wbx._model.family import Family
from wbx._model.likelihood import log_rows
from wbx._model.quantity import ByQuantity, Quantity, parse
from wbx._model.sample import Rows, Sample, centred, is_valid, one_row_per_unit
from wbx._model.sources import LONGEST
from wbx._numerics.arithmetic import total
from wbx._numerics.derivatives import Symmetric
from wbx._numerics.quadrature import NODES
from wbx._regression import maximum as regression
from wbx._regression import weibull as weibull_regression
from wbx._regression.likelihood import RegressionProfile
from wbx._regression.resampling import cell_drawer
from wbx._status import Status
from wbx._weibull import grid
from wbx._weibull import intervals as shortcuts
from wbx._weibull.distribution import Weibull
from wbx._weibull.inversion import Inverse, invert
from wbx._weibull.likelihood import log_likelihood
from wbx._weibull.mle import mle

_REFITS = 10  # that inverting one resample usually takes


def point_from(rows: Rows, shape: Array, log_scale: Array, status: Array) -> Point:
    """A `Point` that has no covariance of its own."""
    loglik = log_likelihood(rows, shape, shape * (rows.centre - log_scale))
    unknown = Symmetric(*jnp.full(3, jnp.nan))
    return Point(Weibull._unchecked(shape, log_scale), loglik, unknown, status).with_status(status)


def maximum_of(estimator: Estimator, sample: Sample) -> Point:
    """The MLE of an estimator's model, by the Weibull's shortcut where that applies."""
    if estimator.blocks:
        if not estimator.few and weibull_regression.serves(estimator.model, sample):
            return weibull_regression.maximum_likelihood(estimator.model, sample)
        return regression.maximum_likelihood(estimator.model, log_rows(sample))
    if estimator.general:
        return maximum_likelihood(estimator.model, sample)
    return mle(centred(sample), estimator.known_shape)


class PointEstimator(Estimator):
    """`solve` returns a `Point`. Unless that has a covariance, resampling supplies the spread."""

    interval_methods: ClassVar[tuple[str, ...]] = (
        "bootstrap",
        "wald",
        "likelihood",
        "modified",
        "exact",
        "inversion",
        "spacings",
        "bootstrap_p",
        "bootstrap_t",
    )

    provides: ClassVar[tuple[str, ...]] = ("covariance",)

    @property
    def has_covariance(self) -> bool:
        return False

    def fitted(self, state: Point) -> Family:
        return state.distribution

    def failure_of(self, state: Point, quantity: Quantity) -> Any:
        known = self.model.failure(state, quantity)
        return np.where(known == Status.OK, self.failure, known)

    def explain(self, state: Any, index: int) -> str:
        if state.status[index] == Status.NO_MAXIMUM:
            return self.model.describe_edge(int(state.edge[index]))
        return super().explain(state, index)

    def auto_interval(self, quantity: Quantity, pivotal: bool) -> str:
        return self.model.own_interval or super().auto_interval(quantity, pivotal)

    def maximum(self, state: Point, sample: Sample) -> Point:
        """The MLE, around which likelihood intervals are drawn."""
        return maximum_of(self, sample)

    def refit(self, resample: Sample) -> Point:
        point = self.solve(resample)
        valid = is_valid(resample)
        if (
            self.model.family._levels_off
        ):  # A unit that never fails cannot be followed until it does.
            valid &= jnp.max(resample.time) < LONGEST
        return point.with_status(jnp.where(valid, point.status, Status.INVALID_DATA))

    def _refit_units(self, resample: Sample, units: int) -> Point:
        return self.refit(one_row_per_unit(resample, units) if self.layout == "units" else resample)

    def replicates(self, state: Point, sample: Sample, resampling: Resampling) -> Point:
        """What this estimator finds in resamples from its own fit."""
        by_cell = self.blocks and resampling.plan != "cases"
        draw = (cell_drawer if by_cell else resampling.drawer)(sample, state.distribution)
        units = resampling.rows or sample.time.size
        return resampling.map(lambda key: self._refit_units(draw(key), units), sample)

    def inverses(self, state: Point, sample: Sample, resampling: Resampling) -> Inverse:
        """For each resample's random numbers, the truth from which they give this estimate."""
        draw = pattern_drawer(sample, state.distribution)

        def inverse(key: Array) -> Inverse:
            from_truth = draw(key)

            def estimate(*truth: Array) -> Any:
                point = self._refit_units(from_truth(Weibull._unchecked(*truth)), sample.time.size)
                return point.distribution.tree_flatten()[0]

            return invert(estimate, *state.distribution.tree_flatten()[0])

        return resampling.map(inverse, sample)

    def spread(self, sample: Sample) -> Resampling:
        """The resampling behind the standard errors."""
        return Resampling()

    def covariance(self, state: Point, sample: Sample) -> Any:
        """As a `Point` holds it."""
        if self.has_covariance:
            return state.covariance
        found = self.replicates(state, sample, self.spread(sample)).distribution
        free = jax.vmap(lambda member: member._free(), out_axes=1)(found)
        free -= jnp.nanmean(free, axis=1, keepdims=True)
        usable = 2 * jnp.sum(jnp.isfinite(free[0])) >= free.shape[1]
        return triangle(jnp.where(usable, jnp.nanmean(free[:, None] * free, axis=-1), jnp.nan))

    def estimates(self, state: Point, sample: Sample) -> ByQuantity:
        return lambda quantity: quantity.of(state.distribution)

    def known_errors(self, state: Point, quantities: list[Quantity]) -> Any:
        """The parameters' own are the diagonal of the covariance, with nothing to differentiate."""
        if state.errors is not None:
            places = [quantity.argument for quantity in quantities if quantity.form == "parameter"]
            return state.errors[:, places] if len(places) == len(quantities) else None
        family: Any = self.model.family
        own = [parse(name, family) for name in family._ranges]
        if not self.has_covariance or not all(quantity in own for quantity in quantities):
            return None
        # The covariance holds the upper triangle, row by row.
        variances = [state.covariance[i * len(own) - i * (i - 1) // 2] for i in range(len(own))]

        def error(index: int) -> Any:
            value = own[index].on_host(state.distribution)
            size = list(family._ranges.values())[index].stretch(value)
            defined = own[index].has_error(value)
            return (size if defined is True else np.where(defined, size, np.nan)) * np.sqrt(
                variances[index]
            )

        return np.stack([error(own.index(quantity)) for quantity in quantities], 1)

    def standard_errors(self, state: Point, sample: Sample) -> ByQuantity:
        return intervals.delta_method(state._replace(covariance=self.covariance(state, sample)))

    def choose_interval(self, method: str, quantity: Quantity, censoring: Censoring) -> str:
        method = super().choose_interval(method, quantity, censoring)
        if method == "bootstrap_t" and not self.has_covariance:
            raise ValueError(
                'The interval "bootstrap_t" needs a standard error from each resample, which this '
                'estimator does not give. Use "bootstrap_p" or "bootstrap".'
            )
        return method

    def _bootstrap(self, state: Point, replicates: Point, request: IntervalRequest) -> ByQuantity:
        if request.method == "bootstrap_p":
            return intervals.percentile_bootstrap(replicates, request.level)
        if request.method == "bootstrap_t":
            return intervals.bootstrap_t(state, replicates, request.level)
        if self.general:
            return intervals.studentized_bootstrap(state, replicates, request.level)
        drawn = replicates.distribution
        return shortcuts.pivotal_bootstrap(state, drawn.shape, drawn.log_scale, request.level)

    def several_bounds(
        self, state: Point, sample: Sample, requests: Iterable[IntervalRequest]
    ) -> list[ByQuantity]:
        """The bootstraps share their resamples."""
        replicates, found = None, []
        for request in requests:
            if request.resampling is not None and request.method in BOOTSTRAPS:
                replicates = replicates or self.replicates(state, sample, request.resampling)
                found.append(self._bootstrap(state, replicates, request))
            else:
                found.append(self.bounds(state, sample, request))
        return found

    def bounds(self, state: Point, sample: Sample, request: IntervalRequest) -> ByQuantity:
        method, level, resampling = request.method, request.level, request.resampling
        if method == "wald":
            return intervals.wald(state._replace(covariance=self.covariance(state, sample)), level)
        if resampling is not None and method == "inversion":
            return shortcuts.inverted_bootstrap(self.inverses(state, sample, resampling), level)
        if resampling is not None:
            return self._bootstrap(state, self.replicates(state, sample, resampling), request)
        if method == "exact_on_grid":
            return grid.exact_on_grid(centred(sample), level)
        if method == "exact":
            return shortcuts.exact(centred(sample), self.known_shape, level, request.pivotal)
        if method == "spacings":
            return intervals.spacings_ratio(self.model, sample, level)
        maximum = self.maximum(state, sample)
        if method == "likelihood" and not self.general:
            return shortcuts.likelihood_ratio(
                centred(sample), maximum, level, self.known_shape is not None
            )
        kind = RegressionProfile if self.blocks else Profile
        profile = kind(self.model, log_rows(sample), maximum.distribution, maximum.status == 0)
        return intervals.likelihood_ratio(profile, level, modified=method == "modified")

    def work(self, task: str, rows: int, plain: bool) -> Work | None:
        if task == "estimate" or (task in ("se", "wald") and self.has_covariance):
            return None
        if task in ("modified", "spacings"):
            return Work(rows * self.model.width, 300)
        if self.general:
            width = rows * self.model.width
            if self.blocks and task == "solve" and len(self.model.family._ranges) > 2:
                return Work(width, 1000)  # It climbs from several starts, along ridges.
            many = self.blocks and not self.few
            if many and task == "solve" and plain and self.model.family is Weibull:
                return Work(width // 2, 20)
            if task in ("solve", "likelihood"):
                return Work(
                    width, 20 if task == "solve" and self.model.family._location_scale else 100
                )
            return Work(AT_ONCE * width, 400)
        if task == "solve":
            return Work(rows, 10 if plain else 20)
        if task == "likelihood":
            return Work(4 * rows, 40 if plain else 400)
        if task == "exact_on_grid":
            return Work(rows + 4 * grid.NODES, 50)
        if task == "exact":
            return Work(rows + 12 * NODES, 500) if plain else Work(NODES * NODES * rows, 200)
        return Work(AT_ONCE * rows, 400 * (_REFITS if task == "inversion" else 1))


def at_least_two_times(rows: Rows) -> Array:
    """Whether the exact failures fall at two or more distinct times."""
    last = jnp.max(jnp.where(rows.exact, rows.log_time, -jnp.inf))
    return total(jnp.where(rows.exact & (rows.log_time < last), 1.0, 0.0)) > 0
