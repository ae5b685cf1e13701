import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from wbx._inference.draws import effective_size, split_r_hat
from wbx._numerics.arithmetic import exp, expm1, log, log_ratio, sort, total
from wbx._numerics.gamma_table import LogGamma
from wbx._numerics.quadrature import Integral, integrate
from wbx._numerics.random import log_gamma_draw, philox, seeded
from wbx._numerics.roots import find_root
from wbx._numerics.span import locate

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


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [  # The philox4x32-10 lines of kat_vectors, in Salmon et al.'s Random123.
        ("0 0 0 0", "0 0", "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
        ("ffffffff " * 4, "ffffffff " * 2, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
        (
            "243f6a88 85a308d3 13198a2e 03707344",
            "a4093822 299f31d0",
            "d16cfe09 94fdcceb 5001e420 24126ea1",
        ),
    ],
)
def test_the_generator_gives_philoxs_known_answers(counter, key, expected):
    def words(text):
        return np.array([int(word, 16) for word in text.split()], np.uint32)

    assert_array_equal(philox(words(key), *words(counter)), words(expected))


def test_a_log_is_nan_where_numpys_is():
    x = np.array([np.nan, -np.nan, -1.0, -np.inf, np.inf, 1.0])
    assert_array_equal(jax.jit(log)(x), [np.nan, np.nan, np.nan, np.nan, np.inf, 0])
    assert jax.jit(log)(-0.0) == jax.jit(log)(0.0) < -700
    assert np.isnan(jax.jit(log_ratio)(np.array([np.nan, 2.0]), np.array([2.0, np.nan]))).all()


@pytest.mark.parametrize("size", [1, 7, 100, 4097])
def test_a_total_and_its_gradient_match_the_exact_sum(size):
    x = np.random.default_rng(size).exponential(size=size)
    value, gradient = jax.jit(jax.value_and_grad(lambda x: total(x * x)))(x)
    assert_allclose(value, math.fsum(x * x), rtol=1e-14)
    assert_array_equal(gradient, 2 * x)
