import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import wbx
from tests.models.regression.reference import (
    ARRHENIUS,
    BY_NAME,
    CASES,
    CELSIUS,
    FAILED,
    HOURS,
    lifetimes,
    maximized,
    motors,
    per_ev,
)
from wbx import Status


@pytest.fixture(params=["general", pytest.param("shortcut", marks=pytest.mark.slow)])
def route(request, monkeypatch):
    """The Weibull's shortcut otherwise serves only large batches."""
    if request.param == "shortcut":
        monkeypatch.setattr("wbx._binding.MANY_SAMPLES", 0)


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("case", [x for x in CASES if x["expected"]], ids=lambda x: x["name"])
def test_cases(case):
    formulas = {name: case[name] for name in ("formula", "shape_formula")}
    fit, expected = wbx.fit(lifetimes(case), family=case["model"], **formulas), case["expected"]
    assert list(fit.parameters) == list(expected["parameters"])
    assert fit.parameters == pytest.approx(expected["parameters"], rel=1e-9)
    assert {name: fit.se(name) for name in expected["se"]} == pytest.approx(
        expected["se"], rel=1e-6
    )
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-9)
    assert fit.aic == pytest.approx(2 * len(expected["se"]) - 2 * expected["loglik"])


@pytest.mark.parametrize("family", ["weibull", pytest.param("lognormal", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("name", "status", "message"),
    [
        ("imotor_level_without_failures", Status.UNBOUNDED_COEFFICIENT, "failed at g = c150,"),
        ("capacitor_collinear", Status.COLLINEAR, "fahrenheit is a linear function of celsius"),
    ],
)
@pytest.mark.usefixtures("route")
def test_cases_with_no_estimate_are_refused_by_name(family, name, status, message):
    with pytest.raises(wbx.NoEstimateError, match=message) as error:
        wbx.fit(lifetimes(BY_NAME[name]), formula=BY_NAME[name]["formula"], family=family)
    assert error.value.status == status


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
@pytest.mark.usefixtures("route")
def test_failures_at_one_stress_fix_a_slope_only_from_the_middle(family):
    def fit(celsius):
        event = FAILED & np.isin(CELSIUS, celsius)
        return wbx.fit(HOURS, event, covariates={"celsius": CELSIUS}, family=family)

    assert fit(190).ok
    with pytest.raises(wbx.NoEstimateError, match="at celsius = 150; celsius = 170; celsius = 190"):
        fit(220)


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
@pytest.mark.usefixtures("route")
def test_a_line_through_every_failure_is_refused(family):
    x = np.linspace(1, 2, 40)
    with pytest.raises(wbx.NoEstimateError) as error:
        wbx.fit(np.exp(3 * x - 0.5 * ~FAILED), FAILED, covariates={"x": x}, family=family)
    assert error.value.status == Status.SHAPE_INFINITE


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
@pytest.mark.parametrize(("unit", "origin"), [(1e-150, 0), (1e150, 0), (1, 1e12)])
@pytest.mark.usefixtures("route")
def test_a_covariates_unit_and_origin_do_not_matter(family, unit, origin):
    usual, fit = (
        wbx.fit(HOURS, FAILED, covariates={"x": x}, family=family)
        for x in (CELSIUS, unit * CELSIUS + origin)
    )
    assert fit.estimate("x") * unit == pytest.approx(usual.estimate("x"), rel=1e-9)
    assert fit.se("x") * unit == pytest.approx(usual.se("x"), rel=1e-6)
    there = fit.at(x=unit * 130 + origin)
    assert there.se("B10") == pytest.approx(usual.at(x=130).se("B10"), rel=1e-6)


@pytest.mark.usefixtures("route")
def test_arrhenius_is_in_ev_and_an_offset_is_a_known_coefficient():
    expected = BY_NAME["imotor_arrhenius"]["expected"]["parameters"]
    energy = expected["inv_kelvin"] / 11604.518
    fit = motors()
    assert fit.estimate(ARRHENIUS) == pytest.approx(energy, rel=1e-8)
    scale = np.exp(expected["Intercept"] + energy * per_ev(130))
    assert fit.at(celsius=130).parameters == pytest.approx({"shape": fit.shape, "scale": scale})
    held = wbx.fit(fit.data, formula=f"offset({energy} * arrhenius(celsius))")
    assert held.loglik == pytest.approx(fit.loglik)
    assert held.at(celsius=130).distribution.scale == pytest.approx(scale)


def test_a_bad_group_leaves_the_others_alone():
    frame = pd.DataFrame({"hours": HOURS, "failed": FAILED, "celsius": CELSIUS})
    lots = {"all": frame, "one stress": frame.assign(celsius=170), "hot": frame[5:]}
    frame = pd.concat([own.assign(lot=name) for name, own in lots.items()])
    with pytest.warns(wbx.EstimateWarning, match="1 collinear"):
        fit = wbx.fit(frame.sample(frac=1, random_state=0), formula=ARRHENIUS, by="lot")
    assert np.isnan(fit["one stress"].estimate("Intercept"))
    for name in ("all", "hot"):
        alone = wbx.fit(lots[name], formula=ARRHENIUS)
        assert fit[name].parameters == pytest.approx(alone.parameters, rel=1e-8)
    assert fit.at(celsius=130)["all"].scale == pytest.approx(motors().at(celsius=130).scale)


@pytest.mark.slow
def test_a_batch_with_covariates_of_its_own_equals_its_samples():
    rng = np.random.default_rng(1)
    x, z = rng.normal(size=(1000, 40)), rng.normal(size=40)
    life = np.exp(x - z) * rng.weibull(2, x.shape)
    fit = wbx.fit(np.minimum(life, 2), life < 2, covariates={"x": x, "z": z})
    for i in (0, 999):
        own = {"x": x[i], "z": z}
        alone = wbx.fit(np.minimum(life[i], 2), life[i] < 2, covariates=own)
        assert fit[i].parameters == pytest.approx(alone.parameters, rel=1e-8)
        np.testing.assert_allclose(fit.covariance[i], alone.covariance, rtol=1e-5)


_LAWS = {
    "weibull": (lambda c, s: stats.weibull_min(c[0], scale=s), [1.7]),
    "exponential": (lambda c, s: stats.expon(scale=s), []),
    "lognormal": (lambda c, s: stats.lognorm(c[0], scale=s), [0.6]),
    "loglogistic": (lambda c, s: stats.fisk(c[0], scale=s), [3.0]),
    "frechet": (lambda c, s: stats.invweibull(c[0], scale=s), [2.5]),
    "gamma": (lambda c, s: stats.gamma(c[0], scale=s), [2.5]),
    "burr": (lambda c, s: stats.burr12(*c, scale=s), [3.0, 1.0]),
    "exponentiated_weibull": (lambda c, s: stats.exponweib(c[1], c[0], scale=s), [1.2, 2.0]),
    "generalized_gamma": (
        lambda c, s: stats.gengamma(c[1] ** -2, c[1] / c[0], scale=s * c[1] ** (2 * c[0] / c[1])),
        [0.5, 0.7],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("family", _LAWS)
def test_every_family_under_every_censoring_and_truncation(family):
    (law, constants), rng, rows = _LAWS[family], np.random.default_rng(2), 500
    x, count = rng.normal(size=rows), rng.integers(1, 4, rows)
    truth, kind = law(constants, np.exp(1 + 0.5 * x)), rng.integers(0, 4, rows)
    entry = np.where(rng.random(rows) < 0.3, truth.ppf(0.1), 0)
    limit = np.where(rng.random(rows) < 0.3, truth.ppf(0.95), np.inf)
    life = truth.ppf(rng.uniform(truth.cdf(entry), truth.cdf(limit)))
    middle = truth.ppf(0.6)
    lower = np.where(kind < 2, life, np.where(life > middle, middle, 0))
    upper = np.where(kind < 2, life, np.where(life > middle, np.inf, middle))
    lower = np.where((kind == 3) & (life < middle) & (life > truth.ppf(0.3)), truth.ppf(0.3), lower)
    upper = np.where((kind == 3) & (life < truth.ppf(0.3)), truth.ppf(0.3), upper)

    def loglik(u):
        own = law(np.exp(u[:-2]), np.exp(u[-2] + u[-1] * x))
        inside = own.cdf(np.minimum(upper, limit)) - own.cdf(np.maximum(lower, entry))
        seen = np.where(lower == upper, own.pdf(life), inside)
        value = count @ np.log(seen / (own.cdf(limit) - own.cdf(entry)))
        return value if np.isfinite(value) else -np.inf

    best, height = maximized(loglik, [*np.log(constants), 1, 0.5])
    data = wbx.Lifetimes.from_intervals(
        lower, upper, count, entry, limit=limit, covariates={"x": x}
    )
    fit = wbx.fit(data, family=family)
    assert fit.loglik == pytest.approx(height, abs=1e-6)
    assert list(fit.parameters.values()) == pytest.approx(
        [*np.exp(best[:-2]), *best[-2:]], abs=1e-4
    )


@pytest.mark.slow
def test_a_known_shape_of_one_gives_each_level_its_time_on_test():
    hot = CELSIUS > 180
    fit = wbx.fit(HOURS, FAILED, covariates={"hot": hot}, method=wbx.MLE(shape=1))
    for level in (False, True):
        mean = HOURS[hot == level].sum() / FAILED[hot == level].sum()
        assert fit.at(hot=level).scale == pytest.approx(mean)
    assert fit.se("hot") == pytest.approx(np.sqrt(1 / 7 + 1 / 10))
    assert fit.at(hot=True).interval("shape") == (1, 1)


@pytest.mark.slow
def test_a_fit_without_covariates_loads_neither_formulaic_nor_pandas():
    script = "import sys, wbx; wbx.fit([1., 2., 4.]).shape; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"formulaic", "pandas"} & set(loaded)


@pytest.mark.slow
def test_a_shape_for_each_level_needs_each_level_to_have_one():
    hot, event = CELSIUS > 180, FAILED & (CELSIUS > 180)
    event[HOURS.argmax()] = True  # the only cool failure, which no unit outlives
    with pytest.raises(wbx.NoEstimateError):
        wbx.fit(HOURS, event, covariates={"hot": hot}, shape_formula="hot")
    fit = wbx.fit(HOURS, FAILED, covariates={"hot": hot}, shape_formula="hot")
    for level in (False, True):
        alone = wbx.fit(HOURS[hot == level], FAILED[hot == level])
        assert fit.at(hot=level).parameters == pytest.approx(alone.parameters)
