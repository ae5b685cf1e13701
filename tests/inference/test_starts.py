"""Starting values, from a line on Weibull paper."""

import numpy as np
from numpy.testing import assert_allclose

from wbx import Weibull
from wbx._batching.compiling import call
from wbx._core.parameterization import Parameterization
from wbx._inference.starts import matched


def test_the_weibull_on_a_line_is_found_from_any_distance():
    for shape, log_scale in ((0.3, -20.0), (2.0, 1.0), (40.0, 25.0)):
        log_hazards = np.array([-2.0, 0.5])
        line = log_scale + log_hazards / shape, log_hazards
        found = call(matched, Parameterization(Weibull, {}), line, 0.0, True)
        assert_allclose(found, [np.log(shape), log_scale], atol=0.02)
