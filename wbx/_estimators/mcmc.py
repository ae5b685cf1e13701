"""Markov chain Monte Carlo."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from wbx import losses, priors
from wbx._batching.sizes import Work
from wbx._errors import one_of, whole
from wbx._estimators.bayesian import PosteriorEstimator
from wbx._model.loss import Loss
from wbx._model.sample import Sample, centred
from wbx._numerics.value import select
from wbx._status import Status
from wbx._weibull.draws import DrawnPosterior, effective_size, share_missed, split_r_hat
from wbx._weibull.existence import first_fault
from wbx._weibull.joint import Joint
from wbx._weibull.posterior import Expectations, FirstPass, first_pass, normalized
from wbx._weibull.prior import Prior

_WORST_R_HAT = 1.05
_LEAST_EFFECTIVE = 50
_MOST_DIVERGENT = 0.01
_STORED_FOR_EACH_DRAW = 12  # numbers: the path, and the diagnostics' Fourier transforms


class Diagnostics(NamedTuple):
    """The worse of the two parameters' split R-hat and effective size, over all chains."""

    r_hat: Array
    effective_size: Array
    acceptance: Array
    divergences: Array


class Chains(NamedTuple):
    shape: Array  # chains x draws
    log_scale: Array
    diagnostics: Diagnostics
    first_pass: FirstPass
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
        draws, warmup: for each chain.
        chains: their number.
        seed: with the sample itself, this fixes the draws.
    """

    kind = "mcmc"
    failure = Status.BEYOND_DRAWS
    traced = (*PosteriorEstimator.traced, "seed")
    prior: Prior = priors.reference()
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

    def solve(self, sample: Sample) -> Chains:
        from wbx._weibull.samplers import run_chain

        rows = centred(sample)
        tails = first_pass(rows, self.prior, self.shape, rough=True)
        # A chain on an improper posterior would hold up its block. NaN ends each step at once.
        spoiled = jax.tree.map(lambda x: x * jnp.nan, tails.anchor)
        anchor = select(tails.status == Status.OK, tails.anchor, spoiled)
        joint = Joint(rows, self.prior, self.shape, anchor)
        keys = jax.random.split(rows.key(self.seed), self.chains)
        chains = jax.vmap(lambda key: run_chain(joint, self.sampler, key, self.warmup, self.draws))(
            keys
        )

        # The log rate has light tails, where the log scale may have no variance.
        traces = jnp.stack(
            [chains.log_rate] if joint.known else [chains.log_rate, jnp.log(chains.shape)]
        )
        diagnostics = Diagnostics(
            jnp.max(jax.vmap(split_r_hat)(traces)),
            jnp.min(jax.vmap(effective_size)(traces)),
            jnp.mean(chains.acceptance),
            jnp.sum(chains.divergences),
        )
        mixed = (diagnostics.r_hat <= _WORST_R_HAT) & (
            diagnostics.effective_size >= _LEAST_EFFECTIVE
        )
        mixed &= diagnostics.divergences <= _MOST_DIVERGENT * self.chains * self.draws
        if tails.anchor.peaks:
            drawn = chains.shape, chains.log_rate, diagnostics.effective_size
            mixed &= ~share_missed(joint, tails.span, *drawn)
        status = first_fault((tails.status != Status.OK, tails.status), (~mixed, Status.NOT_MIXED))
        return Chains(
            chains.shape, rows.centre - chains.log_rate / chains.shape, diagnostics, tails, status
        )

    def posterior(self, state: Chains, sample: Sample) -> DrawnPosterior:
        given = centred(sample), self.prior, self.shape
        exact = Expectations(*given, normalized(*given, state.first_pass))
        return DrawnPosterior(state.shape, state.log_scale, exact)

    def work(self, task: str, rows: int, plain: bool) -> Work:
        if task == "solve":
            return Work(
                4 * self.chains * max(rows, 64),
                (5 if self.sampler == "nuts" else 1) * (self.warmup + self.draws),
                _STORED_FOR_EACH_DRAW * self.chains * self.draws,
            )
        return Work(max(self.chains * self.draws, super().work(task, rows, plain).width), 40)
