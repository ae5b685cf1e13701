import datetime
import io
import zipfile
from pathlib import Path

import openpyxl
import pytest

import wbx
from tests.reading.rows import expected, read, units

FILES = Path(__file__).with_name("files")


def workbook(rows, merge=(), hide=(), epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    for cells in merge:
        book.active.merge_cells(cells)
    for row in hide:
        book.active.row_dimensions[row].hidden = True
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["hours"], [5], ["=A2*2"], [9]], r"cell A3\) is a formula with no stored value"),
        ([["id", "hours"], [1, "=A2*2"], [2, "=A3*2"]], r"cell B2\) is a formula"),
        ([["lower", "upper"], [0, 5], [5, "=B2*2"]], r"cell B3\) is a formula"),
        ([["hours", "failed"], [5, 1], [7, "=A3>9"]], r"cell B3\) is a formula"),
        ([["lower", "upper"], [0, 5], [5, "#N/A"]], r"cell B3\) is the spreadsheet error #N/A"),
        ([["hours", "cause"], [5, "seal"], [6, None], [7, "#REF!"]], r"cell B4\) is the spread"),
    ],
)
def test_a_cell_with_no_value_is_refused_by_name(rows, message):
    with pytest.raises(wbx.DataError, match=message):
        read(workbook(rows))


@pytest.mark.parametrize(
    ("kind", "value", "rows"), [("", "<v>10</v>", "0-5 5-10"), (' t="str"', "<v></v>", "0-5 5+")]
)
def test_a_formula_gives_its_stored_value(kind, value, rows):
    source = zipfile.ZipFile(io.BytesIO(workbook([["lower", "upper"], [0, 5], [5, 77]])))
    old, new = '<c r="B3" t="n"><v>77</v></c>', f'<c r="B3"{kind}><f>B2*2</f>{value}</c>'
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as saved:
        for name in source.namelist():
            saved.writestr(name, source.read(name).replace(old.encode(), new.encode()))
    assert units(read(buffer.getvalue())) == expected(rows)


def test_merged_labels_fill_down_but_counts_do_not():
    rows = [["lot", "hours", "status"], ["a", 5, "F"], [None, 7], ["b", 8], [None, 9, "S"]]
    data = read(workbook(rows, ["A2:A3", "A4:A5", "C2:C4"]), by="lot")
    assert (units(data["a"]), units(data["b"])) == (expected("5 7"), expected("8 9+"))
    with pytest.raises(wbx.DataError, match="merged"):
        read(workbook([["hours", "qty"], [5, 4], [7]], ["B2:B3"]))


def test_hidden_rows_are_mentioned_and_can_be_skipped():
    content = workbook([["hours"], [5], [6], [7], [9]], hide=[3, 4])
    with pytest.warns(wbx.DataWarning, match='hidden rows.*skip="3-4"'):
        assert read(content).n == 4
    assert read(content, skip="3-4").time.tolist() == [5, 9]


def test_durations_take_the_unit_of_their_column():
    content = workbook([["Hours"], [datetime.timedelta(hours=36)], [datetime.time(7, 30)]])
    assert read(content).time.tolist() == [36, 7.5]
    assert read(content, time_unit="minutes").time.tolist() == [2160, 450]


@pytest.mark.parametrize("name", ["pumps.xls", "pumps.ods"])
def test_older_and_open_workbooks(name):
    """Written by xlwt and odfpy: a merged site, a hidden row, dates, and a sheet with an error."""
    with pytest.warns(wbx.DataWarning, match='skip="3"'):
        data = wbx.read(FILES / name, sheet="Pumps", by="Site", as_of="2023-12-31")
    assert (units(data["North"]), units(data["South"])) == (expected("60 130"), expected("314+"))
    with pytest.raises(wbx.DataError, match=r"cell B3\) is the spreadsheet error #N/A"):
        wbx.read(FILES / name, sheet="Spoiled")


@pytest.mark.parametrize(
    "sheet", [*(f"form{i}" for i in range(5)), "number0", "number1", "number2"]
)
def test_an_xls_duration_is_one_in_any_format(sheet):
    """Written by xlwt: 1.5 and 0.25 days as [mm], [h]" Std" and so on; and 36 and 6 as numbers."""
    assert wbx.read(FILES / "formats_1904.xls", sheet=sheet).time.tolist() == [36, 6]


def ods(rows, settings=""):
    spaces = " ".join(
        f'xmlns:{x}="urn:oasis:names:tc:opendocument:xmlns:{x}:1.0"'
        for x in ("office", "table", "text")
    )

    def cell(value):
        if isinstance(value, int):
            return f'<table:table-cell office:value-type="float" office:value="{value}"/>'
        if "PT" in value:
            return f'<table:table-cell office:value-type="time" office:time-value="{value}"/>'
        return f"<table:table-cell><text:p>{value}</text:p></table:table-cell>"

    body = "".join(f"<table:table-row>{''.join(map(cell, x))}</table:table-row>" for x in rows)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as saved:
        content = f"{settings}<table:table>{body}</table:table>"
        saved.writestr("content.xml", f"<office:document {spaces}>{content}</office:document>")
    return buffer.getvalue()


def test_a_negative_duration_stays_negative():
    assert read(ods([["Hours"], ["PT05H"], ["PT07H30M"]])).time.tolist() == [5, 7.5]
    with pytest.raises(wbx.DataError, match="-5"):
        read(ods([["Hours"], ["-PT05H"], ["PT07H30M"]]))


@pytest.mark.parametrize("form", ["xlsx", "xls", "ods"])
def test_serial_dates_count_from_the_workbooks_own_day(form):
    assert datetime.date(1904, 1, 1) + datetime.timedelta(43465) == datetime.date(2023, 1, 1)
    rows, options = [["start date", "failure date"], [43465, 43495], [43475]], {}
    if form == "xlsx":
        content = workbook(rows, epoch=datetime.datetime(1904, 1, 1))
    elif form == "ods":
        content = ods(rows, '<table:null-date table:date-value="1904-01-01"/>')
    else:
        content, options = (FILES / "formats_1904.xls").read_bytes(), {"sheet": "serial"}
    assert units(read(content, as_of="2023-03-01", **options)) == expected("30 49+")


@pytest.mark.parametrize("as_of", ["no columns", None, "2024-06-01"])
def test_each_refusal_of_dates_with_no_format_says_what_they_may_be(as_of):
    content = workbook([["installed", "removed"], [44927, 45000], [44930], [44940, 45100]])
    options = {"start": "installed", "end": "removed", "as_of": as_of}
    with pytest.raises(wbx.DataError, match="serial dates, in which 44927 is 2023-01-01"):
        read(content, **({} if as_of == "no columns" else options))
