"""Posteriors with several peaks, or with one at a wall, against grids."""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as nd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wbx
from wbx._batching.compiling import call
from wbx._core.quantity import parse
from wbx._inference.draws import DrawnPosterior
from wbx._inference.peaks import find_peaks
from wbx._numerics.newton import Region

HOURS = np.array([95, 210, 340, 480, 620, 790, 980, 1200, 1480, 1850, 2400, 3500.0])


def three_normals(starts):
    def log_density(x):
        each = [
            jnp.exp(-(((x[0] - at) / sd) ** 2) / 2) / sd for at, sd in ((-9, 1), (0, 0.1), (9, 1))
        ]
        return jnp.log(jnp.stack(each) @ np.array([0.2, 0.7, 0.1]))

    peaks = find_peaks(log_density, starts, starts > 99, Region(-99.0, 99.0, False), True)
    only_middle = jnp.linspace(-0.2, 0.2, 50)[:, None]
    return peaks, peaks.are_missed_by(only_middle)


def test_each_peak_is_found_once_and_weighed():
    peaks, missed = call(three_normals, np.array([[-8.0], [0.1], [np.nan], [-10.0], [8.0]]))
    assert_allclose(peaks.share, [0.7, 0.2, 0.1, 0, 0], atol=1e-9)
    assert_allclose(peaks.x[:3, 0], [0, -9, 9], atol=1e-7)
    assert missed
    assert not peaks.from_first


def test_infinite_draws_leave_an_interval_its_finite_ends(x64):
    scales = np.r_[np.arange(1.0, 98), [np.inf] * 4]
    posterior = DrawnPosterior(wbx.families.Exponential._of(scale=jnp.asarray(scales)[None]))
    scale = parse("scale", wbx.families.Exponential)
    assert list(posterior.hpd(scale, 0.9)) == [1, 91]
    assert list(posterior.hpd(scale, 0.99)) == [1, np.inf]
    assert [posterior.quantile(scale, p) for p in (0.5, 0.965, 0.99)] == [51, np.inf, np.inf]


def either(weights, centres=(800.0, 1700.0)):
    parts = nd.LogNormal(np.log(centres), 0.02)
    return nd.MixtureSameFamily(nd.Categorical(np.array(weights)), parts)


class Comb(nd.LogNormal):
    """The same mixture, as a class of a user's own."""

    def log_prob(self, value):
        return either([0.5, 0.5]).log_prob(value)


@pytest.mark.slow
@pytest.mark.parametrize(("sampler", "own"), [("metropolis", False), ("nuts", True)])
def test_chains_give_each_peak_of_a_prior_its_weight(sampler, own, x64):
    scale = np.linspace(500, 2500, 20001)
    weights = sum(stats.lognorm.pdf(scale, 0.02, scale=x) for x in (800, 1700))
    weights *= np.exp(-12 * np.log(scale / 1000) - HOURS.sum() / scale)
    prior = wbx.priors.independent(scale=Comb(7.0, 1.0) if own else either([0.5, 0.5]))
    method = wbx.MCMC(prior, wbx.losses.squared(), sampler, family="exponential")
    fit = wbx.fit(HOURS, method=method)
    expected = np.interp([0.025, 0.975], np.cumsum(weights) / weights.sum(), scale)
    assert_allclose(fit.interval("scale"), expected, 0.01)
    assert_allclose(fit.estimate("scale"), np.average(scale, weights=weights), 0.025)  # 4 SEs


@pytest.mark.slow
@pytest.mark.parametrize("method", [wbx.Lindley, wbx.TierneyKadane])
@pytest.mark.parametrize("model", [{"family": "exponential"}, {"shape": 1.0}], ids=str)
def test_an_approximation_refuses_two_peaks(method, model, x64):
    prior = wbx.priors.independent(scale=either([0.5, 0.5]))
    with pytest.raises(wbx.NoEstimateError, match="several peaks"):
        wbx.fit(HOURS, method=method(prior, **model))


@pytest.mark.slow
@pytest.mark.parametrize("model", [{"family": "exponential"}, {"shape": 1.0}], ids=str)
def test_tierney_and_kadane_expand_at_the_peak_that_has_the_mass(model, x64):
    prior = wbx.priors.independent(scale=either([1e-6, 1 - 1e-6], (1150.0, 2000.0)))
    scale = np.linspace(1000, 2500, 20001)
    weights = sum(w * stats.lognorm.pdf(scale, 0.02, scale=x) for w, x in ((1e-6, 1150), (1, 2000)))
    weights *= np.exp(-12 * np.log(scale / 1000) - HOURS.sum() / scale)
    fit = wbx.fit(HOURS, method=wbx.TierneyKadane(prior, **model))
    assert_allclose(fit.estimate("scale"), np.average(scale, weights=weights), 1e-3)


@pytest.mark.slow
def test_a_prior_in_conflict_with_the_data_is_not_sampled_on_one_side():
    logs = 5 + 0.1 * stats.norm.ppf((np.arange(8) + 0.5) / 8)
    mu, sigma = np.meshgrid(np.linspace(4, 12, 1500), np.geomspace(0.02, 30, 400))
    height = stats.norm.logpdf(logs, mu[..., None], sigma[..., None]).sum(-1)
    height += stats.norm.logpdf(mu, 9, 0.53) + stats.norm.logpdf(np.log(sigma), 0, 3)
    weights = np.exp(height - height.max())
    assert 0.1 < weights[mu < 5.6].sum() / weights.sum() < 0.9
    prior = wbx.priors.independent(mu=nd.Normal(9, 0.53), sigma=nd.LogNormal(0, 3))
    for method in (wbx.MCMC(prior, sampler="metropolis"), wbx.TierneyKadane(prior)):
        with pytest.raises(wbx.NoEstimateError, match=r"several peaks|not_mixed"):
            wbx.fit(np.exp(logs), method=method, family="lognormal")


@pytest.mark.slow
def test_nor_is_a_weibull_expanded_on_one_side():
    time = stats.weibull_min.ppf((np.arange(8) + 0.5) / 8, 10, scale=np.exp(5))
    log_scale, shape = np.meshgrid(np.linspace(4, 12, 1500), np.geomspace(0.03, 50, 400))
    with np.errstate(over="ignore"):
        height = stats.weibull_min.logpdf(time, shape[..., None], 0, np.exp(log_scale)[..., None])
    height = height.sum(-1) + stats.norm.logpdf(log_scale, 9, 0.55)
    weights = np.exp(height + stats.norm.logpdf(np.log(shape), 0, 3))
    assert 0.1 < weights[log_scale < 5.6].sum() / weights.sum() < 0.9
    prior = wbx.priors.independent(scale=nd.LogNormal(9, 0.55), shape=nd.LogNormal(0, 3))
    with pytest.raises(wbx.NoEstimateError, match="several peaks"):
        wbx.fit(time, method=wbx.TierneyKadane(prior, expand_in=("log_shape", "log_scale")))
    with pytest.raises(wbx.NoEstimateError, match=r"several peaks|not_mixed"):
        wbx.fit(time, method=wbx.MCMC(prior, sampler="metropolis"))


@pytest.mark.slow
def test_a_mixture_is_sampled_at_its_heaviest_peak():
    def spread(n, shape, scale):
        return stats.weibull_min.ppf((np.arange(n) + 0.5) / n, shape, scale=scale)

    time = np.r_[spread(12, 14, 10), spread(20, 8, 100), spread(30, 8, 260)]
    shape, scale = nd.LogNormal(1.0, 1.0), nd.LogNormal(4.0, 3.0)
    parts = {"shape1": shape, "scale1": scale, "shape2": shape, "scale2": scale}
    prior = wbx.priors.independent(weight=nd.Uniform(0.0, 1.0), **parts)
    for method in (wbx.MCMC(prior, sampler="metropolis"), wbx.TierneyKadane(prior)):
        fit = wbx.fit(time, method=method, family="mixture")
        assert_allclose([fit.estimate("scale1"), fit.estimate("weight")], [10, 13 / 64], 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["metropolis", "nuts"])
def test_a_posterior_that_rises_to_a_wall_is_sampled(sampler):
    """With a known shape of 1/2 and scale, it is infinite at the first failure."""
    time = 100 + HOURS / 10
    gap = np.geomspace(1e-12, time[0], 20000)
    ages = (time - time[0]) + gap[:, None]
    weights = gap * np.exp(stats.weibull_min.logpdf(ages, 0.5, scale=100).sum(1))
    prior = wbx.priors.independent(location=nd.Uniform(0.0, 200.0))
    fixed = {"shape": 0.5, "scale": 100.0}
    method = wbx.MCMC(prior, sampler=sampler, draws=5000, family="weibull3", fixed=fixed)
    fit = wbx.fit(time, method=method)
    lower, upper = fit.interval("location", 0.5)
    found = time[0] - np.array([upper, fit.estimate("location"), lower])
    error = 0.5 / np.sqrt(fit.posterior.diagnostics.effective_size)
    shares = np.interp(found, gap, np.cumsum(weights) / weights.sum())
    assert_allclose(shares, [0.25, 0.5, 0.75], atol=4 * error)
