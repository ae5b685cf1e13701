"""A table as it was found: named columns of cells that are not yet understood."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, compress, islice, pairwise
from typing import Any

from wbx._errors import DataError
from wbx._reading import names
from wbx._reading.numbers import looks_numeric

MOST_BYTES = 500_000_000
MOST_ROWS = 20_000_000
MOST_COLUMNS = 2_000
HEAD = 200  # The header must be within this many rows of the top.

Row = tuple[int, Sequence[Any]]  # its number in the file, and its cells


@dataclasses.dataclass
class Sheet:
    """`rows` holds each row's number in its source. `delimiter` is None unless that was text."""

    names: list[str]
    columns: list[Any]
    rows: Sequence[int]
    notes: list[str] = dataclasses.field(default_factory=list)
    delimiter: str | None = None

    def place(self, column: int, index: int) -> str:
        return f"Row {self.rows[index]}, column {self.names[column]!r}"


def check_size(what: str, size: int, limit: int) -> None:
    if size > limit:
        raise DataError(
            f"The input has over {limit:,} {what}, which is the limit. Merge equal rows with a "
            "count column, split the file, or pass arrays to wbx.Lifetimes."
        )


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def filled(cells: Sequence[Any]) -> int:
    """The width of a row, less any empty cells at its end."""
    return max((index + 1 for index, cell in enumerate(cells) if not is_blank(cell)), default=0)


def _known_names(cells: Sequence[Any], wanted: Sequence[str]) -> int:
    return sum(isinstance(cell, str) and names.is_known(cell, wanted) for cell in cells)


def is_named(cells: Sequence[Any], wanted: Sequence[str]) -> bool:
    """Whether a row holds the name of a column that could be used."""
    return _known_names(cells, wanted) > 0


def find_header(head: Sequence[Row], wanted: Sequence[str]) -> int | None:
    """The header's place among the first rows: a row of words with numbers straight below it.

    A row of data whose number is spoiled is all words too. It gives itself away by a word that its
    column repeats, or by a better header straight above it.
    """
    rows = [cells for _, cells in head]
    data = [any(map(looks_numeric, cells)) for cells in rows]
    repeated = {pair for cells in compress(rows, data) for pair in enumerate(cells)}
    for index, (above, cells) in enumerate(pairwise(rows), start=1):
        if not data[index] and filled(above) >= filled(cells) > 1:
            known = [_known_names(row, wanted) for row in (above, cells)]
            echoes = any(pair in repeated for pair in enumerate(cells) if not is_blank(pair[1]))
            data[index] = echoes or (known[0] > known[1] and not any(data[:index]))
    words = [index for index in range(len(rows)) if not data[index]]
    above_data = [index for index in words if any(data[index + 1 : index + 2])]
    for index in (*above_data, *words):
        if is_named(rows[index], wanted):
            return index
    return max(above_data, key=lambda index: filled(rows[index]), default=None)


def non_blank(rows: Iterable[Row]) -> Iterator[Row]:
    return (row for row in rows if row[1] and not (is_blank(row[1][0]) and filled(row[1]) == 0))


def from_rows(rows: Iterable[Row], wanted: Sequence[str]) -> Sheet:
    """Find the header, and gather the cells below it. Without one, columns are named 1, 2, ..."""
    rest = non_blank(rows)
    head = list(islice(rest, HEAD))
    if not head:
        raise DataError("The input is empty.")
    at, notes = find_header(head, wanted), []
    if at is None:
        header = [str(index + 1) for index in range(max(filled(cells) for _, cells in head))]
    else:
        cells = head[at][1][: filled(head[at][1])]
        header = ["" if cell is None else " ".join(str(cell).split()) for cell in cells]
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
                    "decimal comma."
                )
            cells = [*cells[:width], *[None] * (width - len(cells))]
        numbers.append(number)
        flat += cells
        if not len(numbers) % 100_000:
            check_size("rows", len(numbers), MOST_ROWS)
    if not numbers:
        raise DataError("The input has a header, but no rows of data.")
    return Sheet(header, [flat[index::width] for index in range(width)], numbers, notes)
