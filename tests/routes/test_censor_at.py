"""Censoring at a stated time gives one answer by every route, and it is SciPy's."""

import io
import json

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy import stats

import wbx

CYCLES = np.array([310.0, 580.0, 770.0, 1120.0, 1400.0, 1500.0, 1500.0, 1730.0])
STOP = 1500


def test_every_route_censors_alike(cli, tmp_path):
    cut = stats.CensoredData.right_censored(np.minimum(CYCLES, STOP), CYCLES >= STOP)
    shape, _, scale = stats.weibull_min.fit(cut, floc=0)
    frame, path = pd.DataFrame({"cycles": CYCLES}), tmp_path / "cycles.csv"
    frame.to_csv(path, index=False)

    sources = CYCLES, frame, path, io.StringIO(path.read_text()), [CYCLES, CYCLES[::-1]]
    fits = [wbx.fit(source, censor_at=STOP) for source in sources]
    fits.append(wbx.fit(wbx.Lifetimes.from_intervals(CYCLES, CYCLES, censor_at=STOP)))
    for fit in fits:
        assert_allclose(fit.shape, shape, rtol=1e-4)
        assert_allclose(fit.scale, scale, rtol=1e-4)

    status, out, err = cli("fit", path, "--censor-at", STOP, "--format", "json")
    assert status == 0, err
    found = {row["quantity"]: row["estimate"] for row in json.loads(out)}
    assert_allclose([found["shape"], found["scale"]], [shape, scale], rtol=1e-4)
