"""A folder continues only its own study, by its own methods."""

import functools
import json
import runpy
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as nd
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wbx
from wbx._intervals import choice
from wbx._studies.store import behaviour, manifest

STORED = Path(__file__).parents[2] / "stored"
make = runpy.run_path(str(STORED / "format1_functions" / "study.py"))["make"]
CHANGES = {
    "truth.0": {"sigma": 0.501},
    "estimators.mine": {"factor": 1.001},
    "estimators.bayes.prior": {"family": nd.TruncatedCauchy},
    "quantities.hazard": {"time": 1.501},
    "losses.weighted": {"power": 1.001},
}


def copied(name, tmp_path):
    return shutil.copytree(STORED / name / "result", tmp_path / name)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def recorded(folder):
    return json.loads((folder / "manifest.json").read_text())


def admits(first, second):
    """Whether a folder of the first study would continue the second."""
    earlier = json.loads(json.dumps(manifest.new_manifest(first._experiment)))
    try:
        manifest.continued(Path("out"), earlier, second._experiment)
    except wbx.StudyError:
        return False
    return True


def test_format_1_with_functions_opens_and_has_this_studys_settings(tmp_path):
    folder = copied("format1_functions", tmp_path)
    assert set(wbx.StudyResult.open(folder).table.estimator) == {"mine", "bayes"}
    with pytest.raises(wbx.StudyError, match="already holds 40"):
        make(30).run(folder)


@pytest.mark.slow
def test_format_1_with_functions_extends_and_then_knows_them(tmp_path):
    folder = copied("format1_functions", tmp_path)
    before, old = wbx.StudyResult.open(folder), contents(folder / "blocks")
    versions, untouched = recorded(folder)["versions"], contents(folder)
    with pytest.raises(wbx.StudyError, match="different study"):
        make(time=1.501).run(folder, block=20)
    assert contents(folder).items() >= untouched.items()
    pd.testing.assert_frame_equal(make().run(folder, block=20).table, before.table, rtol=1e-5)
    longer = make(60).run(folder, block=20)
    pd.testing.assert_frame_equal(longer.table, make(60).run(block=20).table, rtol=1e-5)
    assert contents(folder / "blocks").items() > old.items()
    assert (recorded(folder)["format"], recorded(folder)["versions"]) == (3, versions)
    with pytest.raises(wbx.StudyError, match=r"differs in estimators.bayes.prior \(its"):
        make(80, family=nd.TruncatedCauchy).run(folder)


@pytest.mark.slow
@pytest.mark.parametrize("path", CHANGES)
def test_each_function_and_prior_is_part_of_a_study(path, tmp_path):
    folder = copied("format1_functions", tmp_path)
    with pytest.raises(wbx.StudyError, match="different study"):
        make(60, **CHANGES[path]).run(folder, block=20)
    make().run(folder, block=20)
    before = contents(folder)
    with pytest.raises(wbx.StudyError, match=f"differs in {path} "):
        make(60, **CHANGES[path]).run(folder, block=20)
    assert contents(folder) == before


def test_a_function_is_judged_where_the_study_lies_and_not_by_its_text():
    def study(function):
        return wbx.Study(wbx.Weibull(40, 3e9), 10, quantities={"r": function}, measures=["bias"])

    def survival(weibull, time):
        return weibull.survival(time)

    first = study(functools.partial(survival, time=3e9))
    assert admits(first, study(lambda w: jnp.exp(-((3e9 / w.scale) ** w.shape))))
    assert not admits(first, study(functools.partial(survival, time=3.00001e9)))


def test_a_sampler_outlives_a_change_in_how_jax_draws(monkeypatch):
    def study(function):
        sampler = wbx.Sampler(function, {"median": 1.0}, name="lognormal")
        return wbx.Study(sampler, 10, quantities="median", measures=["bias"])

    def lognormal(sigma):
        return lambda key, n: jnp.exp(sigma * jax.random.normal(key, (n,)))

    earlier = manifest.new_manifest(study(lognormal(0.5))._experiment)
    redrawn = study(lognormal(-0.5))  # other draws from the same distribution
    with pytest.raises(wbx.StudyError, match=r"truth\.0"):
        manifest.continued(Path("out"), earlier, redrawn._experiment)
    upgraded = earlier["versions"] | {"jax": "99.0"}
    monkeypatch.setattr(manifest, "_versions", lambda: upgraded)
    later = manifest.continued(Path("out"), earlier, redrawn._experiment)
    assert (later["versions"], later["later_versions"]) == (earlier["versions"], [upgraded])
    with pytest.raises(wbx.StudyError, match=r"truth\.0"):
        manifest.continued(Path("out"), earlier, study(lognormal(0.52))._experiment)


def test_a_function_that_changes_before_the_run_is_refused():
    settings = {"time": 1.0, "sigma": 0.5}
    study = wbx.Study(wbx.Weibull(2, 1), 10, quantities=lambda w: w.survival(settings["time"]))
    sampler = wbx.Sampler(
        lambda key, n: jnp.exp(settings["sigma"] * jax.random.normal(key, (n,))),
        {"mean": np.exp(0.5**2 / 2)},
    )
    sampled = wbx.Study(sampler, 10, quantities="mean")
    settings |= {"time": 2.0, "sigma": -0.5}
    with pytest.raises(wbx.StudyError, match="A quantity has changed"):
        study.run()
    with pytest.raises(wbx.StudyError, match="A sampler has changed"):
        sampled.run()


def test_a_function_that_nothing_probes_is_not_stored_by_its_name():
    class other(wbx.losses.squared):
        penalty: object = None

    with pytest.raises(wbx.StudyError, match="cannot identify the penalty"):
        behaviour.probe(other(jnp.abs), None)


def test_a_folder_keeps_its_methods_when_auto_changes(monkeypatch):
    def study():
        schemes = [wbx.schemes.Complete(), wbx.schemes.TypeI(1.0)]
        return wbx.Study(wbx.Weibull(2, 1), 10, schemes, quantities=["shape", "mean"])

    earlier = manifest.new_manifest(study()._experiment)
    expected = {
        "at_failures": {"shape": "exact", "mean": "likelihood"},
        "right": {"shape": "likelihood", "mean": "likelihood"},
    }
    first = {key: earlier[key] for key in ("study", "versions")} | {"format": 1}
    monkeypatch.setattr(choice, "_automatic", lambda *_: "wald")
    assert manifest.continued(Path("out"), first, study()._experiment)["intervals"] == {
        "ml": expected
    }
    later = manifest.continued(Path("out"), earlier, study()._experiment)
    assert later["intervals"] == earlier["intervals"]
    assert later["intervals"] != manifest.new_manifest(study()._experiment)["intervals"]


@pytest.mark.slow
def test_format_1_extends_with_the_intervals_that_it_began_with(tmp_path):
    file = STORED / "format1_intervals" / "study.toml"
    folder = copied("format1_intervals", tmp_path)
    named = {"ml": wbx.MLE(interval="likelihood"), "moments": wbx.Moments(interval="bootstrap")}
    for replicates in (40, 60):
        found = wbx.Study.from_file(file, replicates=replicates).run(folder, block=20)
        expected = wbx.Study.from_file(file, replicates=replicates, estimators=named).run(block=20)
        pd.testing.assert_frame_equal(found.table, expected.table, rtol=1e-8)
    assert recorded(folder)["intervals"]["moments"] == {"at_failures": {"mean": "bootstrap"}}
    wbx.Study.from_file(file).run(tmp_path / "new", block=20)
    assert recorded(tmp_path / "new")["intervals"]["moments"]["at_failures"]["mean"] == "inversion"


def test_sums_that_cancelled_in_format_1_are_computed_again(tmp_path):
    folder = copied("format1_cancelled", tmp_path)
    study = wbx.Study.from_file(STORED / "format1_cancelled" / "study.toml", replicates=40)
    means = wbx.simulate(wbx.Weibull(4, 1e6), 10, replicates=40, seed=5).time.mean(axis=1)
    assert wbx.StudyResult.open(folder).table.value[0] == 0
    found = study.run(folder, block=20).table.value
    assert_allclose(found[:2], [means.mean(), means.std(ddof=1)], rtol=1e-11)
