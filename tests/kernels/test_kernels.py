import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import wbx
from tests import oracles
from wbx.kernels import Sample, information, log_likelihood, mle, score

TIME = np.array([31.0, 58, 77, 112, 140, 203, 266])
EVENT = np.array([1, 1, 0, 1, 1, 0, 1], bool)


def test_32_bit_mode_is_refused():
    with pytest.raises(RuntimeError, match="64-bit"):
        jax.jit(mle)(Sample(TIME))


def test_likelihood_matches_the_textbook_for_every_kind_of_row(x64):
    data = wbx.Lifetimes.from_intervals(
        [0, 5, 9.5, 12, 30, 0],
        [5, 12, 9.5, 30, np.inf, 8],
        [7, 11, 2, 14, 9, 1],
        [0, 2, 1, 0, 20, 3],
    )
    sample = Sample(data.lower, None, data.count, data.entry, data.upper)._replace(event=data.event)
    evaluate = jax.jit(lambda shape, scale: log_likelihood(sample, wbx.Weibull(shape, scale)))
    for shape, scale in [(0.4, 3.0), (1.0, 20.0), (5.0, 25.0)]:
        assert_allclose(
            evaluate(shape, scale), oracles.loglik(data, shape, np.log(scale)), rtol=1e-12
        )
    assert np.isfinite(jax.jit(jax.grad(evaluate, (0, 1)))(1.3, 18.0)).all()


def test_likelihood_is_not_clipped_in_the_tail(x64):
    assert_allclose(log_likelihood(Sample([10.0], [0]), wbx.Weibull(2, 1)), -100, rtol=1e-13)


def test_score_and_information_match_hand_derivatives(x64):
    shape, theta, r = 1.4, 900.0, EVENT.sum()
    power, log = TIME**shape, np.log(TIME)
    model, sample = wbx.Weibull(shape, theta=theta), Sample(TIME, EVENT)
    gradient = [
        r / shape + log[EVENT].sum() - power @ log / theta,
        power.sum() / theta**2 - r / theta,
    ]
    cross = -power @ log / theta**2
    hessian = [
        [r / shape**2 + power @ log**2 / theta, cross],
        [cross, 2 * power.sum() / theta**3 - r / theta**2],
    ]
    found = jax.jit(lambda s: (score(s, model, "theta"), information(s, model, "theta")))(sample)
    assert_allclose(found[0], gradient, rtol=1e-11)
    assert_allclose(found[1], hessian, rtol=1e-11)


def test_mle_under_vmap_gives_each_sample_its_status(x64):
    times = np.stack([TIME, np.full(7, 5.0), -TIME, TIME * np.nan, TIME * 0])
    found = jax.jit(jax.vmap(lambda time: mle(Sample(time))))(times)
    assert found.status.tolist() == [0, wbx.Status.SHAPE_INFINITE, *[wbx.Status.INVALID_DATA] * 3]
    expected = oracles.HARD_CASES["tiny_units"]["mle"]
    assert_allclose(
        [found.shape[0], np.sqrt(found.covariance[0, 0, 0])],
        [expected["shape"], expected["se_shape"]],
        rtol=1e-10,
    )
    assert np.isnan(found.shape[1:]).all()


def test_mle_is_differentiable_in_the_data(x64):
    def shape(time):
        return mle(Sample(time, EVENT)).shape

    def expected(time):
        return oracles.profile_mle(time, EVENT)[0]

    steps = 0.01 * np.eye(7)
    gradient = jax.jit(jax.grad(shape))(TIME)
    assert_allclose(
        gradient, [(expected(TIME + h) - expected(TIME - h)) / 0.02 for h in steps], rtol=1e-5
    )
    second = jax.jit(lambda t: jax.jvp(jax.grad(shape), (t,), (jnp.eye(7)[0],))[1][0])(TIME)
    assert_allclose(
        second,
        (expected(TIME + steps[0]) - 2 * expected(TIME) + expected(TIME - steps[0])) / 1e-4,
        rtol=1e-4,
    )


def test_known_shape_is_differentiable_too(x64):
    slope = jax.jit(jax.grad(lambda time: mle(Sample(time, EVENT), shape=1.0).scale))(TIME)
    assert_allclose(slope, np.full(7, 1 / EVENT.sum()), rtol=1e-10)


def test_a_batch_needs_vmap(x64):
    with pytest.raises(wbx.DataError, match="vmap"):
        mle(Sample(np.ones((2, 3))))
