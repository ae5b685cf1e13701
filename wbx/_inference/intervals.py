"""Intervals for one sample, for any model. Each function returns one that takes a quantity."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from wbx._inference.maximum import Spacings
from wbx._inference.point import Point, square
from wbx._inference.profile import Profile
from wbx._inference.resampling import percentile
from wbx._model.model import Model
from wbx._model.quantity import ByQuantity, Quantity, Together
from wbx._model.sample import Sample
from wbx._numerics.value import map_alike, switch_alike

# The weight of the two outer spacings. At 1, as in MPS, the fit is too wide and the bounds lean one
# way; with none, as in the likelihood, they lean the other. This one was chosen by simulation.
_END_SPACINGS = 0.6


def tails(level: Any) -> Array:
    return jnp.array([1 - level, 1 + level]) / 2


def _linked_error(point: Point, quantity: Quantity) -> tuple[Array, Array]:
    """The estimate and its standard error on the link scale."""
    fitted, free = point.distribution, point.distribution._free()

    def along(direction: Array) -> tuple[Array, Array]:
        move = jax.jvp(fitted._from_free, (free,), (direction,))[1]
        return jax.jvp(quantity.linked_of, (fitted,), (move,))

    linked, gradient = jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(free)))
    size = jnp.sum(jnp.abs(gradient)) + 1e-300  # A square could overflow.
    unit = gradient / size
    return linked, size * jnp.sqrt(jnp.sum(square(point.covariance) * unit * unit[:, None]).clip(0))


def delta_method(point: Point) -> ByQuantity:
    def standard_error(quantity: Quantity) -> Array:
        linked, error = _linked_error(point, quantity)
        error *= jnp.exp(quantity.log_stretch(linked))
        return jnp.where(quantity.has_error(quantity.unlink(linked)), error, jnp.nan)

    return standard_error


def joint_covariance(point: Point, quantities: list[Quantity]) -> Array:
    """By the delta method."""
    fitted = point.distribution
    slopes = jax.jacfwd(lambda x: map_alike(lambda q: q.of(fitted._from_free(x)), quantities))
    gradients = slopes(fitted._free())
    return gradients @ square(point.covariance) @ gradients.T


def wald(point: Point, level: Any) -> ByQuantity:
    """Symmetric on the link scale, so it stays within the quantity's range."""
    reach = ndtri(tails(level))

    def bounds(quantity: Quantity) -> Array:
        linked, error = _linked_error(point, quantity)
        ends = quantity.unlink(linked + reach * error)
        return jnp.where(quantity.has_error(quantity.unlink(linked)), ends, jnp.nan)

    return bounds


def likelihood_ratio(profile: Profile, level: Any, *, modified: bool = False) -> ByQuantity:
    """All values that the likelihood-ratio test does not reject.

    If `modified`, r* stands for r, and a third number follows the ends: 1 where r* could not be had
    at both, so that they are those of r after all.
    """
    radius = ndtri((1 + level) / 2)

    def follow(profile: Profile, quantities: list[Quantity]) -> Array:
        logarithmic = jnp.array([not quantity.signed for quantity in quantities])
        fixed = jnp.array([quantity.is_fixed(profile.model.fixed) for quantity in quantities])

        def ends(index: Array) -> Array:
            def linked(member: Any) -> Array:
                return switch_alike(lambda quantity: quantity.linked_of(member), quantities, index)

            def both(flag: Any, active: Any) -> Array:
                options = {"logarithmic": logarithmic[index], "modified": flag, "active": active}
                return jax.lax.map(
                    lambda side: profile.bound(linked, side, radius, **options),
                    jnp.array([-1.0, 1.0]),
                )

            def attempt(found: Array, flag: Array) -> tuple[Array, Array]:
                missing = ~(found[0] <= found[1]) & ~fixed[index]
                return jnp.where(missing, both(flag, missing), found), missing

            if modified:
                found, tried = jax.lax.scan(
                    attempt, jnp.full(2, jnp.nan, float), jnp.array([True, False])
                )
            else:
                found = both(None, True)
            found = jnp.where(fixed[index], linked(profile.maximum), found)
            found = switch_alike(lambda quantity: quantity.unlink(found), quantities, index)
            return jnp.append(found, tried[1]) if modified else found

        return jax.lax.map(ends, jnp.arange(len(quantities)))

    return Together(lambda quantities: profile.model.bounds(profile, quantities, follow))


def spacings_ratio(model: Model, sample: Sample, level: Any) -> ByQuantity:
    """As `likelihood_ratio`, on a product of spacings, which no location can make unbounded."""
    spacings = Spacings(model, sample, _END_SPACINGS)
    model, top = spacings.model, spacings.maximum()
    # Its supremum may lie at an edge where the likelihood has a peak.
    found = top.converged | jnp.any(top.x >= model.region.high)
    profile = Profile(model, spacings.rows, model.distribution(top.x), found, spacings)
    return likelihood_ratio(profile, level)


def studentized_bootstrap(point: Point, replicates: Point, level: Any) -> ByQuantity:
    """The bootstrap-t on the link scale; without covariances of their own, the basic bootstrap.

    For the quantiles of a log-location-scale family it is exact in complete and Type-II samples.
    """

    def bounds(quantity: Quantity) -> Array:
        linked, error = _linked_error(point, quantity)
        others, errors = jax.vmap(_linked_error, (0, None))(replicates, quantity)
        ratios = jnp.where((errors > 0) & (error > 0), error / errors, 1)
        return quantity.unlink(percentile(linked - ratios * (others - linked), tails(level)))

    return bounds


def credible(posterior: Any, level: Any) -> ByQuantity:
    return lambda quantity: jax.vmap(lambda p: posterior.quantile(quantity, p))(tails(level))
