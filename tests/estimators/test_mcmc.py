import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wbx
from tests import oracles
from wbx import MCMC, Lifetimes, Status, priors

SAMPLERS = ["nuts", "metropolis", "gibbs"]
PRIOR = priors.gamma(shape=(6, 3), rate=(4, 4))


def sampler_for(name):
    return MCMC(PRIOR, sampler=name, draws=1000, warmup=200, chains=1)


def from_the_prior(samples):
    rng = np.random.default_rng(8)
    shape, rate = rng.gamma(6, 1 / 3, (samples, 1)), rng.gamma(4, 1 / 4, (samples, 1))
    life = (rng.exponential(size=(samples, 10)) / rate) ** (1 / shape)
    return Lifetimes(np.minimum(life, 1.2), life < 1.2), shape, rate


@pytest.mark.filterwarnings("ignore::wbx.EstimateWarning")
@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.slow
def test_samplers_are_calibrated_and_agree_with_quadrature(sampler):
    data, shape, rate = from_the_prior(500)
    fit, exact = (
        wbx.fit(data, method=sampler_for(sampler)),
        wbx.fit(data, method=wbx.Bayes(PRIOR)).posterior,
    )
    assert fit.ok.mean() > 0.97
    effective = fit.posterior.diagnostics.effective_size[fit.ok]
    for name, truth in (("shape", shape), ("rate", rate)):
        draws = fit.posterior.draws(name)[fit.ok]
        ranks = np.sum(draws[:, 25::50][:, :19] < truth[fit.ok], axis=1)
        assert stats.chisquare(np.bincount(ranks // 2, minlength=10)).pvalue > 0.001
        errors = (
            (draws.mean(axis=1) - exact.mean(name)[fit.ok])
            / exact.sd(name)[fit.ok]
            * np.sqrt(effective)
        )
        assert abs(errors.mean()) < 4 / np.sqrt(len(errors))
        assert errors.std() < 1.3
    if sampler == "metropolis":
        assert_allclose(fit.posterior.diagnostics.acceptance.mean(), 0.44, atol=0.05)


@pytest.mark.slow
def test_a_bad_sample_gets_a_status_and_spoils_nothing():
    method = MCMC(priors.flat("theta"), wbx.losses.squared(), "metropolis", draws=4000)
    time = wbx.datasets.fifteen().time
    with pytest.warns(wbx.EstimateWarning, match="improper"):
        fit = wbx.fit([time, 60 * time, 3600 * time], method=method)
    assert fit.status.tolist() == [0, 0, Status.IMPROPER_LARGE_SHAPE]
    expected = oracles.REFERENCE["fifteen"]["posterior"]["flat_shape_theta"]["shape"]
    assert_allclose(
        [fit.shape[0], *np.array(fit.interval("shape", method="hpd"))[:, 0]],
        [expected[key] for key in ("mean", "hpd_lower", "hpd_upper")],
        rtol=0.04,
    )
    with pytest.warns(wbx.EstimateWarning, match="infinite"):
        assert np.isfinite(fit.theta).tolist() == [True, False, False]
    tree = fit.posterior.to_arviz(["shape"])
    assert dict(tree.posterior.sizes) == {"chain": 4, "draw": 4000, "group": 3}
    assert np.isnan(tree.posterior["shape"].sel(group="2")).all()


def test_chains_that_have_not_mixed_are_refused():
    with pytest.raises(wbx.NoEstimateError, match=r"not_mixed.*effective_size"):
        wbx.fit([1, 2, 3], method=MCMC(sampler="metropolis", draws=20, warmup=0, chains=2))


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["nuts", "gibbs"])
def test_intervals_truncation_and_bounded_priors(sampler):
    data = Lifetimes.from_intervals(
        [0, 5, 9.5, 12, 30], [5, 12, 9.5, 30, np.inf], [2, 3, 2, 4, 3], [1, 2, 0, 4, 0]
    )
    brute = oracles.Grid(
        data, lambda shape, scale: stats.gamma(3, scale=0.5).logpdf(shape), (0.02, 8), (15, 40)
    )
    prior = priors.independent(shape=dist.Gamma(3, 2), scale=dist.Uniform(15, 40))
    posterior = wbx.fit(data, method=MCMC(prior, sampler=sampler, draws=8000, chains=1)).posterior
    for name in ("shape", "scale"):
        draws = posterior.draws(name)
        assert abs(draws.mean() - brute.mean(getattr(brute, name))) < 4 * draws.std() / np.sqrt(
            posterior.diagnostics.effective_size
        )


@pytest.mark.slow
def test_predictive_checks_of_the_exponential_model():
    data = wbx.datasets.nsclc()
    fit = wbx.fit(data, method=wbx.Bayes(shape=1))
    # From an independent simulation, whose Monte Carlo SE is 0.002.
    assert_allclose(fit.posterior.predictive_pvalue(size=20_000), [0.094, 0.211], atol=0.012)

    laws = [stats.gamma(group.failures, scale=1 / group.time.sum()) for group in data]
    chance = laws[1].expect(laws[0].sf, lb=0.005, ub=0.1)
    assert_allclose(fit["CT+RT"].posterior.outlives(fit["RT"].posterior, 12), chance, atol=0.001)

    group, posterior = data["RT"], fit["RT"].posterior
    lifetimes = posterior.lifetimes(5000)
    assert (lifetimes[group.event] == group.time[group.event, None]).all()
    assert (
        stats.kstest(
            lifetimes[-1] - group.time[-1], stats.lomax(71, scale=group.time.sum()).cdf
        ).pvalue
        > 0.001
    )


def test_a_users_discrepancy_exposes_a_wrong_shape():
    posterior = wbx.fit(wbx.datasets.fifteen(), method=wbx.Bayes(shape=1)).posterior
    assert posterior.predictive_pvalue(lambda times, _: jnp.mean(times) / jnp.std(times)) < 0.01
