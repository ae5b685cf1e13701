import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import wbx
from tests import oracles
from tests.oracles import HARD_CASES, hard_case, reference
from wbx import Lifetimes, Status

REASONS = {
    "one_last_failure": Status.SHAPE_INFINITE,
    "all_tied": Status.SHAPE_INFINITE,
    "no_failures": Status.NO_FAILURES,
    "overlapping_intervals": Status.SHAPE_INFINITE,
    "falling_current_status": Status.SHAPE_ZERO,
}


def results(fit):
    return {
        "shape": fit.shape,
        "scale": fit.scale,
        "loglik": fit.loglik,
        "se_shape": fit.se("shape"),
        "se_scale": fit.se("scale"),
    }


def test_real_data_match_the_reference_together_and_alone():
    data = oracles.datasets()
    fit = wbx.fit(data)
    found = results(fit) | {
        "theta": fit.theta,
        "rate": fit.rate,
        "bic": fit.bic,
        "cov_shape_scale": fit.covariance[:, 0, 1],
    }
    for name, values in found.items():
        assert_allclose(values, reference("mle", name), rtol=1e-9)
    for index, sample in enumerate(data):
        for name, value in results(wbx.fit(sample)).items():
            assert_allclose(value, reference("mle", name)[index], rtol=1e-9)
    exponential = wbx.fit(data, method=wbx.MLE(shape=1))
    for name in ("scale", "rate", "loglik", "bic"):
        assert_allclose(getattr(exponential, name), reference("exponential", name), rtol=1e-9)
    assert_allclose(
        exponential.se("scale"), exponential.scale / np.sqrt(reference("events")), rtol=1e-9
    )
    assert_allclose(exponential.aic, 2 - 2 * reference("exponential", "loglik"), rtol=1e-9)
    ratio = 2 * (reference("mle", "loglik") - reference("exponential", "loglik"))
    assert_allclose(
        fit.test_shape(method="likelihood"), [ratio, stats.chi2(1).sf(ratio)], rtol=1e-9
    )


@pytest.mark.parametrize("name", HARD_CASES)
def test_hard_case_alone(name):
    if name in REASONS:
        with pytest.raises(wbx.NoEstimateError, match=REASONS[name].label) as caught:
            wbx.fit(hard_case(name))
        assert caught.value.status == REASONS[name]
        return
    for key, value in results(wbx.fit(hard_case(name))).items():
        assert_allclose(value, HARD_CASES[name]["mle"][key], rtol=1e-7)


@pytest.mark.parametrize("copies", [1, 9], ids=["one at a time", "in blocks"])
def test_hard_cases_in_one_batch(copies):
    names = list(HARD_CASES) * copies
    counts = f"{5 * copies} of {16 * copies} .* {3 * copies} shape_infinite"
    with pytest.warns(wbx.EstimateWarning, match=counts) as caught:
        fit = wbx.fit([hard_case(name) for name in names])
    assert (len(caught), caught[0].filename) == (1, __file__)
    assert fit.status.tolist() == [REASONS.get(name, Status.OK) for name in names]
    for key, values in results(fit).items():
        expected = [np.nan if name in REASONS else HARD_CASES[name]["mle"][key] for name in names]
        assert_allclose(values, expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("lower", "upper", "entry", "status"),
    [
        ([0, 0], [3, 5], None, Status.NO_SURVIVORS),
        ([0], [np.inf], None, Status.NO_DATA),
        ([4], [4], None, Status.SHAPE_INFINITE),
        ([1, 2], [2, 3], None, Status.SHAPE_INFINITE),  # They touch.
        ([0, 5], [5, np.inf], None, Status.SHAPE_INFINITE),
        ([0, 0, 2, 8], [2, 8, np.inf, np.inf], None, Status.SHAPE_ZERO),  # Equal mean log times.
        ([1.01, 1.02, 1.03, 50], [1.01, 1.02, 1.03, np.inf], 1.0, Status.SHAPE_ZERO),
        ([1.01, 1.02, 1.03, 50], [1.02, 1.03, 1.04, np.inf], 1.0, Status.SHAPE_ZERO),
    ],
)
def test_other_samples_with_no_mle(lower, upper, entry, status):
    with pytest.raises(wbx.NoEstimateError) as caught:
        wbx.fit(Lifetimes.from_intervals(lower, upper, np.full(len(lower), 2), entry))
    assert caught.value.status == status


shapes = st.floats(np.log(0.05), np.log(500)).map(np.exp)
units = st.floats(-100, 100).map(lambda power: 10.0**power)
seeds = st.integers(0, 2**32)


@given(
    shapes,
    units,
    st.sampled_from([2, 3, 5, 14, 120, 10_000]),
    st.sampled_from([0, 0.3, 0.9, 0.999]),
    st.booleans(),
    seeds,
)
def test_the_mle_is_found_whatever_the_unit_and_the_order(
    shape, unit, n, censored, at_random, seed
):
    rng = np.random.default_rng(seed)
    life = rng.exponential(size=n)
    limit = (
        rng.exponential((1 - censored) / (censored + 1e-9), n)
        if at_random
        else -np.log(censored + 1e-300)
    )
    time, event = np.minimum(life, limit) ** (1 / shape), life <= limit
    if not (event & (time < time.max())).any():
        with pytest.raises(wbx.NoEstimateError):
            wbx.fit(unit * time, event)
        return
    expected = oracles.profile_mle(time, event)
    order = rng.permutation(n)
    fitted = wbx.fit(unit * time[order], event[order]).distribution
    assert_allclose(fitted.shape, expected[0], rtol=1e-8)
    assert_allclose(
        (fitted.log_scale - np.log(unit)) * fitted.shape,
        expected[1] * expected[0],
        rtol=1e-7,
        atol=1e-7,
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::wbx.EstimateWarning")
@given(shapes, units, st.integers(2, 14), st.sampled_from([1, 1000]), st.booleans(), seeds)
def test_any_mix_of_rows_reaches_the_top_of_the_likelihood(shape, unit, n, crowd, truncated, seed):
    """Rows are drawn as cumulative hazards, whose MLE maps exactly to any shape and unit."""
    rng = np.random.default_rng(seed)
    entry = rng.exponential(0.5, n) * (rng.random(n) < 0.7) * truncated
    life, kind = entry + rng.exponential(size=n), rng.integers(0, 4, n)
    lower = np.choose(kind, [life, 0, entry + (life - entry) * rng.random(n), life])
    upper = np.choose(kind, [life, life * 1.5, life * 1.2, np.inf])
    count = np.where(kind == 3, crowd, 2)
    plain = Lifetimes.from_intervals(lower, upper, count, entry)
    moved = Lifetimes.from_intervals(
        *(unit * x[::-1] ** (1 / shape) for x in (lower, upper)),
        count[::-1],
        unit * entry[::-1] ** (1 / shape),
    )
    fit = wbx.fit([plain, moved] * 5)
    assert fit.status[0] == fit.status[1] != Status.NOT_CONVERGED
    if fit.ok[0]:
        assert_allclose(fit.shape[1], shape * fit.shape[0], rtol=1e-6)
        at = np.log(fit.shape[0]), fit.distribution.log_scale[0]
        assert_allclose(
            oracles.loglik(plain, fit.shape[0], at[1]), fit.loglik[0], rtol=1e-8, atol=1e-8
        )
        for start in (at, (0.0, 0.0)):
            assert (
                oracles.maximize(lambda s, m: oracles.loglik(plain, np.exp(max(s, -8)), m), start)[
                    1
                ]
                < fit.loglik[0] + 1e-6
            )


def test_counts_equal_repeats_and_merged_rows_equal_counts():
    case = hard_case("mixed_with_counts")
    repeats = case.count.astype(int)
    fit = wbx.fit(
        Lifetimes.from_intervals(np.repeat(case.lower, repeats), np.repeat(case.upper, repeats))
    )
    for key, value in results(fit).items():
        assert_allclose(value, HARD_CASES["mixed_with_counts"]["mle"][key], rtol=1e-9)


def test_many_distinct_intervals_match_scipy():
    lower = np.random.default_rng(2).weibull(2, 50)
    data = stats.CensoredData.interval_censored(lower, lower + 0.3)
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    fit = wbx.fit(data)
    assert_allclose([fit.shape, fit.scale], [shape, scale], rtol=1e-4)


def test_the_fast_path_equals_the_general_one(x64):
    from wbx._core.sample import Sample, centred
    from wbx._weibull.mle import mle

    data = wbx.datasets.nsclc("RT")
    solve = jax.jit(lambda sample: jax.tree.leaves(mle(centred(sample))))
    sample = Sample(data.time, data.event)
    assert_allclose(solve(sample), solve(sample._replace(upper=np.full(77, np.inf))), rtol=1e-9)


@pytest.mark.slow
def test_lbfgs_takes_over_when_newton_fails(x64, monkeypatch):
    from wbx._core.sample import Sample, centred
    from wbx._weibull import ascent
    from wbx._weibull.mle import mle

    data = Lifetimes.from_intervals(
        [14, 19, 23, 9, 27, 30], [16, 19, np.inf, 12, 27, np.inf], entry=[8, 10, 12, 0, 15, 20]
    )
    newton, starts = ascent.newton, []

    def first_fails(function, shape, log_rate, active):
        starts.append(shape)
        solution = newton(function, shape, log_rate, active & (len(starts) > 1))
        return solution._replace(shape=shape, log_rate=log_rate)  # Newton only judges.

    monkeypatch.setattr(ascent, "newton", first_fails)
    point = jax.jit(lambda s: mle(centred(s)))(
        Sample(data.time, data.event, None, data.entry, data.upper)
    )
    expected, _ = oracles.maximize(
        lambda shape, log_scale: oracles.loglik(data, shape, log_scale), (1.5, 3)
    )
    assert point.status == Status.OK
    assert_allclose([point.distribution.shape, point.distribution.log_scale], expected, rtol=1e-5)


def test_quantities_by_name_and_by_function():
    fit = wbx.fit(wbx.datasets.fifteen())
    known = oracles.REFERENCE["fifteen"]["mle"]
    law = stats.weibull_min(known["shape"], scale=known["scale"])
    expected = {
        "mean": law.mean(),
        "median": law.median(),
        "b0.1": law.ppf(0.001),
        "quantile(0.9)": law.ppf(0.9),
        " Survival( 3 )": law.sf(3),
        "hazard(2e0)": law.pdf(2) / law.sf(2),
    }
    for name, value in expected.items():
        assert_allclose(fit.estimate(name), value, rtol=1e-9)
    assert_allclose(fit.estimate(lambda w: w.variance), law.var(), rtol=1e-9)
    variance = known["se_shape"] ** 2 + known["se_scale"] ** 2 - 2 * known["cov_shape_scale"]
    assert_allclose(fit.se(lambda w: w.shape - w.scale), np.sqrt(variance), rtol=1e-9)
    for bad in ("B100", "survival(-1)", "quantile(2)", "__import__('os')", 3):
        with pytest.raises(ValueError, match=r"must be|choices|name or a function"):
            fit.estimate(bad)


def test_a_misplaced_option_or_an_untraceable_function_gets_its_remedy():
    time = [31, 58, 77]
    with pytest.raises(TypeError, match=r"MLE\(shape=2\)"):
        wbx.fit(time, shape=2)
    with pytest.raises(TypeError, match="give event="):
        wbx.fit(time, censored=[0, 0, 1])
    with pytest.raises(TypeError, match="no brackets"):
        wbx.fit(time).estimate(lambda w: w.mean())
    with pytest.raises(IndexError, match="indexing by a mask"):
        wbx.fit(time, method=lambda sample: wbx.Weibull(1, sample.time[sample.time > 40].mean()))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lower", "upper", "count", "entry"),
    [
        (
            [7.985, 0.25, 1.94, 0.02],
            [14.336, 11.089, 2.25, 0.03],
            [5, 1, 5, 5],
            [7.91, 0.25, 1.94, 0.02],
        ),
        ([0.59, 0.02, 0.11], [0.82, np.inf, 0.29], [1, 1, 5], [0.56, 0.02, 0.11]),
        (
            [0.1, 0, 0.4, 0.02, 0.04],
            [0.37, 0.66, np.inf, np.inf, 0.2],
            [5, 1, 1, 1, 5],
            [0.1, 0, 0.13, 0.02, 0.04],
        ),
    ],
)
def test_a_likelihood_that_falls_from_shape_zero_has_no_maximum(lower, upper, count, entry):
    data = Lifetimes.from_intervals(lower, upper, count, entry)

    def profile(shape):
        def depth(log_rate):
            start, low, high = (
                np.exp(log_rate) * np.power(x, shape) for x in (entry, lower, upper)
            )
            return -np.dot(count, start - low + np.log(-np.expm1(low - high)))

        return -optimize.minimize_scalar(depth, bounds=(-20, 20)).fun

    assert np.all(np.diff([profile(shape) for shape in (1e-4, 1e-2, 0.1, 0.3, 1, 3)]) < 0)
    with pytest.raises(wbx.NoEstimateError, match="shape_zero"):
        wbx.fit(data)
    with pytest.warns(wbx.EstimateWarning):
        assert np.all(wbx.fit([data] * 10).status == Status.SHAPE_ZERO)


@pytest.mark.slow
def test_a_status_is_the_same_alone_and_in_a_batch_as_the_peak_nears_shape_zero():
    def sample(time):
        return Lifetimes.from_intervals(
            [0, 2146.46, time, 0], [1.23, 2147.43, time, 0.15], [5, 1, 1, 1], [0, 14.56, 0.6, 0]
        )

    def alone(data):
        try:
            return wbx.fit(data).status
        except wbx.NoEstimateError as error:
            return error.status

    samples = [sample(time) for time in np.linspace(2.0, 2.1, 200)]
    with pytest.warns(wbx.EstimateWarning):
        statuses = wbx.fit(samples).status
    assert statuses.tolist() == [alone(data) for data in samples]
    assert set(statuses) == {Status.OK, Status.SHAPE_ZERO}
    assert np.count_nonzero(np.diff(statuses)) == 1
