"""Lindley's approximation."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from wbx import losses
from wbx._errors import one_of
from wbx._estimators.base import ByQuantity, IntervalRequest
from wbx._estimators.bayesian import BayesianEstimator
from wbx._inference import intervals
from wbx._model.loss import Loss
from wbx._model.sample import Sample, centred
from wbx._status import Status
from wbx._weibull.existence import first_fault
from wbx._weibull.lindley import Correction, LindleyMeans, correction
from wbx._weibull.mle import Point, mle
from wbx._weibull.posterior import Expectations, first_pass
from wbx._weibull.prior import ConjugatePrior, Prior
from wbx._weibull.quantity import Quantity


class LindleyState(NamedTuple):
    point: Point
    correction: Correction
    status: Array


class Lindley(BayesianEstimator):
    """Lindley's second-order approximation to posterior expectations, expanded at the MLE.

    Its standard errors and intervals are those of the normal approximation at the MLE.

    Args:
        prior: one of `wbx.priors`.
        loss: one of `wbx.losses` whose estimate is made of expectations.
        expand_in: the parameters of the expansion, on which its result depends: "shape", then
            "rate", "theta" or "scale". Either may have the prefix "log_".
        shape: a known shape; in a study, "true".
    """

    kind = "lindley"
    interval_methods = ("wald",)
    failure = Status.OUT_OF_RANGE
    prior: Prior
    loss: Loss = losses.squared()
    expand_in: tuple[str, str] = ("shape", "rate")
    shape: float | str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.loss.by_expectation:
            raise ValueError(
                f"Lindley approximates expectations, so it cannot use {self.loss!r}. Use Bayes."
            )
        if not isinstance(self.expand_in, tuple | list) or len(self.expand_in) != 2:
            raise ValueError(
                f"expand_in must be a pair such as ('shape', 'rate'), not {self.expand_in!r}."
            )
        one_of("expand_in[0]", self.expand_in[0], ["shape", "log_shape"])
        seconds = [log + name for log in ("", "log_") for name in ("rate", "theta", "scale")]
        one_of("expand_in[1]", self.expand_in[1], seconds)
        self._set(expand_in=tuple(self.expand_in))

    def solve(self, sample: Sample) -> LindleyState:
        rows = centred(sample)
        point, known = mle(rows, self.shape), self.shape is not None
        improper = jnp.int8(Status.OK)
        if isinstance(self.prior, ConjugatePrior) or not self.prior.proper(known):
            improper = first_pass(rows, self.prior, self.shape, rough=True).status
        # The formula sees the prior only near the MLE, so that must lie within its support.
        low, high = self.prior.log_rate_bounds(point.shape)
        log_rate = -point.shape * point.log_scale
        outside = (log_rate <= low) | (log_rate >= high)
        if not known:
            low, high = self.prior.log_shape_bounds()
            outside |= (jnp.log(point.shape) <= low) | (jnp.log(point.shape) >= high)
        status = first_fault(
            (point.status != Status.OK, point.status),
            (improper != Status.OK, improper),
            (outside, Status.OUT_OF_RANGE),
        )
        terms = correction(rows, point, self.prior, self.expand_in, known)
        return LindleyState(point, terms, status)

    def estimates(self, state: LindleyState, sample: Sample) -> ByQuantity:
        posterior = LindleyMeans(centred(sample), state.point, self.expand_in, state.correction)

        def estimate(quantity: Quantity) -> Array:
            value = self.loss.decide(posterior, quantity)
            inside = jnp.isfinite(value) & ~jnp.isnan(quantity.link(value))
            return jnp.where(inside, value, jnp.nan)

        return estimate

    def exact_is_infinite(self, state: LindleyState, sample: Sample) -> ByQuantity:
        """Whether the estimate approximates something that does not exist."""
        given = centred(sample), self.prior, self.shape
        tails = Expectations(*given, first_pass(*given, rough=True), rough=True)
        return lambda quantity: self.loss.decide(tails, quantity) == jnp.inf

    def standard_errors(self, state: LindleyState, sample: Sample) -> ByQuantity:
        return intervals.delta_method(state.point)

    def bounds(self, state: LindleyState, sample: Sample, request: IntervalRequest) -> ByQuantity:
        return intervals.wald(state.point, request.level)
