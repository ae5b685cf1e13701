"""What the approximations to posterior expectations share."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from wbx import losses
from wbx._errors import one_of
from wbx._estimators.base import IntervalRequest
from wbx._estimators.bayesian import BayesianEstimator
from wbx._inference import intervals
from wbx._model.family import Family
from wbx._model.loss import Loss, PosteriorMeans
from wbx._model.quantity import ByQuantity, Quantity
from wbx._model.ranges import Real
from wbx._model.sample import Sample, centred
from wbx._weibull.posterior import Expectations, first_pass

_USUAL = ("shape", "rate")


class Approximation(BayesianEstimator):
    """Its state has the `point` that it expands about, and for the Weibull perhaps the `tails`."""

    interval_methods = ("wald",)
    authors: ClassVar[str]

    prior: Any
    loss: Loss = losses.squared()
    expand_in: tuple[str, ...] = _USUAL
    shape: float | str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.loss, Loss) and not self.loss.by_expectation:
            raise ValueError(
                f"{type(self).__name__} approximates expectations, so it cannot use "
                f"{self.loss!r}. Use Bayes."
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

    def check(self, quantity: Quantity) -> None:
        super().check(quantity)
        if quantity.stepped:
            raise ValueError(f"{type(self).__name__} needs a smooth quantity. Use MCMC.")

    def typical(self, state: Any, sample: Sample) -> Family:
        return state.point.distribution

    def unknown(self, name: str, quantity: Quantity) -> str:
        what = f"posterior mean behind {self.authors}'s estimate of {name}"
        return self.doubt(what, quantity, self.loss)

    def caveat(self, name: str, quantity: Quantity, values: Any, compute: Any) -> str:
        if self.general:
            return self.unknown(name, quantity)
        if not self.may_diverge(self.loss, quantity):
            return ""
        missing = compute("exact_is_infinite") == 1
        which = f" for {missing.sum():,} samples" if missing.size > 1 else ""
        remedy = self.loss.why_infinite or "Bayes() gives the posterior median, which does."
        return (
            f"{self.authors}'s estimate of {name} approximates a posterior mean that does not "
            f"exist{which}. {remedy}"
        ) * bool(missing.any())

    def may_diverge(self, loss: Loss, quantity: Quantity) -> bool:
        return not (self.general or loss.always_exists(quantity))

    def means(self, state: Any, sample: Sample) -> PosteriorMeans:
        raise NotImplementedError

    def decisions(self, state: Any, sample: Sample) -> Callable[[Loss, Quantity], Array]:
        posterior = self.means(state, sample)

        def estimate(loss: Loss, quantity: Quantity) -> Array:
            value = loss.decide(posterior, quantity)
            inside = jnp.isfinite(value) & ~jnp.isnan(quantity.link(value))
            return jnp.where(inside, value, jnp.nan)

        return estimate

    def divergences(self, state: Any, sample: Sample) -> Callable[[Loss, Quantity], Array]:
        given = centred(sample), self.prior, self.shape
        found = first_pass(*given, rough=True) if state.tails is None else state.tails
        tails = Expectations(*given, found, rough=True)
        return lambda loss, quantity: loss.diverges(tails, quantity)

    def exact_is_infinite(self, state: Any, sample: Sample) -> ByQuantity:
        """Whether the estimate approximates something that does not exist."""
        diverges = self.divergences(state, sample)
        return lambda quantity: diverges(self.loss, quantity)

    def standard_errors(self, state: Any, sample: Sample) -> ByQuantity:
        return intervals.delta_method(state.point)

    def bounds(self, state: Any, sample: Sample, request: IntervalRequest) -> ByQuantity:
        return intervals.wald(state.point, request.level)
