"""One panel of the quadrature, and the test of a tail."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from wbx._numerics.quadrature import Integral, panel
from wbx._numerics.span import Span, TailTest, falls_too_slowly

pytestmark = pytest.mark.usefixtures("x64")

SPAN = Span(
    -9.0, 9.0, centre=0.0, width=1.0, log_mass=0.0, open_low=False, open_high=False, cut_short=False
)


@jax.jit
def normal_panel(sd):
    def integrand(x):
        return Integral(jax.scipy.stats.norm.logpdf(x, 1.0, sd), (x,))

    return panel(integrand, SPAN, 0.0, SPAN.coordinate(2.5), sizes=(1.0,))


def test_a_panel_gives_the_mass_and_the_moment_of_a_smooth_integrand():
    (mass, moment, _), error = normal_panel(1.0)
    normal = stats.norm(1, 1)
    assert_allclose([mass, moment], [np.diff(normal.cdf([0, 2.5]))[0], normal.expect(lb=0, ub=2.5)])
    assert error < 1e-6


def test_a_panel_knows_when_a_peak_is_too_narrow_for_it():
    (mass, *_), error = normal_panel(0.03)
    assert abs(mass - 1) > 1e-3
    assert error > 1


@pytest.mark.parametrize(
    ("start", "end", "diverges"),
    [(-30.0, -30.5, True), (-30.0, -32.0, False), (-1e13, -1e13, False)],
)
def test_a_tail_diverges_if_it_falls_too_little_and_is_not_lost_in_rounding(start, end, diverges):
    assert falls_too_slowly(start, end, 0.0, TailTest(start=0.8, least_fall=1.0)) == diverges
