"""Posterior prediction and predictive checks, for one sample."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from wbx._estimators.bayesian import PosteriorEstimator
from wbx._fitting.tasks import Item
from wbx._model.family import Family
from wbx._model.sample import centred
from wbx._numerics.functions import call_user
from wbx._numerics.random import exponentials
from wbx._numerics.roots import find_root
from wbx._numerics.value import Value
from wbx._weibull import latent
from wbx._weibull.distribution import Weibull


def _at(member: Any, row: Any) -> Family:
    """`row` holds a regression's predictors, and is otherwise None."""
    return member if row is None else member.at(row)


def _chances(
    item: Item, estimator: PosteriorEstimator, age: Array, row: Any
) -> Callable[[Array, Any], Array]:
    """log P(a unit of this age outlives exp(log_time)); or, if `failing`, that it does not."""
    posterior, centre = estimator.posterior(*item), centred(item[1]).centre
    log_age = jnp.log(age) - centre

    def log_chance(log_time: Array, failing: Any) -> Array:
        def of_member(drawn: Any) -> Array:
            member = _at(drawn, row)
            reached = jnp.where(age > 0, member._log_tails(jnp.log(age))[0], 0)
            lasting = jnp.minimum(member._log_tails(log_time)[0] - reached, 0)
            return jnp.where(failing, jnp.log(-jnp.expm1(lasting)), lasting)

        def log_term(shape: Array, log_rate: Array) -> Array:
            share = -jnp.expm1(shape * jnp.minimum(log_age - (log_time - centre), 0))
            hazard = jnp.exp(log_rate + shape * (log_time - centre) + jnp.log(share))
            return jnp.where(failing, jnp.log(-jnp.expm1(-hazard)), -hazard)

        return (
            posterior.log_mean_of(of_member)
            if estimator.general
            else posterior.log_average(log_term)
        )

    return log_chance


def survival(
    item: Item, estimator: PosteriorEstimator, times: Array, ages: Array, row: Any
) -> Array:
    def log_chance(point: tuple[Array, Array]) -> Array:
        return _chances(item, estimator, point[1], row)(jnp.log(point[0]), False)

    chances = jnp.exp(jax.lax.map(log_chance, (times, ages)))
    return jnp.where(times <= ages, 1, jnp.where(times == jnp.inf, 0, jnp.minimum(chances, 1)))


def quantile(
    item: Item, estimator: PosteriorEstimator, probabilities: Array, age: Array, row: Any
) -> Array:
    log_chance, typical = _chances(item, estimator, age, row), _at(estimator.typical(*item), row)

    def one(probability: Array) -> Array:
        failing = probability < 0.5  # Work with the smaller tail, and with the life that remains.
        target = jnp.log(jnp.where(failing, probability, 1 - probability))

        def imbalance(log_further: Array) -> tuple[Array, None]:
            gap = log_chance(jnp.logaddexp(jnp.log(age), log_further), failing) - target
            return jnp.where(failing, gap, -gap), None

        guess = typical._time_at(typical.cumulative_hazard(age) - jnp.log1p(-probability))
        start = jnp.log(jnp.fmax(guess - age, 1e-6 * guess)).clip(-700, 700)
        inside = (probability > 0) & (probability < 1) & (item[0].status == 0)
        root = find_root(
            imbalance, start, tolerance=1e-8, reach=0.2, limits=(-750, 750), active=inside
        )
        return age + jnp.where(
            probability == 0, 0, jnp.where(probability == 1, jnp.inf, jnp.exp(root))
        )

    return jax.lax.map(one, probabilities)


def _for_each_draw(
    function: Callable[[Array, Array, Array], Array],
    item: Item,
    estimator: PosteriorEstimator,
    seed: Array,
    size: int,
) -> Array:
    """Map `function(key, shape, centred log rate)` over posterior draws."""
    rows = centred(item[1])
    key = rows.key(seed)
    shape, log_scale = estimator.posterior(*item).draws(key, size)
    keys = jax.random.split(jax.random.fold_in(key, 2), size)
    draws = keys, shape, shape * (rows.centre - log_scale)
    return jax.lax.map(lambda draw: function(*draw), draws, batch_size=min(size, 250))


def lifetimes(item: Item, estimator: PosteriorEstimator, seed: Array, *, size: int) -> Array:
    sample, rows = item[1], centred(item[1])

    def draw(key: Array, shape: Array, log_rate: Array) -> Array:
        time = jnp.exp(rows.centre + latent.log_lifetimes(key, rows, shape, log_rate))
        return jnp.where(rows.exact, sample.time, jnp.maximum(time, sample.time))

    return _for_each_draw(draw, item, estimator, seed, size).T


class Discrepancy(Value):
    """A user's measure of how far some times lie from a distribution, or None for the default."""

    _functions = ("function",)
    function: Callable[[Array, Weibull], Array] | None


def pvalue(
    item: Item, estimator: PosteriorEstimator, seed: Array, discrepancy: Discrepancy, *, size: int
) -> Array:
    rows = centred(item[1])
    unit, log_entry = latent.observed(rows), latent.log_entry(rows)

    def measure(log_times: Array, shape: Array, log_rate: Array) -> Array:
        if discrepancy.function is not None:
            fitted = Weibull._unchecked(shape, rows.centre - log_rate / shape)
            return call_user(discrepancy.function, jnp.exp(rows.centre + log_times), fitted)
        # The variance is common to both sides, and times over the mean do not overflow.
        log_mean = jax.scipy.special.gammaln(1 + 1 / shape) - log_rate / shape
        return jnp.sum(jnp.where(unit, jnp.expm1(log_times - log_mean), 0) ** 2)

    def exceeds(key: Array, shape: Array, log_rate: Array) -> Array:
        hidden_key, new_key = jax.random.split(key)
        further = jnp.log(exponentials(new_key, unit.shape)) - log_rate
        replicate = jnp.logaddexp(shape * log_entry, further) / shape
        seen = latent.log_lifetimes(hidden_key, rows, shape, log_rate)
        new, old = measure(replicate, shape, log_rate), measure(seen, shape, log_rate)
        return jnp.where(jnp.isnan(new) | jnp.isnan(old), jnp.nan, new >= old)

    return jnp.mean(_for_each_draw(exceeds, item, estimator, seed, size))
