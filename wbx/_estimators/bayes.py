"""The exact posterior."""

from typing import Any

from wbx import losses, priors
from wbx._estimators.bayesian import PosteriorEstimator
from wbx._model.loss import Loss
from wbx._model.quantity import parse
from wbx._model.sample import Sample, centred
from wbx._weibull.distribution import Weibull
from wbx._weibull.marginal import ExactPosterior
from wbx._weibull.posterior import Expectations, FirstPass, first_pass


class Bayes(PosteriorEstimator):
    """Bayes estimates in closed form where there is one, and otherwise by checked quadrature.

    The standard error is the posterior SD.

    Args:
        prior: one of `wbx.priors`.
        loss: one of `wbx.losses`. The default gives the median, which always exists.
        shape: a known shape; in a study, "true".
        interval: the default interval method: "equal_tailed" or "hpd".
    """

    kind = "bayes"
    integrates = True
    prior: Any = priors.reference()
    loss: Loss = losses.absolute()
    shape: float | str | None = None

    def _prepare(self) -> None:
        self.require_weibull("Bayes", "Use MCMC or Lindley, with priors.independent.")
        super()._prepare()

    def typical(self, state: FirstPass, sample: Sample) -> Weibull:
        posterior = Expectations(centred(sample), self.prior, self.shape, state)
        return Weibull._unchecked(
            posterior.shape_at(0.0), posterior.linked_at(parse("scale", Weibull), 0.0, 0.0)
        )

    def solve(self, sample: Sample) -> FirstPass:
        return first_pass(centred(sample), self.prior, self.shape)

    def posterior(self, state: FirstPass, sample: Sample) -> ExactPosterior:
        return ExactPosterior(centred(sample), self.prior, self.shape, state)
