import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

import wbx
from wbx._reading import sheet, sources

ROWS = [
    ("Pümp", 950.5, 1),
    ("Valve", 1200.0, 0),
    ("Pümp", 12500.25, 0),
    ("Valve", 31.0, 1),
    ("Pümp", 2.0, 1),
]
CLEAN = {"Pümp": ([950.5, 12500.25, 2], [True, False, True]), "Valve": ([1200, 31], [False, True])}


def text(header="part,hours,failed", number="{:.10g}".format, flags=("0", "1"), end="\n"):
    mark = next(char for char in header if char in ",;\t| ")
    return (
        end.join(
            [header, *(mark.join([part, number(time), flags[flag]]) for part, time, flag in ROWS)]
        )
        + end
    )


def read(content, **options):
    return wbx.read(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def assert_clean(data):
    assert {
        label: (data[label].time.tolist(), data[label].event.tolist()) for label in data.labels
    } == CLEAN


def workbook(*sheets):
    book = openpyxl.Workbook()
    for index, rows in enumerate(sheets):
        page = book.create_sheet(f"Page{index}")
        for row in rows:
            page.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


SAVED = {
    "clean": text(),
    "bom": text().encode("utf-8-sig"),
    "utf-16": text("part\thours\tfailed", end="\r\n").encode("utf-16"),
    "utf-16 unmarked": text().encode("utf-16-be"),
    "decomposed accent": text().replace("ü", "u\u0308", 1),
    "old mac": text(end="\r"),
    "german": text("part;hours;failed", german),
    "french": text("part;hours;failed", lambda x: german(x).replace(".", "\u202f")),
    "swiss": text("part;hours;failed", lambda x: f"{x:,}".replace(",", "'")),
    "quoted thousands": text(number='"{:,}"'.format),
    "scientific": text(number="{:.7E}".format),
    "blanks": text("part hours failed"),
    "pipes": text("part|hours|failed"),
    "excel hint": "sep=;\n" + text("part;hours;failed"),
    "title": "Fleet report, 2024,,\nExported by the depot\n\n" + text(),
    "empty rows": text(end="\n,,\n\n"),
    "trailing delimiters": text(end=",\n"),
    "spaces": text().replace(",", " ,  "),
    "capitals": text("PART,Time (Hours),Status", flags=("Suspended", "FAILED")),
    "true": text(flags=("FALSE", "TRUE")),
    "t": text(flags=("F", "T")),
    "yes": text(flags=("no", "Yes")),
    "s": text("part,hours,state", flags=("S", "F")),
    "alive": text("part,hours,status", flags=("alive", "dead")),
    "float flags": text(flags=("0.0", "1.0")),
    "censored": text("part,hours,is_censored", flags=("1", "0")),
    "censored, in words": text("part,hours,censored", flags=("S", "F")),
    "censored, t": text("part,hours,censored", flags=("T", "F")),
    "xlsx": workbook(
        [["Notes only"]],
        [
            ["Report"],
            [],
            [None, "Part", "Hours", "Failed"],
            *[[None, p, t, bool(f)] for p, t, f in ROWS],
        ],
    ),
    "xlsx of text": workbook(
        [["part", "hours", "status"], *[[p, german(t), "SF"[f]] for p, t, f in ROWS]]
    ),
    "parquet": pd.DataFrame(ROWS, columns=["part", "hours", "failed"]).to_parquet(),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_people_save_it_gives_the_clean_result(name):
    assert_clean(read(SAVED[name], by="part"))


def test_a_code_page_is_announced_or_named():
    with pytest.warns(wbx.DataWarning, match="Windows-1252"):
        assert_clean(read(text().encode("cp1252"), by="part"))
    assert_clean(read(text().encode("cp850"), by="part", encoding="cp850"))


def test_frames():
    frame = pd.DataFrame(ROWS, columns=["part", "hours", "failed"])
    assert_clean(wbx.read(frame, by="part"))
    assert_clean(wbx.read(frame.convert_dtypes().set_index("part"), by="part"))
    assert_clean(wbx.read(pl.DataFrame(ROWS, ["part", "hours", "failed"], orient="row"), by="part"))
    assert (
        wbx.read(frame.assign(hours=pd.to_timedelta(frame.hours, "h")), time_unit="hours").time[1]
        == 1200
    )


@pytest.mark.parametrize(
    "content",
    [
        "0.27, 12.5, 31.2*, 42+",
        "0.27 12.5 31.2 * 42+.",
        "0.27,12.5,31.2*,42+\n",
        "0,27; 12,5; 31,2*; 42+",
        "0.27, 12.5,\n31.2*, 42*",
        "0.27\n12.5\n>31.2\n42+\n",
        "Failure times:\n0.27, 12.5, 31.2*, 42+",
        "Time to failure\n0,27\n12,5\n31,2+\n42+",
        "[0.27, 12.5, 31.2*, 42*]",
    ],
)
def test_a_bare_list(content):
    data = read(content)
    assert (data.time.tolist(), data.event.tolist()) == (
        [0.27, 12.5, 31.2, 42],
        [True, True, False, False],
    )


@pytest.mark.parametrize(
    ("content", "options", "message", "remedy", "times", "events"),
    [
        (
            "time,status\n5,1\n7,2",
            {},
            "Row 3, column 'status'.*failed=",
            {"failed": 2},
            [5, 7],
            [0, 1],
        ),
        ("time,status\n5,F\n7,F", {}, "failed or false", {"failed": "f"}, [5, 7], [1, 1]),
        (
            "time,censor\n5,1\n7,0",
            {},
            "1 means censored to some",
            {"censored": "censor"},
            [5, 7],
            [0, 1],
        ),
        (
            "time,status\n5,seal\n7,gone",
            {},
            "not a known status",
            {"failed": ["seal"]},
            [5, 7],
            [1, 0],
        ),
        (
            "hours,cycles\n5,100\n7,200",
            {},
            'time="hours" or time="cycles"',
            {"time": "CYCLES"},
            [100, 200],
            [1, 1],
        ),
        (
            "a,b\n5,100\n7,200",
            {},
            "No column is clearly the time",
            {"time": "2"},
            [100, 200],
            [1, 1],
        ),
        (
            "time;event\n1.234;1\n5.678;0",
            {},
            "Row 2.*decimals or thousands",
            {"decimal": ","},
            [1234, 5678],
            [1, 0],
        ),
        (
            'time,event\n"1,234",1\n"5,678",0',
            {},
            "decimals or thousands",
            {"decimal": ","},
            [1.234, 5.678],
            [1, 0],
        ),
        ("31,1\n58,0\n77,1", {}, "no header", {"time": "1", "event": "2"}, [31, 58, 77], [1, 0, 1]),
        ("31,2\n58,4", {}, "no header", {"decimal": ","}, [31.2, 58.4], [1, 1]),
        (
            "time,event\n5,1\n,1\n7,NA",
            {},
            "Row 3, column 'time'",
            {"nan_policy": "omit"},
            [5, 0, 0],
            [1, 0, 0],
        ),
        (
            workbook([["time"], [5]], [["time"], [7]]),
            {},
            "Several worksheets",
            {"sheet": "page1"},
            [7],
            [1],
        ),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_ambiguity_is_refused_with_the_option_that_settles_it(
    content, options, message, remedy, times, events
):
    with pytest.raises(wbx.DataError, match=message):
        read(content, **options)
    data = read(content, **remedy)
    assert (data.time.tolist(), data.event.tolist()) == (times, events)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("time,event\n", "no rows"),
        ("time,event\n5,1\nlost,1", "Row 3, column 'time' is 'lost'"),
        ("time\nN/A\n5\n7", "Row 2"),
        ("hours,status\n#DIV/0!,failed\n5,suspended", "Row 2, column 'hours'"),
        ("x,status\nNA,failed\n5,failed\n7,suspended", "Row 2, column 'x'"),
        ("time,event\n5,5,1\n7,0", "Row 2 has 3 cells"),
        ('time,note\n5,"open\n7,b\n9,c', "quote"),
        ("time;event\n1.5;1\n2,5;0", "mixes decimal points and commas"),
        ("time,event\n1_000,1", "not a number"),
        ("time,event\n5+,1\n7,0", "marked as censored"),
        ("time,time\n5,6", "Several columns"),
        ("time,event,censored\n5,1,0", "Several columns"),
        ("time,event\n5,1\n-7,0", "Row 3, column 'time' is -7.0"),
        ("1 200\n950\n3 400", "no header"),
        ("id,name\n1,a\n2,b", "No column is clearly the time"),
        (workbook([["time"], [datetime.date(2020, 1, 2)], [3]]), "date"),
        (b"PK\x03\x04 broken", "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0 old", r"\.xls"),
        (b"PAR1\0 broken", "damaged"),
        (text().encode().replace(b"Valve", b"Valve\xff", 1), "Row 3 is not UTF-8"),
        (bytes(range(256)), "not text"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_faults_are_named(content, message):
    with pytest.raises(wbx.DataError, match=message):
        read(content)


def test_a_row_with_no_group_is_refused():
    with pytest.raises(wbx.DataError, match="Row 3, column 'part' is empty"):
        read("part,time\na,5\n,7", by="part")


def test_notes_say_what_was_used():
    data = read("Title\nlower,upper,qty,entry,site\n,5,2,0,x\n5,,3,1,y\n7,7,1,2,x")
    assert (data.lower.tolist(), data.upper.tolist(), data.n) == ([0, 5, 7], [5, np.inf, 7], 6)
    notes = " ".join(data.notes)
    for part in (
        "count = 'qty'",
        "entry = 'entry'",
        "header is row 2",
        "left-censored",
        "Not used: 'site'",
    ):
        assert part in notes


def test_limits_are_enforced(monkeypatch, tmp_path):
    (tmp_path / "big.csv").write_text("time\n" + "5\n" * 100)
    monkeypatch.setattr(sources, "MOST_BYTES", 100)
    with pytest.raises(wbx.DataError, match="over 100 bytes"):
        wbx.read(tmp_path / "big.csv")
    monkeypatch.undo()
    with pytest.raises(wbx.DataError, match="columns"):
        read("time" + ",x" * sheet.MOST_COLUMNS + "\n" + "1," * sheet.MOST_COLUMNS + "1")
