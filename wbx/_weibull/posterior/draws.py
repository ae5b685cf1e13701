"""Draws from a Weibull posterior, checked against its quadrature."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp

from wbx._core.loss import LogTerm
from wbx._core.quantity import Quantity
from wbx._inference.draws import DrawnPosterior, effective_size
from wbx._numerics.quadrature import Integral, integrate
from wbx._numerics.span import Span
from wbx._numerics.traced import Scalar
from wbx._weibull.distribution import Weibull
from wbx._weibull.likelihood import log_rate_of
from wbx._weibull.posterior.conditional import conditional
from wbx._weibull.posterior.expectations import Expectations
from wbx._weibull.posterior.joint import Joint
from wbx._weibull.posterior.prior import log_parameter

# A mean of the draws may stray from the quadrature's by so many Monte Carlo SEs, within these
# limits on the log of their ratio.
_MOST_ERRORS = 5.0
_LEAST_GAP, _MOST_GAP = 0.005, 0.25


def share_missed(joint: Joint, span: Span, shape: Array, log_rate: Array, size: Array) -> Array:
    """Whether draws, of this effective size, miss part of a posterior that has several peaks.

    Chains that all stay on one peak pass their own diagnostics. So bounded statistics of their
    location and their spread are set against the quadrature's.
    """

    def logs(shape: Array, log_rate: Array) -> list[Array]:
        log_value = log_parameter(
            joint.prior.parameter, shape, log_rate - shape * joint.rows.centre
        )
        return [log_value] if joint.known else [log_value, jnp.log(shape)]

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


class CheckedDraws(DrawnPosterior):
    """Draws cannot see a mean that is infinite or lies beyond them, so `exact` checks each one."""

    def __init__(self, chains: Weibull, exact: Expectations) -> None:
        super().__init__(chains)
        self.exact = exact

    def _log_mean(
        self, quantity: Quantity, log_term: LogTerm, exact: Array, power: Scalar = 1.0
    ) -> Array:
        """Return the draws' log mean, or NaN if it is not `exact`. The term is like q^`power`."""
        terms = self.log_terms(quantity, log_term)
        log_mean = logsumexp(terms) - jnp.log(terms.size)
        ratios = jnp.exp(terms - log_mean).reshape(self.chains, -1)
        error = jnp.nan_to_num(jnp.std(ratios) / jnp.sqrt(effective_size(ratios)))
        allowed = jnp.clip(_MOST_ERRORS * error, _LEAST_GAP, _MOST_GAP * jnp.maximum(power, 1))
        agrees = (jnp.abs(log_mean - exact) <= allowed) | (log_mean == exact)
        return jnp.where(exact == jnp.inf, jnp.inf, jnp.where(agrees, log_mean, jnp.nan))

    def log_expectation(self, quantity: Any, log_term: LogTerm, *_: Any) -> Array:
        return self._log_mean(quantity, log_term, self.exact.log_expectation(quantity, log_term))

    def log_moment(self, quantity: Any, power: Any) -> Array:
        exact = self.exact.log_moment(quantity, power)
        return self._log_mean(quantity, lambda _, log: power * log, exact, jnp.abs(power))

    def log_squared_distance(self, quantity: Any, centre: Array) -> Array:
        exact = self.exact.log_squared_distance(quantity, centre)
        return self._log_mean(quantity, lambda q, _: 2 * jnp.log(jnp.abs(q - centre)), exact, 2.0)

    def sd(self, quantity: Any) -> Array:
        if quantity.shape_only and self.exact.joint.known:
            return jnp.zeros(())
        # An infinite SD is known to be so even if the draws cannot give the mean.
        mean = self.mean(quantity)
        centre = jnp.where(jnp.isfinite(mean), mean, self.typical(quantity))
        spread = jnp.exp(self.log_squared_distance(quantity, centre) / 2)
        return jnp.where(jnp.isfinite(mean) | (spread == jnp.inf), spread, jnp.abs(mean))

    def log_average(self, log_term: Any) -> Array:
        """log E[exp(log_term(shape, centred log rate))], for a bounded term."""
        rows = self.exact.joint.rows
        return self.log_mean_of(lambda member: log_term(member.shape, log_rate_of(member, rows)))

    def typical(self, quantity: Any) -> Array:
        return self.exact.typical(quantity)

    def draws(self, key: Array, size: int) -> tuple[Array, Array]:
        return self.members(key, size).tree_flatten()[0]
