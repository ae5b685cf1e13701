import numpy as np
import pytest
from scipy import stats

import wbx
from tests.models.regression.reference import ARRHENIUS, per_ev
from wbx.schemes import Allocation, Complete, Inspection, Progressive, TypeI, TypeII

TRUTH = wbx.Regression(ARRHENIUS, {"shape": 3.0, "Intercept": -13.4, ARRHENIUS: 0.84})
OVENS, USE = {"celsius": [170, 190, 220]}, {"celsius": 130}


def _scale(celsius):
    return np.exp(-13.4 + 0.84 * per_ev(celsius))


B10 = _scale(130) * (-np.log(0.9)) ** (1 / 3)


@pytest.mark.slow
def test_a_type_2_stop_must_be_placed():
    with pytest.raises(ValueError, match='stop="each"'):
        Allocation(OVENS, scheme=TypeII(5))
    data = wbx.simulate(TRUTH, 30, Allocation(OVENS, [3, 2, 1], TypeII(12), "all"), seed=0)
    assert list(np.unique(data.covariates["celsius"], return_counts=True)[1]) == [15, 10, 5]
    assert data.failures == 12
    assert set(data.time[~data.event]) == {data.time[data.event].max()}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scheme": TypeI(100)}, "Allocation"),
        ({"truth": wbx.Weibull(1, 1), "at": None}, "wbx.Regression"),
        ({"at": None}, "give the conditions"),
        ({"truth": wbx.Regression(ARRHENIUS, {"shape": 1})}, "parameters of this regression"),
        ({"n": 2}, "gets no unit"),
        ({"measures": ["cdf_error"]}, "does not apply"),
    ],
)
def test_bad_designs(changes, message):
    usual = {"truth": TRUTH, "n": 30, "scheme": Allocation(OVENS), "quantities": "B10", "at": USE}
    with pytest.raises(wbx.StudyError, match=message):
        wbx.Study(**usual | changes)


@pytest.mark.slow
def test_each_cell_has_its_own_distribution_and_scheme():
    schemes = [Complete(), TypeII(4), Progressive([2, 0, 5])]
    data = wbx.simulate(TRUTH, 30, Allocation(OVENS, scheme=schemes, stop="each"), 500, seed=0)
    celsius = data.covariates["celsius"][0]
    for oven, failures in zip(OVENS["celsius"], (10, 4, 3), strict=True):
        own = celsius == oven
        assert set((data.count * data.event)[:, own].sum(1)) == {failures}
        exposure = (data.count * (data.time / _scale(oven)) ** 3)[:, own].sum(1)
        assert stats.kstest(exposure, stats.gamma(failures).cdf).pvalue > 0.001


@pytest.mark.slow
def test_allocations_have_the_precision_of_least_squares(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text("""
        family = "lognormal"
        replicates = 20000
        quantities = ["mu"]
        measures = ["bias", "mse"]
        at = { x = 0 }
        [design]
        formula = "x"
        parameters = { sigma = 0.5, Intercept = 2, x = -1 }
        n = 12
        scheme = [
            { kind = "allocation", covariates = { x = [1, 2] } },
            { kind = "allocation", covariates = { x = [1, 2] }, shares = [2, 1] },
        ]
    """)
    table = wbx.Study.from_file(path).run(tmp_path / "out").table
    errors = table[table.measure == "mse"]
    # The line's value at 0 is twice the first mean less the second.
    expected = [0.25 * (4 / low + 1 / (12 - low)) for low in (6, 8)]
    assert errors.value.to_numpy() == pytest.approx(expected, rel=0.04)
    assert wbx.Study.from_file(path).run(tmp_path / "out").table.equals(table)
    with pytest.raises(wbx.StudyError, match="differs in at"):
        wbx.Study.from_file(path, at={"x": 0.5}).run(tmp_path / "out")


@pytest.mark.slow
def test_a_study_scores_the_samples_that_simulate_draws():
    plan = Allocation(OVENS, scheme=[TypeI(6000), TypeI(3000), Inspection([300, 500, 700])])
    wrong = {"line": wbx.MLE(formula="celsius")}
    table = wbx.Study(TRUTH, 30, plan, wrong, "B10", 8, at=USE, measures=["bias"]).run().table
    found = wbx.fit(wbx.simulate(TRUTH, 30, plan, 8, seed=0)).at(USE).estimate("B10")
    assert table[table.measure == "bias"].value.item() == pytest.approx(found.mean() - B10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "stop", "method", "replicates"),
    [
        ([TypeI(4790), TypeI(1850), TypeI(520)], None, "modified", 20_000),
        (TypeII(5), "each", "bootstrap", 4000),
        (TypeII(15), "all", "bootstrap", 4000),
    ],
)
def test_tails_of_an_extrapolated_b10_with_15_failures(scheme, stop, method, replicates):
    plan = Allocation(OVENS, scheme=scheme, stop=stop)
    fit = wbx.fit(wbx.simulate(TRUTH, 30, plan, replicates, seed=0), formula=ARRHENIUS)
    lower, upper = interval = fit.at(USE).interval("B10", resamples=199)
    assert set(interval.method) == {method}
    slack = 3 * np.sqrt(0.025 * 0.975 / replicates) + 0.005 * (stop != "each")
    assert [np.mean(lower > B10), np.mean(upper < B10)] == pytest.approx([0.025] * 2, abs=slack)
