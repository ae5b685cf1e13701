"""Tierney and Kadane's (1986) approximation to posterior expectations.

For a positive g, E[g] is the ratio of two integrals, each by Laplace's method:

    E[g] = sqrt(det S* / det S) exp(L*(mode of L*) - L(mode of L))

L is the log posterior density of some parameters, L* = L + log g, and S and S* are the inverses of
their negative Hessians. The search runs in coordinates u that cover the whole line. A mode does not
depend on those, and there det S in the parameters is det S in u times the squared Jacobian.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from wbx._core.family import Family
from wbx._core.loss import LogTerm, PosteriorMeans
from wbx._core.parameterization import Parameterization
from wbx._core.prior import Marginals
from wbx._core.quantity import Quantity
from wbx._core.ranges import Real
from wbx._numerics.linear import invert, times
from wbx._numerics.newton import Maximum, Region, maximize
from wbx._numerics.traced import Flag

# The step in s, over the posterior SD, for the derivatives of log E[exp(s q)] at 0. A smaller one
# would magnify the error of the modes, and a larger one would let the skewness in.
_STEP = 0.005


class Surface(NamedTuple):
    """A posterior, as functions of the coordinates u."""

    member: Callable[[Array], Family]
    log_density: Callable[[Array], Any]  # of u, in terms to be summed
    log_jacobian: Callable[[Array], Array]  # of the expansion's parameters, by u
    region: Region

    def peak(self, start: Array, active: Flag, log_factor: Any = lambda member: 0.0) -> Maximum:
        """Return the mode of the density times a factor, with the log integral as its value."""

        def terms(u: Array) -> Any:
            return self.log_density(u), log_factor(self.member(u)) - self.log_jacobian(u)

        found = maximize(terms, start, self.region, active)
        volume = jnp.sum(jnp.log(invert(found.covariance)[1])) / 2 + self.log_jacobian(found.x)
        return found._replace(value=jnp.where(found.converged, found.value + volume, jnp.nan))

    def displacement(self, mode: Maximum) -> Array:
        """About how many posterior SDs the Jacobian has pulled a mode from that in u."""
        slope = jax.jacfwd(self.log_jacobian)(mode.x)
        return jnp.sqrt(jnp.sum(slope * times(mode.covariance, slope)))


def parameter_surface(
    model: Parameterization,
    prior: Marginals,
    log_likelihood: Callable[[Family], Any],
    names: tuple[str, ...],
) -> Surface:
    """Return the posterior in the free parameters, or the log of each that is named log_NAME."""
    kinds = {name: model.ranges[name] for name in model.names}

    def values(u: Array) -> dict[str, Array]:
        return {name: kind.bound(u[i]) for i, (name, kind) in enumerate(kinds.items())}

    def member(u: Array) -> Family:
        return model.member(values(u))

    def log_jacobian(u: Array) -> Array:
        slopes = (
            kinds[name].stretch(value) / (value if f"log_{name}" in names else 1)
            for name, value in values(u).items()
            if kinds[name] is not Real
        )
        return sum(map(jnp.log, slopes), jnp.zeros(()))

    reach = jnp.array([kind.reach for kind in kinds.values()])
    return Surface(
        member,
        lambda u: (log_likelihood(member(u)), prior.log_density(model, member, u)),
        log_jacobian,
        Region(-reach, reach, jnp.array([kind is Real for kind in kinds.values()])),
    )


class LaplaceMeans(PosteriorMeans):
    """An expectation whose integrand has no peak is NaN."""

    def __init__(self, surface: Surface, mode: Maximum) -> None:
        self.surface, self.mode = surface, mode

    def typical(self, quantity: Quantity) -> Array:
        return quantity.of(self.surface.member(self.mode.x))

    def log_expectation(self, quantity: Quantity, log_term: LogTerm) -> Array:
        def log_factor(member: Family) -> Array:
            if quantity.signed:
                return log_term(value := quantity.of(member), jnp.log(jnp.abs(value)))
            if quantity.function is not None:
                return log_term(value := quantity.of(member), jnp.log(value))
            log = quantity.log_value(quantity.linked_of(member))
            return log_term(jnp.exp(log), log)

        active = jnp.isfinite(self.mode.value)
        return self.surface.peak(self.mode.x, active, log_factor).value - self.mode.value

    def exponential_mean(self, quantity: Quantity, s: Any) -> Array:
        """Return log E[exp(s q)] / s. Near s = 0 it is the line through a value on each side."""
        centre = self.typical(quantity)
        gradient = jax.jacfwd(lambda u: quantity.of(self.surface.member(u)))(self.mode.x)
        size = jnp.sum(jnp.abs(gradient)) + 1e-300  # A square could overflow.
        sd = size * jnp.sqrt(
            jnp.sum(gradient / size * times(self.mode.covariance, gradient / size))
        )
        step = jnp.where(s < 0, -_STEP, _STEP) / jnp.where(sd > 0, sd, 1)
        near = jnp.abs(s) < jnp.abs(step)
        ahead, behind = jax.lax.map(
            lambda at: self.log_expectation(quantity, lambda q, _: at * (q - centre)) / at,
            jnp.stack([jnp.where(near, step, s), -step]),
        )
        return centre + jnp.where(near, (ahead + behind + (ahead - behind) * s / step) / 2, ahead)

    def mean(self, quantity: Quantity) -> Array:
        """Return E[q]: if signed, by its generating function (Tierney, Kass and Kadane, 1989)."""
        return self.exponential_mean(quantity, 0.0) if quantity.signed else super().mean(quantity)
