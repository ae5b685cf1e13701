"""A user's own code. It is also the command line's plugin."""

import jax
import jax.numpy as jnp
import numpy as np

import wbx

AGES = np.linspace(0, 50, 201)
DUTY = {"hours": AGES + 0.01 * AGES**2}  # A test edits this table, which JAX does not inline.


class Worn(wbx.Family):
    """A loglogistic in the hours of use."""

    shape: wbx.Positive
    scale: wbx.Positive

    def cumulative_hazard(self, time):
        hours = jnp.interp(time, AGES, DUTY["hours"]) + jnp.maximum(time - AGES[-1], 0)
        return jnp.log1p((hours / self.scale) ** self.shape)


class Ageing(wbx.Family):
    """A hazard that rises along a line, or not at all."""

    rate: wbx.Positive
    growth: wbx.NonNegative

    def cdf(self, time):
        return 1 - jnp.exp(-self.rate * time - self.growth * time**2)


class Delayed(wbx.Family):
    rate: wbx.Positive
    start: wbx.Positive

    def cdf(self, time):
        return 1 - jnp.exp(-self.rate * (time - self.start))


class Dropouts(wbx.Scheme):
    end: float = 100.0
    share: float = 0.0

    def observe(self, key, lifetimes):
        early = jax.random.uniform(key, lifetimes.shape) < self.share
        limit = jnp.where(early, self.end / 2, self.end)
        return jnp.minimum(lifetimes, limit), lifetimes <= limit


def _log_moments(sample):
    log_time = jnp.log(sample.time + 0.1)
    return jnp.mean(log_time), jnp.std(log_time)


def rough_weibull(sample):
    mean, spread = _log_moments(sample)
    return wbx.Weibull(1.28 / spread, jnp.exp(mean + 0.45 * spread))


def rough_lognormal(sample):
    return wbx.families.Lognormal(*_log_moments(sample))


def rough_own(sample):
    mean, spread = _log_moments(sample)
    return Worn(1.81 / spread, jnp.exp(mean))


def _first(distribution):
    return 2 * next(iter(distribution.parameters.values()))


def _second(distribution):
    return 2 * list(distribution.parameters.values())[1]


def _stepped(distribution):
    return jnp.floor(20 * distribution.quantile(0.3)) + 1
