"""What the Bayesian estimators share."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from wbx._batching.sizes import Work
from wbx._estimators.base import ByQuantity, Estimator, IntervalRequest
from wbx._inference import intervals
from wbx._model.loss import Loss
from wbx._model.sample import Sample
from wbx._numerics.quadrature import NODES
from wbx._weibull.prior import ConjugatePrior, Prior
from wbx._weibull.quantity import Quantity


class BayesianEstimator(Estimator):
    """Subclasses have the fields `prior`, `loss` and `shape`."""

    traced: ClassVar[tuple[str, ...]] = ("prior", "loss", "shape")
    integrates: ClassVar[bool] = False  # Otherwise it only probes the posterior's tails.

    def __post_init__(self) -> None:
        super().__post_init__()
        prior, loss = self.__dict__["prior"], self.__dict__["loss"]
        if not isinstance(prior, Prior):
            raise ValueError(f"prior must be one such as wbx.priors.reference(), not {prior!r}.")
        if not isinstance(loss, Loss):
            raise ValueError(f"loss must be one such as wbx.losses.squared(), not {loss!r}.")
        prior.check(self.known_shape is not None)

    def check(self, quantity: Quantity) -> None:
        loss = self.__dict__["loss"]
        if quantity.signed and loss.needs_positive:
            raise ValueError(f"The loss {loss!r} needs a quantity that is always positive.")

    def work(self, task: str, rows: int, plain: bool) -> Work:
        family = isinstance(self.__dict__["prior"], ConjugatePrior)
        cheap = task == "se" or (task == "estimate" and self.__dict__["loss"].by_expectation)
        if self.known_shape is not None:
            return Work(rows + NODES if plain else rows * NODES, 20 if plain and family else 100)
        if plain and family:
            return Work(rows + 3 * NODES, 20 if task == "solve" else 100 if cheap else 1000)
        return Work(
            NODES * (rows + NODES if plain else rows * NODES) // 4, 800 if self.integrates else 40
        )


class PosteriorEstimator(BayesianEstimator):
    """An estimator that has the whole posterior."""

    interval_methods: ClassVar[tuple[str, ...]] = ("equal_tailed", "hpd")

    def posterior(self, state: Any, sample: Sample) -> Any:
        """An `ExactPosterior` or a `DrawnPosterior`."""
        raise NotImplementedError

    def estimates(self, state: Any, sample: Sample) -> ByQuantity:
        posterior = self.posterior(state, sample)

        def estimate(quantity: Quantity) -> Array:
            if quantity.shape_only and self.known_shape is not None:
                return jnp.asarray(quantity.value(self.known_shape, 0.0), float)
            return self.__dict__["loss"].decide(posterior, quantity)

        return estimate

    def standard_errors(self, state: Any, sample: Sample) -> ByQuantity:
        return self.posterior(state, sample).sd

    def bounds(self, state: Any, sample: Sample, request: IntervalRequest) -> ByQuantity:
        posterior = self.posterior(state, sample)
        if request.method == "hpd":
            return lambda quantity: posterior.hpd(quantity, request.level)
        return intervals.credible(posterior, request.level)
