"""Markov chain Monte Carlo."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from wbx import losses, priors
from wbx._batching.sizes import Work
from wbx._errors import one_of, whole
from wbx._estimators.bayesian import PosteriorEstimator
from wbx._inference.draws import DrawnPosterior, effective_size, split_r_hat
from wbx._inference.maximum import first_start
from wbx._inference.point import first_fault
from wbx._model.family import Family
from wbx._model.likelihood import log_rows
from wbx._model.loss import Loss
from wbx._model.sample import Sample, centred
from wbx._numerics.value import select
from wbx._regression.maximum import first_member
from wbx._status import Status
from wbx._weibull.distribution import Weibull
from wbx._weibull.draws import CheckedDraws, share_missed
from wbx._weibull.joint import Joint
from wbx._weibull.posterior import Expectations, FirstPass, first_pass, normalized

_WORST_R_HAT = 1.05
_LEAST_EFFECTIVE = 50
_MOST_DIVERGENT = 0.01
_STORED_FOR_EACH_DRAW = 12  # numbers: the path, and the diagnostics' Fourier transforms


class Diagnostics(NamedTuple):
    """The worst of the parameters' split R-hat and effective size, over all chains."""

    r_hat: Array
    effective_size: Array
    acceptance: Array
    divergences: Array


class Chains(NamedTuple):
    drawn: Any  # distributions, over chains and draws
    diagnostics: Diagnostics
    first_pass: FirstPass | None
    status: Array


class MCMC(PosteriorEstimator):
    """Posterior draws from NumPyro, for every sample of a batch at once.

    A sample is refused if R-hat exceeds 1.05, if it has under 50 effective draws, if over 1% of
    its transitions diverge, or if the chains miss a peak of the posterior. A mean, an SD or a mode
    that lies beyond the draws is refused too.

    Args:
        prior, loss, shape, interval: as for `Bayes`.
        sampler: "nuts"; "metropolis", component-wise with tuned steps; or "gibbs", which treats
            the censored lifetimes as unknowns.
        family, fixed: as for `MLE`.
        draws, warmup: for each chain.
        chains: their number.
        seed: with the sample itself, this fixes the draws.
    """

    kind = "mcmc"
    failure = Status.BEYOND_DRAWS
    traced = (*PosteriorEstimator.traced, "seed")
    provides = ("posterior", "chains")

    prior: Any = priors.reference()
    loss: Loss = losses.absolute()
    sampler: str = "nuts"
    draws: int = 1000
    warmup: int = 500
    chains: int = 4
    seed: int = 0
    shape: float | str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("sampler", self.sampler, ["nuts", "metropolis", "gibbs"])
        self._set(
            draws=whole("draws", self.draws, 10, 10**7),
            warmup=whole("warmup", self.warmup, 0, 10**7),
            chains=whole("chains", self.chains, 1, 1024),
            seed=whole("seed", self.seed, 0),
        )

    @property
    def layout(self) -> str:
        return "units" if self.sampler == "gibbs" else "rows"

    @property
    def _most_divergences(self) -> float:
        return _MOST_DIVERGENT * self.chains * self.draws

    def _prepare(self) -> None:
        if self.sampler == "gibbs":
            self.require_weibull("The Gibbs sampler", 'Use sampler="nuts" or "metropolis".')
        super()._prepare()

    def explain(self, state: Chains, index: int) -> str:
        if state.status[index] != Status.NOT_MIXED:
            return super().explain(state, index)
        named = state.diagnostics._asdict().items()
        found = ", ".join(f"{name} {values[index]:.4g}" for name, values in named)
        diverged = state.diagnostics.divergences[index] > self._most_divergences
        remedy = ' NUTS diverges at a wall, such as a location\'s: try sampler="metropolis".'
        return f"Found: {found}.{remedy * bool(diverged)}"

    def _diagnose(self, traces: Array, chains: Any) -> tuple[Diagnostics, Array]:
        """From traces over coordinate, chain and draw. Also whether the chains pass."""
        found = Diagnostics(
            jnp.max(jax.vmap(split_r_hat)(traces)),
            jnp.min(jax.vmap(effective_size)(traces)),
            jnp.mean(chains.acceptance),
            jnp.sum(chains.divergences),
        )
        mixed = (found.r_hat <= _WORST_R_HAT) & (found.effective_size >= _LEAST_EFFECTIVE)
        return found, mixed & (found.divergences <= self._most_divergences)

    def solve(self, sample: Sample) -> Chains:
        from wbx._inference.chains import sample_posterior

        keys = jax.random.split(centred(sample).key(self.seed), self.chains)
        if self.marginals is None:
            return self._solve_weibull(sample, keys)
        model, prior, rows = self.model, self.marginals, log_rows(sample)
        status = self.flat_prior_status(rows)
        near = first_member(model, rows) if self.blocks else first_start(model, rows)
        chains = sample_posterior(
            model,
            prior,
            rows,
            near,
            self.sampler,
            keys,
            self.warmup,
            self.draws,
            status == Status.OK,
        )
        diagnostics, mixed = self._diagnose(jnp.moveaxis(chains.path, -1, 0), chains)
        drawn = jax.vmap(jax.vmap(lambda u: model.canonical(prior.distribution(model, u))))(
            chains.path
        )
        status = first_fault((status != Status.OK, status), (~mixed, Status.NOT_MIXED))
        return Chains(drawn, diagnostics, None, status)

    def _solve_weibull(self, sample: Sample, keys: Array) -> Chains:
        from wbx._weibull.samplers import run_chain

        rows = centred(sample)
        tails = first_pass(rows, self.prior, self.shape, rough=True)
        # A chain on an improper posterior would hold up its block. NaN ends each step at once.
        spoiled = jax.tree.map(lambda x: x * jnp.nan, tails.anchor)
        anchor = select(tails.status == Status.OK, tails.anchor, spoiled)
        joint = Joint(rows, self.prior, self.shape, anchor)
        chains = jax.vmap(lambda key: run_chain(joint, self.sampler, key, self.warmup, self.draws))(
            keys
        )

        shape, log_rate = chains.path
        # The log rate has light tails, where the log scale may have no variance.
        traces = jnp.stack([log_rate] if joint.known else [log_rate, jnp.log(shape)])
        diagnostics, mixed = self._diagnose(traces, chains)
        if tails.anchor.peaks:
            mixed &= ~share_missed(joint, tails.span, shape, log_rate, diagnostics.effective_size)
        status = first_fault((tails.status != Status.OK, tails.status), (~mixed, Status.NOT_MIXED))
        drawn = Weibull._unchecked(shape, rows.centre - log_rate / shape)
        return Chains(drawn, diagnostics, tails, status)

    def typical(self, state: Chains, sample: Sample) -> Family:
        return jax.tree.map(lambda x: jnp.median(x[0, -15:], axis=0), state.drawn)

    def posterior(self, state: Chains, sample: Sample) -> DrawnPosterior:
        if state.first_pass is None:
            return DrawnPosterior(state.drawn)
        given = centred(sample), self.prior, self.shape
        return CheckedDraws(state.drawn, Expectations(*given, normalized(*given, state.first_pass)))

    def for_quantiles(self, state: Chains, sample: Sample) -> DrawnPosterior:
        return DrawnPosterior(state.drawn)

    def work(self, task: str, rows: int, plain: bool) -> Work:
        if task == "solve":
            return Work(
                4 * self.chains * max(rows * (self.model.width if self.general else 1), 64),
                (5 if self.sampler == "nuts" else 1) * (self.warmup + self.draws),
                _STORED_FOR_EACH_DRAW * self.chains * self.draws,
            )
        return Work(max(self.chains * self.draws, super().work(task, rows, plain).width), 40)
