"""A frame's columns keep their types, as they do when they are passed as arrays."""

import decimal
import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

import wbx
from wbx._data.design import Design

HOURS = [5.0, 7.0, 9.0, 12.0, 15.0, 21.0]
WORDS, ORDER = ["mid", "low", "high"] * 2, ["low", "mid", "unused", "high"]
DECIMALS = [decimal.Decimal(x) for x in ("1.5", "2.25", "3")] * 2


def parquet(frame):
    (frame.to_parquet if isinstance(frame, pd.DataFrame) else frame.write_parquet)(
        buffer := io.BytesIO()
    )
    return io.BytesIO(buffer.getvalue())


def columns(data):
    return Design.of("x", None, data._table.covariates).column_names[0].names[1:]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (pd.Categorical([1, 2, 3] * 2), ("x[T.2]", "x[T.3]")),
        (pd.Categorical([0.5, 2.5] * 3), ("x[T.2.5]",)),
        (pd.Categorical(WORDS, ORDER), ("x[T.mid]", "x[T.high]")),
        (pd.Series(["1", "2", "3"] * 2), ("x[T.2]", "x[T.3]")),
        (pd.Series(DECIMALS), ("x",)),
        (pl.Series(WORDS, dtype=pl.Enum(ORDER)), ("x[T.mid]", "x[T.high]")),
        (pl.Series(WORDS, dtype=pl.Categorical), ("x[T.low]", "x[T.mid]")),
        (pl.Series(DECIMALS), ("x",)),
    ],
)
def test_a_covariate_is_the_same_from_arrays_a_frame_and_parquet(values, expected):
    library = pl if isinstance(values, pl.Series) else pd
    frame = library.DataFrame({"hours": HOURS, "x": values})
    given = wbx.Lifetimes(HOURS, covariates={"x": values})
    for source in (frame, parquet(frame)):
        found = wbx.read(source, covariates="x")
        assert columns(found) == columns(given) == expected
        assert list(found.covariates["x"]) == list(given.covariates["x"])


def test_a_frame_that_is_all_text_is_read_as_a_file_is():
    frame = pd.DataFrame({"hours": HOURS, "x": [1, 2, 3] * 2}).astype(str)
    assert columns(wbx.read(frame, covariates="x")) == ("x",)


def test_modes_keep_the_order_of_their_categories():
    frame = pd.DataFrame({"hours": HOURS, "mode": pd.Categorical(WORDS, ORDER)})
    assert wbx.read(frame, cause="mode")._causes == ("low", "mid", "high")


def test_an_index_with_no_name_is_no_column():
    frame = pd.DataFrame({"wear": HOURS}, index=[40, 3, 17, 9, 88, 21])
    assert wbx.read(parquet(frame)).time.tolist() == HOURS


def test_a_lazy_frame_is_collected():
    lazy = pl.LazyFrame({"hours": HOURS, "x": np.arange(6.0)})
    assert wbx.fit(lazy, time="hours").data.time.tolist() == HOURS
    assert list(wbx.Lifetimes(HOURS, covariates=lazy.select("x")).covariates["x"]) == [*range(6)]
