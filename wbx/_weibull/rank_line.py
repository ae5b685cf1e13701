"""The least-squares line through a sample on Weibull paper."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from wbx._core.ranks import Ordered, line, ordered, plotting_positions
from wbx._core.sample import Rows, Sample, centred
from wbx._inference.point import Point, first_fault
from wbx._inference.resampling import Resampling, pattern_hazards
from wbx._numerics.arithmetic import log, total
from wbx._numerics.derivatives import expand
from wbx._numerics.linear import Symmetric
from wbx._numerics.traced import Scalar
from wbx._numerics.value import only_if
from wbx._status import Status
from wbx._weibull.distribution import Weibull
from wbx._weibull.existence import rate_status
from wbx._weibull.likelihood import log_likelihood
from wbx._weibull.mle import point_from


class RankLine(NamedTuple):
    """`regress` and `ranks` are the settings of `RankRegression`.

    `usual_units` is the size of most samples in a large batch, and None otherwise.
    """

    regress: str
    ranks: str
    known_shape: Scalar | None
    usual_units: Scalar | None

    def _heights(self, rows: Ordered) -> Array:
        """Return log(-log(1 - F)) at each row's plotting position F.

        If no unit is censored before a failure, the heights depend on the number of units alone.
        So they are found once for a whole block, for the usual number.
        """

        def heights(rows: Ordered) -> Array:
            return jnp.log(-jnp.log1p(-plotting_positions(rows, self.ranks)))

        if self.usual_units is None:
            return heights(rows)
        at_risk = jnp.maximum(self.usual_units - jnp.arange(rows.time.size, dtype=float), 0)
        usual = heights(Ordered(rows.time, at_risk > 0, at_risk.clip(max=1), at_risk))
        skipped = rows.event[1:] & ~rows.event[:-1]
        unusual = (rows.units != self.usual_units) | (total(skipped.astype(float)) > 0)
        return only_if(unusual, lambda on: heights(rows._replace(event=rows.event & on)), usual)

    def through(self, sample: Sample) -> tuple[Array, ...]:
        """Return the shape, the log scale and the correlation coefficient."""
        rows = ordered(sample)
        return line(log(rows.time), self._heights(rows), rows.event, self.regress, self.known_shape)

    def solve(self, sample: Sample, *, with_information: bool) -> Point:
        """Return the estimate, and if asked, the inverse of the observed information there."""
        rows = centred(sample)
        basic = rate_status(rows)
        status = first_fault(
            (~rows.only_right_censored, Status.UNSUPPORTED_DATA),
            (basic != Status.OK, basic),
            (self.known_shape is None and ~_has_two_times(rows), Status.TOO_FEW_FAILURES),
        )
        shape, log_scale, _ = self.through(sample)
        point = point_from(rows, shape, log_scale, status)
        if not with_information:
            return point
        return point._replace(covariance=self._inverse_information(rows, point.distribution))

    def _inverse_information(self, rows: Rows, fitted: Weibull) -> Symmetric:
        """Return it for the log shape and the log scale.

        Away from the maximum it depends on the parameters that the Hessian is taken in. As in
        Osuji et al., those are 1/shape and the log scale.
        """
        xx, xy, yy = information = expand(
            lambda width, log_scale: log_likelihood(
                rows, 1 / width, (rows.centre - log_scale) / width
            ),
            1 / fitted.shape,
            fitted.log_scale,
        ).information
        if self.known_shape is not None:
            return Symmetric(0 * yy, 0 * yy, 1 / yy)
        xx, xy, yy = (
            jnp.where(information.positive_definite(), x, jnp.nan) for x in information.inverse()
        )
        return Symmetric(xx * fitted.shape**2, -xy * fitted.shape, yy)

    def replicates(self, point: Point, sample: Sample, resampling: Resampling) -> Point:
        """Return the estimates from resamples that keep the order of failures and withdrawals.

        Each has this sample's ranks, so only its times need be drawn.
        """
        rows, fitted = ordered(sample), point.distribution
        heights = self._heights(rows)

        def refit(key: Array) -> Point:
            log_times = fitted.log_scale + log(pattern_hazards(key, rows)) / fitted.shape
            shape, log_scale, _ = line(
                log_times, heights, rows.event, self.regress, self.known_shape
            )
            return point._replace(distribution=Weibull._unchecked(shape, log_scale))

        return resampling.map(refit, sample)


def _has_two_times(rows: Rows) -> Array:
    """Return whether the exact failures fall at two or more distinct times."""
    last = jnp.max(jnp.where(rows.exact, rows.log_time, -jnp.inf))
    return total(jnp.where(rows.exact & (rows.log_time < last), 1.0, 0.0)) > 0
