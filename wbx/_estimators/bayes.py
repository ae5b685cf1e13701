"""The exact posterior."""

from wbx import losses, priors
from wbx._estimators.bayesian import PosteriorEstimator
from wbx._model.loss import Loss
from wbx._model.sample import Sample, centred
from wbx._weibull.marginal import ExactPosterior
from wbx._weibull.posterior import FirstPass, first_pass
from wbx._weibull.prior import Prior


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
    prior: Prior = priors.reference()
    loss: Loss = losses.absolute()
    shape: float | str | None = None

    def solve(self, sample: Sample) -> FirstPass:
        return first_pass(centred(sample), self.prior, self.shape)

    def posterior(self, state: FirstPass, sample: Sample) -> ExactPosterior:
        return ExactPosterior(centred(sample), self.prior, self.shape, state)
