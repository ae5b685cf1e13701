from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wbx
from wbx import schemes

pytestmark = pytest.mark.filterwarnings("ignore::wbx.EstimateWarning")
TRUTH = wbx.Weibull(2, 3)
SCHEME = schemes.TypeI(fraction=0.7)
ESTIMATORS = {"ml": wbx.MLE(interval="wald"), "fixed": wbx.MLE(shape=1.5, interval="wald")}
MEASURES = [*wbx.Study(TRUTH, 5).measures, "summed_mse", "total_deviation"]


def study(replicates, seed=4, **changes):
    arguments = {
        "estimators": ESTIMATORS,
        "measures": MEASURES,
        "losses": {"linex": wbx.losses.linex(-1)},
        "quantities": ["shape", "B10"],
    }
    return wbx.Study(
        **({"truth": TRUTH, "n": 10, "scheme": SCHEME} | arguments | changes),
        replicates=replicates,
        seed=seed,
    )


def test_every_measure_equals_its_definition_on_the_same_samples(tmp_path):
    with pytest.warns(wbx.EstimateWarning, match="do not exist"):
        table = study(3001).run().table
    found = table.set_index(["estimator", "quantity", "measure"]).sort_index()
    data = wbx.simulate(TRUTH, 10, SCHEME, 3001, seed=4)
    fits = {name: wbx.fit(data, method=method) for name, method in ESTIMATORS.items()}
    fit, truth = fits["fixed"], TRUTH.quantile(0.1)
    estimate, base, se = (
        fit.estimate("B10")[fit.ok],
        fits["ml"].estimate("B10")[fit.ok],
        fit.se("B10")[fit.ok],
    )
    lower, upper = (end[fit.ok] for end in fit.interval("B10"))
    error = estimate - truth
    averages = {
        "mean": estimate,
        "bias": error,
        "relative_bias": error / truth,
        "mean_se": se,
        "mse": error**2,
        "log_bias": np.log(estimate / truth),
        "coverage": (lower <= truth) & (truth <= upper),
        "truth_below": truth < lower,
        "truth_above": truth > upper,
        "width": upper - lower,
        "wins": abs(error) < abs(base - truth),
        "risk:linex": np.exp(-error / truth) + error / truth - 1,
    }
    for name, values in averages.items():
        assert_allclose(
            found.loc["fixed", "B10", name][["value", "mcse", "used"]].astype(float),
            [values.mean(), stats.sem(values), fit.ok.sum()],
            rtol=1e-8,
            err_msg=name,
        )
    others = {
        "empirical_se": estimate.std(ddof=1),
        "rmse": np.sqrt(np.mean(error**2)),
        "log_rmse": np.sqrt(np.mean(np.log(estimate / truth) ** 2)),
        "relative_efficiency": np.mean((base - truth) ** 2) / np.mean(error**2),
        "failed": 1 - fit.ok.mean(),
        "status:no_failures": np.mean(data.failures == 0),
    }
    assert others["failed"] > 0.01
    assert_allclose(found.value["fixed", "B10"][list(others)], list(others.values()), rtol=1e-9)
    assert_allclose(found.value["fixed", "B10", "median_bias"], np.median(error), rtol=0.01)
    assert_allclose(
        found.value["fixed", "all"][["summed_mse", "total_deviation"]],
        [np.mean(error**2) + 0.25, np.mean(abs(error)) / truth + 0.25],
        rtol=1e-9,
    )
    assert found.loc["fixed", "shape", "median_bias"][["value", "mcse"]].tolist() == [-0.5, 0]
    # With one failure the shape has no mean, let alone an MSE.
    assert found.dominated["ml", "shape", "mse"]
    assert not found.dominated["ml", "shape", "log_bias"]

    kept = study(3001).run(tmp_path, keep_estimates=True)
    pd.testing.assert_frame_equal(kept.table, table, rtol=1e-10)
    raw = kept.estimates().query("estimator == 'fixed' and quantity == 'B10'")
    assert_allclose(raw.estimate, fit.estimate("B10"), rtol=1e-10)
    assert ((raw.status == "ok") == fit.ok).all()


@pytest.mark.slow
def test_monte_carlo_errors_match_the_spread_over_seeds():
    tables = pd.concat(
        study(1500, seed, n=16, scheme=schemes.TypeI(fraction=0.05)).run().table
        for seed in range(150)
    )
    groups = (
        tables[tables.mcse > 1e-3]
        .groupby(["estimator", "quantity", "measure"])
        .filter(lambda rows: len(rows) == 150)
        .groupby(["estimator", "quantity", "measure"])
    )
    ratios = groups.value.std() / np.sqrt(groups.mcse.agg(lambda errors: np.mean(errors**2)))
    assert set(MEASURES) <= set(ratios.index.get_level_values("measure"))
    assert_allclose(ratios, 1, atol=0.25)  # An SD from 150 values is within 6%.


@pytest.mark.slow
def test_blocks_other_cells_and_other_estimators_change_nothing():
    plain = study(700).run().table
    pd.testing.assert_frame_equal(study(700).run(block=33).table, plain, rtol=1e-10)
    estimators = ESTIMATORS | {"more": wbx.MLE(shape="true", interval="wald")}
    larger = (
        study(700, truth=[wbx.Weibull(1, 1), TRUTH], n=[40, 10], estimators=estimators).run().table
    )
    part = larger.query("shape == 2 and n == 10 and estimator != 'more'").reset_index(drop=True)
    pd.testing.assert_frame_equal(part, plain, rtol=1e-10)


def test_known_shape_mse_is_exact_in_any_unit():
    truths = [wbx.Weibull(0.8, theta=0.5), wbx.Weibull(1, 1e100)]
    table = (
        wbx.Study(
            truths,
            25,
            schemes.TypeII(20),
            {"ml": wbx.MLE("true")},
            "theta",
            20_000,
            measures=["mse"],
        )
        .run()
        .table.query("measure == 'mse'")
    )
    assert np.all(np.abs(table.value - np.array([0.25, 1e200]) / 20) < 4 * table.mcse)


def test_an_infinite_estimate_makes_the_mean_infinite_but_not_the_median():
    method = wbx.Bayes(loss=wbx.losses.squared(), shape="true")
    table = (
        wbx.Study(
            TRUTH, 10, SCHEME, {"bayes": method}, "theta", 2000, measures=["mean", "median_bias"]
        )
        .run()
        .table.set_index("measure")
    )
    assert table.value["mean"] == np.inf
    assert table.dominated["mean"]
    assert np.isfinite(table.value["median_bias"])
    assert (
        abs(table.value["status:infinite"] - stats.binom(10, 0.3).pmf(1))
        < 4 * table.mcse["status:infinite"]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "scheme",
    [
        schemes.Progressive([2, 0] * 50),
        schemes.Inspection([1, 2, 3, 4]),
        schemes.LeftTruncated((0, 2), schemes.RandomCensoring(uniform=(0, 8))),
    ],
    ids=["progressive", "inspection", "truncated"],
)
def test_the_likelihood_suits_each_scheme(scheme):
    method = wbx.MLE(interval="wald")
    table = (
        wbx.Study(
            TRUTH,
            200,
            scheme,
            {"ml": method},
            replicates=2000,
            measures=["relative_bias", "coverage"],
        )
        .run()
        .table
    )
    assert_allclose(table.query("measure == 'relative_bias'").value, 0, atol=0.025)
    assert_allclose(table.query("measure == 'coverage'").value, 0.95, atol=0.02)


def test_planning():
    truth = wbx.Weibull(2.5, theta=5)
    plan = wbx.plan(truth, "shape", [20, 200], time=[1, 15], target=0.1)
    table = plan.table.set_index(["n", "time"])
    assert_allclose(table.relative_se[200, 15], np.sqrt(6 / 200) / np.pi, rtol=1e-9)
    assert_allclose(table.simulated[200], table.relative_se[200], rtol=0.06)
    assert_allclose(table.too_few[20, 1], stats.binom(20, 1 - np.exp(-0.2)).cdf(1), rtol=1e-9)
    assert table.n_needed[20, 15] == np.ceil(600 / np.pi**2)
    assert (plan.best.n, plan.best.time) == (200, 15)
    by_failures = wbx.plan(truth, "shape", [5, 20], failures=[4, 10], target=0.01, replicates=0)
    assert_allclose(by_failures.table.expected_failures, [4, 4, 10], rtol=1e-9)
    assert by_failures.best is None
    hopeless = wbx.plan(truth, "shape", 20, time=0.1).table.iloc[0]
    assert np.isnan(hopeless.simulated)
    assert_allclose(hopeless.no_estimate, np.exp(-20 * truth.cumulative_hazard(0.1)), atol=0.01)
    with pytest.raises(ValueError, match="20%"):
        wbx.plan(truth, "shape", 20, target=20)


@pytest.mark.parametrize(("shape", "scale"), [(3, 1e4), (4, 1e6), (30, 1e8), (2, 1e-9), (1, 2)])
def test_estimates_far_from_the_truth_keep_their_digits(shape, scale):
    truth, measures = wbx.Weibull(shape, scale), ["mean", "bias", "empirical_se", "wins"]
    estimators = {"one": wbx.MLE(shape=1.0), "half": wbx.MLE(shape=0.5)}
    table = wbx.Study(truth, 10, schemes.Complete(), estimators, "theta", 500, 1, measures=measures)
    found = table.run(block=100).table.set_index(["estimator", "measure"])
    time = wbx.simulate(truth, 10, replicates=500, seed=1).time
    one, half = time.mean(axis=1), np.sqrt(time).mean(axis=1)
    sd = one.std(ddof=1)
    assert_allclose(found.value["one"][:3], [one.mean(), one.mean() - truth.theta, sd], rtol=1e-10)
    error = sd * np.sqrt((stats.kurtosis(one, fisher=False) - 1) / 2000)
    assert_allclose(found.mcse["one"][:3], [stats.sem(one), stats.sem(one), error], rtol=1e-9)
    theta = Fraction(truth.theta)
    wins = [
        abs(Fraction(a) - theta) < abs(Fraction(b) - theta) for a, b in zip(half, one, strict=True)
    ]
    assert_allclose(found.value["half", "wins"], np.mean(wins), rtol=1e-12)


def test_log_measures_do_not_drop_estimates_of_the_other_sign():
    quantities = {"excess": lambda w: w.shape - 1.9}
    measures = ["log_bias", "log_rmse"]
    table = (
        wbx.Study(TRUTH, 10, quantities=quantities, replicates=200, measures=measures).run().table
    )
    shapes = wbx.fit(wbx.simulate(TRUTH, 10, replicates=200, seed=0)).shape
    assert table.value[:2].isna().all()
    assert table.used[0] == np.sum(shapes > 1.9) < 200
