"""Starting values, from a line on Weibull paper."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from wbx import Weibull
from wbx._batching.compiling import call
from wbx._core.likelihood import log_rows
from wbx._core.parameterization import Parameterization
from wbx._core.sample import Sample
from wbx._inference import starts


def line_and_matches(time):
    rows, model = log_rows(Sample(time)), Parameterization(Weibull, {})
    free, held = (starts.Attempt(0.0, np.array([x, False]), 3.0 * x) for x in (False, True))
    first = starts.matched(model, rows, free, np.zeros(2))
    return starts.rough_line(rows), first, starts.matched(model, rows, held, first)


def test_the_weibull_on_a_line_is_found_from_any_distance():
    for shape, log_scale in ((0.3, -20.0), (2.0, 1.0), (40.0, 25.0)):
        time = stats.weibull_min.ppf(np.linspace(0.02, 0.98, 25), shape, scale=np.exp(log_scale))
        (log_times, log_hazards), found, shifted = call(line_and_matches, time)
        slope, intercept = np.polyfit(log_times, log_hazards, 1)
        assert_allclose(found, [np.log(slope), -intercept / slope], atol=0.02)
        assert_allclose(shifted[0], found[0] + 3)
