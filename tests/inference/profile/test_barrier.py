"""The search that follows a ridge to its end, against closed forms and brute force."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wbx
from tests.families.literature import LAWS
from tests.inference.profile.test_search import MEAN, SD, N, profile
from wbx._batching.compiling import call
from wbx._inference.profile import barrier

CUT = stats.chi2.ppf(0.95, 1) / 2


def bounds(radius):
    def bound(side):
        return barrier.bound(profile(), lambda d: d.mu, side, radius, logarithmic=False)

    return jax.lax.map(bound, jnp.array([-1.0, 1.0]))


def test_bounds_follow_the_closed_form():
    for radius in (0.5, 2.0, 4.0):
        reach = SD * np.sqrt(np.expm1(radius**2 / N))
        assert_allclose(call(bounds, radius), [MEAN - reach, MEAN + reach], atol=1e-6)


@pytest.mark.slow
def test_a_limited_failure_keeps_its_bounds_beyond_the_data():
    rng = np.random.default_rng(4)
    life = np.where(rng.random((15, 32)) < 0.3, 900 * rng.weibull(1.8, (15, 32)), np.inf)
    limit = rng.uniform(1000, 2200, (15, 32))
    time, event = np.minimum(life, limit), life <= limit
    fit = wbx.fit(time, event, family="limited_failure")
    found = np.transpose(fit.interval("cdf(3000)", method="likelihood"))
    grid = np.meshgrid(np.geomspace(0.3, 9, 90), np.geomspace(200, 1e5, 160))
    shape, scale = (x.reshape(-1, 1) for x in grid)
    fractions = np.geomspace(0.02, 1 - 1e-12, 130)[:, None]
    values = -fractions * np.expm1(-((3000 / scale) ** shape))[:, 0]
    for times, failed, top, ends in zip(time, event, fit.loglik, found, strict=True):
        density = stats.weibull_min.logpdf(times[failed], shape, scale=scale).sum(1)
        shares = stats.weibull_min.cdf(times[~failed], shape, scale=scale)
        heights = np.array([np.log1p(-fraction * shares).sum(1) for fraction in fractions])
        inside = values[heights + density + failed.sum() * np.log(fractions) > top - CUT]
        assert ends[0] <= inside.min() <= inside.max() <= ends[1]
        assert_allclose(ends, [inside.min(), inside.max()], 0.05)


@pytest.mark.slow
def test_a_lomax_keeps_the_bound_that_lies_where_it_is_an_exponential():
    time = np.random.default_rng(2).pareto(4, (12, 30)) * 2e4
    with pytest.warns(wbx.EstimateWarning, match="no_maximum"):
        fit = wbx.fit(time, family=LAWS["Lomax"].family)
    ends = np.transpose(fit.interval("B10", method="likelihood"))
    a = np.geomspace(0.05, 1e9, 6000)[:, None]
    for sample in np.flatnonzero(fit.status == 0):
        for b10 in ends[sample]:
            heights = LAWS["Lomax"].logs(time[sample], a, b10 / np.expm1(-np.log(0.9) / a))[0]
            assert_allclose(fit.loglik[sample] - heights.sum(1).max(), CUT, 1e-3)


@pytest.mark.slow
def test_a_bound_takes_in_a_second_part_of_the_region():
    """This family is an exponential both at a = 1 and as a runs to 0."""
    law = LAWS["AlphaPowerExponential"]
    time = stats.weibull_min.ppf((np.arange(30) + 0.5) / 30, 1.25, scale=40)
    fit = wbx.fit(time, family=law.family)
    exponential = stats.expon.logpdf(time, scale=time.mean()).sum()
    between = law.logs(time, np.exp(-3), np.geomspace(1e-3, 0.1, 999)[:, None])[0].sum(1).max()
    assert fit.loglik - exponential < CUT < fit.loglik - between
    assert fit.interval("a", method="likelihood").lower == 0
