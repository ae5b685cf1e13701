"""The study in `result`, which wbx 0.1.0 ran with these defaults. Never remake that folder."""

import jax
import jax.numpy as jnp
import numpyro.distributions as nd

import wbx


def make(replicates=40, sigma=0.5, factor=1.0, time=1.5, power=1.0, family=nd.TruncatedNormal):
    def lognormal(key, n):
        return jnp.exp(sigma * jax.random.normal(key, (n,)))

    def log_moments(sample):
        log_time = jnp.log(sample.time)
        shape = factor * jnp.pi / jnp.sqrt(6) / jnp.std(log_time, ddof=1)
        return wbx.Weibull(shape, jnp.exp(jnp.mean(log_time) + jnp.euler_gamma / shape))

    def hazard(weibull):
        return weibull.hazard(time)

    def weight(value):
        return 1 / (1 + value**power)

    prior = wbx.priors.independent(scale=family(1.0, 0.5, low=0.0))
    return wbx.Study(
        wbx.Sampler(lognormal, truth=wbx.Weibull(2.0, 1.2)),
        n=10,
        estimators={"mine": log_moments, "bayes": wbx.Bayes(prior, wbx.losses.squared(), 2.0)},
        quantities=[hazard],
        replicates=replicates,
        seed=3,
        measures=["mean", "empirical_se", "rmse"],
        losses={"weighted": wbx.losses.weighted_squared(weight)},
    )
