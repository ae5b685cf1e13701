"""A posterior given by draws: its diagnostics and its summaries."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp

from wbx._model.loss import LogTerm, PosteriorMeans
from wbx._numerics.quadrature import Integral, integrate
from wbx._numerics.span import Span
from wbx._weibull.conditional import conditional
from wbx._weibull.joint import Joint
from wbx._weibull.posterior import Expectations
from wbx._weibull.prior import log_parameter
from wbx._weibull.quantity import Quantity

# A mean of the draws may stray from the quadrature's by so many Monte Carlo SEs, within these
# limits on the log of their ratio.
_MOST_ERRORS = 5.0
_LEAST_GAP, _MOST_GAP = 0.005, 0.25
_MODE_GRID = 400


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


def share_missed(joint: Joint, span: Span, shape: Array, log_rate: Array, size: Array) -> Array:
    """Whether draws, of this effective size, miss part of a posterior that has several peaks.

    Chains that all stay on one peak pass their own diagnostics. So bounded statistics of their
    location and their spread are set against the quadrature's.
    """

    def logs(shape: Array, log_rate: Array) -> list[Array]:
        own = log_parameter(joint.prior.parameter, shape, log_rate - shape * joint.rows.centre)
        return [own] if joint.known else [own, jnp.log(shape)]

    moments = [(jnp.mean(x), jnp.std(x)) for x in logs(shape, log_rate)]

    def statistics(shape: Array, log_rate: Array) -> tuple[Array, ...]:
        pairs = zip(logs(shape, log_rate), moments, strict=True)
        scores = [jnp.tanh((x - mean) / (2 * sd)) for x, (mean, sd) in pairs]
        return *scores, *(score**2 for score in scores)

    drawn = statistics(shape, log_rate)

    def at(shape: Array) -> Integral:
        return conditional(joint, shape).averages(lambda b: statistics(shape, b), len(drawn))

    if joint.known:
        exact = at(joint.known_shape)
    else:
        exact = integrate(lambda s: at(jnp.exp(s)), span, sizes=(1.0,) * len(drawn))
    gaps = [
        jnp.abs(jnp.mean(x) - mean) / jnp.std(x)
        for x, mean in zip(drawn, exact.checked().averages, strict=True)
    ]
    return ~(jnp.max(jnp.array(gaps)) * jnp.sqrt(size) < _MOST_ERRORS)


class DrawnPosterior(PosteriorMeans):
    """Draws cannot see a mean that is infinite or lies beyond them, so `exact` checks each one."""

    def __init__(self, shape: Array, log_scale: Array, exact: Expectations) -> None:
        self.shape, self.log_scale, self.exact = shape.ravel(), log_scale.ravel(), exact
        self.chains = len(shape)

    def values(self, quantity: Quantity) -> Array:
        return jax.vmap(quantity.value)(self.shape, self.log_scale)

    def _log_mean(
        self, quantity: Quantity, log_term: LogTerm, exact: Array, power: Any = 1.0
    ) -> Array:
        """NaN if it disagrees with the `exact` one. The term is like the quantity to a `power`."""
        values = self.values(quantity)
        terms = jax.vmap(log_term)(values, jnp.log(jnp.abs(values)))
        log_mean = logsumexp(terms) - jnp.log(values.size)
        ratios = jnp.exp(terms - log_mean).reshape(self.chains, -1)
        error = jnp.nan_to_num(jnp.std(ratios) / jnp.sqrt(effective_size(ratios)))
        allowed = jnp.clip(_MOST_ERRORS * error, _LEAST_GAP, _MOST_GAP * jnp.maximum(power, 1))
        agrees = (jnp.abs(log_mean - exact) <= allowed) | (log_mean == exact)
        return jnp.where(exact == jnp.inf, jnp.inf, jnp.where(agrees, log_mean, jnp.nan))

    def log_expectation(self, quantity: Quantity, log_term: LogTerm) -> Array:
        return self._log_mean(quantity, log_term, self.exact.log_expectation(quantity, log_term))

    def log_moment(self, quantity: Quantity, power: Any) -> Array:
        exact = self.exact.log_moment(quantity, power)
        return self._log_mean(quantity, lambda _, log: power * log, exact, jnp.abs(power))

    def log_squared_distance(self, quantity: Quantity, centre: Array) -> Array:
        exact = self.exact.log_squared_distance(quantity, centre)
        return self._log_mean(quantity, lambda q, _: 2 * jnp.log(jnp.abs(q - centre)), exact, 2.0)

    def sd(self, quantity: Quantity) -> Array:
        if quantity.shape_only and self.exact.joint.known:
            return jnp.zeros(())
        # An infinite SD is known to be so even if the draws cannot give the mean.
        mean = self.mean(quantity)
        centre = jnp.where(jnp.isfinite(mean), mean, self.typical(quantity))
        spread = jnp.exp(self.log_squared_distance(quantity, centre) / 2)
        return jnp.where(jnp.isfinite(mean) | (spread == jnp.inf), spread, jnp.abs(mean))

    def log_average(self, log_term: Any) -> Array:
        """log E[exp(log_term(shape, centred log rate))], for a bounded term."""
        log_rate = self.shape * (self.exact.joint.rows.centre - self.log_scale)
        return logsumexp(log_term(self.shape, log_rate)) - jnp.log(self.shape.size)

    def typical(self, quantity: Quantity) -> Array:
        return self.exact.typical(quantity)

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
        levels = jnp.linspace(ends[0], ends[1], _MODE_GRID)
        best = jnp.argmax(jnp.nan_to_num(self._log_height(quantity, levels, 1.5)))
        # If the density still rises where the draws run out, its peak lies beyond them.
        inside = (best > 0) & (best < _MODE_GRID - 1)
        return quantity.unlink(jnp.where(inside, levels[best], jnp.nan))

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
