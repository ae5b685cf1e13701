"""One sample, written in random layouts, gives its own rows or a refusal whose advice does."""

import collections
import csv
import datetime
import io
import random
import re
import warnings

import pytest

import wbx
from tests.reading.rows import INF, read, units

TIMES = ["Hours", "Time (h)", "Kilocycles", "Operating hours", "Miles at event", "Pages", "life"]
STATUSES = [
    ("Status", "F", "S"), ("Censoring Indicator", "Failed", "Censored"), ("event", "1", "0"),
    ("Type", "Exact", "Right"), ("Suspended?", "no", "yes"), ("Runout", "", "x"),
    ("Failure mode", "Seal leak", ""), ("Cause", "Wear", "No failure"), ("Check", "NG", "OK"),
    ("Censor", "0", "1"), ("cens", "1", "0"), ("status", "2", "1"), ("State", "kaput", "fine"),
    ("Remarks", "", "still running"), ("Failure date", "2024-03-01", ""),
]  # fmt: skip
COUNTS = ["Count", "Qty", "Frequency", "Number of units", "n_units", "Number in State"]
ENDS = [("Lower", "Upper"), ("Years Lower", "Years Upper"), ("left", "right"), ("From", "To")]
ENDS += [("Start", "End"), ("Last inspected", "Time"), ("tL", "tU")]
DAYS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%B %d, %Y"]
TRIALS = 60
AS_OF = datetime.date(2024, 12, 31)


def by_status(rng, rows):
    time, (name, failed, survived) = rng.choice(TIMES), rng.choice(STATUSES)
    table = {time: [low for low, _, _ in rows]}
    table[name] = [failed if high < INF else survived for _, high, _ in rows]
    if failed == "0":
        return table, {"time": time, "censored": name}
    return table, {"time": time, "event": name, "failed": failed}


def by_marks(rng, rows):
    time, mark = rng.choice(TIMES), rng.choice(["{}+", "{}*", ">{}"])
    return {time: [low if high < INF else mark.format(low) for low, high, _ in rows]}, {
        "time": time
    }


def by_dates(rng, rows):
    form = rng.choice(DAYS)
    start, end = rng.choice([("Installed", "Failed"), ("start_date", "end_date")])
    ends = [AS_OF - datetime.timedelta(rng.randrange(300) * (row[1] < INF)) for row in rows]
    table = {
        start: [
            f"{day - datetime.timedelta(row[0]):{form}}"
            for day, row in zip(ends, rows, strict=True)
        ],
        end: [f"{day:{form}}" if row[1] < INF else "" for day, row in zip(ends, rows, strict=True)],
    }
    order = "mdy" if form.startswith("%m") else "dmy"
    return table, {"start": start, "end": end, "date_order": order}


def by_ends(rng, rows):
    (lower, upper), blank = rng.choice(ENDS), rng.choice(["", "*", "NA"])
    kinds = ["Right" if high == INF else "Interval" if low else "Left" for low, high, _ in rows]
    style = rng.choice(["open", "open, with kinds", "equal, with kinds"])
    table = {lower: [low or blank for low, _, _ in rows]}
    table[upper] = [high if high < INF else blank for _, high, _ in rows]
    if style.startswith("equal"):
        table[lower] = [low or high for low, high, _ in rows]
        table[upper] = [high if high < INF else low for low, high, _ in rows]
    if style.endswith("kinds"):
        table[rng.choice(["Censoring Indicator", "Type", "Status"])] = kinds
    return table, {"lower": lower, "upper": upper}


def by_classes(rng, rows):
    form = rng.choice(["{}-{}", "{} to {}", "{}\u2013{} h"])
    cells = [form.format(low, high) if high < INF else f">{low}" for low, high, _ in rows]
    return {"Class": cells}, {"time": "Class"}


def by_tallies(rng, rows):
    failures, survivors = rng.choice([("Failures", "Suspensions"), ("n.event", "n.censor")])
    table = {"Hours": [low for low, _, _ in rows]}
    table[failures] = [count * (high < INF) for _, high, count in rows]
    table[survivors] = [count * (high == INF) for _, high, count in rows]
    return table, {"time": "Hours", "failures": failures, "survivors": survivors}


def sample(rng, inspected):
    times = sorted(rng.sample(range(20, 900), rng.randint(4, 9)))
    if inspected:
        rows = [*zip([0, *times], times, strict=False), (times[-1], INF)]
    else:
        rows = [(time, time if index % 3 != 2 else INF) for index, time in enumerate(times)]
        rows.append((950, INF))
    return [(low, high, rng.randint(1, 3 if high < INF else 40)) for low, high in rows]


def write(rng, table):
    """Add harmless columns, and rows that are not data; and save it in some dialect."""
    size = len(next(iter(table.values())))
    extras = {
        "Serial": [f"A{index}" for index in range(size)],
        "Temperature": [rng.choice([40, 60, 80]) for _ in range(size)],
        "Supplier": [rng.choice(["Acme", "Borg"]) for _ in range(size)],
        "Cost": [rng.randint(100, 999) for _ in range(size)],
    }
    columns = [*table.items(), *rng.sample(sorted(extras.items()), rng.randint(0, 3))]
    rng.shuffle(columns)
    header, *body = zip(*([name, *cells] for name, cells in columns), strict=True)
    if rng.random() < 0.3:
        sums = [
            sum(cells) if all(isinstance(x, int) for x in cells) else "" for _, cells in columns
        ]
        body.append(["Total", *sums[1:]])
    if rng.random() < 0.2:
        body.insert(2, header)
    if rng.random() < 0.2:
        body.append(["Source: the depot"])
    title = [["Fleet report"], []] * (rng.random() < 0.3)
    writer = csv.writer(text := io.StringIO(), delimiter=rng.choice(",;\t"))
    writer.writerows([*title, [rng.choice([str, str.upper])(name) for name in header], *body])
    return text.getvalue().encode()


def follow(content, right, options):
    """Read, and after each refusal give the options that it offers and that are true."""
    for refusals in range(4):
        try:
            return read(content, **options), refusals
        except wbx.DataError as error:
            message = str(error)
        more = {
            name: right[name]
            for name, value in re.findall(r'(\w+)="([^"]*)"', message)
            if name in right and value.lower() in (right[name].lower(), "value")
        }
        assert more.keys() - options.keys(), f"{message}\n{content.decode()}"
        options = options | more
    raise AssertionError(content.decode())


@pytest.mark.parametrize("layout", [by_status, by_marks, by_dates, by_ends, by_classes, by_tallies])
def test_every_layout_gives_the_same_rows(layout):
    rng, unaided = random.Random(layout.__name__), 0
    for _ in range(TRIALS):
        rows = sample(rng, layout in (by_ends, by_classes))
        truth = collections.Counter({(low, high, 0): count for low, high, count in rows})
        counted = layout in (by_classes, by_tallies) or rng.random() < 0.5
        rows = rows if counted else [(*row[:2], 1) for row in rows for _ in range(row[2])]
        rng.shuffle(rows)
        table, right = layout(rng, rows)
        if counted and layout is not by_tallies:
            table[rng.choice(COUNTS)] = [count for _, _, count in rows]
        content = write(rng, table)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", wbx.DataWarning)
            data, refusals = follow(content, right, {"as_of": AS_OF} if layout is by_dates else {})
        assert units(data) == truth, content.decode()
        unaided += not refusals
    assert unaided >= 0.6 * TRIALS


def test_a_long_table_reads_as_a_short_one_does():
    rng = random.Random(0)
    rows = [(rng.randint(1, 500), rng.choice("FS")) for _ in range(2000)]
    lines = ["Title", "unit,hours,status", *(f"u{i}, {t},{s}" for i, (t, s) in enumerate(rows))]
    truth = collections.Counter((t, t if s == "F" else INF, 0) for t, s in rows)
    lines.insert(1002, f"Subtotal,{sum(t for t, _ in rows[:1000])},")
    lines.insert(1500, lines[1])
    for variant in (lines, [*lines[:900], ",,", *lines[900:]], [f"{line}," for line in lines]):
        assert units(read("\r\n".join(variant))) == truth
    with pytest.raises(wbx.DataError, match="Row 1801, column 'hours' is 'x'"):
        read("\n".join([*lines[:1800], "u,x,F", *lines[1800:]]))
