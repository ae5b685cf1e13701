"""W5's peer: NumPyro's own NUTS, one sample at a time, under the same reference prior."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS

Loop = Callable[[np.ndarray, np.ndarray], np.ndarray]


def _model(log_time: Any, event: Any) -> None:
    flat = distributions.ImproperUniform(distributions.constraints.real, (), (2,))
    log_shape, log_scale = numpyro.sample("logs", flat)
    log_hazard = jnp.exp(log_shape) * (log_time - log_scale)
    numpyro.factor("data", jnp.sum(event * (log_shape + log_hazard) - jnp.exp(log_hazard)))


def _run(key: Any, time: Any, event: Any) -> Any:
    mcmc = MCMC(NUTS(_model), num_warmup=300, num_samples=1000, progress_bar=False)
    mcmc.run(key, jnp.log(time), event)
    return jnp.exp(mcmc.get_samples()["logs"])


def _loop(run: Callable[..., Any]) -> Loop:
    def loop(time: np.ndarray, event: np.ndarray) -> np.ndarray:
        with jax.enable_x64(True):
            return np.array(
                [run(jax.random.PRNGKey(i), time[i], event[i]) for i in range(len(time))]
            )

    return loop


as_written = _loop(_run)


def compiled_once() -> Loop:
    """The whole of `MCMC.run` under one `jit`, which is the fastest that a loop can be."""
    return _loop(jax.jit(_run))


def effective_draws(chains: np.ndarray) -> float:
    """The sum over samples of the worse parameter's effective size."""
    return float(sum(effective_sample_size(chain[None]).min() for chain in chains))
