import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import wbx
from tests import oracles
from wbx import schemes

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
