"""Markov chains for one sample's posterior, run by NumPyro.

Import this module only when a chain is wanted: NumPyro is slow to load.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.infer import MCMC, NUTS
from numpyro.infer.mcmc import MCMCKernel

from wbx._numerics.random import normal_from, uniforms
from wbx._numerics.value import select
from wbx._weibull.conditional import GammaConditional
from wbx._weibull.joint import Joint
from wbx._weibull.latent import completed
from wbx._weibull.likelihood import given_shape

T = TypeVar("T")

_BEST_ACCEPTANCE = 0.44  # for a random walk in one dimension


class Chain(NamedTuple):
    shape: Array
    log_rate: Array
    acceptance: Array
    divergences: Array


def run_chain(joint: Joint, sampler: str, key: Array, warmup: int, draws: int) -> Chain:
    """One chain, from a start that is spread more widely than the posterior."""

    def chain(joint: Joint, key: Array) -> Chain:
        return _chain(joint, key, sampler, warmup, draws)

    return (one_after_another(chain) if sampler == "nuts" else chain)(joint, key)


def one_after_another(chain: Callable[..., T]) -> Callable[..., T]:
    """Run a batch of NUTS chains in turn, where XLA compiles a whole loop into one kernel.

    Side by side, each step waits for the deepest tree of the block. That pays only where every
    operation of a loop is a call of its own: on an accelerator, and on a CPU before JAX 0.12.
    """
    whole_loops = jax.default_backend() == "cpu" and jax.__version_info__ >= (0, 12)
    return jax.custom_batching.sequential_vmap(chain) if whole_loops else chain


def _chain(joint: Joint, key: Array, sampler: str, warmup: int, draws: int) -> Chain:
    start_key, key = jax.random.split(key)
    start = 3 * uniforms(start_key, (1 if joint.known else 2,)) - 1.5

    def run(kernel: Any, start: Array, *fields: str) -> tuple[Array, dict[str, Array]]:
        mcmc = MCMC(kernel, num_warmup=warmup, num_samples=draws, progress_bar=False)
        mcmc.run(key, init_params=start, extra_fields=fields)
        return mcmc.get_samples(), mcmc.get_extra_fields()

    if sampler == "nuts":
        kernel = NUTS(potential_fn=lambda x: -joint.chart(x)[2], max_tree_depth=8)
        path, extra = run(kernel, start, "accept_prob", "diverging")
        shape, log_rate = jax.lax.map(lambda x: joint.chart(x)[:2], path, batch_size=draws)
        return Chain(shape, log_rate, jnp.mean(extra["accept_prob"]), jnp.sum(extra["diverging"]))
    sweeps = Sweeps(joint, impute=sampler == "gibbs")
    path, extra = run(sweeps, jnp.array(joint.chart(start)[:2]), "acceptance")
    return Chain(path[:, 0], path[:, 1], jnp.mean(extra["acceptance"]), jnp.zeros((), int))


class _Position(NamedTuple):
    """A point, with what a move of the rate alone need not compute again."""

    shape: Array
    log_rate: Array
    given: Any
    log_density: Array


class _SweepState(NamedTuple):
    z: Array
    position: _Position
    log_steps: Array
    acceptance: Array
    sweep: Array
    rng_key: Array


class Sweeps(MCMCKernel):
    """Update the shape and then the rate, with step sizes tuned during warm-up.

    A move of the shape carries the rate along its ridge. Otherwise the two are so correlated, in
    most time units, that neither could move.

    With `impute` this is the Gibbs sampler: each sweep first draws the censored lifetimes, and
    where the prior allows it, draws the rate from its gamma full conditional.
    """

    sample_field = "z"

    def __init__(self, joint: Joint, impute: bool) -> None:
        self.joint, self.impute, self.warmup = joint, impute, 0

    def init(self, rng_key: Array, num_warmup: int, init_params: Array, *_: Any, **__: Any) -> Any:
        self.warmup = num_warmup
        position = _position(self.joint, *init_params)
        steps = jnp.full(2, jnp.log(2.4))
        return _SweepState(init_params, position, steps, jnp.zeros(()), jnp.int32(0), rng_key)

    def sample(self, state: _SweepState, *_: Any, **__: Any) -> _SweepState:
        key = jax.random.fold_in(state.rng_key, state.sweep)
        joint, here = self.joint, state.position
        if self.impute:
            key, latent_key, rate_key = (jax.random.fold_in(key, part) for part in range(3))
            joint = joint._replace(rows=completed(latent_key, joint.rows, *state.z))
            here = _position(joint, *state.z)
        steps = jnp.exp(state.log_steps)
        # For Gibbs, three moves of the shape come close to a draw from its conditional.
        last = 3 if self.impute else 1
        moves, thresholds = uniforms(key, (2, last + 1))
        moves = normal_from(moves)

        def decide(index: Any, here: _Position, there: _Position) -> tuple[_Position, Array]:
            chance = jnp.nan_to_num(jnp.exp(jnp.minimum(there.log_density - here.log_density, 0)))
            return select(thresholds[index] < chance, there, here), chance

        def move_shape(here: _Position, index: Array) -> tuple[_Position, Array]:
            shape = here.shape * jnp.exp(joint.anchor.width * steps[0] * moves[index])
            given = given_shape(joint.rows, shape)
            carry = joint.ridge(shape, given)[0] - joint.ridge(here.shape, here.given)[0]
            return decide(index, here, _position(joint, shape, here.log_rate + carry, given))

        chances = []
        if not joint.known:
            here, chance = jax.lax.scan(move_shape, here, jnp.arange(last))
            chances.append(jnp.mean(chance))
        if self.impute and joint.conjugate:
            here = here._replace(log_rate=GammaConditional(joint, here.shape).draw(rate_key))
        else:
            width = joint.ridge(here.shape, here.given)[1]
            log_rate = here.log_rate + width * steps[1] * moves[last]
            here, chance = decide(last, here, _position(joint, here.shape, log_rate, here.given))
            chances.append(chance)

        accepted = jnp.array(chances or [1.0])
        gain = jnp.where(state.sweep < self.warmup, (state.sweep + 5.0) ** -0.6, 0)
        return _SweepState(
            jnp.array([here.shape, here.log_rate]),
            state.position if self.impute else here,
            state.log_steps + gain * (accepted - _BEST_ACCEPTANCE),
            jnp.mean(accepted),
            state.sweep + 1,
            state.rng_key,
        )


def _position(joint: Joint, shape: Array, log_rate: Array, given: Any = None) -> _Position:
    given = given_shape(joint.rows, shape) if given is None else given
    low, high = joint.log_rate_bounds(shape)
    inside = (log_rate >= low) & (log_rate <= high)
    if not joint.known:
        low, high = joint.prior.log_shape_bounds()
        inside &= (jnp.log(shape) >= low) & (jnp.log(shape) <= high)
    density = jnp.where(inside, joint.log_density(shape, log_rate, given), -jnp.inf)
    return _Position(shape, log_rate, given, density)
