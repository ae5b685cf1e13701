"""Each step of the search along a profile, on a quadratic log-likelihood that has closed forms.

With l = -x'Jx/2 and t = g'x, scaled so that g'J^-1 g = 1, the profile at t is the point t J^-1 g,
where l = -t^2/2, r = t, and the multiplier is t.
"""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from wbx._inference.profile import steps
from wbx._inference.profile.steps import Bracket, CorrectionLine, Merit, Trial
from wbx._numerics.newton import Quadratic, Region

pytestmark = pytest.mark.usefixtures("x64")

INFORMATION = np.array([[4.0, 1.0, 0.5], [1.0, 3.0, -1.0], [0.5, -1.0, 2.0]])
COVARIANCE = np.linalg.inv(INFORMATION)
ANYWHERE = Region(np.full(3, -1e3), np.full(3, 1e3), False)


def scaled(slope):
    return slope / np.sqrt(slope @ COVARIANCE @ slope)


SLOPE = scaled(np.array([1.0, -2.0, 0.5]))
OFF_PROFILE = np.array([0.9, -0.4, 0.7])


def trial_at(x, slope=SLOPE):
    height = -x @ INFORMATION @ x / 2
    loglik = Quadratic(height - 50, -INFORMATION @ x, INFORMATION)
    return Trial(x, loglik, height, Quadratic(slope @ x, slope, np.zeros((3, 3))))


def projection_at(x):
    return steps.project(trial_at(x), COVARIANCE, ANYWHERE)


def test_the_projection_reaches_the_profile_and_knows_the_rise():
    t, found = SLOPE @ OFF_PROFILE, projection_at(OFF_PROFILE)
    assert_allclose(OFF_PROFILE + found.step, t * COVARIANCE @ SLOPE, 1e-12)
    assert_allclose(found.multiplier, t, 1e-12)
    assert_allclose(found.decrement / 2, -(t**2) / 2 - trial_at(OFF_PROFILE).height, 1e-12)
    assert not found.arrived
    assert projection_at(OFF_PROFILE + np.asarray(found.step)).arrived


def test_the_projection_holds_a_coordinate_that_presses_on_its_bound():
    x = np.array([0.6, -0.4, -0.5])
    region = ANYWHERE._replace(high=np.array([1e3, 1e3, -0.5]))
    found = steps.project(trial_at(x), COVARIANCE, region)
    # The maximum over the other two with t held, from its Karush-Kuhn-Tucker system.
    system = np.block([[INFORMATION[:2, :2], -SLOPE[:2, None]], [SLOPE[:2], 0]])
    *step, multiplier = np.linalg.solve(system, [*(-INFORMATION @ x)[:2], 0])
    assert (found.held.tolist(), bool(found.at_wall)) == ([False, False, True], False)
    assert_allclose([*found.step, found.multiplier], [*step, 0, multiplier], 1e-12)


def test_a_quantity_that_is_a_coordinate_on_its_bound_is_at_a_wall():
    trial = trial_at(np.array([0.1, 0.0, 0.5]), scaled(np.array([0.0, 0.0, 1.0])))
    assert steps.project(trial, COVARIANCE, ANYWHERE._replace(high=np.array([9, 9, 0.5]))).at_wall
    assert not steps.project(trial, COVARIANCE, ANYWHERE).at_wall


@pytest.mark.parametrize("x", [OFF_PROFILE, -OFF_PROFILE, 0 * OFF_PROFILE])
def test_the_signed_root_is_predicted_from_off_the_profile(x):
    assert_allclose(steps.signed_root(trial_at(x), projection_at(x)), [SLOPE @ x, 1], 1e-10)


def test_the_next_step_lands_on_the_profile_after_the_move():
    trial, found = trial_at(OFF_PROFILE), projection_at(OFF_PROFILE)
    step = steps.next_step(trial, found, 0.3, np.zeros(3), ANYWHERE)
    assert_allclose(OFF_PROFILE + step, (SLOPE @ OFF_PROFILE + 0.3) * COVARIANCE @ SLOPE, 1e-12)


def test_a_step_is_accepted_if_it_raises_the_augmented_lagrangian():
    # From the top, this merit is 11 t - 5.5 t^2 along the profile, which is positive up to t = 2.
    merit = Merit(height=0.0, t=0.0, multiplier=11.0, penalty=10.0)
    along = [trial_at(t * COVARIANCE @ SLOPE) for t in (1.0, 1.99, 2.01, -0.1)]
    assert [bool(steps.accepts(merit, trial)) for trial in along] == [True, True, False, False]
    broken = along[0]._replace(loglik=along[0].loglik._replace(information=INFORMATION * np.nan))
    assert not steps.accepts(merit, broken)


def test_the_shift_is_the_line_through_its_last_two_values():
    on_profile, unknown = projection_at(COVARIANCE @ SLOPE), CorrectionLine(np.nan, np.nan, 0.0)
    assert (bool(unknown.found), unknown.at(1.0)) == (False, 0)
    first, _ = unknown.updated(1.0, 0.30, on_profile, True)
    second, failed = first.updated(2.0, 0.25, on_profile, True)
    assert_allclose([first.at(3.0), second.at(3.0)], [0.30, 0.20])
    assert not failed


def test_the_shift_ignores_values_near_zero_and_reports_one_that_is_missing():
    on_profile, known = projection_at(COVARIANCE @ SLOPE), CorrectionLine(1.0, 0.3, 0.0)
    assert known.updated(0.05, 9.0, on_profile, True)[0].at(1.0) == 0.3
    assert known.updated(2.0, jnp.nan, on_profile, True)[1]
    assert not known.updated(2.0, jnp.nan, projection_at(OFF_PROFILE), True)[1]


@pytest.mark.parametrize(
    ("shortfall", "decrement", "expected"),
    [(0.5, 0.0, (2, 9)), (-0.5, 0.0, (1, 2)), (0.01, 0.0, (1, 9)), (0.5, 0.1, (1, 9))],
)
def test_the_bracket_narrows_only_on_a_sure_sign(shortfall, decrement, expected):
    assert Bracket(1.0, 9.0).narrowed(2.0, shortfall, decrement, True) == expected


@pytest.mark.parametrize(
    ("beyond", "wanted", "expected"),
    [(4.0, 0.5, 0.5), (4.0, 3.0, 1.0), (4.0, -3.0, -0.5), (np.inf, np.inf, 6.0)],
)
def test_a_move_bisects_where_it_would_leave_the_bracket(beyond, wanted, expected):
    assert Bracket(1.0, beyond).move(2.0, wanted) == expected
