"""The exact posterior of one sample: its existence, its normalizer and its expectations.

Whether an integral is finite is read from its integrand far out in each tail of the shape. In
log space that is exact arithmetic even at a shape of 1e-80 or 1e10, so it reproduces the
analytic rules, and it also serves priors and quantities for which there are none.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from wbx._kernels.conditional import Conditional, GammaConditional, conditional, draw_from
from wbx._kernels.existence import first_fault
from wbx._kernels.joint import Anchor, Joint, anchored
from wbx._kernels.loss import Beliefs, LogTerm, log_distance
from wbx._kernels.prior import Prior
from wbx._kernels.quadrature import Integral, Span, integrate, locate
from wbx._kernels.quantity import Quantity
from wbx._kernels.random import uniforms
from wbx._kernels.sample import Rows
from wbx._status import Status

# How far from its anchor the log shape is probed. Any higher, and rounding would hide a power law.
_FAR = (-200.0, 25.0)

Inner = Callable[[Conditional, bool], Integral]


class Outline(NamedTuple):
    """What is worth keeping from a first pass over a posterior."""

    anchor: Anchor
    span: Span
    log_evidence: Array
    shape_mean: Array
    shape_sd: Array
    status: Array


def _locate(joint: Joint, inner: Inner, active: Any = True) -> Span:
    return locate(
        lambda log_shape: inner(conditional(joint, jnp.exp(log_shape)), True).log_mass,
        joint.anchor.log_shape,
        joint.anchor.width,
        _FAR,
        joint.prior.log_shape_bounds(),
        active,
    )


def outline(rows: Rows, prior: Prior, known_shape: Any, *, rough: bool = False) -> Outline:
    """Decide whether the posterior is proper, and unless `rough`, normalize it."""
    joint = anchored(rows, prior, known_shape)
    zero, no = jnp.zeros(()), jnp.asarray(False)
    if joint.known:
        log_mass = conditional(joint, known_shape).mass(rough).checked().log_mass
        centre = joint.anchor.log_shape
        span = Span(centre, centre, centre, zero, log_mass, no, no)
        mean, sd, unbounded = zero + known_shape, zero, log_mass == jnp.inf
    else:
        span = _locate(joint, lambda given, rough: given.mass(rough))
        joint = joint._replace(
            anchor=joint.anchor._replace(log_shape=span.centre, width=span.width)
        )
        log_mass, mean, sd = (span.log_mass, zero, zero) if rough else _shape_moments(joint, span)
        # When the inner integral diverges at every shape, both tails seem to.
        unbounded = span.open_low & span.open_high
        if joint.conjugate:
            unbounded &= conditional(joint, zero + 1).mass(True).log_mass == jnp.inf
    status = first_fault(
        (unbounded, Status.IMPROPER_RATE),
        (span.open_high, Status.IMPROPER_LARGE_SHAPE),
        (span.log_mass == jnp.inf, Status.IMPROPER_SMALL_SHAPE),
        (~jnp.isfinite(log_mass), Status.INACCURATE),
    )
    numbers = (jnp.where(status == Status.OK, x, jnp.nan) for x in (log_mass, mean, sd))
    return Outline(joint.anchor, span, *numbers, status)  # type: ignore[call-arg]


def _shape_moments(joint: Joint, span: Span) -> tuple[Array, Array, Array]:
    """The log normalizer and, from the same nodes, the mean and SD of the shape."""

    def integrand(log_shape: Array) -> Integral:
        shape = jnp.exp(log_shape)
        standard = (shape / jnp.exp(span.centre) - 1) / span.width
        mass = conditional(joint, shape).mass(False)
        return mass._replace(averages=(standard, standard**2))

    # Without the closed form the shape's moments may be infinite, and get a pass of their own.
    sizes = (10.0, 50.0) if joint.conjugate else (jnp.inf, jnp.inf)
    log_mass, (first, second), _ = integrate(integrand, span, sizes=sizes).checked()
    unit = jnp.exp(span.centre) if joint.conjugate else jnp.nan
    return (
        log_mass,
        unit * (1 + span.width * first),
        unit * span.width * jnp.sqrt(second - first**2),
    )


class Expectations(Beliefs):
    """Posterior expectations by quadrature. If `rough`, only their finiteness can be trusted."""

    def __init__(
        self, rows: Rows, prior: Prior, known_shape: Any, outline: Outline, rough: bool = False
    ) -> None:
        self.joint = Joint(rows, prior, known_shape, outline.anchor)
        self.outline, self.rough = outline, rough
        self.active = outline.status == Status.OK

    def shape_at(self, offset: Any) -> Array:
        """The shape at so many widths from the centre."""
        if self.joint.known:
            return jnp.zeros_like(offset, float) + self.joint.known_shape
        span = self.outline.span
        return jnp.exp(jnp.clip(span.centre + offset * span.width, span.low, span.high))

    def linked_at(self, quantity: Quantity, across: Any, along: Any) -> Array:
        """The linked quantity at so many widths from the centre, in shape and then in rate."""
        shape = self.shape_at(across)
        centre, width = self.joint.ridge(shape, conditional(self.joint, shape).given)
        bounds = self.joint.log_rate_bounds(shape)
        log_rate = jnp.clip(jnp.clip(centre, *bounds) + along * width, *bounds)
        return quantity.linked(shape, log_rate, self.joint.rows.centre)

    def typical(self, quantity: Quantity) -> Array:
        return quantity.unlink(self.linked_at(quantity, 0.0, 0.0))

    def _log_average(self, inner: Inner) -> Array:
        joint = self.joint
        if joint.known:
            result = inner(conditional(joint, joint.known_shape), self.rough)
        elif self.rough:
            result = Integral(_locate(joint, inner, self.active).log_mass)
        else:
            span = _locate(joint, inner, self.active)
            result = integrate(lambda s: inner(conditional(joint, jnp.exp(s)), False), span)
        return result.checked().log_mass - self.outline.log_evidence

    def log_average(self, log_term: Callable[[Array, Array], Array]) -> Array:
        """log E[exp(log_term(shape, centred log rate))]."""

        def inner(given: Conditional, rough: bool) -> Integral:
            return given.integral(lambda b: given.log_density(b) + log_term(given.shape, b), rough)

        return self._log_average(inner)

    def log_expectation(self, quantity: Quantity, log_term: LogTerm) -> Array:
        centre = self.joint.rows.centre
        if quantity.function is None:

            def named(shape: Array, log_rate: Array) -> Array:
                log = quantity.log_value(quantity.linked(shape, log_rate, centre))
                return log_term(jnp.exp(log), log)

            return self.log_average(named)

        typical = self.typical(quantity)

        def inner(given: Conditional, rough: bool) -> Integral:
            # A user's function works with values, which overflow. If that happens where it
            # matters, the expectation is taken to be infinite.
            def log_integrand(log_rate: Array) -> Array:
                value = quantity.value(given.shape, centre - log_rate / given.shape)
                safe = jnp.clip(jnp.where(jnp.isnan(value), typical, value), -1e300, 1e300)
                log = given.log_density(log_rate) + log_term(safe, jnp.log(abs(safe) + 1e-300))
                matters = (
                    log - self.outline.log_evidence > log_term(typical, jnp.log(abs(typical))) - 25
                )
                return jnp.where(jnp.isinf(value) & matters, jnp.inf, log)

            return given.integral(log_integrand, rough)

        return jnp.where(self.defined(quantity), self._log_average(inner), jnp.nan)

    def defined(self, quantity: Quantity) -> Array:
        """Whether a user's function gives a number throughout the bulk of the posterior."""
        offsets = jnp.linspace(-4.0, 4.0, 5)
        over_rate = jax.vmap(lambda a, b: self.linked_at(quantity, a, b), (None, 0))
        return ~jnp.any(jnp.isnan(jax.vmap(over_rate, (0, None))(offsets, offsets)))

    def _closed(self, quantity: Quantity) -> bool:
        return self.joint.conjugate and quantity.function is None

    def _log_power(self, given: Conditional, quantity: Quantity, power: Any) -> Array:
        """The log integral over the rate of the joint density times quantity^power."""
        assert isinstance(given, GammaConditional)
        intercept, slope = quantity.line(given.shape, self.joint.rows.centre)
        log_ratio = -intercept - given.log_total  # For survival: t^shape over the exposure.
        shrink = jnp.where(
            power > 0,
            jax.nn.softplus(log_ratio + jnp.log(jnp.abs(power))),
            jnp.log1p(jnp.maximum(power * jnp.exp(jnp.minimum(log_ratio, 700)), -1)),
        )
        return jnp.where(
            quantity.probability,
            given.log_power(0.0) - given.order * shrink,
            given.log_power(power * slope) + power * intercept,
        )

    def log_moment(self, quantity: Quantity, power: Any) -> Array:
        if not self._closed(quantity):
            return super().log_moment(quantity, power)
        return self._log_average(lambda g, _: Integral(self._log_power(g, quantity, power)))

    def log_squared_distance(self, quantity: Quantity, centre: Array) -> Array:
        if not self._closed(quantity):
            return super().log_squared_distance(quantity, centre)

        def inner(given: Conditional, _: bool) -> Integral:
            mass = given.mass(False).log_mass
            first, second = (self._log_power(given, quantity, power) for power in (1.0, 2.0))
            variance = log_distance(second, 2 * first - mass)
            offset = 2 * log_distance(first, jnp.log(centre) + mass) - mass
            total = jnp.logaddexp(variance, offset)
            return Integral(jnp.where(second == jnp.inf, jnp.inf, total))

        return self._log_average(inner)

    def _kept(self, quantity: Quantity) -> bool:
        """Whether the first pass has the answer already."""
        is_shape = quantity.shape_only and quantity.function is None
        return is_shape and (self.joint.known or (self.joint.conjugate and not self.rough))

    def mean(self, quantity: Quantity) -> Array:
        return self.outline.shape_mean if self._kept(quantity) else super().mean(quantity)

    def sd(self, quantity: Quantity) -> Array:
        return self.outline.shape_sd if self._kept(quantity) else super().sd(quantity)

    def gamma_form(self, quantity: Quantity) -> tuple[Array, Array, Array] | None:
        if not (self.joint.known and self._closed(quantity)) or quantity.shape_only:
            return None
        given = GammaConditional(self.joint, self.joint.known_shape)
        intercept, slope = quantity.line(given.shape, self.joint.rows.centre)
        order = jnp.where(self.active, given.order, jnp.nan)
        return order, intercept - slope * given.log_total, slope

    def draws(self, key: Array, size: int) -> tuple[Array, Array]:
        """Independent draws of the shape and the log scale."""
        joint = self.joint
        first, second = jax.random.split(key)
        shapes = self.shape_at(jnp.zeros(size))
        if not joint.known:

            def marginal(log_shape: Array) -> Array:
                return conditional(joint, jnp.exp(log_shape)).mass(False).log_mass

            shapes = jnp.exp(draw_from(marginal, self.outline.span, uniforms(first, (size,)), 257))
        log_rates = jax.lax.map(
            lambda pair: conditional(joint, pair[0]).draw(pair[1]),
            (shapes, jax.random.split(second, size)),
            batch_size=max(k for k in range(1, 251) if size % k == 0),
        )
        return shapes, joint.rows.centre - log_rates / shapes
