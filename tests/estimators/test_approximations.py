"""Tierney and Kadane's approximation, and the bootstraps that papers use."""

import mpmath
import numpy as np
import numpyro.distributions as nd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import wbx
from wbx import losses, priors

TIME = np.array([0.31, 0.58, 0.77, 1.12, 1.4, 1.5, 1.5, 0.95, 0.44, 1.23])
EVENT = np.array([1, 1, 1, 1, 1, 0, 0, 0, 1, 1], bool)
PRIOR = priors.gamma(shape=(3, 2), rate=(2, 2))


def laplace(log_density, start):
    """The log of Laplace's integral, in the function's own arguments."""
    rough = optimize.minimize(lambda x: -float(log_density(*x)), start, method="Nelder-Mead").x
    with mpmath.workdps(30):
        slopes = [lambda *x, o=o: mpmath.diff(log_density, x, o) for o in ((1, 0), (0, 1))]
        mode = list(mpmath.findroot(slopes, list(rough)))
        xx, xy, yy = (mpmath.diff(log_density, mode, o) for o in ((2, 0), (1, 1), (0, 2)))
        return log_density(*mode) - mpmath.log(xx * yy - xy**2) / 2


def expectation(log_density, log_g, start):
    tilted = laplace(lambda *x: log_density(*x) + log_g(*x), start)
    return float(mpmath.exp(tilted - laplace(log_density, start)))


def weibull(shape, rate):
    log, times = mpmath.log, [mpmath.mpf(t) for t in TIME]
    failures = sum(log(shape * rate * t ** (shape - 1)) for t, e in zip(times, EVENT) if e)  # noqa: B905
    prior = 2 * log(shape) - 2 * shape + log(rate) - 2 * rate
    return failures - rate * sum(t**shape for t in times) + prior


def test_tierney_kadane_is_its_formula_for_a_gamma_posterior():
    fit = wbx.fit(TIME, EVENT, method=wbx.TierneyKadane(PRIOR, shape=2.0))
    power, decay = EVENT.sum() + 1, np.sum(TIME**2) + 2  # rate^power exp(-decay rate)
    expected = (power + 1) ** (power + 1.5) / power ** (power + 0.5) / np.e / decay
    assert_allclose(fit.rate, expected, 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("general", [False, True])
def test_tierney_kadane_is_the_papers_formula(general):
    class Own(wbx.Family):
        shape: wbx.Positive
        rate: wbx.Positive

        def cumulative_hazard(self, time):
            return self.rate * time**self.shape

    def fit(loss):
        method = wbx.TierneyKadane(PRIOR, loss, family=Own if general else None)
        return wbx.fit(TIME, EVENT, method=method)

    mean, start = fit(losses.squared()), [2.0, 0.6]
    assert_allclose(mean.shape, expectation(weibull, lambda k, _: mpmath.log(k), start), 1e-6)
    survival = expectation(weibull, lambda k, rate: -rate * 0.5**k, start)
    assert_allclose(mean.estimate("survival(0.5)"), survival, 1e-6)
    for a in (0.5, 1e-3):
        linex = -np.log(expectation(weibull, lambda _, rate, a=a: -a * rate, start)) / a
        assert_allclose(fit(losses.linex(a, relative=False)).estimate("rate"), linex, 2e-5)
    mode = optimize.minimize(
        lambda x: -float(weibull(*x)), start, method="Nelder-Mead", tol=1e-12
    ).x
    xx, xy, yy = (-float(mpmath.diff(weibull, mode, o, h=1e-5)) for o in ((2, 0), (1, 1), (0, 2)))
    assert_allclose(mean.se("shape"), np.sqrt(yy / (xx * yy - xy**2)), 1e-3)


@pytest.mark.slow
def test_tierney_kadane_in_logs_is_near_the_posterior_mean_in_any_unit():
    data = wbx.simulate(wbx.Weibull(1.5, 2000.0), 30, wbx.schemes.TypeII(20), 8, seed=1)
    method = wbx.TierneyKadane(priors.reference(), expand_in=("log_shape", "log_scale"))
    found = wbx.fit(data, method=method).shape
    with pytest.raises(wbx.NoEstimateError, match="logs in expand_in"):
        wbx.fit(data.time[0], data.event[0], method=wbx.TierneyKadane(priors.reference()))
    for time, event, ours in zip(data.time / 2000, data.event, found, strict=True):
        shapes = np.linspace(0.2, 6, 4000)  # The scale integrates out in closed form.
        log = 18 * np.log(shapes) + shapes * np.log(time[event]).sum()
        log -= 20 * np.log((time ** shapes[:, None]).sum(1))
        assert_allclose(ours, np.average(shapes, weights=np.exp(log - log.max())), 3e-3)


@pytest.mark.slow
def test_tierney_kadane_gives_the_mean_of_a_signed_parameter():
    prior = priors.independent(mu=nd.Normal(1.0, 2.0))
    method = wbx.TierneyKadane(prior, family="lognormal", fixed={"sigma": 0.5})
    precision = len(TIME) / 0.25 + 1 / 4
    expected = (np.log(TIME).sum() / 0.25 + 1 / 4) / precision
    fit = wbx.fit(TIME, method=method)
    assert_allclose([fit.estimate("mu"), fit.se("mu")], [expected, precision**-0.5], 1e-6)


@pytest.mark.slow
def test_tierney_kadane_gives_no_number_without_a_peak():
    method = wbx.TierneyKadane(priors.gamma(rate=(0.5, 1)), shape=2.0)
    with pytest.raises(wbx.NoEstimateError, match="logs in expand_in"):
        wbx.fit(TIME, np.zeros(len(TIME)), method=method)


@pytest.mark.slow
def test_the_bootstraps_of_an_exponential_mean():
    """A resample's estimate is the sample's times a gamma, and its SE is proportional to it."""
    fit = wbx.fit(TIME, method=wbx.MLE(shape=1.0))
    ratio = stats.gamma(len(TIME), scale=1 / len(TIME))
    percentile, t = (
        np.array(fit.interval("scale", 0.9, method, resamples=20_000))
        for method in ("bootstrap_p", "bootstrap_t")
    )
    assert_allclose(ratio.cdf(percentile / TIME.mean()), [0.05, 0.95], atol=0.006)
    assert_allclose(ratio.sf(TIME.mean() / t), [0.05, 0.95], atol=0.006)


@pytest.mark.parametrize("method", [wbx.Moments, wbx.RankRegression])
def test_the_bootstrap_t_needs_standard_errors(method):
    with pytest.raises(ValueError, match="bootstrap_t"):
        wbx.Study(wbx.Weibull(2, 1), 10, estimators={"x": method(interval="bootstrap_t")}).run()
