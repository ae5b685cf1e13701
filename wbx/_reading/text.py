"""Delimited text, and bare lists of numbers."""

import codecs
import contextlib
import csv
import io
import re
from collections.abc import Container, Iterator, Sequence
from itertools import islice

import numpy as np

from wbx._errors import DataError
from wbx._reading.doubts import doubt
from wbx._reading.headerless import likeliest_columns
from wbx._reading.numbers import looks_numeric
from wbx._reading.sheet import (
    HEAD,
    MOST_ROWS,
    Row,
    Sheet,
    check_size,
    filled,
    find_header,
    from_rows,
    has_row_names,
    is_named,
    is_value,
    non_blank,
)

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decode(content: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    even, odd = (content[start:400:2].count(0) for start in (0, 1))
    if not marked and 2 * max(even, odd) > len(content[:400:2]) > 0:
        marked = "utf-16-le" if odd > even else "utf-16-be"
    try:
        text = content.decode(encoding or marked or "utf-8")
    except LookupError:
        raise DataError(f"There is no encoding named {encoding!r}.") from None
    except UnicodeDecodeError as error:
        if encoding or marked:
            raise DataError(f"The input is not {encoding or marked} text: {error}.") from None
        if not content.decode("utf-8", "ignore").isascii():  # A guess could split a group in two.
            row = content.count(b"\n", 0, error.start) + 1
            raise DataError(
                f"Row {row} is not UTF-8, though other parts of the input seem to be. Mend that "
                'row, or name the encoding, as in encoding="gbk".'
            ) from None
        # Digits and English words are the same in every Windows code page; only labels can differ.
        text = content.decode("cp1252", errors="backslashreplace")
        if "\0" not in text:
            doubt(
                "The input is not UTF-8, so it was read as Windows-1252. If its labels look "
                'wrong, name the encoding, as in encoding="cp1251".'
            )
    if "\0" in text:
        raise DataError("The input is not text, a workbook or Parquet. Save it as one of those.")
    return text.replace("\ufeff", "").rstrip("\x1a")


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """An empty delimiter reads each line as one cell, and a space splits at any run of blanks."""
    lines: Iterator[str] = io.StringIO(text, newline=None)
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    reader = csv.reader(lines, delimiter=delimiter or "\x1f", skipinitialspace=True)
    last = 0
    try:
        for cells in reader:
            # A quote that is never closed would swallow the rows below it.
            if reader.line_num > last + 1 and any(
                looks_numeric(part)
                for cell in cells
                for line in cell.split("\n")[1:]
                for part in line.split(delimiter or "\n")
                if (delimiter or "\n") in line
            ):
                raise csv.Error("a quoted cell runs on into the rows below")
            yield last + 1, cells
            last = reader.line_num
    except csv.Error as error:
        raise DataError(f"Row {last + 1} cannot be read: {error}. Is a quote left open?") from None


def _delimiter(text: str, wanted: Sequence[str], skip: Container[int]) -> str | None:
    """The delimiter under which the first rows are a table of several named columns."""
    best, best_score = None, (False, False)
    for delimiter in "\t;|, ":
        head: list[Row] = []
        with contextlib.suppress(DataError):  # It comes again if this delimiter is the right one.
            head.extend(islice(non_blank(_rows(text, delimiter), skip), HEAD))
        at = find_header(head, wanted)
        if at is None or filled(head[at][1]) < 2:
            continue
        width, below = filled(head[at][1]), [cells for _, cells in head[at + 1 :]]
        if below and all(len(cells) < 2 for cells in below):
            continue
        fits = 2 * sum(filled(cells) <= width <= len(cells) for cells in below) > len(below)
        fits = fits or has_row_names(width, below)
        score = is_named(head[at][1], wanted), fits
        if delimiter == " " and not (
            fits and is_named(head[at][1], wanted) and _all_columns(head[at][1], below)
        ):
            continue
        if best is None or (score > best_score and not (delimiter == " " and best_score[1])):
            best, best_score = delimiter, score
    return best


def _all_columns(header: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether blanks part the columns, and are not just within a title or its numbers."""
    lines = [" ".join(cells) for cells in below]
    listed = any(re.search(r"[,;] ", line) for line in lines)
    return not listed and not all(map(_GROUPED.fullmatch, lines)) and not header[-1].endswith(":")


_GROUPED = re.compile(r"\d{1,3}( \d{3})*([.,]\d+)?[*+]?")


def from_text(text: str, wanted: Sequence[str], decimal: str | None, skip: Container[int]) -> Sheet:
    check_size("rows", max(text.count("\n"), text.count("\r")), MOST_ROWS + HEAD)
    delimiter: str | None
    if hint := re.match(r'"?sep=(.)"?[\r\n]', text, re.IGNORECASE):  # Excel's own first line
        delimiter, text = hint[1], text[hint.end() - 1 :]
    else:
        delimiter = _delimiter(text[:1_000_000], wanted, skip)
    if delimiter in (None, " ") and not hint and _is_aligned(text):
        delimiter, text = "\t", re.sub(r"(?m)^ +", "", text)
        text = re.sub(r"  +", "\t", text)
    if delimiter is None and wanted and all(name.isdecimal() for name in wanted):
        delimiter = next((mark for mark in "\t;|, " if mark in text.strip()[:1000]), "")
    if delimiter is None:
        return _one_column(text, wanted, decimal, skip)
    sheet = None if skip else _regular(text, delimiter, wanted)
    sheet = sheet or from_rows(_rows(text, delimiter), wanted, skip)
    sheet.delimiter = delimiter
    return sheet


def _is_aligned(text: str) -> bool:
    """Whether runs of blanks part the columns, as in a printed table whose cells hold blanks."""
    lines = [line.strip() for line in text[:20_000].splitlines()[:HEAD] if line.strip()][:-1]
    widths = {len(re.split(r"  +", line)) for line in lines}
    joined = any(re.search(r"\d [-.\d]|[\t\"]", line) for line in lines)
    even = len(widths) == 1 and widths != {1} and len(lines) > 1
    return even and not joined and lines[0][0].isalpha()


def _regular(text: str, delimiter: str, wanted: Sequence[str]) -> Sheet | None:
    """A long table with no odd rows, which can be split all at once."""
    if delimiter in " " or not delimiter.isascii():
        return None
    text = text.replace("\r\n", "\n") if "\r" in text else text
    *lines, rest = text.rstrip("\n").split("\n", 2 * HEAD)
    top = "\n".join(lines)
    if len(lines) < 2 * HEAD or "\r" in text or top.count('"') % 2 or not all(lines[HEAD:]):
        return None
    sheet = from_rows(_rows(top, delimiter), wanted, ())
    width = len(sheet.names)
    if not _is_regular(rest, delimiter, width):
        return None
    flat = rest.replace('"', "").replace("\n", delimiter).split(delimiter)
    for index, column in enumerate(sheet.columns):
        column += flat[index::width]
    first, stop = sheet.rows[0], len(lines) + 1 + len(flat) // width
    unbroken = len(sheet.rows) == len(lines) + 1 - first
    sheet.rows = range(first, stop) if unbroken else [*sheet.rows, *range(len(lines) + 1, stop)]
    return sheet


def _is_regular(text: str, delimiter: str, width: int) -> bool:
    """Whether each line has `width` cells, not all blank, and quotes only wrap plain cells."""
    codes = np.frombuffer(f"\n{text}\n".encode(errors="replace"), np.uint8)
    ends = np.flatnonzero((codes == ord(delimiter)) | (codes == ord("\n")))
    breaks = codes[ends] == ord("\n")
    if (len(ends) - 1) % width or not breaks[::width].all():
        return False
    if breaks.sum() != len(breaks[::width]):
        return False
    if '"' in text:
        opens, closes = codes[ends[:-1] + 1] == ord('"'), codes[ends[1:] - 1] == ord('"')
        wrapped = opens & closes & (np.diff(ends) > 2)
        if 2 * wrapped.sum() != text.count('"'):
            return False
    printed = (codes > ord(" ")) & (codes < 128) & (codes != ord(delimiter)) & (codes != ord('"'))
    return bool(np.logical_or.reduceat(printed, ends[:-1:width]).all())


def _one_column(
    text: str, wanted: Sequence[str], decimal: str | None, skip: Container[int]
) -> Sheet:
    """Read one number to a line, or a list as pasted from a paper. Either may have a heading."""
    lines = [(number, cells[0].strip(" \t,;")) for number, cells in _rows(text, "") if cells]
    lines = [(number, line) for number, line in lines if line and number not in skip]
    start = next(
        (i for i, (_, line) in enumerate(lines) if is_value(_split(line, decimal)[0])), None
    )
    if start is None:
        raise DataError("The input has no rows of numbers." if lines else "The input is empty.")
    at = next((i for i in range(start) if is_named([lines[i][1]], wanted)), start - 1)
    name, body = lines[at][1] if start else "time", lines[at + 1 :]
    notes = [f"The header is row {lines[at][0]}; the text above it was skipped."] if at > 0 else []

    pieces = [[line] if _is_one_cell(line) else _split(line, decimal) for _, line in body]
    width = max(map(len, pieces))
    if len(body) > 1 and width > 1:
        single = all(
            re.fullmatch(r"[^,;\t]*,?[^,;\s]*", line) or _THOUSANDS.fullmatch(line)
            for _, line in body
        )
        spaced = any(" " in line for _, line in body)
        grouped = all(_GROUPED.fullmatch(line) or " " not in line for _, line in body)
        flags = any(
            {part[i] for part in pieces if len(part) > i} == {"0", "1"} for i in range(1, width)
        )
        if single and grouped and (start or decimal) and not (flags and not decimal):
            pieces = [[line] for _, line in body]  # The commas or blanks are within the numbers.
        elif flags or (width <= 5 and not _is_prose(text, spaced and grouped)):
            raise DataError(
                f"Row {body[0][0]} is {body[0][1][:60]!r}, and no header names its columns, so "
                "this may be a table, a list, or numbers with decimal commas. Add a header row; "
                f"or pick columns, as in {likeliest_columns(pieces)}; or put a list on one line; "
                'or give decimal=",".'
            )
    rows = [number for (number, _), part in zip(body, pieces, strict=True) for _ in part]
    return Sheet(
        [" ".join(name.split())], [[cell for part in pieces for cell in part]], rows, notes, ""
    )


_THOUSANDS = re.compile(r"\d{1,3}(,\d{3})+(\.\d+)?[*+]?")


def _is_one_cell(line: str) -> bool:
    """A line of words, or a number with its unit, is not a list."""
    return line[0].isalpha() or (line[-1].isalpha() and looks_numeric(line))


def _is_prose(text: str, grouped: bool) -> bool:
    """Censoring marks, or lines that end in a comma, belong to a list."""
    return not grouped and re.search(r"\d[*+]|\d, *[\r\n]+ *\d", text) is not None


def _split(line: str, decimal: str | None) -> list[str]:
    if line.replace(".", "", 1).isdigit() and line[-1] != ".":
        return [line]
    line = re.sub(r"(?<=\d) +(?=[*+](?!\d))", "", line.strip("[]{}() ").removesuffix("."))
    parts = re.split(r"[,;]?[ \t]+|;", line)
    if len(parts) == 1 and decimal != ",":
        parts = line.split(",")
    return [part for part in parts if part] or [line]
