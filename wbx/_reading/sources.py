"""From a file, a stream or a data frame to a `Sheet`."""

import contextlib
import os
import re
import sys
from collections.abc import Container, Hashable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from wbx._data.arrays import collected, comes_from
from wbx._data.covariates import declared_levels
from wbx._errors import DataError
from wbx._reading.numbers import is_missing
from wbx._reading.sheet import (
    MOST_BYTES,
    MOST_COLUMNS,
    MOST_ROWS,
    Sheet,
    check_size,
)
from wbx._reading.text import decode, from_text

_INDEX = re.compile(r"__index_level_\d+__")  # what pandas calls an index with no name


def load(
    source: Any,
    wanted: Sequence[str],
    sheet: str | None,
    decimal: str | None,
    encoding: str | None,
    skip: Container[int],
) -> Sheet:
    """The content decides the format, whatever the file is called."""
    source = collected(source)
    if comes_from(source, "pandas", "polars") and hasattr(source, "columns"):
        return _without(_from_frame(source), skip)
    content = _content(source)
    if isinstance(content, bytes) and content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from wbx._reading.workbook import from_workbook

        return from_workbook(content, wanted, sheet, skip)
    if sheet is not None:
        raise DataError("sheet= picks a worksheet, but the input is not a workbook.")
    if isinstance(content, str):
        return from_text(content.replace("\ufeff", ""), wanted, decimal, skip)
    if content.startswith(b"PAR1") and (content.endswith(b"PAR1") or b"\0" in content):
        return _without(_from_parquet(content), skip)
    return from_text(decode(content, encoding), wanted, decimal, skip)


def _without(sheet: Sheet, skip: Container[int]) -> Sheet:
    if skip:
        sheet.drop(index for index, row in enumerate(sheet.rows) if row in skip)
    return sheet


def _content(source: Any) -> bytes | str:
    if isinstance(source, str) and source == "-":
        source = getattr(sys.stdin, "buffer", sys.stdin)
    if hasattr(source, "read"):
        content = source.read(MOST_BYTES + 1)
        check_size("bytes", len(content), MOST_BYTES)
        return content
    if not isinstance(source, str | os.PathLike):
        raise DataError(
            f"wbx.read takes a path, a stream or a DataFrame, not {type(source).__name__}."
        )
    try:
        check_size("bytes", os.path.getsize(source), MOST_BYTES)
        with open(source, "rb") as file:
            return _content(file)
    except OSError as error:
        raise DataError(f"Cannot read {os.fspath(source)[:200]!r}: {error.strerror}.") from None


def _flat(cells: np.ndarray) -> np.ndarray:
    """A column whose cells are lists or records, as text; and one of decimals, as floats."""
    some = [*cells[:1000], *cells[:: len(cells) // 1000 + 1]] if cells.dtype == object else []
    kinds = set(map(type, some))
    if cells.ndim > 1 or not all(issubclass(kind, Hashable) for kind in kinds):
        return np.array(list(map(str, cells)), object)
    if Decimal in kinds:
        with contextlib.suppress(TypeError, ValueError):  # Other cells may be words.
            return np.array([np.nan if is_missing(cell) else float(cell) for cell in cells])
    return cells


def _typed(names: Any, columns: list[Any], rows: Any, levels: list[Any]) -> Sheet:
    """A sheet of columns that have types, with the `levels` of each, or None."""
    sheet = Sheet(list(map(str, names)), [_flat(np.asarray(column)) for column in columns], rows)
    sheet.typed = True
    sheet.levels = {index: ordered for index, ordered in enumerate(levels) if ordered is not None}
    return sheet


def _from_frame(frame: Any) -> Sheet:
    if not len(frame) or not len(frame.columns):
        raise DataError("The table has no rows.")
    if comes_from(frame, "polars"):
        columns, rows = frame.get_columns(), range(len(frame))
    else:
        rows = frame.index
        if any(name is not None and name not in frame.columns for name in rows.names):
            frame = frame.reset_index(allow_duplicates=True)
        columns = [frame.iloc[:, index] for index in range(frame.shape[1])]
    cells = [column.to_numpy() for column in columns]
    return _typed(frame.columns, cells, rows, list(map(declared_levels, columns)))


def _parquet_levels(field: Any, column: Any, described: Mapping[str, Any]) -> list[Any] | None:
    """The categories of a column. Parquet keeps the order of words, but not of numbers."""
    if any(key.startswith(b"_PL_CATEGORICAL") for key in field.metadata or ()):
        return None  # Polars writes these as it met them.
    levels = declared_levels(column)
    if levels is None and described.get("pandas_type") == "categorical":
        return sorted(column.dropna().unique())
    return levels


def _from_parquet(content: bytes) -> Sheet:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
        check_size("rows", file.metadata.num_rows, MOST_ROWS)
        check_size("columns", file.metadata.num_columns, MOST_COLUMNS)
        check_size("cells", file.metadata.num_rows * file.metadata.num_columns, MOST_BYTES // 2)
        table = file.read()
    except (pyarrow.ArrowException, OSError) as error:
        raise DataError(f"The Parquet file is damaged: {error}") from None
    if not table.num_rows:
        raise DataError("The table has no rows.")
    by_pandas = {
        x["field_name"]: x for x in (table.schema.pandas_metadata or {}).get("columns", ())
    }
    kept = [at for at, name in enumerate(table.column_names) if not _INDEX.fullmatch(name)]
    table = table.select(kept) if kept else table
    columns = [column.to_pandas() for column in table.columns]
    levels = [
        _parquet_levels(field, column, by_pandas.get(field.name, {}))
        for field, column in zip(table.schema, columns, strict=True)
    ]
    return _typed(table.column_names, columns, range(1, table.num_rows + 1), levels)
