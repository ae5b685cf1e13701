"""A unit that has failed is out of service, whichever mode is fitted."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wbx
from tests.oracles import profile_mle

HOURS = np.array([10, 20, 30, 45, 60, 90, 210, 240, 260, 290, 300, 300.0])
MODES = ["surge"] * 6 + ["wear"] * 4 + [None] * 2


def table(header="mode", **words):
    cells = (words.get(mode or "running", mode or "") for mode in MODES)
    return pd.DataFrame({"hours": HOURS, header: list(cells)})


def risks():
    return wbx.fit(HOURS, cause=MODES, family="competing_risks")


ROUTES = {
    "cause": lambda: risks().cause("wear"),
    "without": lambda: risks().without("surge"),
    "failed": lambda: wbx.fit(table(), event="mode", failed="wear"),
    "codes": lambda: wbx.fit(table("status", surge=1, wear=2, running=0), failed=2),
    "rebuilt": lambda: wbx.fit({"a": ROUTES["failed"]().data, "b": [1.0, 2.0]})["a"],
}


@pytest.mark.parametrize("route", ROUTES)
def test_a_forecast_by_mode_counts_only_the_units_that_run(route):
    shape, log_scale = profile_mle(HOURS, np.array(MODES) == "wear")
    scale = np.exp(log_scale)
    chance = -np.expm1((300 / scale) ** shape - (320 / scale) ** shape)
    forecast = ROUTES[route]().forecast(20, method="wald")
    assert forecast.units.tolist() == [2]
    assert_allclose(forecast.expected, 2 * chance, rtol=1e-6)
    assert "Units that failed by another mode are not in service: 6." in forecast.notes


def test_an_unknown_word_beside_the_failures_marks_survivors():
    words = {"surge": "at depot", "wear": "broken", "running": "at depot"}
    fit = wbx.fit(table("status", **words), failed="broken")
    assert fit.forecast(20, method="wald").units.tolist() == [8]


def test_the_command_line_counts_the_same_units(cli, tmp_path):
    table().to_csv(path := tmp_path / "modes.csv", index=False)
    flags = "--event", "mode", "--failed", "wear", "--horizon", 20, "--interval", "wald"
    output = cli("forecast", path, *flags, "--format", "csv")[1]
    header, row = (line.split(",") for line in output.splitlines())
    assert row[header.index("units")] == "2"


def test_a_fit_that_pools_the_modes_says_so():
    pooled = wbx.fit(table(), cause="mode")
    assert_allclose(pooled.shape, profile_mle(HOURS, np.arange(12) < 10)[0])
    assert "2 modes of failure were pooled" in pooled.notes[-1]
    assert not any("pooled" in note for note in (*risks().notes, *risks().cause("wear").notes))
