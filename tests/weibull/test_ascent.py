"""The damped Newton step in the shape and the log rate."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from wbx._numerics.derivatives import Expansion
from wbx._numerics.linear import Symmetric
from wbx._weibull.ascent import damped_step

pytestmark = pytest.mark.usefixtures("x64")

CONCAVE = Symmetric(3.0, 1.0, 2.0)


def step(gradient, information=CONCAVE, shape=2.0):
    found, done = damped_step(shape, Expansion(0.0, *gradient, information))
    return np.array(found), bool(done)


def test_a_short_step_is_newtons():
    found, done = step([0.5, -0.2])
    assert_allclose(found, np.linalg.solve([[3, 1], [1, 2]], [0.5, -0.2]))
    assert not done


def test_a_long_step_keeps_its_direction_and_a_fifth_of_the_shape():
    found, newtons = step([-90.0, 5.0])[0], np.linalg.solve([[3, 1], [1, 2]], [-90, 5])
    assert_allclose(found, newtons * -1.6 / newtons[0])


def test_a_saddle_is_climbed_and_never_taken_for_the_peak():
    saddle = Symmetric(-3.0, 1.0, 2.0)
    assert step([0.5, -0.2], saddle)[0] @ [0.5, -0.2] > 0
    assert (step([0.0, 0.0])[1], step([0.0, 0.0], saddle)[1]) == (True, False)
