import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wbx
from wbx import schemes

TRUTH, LAW = wbx.Weibull(1.5, 2.0), stats.weibull_min(1.5, scale=2.0)
N, REPLICATES = 12, 4000
SAMPLER = wbx.Sampler(
    lambda key, n: 2 * jax.random.exponential(key, (n,)) ** (1 / 1.5), name="same law"
)
both_sources = pytest.mark.parametrize("truth", [TRUTH, SAMPLER], ids=["weibull", "sampler"])


def draw(scheme, truth=TRUTH):
    return wbx.simulate(truth, N, scheme, REPLICATES, seed=5)


def assert_follows(values, law):
    assert stats.kstest(np.ravel(values), law.cdf).pvalue > 0.001


def assert_mean(values, expected):
    assert abs(np.mean(values) - expected) < 4 * stats.sem(np.ravel(values))


def test_complete():
    data = draw(schemes.Complete())
    assert data.time.shape == (REPLICATES, N)
    assert data.event.all()
    assert_follows(data.time, LAW)
    assert abs(np.corrcoef(data.time[:-1].ravel(), data.time[1:].ravel())[0, 1]) < 4 / np.sqrt(
        data.time.size
    )


def test_type_1_by_fraction():
    data = draw(schemes.TypeI(fraction=0.3))
    assert_allclose(data.time[~data.event], LAW.isf(0.3), rtol=1e-12)
    assert_mean(data.failures, 0.7 * N)
    assert_follows(LAW.cdf(data.time[data.event]), stats.uniform(0, 0.7))


@both_sources
def test_type_2_stops_at_a_beta_order_statistic(truth):
    data = draw(schemes.TypeII(fraction=0.6), truth)
    assert (data.failures == 5).all()
    assert (data.time[:, 5:] == data.time[:, 4:5]).all()
    assert_follows(LAW.cdf(data.time[:, 4]), stats.beta(5, N - 4))


@both_sources
def test_progressive_has_exponential_spacings(truth):
    data = draw(schemes.Progressive([3, 0, 2, 0, 2]), truth)
    assert (data.n == N).all()
    spacings = np.diff(-LAW.logsf(data.time[:, :5]), prepend=0) * [12, 8, 7, 4, 3]
    for column in spacings.T:
        assert_follows(column, stats.expon)
    assert (data.time[:, 5:] == data.time[:, [0, 2, 4]]).all()


@pytest.mark.parametrize(("stop", "combine"), [("first", np.minimum), ("last", np.maximum)])
def test_hybrid_failures_are_a_clipped_binomial(stop, combine):
    data = draw(schemes.Hybrid(6, 1.6, stop))
    chances = stats.binom(N, LAW.cdf(1.6)).pmf(np.arange(N + 1))
    assert_mean(data.failures, chances @ combine(np.arange(N + 1), 6))
    assert_mean(
        data.time.max(axis=1) == 1.6, chances[:6].sum() if stop == "first" else chances[6:N].sum()
    )


def test_random_censoring():
    proportional = draw(schemes.RandomCensoring(fraction=0.3))
    assert_mean(~proportional.event, 0.3)
    assert_follows(proportional.time, stats.weibull_min(1.5, scale=2 * 0.7 ** (1 / 1.5)))
    ended = draw(schemes.RandomCensoring(uniform=(1, 5), end=3))
    assert_mean(ended.event, LAW.expect(stats.uniform(1, 4).sf, ub=3))
    assert_mean(ended.time == 3, LAW.sf(3) / 2)


def test_inspection_counts_are_multinomial():
    data = draw(schemes.Inspection([1, 2, 3.5]))
    assert data.upper[0].tolist() == [1, 2, 3.5, np.inf]
    assert (
        stats.chisquare(
            data.count.sum(axis=0), N * REPLICATES * np.diff(LAW.cdf([0, 1, 2, 3.5, np.inf]))
        ).pvalue
        > 0.001
    )


@both_sources
def test_left_truncation(truth):
    data = draw(schemes.LeftTruncated((0.5, 2.5)), truth)
    assert_follows(data.entry, stats.uniform(0.5, 2))
    assert_follows(LAW.sf(data.time) / LAW.sf(data.entry), stats.uniform)


def test_a_fraction_under_truncation_is_of_the_units_seen():
    assert_mean(~draw(schemes.LeftTruncated(1.0, schemes.TypeI(fraction=0.4))).event, 0.4)


def test_a_sample_depends_only_on_its_seed_design_and_index():
    data = draw(schemes.Complete())
    assert_allclose(
        wbx.simulate(wbx.Weibull(1.5, theta=2**1.5), N, seed=5).time, data.time[0], rtol=1e-13
    )
    assert not np.allclose(wbx.simulate(TRUTH, N, seed=6).time, data.time[0])
    unpadded = wbx.simulate(TRUTH, N, replicates=200_000, seed=5)
    assert_allclose(unpadded.time[:REPLICATES], data.time, rtol=1e-13)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: schemes.TypeI(), "exactly one"),
        (lambda: schemes.TypeI(fraction=1), "below 1"),
        (lambda: schemes.Inspection([2, 1]), "must rise"),
        (lambda: schemes.Hybrid(3, 1.0, "never"), "choices"),
        (lambda: schemes.LeftTruncated(2.0, schemes.TypeI(1.0)), "follow the entry"),
        (lambda: schemes.LeftTruncated((1, 2), schemes.TypeII(3)), "single age"),
        (lambda: draw(schemes.TypeII(13)), "13 failures of 12"),
        (lambda: draw(schemes.Progressive([1, 1])), "needs n = 4"),
        (lambda: draw(schemes.TypeI(fraction=0.5), SAMPLER), "cannot be turned into times"),
        (
            lambda: draw(
                schemes.TypeI(1.0), wbx.Sampler(lambda key, n: jax.random.normal(key, (n,)))
            ),
            "positive",
        ),
        (lambda: wbx.simulate(wbx.Weibull(0.005, 1), 5), "float64"),
    ],
)
def test_impossible_designs_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
