"""`read`: from a user's own table to `Lifetimes`, without guessing where a guess could be wrong."""

import functools
from collections.abc import Sequence
from typing import Any
from unicodedata import normalize

import numpy as np

from wbx._data.arrays import gather
from wbx._data.lifetimes import Lifetimes
from wbx._errors import DataError, DataWarning, one_of, warn
from wbx._reading import names, numbers
from wbx._reading import status as flags
from wbx._reading.sheet import Sheet, is_blank
from wbx._reading.sources import load

_NUMERIC = ("time", "lower", "upper", "count", "entry")


def read(
    source: Any,
    *,
    time: str | None = None,
    event: str | None = None,
    censored: str | None = None,
    lower: str | None = None,
    upper: str | None = None,
    count: str | None = None,
    entry: str | None = None,
    by: str | Sequence[str] | None = None,
    failed: Any = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    nan_policy: str = "raise",
    zeros: str | float = "raise",
    time_unit: str = "days",
) -> Lifetimes:
    """Read lifetimes from CSV, TSV, xlsx, Parquet, a bare list of numbers, or a data frame.

    Columns with obvious names are found unasked, and `notes` on the result says which were used.

    Args:
        source: a path, "-" for standard input, an open stream, or a pandas or Polars frame.
        time, lower, upper, count, entry: columns, by name or by number from 1. An empty name stops
            a count, entry or status column from being found.
        event, censored: the status column, according to what 1, true or yes means in it.
        by: the column, or columns, whose groups become the batch.
        failed: the status value, or list of values, that means a failure.
        sheet: the name of a worksheet.
        decimal: the decimal mark, "." or ",", if the numbers do not show it.
        encoding: of a text file that is neither UTF-8, UTF-16 nor Windows-1252.
        nan_policy, zeros, time_unit: as for `Lifetimes`.

    >>> import io
    >>> read(io.StringIO("0.27, 0.37, 31.2*, 42.47+"))
    <Lifetimes: 4 units, 2 failed, 2 right-censored>
    """
    one_of("decimal", decimal, [None, ".", ","])
    given = {
        "time": time,
        "event": event,
        "censored": censored,
        "lower": lower,
        "upper": upper,
        "count": count,
        "entry": entry,
    }
    for role, name in given.items():
        if not isinstance(name, str | int | None):
            raise DataError(
                f"With a table, {role}= is the name of a column, not {type(name).__name__}."
            )
    asked = {role: str(name) for role, name in given.items() if name is not None}
    groupings = (
        [] if by is None else [str(name) for name in ([by] if isinstance(by, str | int) else by)]
    )
    table = load(
        source, [name for name in (*asked.values(), *groupings) if name], sheet, decimal, encoding
    )

    keys = [names.find(table.names, "by", name) for name in groupings]
    roles = _assign(table, asked, keys)
    values, coding = _values(table, roles, asked, decimal, failed)
    labels, order, sizes = _groups(table, keys) if keys else (None, None, None)
    if order is not None:
        values = {role: column[order] for role, column in values.items()}

    def locate(role: str, index: int) -> str:
        column = roles.get(role, roles.get("censored", next(iter(roles.values()))))
        return table.place(column, index if order is None else order[index])

    gathered = gather(values, None, time_unit)._replace(sizes=sizes, labels=labels)
    data = object.__new__(Lifetimes)._build(gathered, nan_policy, zeros, locate)
    used = [
        f"{role} = {table.names[column]!r}"
        + (f" ({coding})" if role in ("event", "censored") else "")
        for role, column in (*roles.items(), *(("by", key) for key in keys))
    ]
    unused = _review_unused(table, roles, keys, asked)
    data.notes = (f"Columns: {', '.join(used)}.", *table.notes, *unused, *data.notes)
    return data


def _assign(table: Sheet, asked: dict[str, str], keys: list[int]) -> dict[str, int]:
    """Give each role its column: those asked for, then those with obvious names."""
    roles = {role: names.find(table.names, role, name) for role, name in asked.items() if name}

    def free() -> list[int]:
        return [i for i in range(len(table.names)) if i not in (*roles.values(), *keys)]

    def look_for(*alike: str) -> None:
        if not any(role in asked for role in alike) and (
            found := names.guess(table.names, free(), *alike)
        ):
            roles[found[0]] = found[1]

    if "time" not in roles:
        look_for("lower")
        look_for("upper")
    look_for("count")
    look_for("entry")
    intervals = "lower" in roles or "upper" in roles
    if not intervals:
        look_for("event", "censored")
        look_for("time")
    elif not any(role in asked for role in ("lower", "upper")) and (
        found := names.guess(table.names, free(), "time")
    ):
        raise DataError(
            "The table has a time column and the ends of intervals. Choose "
            f'time="{table.names[found[1]]}", '
            "or name the two ends with lower= and upper=."
        )
    if not intervals and "time" not in roles:
        choices = [i for i in free() if any(map(numbers.looks_numeric, _first(table.columns[i])))]
        choices = [i for i in choices if len(table.names) == 1 or not _is_bookkeeping(table, i)]
        if len(choices) != 1 and len(table.names) > 1:
            raise DataError(
                f"No column is clearly the time. Choose among {names.listing(table.names)} with "
                'time="NAME".'
            )
        roles["time"] = choices[0] if choices else 0

    if len(set(roles.values())) < len(roles):
        raise DataError("One column cannot serve two roles.")
    if "event" in roles and "censored" in roles:
        raise DataError("Give event= or censored=, not both.")
    if intervals and (
        not {"lower", "upper"} <= roles.keys() or {"time", "event", "censored"} & roles.keys()
    ):
        raise DataError("Intervals need both lower= and upper=, and take no time or status column.")
    return {
        role: roles[role]
        for role in (*_NUMERIC[:3], "event", "censored", *_NUMERIC[3:])
        if role in roles
    }


def _first(cells: Any) -> list[Any]:
    return cells[:1000].tolist() if isinstance(cells, np.ndarray) else cells[:1000]


def _is_bookkeeping(table: Sheet, column: int) -> bool:
    """A row number, an identifier or a flag, which cannot be the time."""
    name = names.plain(table.names[column])
    return (
        not name
        or name in names.IDENTIFIERS
        or name.endswith(" id")
        or flags.looks_like_status(table.columns[column], True)
    )


def _values(
    table: Sheet, roles: dict[str, int], asked: dict[str, str], decimal: str | None, failed: Any
) -> tuple[dict[str, np.ndarray], str]:
    """The columns as `Lifetimes` takes them, and the status column's coding."""
    numeric = {role: column for role, column in roles.items() if role in _NUMERIC}
    columns = list(numeric.values())
    if decimal is None:
        cells = [table.columns[column] for column in columns]
        decimal = numbers.decimal_mark(
            cells, table.delimiter, lambda i, row: table.place(columns[i], row)
        )
        if decimal == ",":
            table.notes.append("Numbers were read with a decimal comma.")
    values, marks = {}, np.zeros(len(table.rows), bool)
    for role, column in numeric.items():
        values[role], marked = numbers.parse(
            table.columns[column], decimal, functools.partial(table.place, column)
        )
        if role != "time" and marked.any():
            raise DataError(
                f"{table.place(column, int(marked.argmax()))} has a censoring mark, which only a "
                "time may have."
            )
        marks |= marked

    if "upper" in values and values["upper"].dtype.kind != "m":
        no_lower, no_upper = np.isnan(values["lower"]), np.isnan(values["upper"])
        for role, empty, end, kind in (
            ("lower", no_lower & ~no_upper, 0, "left"),
            ("upper", no_upper & ~no_lower, np.inf, "right"),
        ):
            if empty.any():
                values[role] = np.where(empty, end, values[role])
                table.notes.append(
                    f"{empty.sum():,} rows with no {role} end were read as {kind}-censored."
                )

    role = "event" if "event" in roles else "censored"
    if role not in roles:
        if failed is not None:
            raise DataError('failed= needs a status column. Name it with event="NAME".')
        if marks.any():
            values["event"] = ~marks
            table.notes.append("Times marked with *, + or > were read as censored.")
        return values, ""
    column, place = roles[role], functools.partial(table.place, roles[role])
    failures = (
        None if failed is None else failed if isinstance(failed, list | tuple | set) else [failed]
    )
    values["event"], coding = flags.parse(
        table.columns[column], table.names[column], role, role not in asked, failures, place
    )
    if (clash := marks & (values["event"] == 1)).any():
        raise DataError(
            f"{place(int(clash.argmax()))} says failed, but the time is marked as censored."
        )
    return values, coding


def _groups(table: Sheet, keys: list[int]) -> tuple[list[Any], np.ndarray, np.ndarray]:
    """The labels in order of appearance, the rows in order of group, and the groups' sizes."""
    parts = []
    for key in keys:
        column = table.columns[key]
        cells = (
            list(column)
            if not isinstance(column, np.ndarray) or column.dtype.kind in "mM"
            else column.tolist()
        )
        tidy = {}
        for cell in dict.fromkeys(cells):
            if is_blank(cell) or (not isinstance(cell, str) and numbers.is_missing(cell)):
                row = next(
                    index
                    for index, own in enumerate(cells)
                    if own is cell or (isinstance(own, str) and own == cell)
                )
                raise DataError(
                    f"{table.place(key, row)} is empty, so that row has no group. Fill it in."
                )
            tidy[cell] = " ".join(normalize("NFC", cell).split()) if isinstance(cell, str) else cell
        parts.append(list(map(tidy.__getitem__, cells)))
    members = parts[0] if len(parts) == 1 else list(zip(*parts, strict=True))
    labels = {label: index for index, label in enumerate(dict.fromkeys(members))}
    folded: dict[str, Any] = {}
    for label in labels:
        if (twin := folded.setdefault(str(label).casefold(), label)) != label:
            warn(
                f"The groups {twin!r} and {label!r} are spelled almost alike, and are kept apart.",
                DataWarning,
            )
            break
    group = np.fromiter(map(labels.__getitem__, members), int, len(members))
    return list(labels), np.argsort(group, kind="stable"), np.bincount(group)


def _review_unused(
    table: Sheet, roles: dict[str, int], keys: list[int], asked: dict[str, str]
) -> list[str]:
    """Warn of unused columns that would change the fit, and note the others."""
    unused = [i for i, name in enumerate(table.names) if i not in (*roles.values(), *keys)]
    has_status = bool({"event", "censored", "upper"} & roles.keys())
    declined = "" in (asked.get("event"), asked.get("censored"))
    for column in unused:
        name, cells = table.names[column], table.columns[column]
        if not declined and (
            flags.looks_like_status(cells, has_status) or names.suggests_status(name)
        ):
            effect = "" if has_status else ", so every unmarked time counts as a failure"
            warn(
                f"The column {name!r} looks like a status, but is not used{effect}. To use it, "
                f'give event="{name}" if it marks failures, or censored="{name}" if it marks '
                "censored units.",
                DataWarning,
            )
        for role, perhaps in names.PERHAPS.items():
            if (
                role not in roles | asked
                and names.plain(name) in perhaps
                and any(map(numbers.looks_numeric, _first(cells)))
            ):
                warn(
                    f'The column {name!r} is not used. If it is the {role}, give {role}="{name}".',
                    DataWarning,
                )
    listed = [table.names[column] for column in unused if table.names[column]]
    return [f"Not used: {names.listing(listed)}."] if listed else []
