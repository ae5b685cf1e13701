"""Least squares on Weibull paper."""

import dataclasses
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from wbx._batching.sizes import Work
from wbx._data.table import Censoring
from wbx._errors import one_of
from wbx._estimators.point import PointEstimator, at_least_two_times, point_from
from wbx._inference.point import Point, first_fault
from wbx._inference.resampling import Resampling, pattern_hazards
from wbx._model.quantity import Quantity
from wbx._model.ranks import RANKS, Ordered, line, ordered, plotting_positions
from wbx._model.sample import Rows, Sample, centred
from wbx._numerics.arithmetic import log, total
from wbx._numerics.derivatives import Symmetric, expand
from wbx._numerics.value import only_if
from wbx._status import Status
from wbx._weibull.distribution import Weibull
from wbx._weibull.existence import rate_status
from wbx._weibull.likelihood import log_likelihood


class RankRegression(PointEstimator):
    """A straight line through x = log t and y = log(-log(1 - F)).

    Right censoring uses Johnson's adjusted ranks. Tied times take consecutive ranks.

    Args:
        regress: "x_on_y" or "y_on_x".
        ranks: F as exact "median" ranks, "mean" ranks i/(n + 1), "hazen", (i - 0.5)/n, or
            "benard", (i - 0.3)/(n + 0.4), which is also spelled "bernard".
        shape: a known shape; in a study, "true".
        se: "pivotal" simulates the estimator's own spread, and the default interval does too.
            "information" takes the observed information at the least-squares estimate, with Wald
            intervals, as Osuji et al. do. That understates the spread.
    """

    kind = "rank_regression"
    traced = ("shape", "fixed", "units")
    needs = "Rank regression needs exact or right-censored rows, and no truncation."
    interval_methods: ClassVar[tuple[str, ...]] = ("pivotal", *PointEstimator.interval_methods)
    provides = ("covariance", "correlation")

    regress: str = "x_on_y"
    ranks: str = "median"
    shape: float | str | None = None
    se: str = dataclasses.field(default="pivotal", kw_only=True)
    units: Any = dataclasses.field(init=False, default_factory=lambda: None)

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("regress", self.regress, ["x_on_y", "y_on_x"])
        one_of("ranks", self.ranks, RANKS)
        one_of("se", self.se, ["pivotal", "information"])

    @property
    def layout(self) -> str:
        return "failures"

    @property
    def has_covariance(self) -> bool:
        return self.se == "information"

    def choose_interval(self, method: str, quantity: Quantity, censoring: Censoring) -> str:
        if (self.interval if method == "auto" else method) == "bootstrap_t":
            raise ValueError(
                'RankRegression has no "bootstrap_t". Its "pivotal" interval is exact wherever '
                "that one would be."
            )
        return super().choose_interval(method, quantity, censoring)

    def auto_interval(self, quantity: Quantity, pivotal: bool) -> str:
        return "wald" if self.has_covariance else "pivotal"

    def work(self, task: str, rows: int, plain: bool) -> Work | None:
        return Work(rows, 100) if task == "solve" else super().work(task, rows, plain)

    def _heights(self, rows: Ordered) -> Array:
        """If no unit is censored before a failure, they depend on the number of units alone. So
        they are found once for a block, for the usual number."""

        def heights(rows: Ordered) -> Array:
            return jnp.log(-jnp.log1p(-plotting_positions(rows, self.ranks)))

        if self.units is None:
            return heights(rows)
        at_risk = jnp.maximum(self.units - jnp.arange(rows.time.size, dtype=float), 0)
        usual = heights(Ordered(rows.time, at_risk > 0, at_risk.clip(max=1), at_risk))
        skipped = rows.event[1:] & ~rows.event[:-1]
        other = (rows.units != self.units) | (total(skipped.astype(float)) > 0)
        return only_if(other, lambda on: heights(rows._replace(event=rows.event & on)), usual)

    def for_batch(self, units: float) -> "RankRegression":
        return self._replace(units=units) if self.ranks == "median" else self

    def line(self, sample: Sample) -> tuple[Array, ...]:
        """The shape, the log scale and the correlation coefficient."""
        rows = ordered(sample)
        return line(log(rows.time), self._heights(rows), rows.event, self.regress, self.shape)

    def solve(self, sample: Sample) -> Point:
        rows = centred(sample)
        basic = rate_status(rows)
        status = first_fault(
            (~rows.only_right_censored, Status.UNSUPPORTED_DATA),
            (basic != Status.OK, basic),
            (self.shape is None and ~at_least_two_times(rows), Status.TOO_FEW_FAILURES),
        )
        point = point_from(rows, *self.line(sample)[:2], status)  # type: ignore[call-arg]
        return (
            point._replace(covariance=self._information(rows, point))
            if self.has_covariance
            else point
        )

    def _information(self, rows: Rows, point: Point) -> Symmetric:
        """Away from the maximum the parameters matter: these are 1/shape and log scale."""
        xx, xy, yy = information = expand(
            lambda width, log_scale: log_likelihood(
                rows, 1 / width, (rows.centre - log_scale) / width
            ),
            1 / point.distribution.shape,
            point.distribution.log_scale,
        ).information
        if self.shape is not None:
            return Symmetric(0 * yy, 0 * yy, 1 / yy)
        xx, xy, yy = (
            jnp.where(information.positive_definite(), x, jnp.nan) for x in information.inverse()
        )
        return Symmetric(xx * point.distribution.shape**2, -xy * point.distribution.shape, yy)

    def replicates(self, state: Point, sample: Sample, resampling: Resampling) -> Point:
        if not resampling.keeps_order:
            return super().replicates(state, sample, resampling)
        # Every resample has this sample's ranks, so only its times need be drawn.
        rows = ordered(sample)
        heights = self._heights(rows)

        def refit(key: Array) -> Point:
            log_times = (
                state.distribution.log_scale
                + log(pattern_hazards(key, rows)) / state.distribution.shape
            )
            shape, log_scale, _ = line(log_times, heights, rows.event, self.regress, self.shape)
            return state._replace(distribution=Weibull._unchecked(shape, log_scale))

        return resampling.map(refit, sample)
