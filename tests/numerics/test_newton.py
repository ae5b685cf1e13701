"""Newton's method for a maximum, and its single step."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from wbx._batching.compiling import call
from wbx._numerics.newton import Quadratic, Region, maximize, newton_step

INFORMATION = np.array([[2.0, 0.5], [0.5, 1.0]])
BOX = Region(np.full(2, -50.0), np.full(2, 50.0), False)


def test_a_step_reaches_the_peak_of_a_quadratic(x64):
    x, peak = np.array([3.0, -1.0]), np.array([1.0, 2.0])
    found = newton_step(x, Quadratic(0.0, INFORMATION @ (peak - x), INFORMATION), BOX, np.inf)
    assert_allclose(x + found.step, peak)
    assert_allclose(found.decrement, (peak - x) @ INFORMATION @ (peak - x))
    assert_allclose(found.point.covariance, np.linalg.inv(INFORMATION))
    assert not found.finished


@pytest.mark.parametrize(
    ("gradient", "curvatures", "converged", "edge"),
    [
        ([0.0, 0.0], [1.0, 1.0], True, 0),
        ([0.0, 0.0], [1.0, -1.0], False, 0),  # a saddle
        ([0.0, -1e-12], [1.0, 1e-12], False, -2),  # a ridge that levels off as x[1] falls
    ],
)
def test_a_level_point_is_a_peak_only_if_the_step_is_short(
    x64, gradient, curvatures, converged, edge
):
    at = Quadratic(0.0, np.array(gradient), np.diag(curvatures))
    found = newton_step(np.zeros(2), at, BOX, 1e-12)
    assert (found.finished, found.point.converged, found.point.edge) == (True, converged, edge)


def test_a_search_goes_on_where_it_is_coming_off_a_level_ridge(x64):
    at = Quadratic(0.0, np.array([0.0, 1e-12]), np.diag([1.0, -1e-12]))  # as of exp(x[1])
    assert not newton_step(np.zeros(2), at, BOX, 1e-12 / np.e).finished


def climb(start, weight, high):
    """Rosenbrock's valley upside down; or with a weight of 0, a ridge that rises along x[0]."""

    def function(x):
        valley = 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2
        return -jnp.where(weight > 0, valley, jnp.exp(-x[0]) + x[1] ** 2)

    return maximize(function, start, BOX._replace(high=high))


def maximum(start, weight=1.0, high=BOX.high):
    return call(climb, np.array(start), weight, np.array(high))


def test_a_curved_valley_is_followed_to_its_peak():
    found = maximum([-1.2, 1.0])
    assert found.converged
    assert_allclose(found.x, [1, 1], 1e-10)
    assert_allclose(found.covariance, np.linalg.inv([[802, -400], [-400, 200]]), 1e-5)


def test_a_function_with_no_peak_names_its_edge():
    for found in (maximum([0.0, 1.0], weight=0.0), maximum([-1.2, 1.0], high=[0.5, 50.0])):
        assert (found.converged, found.edge) == (False, 1)
