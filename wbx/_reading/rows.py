"""Rows that are not data: units, second headers, totals, averages and footnotes."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from wbx._errors import DataError
from wbx._reading import names, numbers
from wbx._reading.columns import Column
from wbx._reading.doubts import doubt
from wbx._reading.sheet import Sheet, is_blank, is_units, is_value
from wbx._reading.words import is_outcome, kind_of, word_of

_TOTAL = r"(?:sub|grand)?[ -]?totals?|totale|sum|summe|gesamt|somme|suma|overall|all"
_STATISTIC = (
    r"average|avg|mean|median|mittelwert|moyenne|promedio|mt[tb]f|std\.? ?dev\w*|sd|std|"
    r"standard deviation|variance|min|minimum|max|maximum|count|n(?= ?[=:])"
)
_SUMMARY = re.compile(rf"(?:.*\s)?({_TOTAL})(?:\W.*)?|({_STATISTIC})(?:\W.*)?|.*\s(average|mean)")
_STEMS = ("tot", "sum", "gesamt", "somme", "overall", "average", "mean")
_FOOTNOTE = re.compile(r"(notes?|source|legend|key|exported|generated|printed|end of)\b.*|[#*]+ .*")
_RESULT = re.compile(r"(failures|suspensions|beta|eta|shape|scale|b\d+( life)?) ?[:=]?")
_EDGE = 20  # Rows at each end are looked at one by one; those between are searched for labels.


class Skipped:
    """The row numbers in `skip`: a number, text such as "2,7-9", or a list of either."""

    def __init__(self, skip: Any) -> None:
        several = isinstance(skip, Iterable) and not isinstance(skip, str)
        self.text = ",".join(map(str, skip if several else [] if skip is None else [skip]))
        self.single: set[int] = set()
        self.spans: list[range] = []
        for part in self.text.split(",") if self.text else ():
            found = re.fullmatch(r" *(\d+) *(?:- *(\d+) *)?", part)
            if not found or int(found[2] or found[1]) < int(found[1]):
                raise DataError(f'skip= takes row numbers, as in skip="2,7-9", not {part!r}.')
            self.single.add(int(found[1]))
            self.spans += [range(int(found[1]), int(found[2]) + 1)] if found[2] else []

    def __bool__(self) -> bool:
        return bool(self.text)

    def __contains__(self, row: object) -> bool:
        return row in self.single or any(row in span for span in self.spans)


def set_aside(sheet: Sheet) -> list[Column]:
    """Take out the rows that are not data, name them in the notes, and return the columns."""
    columns = [Column(sheet, index) for index in range(len(sheet.names))]
    found = dict(_headers(sheet, columns))
    labelled = {}
    for index in sorted(_candidates(sheet, columns) - found.keys()):
        cells = sheet.row(index)
        texts = [(i, x.strip().lower()) for i, x in enumerate(cells) if _is_text(x)]
        if not texts:
            continue
        if all(names.same(_text(x), name) for x, name in zip(cells, sheet.names, strict=True)):
            found[index] = "the header again"
        elif all(re.fullmatch(r":?[-=_`]{3,}:?", _text(x)) for x in cells if not is_blank(x)):
            found[index] = "a rule"
        elif label := next(((i, x) for i, x in texts if _SUMMARY.fullmatch(x[:80])), None):
            labelled[index] = label
        elif _is_footnote(cells, texts, columns):
            found[index] = "a note"
    if labelled:
        found |= _summaries(sheet, columns, labelled, set(found))
    elif _is_bare_total(sheet, columns):
        found[len(sheet.rows) - 1] = "the sum or mean of the rows above"
    if found:
        listed = [f"row {sheet.rows[index]} ({what})" for index, what in sorted(found.items())]
        more = f", and {len(listed) - 12:,} more" if len(listed) > 12 else ""
        sheet.drop(found)
        sheet.notes.append(f"Set aside: {', '.join(listed[:12])}{more}.")
        columns = [Column(sheet, index) for index in range(len(sheet.names))]
    return columns


def _text(cell: object) -> str:
    return "" if cell is None else str(cell).strip()


def _is_text(cell: object) -> bool:
    return isinstance(cell, str) and not is_blank(cell) and not is_value(cell)


def _headers(sheet: Sheet, columns: list[Column]) -> Iterator[tuple[int, str]]:
    """The rows straight below the header that say more about the columns."""
    for index in range(min(5, len(sheet.rows) - 1)):
        cells = sheet.row(index)
        texts = [i for i, x in enumerate(cells) if _is_text(x) and not numbers.is_missing(x)]
        misfits = [i for i in texts if columns[i].is_numeric or columns[i].is_dated]
        if any(map(numbers.is_error, cells)):
            return
        if is_units(cells):
            sheet.units |= {i: cells[i].strip("()[] ") for i in texts}
            yield index, "units"
            continue
        if any(is_value(x) or isinstance(x, np.number) for x in cells if not numbers.is_missing(x)):
            # A logger's file gives the height or the range of each sensor, under a label.
            label = word_of(cells[0])
            second = misfits == [0] and columns[0].is_dated and label not in ("unknown", "tbd")
            second = second and kind_of(label) is None and not any(map(str.isdigit, label))
            second = second and not columns[0].means("start", "early start", "failure date", "end")
        else:
            second = any(names.is_known(cells[i], ()) or is_units([cells[i]]) for i in misfits)
            worded = any(is_outcome(word_of(cells[i])) or re.search(r"\d", cells[i]) for i in texts)
            named = len(misfits) > 1 or any(names.time_rank(cells[i]) is not None for i in misfits)
            second = second or (named and not worded)
        if not second:
            return
        yield index, "a second header"


def _candidates(sheet: Sheet, columns: list[Column]) -> set[int]:
    size = len(sheet.rows)
    found = {*range(min(_EDGE, size)), *range(max(size - _EDGE, 0), size)}
    for column in columns if size > 2 * _EDGE else ():
        if column.dtype not in "OUT":
            continue
        cells = column.distinct if column.is_repetitive else column.cells
        try:
            text = "\n".join(cells if isinstance(cells, list) else cells.tolist()).lower()
        except TypeError:
            text = "\n".join([cell for cell in cells if isinstance(cell, str)]).lower()
        stems = (*_STEMS, "# ", *[column.name.lower()] * (column.is_numeric and bool(column.name)))
        # Looking for single letters first is many times quicker.
        if not any(all(letter in text for letter in stem) and stem in text for stem in stems):
            continue
        labels = [
            isinstance(cell, str)
            and bool(
                _SUMMARY.fullmatch(cell.strip().lower()[:80])
                or cell.startswith("# ")
                or (column.is_numeric and names.same(cell, column.name))
            )
            for cell in column.distinct
        ]
        rows = np.flatnonzero(np.array(labels)[column.which])
        found.update(rows.tolist() if 2 * len(rows) <= size else ())
    return found


def _is_footnote(cells: list[Any], texts: list[tuple[int, str]], columns: list[Column]) -> bool:
    first, text = texts[0]
    if columns[first].is_numeric and _RESULT.fullmatch(text):
        return True
    if len(texts) < sum(not numbers.is_missing(cell) for cell in cells):
        return False
    prose = len(texts) == 1 and len(text.split()) > 3 and kind_of(word_of(text)) is None
    return bool(_FOOTNOTE.fullmatch(text)) or (prose and first == 0 and len(columns) > 1)


def _number(cell: object) -> float:
    for decimal in ".," if not isinstance(cell, str) or numbers.looks_numeric(cell) else "":
        try:
            return numbers.one(cell, decimal)[0]
        except ValueError:
            continue
    return np.nan


def _agrees(value: float, statistic: float) -> bool:
    """Return whether they agree to the number of decimals that the value was given."""
    places = next((places for places in range(9) if round(value, places) == value), 9)
    return bool(abs(value - statistic) <= min(0.51 * 10.0**-places, 0.02 * abs(statistic)) + 1e-9)


def _figures(column: Column) -> np.ndarray:
    return np.array(list(map(_number, column.distinct)))[column.which]


def _adds_up(figures: np.ndarray, value: float, total: bool) -> bool:
    """Whether a value is the sum of some figures, or else their mean."""
    figures = figures[np.isfinite(figures)]
    if figures.size < 2 or not value > 0:
        return False
    return (
        _agrees(value, figures.sum())
        if total
        else np.ptp(figures) > 0 and _agrees(value, figures.mean())
    )


def _summaries(
    sheet: Sheet, columns: list[Column], labelled: dict[int, tuple[int, str]], aside: set[int]
) -> dict[int, str]:
    """A supplier may be called Total, and a load Max: such a label needs more evidence."""
    figures = [_figures(column) for column in columns if column.has_numbers]
    data = np.ones(len(sheet.rows), bool)
    data[[*labelled, *aside]] = False
    footer = int(np.flatnonzero(data).max(initial=-1))
    within = {label for index, label in labelled.items() if index < footer}
    found: dict[int, str] = {}
    start, doubtful = 0, []
    for index, (at, label) in labelled.items():
        parts, column = _SUMMARY.fullmatch(label[:80]), columns[at]
        assert parts is not None
        total, bare = parts[1] is not None, label.rstrip(":= ") in parts.groups()
        closing = index > footer >= 0 and (at, label) not in within
        if found and data[(last := next(reversed(found))) : index].any():
            start = last + 1
        evidence = (
            column.is_dated or (column.is_numeric and footer >= 0),
            total and at == 0 and label.endswith(" total"),
            total and found and label == labelled[next(reversed(found))][1],
            closing and index - 1 in found,
            closing and bare and (total or _stands_apart(sheet.row(index), column, columns)),
        )
        if any(evidence) or any(
            _adds_up(numbers[first:index][data[first:index]], numbers[index], total)
            for first in {start, 0 if closing else start}
            for numbers in figures
            if closing
            or index - 1 in found
            or (index > 0 and data[index - 1] and len(labelled) < footer)
        ):
            found[index] = repr(column.cells[index].strip()[:40])
        elif total and bare:
            doubtful.append(sheet.rows[index])
        start = start if index in found else index + 1
    if len(doubtful) == 1:
        doubt(
            f"Row {doubtful[0]} is labelled as a total, but is not the sum of the rows above, so "
            f'it was read as data. To leave it out, give skip="{doubtful[0]}".'
        )
    return found


def _stands_apart(cells: list[Any], home: Column, columns: list[Column]) -> bool:
    """Whether a label stands among names of units, or in a row with gaps; not among levels."""
    return (len(home.distinct) == len(home.cells) and home.is_identifier) or any(
        numbers.is_missing(cell) and column.blank.mean() < 0.5
        for cell, column in zip(cells, columns, strict=True)
    )


def _is_bare_total(sheet: Sheet, columns: list[Column]) -> bool:
    """Whether the last row has lost its labels, and every number in it is a sum or a mean."""
    cells = dict(zip(columns, sheet.row(-1), strict=True))
    gaps = [column for column, cell in cells.items() if numbers.is_missing(cell)]
    labels = [x for x in gaps if x.is_identifier or x.means("event", "censored", "covariate")]
    if len(sheet.rows) < 4 or not any(column.blank.sum() == 1 for column in labels):
        return False
    figures = [_figures(column) for column in columns if column not in gaps]
    return bool(figures) and any(
        all(_adds_up(figure[:-1], figure[-1], total) for figure in figures)
        for total in (True, False)
    )
