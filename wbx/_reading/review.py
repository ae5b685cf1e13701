"""The columns that are left over. Each is harmless, or draws a warning, or stops the reading."""

import numpy as np

from wbx._errors import DataError, DataWarning, warn
from wbx._reading import names
from wbx._reading.columns import Column
from wbx._reading.find_status import has_status_name, holds_flags
from wbx._reading.records import Records
from wbx._reading.request import Layout
from wbx._reading.words import NO, Kind, is_survivor, kind_of, plainly_survived, word_of

# The role that a numeric column may have, by the meanings of its name; and the roles that, once
# filled or declined, leave no room for it.
_PERHAPS = (
    ("count", ("count", "perhaps count"), ("count", "failures")),
    ("failures", ("failures",), ("failures", "count")),
    ("survivors", ("survivors",), ("survivors", "at_risk")),
    ("removals", ("removals",), ("removals", "at_risk")),
    ("at_risk", ("at_risk",), ("at_risk", "survivors")),
    ("lower", ("lower", "last inspected"), ("lower",)),
    ("upper", ("upper",), ("upper",)),
)
_MOST_KINDS = 10


def review(layout: Layout, records: Records) -> list[str]:
    """Warn of unused columns that could change the fit, and return a note that lists them all."""
    unused = layout.free()
    suspects = [column for column in unused if column not in layout.explained and column.sample]
    for column in suspects:
        _refuse_unread(layout, column)
    suspects = [column for column in suspects if not _warn_of_role(layout, column)]
    flags: list[Column] = []
    if "" not in (layout.request.asked.get(role) for role in ("event", "censored")):
        stated = layout.has("event", "censored", "kind", "failures", "removals")
        if stated or not records.failed.all():
            flags = _beside_status(layout, suspects)
        else:
            _warn_of_splits(layout, suspects)
    listed = [column.name for column in unused if column.name]
    note = f"Not used: {names.listing(listed)}."
    if flags:
        note += f" Of these, {names.listing([x.name for x in flags])} hold flags, as covariates do."
    return [note] if listed else []


def _refuse_unread(layout: Layout, column: Column) -> None:
    """What is known to change the fit, and could not be used."""
    asked = layout.request.asked
    if column.means("truncation") and asked.get("entry") != "":
        sides = {"right"} & {*names.words(column.name), *(w.split()[0] for w in column.levels)}
        if (sides and not column.levels <= NO) or (not column.levels and sides):
            raise DataError(
                f"{column.name!r} speaks of right truncation, which wbx does not fit. To fit "
                'the rows as if none were truncated, give entry="".'
            )
        if "entry" not in layout.roles and column.is_numeric and not holds_flags(column):
            raise DataError(
                f"{column.name!r} speaks of truncation. Give {column.option('entry')} if it holds "
                'the ages at which observation began, or entry="" to ignore it.'
            )
    shares = column.means("count") and "%" in column.heading
    if shares and layout.is_open("count", "failures"):
        raise DataError(
            f"{column.name!r} holds percentages, but a fit needs the number of units in each row. "
            'Add such a column, or give count="" if each row is one unit.'
        )


def _warn_of_role(layout: Layout, column: Column) -> bool:
    if not column.is_numeric and not (column.is_dated and layout.has("start")):
        return False
    core, time = names.core(column.name), layout.roles.get("time")
    role = next(
        (
            role
            for role, meanings, rivals in _PERHAPS
            if layout.is_open(*rivals) and names.means(core.removesuffix(" date"), *meanings)
        ),
        None,
    )
    if role == "count" and (names.has_unit(column.name) or not column.is_whole):
        role = None
    if role in ("count", "failures", "survivors", "removals") and (
        holds_flags(column) or (column.is_serial and core != "n") or column.levels in ({"0"}, {"1"})
    ):
        role = None
    if core in ("start", "begin", "tstart") and layout.is_open("entry", "start") and time:
        role = "entry"
    if (
        role is None
        and time
        and names.plain(time.name) == "age"
        and "time" not in layout.request.asked
    ):
        varied = len(set(column.sample)) > len(column.sample) / 2
        if varied and not (
            column.is_identifier
            or column.means("covariate")
            or column.is_serial
            or holds_flags(column)
        ):
            role = "time"
    if role is not None:
        ends = f", with {'upper' if role == 'lower' else 'lower'}=" * (role in ("lower", "upper"))
        warn(
            f"The column {column.name!r} is not used. If it is the {role.replace('_', ' ')}"
            f"{' end' * bool(ends)}, give {column.option(role)}{ends}.",
            DataWarning,
        )
    return role is not None


def _beside_status(layout: Layout, suspects: list[Column]) -> list[Column]:
    """Warn of a second status that says otherwise, and return the columns of plain flags."""
    flags = []
    for column in suspects:
        worded = any(map(plainly_survived, column.levels)) and not layout.has("upper", "failures")
        named = (
            column.means("event", "censored") and has_status_name(column) and holds_flags(column)
        )
        if (worded or named) and not layout.request.asked.keys() & {"event", "censored"}:
            warn(
                f"The column {column.name!r} looks like a status too, but is not used. To use it, "
                f"give {_advice(column)}.",
                DataWarning,
            )
        elif holds_flags(column):
            flags.append(column)
    return flags


def _advice(column: Column) -> str:
    if holds_flags(column) or len(column.levels) == 1:
        return (
            f"{column.option('event')} if it marks failures, or {column.option('censored')} if it "
            "marks censored units"
        )
    return f'{column.option("event")} and each value that is a failure, as in failed="VALUE"'


def _could_split(column: Column) -> bool:
    """Whether a column parts the rows into a few kinds, of which one could be the survivors."""
    kinds = len(set(column.words)) if column.levels else 0
    if has_status_name(column) and column.levels:
        return not all(kind_of(word) in (Kind.FAILED, Kind.EXACT) for word in column.words)
    if not 1 < kinds <= _MOST_KINDS or column.is_dated:
        return False
    if column.means("failure mode", "mode") or any(
        is_survivor(x) for x in column.levels if len(x) > 1
    ):
        return True
    if column.means("covariate") or (column.is_identifier and column.name):
        return False
    if column.is_numeric:
        return column.levels <= {"-1", "0", "1", "2", "3"} and (
            kinds == 2 or kinds < len(column.cells)
        )
    return kinds < len(column.cells) or kinds == 2


def _warn_of_splits(layout: Layout, suspects: list[Column]) -> None:
    for column in suspects:
        remarks = (
            []
            if column.levels or column.is_numeric or column.is_dated
            else column.distinct[:10_000]
        )
        for cell in remarks:
            if (
                isinstance(cell, str)
                and len(cell) > 2
                and not any(map(str.isdigit, cell[:3]))
                and plainly_survived(word_of(cell))
            ):
                raise DataError(
                    f"{column.place(int(np.argmax(column.which == column.distinct.index(cell))))} "
                    f"is {cell[:60]!r}, so not every unit failed. Give {column.option('censored')} "
                    'if such words mark all the survivors, or event="" if every unit did fail.'
                )
    splits = [column for column in suspects if _could_split(column)]
    splits.sort(key=lambda column: not (has_status_name(column) or holds_flags(column)))
    if splits:
        first, others = splits[0], [column.name for column in splits[1:]]
        warn(
            f"Every unit counts as a failure, but the column {first.name!r}, which is not used, "
            f"holds {names.listing(sorted(word or 'blank' for word in set(first.words))[:10])}. If "
            f'it is a status, give {_advice(first)}; if not, event="" says so.'
            + (f" The same goes for {names.listing(others)}." if others else ""),
            DataWarning,
        )
