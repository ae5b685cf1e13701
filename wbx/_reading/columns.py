"""What a column holds, judged from its cells."""

import collections
import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from wbx._errors import DataError
from wbx._reading import classes, dates, names, numbers
from wbx._reading.sheet import Sheet
from wbx._reading.words import FLAGS, is_outcome, is_survivor, word_of

_SAMPLE = 200
_MOST_LEVELS = 40
_EVIDENCE = 3000  # rows


class Column:
    """A column of a `Sheet`. Each judgement is made once, and from a sample where that is safe."""

    holds_modes = False  # as the caller has said, whatever its name

    def __init__(self, sheet: Sheet, index: int, rows: slice | None = None) -> None:
        self.sheet, self.index, self.name = sheet, index, sheet.names[index]
        self.cells = sheet.columns[index] if rows is None else sheet.columns[index][rows]
        self.heading = f"{self.name} ({sheet.units[index]})" if index in sheet.units else self.name

    def _part(self, rows: slice) -> "Column":
        return self if len(self.cells) <= _EVIDENCE else Column(self.sheet, self.index, rows)

    @functools.cached_property
    def head(self) -> "Column":
        """The first rows, for evidence that lies in their order."""
        return self._part(slice(_EVIDENCE))

    @functools.cached_property
    def spread(self) -> "Column":
        """Rows from all along the table, and the same ones in each column."""
        return self._part(slice(None, None, (len(self.cells) // _EVIDENCE + 1) | 1))

    def place(self, row: int) -> str:
        return self.sheet.place(self.index, row)

    def check_counts(self, counts: np.ndarray, unknown: Any) -> None:
        """Refuse the first cell that is `unknown`, or whose number can be no count of units."""
        if (wrong := (counts < 0) | (counts > np.floor(counts)) | np.isinf(counts) | unknown).any():
            row = int(wrong.argmax())
            raise DataError(
                f"{self.place(row)} is {str(self.cells[row])!r}: a count of units must be a whole "
                "number, 0 or more."
            )

    def option(self, role: str) -> str:
        """How to ask for this column: by its name, or by its number if the name will not do."""
        unique = self.name and '"' not in self.name and self.sheet.names.count(self.name) == 1
        return f'{role}="{self.name if unique else self.index + 1}"'

    def means(self, *meanings: str) -> bool:
        return "failure mode" in meanings if self.holds_modes else names.means(self.name, *meanings)

    @property
    def dtype(self) -> str:
        return self.cells.dtype.kind if isinstance(self.cells, np.ndarray) else "O"

    @functools.cached_property
    def sample(self) -> list[Any]:
        """Cells that are not missing, from all along the column."""
        step = max(1, len(self.cells) // _SAMPLE)
        last = self.cells[max(_SAMPLE, len(self.cells) - 20) :]
        spread = [*self.cells[:_SAMPLE], *self.cells[_SAMPLE::step], *last]
        found = [cell for cell in spread if not numbers.is_missing(cell)]
        if not found and self.dtype == "O":
            found = [cell for cell in self.distinct if not numbers.is_missing(cell)][:_SAMPLE]
        return [x.item() if isinstance(x, np.number | np.bool_) else x for x in found]

    def _share(self, test: Callable[[Any], bool]) -> float:
        passing = sum(count for cell, count in self._tally.items() if test(cell))
        return passing / max(len(self.sample), 1)

    @functools.cached_property
    def _tally(self) -> collections.Counter[Any]:
        return collections.Counter(self.sample)

    @property
    def is_repetitive(self) -> bool:
        return len(self._tally) <= _MOST_LEVELS

    @functools.cached_property
    def is_dated(self) -> bool:
        if self.dtype == "M":
            return True
        if not {"date", "datum", "fecha"}.isdisjoint(names.words(self.name)) and (
            self._share(lambda cell: dates.from_number(cell) is not None) > 0.5
        ):
            return True
        share = self._share(dates.is_date)
        return share > 0 and share + self._share(lambda cell: is_survivor(word_of(cell))) > 0.5

    @functools.cached_property
    def has_numbers(self) -> bool:
        if self.dtype in "iufm":
            return bool(self.sample) and not self.is_dated
        return not self.is_dated and any(map(numbers.looks_numeric, self.sample))

    @functools.cached_property
    def is_numeric(self) -> bool:
        return self.has_numbers and (
            self.dtype in "iufm" or self._share(numbers.looks_numeric) >= 0.5
        )

    @functools.cached_property
    def has_classes(self) -> bool:
        share = self._share(classes.is_class) if self.dtype in "OUT" else 0
        return share > 0 and share + self._share(numbers.looks_numeric) > 0.7

    @functools.cached_property
    def has_durations(self) -> bool:
        return self._share(numbers.is_duration) > 0.5

    @functools.cached_property
    def _is_binary(self) -> bool:
        return self.dtype in "biu" and (self.cells.min(), self.cells.max()) == (0, 1)

    @functools.cached_property
    def distinct(self) -> list[Any]:
        if self._is_binary:
            return [self.cells.dtype.type(0).item(), self.cells.dtype.type(1).item()]
        if self.dtype in "biufmM":
            values = np.unique(self.cells)
            return list(values) if self.dtype in "mM" else values.tolist()
        return list(dict.fromkeys(self.cells))

    @functools.cached_property
    def which(self) -> np.ndarray:
        """For each row, its cell's place in `distinct`."""
        if self._is_binary:
            return self.cells.astype(int, copy=False)
        if self.dtype in "biufmM":
            return np.unique(self.cells, return_inverse=True)[1]
        places = {cell: index for index, cell in enumerate(self.distinct)}
        if len(places) < 256:  # much the quickest way from Python's integers to an array
            return np.frombuffer(bytes(map(places.__getitem__, self.cells)), np.uint8)
        return np.fromiter(map(places.__getitem__, self.cells), int, len(self.cells))

    @functools.cached_property
    def words(self) -> list[str]:
        """The standard spelling of each of `distinct`."""
        return list(map(word_of, self.distinct))

    @functools.cached_property
    def levels(self) -> set[str]:
        """The different words, without the empty one; or none, if there are many."""
        if not self.is_repetitive or len(self.distinct) > 10 * _MOST_LEVELS:
            return set()
        return set(self.words) - {""}

    @functools.cached_property
    def blank(self) -> np.ndarray:
        if self.dtype in "biuf":
            return np.isnan(self.cells)
        return np.array(list(map(numbers.is_missing, self.distinct)))[self.which]

    def rows_with(self, word: str) -> np.ndarray:
        return np.array([other == word for other in self.words])[self.which]

    def first(self, word: str) -> int:
        """The first row that holds a word."""
        return int(np.argmax(self.rows_with(word)))

    def spelling(self, word: str) -> str:
        """A word as the table has it."""
        cell = self.distinct[self.words.index(word)]
        return " ".join(cell.split()) if isinstance(cell, str) else word

    @functools.cached_property
    def values(self) -> np.ndarray:
        """The numbers, well enough to judge a role by; all NaN if they cannot be read."""
        for decimal in ".," if self.has_numbers else "":
            with contextlib.suppress(DataError):
                if self.is_repetitive and self.dtype == "O":
                    found = numbers.parse(self.distinct, decimal, self.place)[0]
                    return found.astype(float)[self.which]
                return numbers.parse(self.cells, decimal, self.place)[0].astype(float, copy=False)
        return np.full(len(self.cells), np.nan)

    @functools.cached_property
    def is_whole(self) -> bool:
        """Whether the cells could be counts."""
        if not self.is_numeric or self.dtype == "m" or "%" in self.heading:
            return False
        values = self.spread.values
        known = values[~np.isnan(values)]
        return bool(np.all((known >= 0) & (known == np.floor(known))))

    @property
    def holds_flags(self) -> bool:
        """Whether the cells are of two or more flags, and so cannot be times."""
        return len(self.levels) > 1 and all(x in FLAGS or is_outcome(x) for x in self.levels)

    @property
    def has_status_name(self) -> bool:
        """Failed is the name of a status, but "Failed at (h)" above numbers is not."""
        if not self.means("event", "also event", "censored", "unclear flag", "status"):
            return False
        timed = names.has_unit(self.heading) and self.has_numbers and not self.holds_flags
        return not (timed or self.is_dated)

    @property
    def is_serial(self) -> bool:
        values = self.head.values
        return len(values) > 2 and bool(np.isfinite(values).all() and np.all(np.diff(values) == 1))

    @property
    def tells_outcome(self) -> bool:
        """Whether a few codes stand under the name of a status, or of what may end a life."""
        named = self.has_status_name or names.is_status(self.name) or self.means("outcome")
        if not named or self.means("earlier", "covariate") or not 0 < len(self.spread.levels) <= 5:
            return False
        return self.is_numeric or any(
            x in FLAGS or len(x) == 1 or is_outcome(x) for x in self.spread.levels
        )

    @property
    def is_identifier(self) -> bool:
        return self.means("identifier") and not names.has_unit(self.heading)
