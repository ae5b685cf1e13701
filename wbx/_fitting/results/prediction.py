"""The predictive distribution of one unit's life, for one sample."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from wbx._core.predictors import Predictors, at_predictors
from wbx._estimators.bayesian import PosteriorEstimator
from wbx._fitting.tasks import Item
from wbx._numerics.roots import find_root
from wbx._numerics.traced import Flag


def _chances(
    item: Item, estimator: PosteriorEstimator, age: Array, predictors: Predictors | None
) -> Callable[[Array, Flag], Array]:
    posterior = estimator.posterior(*item)
    return estimator.log_posterior.log_predictive_chance(posterior, item[1], age, predictors)


def survival(
    item: Item,
    estimator: PosteriorEstimator,
    times: Array,
    ages: Array,
    predictors: Predictors | None,
) -> Array:
    """Return the chance that a unit of each age outlives each time."""

    def log_chance(point: tuple[Array, Array]) -> Array:
        return _chances(item, estimator, point[1], predictors)(jnp.log(point[0]), False)

    chances = jnp.exp(jax.lax.map(log_chance, (times, ages)))
    return jnp.where(times <= ages, 1, jnp.where(times == jnp.inf, 0, jnp.minimum(chances, 1)))


def quantile(
    item: Item,
    estimator: PosteriorEstimator,
    probabilities: Array,
    age: Array,
    predictors: Predictors | None,
) -> Array:
    """Return the time by which a unit of this age has each probability of having failed."""
    log_chance, typical = (
        _chances(item, estimator, age, predictors),
        at_predictors(estimator.typical(*item), predictors),
    )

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
