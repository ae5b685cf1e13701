"""What the Bayesian estimators share."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._batching.sizes import Work
from wbx._estimators.base import Estimator, IntervalRequest
from wbx._inference import intervals
from wbx._inference.point import first_fault
from wbx._model.likelihood import LogRows
from wbx._model.loss import Loss
from wbx._model.prior import Marginals, Prior
from wbx._model.quantity import ByQuantity, Quantity
from wbx._model.sample import Sample
from wbx._numerics.quadrature import NODES
from wbx._numerics.settings import standard_jax
from wbx._regression.maximum import flat_prior_is_proper
from wbx._status import Status
from wbx._weibull.prior import ConjugatePrior


class BayesianEstimator(Estimator):
    """Subclasses have the fields `prior`, `loss` and `shape`. The first two may be lists."""

    traced: ClassVar[tuple[str, ...]] = ("prior", "loss", "shape", "fixed", "marginals")
    integrates: ClassVar[bool] = False  # Otherwise it only probes the posterior's tails.

    bayesian = True

    # The prior, as the general route takes it.
    marginals: Marginals | None = dataclasses.field(init=False, default_factory=lambda: None)

    def __post_init__(self) -> None:
        super().__post_init__()
        prior, loss = self.__dict__["prior"], self.__dict__["loss"]
        if isinstance(prior, list | tuple) or isinstance(loss, list | tuple):
            self._set(prior=_frozen(prior), loss=_frozen(loss))
            if not self.alternatives():
                raise ValueError("A list of priors or of losses must not be empty.")
            return
        if not isinstance(prior, Prior):
            raise ValueError(f"prior must be one such as wbx.priors.reference(), not {prior!r}.")
        if not isinstance(loss, Loss):
            raise ValueError(f"loss must be one such as wbx.losses.squared(), not {loss!r}.")

    def alternatives(self) -> list[Self]:
        given = [self.__dict__[name] for name in ("prior", "loss")]
        if not any(isinstance(x, tuple) for x in given):
            return [self]
        pairs = itertools.product(*(x if isinstance(x, tuple) else [x] for x in given))
        made = [self._replace(prior=prior, loss=loss) for prior, loss in pairs]
        for estimator in made:
            estimator.__post_init__()
        return [single for estimator in made for single in estimator.alternatives()]

    def _prepare(self) -> None:
        prior = self.__dict__["prior"]
        if isinstance(prior, tuple) or isinstance(self.__dict__["loss"], tuple):
            raise ValueError("A fit takes one prior and one loss. Lists of them are for a Study.")
        if self.general:
            with standard_jax():
                self._set(marginals=Marginals.of(prior, self.model))
        else:
            prior.check(self.known_shape is not None)

    def doubt(self, what: str, quantity: Quantity, loss: Loss) -> str:
        """Without the Weibull's theory, few expectations are known to exist."""
        if (
            self.marginals is None
            or loss.always_exists(quantity)
            or quantity.is_fixed(self.model.fixed)
        ):
            return ""
        name = quantity.parameter
        if self.blocks and quantity.form == "parameter":
            name = list(self.model.ranges)[quantity.argument]
        part = dict(zip(self.model.names, self.marginals.parts, strict=True)).get(name)
        if loss.kind == "squared" and has_variance(part):
            return ""
        return (
            f"Whether the {what} exists is unknown for this model: it depends on tails that no "
            "approximation visits. The posterior median, under losses.absolute(), always does."
        )

    def flat_prior_status(self, rows: LogRows) -> Array:
        """A flat prior on a location and a log scale is known to give a proper posterior if there
        are as many distinct exact failures as parameters, and no truncation."""
        assert self.marginals is not None
        if not self.marginals.flat:
            return jnp.int8(Status.OK)
        times = jnp.where(rows.exact & (rows.count > 0), rows.lower.log_time, jnp.nan)
        spread = jnp.nanmax(times) - jnp.nanmin(times)
        enough = spread >= 0 if self.model.names in (["scale"], ["mu"]) else spread > 0
        if self.blocks:
            enough = flat_prior_is_proper(self.model, rows)
        for end in filter(None, (rows.entry, rows.limit)):
            enough &= ~jnp.any(end.finite & (rows.count > 0))
        return first_fault((~enough, Status.UNSUPPORTED_DATA))

    def explain(self, state: Any, index: int) -> str:
        if self.blocks and state.status[index] == Status.UNSUPPORTED_DATA:
            return (
                "Here the reference prior is known to give a proper posterior only if the exact "
                "failures alone determine every parameter, with no truncation and no "
                "shape_formula. Use priors.independent."
            )
        if self.general and state.status[index] == Status.UNSUPPORTED_DATA:
            return (
                "Here the reference prior is known to give a proper posterior only with two "
                "failures at distinct times, and no truncation. Use priors.independent."
            )
        return super().explain(state, index)

    def check(self, quantity: Quantity) -> None:
        loss = self.__dict__["loss"]
        if quantity.signed and loss.needs_positive:
            raise ValueError(f"The loss {loss!r} needs a quantity that is always positive.")

    def estimates(self, state: Any, sample: Sample) -> ByQuantity:
        decide = self.decisions(state, sample)
        return lambda quantity: decide(self.__dict__["loss"], quantity)

    def work(self, task: str, rows: int, plain: bool) -> Work:
        if self.general:
            return Work(2 * rows * self.model.width, 100)
        family = isinstance(self.__dict__["prior"], ConjugatePrior)
        cheap = task == "se" or (task == "estimate" and self.__dict__["loss"].by_expectation)
        if self.known_shape is not None:
            return Work(rows + NODES if plain else rows * NODES, 20 if plain and family else 100)
        if plain and family:
            return Work(rows + 3 * NODES, 20 if task == "solve" else 100 if cheap else 1000)
        return Work(
            NODES * (rows + NODES if plain else rows * NODES) // 4, 800 if self.integrates else 40
        )


def _frozen(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


def has_variance(distribution: Any) -> bool:
    with contextlib.suppress(NotImplementedError, AttributeError):
        return bool(np.isfinite(distribution.variance))
    return False


class PosteriorEstimator(BayesianEstimator):
    """An estimator that has the whole posterior."""

    interval_methods: ClassVar[tuple[str, ...]] = ("equal_tailed", "hpd")
    provides: ClassVar[tuple[str, ...]] = ("posterior",)

    def caveat(self, name: str, quantity: Quantity, values: Any, compute: Any) -> str:
        infinite = infinite_message(values, f"The expected loss, and so the estimate of {name},")
        if infinite:
            return f"{infinite} {self.__dict__['loss'].why_infinite}".strip()
        return self.unknown(name, quantity)

    def unknown(self, name: str, quantity: Quantity) -> str:
        return self.doubt(f"expected loss for {name}", quantity, self.__dict__["loss"])

    def posterior(self, state: Any, sample: Sample) -> Any:
        """An `ExactPosterior` or a `DrawnPosterior`."""
        raise NotImplementedError

    def for_quantiles(self, state: Any, sample: Sample) -> Any:
        """The posterior, less whatever only its expectations need."""
        return self.posterior(state, sample)

    def decisions(self, state: Any, sample: Sample) -> Callable[[Loss, Any], Array]:
        posterior = self.posterior(state, sample)

        def estimate(loss: Loss, quantity: Any) -> Array:
            if quantity.shape_only and self.known_shape is not None:
                return jnp.asarray(quantity.value(self.known_shape, 0.0), float)
            return loss.decide(posterior, quantity)

        return estimate

    def standard_errors(self, state: Any, sample: Sample) -> ByQuantity:
        return self.posterior(state, sample).sd

    def bounds(self, state: Any, sample: Sample, request: IntervalRequest) -> ByQuantity:
        posterior = self.for_quantiles(state, sample)
        if request.method == "hpd":
            return lambda quantity: posterior.hpd(quantity, request.level)
        return intervals.credible(posterior, request.level)


def infinite_message(values: np.ndarray, what: str) -> str:
    count = int(np.isinf(values).sum())
    which = "" if values.size == 1 else f" for {count:,} of {values.size:,} samples"
    return (
        f"{what} is infinite{which}. The posterior median, which is the estimate under "
        "losses.absolute(), and credible intervals always exist."
    ) * bool(count)
