"""The Weibull with at most its shape fixed, for data without right truncation."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from wbx._batching.sizes import Work
from wbx._core.family import Family
from wbx._core.prior import Prior
from wbx._core.quantity import ByQuantity, Quantity
from wbx._core.sample import Sample, centred
from wbx._data.table import Table
from wbx._inference.point import Point
from wbx._inference.resampling import Resampling, pattern_drawer
from wbx._models.base import Model
from wbx._models.weibull.log_posterior import WeibullLogPosterior
from wbx._numerics.quadrature import NODES
from wbx._numerics.traced import Scalar
from wbx._status import Status
from wbx._weibull import intervals
from wbx._weibull.contour import Contour
from wbx._weibull.correction import bias_corrected
from wbx._weibull.distribution import Weibull
from wbx._weibull.inversion import Inverse, invert
from wbx._weibull.mle import mle, point_from
from wbx._weibull.moment_matching import match_moments
from wbx._weibull.posterior import grid
from wbx._weibull.rank_line import RankLine
from wbx._weibull.shape_test import shape_test

_CONTOUR_POINTS = 241
_LARGE_BATCH = 2000  # samples, from which a coarse grid repays the compiling of its fallback


class WeibullModel(Model):
    """It answers by its tuned kernels, and offers some methods that no other model has."""

    has_own_search = has_exact_methods = True
    method_for_any_estimator = "inversion"

    @property
    def known_shape(self) -> Scalar | None:
        return self.fixed.get("shape")

    @property
    def label(self) -> str:
        return ""

    def general_route(self) -> Model:
        return Model(self.family, self.fixed)

    def mle(self, sample: Sample) -> Point:
        return mle(centred(sample), self.known_shape)

    def point_at(self, fitted: Family, sample: Sample) -> Point:
        shape, log_scale = fitted.tree_flatten()[0]
        return point_from(centred(sample), shape, log_scale, jnp.int8(Status.OK))

    def log_posterior(self, prior: Prior) -> WeibullLogPosterior:
        return WeibullLogPosterior.of(self, prior)

    def method_if_stopped_at_failures(self, quantity: Quantity) -> str:
        return "exact" if self.known_shape is not None or quantity.pivotal else "conditional"

    def likelihood_bounds(self, sample: Sample, maximum: Point, level: Scalar) -> ByQuantity:
        known = self.known_shape is not None
        return intervals.likelihood_ratio(centred(sample), maximum, level, known)

    def bootstrap_bounds(self, point: Point, replicates: Point, level: Scalar) -> ByQuantity:
        drawn = replicates.distribution
        return intervals.pivotal_bootstrap(point, drawn.shape, drawn.log_scale, level)

    @property
    def solver_width(self) -> int:
        return 1

    def mle_work(self, rows: int, no_intervals: bool) -> Work:
        return Work(rows, 10 if no_intervals else 20)

    def likelihood_work(self, rows: int, no_intervals: bool) -> Work:
        return Work(4 * rows, 40 if no_intervals else 400)

    # What only the Weibull has. Callers reach it through `require_weibull`.

    def bias_corrected_mle(self, sample: Sample) -> Point:
        return bias_corrected(centred(sample), self.mle(sample))

    def match_moments(self, sample: Sample, ddof: int) -> Point:
        return match_moments(centred(sample), self.known_shape, ddof)

    def rank_line(self, regress: str, ranks: str, usual_units: Scalar | None) -> RankLine:
        return RankLine(regress, ranks, self.known_shape, usual_units)

    def exact_bounds(self, sample: Sample, level: Scalar, stopped_at_failure: bool) -> ByQuantity:
        """Return the function that gives a quantity's exact conditional interval."""
        return intervals.exact(centred(sample), self.known_shape, level, stopped_at_failure)

    def exact_work(self, rows: int, no_intervals: bool) -> Work:
        return Work(rows + 12 * NODES, 500) if no_intervals else Work(NODES * NODES * rows, 200)

    def grid_serves(self, table: Table, quantity: Quantity, *, fine: bool) -> bool:
        """Return whether to try a grid of shapes. It needs a name, and right-censored rows.

        A fine one is quick to compile, and so suits a few samples. A coarse one is quick to run.
        """
        if fine:
            suits = self.grid_work(int(table.sizes.max()), fine=True).is_slight(len(table))
        else:
            suits = len(table) >= _LARGE_BATCH and quantity.pivotal and not quantity.shape_only
        return suits and quantity.function is None and not (self.fixed or table.structure().any())

    def coarse_grid_bounds(self, sample: Sample, level: Scalar) -> ByQuantity:
        """Return a quicker `exact_bounds`, which gives NaN where its fixed grid will not do."""
        return grid.coarse_exact(centred(sample), level)

    def fine_grid_bounds(self, sample: Sample, maximum: Point, level: Scalar) -> ByQuantity:
        """Return `exact_bounds` on a grid that serves nearly every sample, and else gives NaN."""
        return grid.fine_exact(centred(sample), maximum.distribution.shape, level)

    @staticmethod
    def grid_work(rows: int, *, fine: bool) -> Work:
        nodes = grid.FINE_NODES if fine else grid.COARSE_NODES
        return Work(rows + 4 * nodes, nodes + 2)

    def inverted_bounds(
        self,
        point: Point,
        sample: Sample,
        refit: Callable[[Sample], Point],
        resampling: Resampling,
        level: Scalar,
    ) -> ByQuantity:
        """Return the function that gives a quantity's interval by inverting the bootstrap.

        For each resample's random numbers, that finds the truth from which `refit` gives `point`.
        """
        draw = pattern_drawer(sample, point.distribution)

        def inverse(key: Array) -> Inverse:
            from_truth = draw(key)

            def estimate(shape: Array, log_scale: Array) -> tuple[Array, Array]:
                found = refit(from_truth(Weibull._unchecked(shape, log_scale))).distribution
                return found.shape, found.log_scale

            return invert(estimate, point.distribution.shape, point.distribution.log_scale)

        return intervals.inverted_bootstrap(resampling.map(inverse, sample), level)

    @staticmethod
    def shape_test(sample: Sample, shape: Scalar, method: str) -> Array:
        """Return the likelihood-ratio statistic for this shape, and its p-value."""
        return shape_test(sample, shape, method)

    @staticmethod
    def contours(sample: Sample, radii: Array) -> tuple[Array, ...]:
        """Return the shapes and the log scales around each contour, and then the MLE's.

        On a contour the signed root of the likelihood ratio has one of the `radii`.
        """
        rows = centred(sample)
        point, angles = mle(rows), jnp.linspace(0, 2 * jnp.pi, _CONTOUR_POINTS)
        shape, log_rate = jax.lax.map(
            lambda radius: jax.vmap(Contour(rows, point, radius, False).at)(angles), radii
        )
        return shape, rows.centre - log_rate / shape, *point.distribution.tree_flatten()[0]


def require_weibull(model: Model, what: str, instead: str, in_regression: str = "") -> WeibullModel:
    """Return the model if it is a `WeibullModel`; otherwise raise ValueError for `what`.

    The error advises `instead`; or for a regression `in_regression`, if that differs.
    """
    model.refuse_covariates(what, in_regression or instead)
    model.refuse_groups(what, in_regression or instead)
    if not isinstance(model, WeibullModel):
        raise ValueError(
            f"{what} serves only the Weibull, with no right truncation and nothing fixed but the "
            f"shape. {instead}"
        )
    return model
