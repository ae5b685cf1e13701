"""Pages from Python, read as the person who receives one would."""

import html
import io
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import wbx
from wbx._reports import findings, life, plain

pytestmark = pytest.mark.slow
CODE = r"--\w|\w=|wbx[ .][a-z]|MLE|\w_\w|censor(ed|ing)\b(?!”)|AIC|\w\(\d"


def text_of(result, tmp_path, *given, figures=None, **options):
    result.report(tmp_path / "page.html", *given, **options)
    page = (tmp_path / "page.html").read_text("utf-8")
    text = html.unescape(re.sub(r"<[^>]*>", " ", page.split("<body>")[1]))
    assert re.findall("<h2>(.*?)<", page)[0] == "The answer"
    assert not re.findall(f".{{0,30}}(?:{CODE}|A plot is left out).{{0,30}}", text)
    assert figures in (None, page.count("<figure>"))
    return text


def test_a_mode_that_was_taken_out_is_the_first_thing_said(tmp_path):
    hours = [10, 20, 30, 45, 60, 90, 210, 240, 260, 290, 300, 300]
    modes = ["surge"] * 6 + ["wear"] * 4 + [""] * 2
    frame = pd.DataFrame({"hours": hours, "mode": modes})
    fit = wbx.fit(frame, cause="mode", family="competing_risks")
    assert "10 failures: 6 by “surge” and 4 by “wear”" in text_of(fit, tmp_path, figures=3)
    for part in (fit.without("surge"), fit.cause("wear")):
        answer = text_of(part, tmp_path).split("The answer")[1].strip()
        assert answer.startswith("This is not the product as it is. The data hold 10 failures")
        assert "6 by the mode “surge”" in answer


def test_a_gamma_mode_is_judged_by_its_shape_too():
    rng = np.random.default_rng(0)
    lives = np.stack([rng.gamma(6, 100, 200), 900 * rng.weibull(0.6, 200)])
    method = wbx.MLE(family={"wear": "gamma", "surge": "weibull"}, interval="wald")
    fit = wbx.fit(lives.min(0), cause=np.array(["wear", "surge"])[lives.argmin(0)], method=method)
    assert life.wear_out(fit, findings.Wording.of(method, 0.95, fit.data), {}) == [
        "The rate of the mode “surge” falls with time.",
        "The rate of the mode “wear” rises with time.",
    ]


def test_a_note_is_placed_by_its_kind_and_not_by_its_words(tmp_path):
    hours = [10, 20, 30, 45, 60, 90, 210, 240, 260, 290]
    frame = pd.DataFrame({"hours": hours, "extrapolation": [20, 60] * 5})
    fit = wbx.fit(frame, formula="arrhenius(extrapolation)").at(extrapolation=40)
    answer, assumed = text_of(fit, tmp_path).split("What was assumed")
    assert "degrees Celsius" in assumed
    assert "degrees Celsius" not in answer


def test_a_regression_gives_its_effects_and_the_check_that_it_failed(tmp_path):
    rng, volts = np.random.default_rng(0), np.repeat([1.0, 2, 4, 8], 15)
    logs = 9 - 2 * np.log(volts) - 3 * (volts == 8) + 0.3 * rng.normal(size=60)
    frame = pd.DataFrame({"hours": np.exp(logs), "volts": volts, "make": ["a", "b"] * 30})
    fit = wbx.fit(frame, formula="log(volts) + make", family="lognormal")
    answer = text_of(fit.at(volts=0.5, make="a"), tmp_path, figures=3).split("What was assumed")[0]
    design = np.c_[np.ones(60), np.log(volts), frame.make == "b"]
    factor = 8 ** -np.linalg.lstsq(design, logs)[0][1]
    assert f"volts at 8 and not 1, life is divided by {factor:.3g}" in answer
    assert "does not fit these data" in answer
    assert "extrapolation" in answer
    assert "wear" not in answer
    assert "At volts = 3, make = b" in text_of(fit.at(volts=[0.5, 3], make="b"), tmp_path)
    points = wbx.plot.life_stress(fit, level=None).lines[3].get_ydata()
    moved = np.exp(logs - fit.estimate("make[T.b]") * (frame.make == "b"))
    np.testing.assert_allclose(points, moved, rtol=1e-8)


def test_wear_out_is_said_only_of_machines_and_only_if_the_test_agrees(tmp_path):
    cages = text_of(wbx.fit(wbx.datasets.bearing_cage()), tmp_path, level=0.9)
    assert "do not show whether the units wear out" in cages
    values = "\n".join(map(str, 100 * np.random.default_rng(0).weibull(4, 20)))
    said = {
        name: text_of(wbx.fit(wbx.read(io.StringIO(f"{name}\n{values}"))), tmp_path)
        for name in ("cycles", "days", "Strength (ksi)")
    }
    assert "The units wear out" in said["cycles"]
    assert "wear" not in said["days"] + said["Strength (ksi)"]
    assert not re.search(r"failure rate|\bage\b", said["Strength (ksi)"])


def test_what_replacing_saves(tmp_path):
    fit = wbx.fit(100 * np.random.default_rng(1).weibull(4, 30))
    law, age = stats.weibull_min(fit.shape, scale=fit.scale), fit.estimate("replacement_age(5)")
    cost = (1 + 4 * law.cdf(age)) / law.expect(lambda t: min(t, age))
    text = text_of(fit, tmp_path, ["replacement_age(5)"], figures=3)
    assert f"saves about {1 - cost * law.mean() / 5:.0%}" in text
    early = wbx.fit(100 * np.random.default_rng(1).weibull(0.7, 30))
    assert "does not pay" in text_of(early, tmp_path, ["replacement_age(5)"])


def test_a_ranking_in_which_nothing_fits_points_to_the_model_that_does(tmp_path):
    failures = 20 * stats.weibull_min(0.8).ppf((np.arange(40) + 0.5) / 40)
    ranking = wbx.rank([*failures, 2000], [1] * 40 + [0], count=[1] * 40 + [3000])
    assert "fits badly. limited_failure, which was not ranked" in ranking.notes[0]
    text = text_of(ranking, tmp_path)
    assert "Even the best of these models fits badly" in text
    assert "only some of the units can fail" in text
    assert "ranked" not in " ".join(wbx.rank(failures).notes)


def test_a_comparison_a_forecast_and_a_study_have_pages(tmp_path):
    assert "The groups differ" in text_of(wbx.compare(wbx.datasets.nsclc()), tmp_path)
    chart = "Month,Shipments,April,May,June\nMarch,220,2,5,7\nApril,260,,3,4\nMay,240,,,2"
    forecast = wbx.fit(wbx.read(io.StringIO(chart))).forecast(1, until_age=12, by_period=True)
    text = text_of(forecast, tmp_path, title="Pumps")
    assert text.split()[0] == "Pumps"
    assert "In the next month, about" in text
    assert "within its period of age" in text.split("Plots")[0]
    result = wbx.Study(wbx.Weibull(2, 1), [10, 20], replicates=50).run()
    result.report(tmp_path / "study.html")
    assert "Tables" in (tmp_path / "study.html").read_text("utf-8")
    assert sorted(x.name for x in tmp_path.iterdir()) == ["page.html", "study.html"]
    with pytest.raises(ValueError, match="html"):
        result.report(tmp_path / "study.pdf")


def test_advice_on_what_to_type_is_left_out():
    warning = "The column 'n' was taken for the number of units. If it is not, give --count \"\"."
    assert plain.sentences(warning) == "The column “n” was taken for the number of units."
