"""A time and a status among decoys: never misread in silence, and the first advice is right."""

import collections
import csv
import io
import random
import re
import warnings

import wbx
from tests.reading.rows import INF, read, units

TRIALS = 150
PLAIN_TIMES = ["time", "Hours", "duration", "survival_time", "Days", "Cycles to failure"]
OTHER_TIMES = ["T", "spell", "tenure", "lenfol", "os_months", "week", "dur", "y", "pages", "ttr"]
PLAIN_STATUSES = [("status", 1, 0), ("event", "yes", "no"), ("Result", "Failed", "Survived")]
OTHER_STATUSES = [
    ("DEATH_EVENT", 1, 0), ("Churn", "Yes", "No"), ("relapse", 1, 0), ("cens", 1, 0),
    ("Censor", 0, 1), ("fstat", 1, 0), ("vital_status", "D", "A"), ("z", 1, 0),
]  # fmt: skip
DECOYS = {
    "rownames": lambda rng, row: row + 1,
    "patient_id": lambda rng, row: 7000 + 3 * row,
    "age": lambda rng, row: rng.randint(25, 80),
    "age_at_diagnosis": lambda rng, row: round(rng.uniform(30, 85), 1),
    "year": lambda rng, row: rng.randint(1995, 2020),
    "number_of_cards": lambda rng, row: rng.choice([1, 1, 1, 2, 2, 3]),
    "weight": lambda rng, row: rng.randint(50, 110),
    "smoker": lambda rng, row: rng.randint(0, 1),
    "prior_failure": lambda rng, row: rng.choice(["yes", "no"]),
    "marital_status": lambda rng, row: rng.choice(["married", "single"]),
    "state": lambda rng, row: rng.choice(["OH", "TX", "WA"]),
    "fail": lambda rng, row: "",
    "bili": lambda rng, row: round(rng.lognormvariate(0, 1), 2),
    "income": lambda rng, row: round(rng.lognormvariate(10, 0.6)),
    "yearsSmoking": lambda rng, row: rng.randint(0, 40),
    "Temp": lambda rng, row: rng.choice([40, 60, 80]),
    "stage": lambda rng, row: rng.randint(1, 4),
    "score": lambda rng, row: round(rng.gauss(0, 1), 3),
}


def table(rng, times, statuses):
    """Return a file, its rows, and the options that read it rightly."""
    size, time = rng.randint(30, 90), rng.choice(times)
    status, failed, survived = rng.choice(statuses)
    shape, scale = rng.uniform(0.8, 2.5), rng.choice([40, 300, 5000])
    stop = rng.choice([INF, round(1.2 * scale)])
    lives = [1 + int(rng.weibullvariate(scale, shape)) for _ in range(size)]
    ends = [min(stop, 1 + int(rng.uniform(0.3, 3) * scale)) for _ in range(size)]
    rows = [(min(x, end), x if x < end else INF, 0) for x, end in zip(lives, ends, strict=True)]
    columns = [
        [name, *(DECOYS[name](rng, row) for row in range(size))]
        for name in rng.sample(sorted(DECOYS), rng.randint(2, 9))
    ]
    pair = [[time, *(row[0] for row in rows)]]
    pair += [[status, *(failed if row[1] < INF else survived for row in rows)]]
    place = rng.randint(0, len(columns))
    columns[place:place] = pair if rng.random() < 0.7 else pair[::-1]
    if rng.random() < 0.2:
        rng.shuffle(columns)
    csv.writer(text := io.StringIO()).writerows(zip(*columns, strict=True))
    right = {"time": time, "censored" if failed == 0 else "event": status, "count": ""}
    return text.getvalue().encode(), collections.Counter(rows), right


def attempt(content, options):
    """Return the rows that were read, or None; and all that was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = units(read(content, **options))
        except wbx.DataError as error:
            return None, str(error)
    return found, " ".join(str(each.message) for each in caught)


def test_plain_names_among_decoys_are_read_in_silence():
    rng = random.Random(1)
    for _ in range(TRIALS):
        content, rows, _ = table(rng, PLAIN_TIMES, PLAIN_STATUSES)
        found, said = attempt(content, {})
        assert found == rows, f"{said}\n{content[:300]}"
        assert not said or 'count="weight"' in said or 'count="number_of' in said, content[:300]


def test_a_guess_is_never_wrong_in_silence_and_the_first_advice_is_mostly_right():
    rng, firsts = random.Random(2), []
    for _ in range(TRIALS):
        content, rows, right = table(
            rng, PLAIN_TIMES + OTHER_TIMES, PLAIN_STATUSES + OTHER_STATUSES
        )
        options = {}
        while (outcome := attempt(content, options))[0] != rows:
            offers = re.findall(r'(\w+)="([^"]*)"', outcome[1])
            true = [x for x in offers if x in right.items() and x not in options.items()]
            assert true, f"{options} {outcome[1]}\n{content[:300]}"
            firsts.append(offers[0] == true[0])
            assert not {"rownames", "patient_id"} & {name for _, name in offers}
            options |= true[:1]
    assert len(firsts) > 40
    assert sum(firsts) >= 0.9 * len(firsts)
