"""Tables whose names mislead. The cells put the reading right, or draw a warning that does."""

# A table reads best on one line.
# ruff: noqa: E501

import re

import pytest

import wbx
from tests.reading.rows import expected, read, units
from tests.reading.test_layouts import brief

PLAIN = "31 58 77+"
CARDS = [(95, 0, 3), (32, 1, 1), (39, 1, 1), (35, 0, 1), (16, 1, 1), (33, 0, 1), (55, 1, 2)]
CARDS += [(38, 1, 1), (27, 0, 2), (71, 0, 2), (17, 1, 2), (30, 1, 1), (64, 0, 1), (12, 1, 3)]

SILENT = [
    ("spell,event,age / 31,1,29 / 58,1,36 / 77,0,40", PLAIN),
    ("pid,age,rfstime,status / 7,49,31,1 / 9,55,58,1 / 4,61,77,0", PLAIN),
    ("rownames,dur,gdp / 1,31,0.2 / 2,58,0.2 / 3,77,-0.1", "31 58 77"),
    ("rownames,id,stop,event / 1,4,31,1 / 2,5,58,1 / 3,9,77,0", PLAIN),
    ("rownames,onstudy,death / 1,2021-01-10,2021-03-01 / 2,2021-04-06,2021-04-16 / 3,2021-05-01,2021-05-31", "50 10 30"),
    ("smoker,time,DEATH_EVENT / 1,31,1 / 0,58,1 / 1,77,0", PLAIN),
    ("Paperless,Tenure Months,Churn / No,31,Yes / Yes,58,Yes / Yes,77,No", PLAIN),
    ("prior_failure,Hours,Died / 1,31,1 / 0,58,1 / 1,77,0", PLAIN),
    ("years_at_firm,left / 31,1 / 58,1 / 77,0", PLAIN),
    ("state,time,status / OH,31,D / TX,58,D / WA,77,A", PLAIN),
    ("OS_MONTHS,OS_STATUS / 31,1:DECEASED / 58,1:DECEASED / 77,0:LIVING", PLAIN),
    ("id,Hours,Volts / 1,31,5, / 2,58,6, / 3,77,5,", "31 58 77"),
    ("id,Hours,failed / 1,31,1, / 2,58,1, / 3,77,0,", PLAIN),
    ("Start,End,Failures,Removed / -,-,-,- / 0,100,2,1 / 100,200,5,0", "0-100x2 100-200x5 100+"),
    ("fail,time,status / ,31,1 / ,58,1 / ,77,0", PLAIN),
    ("days,n_fails,censor_fail_status / 31,2,F / 58,1,F / 77,0,C", PLAIN),
    ("strength,Censored / 1.4,FALSE / <0.7,TRUE / 2.5,FALSE", "1.4 0-0.7 2.5"),
    ("value,event / 1.4,1 / <0.7,0 / 2.5,1 / 3,0", "1.4 0-0.7 2.5 3+"),
    ("h,f,K / 0,0,9 / 300,1,8 / 420,3,5 / 510,2,3", "300 420x3 510x2 510+x3"),
    ("h,f,K / 200,2,9 / 300,1,7 / 420,3,6 / 510,2,3", "200x2 300 420x3 510x2 510+"),
    ("T,FC,CFC / 1,4,4 / 2,12,16 / 3,15,31 / 4,9,40", "1x4 2x12 3x15 4x9"),
    ("No,TBF,Cumulative / 1,4,4 / 2,12,16 / 3,15,31 / 4,9,40", "4 12 15 9"),
    ("Strength Lower (ksi),Strength Upper (ksi),Count / 79,80,1 / 80,81,4", "79-80 80-81x4"),
    ("id,age,death / 1,50,1 / 1,63,0 / 2,49,0 / 2,52,1 / 3,56,0 / 3,70,0", "50 63+ 49+ 52 56+ 70+"),
    (
        "months,event,number_of_cards,region / " + " / ".join(f"{t},{e},{n},east" for t, e, n in CARDS),
        " ".join(f"{t}{'+' * (1 - e)}" for t, e, _ in CARDS),
    ),
    ("Hours,Status,Number of pumps / 5,F,1 / 7,F,1 / 9,S,3", "5 7 9+x3"),
    ("famID,age,death / 70,31,1 / 9,58,1 / 300,77,0", PLAIN),
    ("no,y,lenfol,Result / no,1,46,Failed / yes,2,35,Survived", "46 35+"),
]  # fmt: skip


@pytest.mark.parametrize(("content", "rows"), SILENT, ids=brief)
def test_cells_outrank_names(content, rows):
    assert units(read(content)) == expected(rows)


def offers(message):
    found = re.findall(r'(\w+)=(?:"([^"]*)"|([\d.]*\d))', str(message))
    return [(name, float(number) if number else text) for name, text, number in found]


# The table, how it is read, and the rows under the first advice.
DOUBTED = [
    ("Hours,Censored / 31,1 / 42,1 / 90,0 / 90,0 / 90,0", "31+ 42+ 90x3", "31 42 90+x3"),
    ("Hours,status / 31,0 / 42,0 / 90,1 / 90,1 / 90,1", "31+ 42+ 90x3", "31 42 90+x3"),
    ("Hours,Censored,Volts / 240,1,20 / 610,1,20 / 31,1,35 / 42,1,35 / 90,0,35 / 90,0,35 / 90,0,35", "240+ 610+ 31+ 42+ 90x3", "240 610 31 42 90+x3"),
    ("Hours,Censored,Qty / 31,1,1 / 35,0,1 / 42,1,1 / 90,0,20", "31+ 35 42+ 90x20", "31 35+ 42 90+x20"),
    ("Cycles to Failure,Censored / 16,1 / 18,1 / 21,1", "16+ 18+ 21+", "16 18 21"),
    ("MPa,Cycles / 210,870 / 210,5000 / 210,5000 / 240,190 / 240,260 / 240,5000", "870 190 260 5000x3", "870 190 260 5000+x3"),
    ("Cycles / 87100 / 193000 / 2640000 / 10000000", "87100 193000 2640000 10000000", "87100 193000 2640000 10000000+"),
    ("L,U,T / 13,inf,9 / 10,16,8 / 11,18,7", "13+ 10-16 11-18", "13+@9 10-16@8 11-18@7"),
    ("age,income,event / 31,700,1 / 58,20,1 / 77,90,0", PLAIN, "700 20 90+"),
    ("smoker,time,z / 1,31,1 / 0,58,1 / 1,77,0", "31 58 77", PLAIN),
    ("ageentry,age,death / 10,31,1 / 20,58,1 / 5,77,0", PLAIN, "31@10 58@20 77+@5"),
    ("Weeks,Bugs / 1,4 / 2,0 / 3,1 / 4,2 / 5,1 / 6,1", "1 2 3 4 5 6", "1x4 3 4x2 5 6"),
    ("start,end,germinated,lot / 0,1,2,a / 1,2,0,a / 2,3,4,a / 3,4,1,a / 4,inf,3,a", "0-1 1-2 2-3 3-4 4+", "0-1x2 2-3x4 3-4 4+x3"),
]  # fmt: skip


@pytest.mark.parametrize(("content", "rows", "advised"), DOUBTED, ids=brief)
def test_a_doubt_keeps_the_reading_and_its_first_advice_mends_it(content, rows, advised):
    with pytest.warns(wbx.DataWarning) as caught:
        assert units(read(content)) == expected(rows)
    assert caught[0].filename.endswith("rows.py")
    options = dict(offers(caught[0].message)[:1])
    options |= {"lower": "L", "upper": "U"} if content.startswith("L,U") else {}
    assert units(read(content, **options)) == expected(advised)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,time,status / 1,12,1 / 1,34,1 / 1,50,0 / 2,21,1 / 2,48,0 / 4,9,1 / 4,51,0", "'id'.*repaired"),
        ("patient,time,status,bili / " + " / ".join(f"{i % 3},{50 - i % 3},{i % 3 % 2},{i}.5" for i in range(9)), "same time"),
        ("vial,day,dead,censored / 1,5,1,0 / 1,9,4,1 / 1,15,8,1 / 1,20,9,1 / 2,5,2,1 / 2,9,5,1 / 2,15,7,2", "running totals"),
        ("Conc,Censored / 2,1 / 2,1 / 2,1 / 3.5,0 / 7,0", "limit of detection.*<2"),
        ("Hours,Status / <100,S / 150,F", "only an upper bound"),
        ("time,relapse / 31,1 / 58,0", "taken for the status"),
        ("Hours,Status,Number of cards / 5,F,1 / 5,F,2 / 7,F,1 / 9,S,3", 'give count=""'),
        ("time,limit / 3,10 / 7,10", 'limit="limit"'),
        ("entry,time,status / 70,3,1 / 82,9,0 / 61,5,1 / 66,8,1 / 90,2,0", "mostly later"),
        ("date,downtime_hours / 2024-01-05,3.5 / 2024-02-01,1", "not that of a life"),
    ],
    ids=brief,
)  # fmt: skip
def test_what_contradicts_the_reading_is_said(content, message):
    with pytest.warns(wbx.DataWarning, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "first"),
    [
        ("rownames,a,b,status / 1,0.5,31,1 / 2,0.7,58,1 / 3,0.2,77,0", [("time", "b"), ("time", "a")]),
        ("time,cens / 5,1 / 7,1 / 8,0 / 9,1 / 20,0 / 31,0", [("event", "cens"), ("censored", "cens")]),
        ("time,cens / 5,0 / 7,0 / 8,1 / 9,0 / 20,1 / 31,1", [("censored", "cens"), ("event", "cens")]),
        ("days,death / 186,5 / 606,16 / 902,12", [("failures", "death")]),
        ("days,outcome / 5,lymphoma / 7,sarcoma / 9,other", [("cause", "outcome")]),
        ("1 0 59 1\n2 0 514 1\n3 1 313 0\n4 1 63 1", [("time", "3"), ("event", "4")]),
        ("a,b,c / 2021-03-01,2021-01-10,2021-02-01 / 2021-05-01,2021-04-06,2021-04-09", [("start", "b")]),
    ],
    ids=brief,
)  # fmt: skip
def test_a_refusal_puts_the_likeliest_reading_first(content, first):
    with pytest.raises(wbx.DataError) as caught:
        read(content)
    assert offers(caught.value)[: len(first)] == first
    assert "rownames" not in dict(offers(caught.value)).values()


def test_codes_may_be_causes():
    content = "time,status / 5,1 / 7,2 / 9,0"
    with pytest.raises(wbx.DataError, match='cause="status"'):
        read(content)
    data = read(content, cause="status")
    assert units(data) == expected("5 7 9+")
    assert list(data.cause) == ["1", "2", None]


def test_a_refusal_tells_of_the_guess_that_led_to_it():
    with pytest.raises(wbx.DataError, match=r'time 0.*Also: .*give time="edrel"'):
        read("edrel,age,event / 607,0,1 / 41,50,0")


def test_a_limit_that_bounds_each_time_is_right_truncation():
    assert list(read("time,limit / 8.2,8.3 / 3.8,8.5 / 1.3,2.3").limit) == [8.3, 8.5, 2.3]
    assert (read("time,limit / 8.2,5000 / 3.8,1 / 1.3,2500").limit == float("inf")).all()


@pytest.mark.slow
def test_a_page_repeats_the_doubts_of_reading(tmp_path):
    with pytest.warns(wbx.DataWarning):
        data = read("Hours / 31 / 47 / 58 / 500 / 500 / 500")
    wbx.fit(data).report(tmp_path / "page.html")
    assert "count as failures at exactly 500" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    ("content", "options", "rows"),
    [
        ("Hours / 31 / 500 / 512", {}, "31 500+x2"),
        ("Hours,Status,Qty / 31,F,2 / 90,S,1 / 700,F,3", {}, "31x2 90+ 500+x3"),
        ("lower,upper / 0,100 / 100,500 / 500,900 / 700,", {}, "0-100 100-500 500+x2"),
        ("Hours,Mode / 31,Seal / 40,Shaft / 600,Belt", {"cause": "Mode"}, "31 40 500+"),
        ("x,R / 31,2 / 40,0 / 600,1", {}, "31 31+x2 40 500+x2"),
    ],
    ids=brief,
)
def test_censoring_at_a_stated_time(content, options, rows):
    data = read(content, censor_at=500, **options)
    assert units(data) == expected(rows)
    assert "Belt" not in data._causes


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("lower,upper / 0,100 / 400,600", {}, "Row 3.*before censor_at= or after"),
        ("entry,time / 0,31 / 550,600", {}, "Row 3.*after censor_at="),
        ("time / 31 / 58", {"records": "upper"}, "does not apply"),
    ],
    ids=brief,
)
def test_what_cannot_be_censored_at_a_time(content, options, message):
    with pytest.raises(wbx.DataError, match=message):
        read(content, censor_at=500, **options)


def test_arrays_and_batches_are_censored_as_files_are():
    data = wbx.Lifetimes([[31.0, 500.0, 620.0], [40.0, 77.0, 499.0]], censor_at=500)
    assert data.time.tolist() == [[31, 500, 500], [40, 77, 499]]
    assert data.failures.tolist() == [1, 3]
    with pytest.raises(ValueError, match="censor_at must be"):
        wbx.Lifetimes([1.0], censor_at=0)
