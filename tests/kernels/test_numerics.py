import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from wbx._kernels.arithmetic import exp, expm1, log_ratio, sort
from wbx._kernels.draws import effective_size, split_r_hat
from wbx._kernels.gamma import LogGamma
from wbx._kernels.quadrature import Integral, integrate, locate
from wbx._kernels.random import log_gamma_draw, seeded
from wbx._kernels.roots import find_root

pytestmark = pytest.mark.usefixtures("x64")


def test_log_ratio_is_accurate_near_and_far():
    rng = np.random.default_rng(0)
    a, b = 10.0 ** rng.uniform(-307, 307, (2, 5000))
    assert_allclose(jax.jit(log_ratio)(a, b), np.log(a) - np.log(b), rtol=1e-14, atol=3e-13)
    near = b * (1 + 10.0 ** rng.uniform(-15, 0.5, 5000))
    assert_allclose(jax.jit(log_ratio)(near, b), np.log1p((near - b) / b), rtol=4e-15)
    assert not np.any(jax.jit(log_ratio)(b, b))


def test_exp_and_its_derivative_match_numpy():
    sizes = np.r_[np.linspace(0, 708, 50_001), 10.0 ** np.arange(-300, 309), np.inf]
    x = np.r_[sizes, -sizes, np.nan]
    with np.errstate(over="ignore"):
        expected = np.exp(x)
    for found in jax.jit(jax.vmap(jax.value_and_grad(exp)))(x):
        assert_allclose(found, expected, rtol=1e-15)
    assert jax.jit(exp)(0.0) == 1


def test_expm1_and_its_derivative_match_numpy():
    sizes = np.r_[10.0 ** np.linspace(-300, 2.8, 3000), np.linspace(0, 2, 2001), np.inf]
    x = np.r_[sizes, -sizes, np.nan]
    value, slope = jax.jit(jax.vmap(jax.value_and_grad(expm1)))(x)
    assert_allclose(value, np.expm1(x), rtol=2e-15)
    assert_allclose(slope, np.exp(x), rtol=2e-15)


@pytest.mark.parametrize("order", [0.003, 0.4, 1.0, 2.5, 1e6])
def test_gamma_draws_match_scipy(order):
    keys = jax.random.split(seeded(0), 100_000)
    draws = jax.jit(jax.vmap(log_gamma_draw, (0, None)))(keys, order)
    assert stats.kstest(draws, stats.loggamma(order).cdf).pvalue > 1e-3


def test_sort_matches_numpy():
    values = np.array([3.0, -np.inf, np.nan, -2.5, 0.0, np.inf, -np.nan, -1e-300, 1e300])
    assert_array_equal(jax.jit(sort)(values), np.sort(values))


def test_gamma_cdf_matches_scipy():
    evaluate = jax.jit(lambda order, x: LogGamma.of(order).distribution(x))
    for order in (0.05, 1.0, 2.0, 14.0, 300.0, 1e5):
        x = stats.gamma(order).ppf(special.expit(np.linspace(-25, 25, 201)))
        cdf, density = evaluate(order, np.log(x))
        assert_allclose(cdf, special.gammainc(order, x), atol=2e-11)
        assert_allclose(density, x * stats.gamma(order).pdf(x), rtol=1e-8)


def test_roots_are_found_or_reported():
    def solve(target):
        return find_root(
            lambda x: (jnp.tanh(x - 40) - target, None), 0.0, tolerance=1e-10, limits=(-1e3, 1e3)
        )

    found = jax.jit(jax.vmap(solve))(np.array([0.3, 2.0, -2.0, np.nan]))
    assert_allclose(found, [40 + np.arctanh(0.3), np.inf, -np.inf, np.nan], rtol=1e-12)


def test_quadrature_finds_a_far_peak_a_divergence_and_its_own_failure():
    @jax.jit
    def log_integral(centre, width, power, ripple):
        def log_height(x):
            return -power * jnp.log1p(((x - centre) / width) ** 2) + ripple * jnp.sin(1e7 * x)

        span = locate(log_height, jnp.zeros(()), 1.0, (-1e18, 1e18), (-np.inf, np.inf))
        return integrate(lambda x: Integral(log_height(x)), span).checked().log_mass

    assert_allclose(log_integral(300.0, 1e-3, 2.0, 0.0), np.log(1e-3 * np.pi / 2), atol=1e-8)
    assert log_integral(0.0, 1.0, 0.1, 0.0) == np.inf
    assert np.isnan(log_integral(0.0, 1.0, 2.0, 1.0))


def test_diagnostics_match_numpyro():
    from numpyro import diagnostics
    from scipy.signal import lfilter

    chains = (
        lfilter([1], [1, -0.8], np.random.default_rng(1).normal(size=(4, 600)))
        + np.arange(4)[:, None] / 5
    )
    assert_allclose(
        jax.jit(split_r_hat)(chains), diagnostics.split_gelman_rubin(chains), rtol=1e-10
    )
    assert_allclose(
        jax.jit(effective_size)(chains), diagnostics.effective_sample_size(chains), rtol=0.01
    )


def test_random_bits_are_those_of_jaxs_philox():
    def draws(key):
        keys = jax.random.split(jax.random.fold_in(key, 2**32 - 1), 3)
        return jax.random.uniform(keys[2], (2, 3)), jax.random.bits(keys[1], (2, 3), "uint32")

    seed = 2**40 + 17
    assert_array_equal(
        jax.jit(draws)(seeded(seed)), jax.jit(draws)(jax.random.key(seed, impl="philox4x32"))
    )
