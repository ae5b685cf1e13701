"""Lindley's approximation."""

from jax import Array

from wbx._core.sample import Sample
from wbx._estimators.approximation import Approximation
from wbx._inference.lindley import LindleyMeans
from wbx._models.log_posterior import Expansion
from wbx._status import Status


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
    expands_at_mle = True

    def solve(self, sample: Sample) -> Expansion:
        return self.log_posterior.expansion(sample, self.expand_in)

    def means(self, state: Expansion, sample: Sample) -> LindleyMeans:
        chart = self.log_posterior.chart(sample, state.point.distribution, self.expand_in)
        return LindleyMeans(chart, state.correction)

    def explain(self, state: Expansion, index: int) -> str:
        if state.status[index] == Status.OUT_OF_RANGE:
            return "Here the MLE lies on a boundary, or outside the prior's support."
        return super().explain(state, index)

    def edge_of(self, state: Expansion) -> Array | int:
        return 0 if state.point.edge is None else state.point.edge
