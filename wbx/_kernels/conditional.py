"""The posterior of the log rate at one shape: the inner integral."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from wbx._kernels.joint import Joint
from wbx._kernels.likelihood import given_shape
from wbx._kernels.prior import FamilyPrior
from wbx._kernels.quadrature import Integral, Span, integrate, locate
from wbx._kernels.random import log_gamma_draw, uniforms

_FAR = (-1e18, 1e18)


class Conditional:
    """By quadrature, for any prior and any rows."""

    def __init__(self, joint: Joint, shape: Array) -> None:
        self.joint, self.shape = joint, shape
        self.given = given_shape(joint.rows, shape)

    def log_density(self, log_rate: Array) -> Array:
        """The joint density, which is not normalized."""
        return self.joint.log_density(self.shape, log_rate, self.given)

    def span(self, log_integrand: Callable[[Array], Array] | None = None) -> Span:
        guess, width = self.joint.ridge(self.shape, self.given)
        bounds = self.joint.log_rate_bounds(self.shape)
        return locate(log_integrand or self.log_density, guess, width, _FAR, bounds)

    def integral(self, log_integrand: Callable[[Array], Array], rough: bool) -> Integral:
        span = self.span(log_integrand)
        return (
            Integral(span.log_mass)
            if rough
            else integrate(lambda b: Integral(log_integrand(b)), span)
        )

    def mass(self, rough: bool) -> Integral:
        """The marginal density of log shape, which is not normalized."""
        return self.integral(self.log_density, rough)

    def distribution(self, log_rates: Array) -> tuple[Integral, Array, Array]:
        """The mass, and the conditional CDF and density at each of some log rates."""
        span = self.span()
        parts = jax.vmap(
            lambda end: integrate(lambda b: Integral(self.log_density(b)), span, high=end)
        )(jnp.append(log_rates, jnp.inf))
        whole = parts.log_mass[-1]
        inside = (log_rates >= span.low) & (log_rates <= span.high)
        density = jnp.exp(jax.vmap(self.log_density)(log_rates) - whole)
        mass = Integral(whole, error=jnp.max(parts.error))
        return mass, jnp.exp(parts.log_mass[:-1] - whole), jnp.where(inside, density, 0)

    def draw(self, key: Array) -> Array:
        return draw_from(self.log_density, self.span(), uniforms(key, ()), 129)


class GammaConditional(Conditional):
    """In closed form, when the rate is gamma."""

    def __init__(self, joint: Joint, shape: Array) -> None:
        super().__init__(joint, shape)
        assert isinstance(joint.prior, FamilyPrior)
        self.order, self.log_total = joint.gamma(shape, self.given.events, self.given.exposure)
        unit = joint.prior.family(shape).rate_power * shape * joint.rows.centre
        self.log_factor = (
            self.given.constant + joint.prior.log_shape_part(shape, joint.known) - unit
        )

    def log_power(self, power: Any) -> Array:
        """The log integral of the joint density times rate^power."""
        order = self.order + power
        log = self.log_factor + gammaln(order) - order * self.log_total
        return jnp.where(order > 0, log, jnp.inf)

    def mass(self, rough: bool) -> Integral:
        return Integral(self.log_power(0.0))

    def draw(self, key: Array) -> Array:
        order = jnp.where(self.order > 0, self.order, 1.0)
        return log_gamma_draw(key, order) - self.log_total


def conditional(joint: Joint, shape: Array) -> Conditional:
    return (GammaConditional if joint.conjugate else Conditional)(joint, shape)


def draw_from(log_density: Callable[[Array], Array], span: Span, at: Array, points: int) -> Array:
    """Invert a tabulated CDF at the uniform draws `at`."""
    positions, log_spacing = span.grid(2 * points - 1)
    heights = jax.lax.map(log_density, positions, batch_size=2 * points - 1) + log_spacing
    heights = jnp.nan_to_num(jnp.exp(heights - jnp.nanmax(heights)))
    cells = heights[:-2:2] + 4 * heights[1::2] + heights[2::2]  # Simpson's rule
    cdf = jnp.append(0.0, jnp.cumsum(cells))
    return jnp.interp(at * cdf[-1], cdf, positions[::2])
