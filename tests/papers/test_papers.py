"""Each paper is rerun whole, at its own number of replicates."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from wbx._papers import PAPERS
from wbx._papers.rerun import judge


@pytest.fixture
def rerun(cli, tmp_path):
    def run(name):
        assert cli("reproduce", name, "--out", tmp_path)[0] == 0
        page = (tmp_path / name / "report.html").read_text()
        assert "data:image/png" in page
        assert not re.search(r"(src|href)=\"(?!data:)", page)
        return lambda *tables: pd.concat(
            [pd.read_csv(tmp_path / name / f"{table}.csv") for table in tables]
        )

    return run


def survives(read):
    return (read("conclusions").verdict == "survives").tolist()


def assert_exact_within_error(cells):
    assert np.all(np.abs(cells.value - cells.exact) < 4 * cells.mcse)


def test_the_papers_are_listed(cli):
    assert [line.split()[0] for line in cli("reproduce")[1].splitlines()[1:]] == list(PAPERS)


def test_verdicts():
    cells = pd.DataFrame(
        {
            "printed": ["1.04", "1.06", "1.0", "1.0"],
            "value": [1.0, 1.0, np.inf, 1.0],
            "mcse": 0.01,
            "used": 1000,
        }
    )
    assert judge(cells, 1000, ["", "", "", "why"]).verdict.tolist() == [
        "agrees",
        "differs",
        "not comparable",
        "not comparable",
    ]


@pytest.mark.slow
def test_saqib_dar(rerun):
    read = rerun("saqib-dar")
    cells = read("table4", "table5", "table6", "table7")
    shapes = cells.query(
        "estimator == 'bayes_flat' and quantity == 'shape' and measure == 'estimate'"
    )
    assert len(shapes) == 131
    assert np.mean(shapes.z.abs() <= 3) >= 0.95
    assert set(cells.query("estimator == 'ml'").verdict) == {"not comparable"}
    assert survives(read) == [True, True, True, False]


@pytest.mark.slow
def test_ahmad(rerun):
    read = rerun("ahmad")
    assert set(read("fifteen").query("estimator != 'moments'").verdict) == {"agrees"}
    assert_exact_within_error(read("table4_1", "table5_2_extension"))
    # An independent recomputation, in the order of the table.
    expected = [
        0.929,
        15.48,
        15.77,
        540.02,
        543.81,
        0.094,
        0.159,
        0.930,
        26.13,
        26.33,
        561.52,
        565.46,
        0.211,
        0.271,
    ]
    nsclc = read("nsclc")
    assert np.all(np.abs(nsclc.value - expected) < 4 * nsclc.mcse + 0.006)
    assert survives(read) == [False, False, True, True]


@pytest.mark.slow
def test_osuji(rerun):
    read = rerun("osuji")
    assert len(read("single_samples").dropna()) == 32
    row = read("table5").query(
        "n == 1000 and estimator == 'rank_x_on_y' and quantity == 'shape' and measure == 'se'"
    )
    assert_allclose(row.value, row.printed, rtol=0.03)
    assert survives(read) == [True, False]


@pytest.mark.slow
def test_al_omari(rerun):
    read = rerun("al-omari")
    assert_exact_within_error(read("table6"))
    assert (read("table6").verdict == "differs").sum() == 43
    assert not read(*(f"table{number}" for number in range(1, 9))).value.isna().any()


@pytest.mark.slow
def test_koksal_kaya(rerun):
    read = rerun("koksal-kaya")
    cells = read("table1").query("estimator == 'ml'")
    assert len(cells) == 36
    assert np.mean(cells.z.abs() <= 3) >= 0.95
    assert (
        read("table2").query("estimator != 'mcmc'").verdict.tolist()
        == ["agrees"] * 2 + ["differs"] * 2
    )
