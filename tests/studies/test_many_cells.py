"""Studies whose blocks hold many cells."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wbx
from wbx._reports.study import write_study_report
from wbx._studies import computing, running
from wbx._studies.store.blocks import stored_blocks

pytestmark = pytest.mark.filterwarnings("ignore:.*estimates do not exist:wbx.EstimateWarning")

SHAPES, SIZES, SCHEME = np.linspace(0.5, 3, 33), [3, 9], wbx.schemes.TypeI(fraction=0.4)


def sweep(replicates=21):
    estimators = {"known": wbx.MLE(shape="true"), "wrong": wbx.MLE(shape=1.1)}
    truths, measures = [wbx.Weibull(x, 2) for x in SHAPES], ["bias", "mse", "median_bias"]
    return wbx.Study(truths, SIZES, SCHEME, estimators, "scale", replicates, 4, measures=measures)


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.table, second.table, rtol=1e-9)
    assert first._marked.standings == second._marked.standings


@pytest.fixture
def computed(monkeypatch):
    blocks, compute = [], running.compute
    monkeypatch.setattr(running, "compute", lambda task: blocks.append(task.block) or compute(task))
    return blocks


@pytest.fixture
def fused(monkeypatch):
    monkeypatch.setattr(computing, "_WORTH_FUSING", 0)


@pytest.mark.parametrize("fusing", [0, np.inf], ids=["fused", "staged"])
def test_each_cell_has_the_closed_forms_figures(fusing, monkeypatch, computed):
    monkeypatch.setattr(computing, "_WORTH_FUSING", fusing)
    table = sweep().run().table.query("estimator == 'known'")
    assert sorted(block.width for block in computed) == [2, *[4] * 16]
    for (shape, n), rows in table.groupby(["shape", "n"]):
        data = wbx.simulate(wbx.Weibull(shape, 2), n, SCHEME, replicates=21, seed=4)
        failures = data.event.sum(1)
        errors = ((data.time**shape).sum(1)[failures > 0] / failures[failures > 0]) ** (
            1 / shape
        ) - 2
        found, lost = dict(zip(rows.measure, rows.value, strict=True)), np.mean(failures == 0)
        expected = [errors.mean(), np.mean(errors**2), lost]
        assert_allclose([found[x] for x in ("bias", "mse", "failed")], expected, 1e-9)
        assert found.get("status:no_failures") == (lost or None)


@pytest.mark.slow
def test_a_folder_extends_across_blocks_of_any_width(fused, tmp_path, computed):
    sweep().run(tmp_path, block=42)
    assert {block.width for block in stored_blocks(tmp_path)} == {2}
    damaged = sorted(tmp_path.glob("blocks/*"))[1]
    damaged.write_bytes(damaged.read_bytes()[:-9])
    computed.clear()
    longer = sweep(42).run(tmp_path)
    assert sum(x.size * x.width for x in computed) == (66 + 2) * 21
    assert len(computed) < 20
    assert_same(longer, sweep(42).run(block=42))
    computed.clear()
    assert_same(sweep(42).run(tmp_path), longer)
    assert_same(wbx.StudyResult.open(tmp_path), longer)
    assert not computed


def test_blocks_that_overlap_are_not_counted_twice(fused, tmp_path):
    expected = sweep().run(tmp_path / "wide")
    sweep().run(tmp_path / "narrow", block=21)
    for path in sorted(tmp_path.glob("narrow/blocks/*"))[::3]:
        path.rename(tmp_path / "wide" / "blocks" / path.name)
    assert_same(sweep().run(tmp_path / "wide"), expected)


def test_a_wide_block_with_other_true_values_is_computed_again(fused, tmp_path, computed):
    expected, path = sweep().run(tmp_path), sorted(tmp_path.glob("blocks/*"))[2]
    with np.load(path) as stored:
        changed = dict(stored)
    changed["truths"][3] *= 2
    changed["total"][3] *= 2
    np.savez(path, **changed)
    computed.clear()
    with pytest.warns(wbx.EstimateWarning, match="recomputed 1 block"):
        assert_same(sweep().run(tmp_path), expected)
    assert [block.name for block in computed] == [path.stem]
    assert json.loads((tmp_path / "manifest.json").read_text())["finished"]


def test_kept_estimates_come_in_the_order_of_cells_and_replicates(tmp_path):
    sweep(10).run(tmp_path / "wide", keep_estimates=True)
    found = sweep().run(tmp_path / "wide", keep_estimates=True).estimates()
    assert found.replicate.tolist() == np.tile(np.repeat(np.arange(21), 2), 66).tolist()
    narrow = sweep().run(tmp_path / "narrow", block=21, keep_estimates=True)
    pd.testing.assert_frame_equal(found, narrow.estimates())


def test_one_truth_beyond_float64_is_named_among_many():
    truths = [wbx.Weibull(x, 2) for x in (*SHAPES, 0.001)]
    with pytest.raises(wbx.StudyError, match=r"shape=0\.001.* float64"):
        wbx.Study(truths, 5)


def test_a_sweep_is_drawn_along_the_axis_of_one_figure_for_each_measure(fused, tmp_path):
    page = write_study_report(sweep().run(), tmp_path, "A sweep").read_text()
    assert page.count("against shape, for each n.</") == len(list(tmp_path.glob("figures/*"))) == 3
