import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import wbx


def test_the_textbook_plans_for_90_90():
    plans = wbx.demonstrate(
        0.9, 1000, 0.9, shape=2, test_time=[1000, 2000, 2000], failures=[0, 0, 1]
    )
    assert plans.n.tolist() == [22, 6, 10]
    assert_allclose(plans.chance_to_pass(0.97), [0.5117, 0.4814, 0.6789], atol=5e-5)
    assert_allclose(plans.confidence(shape=1)[:2], [1 - 0.9**22, 1 - 0.9**12])


def test_n_is_the_least_that_gives_the_level():
    rng = np.random.default_rng(0)
    reliability, level = 1 - 10 ** rng.uniform(-6, -0.3, 200), rng.uniform(0.5, 0.999, 200)
    stretch, shape, allowed = (
        rng.uniform(0.3, 3, 200),
        rng.uniform(0.5, 4, 200),
        rng.integers(0, 9, 200),
    )
    n = wbx.demonstrate(reliability, 1, level, shape=shape, test_time=stretch, failures=allowed).n
    chance = stats.weibull_min(shape, scale=(-np.log(reliability)) ** (-1 / shape)).cdf(stretch)
    assert np.all(stats.binom.cdf(allowed, n, chance) <= 1 - level)
    assert np.all(stats.binom.cdf(allowed, n - 1, chance) > 1 - level)
    assert wbx.demonstrate(0.5, level=0.875).n == 3  # which meets the level exactly


def test_the_time_gives_the_level_exactly():
    plan = wbx.demonstrate(0.99, 500, 0.9, shape=1.5, n=12, failures=[0, 2])
    assert_allclose(plan.test_time[0], 500 * (np.log(0.1) / 12 / np.log(0.99)) ** (1 / 1.5))
    chance = 1 - 0.99 ** ((plan.test_time / 500) ** 1.5)
    assert_allclose(stats.binom.cdf([0, 2], 12, chance), 0.1)
    chance = 1 - plan.table.passes_90 ** ((plan.test_time / 500) ** 1.5)
    assert_allclose(stats.binom.cdf([0, 2], 12, chance), 0.9)


def test_it_prints_which_way_a_wrong_shape_is_unsafe():
    longer, shorter = (wbx.demonstrate(0.9, 10, 0.9, shape=2, test_time=x) for x in (20, 5))
    assert "Run 6 units for 20 each" in repr(longer)
    assert "true shape is lower" in repr(longer)
    assert "0.71757" in longer._repr_html_()
    assert "true shape is higher" in repr(shorter)
    assert "any distribution" in repr(wbx.demonstrate(0.9))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reliability": 90}, "below 1"),
        ({"level": np.nan}, "level"),
        ({"test_time": 2}, "shape"),
        ({"n": 5}, "shape"),
        ({"n": 5, "test_time": 2, "shape": 2}, "not give both"),
        ({"n": 2, "failures": 2, "shape": 2}, "must exceed"),
        ({"failures": 0.5}, "whole number"),
        ({"test_time": 1e-9, "shape": 3}, "Test them for longer"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(ValueError, match=message):
        wbx.demonstrate(**{"reliability": 0.9} | options)


def test_the_command(cli):
    flags = "demonstrate --reliability 0.9 --level 0.9 --time 1000 --shape 2 --test-time 2000"
    more = "--failures 0 1 --true-reliability 0.97 --true-shape 1 --format json"
    found = json.loads(cli(*flags.split(), *more.split())[1])
    assert [plan["n"] for plan in found["plans"]] == [6, 10]
    assert_allclose([x["chance_to_pass"] for x in found["passing"]], [0.4814, 0.6789], atol=5e-5)
    assert_allclose(found["wrong_shape"][0]["confidence"], 1 - 0.9**12)
    status, _, err = cli("demonstrate", "--reliability", 0.9, "--n", 5)
    assert (status, "--shape" in err) == (2, True)


def test_the_plot_is_the_operating_characteristic():
    ax = wbx.plot.demonstration(wbx.demonstrate(0.9, level=0.9), Figure().subplots())
    true, passing = np.array(ax.lines[0].get_data()) / 100
    assert_allclose(passing, true**22)
