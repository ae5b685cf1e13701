"""From a file, a stream or a data frame to a `Sheet`."""

import io
import os
import sys
import warnings
import zipfile
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np

from wbx._data.arrays import comes_from
from wbx._errors import DataError
from wbx._reading.names import listing
from wbx._reading.numbers import looks_numeric
from wbx._reading.sheet import (
    HEAD,
    MOST_BYTES,
    MOST_COLUMNS,
    MOST_ROWS,
    Sheet,
    check_size,
    from_rows,
)
from wbx._reading.text import decode, from_text


def load(
    source: Any, wanted: Sequence[str], sheet: str | None, decimal: str | None, encoding: str | None
) -> Sheet:
    """The content decides the format, whatever the file is called."""
    if comes_from(source, "pandas", "polars") and hasattr(source, "columns"):
        return _from_frame(source)
    content = _content(source)
    if isinstance(content, bytes) and content.startswith(b"PK\x03\x04"):
        return _from_workbook(content, wanted, sheet)
    if sheet is not None:
        raise DataError("sheet= picks a worksheet, but the input is not an xlsx workbook.")
    if isinstance(content, str):
        return from_text(content.replace("\ufeff", ""), wanted, decimal)
    if content.startswith(b"PAR1") and (content.endswith(b"PAR1") or b"\0" in content):
        return _from_parquet(content)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(
            "The input is an old .xls workbook, or has a password. Save it as plain xlsx or CSV."
        )
    return from_text(decode(content, encoding), wanted, decimal)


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


def _from_frame(frame: Any) -> Sheet:
    if not len(frame):
        raise DataError("The table has no rows.")
    if comes_from(frame, "polars"):
        return Sheet(
            list(frame.columns),
            [column.to_numpy() for column in frame.get_columns()],
            range(len(frame)),
        )
    rows = frame.index
    if any(name is not None and name not in frame.columns for name in rows.names):
        frame = frame.reset_index(allow_duplicates=True)
    columns = [frame.iloc[:, index].to_numpy() for index in range(frame.shape[1])]
    return Sheet([str(name) for name in frame.columns], columns, rows)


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
    columns = [np.asarray(column.to_pandas()) for column in table.columns]
    return Sheet(table.column_names, columns, range(1, table.num_rows + 1))


def _from_workbook(content: bytes, wanted: Sequence[str], name: str | None) -> Sheet:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_size(
                "bytes once unpacked",
                sum(part.file_size for part in archive.infolist()),
                MOST_BYTES,
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and extensions, not cells.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            page = _worksheet(book, name)
            sheet = from_rows(enumerate(page.iter_rows(values_only=True), start=1), wanted)
    except DataError:
        raise
    except Exception as error:  # openpyxl lets many kinds through from a damaged file.
        raise DataError(f"The input is not a readable xlsx workbook: {error}") from None
    if len(book.worksheets) > 1:
        sheet.notes.append(f"Read the worksheet {page.title!r}.")
    return sheet


def _worksheet(book: Any, name: str | None) -> Any:
    pages = book.worksheets
    for page in pages:
        page.reset_dimensions()  # Some programs record a wrong size, which would cut rows off.
    titles = listing([page.title for page in pages])
    if name is not None:
        for page in pages:
            if page.title.casefold() == str(name).casefold():
                return page
        raise DataError(f"There is no worksheet named {name!r}; the worksheets are {titles}.")
    holding = [
        page
        for page in pages
        if any(looks_numeric(cell) for row in islice(page.values, HEAD) for cell in row)
    ]
    if len(holding) > 1:
        raise DataError(
            f"Several worksheets hold numbers. Choose among {titles}, as in "
            f'sheet="{holding[0].title}".'
        )
    return (holding or pages)[0]
