"""Intervals, tests, posteriors and plots of the motor insulation's regression."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import wbx
from tests.models.regression.reference import (
    ARRHENIUS,
    BY_NAME,
    CELSIUS,
    FAILED,
    HOURS,
    lifetimes,
    maximized,
    motors,
    per_ev,
    weibull_terms,
)

_X = per_ev(CELSIUS) - per_ev(130)
_Z = stats.norm.ppf(0.975)


def _terms(log_b10, log_shape, slope):
    """In terms of B10 at 130 degrees."""
    log_scale = log_b10 - np.log(-np.log(0.9)) / np.exp(log_shape) + slope * _X
    return weibull_terms(log_shape, log_scale, HOURS, FAILED)


def _slopes(function, x, step=1e-4):
    moves = step * np.eye(len(x))
    return np.array([(function(x + h) - function(x - h)) / (2 * step) for h in moves])


def _roots(log_b10):
    """r and r*, by differences."""
    top, height = maximized(lambda x: _terms(*x).sum(), [10, 1, 0.8])
    rest, held = maximized(lambda x: _terms(log_b10, *x).sum(), top[1:])
    there, r = np.r_[log_b10, rest], np.sign(top[0] - log_b10) * np.sqrt(2 * (height - held))
    scores, later = (_slopes(lambda x: _terms(*x), at) for at in (top, there))
    j, j_held = (
        -_slopes(lambda y: _slopes(lambda x: _terms(*x).sum(), y), at) for at in (top, there)
    )
    mixed, det = scores @ later.T, np.linalg.det
    mixed[:, 0] = scores @ (_terms(*top) - _terms(*there))
    u = det(mixed) * np.sqrt(det(j) / det(j_held[1:, 1:])) / det(scores @ scores.T)
    return {"likelihood": r, "modified": r + np.log(u / r) / r}


@pytest.mark.parametrize("method", ["modified", pytest.param("likelihood", marks=pytest.mark.slow)])
def test_bounds_at_use_are_where_the_root_is_a_normal_quantile(method):
    interval = motors().at(celsius=130).interval("B10", method=method)
    assert [_roots(np.log(end))[method] for end in interval] == pytest.approx([_Z, -_Z], abs=1e-3)


def test_an_extrapolation_is_noted():
    assert "outside 150 to 220" in motors().at(celsius=130).notes[-1]
    assert motors().at(celsius=160).notes == ("At celsius = 160.",)


@pytest.mark.slow
def test_ratios():
    fit, use, test = motors(), {"celsius": 130}, {"celsius": 190}
    gap = per_ev(130) - per_ev(190)
    factor = fit.acceleration_factor(use, test, method="wald")
    assert factor.estimate == pytest.approx(np.exp(gap * fit.estimate(ARRHENIUS)))
    ends = gap * (fit.estimate(ARRHENIUS) + np.array([-_Z, _Z]) * fit.se(ARRHENIUS))
    assert factor.interval == pytest.approx(np.exp(ends))
    ratio = fit.hazard_ratio(test, use, method="wald")
    assert ratio.estimate == pytest.approx(factor.estimate**fit.shape)
    with pytest.raises(ValueError, match="proportional only"):
        motors(family="lognormal").hazard_ratio(test, use)


def _loglik(shapes, scales, rows):
    """The maximum with these columns for log shape and log scale."""
    shapes, scales = shapes[rows], scales[rows]
    start = np.linalg.lstsq(scales, np.log(HOURS[rows]))[0]

    def loglik(x):
        logs = shapes @ x[len(start) :], scales @ x[: len(start)]
        return weibull_terms(*logs, HOURS[rows], FAILED[rows]).sum()

    return maximized(loglik, np.r_[start, np.zeros(shapes.shape[1])])[1]


@pytest.mark.slow
def test_nested_models():
    one, levels = np.ones((40, 1)), 1.0 * (CELSIUS[:, None] == [170, 190, 220])
    fit, line, hot, every = motors(), np.c_[one, _X], CELSIUS > 150, CELSIUS > 0
    (term,) = fit.test_terms().itertuples()
    expected = 2 * (_loglik(one, line, every) - _loglik(one, one, every))
    assert (term.term, term.df, term.statistic) == (ARRHENIUS, 1, pytest.approx(expected))
    expected = 2 * (_loglik(one, levels, hot) - _loglik(one, line, hot))
    assert fit.test_life_stress() == pytest.approx((expected, 1, stats.chi2.sf(expected, 1)))
    expected = 2 * (_loglik(levels, levels, hot) - _loglik(one, levels, hot))
    assert fit.test_common_shape() == pytest.approx((expected, 2, stats.chi2.sf(expected, 2)))


@pytest.mark.slow
def test_a_term_is_tested_without_the_interactions_that_contain_it():
    data = lifetimes(BY_NAME["capacitor_factor_and_slope"])
    logliks = {
        x: wbx.fit(data, formula=x).loglik for x in ("g * voltage", "g + voltage", "voltage")
    }
    found = wbx.fit(data, formula="g * voltage").test_terms().set_index("term").statistic
    assert [found["g:voltage"], found["g"]] == pytest.approx(-2 * np.diff(list(logliks.values())))


def test_residuals_are_cumulative_hazards():
    fit = motors()
    shape, intercept, energy = fit.parameters.values()
    expected = (HOURS / np.exp(intercept + energy * per_ev(CELSIUS))) ** shape
    np.testing.assert_allclose(fit.residuals.time, expected)
    np.testing.assert_array_equal(fit.residuals.event, FAILED)


@pytest.mark.slow
def test_posteriors_agree_with_a_grid():
    from numpyro import distributions

    parts = {"shape": distributions.Gamma(2, 0.5), "Intercept": distributions.Normal(0, 30)}
    prior = wbx.priors.independent(**parts, **{ARRHENIUS: distributions.Normal(0.7, 0.3)})
    axes = np.linspace(0.7, 7, 50), np.linspace(7.2, 8.4, 50), np.linspace(0.5, 1.25, 50)
    shape, middle, energy = (x.reshape(-1, 1) for x in np.meshgrid(*axes))
    intercept = middle - energy * per_ev(190)
    logs = weibull_terms(np.log(shape), intercept + energy * per_ev(CELSIUS), HOURS, FAILED).sum(1)
    density = stats.gamma.pdf(shape, 2, scale=2) * stats.norm.pdf(intercept, 0, 30)
    weights = np.exp(logs - logs.max()) * (density * stats.norm.pdf(energy, 0.7, 0.3)).ravel()
    means = [np.average(x.ravel(), weights=weights) for x in (shape, energy)]
    lindley, chains = motors(method=wbx.Lindley(prior)), motors(method=wbx.MCMC(prior))
    for name, mean, sd in zip(("shape", ARRHENIUS), means, (0.6, 0.065), strict=True):
        assert lindley.estimate(name) == pytest.approx(mean, abs=0.1 * sd)
        assert chains.posterior.mean(name) == pytest.approx(mean, abs=0.1 * sd)
    survival = np.exp(-((3e4 / np.exp(intercept + energy * per_ev(130))) ** shape)).ravel()
    found = chains.at(celsius=130).posterior.predictive_survival(3e4)
    assert found == pytest.approx(np.average(survival, weights=weights), abs=0.015)


@pytest.mark.slow
def test_plots():
    use, axes = motors().at(celsius=130), Figure().subplots(4)
    paper = wbx.plot.probability(use, ax=axes[0])
    labels = [text.get_text() for text in paper.get_legend().get_texts()]
    assert labels[1] == "celsius = 170: 7 of 10 failed"
    time, failed = paper.lines[-1].get_data()
    np.testing.assert_allclose(failed, stats.weibull_min.cdf(time, use.shape, scale=use.scale))
    celsius, life = wbx.plot.life_stress(use, ax=axes[1]).lines[0].get_data()
    energy = np.diff(np.log(life)) / np.diff(per_ev(celsius))
    np.testing.assert_allclose(energy, use.estimate(ARRHENIUS))
    for ax, against in zip(axes[2:], (None, "celsius"), strict=True):
        assert len(wbx.plot.residuals(use, against, ax).lines[0].get_xdata()) == FAILED.sum()


def test_command_line(cli, tmp_path):
    path = tmp_path / "motors.csv"
    pd.DataFrame({"hours": HOURS, "failed": FAILED, "celsius": CELSIUS}).to_csv(path, index=False)
    flags = "--formula", ARRHENIUS, "--at", "celsius=130", "--interval", "wald", "--format", "json"
    status, out, notes = cli("fit", path, *flags)
    assert status == 0
    assert "extrapolation" in notes
    found = {row["quantity"]: row["estimate"] for row in json.loads(out)}
    assert list(found) == ["shape", "Intercept", ARRHENIUS, "scale", "B10"]
    assert found["B10"] == pytest.approx(
        np.exp(maximized(lambda x: _terms(*x).sum(), [10, 1, 0.8])[0][0]), rel=1e-5
    )
    for wrong, message in ((flags[2:], "needs --formula"), ((*flags[:3], "celsius=hot"), "number")):
        status, _, error = cli("fit", path, *wrong)
        assert status != 0
        assert message in error
