import io
import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import optimize, stats

import wbx
from wbx._fitting.forecasting import counts as distribution

CAGES = wbx.datasets.bearing_cage()
AGES, COUNTS = CAGES.time[~CAGES.event], CAGES.count[~CAGES.event]
LAW = stats.weibull_min(2.035319, scale=11792.18)  # fitted by other software


def chances(law, ages, horizon):
    return 1 - law.sf(ages + horizon) / law.sf(ages)


def ends(table):
    return table[["lower", "upper"]].to_numpy()


@pytest.fixture(scope="module")
def fit():
    return wbx.fit(CAGES)


def test_the_bearing_cages(fit):
    """A direct bootstrap with 10,000 refits gives 1 and 12; the plug-in interval is 2 to 9."""
    table = fit.forecast([300, 600], level=0.9)
    expected = [COUNTS @ chances(LAW, AGES, horizon) for horizon in (300, 600)]
    assert_allclose(table.expected, expected, rtol=1e-5)
    assert (ends(table)[0].tolist(), table.units[0]) == ([1, 12], 1697)
    assert ends(fit.forecast(300, 0.95, side="upper")).tolist() == [[0, 12]]
    assert ends(fit.forecast(300, 0.95, side="lower")).tolist() == [[1, 1697]]
    assert "extrapolation for 47 units" in repr(fit.forecast(650))  # those over 1,400 hours
    assert "<table" in table._repr_html_()


@pytest.mark.slow
def test_cohorts_are_fleets_of_their_own(fit):
    table = fit.forecast(600, 0.9, by_cohort=True)
    assert_allclose(table[["age", "units"]], np.c_[AGES, COUNTS])
    assert_allclose(table.expected, COUNTS * chances(LAW, AGES, 600), rtol=1e-5)
    padded = {"ages": [AGES[9], *np.arange(16.0)], "counts": [COUNTS[9]] + [0] * 16}
    assert_allclose(ends(table)[[9]], ends(fit.forecast(600, 0.9, **padded)))


def test_a_huge_fleet_has_the_confidence_interval_of_its_chance(fit):
    table = fit.forecast(1000, 0.9, "wald", ages=0, counts=10**9)
    assert_allclose(ends(table)[0] / 1e9, fit.interval("cdf(1000)", 0.9, "wald"), rtol=5e-3)


@pytest.mark.slow
def test_very_many_ages_are_condensed_and_interpolated(fit):
    ages = np.random.default_rng(0).uniform(0, 3000, 6000)
    fleet = {"method": "wald", "ages": ages, "counts": 5000}
    total, each = (fit.forecast(300, by_cohort=own, **fleet) for own in (False, True))
    assert_allclose(total.expected, 5000 * chances(LAW, ages, 300).sum(), rtol=1e-5)
    assert_allclose(each.expected, 5000 * chances(LAW, np.sort(ages), 300), rtol=1e-5)

    def linked(shape, scale):
        return np.log(-np.log1p(-chances(stats.weibull_min(shape, scale=scale), ages, 300).mean()))

    at = np.array([fit.shape, fit.scale])
    slope = optimize.approx_fprime(at, lambda x: linked(*x), 1e-6 * at)
    wald = stats.norm(linked(*at), np.sqrt(slope @ fit.covariance @ slope)).interval(0.95)
    assert_allclose(ends(total)[0], -3e7 * np.expm1(-np.exp(wald)), rtol=0.01)
    for row in (100, 777, 5000):
        alone = fit.forecast(300, **fleet | {"ages": each.age[row]})
        assert_allclose(ends(each)[row], ends(alone)[0], atol=1, rtol=0.01)


@pytest.mark.parametrize(
    ("chance", "count", "error"),
    [
        ([0.3], [7], 1e-12),
        ([0.999, 0.001], [10, 100], 1e-12),
        ([0.9, 0.5, 0.01], [1, 2, 300], 1e-12),
        ([0.99, 0.4, 0.02], [200, 30, 300], 2e-3),
        ([0.05, 0.01], [300, 900], 2e-3),
    ],
)
def test_a_sum_of_binomials(chance, count, error):
    masses = np.ones(1)
    for p, n in zip(chance, count, strict=True):
        masses = np.convolve(masses, stats.binom.pmf(np.arange(n + 1), n, p))
    cdf = distribution.conditional_cdf(np.array([[chance]]), np.array([count], float))
    found = cdf(np.zeros(len(masses), int), np.arange(len(masses), dtype=float))[:, 0]
    assert_allclose(found, np.cumsum(masses), atol=error)


def test_a_gamma_hazard_gives_the_negative_binomial_and_a_lost_tail_only_what_is_sure():
    scores, units = np.linspace(-3.3, 3.3, 12), np.full((4, 1), 1e9)
    means = np.array([[8.0], [2000], [0.3], [2000]])
    quantiles = np.log(stats.gamma(5).ppf(stats.norm.cdf(scores)) * means / 5 / 1e9)
    quantiles[2:, :4] = np.nan
    found = distribution.count_bounds(scores, quantiles, 0 * units, units, 0.05)
    expected = stats.nbinom(5, 5 / (5 + means)).ppf([0.05, 0.95])
    assert_allclose(found[:3], expected[:3], rtol=5e-3)
    assert np.isnan(found[3]).all()


@pytest.mark.slow
def test_a_batch_with_a_bad_group_and_one_with_no_survivors(fit):
    groups = {
        "cages": CAGES,
        "unfailed": wbx.Lifetimes([5], [0]),
        "spent": wbx.Lifetimes([1, 2, 4]),
    }
    with pytest.warns(wbx.EstimateWarning):
        batch = wbx.fit(groups)
    table = batch.forecast([300, 600], method="wald")
    assert table.status.tolist() == ["ok"] * 2 + ["no_failures"] * 2 + ["ok"] * 2
    assert_allclose(ends(table)[:2], ends(fit.forecast([300, 600], method="wald")))
    assert table.iloc[2:4][["expected", "lower", "upper"]].isna().all(axis=None)
    assert not table.iloc[4:][["units", "expected", "lower", "upper"]].any(axis=None)
    fleets = wbx.Lifetimes({"spent": [0.0], "cages": [500.0]}, {"spent": [0], "cages": [0]})
    own = batch.forecast(300, method="wald", ages=fleets)
    assert_allclose(own.expected, [chances(LAW, 500, 300), np.nan, 1], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", [wbx.Bayes(shape=1), wbx.MLE(shape=1), wbx.MLE(family="exponential")], ids=repr
)
def test_an_exponential_type_2_test_has_a_known_predictive_distribution(method):
    data = wbx.Lifetimes([2.0, 3, 7, 8, 10, 10], [1, 1, 1, 1, 1, 0], [1, 1, 1, 1, 1, 95])
    rates = stats.gamma(5, scale=1 / 980).ppf((np.arange(2000) + 0.5) / 2000)
    cdf = stats.binom.cdf(np.arange(96)[:, None], 95, -np.expm1(-20 * rates)).mean(1)
    table = wbx.fit(data, method=method).forecast(20, 0.9)
    assert_allclose(ends(table)[0], np.searchsorted(cdf, [0.05, 0.95]), atol=1)
    mean = 1 - (980 / 1000) ** 5 if method.bayesian else -np.expm1(-100 / 980)
    assert_allclose(table.expected, 95 * mean, rtol=0.01 if method.bayesian else 1e-9)


@pytest.mark.slow
def test_the_direct_bootstrap_and_another_estimator(fit):
    assert ends(fit.forecast(300, 0.9, "bootstrap")).tolist() == [[1, 12]]
    table = wbx.fit(CAGES, method=wbx.RankRegression()).forecast(300, 0.9)
    assert ends(table).tolist() == [[1, 12]]
    assert "do not depend on the estimator" in repr(table)


@pytest.mark.slow
def test_very_many_survivors_give_the_forecast_of_their_counts():
    rng = np.random.default_rng(1)
    ages = np.repeat(AGES, COUNTS.astype(int) * 3) * (1 + rng.normal(0, 1e-6, 3 * 1697))
    failed = np.repeat(CAGES.time[CAGES.event], 3)
    spread = wbx.fit(np.r_[failed, ages], np.arange(3 * 1703) < 18)
    counted = wbx.fit(CAGES.time, CAGES.event, count=3 * CAGES.count)
    columns = ["units", "expected", "lower", "upper"]
    assert_allclose(*(x.forecast(2000)[columns] for x in (spread, counted)), rtol=1e-4)


@pytest.mark.slow
def test_a_regression_forecasts_each_unit_under_its_own_conditions():
    rng = np.random.default_rng(2)
    load = np.repeat([1.0, 2.0], 40)
    lives = np.exp(3 - load) * rng.weibull(2, 80)
    fit = wbx.fit(np.minimum(lives, 3), lives < 3, covariates={"load": load})
    shape, intercept, slope = fit.parameters.values()
    law = stats.weibull_min(shape, scale=np.exp(intercept + slope * np.array([1, 2])))
    left = (lives >= 3).reshape(2, 40).sum(1)
    table = fit.forecast(1, by_cohort=True)
    assert table.load.tolist() == [1, 2]
    assert_allclose(table.expected, left * chances(law, 3, 1))
    assert_allclose(fit.forecast(1).expected, left @ chances(law, 3, 1))
    huge = fit.at(load=0.5).forecast(2, ages=0, counts=10**9)
    assert_allclose(ends(huge)[0] / 1e9, fit.at(load=0.5).interval("cdf(2)"), rtol=0.01)
    with pytest.raises(ValueError, match="needs its conditions"):
        fit.forecast(1, ages=0)
    with pytest.raises(ValueError, match="their own conditions"):
        fit.at(load=1).forecast(1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["Type I: 15 of 1,000, 100 to come", "Type II: 10 of 200, 40 to come"]
)
def test_the_interval_holds_its_level_where_the_plug_in_does_not(name):
    from benchmarks.forecasts import DESIGNS, misses

    used, lost, (own, plug_in) = misses(DESIGNS[name], 600, seed=1)
    assert lost == 0
    assert_allclose(own, 0.05, atol=3 * np.sqrt(0.05 * 0.95 / used))
    assert plug_in.sum() > 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon must be"),
        ({"horizon": []}, "horizon must be"),
        ({"horizon": "1y"}, "horizon must be"),
        ({"level": 90}, "below 1"),
        ({"level": 1 - 1e-9}, "in a tail"),
        ({"method": "plug_in"}, "the choices are"),
        ({"method": "pivotal"}, "only at failures"),
        ({"counts": 5}, "needs ages"),
        ({"ages": [1, -2]}, r"ages\[1\] is -2"),
        ({"ages": [1, np.nan]}, r"ages\[1\] is nan"),
        ({"ages": 1, "counts": 2.5}, "whole number"),
        ({"ages": [1, 2], "counts": [1, 2, 3]}, "2 ages, but 3 counts"),
        ({"ages": 1, "counts": 0}, "no working units"),
    ],
)
def test_mistakes(fit, options, message):
    with pytest.raises(ValueError, match=message):
        fit.forecast(**{"horizon": 300} | options)


def test_the_plot_shows_the_table(fit):
    table = fit.forecast([600, 300], 0.9)
    ax = wbx.plot.forecast(table, Figure().subplots())
    assert_allclose(ax.lines[0].get_xydata()[0], [300, 5.0582], rtol=1e-5)
    assert_allclose(ax.collections[0].get_segments()[0], [[300, 1], [300, 12]])
    assert ax.get_xlabel() == "Further service (hours)"


def test_the_command(cli):
    flags = "forecast bearing_cage --horizon 300 --level 0.9 --by-cohort --format json"
    found = json.loads(cli(*flags.split())[1])
    assert [found["totals"][0][name] for name in ("lower", "upper")] == [1, 12]
    assert_allclose(sum(row["expected"] for row in found["cohorts"]), 5.0582, rtol=1e-5)
    status, _, err = cli("forecast", "fifteen", "--horizon", 1)
    assert (status, "--ages and --counts" in err) == (2, True)


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (None, "--ages 0 400 --counts 5,3"),
        ("age,units\n0,5\n400,3", ""),
        ("hours,running\n0,5\n400,3", ""),
        ("serial,hours\n" + "\n".join(f"u{i},{400 * (i > 4)}" for i in range(8)), ""),
        ("hours,failed,count\n0,0,5\n400,0,3\n90,1,2", ""),
        ("a,b\n5,0\n3,400", "--fleet FILE --fleet-age b --fleet-count a"),
    ],
)
def test_the_command_takes_another_fleet(cli, tmp_path, monkeypatch, content, flags):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "FILE").write_text(content or "")
    common = "forecast bearing_cage --horizon 300 --interval wald --format csv"
    _, out, err = cli(*common.split(), *(flags or "--fleet FILE").split())
    assert "warning" not in err
    row = pd.read_csv(io.StringIO(out)).iloc[0]
    expected = chances(LAW, np.array([0, 400]), 300) @ [5, 3]
    assert_allclose([row.units, row.expected], [8, expected], rtol=1e-5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("days,count\n5,3", "in days, but the data are in hours"),
        ("age,trucks\n5,30\n9,12", "--fleet-count"),
    ],
)
def test_a_fleet_that_could_be_misread_is_refused(cli, tmp_path, content, message):
    (tmp_path / "fleet.csv").write_text(content)
    status, _, err = cli(
        "forecast", "bearing_cage", "--horizon", 1, "--fleet", tmp_path / "fleet.csv"
    )
    assert (status, message in err) == (2, True)
