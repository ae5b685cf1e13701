"""A posterior given by draws: its diagnostics and its summaries."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp

from wbx._kernels.loss import Beliefs, LogTerm
from wbx._kernels.posterior import Expectations
from wbx._kernels.quantity import Quantity


def _variances(chains: Array) -> tuple[Array, Array]:
    """The variance within chains, and the pooled estimate of the posterior's."""
    length = chains.shape[1]
    within = jnp.mean(jnp.var(chains, axis=1, ddof=1))
    between = jnp.var(jnp.mean(chains, axis=1), ddof=1) if len(chains) > 1 else 0.0
    return within, within * (length - 1) / length + between


def split_r_hat(chains: Array) -> Array:
    half = chains.shape[1] // 2
    within, pooled = _variances(jnp.concatenate([chains[:, :half], chains[:, -half:]]))
    return jnp.sqrt(pooled / within)


def effective_size(chains: Array) -> Array:
    """By Geyer's initial monotone sequence, over all chains."""
    length = chains.shape[1]
    spectrum = jnp.fft.rfft(chains - jnp.mean(chains, axis=1, keepdims=True), 2 * length)
    power = jnp.mean(spectrum.real**2 + spectrum.imag**2, axis=0)
    covariance = jnp.fft.irfft(power)[:length] / length
    within, pooled = _variances(chains)
    correlation = (1 - (within - covariance) / pooled).at[0].set(1)
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * (pairs[0] + jnp.sum(jax.lax.cummin(jnp.maximum(pairs[1:], 0)))) - 1
    return chains.size / jnp.maximum(time, 1 / jnp.log10(chains.size))


class DrawnPosterior(Beliefs):
    """Draws never notice that a mean is infinite, so `tails` is asked first."""

    def __init__(self, shape: Array, log_scale: Array, tails: Expectations) -> None:
        self.shape, self.log_scale, self.tails = shape.ravel(), log_scale.ravel(), tails

    def values(self, quantity: Quantity) -> Array:
        return jax.vmap(quantity.value)(self.shape, self.log_scale)

    def _log_mean(self, quantity: Quantity, log_term: LogTerm, rough: Array) -> Array:
        values = self.values(quantity)
        terms = jax.vmap(log_term)(values, jnp.log(jnp.abs(values)))
        return jnp.where(rough == jnp.inf, jnp.inf, logsumexp(terms) - jnp.log(values.size))

    def log_expectation(self, quantity: Quantity, log_term: LogTerm) -> Array:
        return self._log_mean(quantity, log_term, self.tails.log_expectation(quantity, log_term))

    def log_moment(self, quantity: Quantity, power: Any) -> Array:
        rough = self.tails.log_moment(quantity, power)
        return self._log_mean(quantity, lambda _, log: power * log, rough)

    def log_squared_distance(self, quantity: Quantity, centre: Array) -> Array:
        return self._log_mean(
            quantity,
            lambda value, _: 2 * jnp.log(jnp.abs(value - centre)),
            self.tails.log_moment(quantity, 2.0),
        )

    def log_average(self, log_term: Any) -> Array:
        """log E[exp(log_term(shape, centred log rate))], for a bounded term."""
        log_rate = self.shape * (self.tails.joint.rows.centre - self.log_scale)
        return logsumexp(log_term(self.shape, log_rate)) - jnp.log(self.shape.size)

    def typical(self, quantity: Quantity) -> Array:
        return self.tails.typical(quantity)

    def quantile(self, quantity: Quantity, probability: Any) -> Array:
        inner = jnp.quantile(self.values(quantity), probability)
        end = quantity.unlink(jnp.where(probability < 0.5, -jnp.inf, jnp.inf))
        return jnp.where((probability > 0) & (probability < 1), inner, end)

    def cdf(self, quantity: Quantity, value: Array) -> Array:
        return jnp.mean(self.values(quantity) <= value, dtype=float)

    def _log_height(self, quantity: Quantity, levels: Array, smoothing: float) -> Array:
        """A Gaussian kernel estimate on the link scale, carried back to the quantity's own."""
        linked = quantity.link(self.values(quantity))
        low, high = jnp.quantile(linked, jnp.array([0.25, 0.75]))
        width = smoothing * (high - low) / 1.34 * linked.size**-0.2
        # Draw the points in, so that smoothing does not widen the distribution or shift its mode.
        keep = jax.lax.rsqrt(1 + (1.34 * width / (high - low)) ** 2)
        linked = (low + high) / 2 + keep * (linked - (low + high) / 2)
        heights = jax.lax.map(
            lambda x: logsumexp(-(((x - linked) / (keep * width)) ** 2) / 2), levels
        )
        area = linked.size * keep * width * jnp.sqrt(2 * jnp.pi)
        return heights - jnp.log(area) - quantity.log_stretch(levels)

    def density(self, quantity: Quantity, value: Array) -> Array:
        level = quantity.link(value)
        height = jnp.exp(self._log_height(quantity, level[None], 1.0)[0])
        return jnp.where(jnp.isfinite(level), height, 0.0)

    def mode(self, quantity: Quantity) -> Array:
        ends = jnp.quantile(quantity.link(self.values(quantity)), jnp.array([0.005, 0.995]))
        levels = jnp.linspace(ends[0], ends[1], 400)
        heights = jnp.nan_to_num(self._log_height(quantity, levels, 1.5))
        return quantity.unlink(levels[jnp.argmax(heights)])

    def hpd(self, quantity: Quantity, level: Any) -> Array:
        """The shortest window that holds this share of the draws."""
        ordered = jnp.sort(self.values(quantity))
        length = jnp.minimum(jnp.floor(level * ordered.size).astype(int), ordered.size - 1)
        ends = ordered.at[jnp.arange(ordered.size) + length].get(mode="fill", fill_value=jnp.inf)
        first = jnp.argmin(ends - ordered)
        return jnp.array([ordered[first], ends[first]])

    def draws(self, key: Array, size: int) -> tuple[Array, Array]:
        """Evenly thinned draws; they repeat if more are asked for than were kept."""
        index = jnp.arange(size) * self.shape.size // size
        return self.shape[index], self.log_scale[index]
