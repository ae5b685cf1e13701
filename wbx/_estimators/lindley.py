"""Lindley's approximation."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx import priors
from wbx._estimators.approximation import Approximation
from wbx._estimators.bayesian import has_variance
from wbx._estimators.point import maximum_of
from wbx._inference import lindley
from wbx._inference.point import Point, first_fault
from wbx._model.likelihood import log_rows, row_log_likelihoods
from wbx._model.loss import Loss
from wbx._model.quantity import Quantity, parse
from wbx._model.sample import Sample, centred
from wbx._status import Status
from wbx._weibull import lindley as shortcut
from wbx._weibull.distribution import Weibull
from wbx._weibull.mle import mle
from wbx._weibull.posterior import FirstPass, first_pass
from wbx._weibull.prior import ConjugatePrior


class LindleyState(NamedTuple):
    point: Point
    correction: lindley.Correction
    tails: FirstPass | None
    status: Array


class Lindley(Approximation):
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
    authors = "Lindley"
    borrows_interval = True
    failure = Status.OUT_OF_RANGE

    def _chart(self, point: Point, sample: Sample) -> lindley.Chart:
        if self.general:
            return lindley.parameter_chart(self.model, point.distribution, self.expand_in)
        return shortcut.chart(centred(sample), point.distribution, self.expand_in)

    def explain(self, state: LindleyState, index: int) -> str:
        if state.status[index] == Status.NO_MAXIMUM:
            return self.model.describe_edge(int(np.asarray(state.point.edge)[index]))
        return super().explain(state, index)

    def may_diverge(self, loss: Loss, quantity: Quantity) -> bool:
        """It needs an MLE, so the likelihood is bounded, and a prior's moments carry over."""
        if not super().may_diverge(loss, quantity):
            return False
        if loss.kind != "squared" or not isinstance(self.prior, priors.independent):
            return True
        parts = self.prior.marginals(self.model).items()
        finite = [parse(name, Weibull) for name, part in parts if has_variance(part)]
        return not (self.prior.proper(self.shape is not None) and quantity in finite)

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
        return LindleyState(point, terms, None, status)

    def _solve_weibull(self, sample: Sample) -> LindleyState:
        rows = centred(sample)
        point, known = mle(rows, self.shape), self.shape is not None
        tails, improper = None, jnp.int8(Status.OK)
        if isinstance(self.prior, ConjugatePrior) or not self.prior.proper(known):
            tails = first_pass(rows, self.prior, self.shape, rough=True)
            improper = tails.status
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
        return LindleyState(point, terms, tails, status)

    def means(self, state: LindleyState, sample: Sample) -> lindley.LindleyMeans:
        return lindley.LindleyMeans(self._chart(state.point, sample), state.correction)
