"""Workbooks: xlsx, xls and ods, with their errors, merged cells and hidden rows."""

import datetime
import functools
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple
from xml.etree import ElementTree

from wbx._errors import DataError
from wbx._reading.dates import DAY_ZERO
from wbx._reading.doubts import doubt
from wbx._reading.names import listing
from wbx._reading.numbers import UNCALCULATED, looks_numeric
from wbx._reading.sheet import (
    HEAD,
    MOST_BYTES,
    MOST_COLUMNS,
    MOST_ROWS,
    Row,
    Sheet,
    check_size,
    from_rows,
    is_value,
)


class Page(NamedTuple):
    """A worksheet. Rows count from 1, and columns from 0."""

    rows: Iterable[Row]
    merged: list[tuple[int, int, int]]  # the first row, the last row, and the column
    hidden: list[int]
    day_zero: datetime.date


Pages = dict[str, Callable[[], Page]]


def from_workbook(
    content: bytes, wanted: Sequence[str], name: str | None, skip: Container[int]
) -> Sheet:
    spanned: set[int] = set()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and extensions, not cells.
            pages = _zipped(content) if content.startswith(b"PK") else _xls(content)
            title = _choose(pages, name)
            page = pages[title]()
            sheet = from_rows(_filled_down(page, spanned), wanted, skip)
    except DataError:
        raise
    except Exception as error:  # The libraries let many kinds through from a damaged file.
        form = "xlsx or ods workbook" if content.startswith(b"PK") else ".xls, or has a password"
        raise DataError(f"The input is not a readable {form}: {error}") from None
    sheet.lettered, sheet.merged, sheet.day_zero = True, spanned, page.day_zero
    if len(pages) > 1:
        sheet.notes.append(f"Read the worksheet {title!r}.")
    if any(last in sheet.rows[1:] for _, last, _ in page.merged[:HEAD]):
        sheet.notes.append("Merged cells were filled down.")
    if page.hidden and (hidden := sorted(set(page.hidden).intersection(sheet.rows))):
        doubt(
            f"The worksheet has hidden rows, which were read with the rest: {len(hidden):,} in "
            f'all. To leave them out, give skip="{_ranges(hidden)}".'
        )
    return sheet


def _ranges(rows: list[int]) -> str:
    present = set(rows)
    firsts, lasts = ([row for row in rows if row + step not in present] for step in (-1, 1))
    return ",".join(f"{a}-{b}" if b > a else str(a) for a, b in zip(firsts, lasts, strict=True))


def _choose(pages: Pages, name: str | None) -> str:
    titles = listing(list(pages))
    if name is not None:
        for title in pages:
            if title.casefold() == str(name).casefold():
                return title
        raise DataError(f"There is no worksheet named {name!r}; the worksheets are {titles}.")
    if len(pages) == 1:
        return next(iter(pages))
    tops = {
        title: [cell for _, cells in islice(page().rows, HEAD) for cell in cells]
        for title, page in pages.items()
    }
    holding = [title for title, cells in tops.items() if any(map(looks_numeric, cells))]
    holding = holding or [title for title, cells in tops.items() if any(map(is_value, cells))]
    if len(holding) > 1:
        raise DataError(
            f'Several worksheets hold numbers. Choose among {titles}, as in sheet="{holding[0]}".'
        )
    return next(iter(holding or pages))


def _filled_down(page: Page, spanned: set[int]) -> Iterator[Row]:
    """Give each row the merged cells that span it. `spanned` gets the columns of such numbers."""
    starting: dict[int, list[tuple[int, int]]] = {}
    for first, last, column in page.merged:
        starting.setdefault(first, []).append((last, column))
    carried: dict[int, tuple[int, Any]] = {}
    for number, cells in page.rows:
        if carried and any(cell not in (None, "") for cell in cells):
            carried = {column: held for column, held in carried.items() if held[0] >= number}
            cells = [*cells, *[None] * (max(carried, default=0) + 1 - len(cells))]
            for column, (_, value) in carried.items():
                cells[column] = value
                spanned.update([column] * looks_numeric(value))
        for last, column in starting.get(number, ()):
            if last > number and column < len(cells):
                carried[column] = last, cells[column]
        yield number, cells


def _zipped(content: bytes) -> Pages:
    archive = zipfile.ZipFile(io.BytesIO(content))
    size = sum(part.file_size for part in archive.infolist())
    check_size("bytes once unpacked", size, MOST_BYTES)
    if "content.xml" in archive.namelist():
        root = ElementTree.fromstring(archive.read("content.xml"))
        stated = [x.get(f"{_TABLE}date-value") for x in root.iter(f"{_TABLE}null-date")]
        zero = datetime.date.fromisoformat(stated[0][:10]) if stated and stated[0] else DAY_ZERO
        tables = root.iter(f"{_TABLE}table")
        return {x.get(f"{_TABLE}name", ""): functools.partial(_ods, x, zero) for x in tables}
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    return {page.title: functools.partial(_xlsx, page) for page in book.worksheets}


# openpyxl's fast reader passes over merges, hidden rows and formulas, so the XML is searched.
_MERGE = re.compile(rb'mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')
_HIDDEN = re.compile(rb'<(?:\w+:)?row (?=[^>]*hidden="(?:1|true)")[^>]*?\br="(\d+)"')
_NO_VALUE = re.compile(
    rb'<(?:\w+:)?c (?![^>]*t="str"[^>]*><[^>]*(?:/>|>[^<]*<[^>]*>)<(?:\w+:)?v\b)[^>]*?'
    rb'\br="([A-Z]+)(\d+)"[^>]*>\s*<(?:\w+:)?f\b[^>]*(?:/>|>[^<]*</(?:\w+:)?f>)\s*'
    rb"(?:<(?:\w+:)?v ?/>|<(?:\w+:)?v></(?:\w+:)?v>)?\s*</(?:\w+:)?c>"
)


def _xlsx(page: Any) -> Page:
    from openpyxl.utils import column_index_from_string

    def column(letters: bytes) -> int:
        return int(column_index_from_string(letters.decode())) - 1

    page.reset_dimensions()  # Some programs record a wrong size, which would cut rows off.
    with page._get_source() as part:
        xml = part.read()
    uncalculated: dict[int, list[int]] = {}
    if b"f>" in xml or b"<f " in xml:
        for letters, number in _NO_VALUE.findall(xml):
            uncalculated.setdefault(int(number), []).append(column(letters))

    def rows() -> Iterator[Row]:
        for number, cells in enumerate(page.iter_rows(values_only=True), start=1):
            for index in uncalculated.get(number, ()):
                cells = [*cells, *[None] * (index + 1 - len(cells))]
                cells[index] = UNCALCULATED
            yield number, cells

    merged = [(int(top), int(end), column(letters)) for letters, top, end in _MERGE.findall(xml)]
    hidden = list(map(int, _HIDDEN.findall(xml))) if b"hidden=" in xml else []
    return Page(rows(), merged, hidden, page.parent.epoch.date())


def _shows_duration(form: str) -> bool:
    """Whether a number's format is that of a length of time, such as h:mm, [mm] or [h]" Std"."""
    codes = re.sub(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]', "", form.lower().partition(";")[0])
    clock = re.search("[hs]", codes) and not re.search("[dy]|general", codes)
    return bool(clock or re.search(r"\[[hms]+\]", codes))


def _xls(content: bytes) -> Pages:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())

    @functools.cache
    def is_duration(style: int) -> bool:
        form = book.format_map.get(book.xf_list[style].format_key)
        return _shows_duration(getattr(form, "format_str", None) or "")

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype in (xlrd.XL_CELL_DATE, xlrd.XL_CELL_NUMBER) and is_duration(cell.xf_index):
            return datetime.timedelta(days=cell.value)
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return _tidy(cell.value) if cell.ctype == xlrd.XL_CELL_NUMBER else cell.value or None

    def page(sheet: Any) -> Page:
        return Page(
            ((index + 1, list(map(value, sheet.row(index)))) for index in range(sheet.nrows)),
            [(top + 1, end, column) for top, end, column, _ in sheet.merged_cells],
            [index + 1 for index, row in sheet.rowinfo_map.items() if row.hidden],
            datetime.date(1904, 1, 1) if book.datemode else DAY_ZERO,
        )

    return {sheet.name: functools.partial(page, sheet) for sheet in book.sheets()}


def _tidy(number: float) -> float:
    """A whole number as an integer, as xlsx gives it, so that labels read alike."""
    return int(number) if number.is_integer() else number


_TABLE, _OFFICE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{space}:1.0}}"
    for space in ("table", "office", "text")
)


def _ods(table: ElementTree.Element, day_zero: datetime.date) -> Page:
    rows: list[Row] = []
    page, number = Page(rows, [], [], day_zero), 1
    for row in table.iter(f"{_TABLE}table-row"):
        cells: list[Any] = []
        column = 0
        for cell in row:
            repeats = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            if (value := _ods_value(cell)) is not None:
                check_size("columns", column + repeats, MOST_COLUMNS)
                cells += [None] * (column - len(cells)) + [value] * repeats
                span = int(cell.get(f"{_TABLE}number-rows-spanned", 1))
                page.merged.extend([(number, number + span - 1, column)] * (span > 1))
            column += repeats
        numbers = range(number, number + int(row.get(f"{_TABLE}number-rows-repeated", 1)))
        if cells:
            check_size("rows", len(rows) + len(numbers), MOST_ROWS)
            rows += [(row_number, cells) for row_number in numbers]
            page.hidden.extend(
                numbers if row.get(f"{_TABLE}visibility", "visible") != "visible" else ()
            )
        number = numbers.stop
    return page


def _ods_value(cell: ElementTree.Element) -> Any:
    form = cell.get(f"{_OFFICE}value-type")
    paragraphs = cell.findall(f"{_TEXT}p")
    text = " ".join("".join(paragraph.itertext()) for paragraph in paragraphs)
    if text.startswith(("#", "Err:")) or form in (None, "string"):
        formula = cell.get(f"{_TABLE}formula") and form is None and not paragraphs
        return UNCALCULATED if formula else text or cell.get(f"{_OFFICE}string-value") or None
    if form == "boolean":
        return cell.get(f"{_OFFICE}boolean-value") == "true"
    if form == "date":
        return datetime.datetime.fromisoformat(cell.attrib[f"{_OFFICE}date-value"])
    if form == "time":
        seconds = {"D": 86400, "H": 3600, "M": 60, "S": 1}
        period = cell.attrib[f"{_OFFICE}time-value"]
        parts = re.findall(r"([\d.]+)([DHMS])", period)
        length = datetime.timedelta(seconds=sum(float(x) * seconds[unit] for x, unit in parts))
        return -length if "-" in period else length
    stored = cell.get(f"{_OFFICE}value")
    return UNCALCULATED if stored is None else _tidy(float(stored))
