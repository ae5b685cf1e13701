"""Results on standard output, and everything else on standard error."""

import csv
import json
import math
import re
import sys
from collections.abc import Mapping
from typing import Any

Columns = Mapping[str, Any]  # a dict of columns, or a DataFrame


def _harmless(text: str) -> str:
    """Show control characters, so that a label cannot steer the terminal."""
    return re.sub(
        r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]",
        lambda m: ascii(m[0])[1:-1],
        text,
    )


def say(text: str) -> None:
    print(_harmless(text), file=sys.stderr)


def _rows(columns: Columns) -> list[list[Any]]:
    lists = [
        column.tolist() if hasattr(column, "tolist") else column
        for column in (columns[name] for name in columns)
    ]
    return [
        [" / ".join(map(str, x)) if isinstance(x, tuple) else x for x in row]
        for row in zip(*lists, strict=True)
    ]


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return _harmless(" ".join(str(value).split()))
    if math.isnan(value):
        return ""
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e9 else f"{value:.5g}"


def print_table(columns: Columns) -> None:
    rows = _rows(columns)
    numeric = (
        [isinstance(value, int | float) for value in rows[0]]
        if rows
        else [False] * len(list(columns))
    )
    lines = [list(map(_cell, row)) for row in (list(columns), *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    layout = "  ".join(
        f"{{:{'>' if right else '<'}{width}}}" for right, width in zip(numeric, widths, strict=True)
    )
    print("\n".join(layout.format(*line).rstrip() for line in lines))


def _records(columns: Columns) -> list[dict[str, Any]]:
    def plain(value: object) -> Any:  # JSON has neither NaN nor infinity.
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        return value

    return [dict(zip(columns, map(plain, row), strict=True)) for row in _rows(columns)]


def show(form: str, notes: list[str], **tables: Columns) -> None:
    """Print tables. In CSV, a blank line parts them; in JSON, several go in one object by name."""
    for note in notes:
        print(_harmless(note), file=sys.stdout if form == "table" else sys.stderr)
    if form == "json":
        records = {name: _records(table) for name, table in tables.items()}
        print(
            json.dumps(
                records if len(tables) > 1 else next(iter(records.values())), indent=1, default=str
            )
        )
        return
    for index, table in enumerate(tables.values()):
        if index or (notes and form == "table"):
            print()
        if form == "table":
            print_table(table)
            continue
        from wbx._studies.tables.cells import csv_text

        cells = (
            [_harmless(csv_text(x)) if isinstance(x, str) else "" if x != x else x for x in row]
            for row in (list(table), *_rows(table))
        )
        csv.writer(sys.stdout, lineterminator="\n").writerows(cells)
