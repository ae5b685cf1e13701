from numpy.testing import assert_allclose
from scipy import stats

import wbx
from wbx import Lifetimes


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
