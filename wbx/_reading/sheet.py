"""A table as it was found: named columns of cells that are not yet understood."""

import dataclasses
import datetime
import re
from collections.abc import Container, Iterable, Iterator, Sequence
from itertools import chain, compress, islice, pairwise
from typing import Any

import numpy as np

from wbx._errors import DataError
from wbx._reading import names
from wbx._reading.classes import is_class
from wbx._reading.dates import DAY_ZERO, is_date
from wbx._reading.numbers import DASHES, is_duration, looks_numeric
from wbx._reading.periods import is_period, periods_of

MOST_BYTES = 500_000_000
MOST_ROWS = 20_000_000
MOST_COLUMNS = 2_000
_TOP = 20  # A chart's must be within these.
HEAD = 200  # The header must be within this many rows of the top.

_UNITS = names.UNITS | names.MORE_UNITS | {
    "s", "d", "m/s", "mph", "mpa", "ksi", "kn", "v", "kv", "%", "\u00b0c", "deg c", "degc", "pcs",
    "#", "f/s", "0/1", "1/0", "y/n", "yyyy-mm-dd", "dd/mm/yyyy", "mm/dd/yyyy", "dd.mm.yyyy",
}  # fmt: skip

Row = tuple[int, Sequence[Any]]  # its number in the file, and its cells


@dataclasses.dataclass
class Sheet:
    """`rows` holds each row's number in its source. `delimiter` is None unless that was text.

    `units` holds what a row of units said of each column, and `merged` the columns in which one
    number of a workbook spans several rows. A workbook's columns are `lettered`, and it counts
    dates from a `day_zero`. A frame's are `typed`, and `levels` holds the categories of any.
    """

    names: list[str]
    columns: list[Any]
    rows: Sequence[int]
    notes: list[str] = dataclasses.field(default_factory=list)
    delimiter: str | None = None
    units: dict[int, str] = dataclasses.field(default_factory=dict)
    merged: set[int] = dataclasses.field(default_factory=set)
    lettered: bool = False
    day_zero: datetime.date = DAY_ZERO
    typed: bool = False
    levels: dict[int, list[Any]] = dataclasses.field(default_factory=dict)

    def place(self, column: int, index: int) -> str:
        row, letters, rest = self.rows[index], "", column + 1
        while self.lettered and rest:
            rest, last = divmod(rest - 1, 26)
            letters = chr(ord("A") + last) + letters
        cell = f" (cell {letters}{row})" if letters else ""
        return f"Row {row}, column {self.names[column]!r}{cell}"

    def row(self, index: int) -> list[Any]:
        return [column[index] for column in self.columns]

    def drop(self, indexes: Iterable[int]) -> None:
        kept = np.ones(len(self.rows), bool)
        kept[list(indexes)] = False
        if not kept.any():
            raise DataError("The input has a header, but no rows of data.")
        flags = kept.tolist()
        self.rows = list(compress(self.rows, flags))
        self.columns = [
            cells[kept] if isinstance(cells, np.ndarray) else list(compress(cells, flags))
            for cells in self.columns
        ]


def check_size(what: str, size: int, limit: int) -> None:
    if size > limit:
        raise DataError(
            f"The input has over {limit:,} {what}, which is the limit. Merge equal rows with a "
            "count column, split the file, or pass arrays to wbx.Lifetimes."
        )


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def filled(cells: Sequence[Any]) -> int:
    """The width of a row, less any empty cells at its end."""
    return max((index + 1 for index, cell in enumerate(cells) if not is_blank(cell)), default=0)


def is_value(cell: object) -> bool:
    """Whether a cell is data, and so not the name of a column."""
    return looks_numeric(cell) or is_date(cell) or is_class(cell) or is_duration(cell)


def is_units(cells: Sequence[Any]) -> bool:
    """Whether a row holds nothing but units, such as "h" and "[kV]", or dashes for none."""
    texts = [str(cell).strip().lower() for cell in cells if not is_blank(cell)]
    units = [text for text in texts if text not in DASHES]
    if not units:
        return bool(texts) and len(cells) > 1
    return all(
        text.removeprefix("in ") in _UNITS or re.fullmatch(r"[(\[]\D.*[)\]]", text)
        for text in units
    )


def has_row_names(width: int, below: Sequence[Sequence[Any]]) -> bool:
    """R writes a number before each row, and no name above them.

    Rows that only end in a delimiter are as long, but their last cells are all empty.
    """
    if len(below) <= 2 or all(filled(cells) <= width for cells in below):
        return False
    return all(
        len(cells) == width + 1 and cells[0] == str(number) for number, cells in enumerate(below, 1)
    )


def _known_names(cells: Sequence[Any], wanted: Sequence[str]) -> int:
    return sum(isinstance(cell, str) and names.is_known(cell, wanted) for cell in cells)


def is_named(cells: Sequence[Any], wanted: Sequence[str]) -> bool:
    """Whether a row holds the name of a column that could be used."""
    return _known_names(cells, wanted) > 0 or heads_chart(cells)


def heads_chart(cells: Sequence[Any]) -> bool:
    """Whether a row heads a chart of warranty returns: units shipped, then successive periods."""
    for at, cell in enumerate(cells):
        if is_value(cell):
            break
        is_name = isinstance(cell, str) and names.core(cell) != "total"
        if is_name and names.means(cell, "shipped", "count", "perhaps count"):
            found = periods_of([x for x in cells[at + 1 :] if is_period(x)])
            return found is not None and bool(np.isin(np.diff(found.places) % 12, (1, 11)).any())
    return False


def find_header(head: Sequence[Row], wanted: Sequence[str]) -> int | None:
    """The header's place among the first rows: a row of words with numbers straight below it.

    A row of data whose number is spoiled is all words too. It gives itself away by a word that its
    column repeats, or by a better header straight above it.
    """
    rows = [cells for _, cells in head]
    for index, cells in enumerate(rows[:_TOP]):
        if heads_chart(cells):  # Its headings look like data.
            return index
        full = filled(cells) > 2 and filled(cells) == max(map(filled, rows[:_TOP]))
        named = full or (_known_names(cells, wanted) and filled(cells) > 1)
        if named and not any(map(is_value, cells)):
            break
    data = [any(map(is_value, cells)) for cells in rows]
    repeated = {pair for cells in compress(rows, data) for pair in enumerate(cells)}
    for index, (above, cells) in enumerate(pairwise(rows), start=1):
        if not data[index - 1] and is_units(cells) and filled(above) >= max(filled(cells), 2):
            bare = all(names.is_known(cell, wanted) for cell in cells if isinstance(cell, str))
            data[index] = data[index] or is_named(above, wanted) or not bare
        elif not data[index] and filled(above) >= filled(cells) > 1:
            known = [_known_names(row, wanted) for row in (above, cells)]
            echoes = any(pair in repeated for pair in enumerate(cells) if not is_blank(pair[1]))
            data[index] = echoes or (known[0] > known[1] and not any(data[:index]))
    words = [index for index in range(len(rows)) if not data[index]]
    above_data = [index for index in words if any(data[index + 1 : index + 2])]
    for index in (*above_data, *words):
        if is_named(rows[index], wanted):
            return index
    return max(above_data, key=lambda index: filled(rows[index]), default=None)


def non_blank(rows: Iterable[Row], skip: Container[int]) -> Iterator[Row]:
    rows = (row for row in rows if row[0] not in skip) if skip else rows
    return (row for row in rows if row[1] and not (is_blank(row[1][0]) and filled(row[1]) == 0))


def from_rows(rows: Iterable[Row], wanted: Sequence[str], skip: Container[int]) -> Sheet:
    """Find the header, and gather the cells below it. Without one, columns are named 1, 2, ..."""
    rest = non_blank(rows, skip)
    head = list(islice(rest, HEAD))
    if not head:
        raise DataError("The input is empty.")
    at, notes = find_header(head, wanted), []
    if at is None:
        header = [str(index + 1) for index in range(max(filled(cells) for _, cells in head))]
    else:
        cells = head[at][1][: filled(head[at][1])]
        header = ["" if cell is None else " ".join(str(cell).split()) for cell in cells]
        if has_row_names(len(header), [cells for _, cells in head[at + 1 :]]):
            header.insert(0, "")
        if at:
            notes.append(f"The header is row {head[at][0]}; the text above it was skipped.")
    width = len(header)
    check_size("columns", width, MOST_COLUMNS)

    numbers: list[int] = []
    flat: list[Any] = []
    for number, cells in chain(head[0 if at is None else at + 1 :], rest):
        if len(cells) != width:
            if filled(cells) > width:
                raise DataError(
                    f"Row {number} has {filled(cells)} cells, but the header has {width}. Name "
                    "every column, and quote any value that holds the delimiter, such as a "
                    f'decimal comma. If the row is not data, give skip="{number}".'
                )
            cells = [*cells[:width], *[None] * (width - len(cells))]
        numbers.append(number)
        flat += cells
        if not len(numbers) % 100_000:
            check_size("rows", len(numbers), MOST_ROWS)
    if not numbers:
        raise DataError("The input has a header, but no rows of data.")
    return Sheet(header, [flat[index::width] for index in range(width)], numbers, notes)
