"""Each scheme against a test that is run unit by unit, as its definition reads."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import wbx
from wbx import schemes
from wbx.schemes import AdaptiveProgressive, Progressive, ProgressiveFirstFailure, ProgressiveHybrid

TRUTH, LAW = wbx.Weibull(1.5, 2.0), stats.weibull_min(1.5, scale=2.0)
SAMPLER = wbx.Sampler(lambda key, n: 2 * jax.random.exponential(key, (n,)) ** (1 / 1.5), name="law")
PLAN, N, TIME, REPLICATES = [2, 0, 3, 0, 2], 12, 1.2, 3000


def by_hand(random, kind, size=1):
    """The failure times and the withdrawal times of all the units."""
    groups = list(2 * random.weibull(1.5, (N, size)))
    failed, withdrawn, spare = [], [], N - len(PLAN)

    def withdraw(count, time):
        for _ in range(count):
            withdrawn.extend([time] * len(groups.pop(random.integers(len(groups)))))

    while groups:
        first = int(np.argmin([min(group) for group in groups]))
        time, done = min(groups[first]), len(failed) + 1
        if time > TIME and (kind == "first" or (kind == "last" and done > len(PLAN))):
            withdraw(len(groups), TIME)
            break
        failed.append(time)
        withdrawn.extend([time] * (len(groups.pop(first)) - 1))
        if done >= len(PLAN):
            withdraw(0 if kind == "last" and time <= TIME else len(groups), time)
        elif kind == "binomial":
            spare -= (leaving := random.binomial(spare, 0.3))
            withdraw(leaving, time)
        elif kind != "adaptive" or time <= TIME:
            withdraw(PLAN[done - 1], time)
    return failed, withdrawn


CASES = {
    "adaptive": AdaptiveProgressive(PLAN, TIME),
    "first": ProgressiveHybrid(PLAN, TIME),
    "last": ProgressiveHybrid(PLAN, TIME, "last"),
    "binomial": Progressive("binomial", failures=5, probability=0.3),
    "groups": ProgressiveFirstFailure(PLAN, 3),
}


@pytest.mark.parametrize(
    "kind",
    [
        "adaptive",
        "first",
        "groups",
        *(pytest.param(x, marks=pytest.mark.slow) for x in ("last", "binomial")),
    ],
)
@pytest.mark.parametrize(
    "truth", [TRUTH, pytest.param(SAMPLER, marks=pytest.mark.slow)], ids=["weibull", "sampler"]
)
def test_a_scheme_follows_its_definition(kind, truth):
    size, random = 3 if kind == "groups" else 1, np.random.default_rng(0)
    data = wbx.simulate(truth, N * size, CASES[kind], REPLICATES, seed=1)
    assert (data.n == N * size).all()
    time, event, count = data.time, data.event, data.count
    found = [
        data.failures,
        time.max(1),
        (time * event).sum(1),
        (time * count * ~event).sum(1),
        (count * ~event * (time <= TIME / 2)).sum(1),
    ]
    tests = (by_hand(random, kind, size) for _ in range(REPLICATES))
    expected = [
        (len(a), max(a + b), sum(a), sum(b), sum(x <= TIME / 2 for x in b)) for a, b in tests
    ]
    for ours, theirs in zip(found, np.transpose(expected), strict=True):
        assert stats.ks_2samp(ours.round(9), theirs.round(9), method="asymp").pvalue > 0.001


@pytest.mark.parametrize(
    ("scheme", "removals"),
    [
        (Progressive("7, 0*4"), [7, 0, 0, 0, 0]),
        (Progressive("( 0^4 , 7 )"), [0, 0, 0, 0, 7]),
        (Progressive("(2, 0)*2, 3"), [2, 0, 2, 0, 3]),
        (Progressive("first", failures=5), [7, 0, 0, 0, 0]),
        (Progressive("last", fraction=0.6, label="mine"), [0, 0, 0, 0, 7]),
        (Progressive("even", failures=5), [2, 1, 2, 1, 1]),
    ],
)
def test_shorthand_and_rules_draw_the_samples_of_their_lists(scheme, removals):
    data, listed = (wbx.simulate(TRUTH, N, x, seed=2) for x in (scheme, Progressive(removals)))
    assert data.count[5:].tolist() == [x for x in removals if x]
    assert_array_equal(data.time, listed.time)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Progressive("10, 9*0"), r"nine zeros are '0\*9'"),
        (lambda: Progressive("10 0"), "Write numbers with their repeats"),
        (lambda: Progressive("1, -1"), "Write numbers with their repeats"),
        (lambda: Progressive("0*99999999999"), "at most"),
        (lambda: Progressive("frist", failures=3), "Did you mean 'first'"),
        (lambda: Progressive("first"), "exactly one of failures, fraction"),
        (lambda: Progressive([1, 1], failures=3), "are for 2 failures"),
        (lambda: Progressive("binomial", failures=3), "needs the probability"),
        (lambda: Progressive([1], probability=0.5), "only with the rule"),
        (lambda: Progressive("last", failures=13).check(N), "13 failures of 12 units"),
        (lambda: ProgressiveFirstFailure(PLAN, 3).check(N), "n = 36, its 12 groups of 3 units"),
        (lambda: ProgressiveFirstFailure("last", 5, failures=2).check(N), "groups of 5"),
        (lambda: AdaptiveProgressive(PLAN, -1), "time must be"),
    ],
)
def test_impossible_removals_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_cells_that_differ_in_their_removals_share_a_program(compilations):
    tests = [
        (12, Progressive(PLAN, label="I")),
        (20, Progressive("0*9, 10", label="II")),
        (30, Progressive("even", failures=20)),
        (24, ProgressiveFirstFailure(PLAN, 2)),
    ]
    estimators = {"ml": wbx.MLE(shape=1.5)}
    study = wbx.Study(TRUTH, None, tests=tests, estimators=estimators, quantities="theta",
                      measures=["mean"], replicates=5, seed=3)  # fmt: skip
    means = study.run().table.query("measure == 'mean'").value
    assert [sum(stage in name for name in compilations) for stage in ("draw", "apply")] == [1, 1]
    for mean, (n, scheme) in zip(means, tests, strict=True):
        data = wbx.simulate(TRUTH, n, scheme, 5, seed=3)
        assert_allclose(mean, np.mean((data.count * data.time**1.5).sum(1) / data.failures), 1e-12)


class Staggered(wbx.Scheme):
    end: float

    def observe(self, key, lifetimes):
        limit = self.end * jax.random.uniform(key, lifetimes.shape)
        return jnp.minimum(lifetimes, limit), lifetimes <= limit


def test_a_scheme_of_ones_own():
    data = wbx.simulate(TRUTH, 11, Staggered(3.0), REPLICATES, seed=4)
    assert data.time.shape == (REPLICATES, 11)
    running = stats.kstest(data.time.ravel(), lambda t: 1 - LAW.sf(t) * (1 - t / 3))
    assert running.pvalue > 0.001
    chance = LAW.expect(lambda t: 1 - t / 3, ub=3)
    assert stats.binomtest(int(data.event.sum()), data.event.size, chance).pvalue > 0.001


@pytest.mark.parametrize(
    ("observe", "message"),
    [
        (lambda self, key, x: (np.minimum(x, 1), x < 1), r"NumPy or SciPy \(test_progressive.py"),
        (lambda self, key, x: (x[x < 1], x < 1), "indexes by a mask"),
        (lambda self, key, x: x, "must return time and event"),
        (lambda self, key, x: (-x, x < 1), "positive, finite"),
    ],
)
def test_a_faulty_scheme_is_refused(observe, message):
    with pytest.raises(ValueError, match=message):
        wbx.simulate(TRUTH, 4, type("Mine", (wbx.Scheme,), {"observe": observe})(), seed=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "scheme", [Staggered(6.0), CASES["adaptive"], Progressive("even", failures=5)], ids=repr
)
def test_a_fit_bootstraps_under_its_scheme(scheme):
    """With a known shape theta's estimate is the time on test over the failures."""
    data = wbx.simulate(TRUTH, N, scheme, seed=6)
    plain = wbx.Lifetimes(data.time, data.event, count=data.count)
    fit = wbx.fit(plain, method=wbx.MLE(shape=1.5))
    ends = fit.interval("theta", 0.8, "bootstrap_p", scheme=scheme, resamples=20_000)
    again = wbx.simulate(fit.distribution, N, scheme, 20_000, seed=7)
    exposure, failed = (again.count * again.time**1.5).sum(1), again.failures > 0
    estimates = exposure[failed] / again.failures[failed]
    assert_allclose([np.mean(estimates < end) for end in ends], [0.1, 0.9], atol=0.012)


@pytest.mark.slow
def test_progressive_tests_nest_in_other_schemes():
    late = schemes.LeftTruncated(1.0, Progressive("first", failures=5))
    data = wbx.simulate(TRUTH, N, late, REPLICATES, seed=8)
    spacings = np.diff(-LAW.logsf(data.time[:, :5]), prepend=-LAW.logsf(1.0)) * [12, 4, 3, 2, 1]
    assert stats.kstest(spacings.ravel(), "expon").pvalue > 0.001


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::wbx.EstimateWarning")
def test_the_default_interval_has_its_tails_under_each_scheme():
    plan = "2, 0*2, 4, 0*3, 6"
    tests = [
        (20, AdaptiveProgressive(plan, 0.6)),
        (20, ProgressiveHybrid(plan, 1.5)),
        (40, ProgressiveFirstFailure(plan, 2)),
    ]
    study = wbx.Study(TRUTH, tests=tests, quantities=["shape", "B10"], replicates=4000,
                      measures=["truth_below", "truth_above"])  # fmt: skip
    tails = study.run().table.query("measure.str.startswith('truth')")
    assert_allclose(tails.value, 0.025, atol=0.01)
