import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import wbx
from tests import oracles
from wbx import Lifetimes, schemes
from wbx._analyses.compare import Comparison

TESTS = ["anderson_darling", "kolmogorov_smirnov", "cramer_von_mises"]


@pytest.mark.parametrize("name", ["kevlar", "fifteen"])
def test_statistics_of_a_complete_sample(name):
    fit, known = wbx.fit(getattr(wbx.datasets, name)()), oracles.REFERENCE[name]
    cdf, time = (
        stats.weibull_min(known["mle"]["shape"], scale=known["mle"]["scale"]).cdf,
        np.sort(fit.data.time),
    )
    expected = [
        known["anderson_darling"],
        stats.kstest(time, cdf).statistic,
        stats.cramervonmises(time, cdf).statistic,
    ]
    assert_allclose([fit.goodness_of_fit(test).statistic for test in TESTS], expected, rtol=1e-9)
    assert_allclose(
        fit.cdf_error,
        np.mean((cdf(time) - (np.arange(time.size) + 0.7) / (time.size + 0.4)) ** 2),
        rtol=1e-9,
    )
    # Stephens's 5% point of A^2 for a fitted Weibull is 0.757.
    assert (fit.goodness_of_fit().pvalue < 0.05) == (known["anderson_darling"] > 0.757)


def test_statistics_of_a_censored_sample_integrate_kaplan_meier():
    time, event = np.array([3.0, 5, 5, 8, 9, 12, 15, 20]), np.array([1, 1, 0, 0, 1, 1, 1, 0], bool)
    fit = wbx.fit(time, event)
    law, curve = (
        stats.weibull_min(fit.shape, scale=fit.scale),
        stats.ecdf(stats.CensoredData.right_censored(time, ~event)).cdf,
    )

    def distance(weight):
        return (
            8
            * integrate.quad(
                lambda t: (curve.evaluate(t) - law.cdf(t)) ** 2 * weight(law.cdf(t)) * law.pdf(t),
                0,
                20,
                points=time,
            )[0]
        )

    assert_allclose(fit.goodness_of_fit().statistic, distance(lambda u: 1 / u / (1 - u)), rtol=1e-7)
    assert_allclose(
        fit.goodness_of_fit("cramer_von_mises").statistic, distance(lambda u: 1), rtol=1e-7
    )
    with pytest.raises(wbx.NoEstimateError, match="right-censored"):
        wbx.fit(oracles.hard_case("left_truncated")).goodness_of_fit()


@pytest.mark.filterwarnings("ignore::wbx.EstimateWarning")
@pytest.mark.parametrize(
    "scheme",
    [
        schemes.Complete(),
        schemes.TypeII(10),
        schemes.TypeI(fraction=0.3),
        schemes.RandomCensoring(fraction=0.3),
    ],
    ids=str,
)
@pytest.mark.slow
def test_a_true_weibull_is_rejected_five_times_in_a_hundred(scheme):
    from wbx._fitting.checks.goodness_of_fit import distance_results

    data = wbx.simulate(wbx.Weibull(2, 3), 16, scheme, 6000, seed=1)
    fit = wbx.fit(data.time, data.event)  # The scheme is left for the bootstrap to infer.
    pvalues = distance_results(fit._solved, 99, 0)[fit.ok, 1]
    assert_allclose(np.mean(pvalues <= 0.05, axis=0), 0.05, atol=0.01)


@pytest.mark.slow
def test_a_study_shows_the_power_against_a_wrong_model():
    def lognormal(key, n):
        return jax.numpy.exp(jax.random.normal(key, (n,)))

    measures = ["reject_anderson_darling", "reject_exponential", "median_bias"]
    table = (
        wbx.Study(
            wbx.Sampler(lognormal, {"median": 1.0}),
            100,
            quantities="median",
            replicates=60,
            measures=measures,
        )
        .run()
        .table
    )
    values = table.set_index("measure").value
    assert values.reject_anderson_darling > 0.7
    assert values.median_bias > 0.05
    assert set(table.model) == {"lognormal"}


def test_kaplan_meier_matches_scipy():
    data = wbx.datasets.nsclc()
    curve, sample = wbx.kaplan_meier(data).query("group == 'RT'"), data["RT"]
    expected = stats.ecdf(stats.CensoredData.right_censored(sample.time, ~sample.event)).sf
    bounds = expected.confidence_interval(method="log-log")
    assert_allclose(
        curve[["time", "survival", "lower", "upper"]].T,
        [
            expected.quantiles,
            expected.probabilities,
            bounds.low.probabilities,
            bounds.high.probabilities,
        ],
        rtol=1e-10,
    )


def test_kaplan_meier_with_counts_and_late_entry():
    curve = wbx.kaplan_meier(Lifetimes([2, 4, 6, 7], [1, 1, 0, 1], [1, 2, 1, 1], [0, 0, 2, 5]))
    assert curve.at_risk.tolist() == [3, 3, 2, 1]
    assert_allclose(curve.survival, [2 / 3, 2 / 9, 2 / 9, 0])


def test_comparison_of_two_therapies():
    data = wbx.datasets.nsclc()
    comparison = wbx.compare(data)
    tests = comparison.tests.set_index("test")
    expected = stats.logrank(
        *(stats.CensoredData.right_censored(group.time, ~group.event) for group in data)
    )
    assert_allclose(tests.loc["log_rank"], [expected.statistic**2, 1, expected.pvalue], rtol=1e-10)
    separate = oracles.reference("mle", "loglik")[1:3].sum()
    best, common = oracles.maximize(
        lambda k, a, b: oracles.loglik(data[0], k, a) + oracles.loglik(data[1], k, b), (1, 3, 3)
    )
    _, pooled = oracles.maximize(
        lambda k, a: oracles.loglik(data[0], k, a) + oracles.loglik(data[1], k, a), (1, 3)
    )
    assert_allclose(comparison.common_shape, best[0], rtol=1e-6)
    assert_allclose(
        tests.statistic[:2], [2 * (separate - common), 2 * (separate - pooled)], atol=1e-8
    )
    assert tests.df.tolist() == [1, 2, 1]

    scales = oracles.reference("mle", "scale")[1:3]
    # Zou and Donner's (2008) interval for a difference, from each group's own, on the log scale.
    low, high = np.log(comparison.fit.interval("scale"))
    mid = np.log(comparison.fit.interval("scale", 0.1)).mean(axis=0)
    arms = [
        -np.hypot(mid[1] - low[1], high[0] - mid[0]),
        np.hypot(high[1] - mid[1], mid[0] - low[0]),
    ]
    assert_allclose(
        comparison.contrasts("scale")[["estimate", "lower", "upper"]].iloc[0],
        [scales[1] / scales[0], *np.exp(mid[1] - mid[0] + np.array(arms))],
        rtol=1e-4,
    )
    assert_allclose(
        comparison.contrasts("scale", "difference", baseline="CT+RT").estimate,
        scales[0] - scales[1],
        rtol=1e-9,
    )


def test_a_group_with_no_estimate_is_named_and_keeps_the_log_rank_test():
    with pytest.warns(wbx.EstimateWarning, match=r"'new' \(no_failures\)"):
        comparison = wbx.compare({"old": [1, 2, 3], "new": [4, 4, 4]}, [[1, 1, 1], [0, 0, 0]])
    expected = stats.logrank([1, 2, 3], stats.CensoredData(right=[4, 4, 4])).pvalue
    assert_allclose(comparison.tests.pvalue, [np.nan, np.nan, expected], rtol=1e-10)
    assert comparison.contrasts()[["estimate", "lower", "upper"]].isna().all(axis=None)
    with pytest.raises(wbx.NoEstimateError, match="every group"):
        wbx.compare({"old": [1, 2, 3], "new": [4, 4, 4]}, 0)


def test_contrasts_widen_with_the_level_when_an_mle_lies_outside_its_interval():
    few = wbx.Lifetimes([50, 60, 60], event=[1, 1, 0], count=[1, 1, 200])
    comparison = wbx.compare([wbx.Lifetimes([20, 40, 55, 70, 100, 130]), few])
    table = [comparison.contrasts("shape", level=level).iloc[0] for level in (0.1, 0.3, 0.6, 0.9)]
    assert np.all(np.diff([(-row.lower, row.upper) for row in table], axis=0) > 0)


@pytest.mark.slow
def test_contrasts_hold_their_level():
    first = wbx.simulate(wbx.Weibull(2, 100), 10, replicates=3000, seed=1)
    second = wbx.simulate(wbx.Weibull(3, 150), 30, schemes.TypeI(fraction=0.5), 3000, seed=2)
    truth = np.array([1.5, 1.5, 1.5 * np.log(1 / 0.9) ** (1 / 3 - 1 / 2)])
    tables = (wbx.compare(pair).contrasts() for pair in zip(first, second, strict=True))
    covered = [(table.lower <= truth) & (truth <= table.upper) for table in tables]
    assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.02)


def test_expected_information_when_censoring_is_far_more_spread_than_life():
    """With x the cumulative hazard, the scale's information counts the expected failures."""
    truth, limit = wbx.Weibull(25, 100), stats.weibull_min(0.3, scale=40)
    failing = integrate.quad(lambda x: np.exp(-x) * limit.sf(100 * x**0.04), 0, 50, epsrel=1e-11)
    scheme = schemes.RandomCensoring(distribution=wbx.Weibull(0.3, 40))
    found = wbx.expected_information(truth, 10, scheme)[1, 1]
    assert_allclose(found, 10 * failing[0] * (25 / 100) ** 2, rtol=1e-8)


def test_expected_information_of_a_complete_sample():
    offset = 1 - np.euler_gamma
    expected = 30 * np.array([[(np.pi**2 / 6 + offset**2) / 4, -offset / 5], [-offset / 5, 4 / 25]])
    assert_allclose(wbx.expected_information(wbx.Weibull(2, 5), 30), expected, rtol=1e-10)
    assert_allclose(
        wbx.expected_information(wbx.Weibull(2, 5), 30, schemes.TypeII(30)), expected, rtol=1e-9
    )
    with pytest.raises(ValueError, match="by simulation"):
        wbx.expected_information(wbx.Weibull(2, 5), 30, schemes.Hybrid(3, 1.0))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "parameter"),
    [
        (schemes.Complete(), "rate"),
        (schemes.TypeI(fraction=0.6), "theta"),
        (schemes.TypeII(3), "scale"),
        (schemes.RandomCensoring(uniform=(1, 6), end=3), "theta"),
        (schemes.Inspection([1, 2, 4]), "scale"),
    ],
    ids=str,
)
def test_expected_information_is_the_mean_observed_information(scheme, parameter, x64):
    truth = wbx.Weibull(1.5, 3)
    data = wbx.simulate(truth, 12, scheme, 40_000, seed=2)
    sample = wbx.kernels.Sample(
        data.time, data.event, data.count, None, None if scheme.plain else data.upper
    )
    observed = np.asarray(
        jax.jit(jax.vmap(lambda s: wbx.kernels.information(s, truth, parameter)))(sample)
    )
    gap = wbx.expected_information(truth, 12, scheme, parameter) - observed.mean(axis=0)
    assert np.all(np.abs(gap) <= 4 * observed.std(axis=0) / 200 + 1e-9)


def test_a_ratio_of_probabilities_has_an_interval_though_one_underflows():
    comparison = wbx.compare([[20, 40, 55, 70, 100, 130], [9.7, 9.8, 9.9, 10, 10.1, 10.3]])
    row = comparison.contrasts("survival(60)").iloc[0]
    assert row.estimate == row.lower == 0
    assert row.upper < 1e-100


@pytest.mark.slow
def test_contrasts_of_shapes_from_four_failures_hold_their_level():
    data = wbx.simulate(wbx.Weibull(1.5, 1), 32, schemes.TypeII(4), 5000, seed=1)
    covered = []
    for first in range(0, 5000, 2):
        fit = wbx.fit(data[first : first + 2])
        comparison = object.__new__(Comparison)  # without its tests, which cost far more
        comparison.fit = fit
        row = comparison.contrasts("shape").iloc[0]
        covered.append(row.lower <= 1 <= row.upper)
    assert_allclose(np.mean(covered), 0.95, atol=0.018)  # four SEs


@pytest.mark.slow
def test_identical_groups_have_a_pvalue_of_one():
    motors = wbx.datasets.motors()
    assert wbx.compare([motors, motors]).tests.pvalue.min() > 0.97
