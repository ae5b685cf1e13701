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

from wbx._inference.draws import Sampling
from wbx._inference.peaks import Peaks
from wbx._numerics.linear import times
from wbx._numerics.newton import summed
from wbx._numerics.random import exponentials, normal_from, uniforms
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
    terms: Callable[[Array], Any], peaks: Peaks, sampling: Sampling, keys: Array
) -> Chain:
    """Return a chain for each key, on the log density that is the sum of `terms`.

    The chains move in a z that is a standard normal near a peak. With several peaks, z stands for
    a point near each, and its density is the sum of theirs, each times its peak's claim to that
    point (Meng and Schilling's Warp-U). So z has one peak. Each draw then picks one of its points,
    in proportion to those densities, which is exact however rough the peaks' weights were.
    """
    # A chain with no peak would hold up its block. NaN ends each of its steps at once.
    roots, count = jnp.where(peaks.found, peaks.root, jnp.nan), len(peaks.x)

    def point(z: Array, peak: Array | int) -> Array:
        return peaks.x[peak] + times(roots[peak], z)

    def by_peak(z: Array) -> Array:
        def one(peak: Array) -> Array:
            x = point(z, peak)
            height = summed(terms(x)) + peaks.log_volumes[peak] + peaks.log_claims(x)[peak]
            return jnp.where(height > -jnp.inf, height, -jnp.inf)

        return jax.vmap(one)(jnp.arange(count))

    def terms_of(z: Array) -> Any:
        return terms(point(z, 0)) if count == 1 else jax.scipy.special.logsumexp(by_peak(z))

    @jax.custom_jvp
    def log_density(z: Array) -> Array:
        return summed(terms_of(z))

    @log_density.defjvp
    def forward(primals: Any, tangents: Any) -> tuple[Array, Array]:
        along = jax.vmap(lambda way: jax.jvp(terms_of, primals, (way,)), out_axes=(None, 0))
        value, slopes = along(np.eye(len(primals[0])))
        return summed(value), jnp.sum(summed(slopes, 1) * tangents[0])

    def picked(drawn: tuple[Array, Array]) -> Array:
        z, noise = drawn
        return point(z, jnp.argmax(by_peak(z) - jnp.log(noise)))

    def chain(key: Array) -> Chain:
        start, own_key = spread_start(key, peaks.x.shape[1])
        kernel = nuts(log_density) if sampling.sampler == "nuts" else RandomWalk(log_density)
        found = run(kernel, own_key, start, sampling.warmup, sampling.draws)
        if count == 1:
            return found._replace(path=point(found.path[:, None, :], 0))
        noise = exponentials(jax.random.fold_in(key, 2**31 - 1), (sampling.draws, count))
        return found._replace(path=jax.lax.map(picked, (found.path, noise)))

    return jax.vmap(chain)(keys)
