import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import wbx
from tests import oracles
from wbx import Lifetimes

TIME = np.array([31.0, 58, 77, 112, 140, 203, 266])
SHAPE = oracles.HARD_CASES["tiny_units"]["mle"]["shape"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": [1, -2, 3]}, r"time\[1\] is -2.0: a time cannot be negative"),
        ({"time": [[1, 2], [3, np.nan]]}, r'time\[1, 1\] is nan.*nan_policy="omit"'),
        ({"time": [[1, 2, 3], [4, np.inf]]}, r"time\[1\]\[1\] is inf.*censored"),
        ({"time": {"a": [1, 2], "b": [-1]}}, r"time\['b'\]\[0\]"),
        ({"time": [0, 1]}, r'time\[0\] is 0.0.*zeros="omit"'),
        ({"time": [0, 1e-310], "event": [0, 1]}, "too small"),
        ({"time": [1, 2], "event": [1, 2]}, r"event\[1\] is 2.0"),
        ({"time": [1, 2], "event": [1, 0.5]}, "a flag must be"),
        ({"time": [1, 2], "event": ["F", "S"]}, "wbx.read"),
        ({"time": [1, 2], "count": [1, -1]}, r"count\[1\] is -1.0"),
        ({"time": [1, 2], "count": [1, 0.5]}, "whole number"),
        ({"time": [1, 2], "count": [0, 0]}, "No unit is left"),
        ({"time": [1, 2], "entry": [0, 3]}, r"entry\[1\] is 3.0: that is after"),
        ({"time": [1, 2], "entry": [0, 2]}, "never at risk"),
        ({"time": [1, 2, 3], "event": [1, 0]}, "must match"),
        ({"time": [1, 2, 3], "event": [1]}, "must match"),
        ({"time": [[1, 2], [3]], "event": [[1], [1, 0]]}, "lengths"),
        ({"time": []}, "empty"),
        ({"time": 3.0}, "one number"),
        ({"time": [True, False]}, "numbers"),
        ({"time": np.array(["2020-01-01"], "M8[D]")}, "dates"),
        ({"time": pd.to_timedelta([1, 2], "D"), "entry": [0, 1]}, "both be timedeltas"),
    ],
)
def test_invalid_input_names_the_place_and_the_remedy(arguments, message):
    with pytest.raises(wbx.DataError, match=message):
        Lifetimes(**arguments)


@pytest.mark.parametrize(
    ("lower", "upper", "message"),
    [
        ([1, 5], [2, 4], r"upper\[1\] is 4.0.*swapped"),
        ([0, 1], [0, 2], "time 0"),
        ([1], [np.nan], "infinity"),
        ([np.inf], [np.inf], "finite"),
    ],
)
def test_invalid_intervals(lower, upper, message):
    with pytest.raises(wbx.DataError, match=message):
        Lifetimes.from_intervals(lower, upper)


def test_one_bad_value_is_found_in_a_large_array():
    time = np.ones((2000, 1000))
    for bad in (np.nan, -1.0, 0.0, np.inf):
        time[1999, 998] = bad
        with pytest.raises(wbx.DataError, match=r"time\[1999, 998\]"):
            Lifetimes(time)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Lifetimes([*TIME, np.nan], nan_policy="omit"),
        lambda: Lifetimes([*TIME, 0], zeros="omit"),
        lambda: Lifetimes([*TIME, 0], [1] * 7 + [0]),
        lambda: Lifetimes([*TIME, -5], count=[1] * 7 + [0]),
        lambda: Lifetimes([*TIME, 1e9], count=[1] * 7 + [0]),
        lambda: Lifetimes([*TIME, 900], [1] * 7 + [0], entry=[0] * 7 + [900]),
        lambda: Lifetimes(np.ma.masked_less([*TIME, -9999], 0)),
        lambda: Lifetimes(pd.Series([*TIME, None], dtype="Float64"), nan_policy="omit"),
        lambda: Lifetimes(pl.Series(TIME)),
        lambda: Lifetimes(TIME.astype(np.float32)),
        lambda: Lifetimes([datetime.timedelta(hours=t) for t in TIME]),
        lambda: Lifetimes.from_intervals([*TIME, 0], [*TIME, np.inf]),
    ],
)
def test_rows_without_information_and_other_containers_change_nothing(make):
    assert_allclose(wbx.fit(make()).shape, SHAPE, rtol=1e-10)


def test_zeros_can_be_left_censored():
    data = Lifetimes([0, 0, 3], [1, 0, 1], zeros=0.5)
    assert data.upper.tolist() == [0.5, np.inf, 3]
    assert (data.failures, data.n) == (2, 3)


def test_the_callers_arrays_are_neither_changed_nor_shared():
    time = np.array([1.0, np.nan, 3])
    data = Lifetimes(time, nan_policy="omit")
    assert np.isnan(time[1])
    time[0] = 99
    assert (data.time[0], data.omitted) == (1, 1)
    with pytest.raises(ValueError, match="read-only"):
        data.time[0] = 2


def test_timedeltas_take_the_unit_asked_for():
    assert Lifetimes(pd.to_timedelta([36, 48], "h")).time.tolist() == [1.5, 2]
    assert Lifetimes(np.array([2], "m8[D]"), time_unit="hours").time.tolist() == [48]


def test_scipy_censored_data():
    data = Lifetimes(stats.CensoredData([1.0, 2], left=[3], right=[4], interval=[[5, 6]]))
    assert data.lower.tolist() == [1, 2, 0, 4, 5]
    assert data.upper.tolist() == [1, 2, 3, np.inf, 6]


def test_a_wind_grid_keeps_its_labels():
    factors = np.array([[1.0, 2, 3], [4, 5, 6]])
    wind = xr.DataArray(
        TIME[:, None, None] * factors, {"lat": [50, 51], "lon": [7, 8, 9]}, ("hour", "lat", "lon")
    )
    fit = wbx.fit(wind, dim="hour")
    assert fit.scale.dims == ("lat", "lon")
    assert_allclose(
        fit.scale.sel(lat=51, lon=8),
        5e12 * oracles.HARD_CASES["tiny_units"]["mle"]["scale"],
        rtol=1e-10,
    )
    assert fit.summary("shape", method="wald").group[4] == (51, 8)
    with pytest.raises(wbx.DataError, match="name the sample's dimension"):
        wbx.fit(wind)


def test_groups_are_chosen_by_label_or_position():
    data = Lifetimes({"a": [1, 2, 3], "b": [4, 5]}, {"b": [1, 0], "a": [1, 1, 1]})
    assert_array_equal(data["b"].event, [True, False])
    assert [sample.n for sample in data] == [3, 2]
    assert data[::-1].labels == ["b", "a"]
    with pytest.raises(KeyError, match="the groups are"):
        data["c"]


TIMES, FLAGS = pd.Series([31.0, 58, 77, 112]), pd.Series([1, 1, 1, 0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((TIMES, FLAGS[::-1]), "different indexes"),
        (({"time": TIMES, "count": FLAGS + 1},), "look like columns"),
        ((TIMES.groupby(FLAGS),), "groupby"),
    ],
)
def test_what_would_be_misread_as_samples_is_refused(arguments, message):
    with pytest.raises(wbx.DataError, match=message):
        Lifetimes(*arguments)


def test_removals_become_censored_rows():
    data = Lifetimes([1.0, 2, 3], removals=[2, 0, 4], entry=[0, 0, 1])
    assert (data.time.tolist(), data.count.tolist()) == ([1, 2, 3, 1, 3], [1, 1, 1, 2, 4])
    assert (data.event.tolist(), data.entry.tolist()) == ([1, 1, 1, 0, 0], [0, 0, 1, 0, 1])
    batch = Lifetimes([[1.0, 2], [3, 4]], removals=[0, 5])
    assert batch.time.tolist() == [[1, 2, 2], [3, 4, 4]]
    ragged = Lifetimes({"a": [1.0, 2], "b": [3.0]}, removals={"a": [1, 0], "b": [7]})
    assert (ragged.n.tolist(), ragged["b"].count.tolist()) == ([3, 8], [1, 7])
    with pytest.raises(wbx.DataError, match=r"removals\[1\] is 0.5"):
        Lifetimes([1.0, 2], removals=[0, 0.5])
    with pytest.raises(wbx.DataError, match="count of 0"):
        Lifetimes([1.0, 2], count=[1, 0], removals=[0, 3])


def test_none_is_an_open_end_and_no_advice_drops_one():
    data = Lifetimes.from_intervals([None, 2, 4], [2, 4, None])
    assert (data.lower.tolist(), data.upper.tolist()) == ([0, 2, 4], [2, 4, np.inf])
    with pytest.raises(wbx.DataError, match="infinity") as caught:
        Lifetimes.from_intervals([2, 4], [4, np.nan])
    assert "omit" not in str(caught.value)


def test_the_description_counts_units():
    data = Lifetimes.from_intervals(
        [0, 2, 3, 4, np.nan], [2, 4, 3, np.inf, 5], [2, 5, 1, 9, 30], nan_policy="omit"
    )
    assert repr(data) == (
        "<Lifetimes: 17 units, 8 failed (1 exact, 2 left-censored, 5 interval-censored), "
        "9 right-censored, 30 more units left out>"
    )


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("weights", "count="),
        ("floc", "location is always 0"),
        ("axis", "last axis"),
        ("suspended", "event="),
        ("cont", "Did you mean count="),
    ],
)
def test_arguments_of_other_libraries_get_a_hint(name, hint):
    for data in (TIME, pd.DataFrame({"time": TIME})):
        with pytest.raises(TypeError, match=hint):
            wbx.fit(data, **{name: 0})


def test_a_printed_fit_shows_the_columns_used():
    shown = repr(wbx.fit(pd.DataFrame({"hours": TIME, "state": list("FFFFFFS"), "lot": 1})))
    for part in ("time = 'hours'", "(failed: f; censored: s)", "Not used: 'lot'", "6 failed"):
        assert part in shown


@pytest.mark.parametrize(("ranks", "offset"), [("hazen", 0.5), ("benard", 0.3)])
def test_plotting_positions_by_their_usual_names(ranks, offset):
    share = (np.arange(1, 8) - offset) / (8 - 2 * offset)
    line = stats.linregress(np.log(-np.log1p(-share)), np.log(TIME))
    fit = wbx.fit(TIME, method=wbx.RankRegression(ranks=ranks))
    assert_allclose([fit.shape, fit.scale], [1 / line.slope, np.exp(line.intercept)], rtol=1e-10)
