"""Lindley's approximation."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx import losses
from wbx._errors import one_of
from wbx._estimators.base import IntervalRequest
from wbx._estimators.bayesian import BayesianEstimator
from wbx._estimators.point import maximum_of
from wbx._inference import intervals, lindley
from wbx._inference.point import Point, first_fault
from wbx._model.family import Family
from wbx._model.likelihood import log_rows, row_log_likelihoods
from wbx._model.loss import Loss
from wbx._model.quantity import ByQuantity, Quantity
from wbx._model.ranges import Real
from wbx._model.sample import Sample, centred
from wbx._status import Status
from wbx._weibull import lindley as shortcut
from wbx._weibull.mle import mle
from wbx._weibull.posterior import Expectations, first_pass
from wbx._weibull.prior import ConjugatePrior

_USUAL = ("shape", "rate")


class LindleyState(NamedTuple):
    point: Point
    correction: lindley.Correction
    status: Array


class Lindley(BayesianEstimator):
    """Lindley's second-order approximation to posterior expectations, expanded at the MLE.

    Its standard errors and intervals are those of the normal approximation at the MLE.

    Args:
        prior: one of `wbx.priors`.
        loss: one of `wbx.losses` whose estimate is made of expectations.
        expand_in: the parameters of the expansion, on which its result depends: "shape", then
            "rate", "theta" or "scale". Either may have the prefix "log_". Another family is
            expanded in its own parameters, and in the log of any that is listed with that prefix.
        family, fixed: as for `MLE`.
        shape: a known shape; in a study, "true".
    """

    kind = "lindley"
    interval_methods = ("wald",)
    failure = Status.OUT_OF_RANGE
    prior: Any
    loss: Loss = losses.squared()
    expand_in: tuple[str, ...] = _USUAL
    shape: float | str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.loss.by_expectation:
            raise ValueError(
                f"Lindley approximates expectations, so it cannot use {self.loss!r}. Use Bayes."
            )
        if not isinstance(self.expand_in, tuple | list):
            raise ValueError(f"expand_in must be a pair such as {_USUAL}, not {self.expand_in!r}.")
        self._set(expand_in=tuple(self.expand_in))

    def _prepare(self) -> None:
        super()._prepare()
        names, ranges = self.expand_in, self.model.ranges
        if self.general:
            logs = [f"log_{name}" for name, kind in ranges.items() if kind is not Real]
            for name in () if names == _USUAL else names:
                one_of("expand_in", name, [*ranges, *logs])
            return
        if len(names) != 2:
            raise ValueError(f"expand_in must be a pair such as {_USUAL}, not {names!r}.")
        one_of("expand_in[0]", names[0], ["shape", "log_shape"])
        seconds = [log + name for log in ("", "log_") for name in ("rate", "theta", "scale")]
        one_of("expand_in[1]", names[1], seconds)

    def _chart(self, point: Point, sample: Sample) -> lindley.Chart:
        if self.general:
            return lindley.parameter_chart(self.model, point.distribution, self.expand_in)
        return shortcut.chart(centred(sample), point.distribution, self.expand_in)

    def typical(self, state: LindleyState, sample: Sample) -> Family:
        return state.point.distribution

    def explain(self, state: LindleyState, index: int) -> str:
        if state.status[index] == Status.NO_MAXIMUM:
            return self.model.describe_edge(int(np.asarray(state.point.edge)[index]))
        return super().explain(state, index)

    def caveat(self, name: str, quantity: Quantity, values: Any, compute: Any) -> str:
        if self.general:
            return self.doubt(
                f"posterior mean behind Lindley's estimate of {name}", quantity, self.loss
            )
        missing = compute("exact_is_infinite") == 1
        which = f" for {missing.sum():,} samples" if missing.size > 1 else ""
        return (
            f"Lindley's estimate of {name} approximates a posterior mean that does not "
            f"exist{which}. Bayes() gives the posterior median, which does."
        ) * bool(missing.any())

    def solve(self, sample: Sample) -> LindleyState:
        if self.marginals is None:
            return self._solve_weibull(sample)
        model, prior, rows = self.model, self.marginals, log_rows(sample)
        point = maximum_of(self, sample)
        chart = self._chart(point, sample)
        terms = lindley.correction(
            lambda moves: row_log_likelihoods(chart(moves), rows),
            lambda moves: prior.log_density(model, chart, moves),
            len(model.names),
        )
        outside = ~jnp.isfinite(jnp.sum(prior.coordinates(model, point.distribution)))
        outside |= model.on_boundary(point.distribution)
        status = first_fault(
            (point.status != Status.OK, point.status),
            (outside, Status.OUT_OF_RANGE),
            (True, self.flat_prior_status(rows)),
        )
        return LindleyState(point, terms, status)

    def _solve_weibull(self, sample: Sample) -> LindleyState:
        rows = centred(sample)
        point, known = mle(rows, self.shape), self.shape is not None
        improper = jnp.int8(Status.OK)
        if isinstance(self.prior, ConjugatePrior) or not self.prior.proper(known):
            improper = first_pass(rows, self.prior, self.shape, rough=True).status
        # The formula sees the prior only near the MLE, so that must lie within its support.
        low, high = self.prior.log_rate_bounds(point.distribution.shape)
        log_rate = -point.distribution.shape * point.distribution.log_scale
        outside = (log_rate <= low) | (log_rate >= high)
        if not known:
            low, high = self.prior.log_shape_bounds()
            outside |= (jnp.log(point.distribution.shape) <= low) | (
                jnp.log(point.distribution.shape) >= high
            )
        status = first_fault(
            (point.status != Status.OK, point.status),
            (improper != Status.OK, improper),
            (outside, Status.OUT_OF_RANGE),
        )
        terms = shortcut.correction(rows, point.distribution, self.prior, self.expand_in, known)
        return LindleyState(point, terms, status)

    def estimates(self, state: LindleyState, sample: Sample) -> ByQuantity:
        posterior = lindley.LindleyMeans(self._chart(state.point, sample), state.correction)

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
