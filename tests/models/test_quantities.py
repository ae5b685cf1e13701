"""Quantities that are functions: their range, and what their programs are known by."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import wbx

HOURS = [25300, 41700, 53100, 62900, 72000, 80800, 89800, 99200, 109500, 121600, 137500, 165300]


def percent(w):
    return 100 * (w.cdf(101_000.0) - w.cdf(100_000.0))


@pytest.mark.parametrize(
    ("quantity", "link", "unlink"),
    [
        (percent, np.log, np.exp),
        (wbx.Positive(percent), np.log, np.exp),
        (wbx.Real(percent), float, np.array),
    ],
)
def test_a_wald_interval_is_symmetric_on_the_scale_of_the_range(quantity, link, unlink):
    fit = wbx.fit(HOURS)

    def linked(shape, scale):
        return link(100 * np.diff(stats.weibull_min.cdf([1e5, 1.01e5], shape, scale=scale))[0])

    at = np.array([fit.shape, fit.scale])
    slope = np.array(
        [(linked(*at + d) - linked(*at - d)) / (2 * d.sum()) for d in np.diag(1e-6 * at)]
    )
    reach = stats.norm.ppf([0.025, 0.975]) * np.sqrt(slope @ fit.covariance @ slope)
    assert_allclose(fit.interval(quantity, method="wald"), unlink(linked(*at) + reach), rtol=1e-6)


def test_a_narrow_window_is_not_taken_for_a_function_of_the_shape():
    time = np.array([31.0, 58, 77, 112, 140, 203, 266, 45, 90, 150])
    posterior = wbx.fit(time, method=wbx.Bayes(shape=2.0)).posterior
    expected = -np.diff(special.gammainc(10, np.sum(time**2) / np.array([150, 160]) ** 2))[0]
    found = posterior.mean(lambda w: (w.scale > 150) & (w.scale < 160))
    assert_allclose(found, expected, rtol=1e-4)


def test_a_function_follows_a_variable_and_an_equal_one_compiles_nothing(compilations):
    fit, time = wbx.fit(HOURS), 0.0

    def reliability(w):
        return w.survival(time)

    for time in (5e4, 9e4):
        expected = stats.weibull_min.sf(time, fit.shape, scale=fit.scale)
        assert_allclose(fit.estimate(reliability), expected, rtol=1e-12)
    compilations.clear()
    assert_allclose(fit.estimate(lambda w: w.survival(9e4)), expected, rtol=1e-12)
    assert not compilations


def test_fit_inside_jit_names_the_kernels():
    with pytest.raises(TypeError, match=r"wbx\.kernels"):
        jax.jit(lambda time: wbx.fit(time).shape)(np.array(HOURS, float))


def test_the_names_that_engineers_use():
    fit = wbx.fit(HOURS)
    law = stats.weibull_min(fit.shape, scale=fit.scale)
    found = [fit.estimate(name) for name in ("cdf(5e4)", "reliability(5e4)", "MTTF", "L10")]
    assert_allclose(found, [law.cdf(5e4), law.sf(5e4), law.mean(), law.ppf(0.1)], rtol=1e-10)
    lower, upper = fit.interval("survival(5e4)")
    assert_allclose(fit.interval("cdf(5e4)"), [1 - upper, 1 - lower], rtol=1e-6)


AGES = np.linspace(min(HOURS), max(HOURS), 40)
STEPS = {
    "argmin": lambda d: jnp.asarray(AGES)[jnp.argmin((d.cdf(AGES) - 0.3) ** 2)],
    "floor": lambda d: jnp.floor(d.median / 100),
}


@pytest.mark.parametrize(("family", "name"), [("weibull", "argmin"), ("lognormal", "floor")])
def test_a_step_function_has_a_status_and_a_bootstrap(family, name):
    fit, step = wbx.fit(HOURS, family=family), STEPS[name]
    row = fit.summary(step, method="wald").iloc[0]
    assert (row.estimate, row.status) == (step(fit.distribution), "not_smooth")
    assert row[["se", "lower", "upper"]].isna().all()
    for ask in (fit.se, lambda quantity: fit.interval(quantity, method="wald")):
        with pytest.raises(wbx.NoEstimateError, match=r"not_smooth.*bootstrap_p"):
            ask(step)
    for kind in (wbx.Lindley, wbx.TierneyKadane):
        estimators = {"x": kind(wbx.priors.reference())}
        with pytest.raises(ValueError, match="needs a smooth quantity"):
            wbx.Study(fit.distribution, 9, estimators=estimators, quantities=step)


@pytest.mark.slow
def test_the_bootstrap_of_a_step_function_is_that_of_what_it_rounds():
    fit = wbx.fit(HOURS)
    row = fit.summary(STEPS["floor"], method="bootstrap_p").iloc[0]
    smooth = np.array(fit.interval("median", method="bootstrap_p")) / 100
    assert row.status == "ok"
    assert np.all(np.abs(np.array([row.lower, row.upper]) - smooth) < 1)


def test_a_fits_method_is_as_it_prints():
    truncated = wbx.fit(HOURS, limit=2 * max(HOURS))
    assert repr(truncated.method) == "MLE()"
    assert wbx.fit(HOURS, method=truncated.method).interval("shape").method == "exact"


def test_a_familys_first_member_may_be_made_within_a_function():
    class Unseen(wbx.Family):
        rate: wbx.Positive

        def cumulative_hazard(self, time):
            return self.rate * time

    fit = wbx.fit(HOURS)
    assert fit.estimate(lambda d: Unseen(1 / d.scale).median) == pytest.approx(
        fit.scale * np.log(2)
    )
