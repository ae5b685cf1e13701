import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import wbx
from tests import oracles
from tests.oracles import reference
from wbx import Lifetimes, Status, schemes

COMPLETE = [0, 3]


@pytest.mark.parametrize("regress", ["x_on_y", "y_on_x"])
@pytest.mark.parametrize(("ranks", "key"), [("mean", "mean_rank"), ("bernard", "bernard")])
def test_rank_regression_matches_the_reference(regress, ranks, key):
    # One rectangle, padded with units censored at time 0, so that one program fits both.
    times = [np.pad(sample.time, (0, 101 - sample.n)) for sample in oracles.datasets()[COMPLETE]]
    fit = wbx.fit(times, np.array(times) > 0, method=wbx.RankRegression(regress, ranks))
    for name in ("shape", "scale", "theta", "rate"):
        assert_allclose(
            fit.estimate(name),
            reference("rank_regression", key, regress, name)[COMPLETE],
            rtol=1e-9,
        )


def johnson_line(time, event):
    """The textbook recursion, one unit at a time."""
    order, n, rank, points = np.lexsort((~event, time)), len(time), 0.0, []
    for place, unit in enumerate(order):
        if event[unit]:
            rank += (n + 1 - rank) / (n - place + 1)
            points.append(
                (
                    np.log(-np.log1p(-special.betaincinv(rank, n + 1 - rank, 0.5))),
                    np.log(time[unit]),
                )
            )
    return np.array(points).T


def test_median_ranks_with_censoring_counts_and_ties():
    time, event, count = (
        np.array([9.0, 3, 5, 5, 12, 1, 20]),
        np.array([1, 1, 0, 1, 1, 0, 0], bool),
        np.array([2, 1, 3, 2, 1, 1, 400]),
    )
    y, x = johnson_line(np.repeat(time, count), np.repeat(event, count))
    line = stats.linregress(y, x)
    fit = wbx.fit(Lifetimes(time, event, count), method=wbx.RankRegression())
    assert_allclose(
        [fit.shape, fit.scale, fit.correlation],
        [1 / line.slope, np.exp(line.intercept), line.rvalue],
        rtol=1e-9,
    )
    known = wbx.fit(Lifetimes(time, event, count), method=wbx.RankRegression(shape=2))
    assert_allclose(known.scale, np.exp(np.mean(x - y / 2)), rtol=1e-9)


def test_information_se_is_taken_in_log_scale_and_inverse_shape():
    data = wbx.datasets.kevlar()
    fit = wbx.fit(data, method=wbx.RankRegression(se="information"))
    at, steps = np.array([1 / fit.shape, np.log(fit.scale)]), 1e-4 * np.eye(2)

    def height(x):
        return oracles.loglik(data, 1 / x[0], x[1])

    hessian = [
        [
            height(at + a + b) - height(at + a - b) - height(at - a + b) + height(at - a - b)
            for a in steps
        ]
        for b in steps
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(-np.array(hessian) / 4e-8))) * [fit.shape**2, fit.scale]
    assert_allclose([fit.se("shape"), fit.se("scale")], errors, rtol=1e-5)
    assert fit.interval("shape").method == "wald"


@pytest.mark.slow
def test_default_rank_regression_se_and_interval_are_honest():
    measures = ["mean_se", "log_rmse", "empirical_se", "coverage"]
    study = wbx.Study(
        wbx.Weibull(2, 1),
        30,
        schemes.TypeI(fraction=0.2),
        {"rank": wbx.RankRegression()},
        ["shape"],
        1500,
        measures=measures,
    )
    values = study.run().table.set_index("measure").value
    assert_allclose(values.mean_se, values.empirical_se, rtol=0.08)
    assert abs(values.coverage - 0.95) < 0.02


@pytest.mark.parametrize(("ddof", "key"), [(0, "divisor_n"), (1, "divisor_n_minus_1")])
def test_moments_match_the_reference(ddof, key):
    for index in COMPLETE:
        fit = wbx.fit(oracles.datasets()[index], method=wbx.Moments(ddof))
        for name in ("shape", "scale", "theta", "rate"):
            assert_allclose(fit.estimate(name), reference("moments", key, name)[index], rtol=1e-9)


@pytest.mark.parametrize("name", ["huge_shape", "tiny_shape", "huge_units"])
def test_moments_reproduce_the_samples_own(name):
    time = oracles.hard_case(name).time
    fitted = wbx.fit(time, method=wbx.Moments()).distribution
    assert_allclose(
        [fitted.mean, fitted.coefficient_of_variation],
        [time.mean(), stats.variation(time / time.max())],
        rtol=1e-9,
    )


@pytest.mark.parametrize(
    ("method", "data", "message"),
    [
        (wbx.Moments(), Lifetimes([1, 2, 3], [1, 1, 0]), "complete sample"),
        (wbx.Moments(), Lifetimes([2, 2, 2]), "shape_infinite"),
        (wbx.RankRegression(), Lifetimes([1, 2, 3], entry=[0, 1, 1]), "no truncation"),
        (wbx.RankRegression(), Lifetimes([2, 2, 3], [1, 1, 0], [1, 1, 2]), "too_few_failures"),
        (wbx.MLE(correction="profile"), Lifetimes([1, 2]), "too_few_failures"),
    ],
)
def test_an_estimator_says_when_it_cannot_use_the_data(method, data, message):
    with pytest.raises(wbx.NoEstimateError, match=message):
        wbx.fit(data, method=method)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::wbx.EstimateWarning")
@pytest.mark.parametrize(
    ("n", "scheme"),
    [
        (10, schemes.Complete()),
        (30, schemes.TypeII(6)),
        (20, schemes.TypeI(fraction=0.2)),
        (30, schemes.TypeI(fraction=0.7)),
        (20, schemes.RandomCensoring(fraction=0.4)),
    ],
    ids=str,
)
def test_the_correction_removes_the_shapes_bias(n, scheme):
    data = wbx.simulate(wbx.Weibull(2, 5), n, scheme, 40_000, seed=1)
    data = Lifetimes(*(np.pad(x, [(0, 0), (0, 32 - n)]) for x in (data.time, data.event)))
    assert np.nanmean(wbx.fit(data).shape) / 2 > 1.06
    assert abs(np.nanmean(wbx.fit(data, method=wbx.MLE(correction="profile")).shape) / 2 - 1) < 0.02


def log_moments(sample):
    shape = jnp.pi / jnp.sqrt(6) / jnp.std(jnp.log(sample.time))
    return wbx.Weibull(shape, jnp.exp(jnp.mean(jnp.log(sample.time)) + np.euler_gamma / shape))


def test_a_users_function_sees_plain_units_and_can_fail():
    with pytest.warns(wbx.EstimateWarning):
        fit = wbx.fit(Lifetimes([[1, 2, 4], [1, 1]], count=[[2, 1, 1], [2, 2]]), method=log_moments)
    assert_allclose(
        fit.shape, [np.pi / np.sqrt(6) / np.std(np.log([1, 1, 2, 4])), np.nan], rtol=1e-12
    )
    assert fit.status[1] == Status.NOT_CONVERGED
    with pytest.raises(ValueError, match=r"must return one wbx\.Weibull"):
        wbx.fit([1, 2], method=lambda sample: 3.0)
    with pytest.raises(ValueError, match="with its brackets"):
        wbx.fit([1, 2], method=wbx.MLE)


def test_estimators_are_checked_immutable_values():
    assert wbx.MLE(shape=2) == wbx.MLE(shape=2.0) != wbx.MLE()
    assert len({wbx.Bayes(), wbx.Bayes(wbx.priors.reference())}) == 1
    with pytest.raises(AttributeError):
        wbx.MLE().shape = 2
    for make in (
        lambda: wbx.MLE(-1),
        lambda: wbx.RankRegression(ranks="bernhard"),
        lambda: wbx.fit([1, 2], method=wbx.MLE("true")),
    ):
        with pytest.raises(ValueError, match=r"above 0|Did you mean 'bernard'|needs a study"):
            make()
