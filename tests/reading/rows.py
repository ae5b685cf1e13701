"""Tables and `Lifetimes` in one form: the number of units for each pair of ends."""

import collections
import io
import math

import wbx

INF = math.inf


def read(content, **options):
    """Read text in which a slash between blanks parts the lines."""
    if isinstance(content, str):
        content = content.replace(" / ", "\n").encode()
    return wbx.read(io.BytesIO(content), **options)


def units(data):
    found = collections.Counter()
    for *ends, count in zip(data.lower, data.upper, data.entry, data.count, strict=True):
        found[tuple(round(float(end), 6) for end in ends)] += int(count)
    return +found


def expected(text):
    """5 failed, 5+ survived, 2-5 failed between; then @1 for an entry age, and x3 for a count."""
    found = collections.Counter()
    for item in text.split():
        item, _, count = item.partition("x")
        item, _, entry = item.partition("@")
        lower, _, upper = item.rstrip("+").partition("-")
        upper = INF if item.endswith("+") else upper or lower
        found[float(lower), float(upper), float(entry or 0)] += int(count or 1)
    return found
