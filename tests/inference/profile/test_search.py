"""The whole search, on a complete lognormal sample, whose profile in mu has a closed form."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

from wbx._batching.compiling import call
from wbx._core.likelihood import log_rows
from wbx._core.parameterization import Parameterization
from wbx._core.sample import Sample
from wbx._inference.profile.search import Profile
from wbx.families import Lognormal

LOGS = np.array([0.3, 1.1, 1.4, 2.0, 2.9])
MEAN, SD, N = LOGS.mean(), LOGS.std(), len(LOGS)


def profile(active=True):
    rows, fitted = log_rows(Sample(jnp.exp(LOGS))), Lognormal(MEAN, SD)
    return Profile(Parameterization(Lognormal, {}), rows, fitted, jnp.asarray(active))


def bounds_and_root(radius, value, active):
    def bound(side):
        return profile(active).bound(lambda d: d.mu, side, radius, logarithmic=False)

    return jax.lax.map(bound, jnp.array([-1.0, 1.0])), profile(active).root(lambda d: d.mu, value)


def test_bounds_and_roots_follow_the_closed_form():
    # r^2 = n log(1 + (mu - mean)^2 / sd^2)
    for radius, value in ((0.05, 1.5), (2.0, 3.0), (6.0, -40.0)):
        ends, root = call(bounds_and_root, radius, value, True)
        reach = SD * np.sqrt(np.expm1(radius**2 / N))
        assert_allclose(ends, [MEAN - reach, MEAN + reach], 1e-6)
        expected = np.sign(MEAN - value) * np.sqrt(N * np.log1p(((value - MEAN) / SD) ** 2))
        assert_allclose(root, expected, 1e-6)


def test_a_search_that_is_not_active_gives_no_number():
    ends, root = call(bounds_and_root, 2.0, 3.0, False)
    assert np.isnan([*ends, root]).all()
