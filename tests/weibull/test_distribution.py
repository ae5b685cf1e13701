import jax
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wbx


@pytest.mark.parametrize("shape", [0.3, 1.0, 2.5, 40.0])
def test_functions_match_scipy_in_both_tails(shape):
    ours, theirs = wbx.Weibull(shape, 3.0), stats.weibull_min(shape, scale=3.0)
    times = 3 * np.array([1e-60, 1e-9, 0.2, 1, 9, 600]) ** (1 / shape)
    for own, other in [
        ("density", "pdf"),
        ("log_density", "logpdf"),
        ("cdf", "cdf"),
        ("survival", "sf"),
    ]:
        assert_allclose(getattr(ours, own)(times), getattr(theirs, other)(times), rtol=1e-10)
    assert_allclose(ours.cumulative_hazard(times), -theirs.logsf(times), rtol=1e-12)
    assert_allclose(ours.hazard(times), theirs.pdf(times) / theirs.sf(times), rtol=1e-10)
    shares = np.array([0, 1e-50, 0.1, 1 - 1e-12, 1])
    assert_allclose(ours.quantile(shares), theirs.ppf(shares), rtol=1e-12)


def test_ends_of_the_range():
    model = wbx.Weibull(np.array([[0.5], [1.0], [2.0]]), 2.0)
    times = np.array([-1.0, 0.0, np.inf])
    assert model.density(times).tolist() == [[0, np.inf, 0], [0, 0.5, 0], [0, 0, 0]]
    assert model.hazard(times).tolist() == [[0, np.inf, 0], [0, 0.5, 0.5], [0, 0, np.inf]]
    assert model.cdf(times).tolist() == [[0, 0, 1]] * 3
    assert np.isnan([model.cdf(np.nan), model.density(np.nan), model.hazard(np.nan)]).all()


@pytest.mark.parametrize("shape", [0.05, 0.7, 3.0, 15.9, 16.1, 500.0, 1e7])
def test_moments_match_mpmath(shape):
    with mp.workdps(80):
        m1, m2, m3, m4 = (2**j * mp.gamma(1 + j / mp.mpf(shape)) for j in range(1, 5))
        variance = m2 - m1**2
        expected = [
            m1,
            m3,
            variance,
            mp.sqrt(variance) / m1,
            (m3 - 3 * m1 * m2 + 2 * m1**3) / variance**1.5,
            (m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4) / variance**2,
        ]
    w = wbx.Weibull(shape, 2.0)
    found = [w.mean, w.moment(3), w.variance, w.coefficient_of_variation, w.skewness, w.kurtosis]
    assert_allclose(found, np.array(expected, float), rtol=1e-10)
    assert w.moment(-shape) == np.inf


def test_parameterizations_agree_and_survive_overflow():
    for model in (wbx.Weibull(2, 3), wbx.Weibull(2, theta=9), wbx.Weibull(2, rate=1 / 9)):
        assert_allclose([model.scale, model.theta, model.rate], [3, 9, 1 / 9], rtol=1e-14)
    huge = wbx.Weibull(500, 1e100)
    assert huge.theta == np.inf
    assert_allclose(huge.survival(1e100), np.exp(-1), rtol=1e-14)


def test_sampling_follows_the_distribution_and_the_seed():
    model = wbx.Weibull(1.7, 40.0)
    draws = model.sample(20_000, seed=3)
    assert draws.dtype == np.float64
    assert stats.kstest(draws, stats.weibull_min(1.7, scale=40).cdf).pvalue > 0.001
    assert_allclose(model.sample(5, seed=3), draws[:5], rtol=1e-15)
    assert not np.allclose(model.sample(5, seed=4), draws[:5])
    assert not np.array_equal(model.sample(5), model.sample(5))
    assert not np.array_equal(wbx.simulate(model, 5).time, wbx.simulate(model, 5).time)


@pytest.mark.parametrize(
    "arguments",
    [
        {"shape": 0, "scale": 1},
        {"shape": 1, "scale": -1},
        {"shape": np.nan, "rate": 1},
        {"shape": "2", "scale": 1},
        {"shape": 1},
        {"shape": 1, "scale": 1, "theta": 1},
    ],
)
def test_bad_parameters_are_refused(arguments):
    with pytest.raises(ValueError, match=r"positive|exactly one"):
        wbx.Weibull(**arguments)


def test_methods_differentiate(x64):
    slope = jax.jit(jax.grad(lambda t: wbx.Weibull(2.0, 3.0).cdf(t)))
    assert_allclose(slope(1.5), stats.weibull_min(2, scale=3).pdf(1.5), rtol=1e-13)
    assert jax.jit(jax.grad(lambda k: wbx.Weibull(k, 3.0).survival(0.0)))(2.0) == 0
