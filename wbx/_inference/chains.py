"""Markov chains for any model's posterior, run by NumPyro.

Import this module only when a chain is wanted: NumPyro is slow to load.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer import MCMC, NUTS
from numpyro.infer.mcmc import MCMCKernel

from wbx._core.family import Family
from wbx._core.likelihood import LogRows, row_log_likelihoods
from wbx._core.parameterization import Parameterization
from wbx._core.prior import Marginals
from wbx._inference.draws import Sampling
from wbx._numerics.linear import cholesky, times
from wbx._numerics.newton import Region, maximize, summed
from wbx._numerics.random import normal_from, uniforms
from wbx._numerics.value import select

_BEST_ACCEPTANCE = 0.44  # for a random walk in one dimension
FIRST_LOG_STEP = np.log(2.4)  # the best for a standard normal


class Chain(NamedTuple):
    path: Any
    acceptance: Array
    divergences: Array


def spread_start(key: Array, size: int) -> tuple[Array, Array]:
    """A start that is spread more widely than a standard normal's centre, and the chain's key."""
    start_key, key = jax.random.split(key)
    return 3 * uniforms(start_key, (size,)) - 1.5, key


def run(kernel: Any, key: Array, start: Array, warmup: int, draws: int) -> Chain:
    nuts = isinstance(kernel, NUTS)
    mcmc = MCMC(kernel, num_warmup=warmup, num_samples=draws, progress_bar=False)
    fields = ("accept_prob", "diverging") if nuts else ("acceptance",)
    mcmc.run(key, init_params=start, extra_fields=fields)
    extra = mcmc.get_extra_fields()
    divergences = jnp.sum(extra["diverging"]) if nuts else jnp.zeros((), int)
    return Chain(mcmc.get_samples(), jnp.mean(extra[fields[0]]), divergences)


def nuts(log_density: Callable[[Array], Array]) -> NUTS:
    return NUTS(potential_fn=lambda x: -log_density(x), max_tree_depth=8)


def acceptance_chance(log_ratio: Array) -> Array:
    return jnp.nan_to_num(jnp.exp(jnp.minimum(log_ratio, 0)))


def tuned(log_steps: Array, accepted: Array, sweep: Array, warmup: int) -> Array:
    """Robbins and Monro's update of the step sizes, which stops when warm-up ends."""
    return log_steps + jnp.where(sweep < warmup, (sweep + 5.0) ** -0.6, 0) * (
        accepted - _BEST_ACCEPTANCE
    )


class WalkState(NamedTuple):
    z: Array
    position: Any  # what a move need not compute again
    log_steps: Array
    acceptance: Array
    sweep: Array
    rng_key: Array


class RandomWalk(MCMCKernel):
    """Metropolis moves of each coordinate in turn."""

    sample_field = "z"

    def __init__(self, log_density: Callable[[Array], Array]) -> None:
        self.log_density, self.warmup = log_density, 0

    def init(self, rng_key: Array, num_warmup: int, init_params: Array, *_: Any, **__: Any) -> Any:
        self.warmup, steps = num_warmup, jnp.full(len(init_params), FIRST_LOG_STEP)
        height = jnp.nan_to_num(self.log_density(init_params), nan=-jnp.inf)
        return WalkState(init_params, height, steps, jnp.zeros(()), jnp.int32(0), rng_key)

    def sample(self, state: WalkState, *_: Any, **__: Any) -> WalkState:
        moves, thresholds = uniforms(
            jax.random.fold_in(state.rng_key, state.sweep), (2, len(state.z))
        )

        def move(here: tuple[Array, Array], drawn: tuple[Array, Array]) -> tuple[Any, Array]:
            there = here[0] + drawn[0], self.log_density(here[0] + drawn[0])
            chance = acceptance_chance(there[1] - here[1])
            return select(drawn[1] < chance, there, here), chance

        steps = jnp.diag(jnp.exp(state.log_steps) * normal_from(moves))
        (z, height), chances = jax.lax.scan(move, (state.z, state.position), (steps, thresholds))
        log_steps = tuned(state.log_steps, chances, state.sweep, self.warmup)
        return WalkState(z, height, log_steps, jnp.mean(chances), state.sweep + 1, state.rng_key)


def sample_posterior(
    model: Parameterization,
    prior: Marginals,
    rows: LogRows,
    near: Family,
    sampling: Sampling,
    keys: Array,
    active: Array,
) -> Chain:
    """Return a chain for each key, with its path in the prior's coordinates.

    The chains move in coordinates in which the posterior is a standard normal near its mode.
    """

    def terms(u: Array) -> Any:
        def member(u: Array) -> Any:
            return prior.distribution(model, u)

        return row_log_likelihoods(member(u), rows), prior.log_density(model, member, u)

    # From the member `near` the data, in each parameter in which the prior allows that.
    start = prior.coordinates(model, near)
    starts = jnp.stack([jnp.where(jnp.isfinite(start), start, 0), jnp.zeros_like(start)])
    heights = jnp.nan_to_num(jax.vmap(lambda u: summed(terms(u)))(starts), nan=-jnp.inf)
    region = Region(-1e300, 1e300, model.adapted_to(rows).region.relative)
    mode = maximize(terms, starts[jnp.argmax(heights)], region, active)
    # A chain with no mode would hold up its block. NaN ends each of its steps at once.
    root = jnp.where(mode.converged, cholesky(mode.covariance), jnp.nan)

    @jax.custom_jvp
    def log_density(z: Array) -> Array:
        return summed(terms(mode.x + times(root, z)))

    @log_density.defjvp
    def forward(primals: Any, tangents: Any) -> tuple[Array, Array]:
        def along(direction: Array) -> Any:
            return jax.jvp(terms, (mode.x + times(root, *primals),), (direction,))

        value, slopes = jax.vmap(along, in_axes=1, out_axes=(None, 0))(root)
        return summed(value), jnp.sum(summed(slopes, 1) * tangents[0])

    def chain(key: Array) -> Chain:
        start, key = spread_start(key, len(model.names))
        kernel = nuts(log_density) if sampling.sampler == "nuts" else RandomWalk(log_density)
        found = run(kernel, key, start, sampling.warmup, sampling.draws)
        return found._replace(path=mode.x + times(root, found.path[:, None, :]))

    return jax.vmap(chain)(keys)
