import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import wbx
from wbx import families

FIFTEEN = wbx.datasets.fifteen()


@pytest.mark.parametrize("shape", [0.3, 1.0, 2.5, 40.0])
def test_the_weibull_mean_remaining_life_is_an_incomplete_gamma(shape):
    hazards = np.array([1e-9, 0.02, 1.0, 30.0, 9e3, 5e4, 1e12])
    expected = [3 / shape * mpmath.exp(h) * mpmath.gammainc(1 / shape, h) for h in hazards]
    found = wbx.Weibull(shape, 3).mean_remaining_life(3 * hazards ** (1 / shape))
    assert_allclose(found, np.array(expected, float), rtol=1e-8)


@pytest.mark.slow
def test_the_lognormal_has_the_closed_forms():
    sigma, ages = np.array([[0.02], [1.0], [4.0]]), np.array([0.0, 1e-6, 0.9, 1.0, 1.3])
    with np.errstate(divide="ignore"):
        z = np.log(ages) / sigma
    expected = np.exp(sigma**2 / 2) * stats.norm.sf(z - sigma) / stats.norm.sf(z) - ages
    own, law = families.Lognormal(0, sigma), stats.lognorm(sigma)
    assert_allclose(own.mean_remaining_life(ages), expected, rtol=1e-8)
    lasting = np.minimum(law.sf(1.1) / law.sf(ages), 1)
    assert_allclose(own.conditional_survival(1.1, ages), lasting, rtol=1e-10)


@pytest.mark.slow
def test_a_heavy_tail_gives_a_long_life_and_then_an_endless_one():
    found = families.Loglogistic(np.array([2, 1.01, 0.9]), 1).mean_remaining_life(5)
    heavy = 5**-0.01 / 0.01 * mpmath.hyp2f1(1, 0.01 / 1.01, 1 + 0.01 / 1.01, -(5**-1.01))
    expected = [26 * (np.pi / 2 - np.arctan(5)), float(heavy) * (1 + 5**1.01), np.inf]
    assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.slow
def test_a_survival_that_levels_off():
    assert families.LimitedFailure(1, 1, 0.4).mean_remaining_life(2) == np.inf
    assert_allclose(
        families.LimitedFailure(1, 1, 0.4).conditional_survival(3, 1),
        (0.6 + 0.4 / np.e**3) / (0.6 + 0.4 / np.e),
    )


@pytest.mark.slow
def test_a_location_and_a_mixture_with_a_wide_gap():
    ages = np.array([1.0, 5.0, 7.0])
    found = families.Weibull3(1, 2, 5).mean_remaining_life(ages)
    assert_allclose(found, 2 + np.maximum(5 - ages, 0), rtol=1e-7)
    parts = stats.weibull_min([3, 8], scale=[2, 300])
    tails = [integrate.quad(lambda t: parts.sf(t).mean(), x, 600, points=[9, 300])[0] for x in ages]
    found = families.Mixture(0.5, 3, 2, 8, 300).mean_remaining_life(ages)
    assert_allclose(found, tails / parts.sf(ages[:, None]).mean(1), rtol=1e-6)


def test_survival_at_an_age_where_both_probabilities_underflow():
    assert_allclose(wbx.Weibull(2, 1).conditional_survival(40.01, 40), np.exp(-0.8001), rtol=1e-9)


def test_the_named_quantities_have_delta_method_errors():
    fit = wbx.fit(FIFTEEN)
    age, later = np.quantile(FIFTEEN.time, [0.4, 0.7]).round(2)

    def values(shape, scale):
        law = stats.weibull_min(shape, scale=scale)
        left = integrate.quad(law.sf, age, np.inf, epsabs=1e-13)[0] / law.sf(age)
        return np.array([law.sf(later) / law.sf(age), 1 - law.sf(later) / law.sf(age), left])

    at = np.array([fit.shape, fit.scale])
    slopes = np.transpose([(values(*at + x) - values(*at - x)) / 2e-5 for x in 1e-5 * np.eye(2)])
    names = [f"{x}({later}, age={age})" for x in ("survival", "cdf")]
    table = fit.summary([*names, f"mean_remaining_life({age})"], method="wald")
    assert_allclose(table.estimate, values(*at), rtol=1e-9)
    assert_allclose(table.se, np.sqrt(np.diag(slopes @ fit.covariance @ slopes.T)), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["weibull", "lognormal"])
def test_a_likelihood_bound_on_remaining_life_lies_on_the_profile(family):
    def law(spread, scale):
        return (stats.weibull_min if family == "weibull" else stats.lognorm)(spread, scale=scale)

    def remaining(spread, scale):
        own = law(spread, scale)
        return integrate.quad(own.sf, 1, np.inf)[0] / own.sf(1)

    fit = wbx.fit(FIFTEEN, family=family)
    lower = fit.interval("mean_remaining_life(1)", method="likelihood").lower

    def minus_loglik(spread):
        scale = optimize.brentq(lambda x: remaining(spread, x) - lower, 1, 30)
        return -law(spread, scale).logpdf(FIFTEEN.time).sum()

    around = (1, 5) if family == "weibull" else (0.2, 1)
    best = optimize.minimize_scalar(minus_loglik, bounds=around, options={"xatol": 1e-3})
    assert_allclose(2 * (fit.loglik + best.fun), stats.chi2(1).ppf(0.95), rtol=1e-3)


@pytest.mark.slow
def test_a_study_scores_them_against_the_truth():
    names = ["mean_remaining_life(1)", "survival(3, age=1)"]
    study = wbx.Study(
        truth=[wbx.Weibull(1, 2)],
        n=[20],
        estimators={"known": wbx.MLE(shape=1)},
        quantities=names,
        measures=["bias", "coverage"],
        replicates=2000,
    )
    table = study.run().table.set_index(["quantity", "measure"])
    bias = table.loc[names[0], "bias"]  # An exponential has no memory, and its mean is unbiased.
    assert abs(bias.value) < 3 * 2 / np.sqrt(20 * 2000)
    assert_allclose([table.loc[name, "coverage"].value for name in names], 0.95, atol=0.015)


@pytest.mark.slow
def test_the_posterior_of_a_conditional_chance():
    shape, log_scale = np.meshgrid(np.linspace(0.2, 8, 300), np.linspace(0, 3.5, 400))
    law = stats.weibull_min(shape, scale=np.exp(log_scale))
    weights = np.exp(sum(map(law.logpdf, FIFTEEN.time))) / shape  # under the reference prior
    chance = -np.expm1(law.logsf(4) - law.logsf(2))
    mean = np.average(chance, weights=weights)
    sd = np.sqrt(np.average((chance - mean) ** 2, weights=weights))
    posterior = wbx.fit(FIFTEEN, method=wbx.Bayes()).posterior
    names = "cdf(4, age=2)", "survival(4, age=2)"
    found = [[posterior.mean(name), posterior.sd(name)] for name in names]
    assert_allclose(found, [[mean, sd], [1 - mean, sd]], rtol=1e-4)


def test_predictive_survival_broadcasts_times_against_ages():
    posterior = wbx.fit(FIFTEEN, method=wbx.Bayes(shape=2)).posterior
    times, ages, total = np.array([[1.0], [3.0]]), np.array([0, 0.5, 2]), np.sum(FIFTEEN.time**2)
    expected = (total / (total + np.maximum(times**2 - ages**2, 0))) ** 15
    assert_allclose(posterior.predictive_survival(times, ages), expected, rtol=1e-7)
    with pytest.raises(ValueError, match="age must be"):
        posterior.predictive_survival(1, [1, -1])


def test_mistakes():
    with pytest.raises(ValueError, match=r"counts from new.*above 100"):
        wbx.fit(FIFTEEN).estimate("survival(50, age=100)")
    with pytest.raises(wbx.DataError, match="age must be"):
        wbx.Weibull(2, 1).mean_remaining_life([1, np.nan])
