import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import wbx
from tests import oracles
from wbx._batching.mapping import map_samples
from wbx._batching.sizes import Work, shared_rows

RNG = np.random.default_rng(0)


@pytest.mark.slow
def test_a_thousand_sizes_compile_few_programs(compilations):
    for n in range(2, 1002):
        wbx.fit(RNG.weibull(2, n)).se("shape")
    assert 0 < len(compilations) <= 20


@pytest.mark.parametrize("batches", [(2, 7), (10, 25)], ids=["few", "many"])
def test_new_numbers_compile_nothing(compilations, batches):
    def work(shape, time, batch):
        data = RNG.weibull(2, (batch, 9))
        wbx.fit(data, method=wbx.MLE(shape)).se(f"survival({time})")
        wbx.fit(data, method=wbx.Bayes(wbx.priors.extended_jeffreys(time), shape=shape))
        wbx.Study(
            wbx.Weibull(shape, 1),
            5 + batch,
            wbx.schemes.TypeI(4 * time),
            replicates=batch,
            seed=batch,
            measures=["bias"],
        ).run()

    work(1.5, 0.5, batches[0])
    compilations.clear()
    work(2.5, 0.7, batches[1])
    assert not compilations


def test_batches_of_any_rank_and_size_match_an_independent_fit():
    time = RNG.weibull(2, (3, 25_001, 6))
    fit = wbx.fit(time)
    assert fit.shape.shape == fit.se("scale").shape == (3, 25_001)
    for index in [(0, 0), (1, 12_345), (2, 25_000)]:
        assert_allclose(
            fit.shape[index], oracles.profile_mle(time[index], np.ones(6, bool))[0], rtol=1e-11
        )


def ends(item, shift):
    numbers, flags = item
    return numbers[0] + shift, numbers[-1], flags[-1]


@pytest.mark.parametrize("passes", [1, 100], ids=["chunks", "blocks"])
def test_every_sample_is_read_wherever_its_array_lies(passes):
    work = Work(2**13, passes)  # Blocks of 4, and chunks of 256.
    for total in (1, 8, 9, 255, 256, 257, 512, 513, 517, 1500):
        for offset in (0, 1, 5, 7):
            numbers = np.arange(offset + 3.0 * total)[offset:].reshape(total, 3)
            flags = (RNG.random(offset + 3 * total) < 0.5)[offset:].reshape(total, 3)
            for a, b in [(numbers, flags), (numbers[::-1], np.asfortranarray(flags))]:
                found = map_samples(ends, (a, b), 0.5, work=work)
                assert_array_equal(found, [a[:, 0] + 0.5, a[:, -1], b[:, -1]])


@pytest.mark.slow
@pytest.mark.parametrize(
    "method",
    [wbx.MLE(), wbx.RankRegression(), wbx.Bayes(), wbx.Lindley(wbx.priors.reference())],
    ids=repr,
)
def test_a_sample_gets_the_same_results_alone_and_beside_a_failed_one(method):
    life = np.random.default_rng(1).weibull(2, (12, 14))
    life[3] += 2
    time, event = np.minimum(life, 1.2), life < 1.2
    with pytest.warns(wbx.EstimateWarning, match="1 of 12"):
        batch = wbx.fit(time, event, method=method)
    alone = wbx.fit(time[4], event[4], method=method)
    name = "survival(0.5)"
    found, expected = (np.array([x.estimate(name), *x.interval(name)]) for x in (batch, alone))
    assert_allclose(found[:, 4], expected, rtol=1e-9)
    assert np.isnan(found[:, 3]).all()


def test_study_sizes_share_a_program_only_where_that_is_cheap():
    sizes = (10, 20, 50, 100)
    for replicates, programs in [(1000, 1), (10**8, 4)]:
        rows = shared_rows(dict.fromkeys(sizes, replicates), lambda size: 25 * size)
        assert all(rows[n] >= n for n in sizes)
        assert len(set(rows.values())) == programs


def test_a_ragged_batch_is_padded_by_its_own_sizes():
    samples = [RNG.weibull(2, n) for n in [*RNG.integers(3, 30, 2000), 1000]]
    data = wbx.Lifetimes(samples)
    assert sum(bucket.sample.time.size for bucket in data._table.buckets("rows")) < 2 * sum(
        map(len, samples)
    )
    fit = wbx.fit(data)
    for index in (0, 777, 2000):
        assert_allclose(
            fit.shape[index], oracles.profile_mle(samples[index], samples[index] > 0)[0], rtol=1e-11
        )


def test_any_thread_gets_float64_and_no_setting_leaks():
    case = oracles.HARD_CASES["huge_units"]
    with ThreadPoolExecutor(3) as pool:
        shapes = list(pool.map(lambda _: wbx.fit(case["lower"]).shape, range(6)))
    assert_allclose(shapes, case["mle"]["shape"], rtol=1e-12)
    assert jax.numpy.ones(1).dtype == np.float32


def test_heavy_libraries_load_only_when_needed():
    script = """
import sys, contextlib, wbx._cli
with contextlib.suppress(SystemExit):
    wbx._cli.main(["--help"])
assert not {"jax", "numpy"} & set(sys.modules)
import jax
before = dict(jax.config.values)
wbx.fit([31, 58, 77]).se("shape")
assert dict(jax.config.values) == before
assert not {"numpyro", "optax", "pandas", "matplotlib"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


def test_a_large_array_is_checked_and_a_later_change_is_never_silent():
    time = RNG.weibull(2, (2**17, 16))
    early, late = wbx.fit(time), wbx.fit(time)
    assert_allclose(late.shape[-1], oracles.profile_mle(time[-1], time[-1] > 0)[0], rtol=1e-11)
    kept = early.data.time[5, 5]
    for bad in (0.0, -1.0, np.nan, np.inf):
        time[5, 5] = bad
        with pytest.raises(wbx.DataError, match=r"time\[5, 5\]"):
            wbx.fit(time)
    assert early.data.time[5, 5] == kept
    with pytest.raises(wbx.DataError, match="changed after"):
        late.interval("shape")
