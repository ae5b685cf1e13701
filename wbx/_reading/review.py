"""The columns that are left over. Each is harmless, or draws a warning, or stops the reading."""

import numpy as np

from wbx._errors import DataError
from wbx._reading import evidence, names
from wbx._reading.claims import offered
from wbx._reading.columns import Column
from wbx._reading.doubts import doubt
from wbx._reading.find_counts import rows_are_units
from wbx._reading.records import Records
from wbx._reading.request import TALLIES, Layout
from wbx._reading.status_candidates import either_way, remarks
from wbx._reading.status_claims import ones_outlast, status_claim
from wbx._reading.words import NO, Kind, is_survivor, kind_of, plainly_survived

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


def refuse_unread(layout: Layout) -> None:
    """Stop at a column that is known to change the fit, and could not be used."""
    for column in sorted(layout.free(), key=lambda x: "upper" not in x.name.lower()):
        if column.means("truncation") and layout.request.asked.get("entry") != "":
            said = {*names.words(column.name), *(word.split()[0] for word in column.levels)}
            right = said & {"right", "upper"} and column.sample and not NO >= column.levels > set()
            if right and layout.is_open("limit"):
                raise DataError(
                    f"{column.name!r} speaks of right truncation. Name the column of ages by which "
                    'units had to fail with limit=, or give entry="" if none were truncated.'
                )
            if "entry" not in layout.roles and column.is_numeric and not column.holds_flags:
                raise DataError(
                    f"{column.name!r} speaks of truncation. Give {column.option('entry')} if it "
                    'holds the ages at which observation began, or entry="" to ignore it.'
                )
        if column.means("count") and "%" in column.heading and layout.is_open("count", "failures"):
            raise DataError(
                f"{column.name!r} holds percentages, but a fit needs the number of units in each "
                'row. Add such a column, or give count="" if each row is one unit.'
            )


def review(layout: Layout, records: Records) -> list[str]:
    """Warn of unused columns that could change the fit, and return a note that lists them all."""
    unused = layout.free()
    suspects = [x for x in unused if x not in layout.explained and (x.sample or x.levels)]
    perhaps = {column: role for column in suspects if (role := _perhaps(layout, column))}
    suspects = [column for column in suspects if column not in perhaps]
    flags: list[Column] = []
    if "" not in (layout.request.asked.get(role) for role in ("event", "censored")):
        stated = layout.has("event", "censored", "kind", "failures", "removals")
        if stated or not records.failed.all():
            flags = _beside_status(layout, suspects)
        else:
            _warn_of_splits(layout, suspects)
    for column, role in perhaps.items():
        other = {"lower": ", with upper=", "upper": ", with lower="}.get(role, "")
        doubt(
            f"The column {column.name!r} is not used. If it is the {role.replace('_', ' ')}"
            f"{' end' * bool(other)}, give {column.option(role)}{other}."
        )
    listed = [column.name for column in unused if column.name]
    note = f"Not used: {names.listing(listed)}."
    if flags:
        note += f" Flags that were taken for covariates: {names.listing([x.name for x in flags])}."
    return [note] if listed else []


def _counts_nothing(column: Column) -> bool:
    numbered = column.is_serial or (
        column.is_identifier and len(column.distinct) == len(column.cells)
    )
    constant = column.levels in ({"0"}, {"1"})
    timed = names.has_unit(column.name) or column.means("covariate")
    return not column.is_whole or timed or column.holds_flags or constant or numbered


def _perhaps(layout: Layout, column: Column) -> str | None:
    """The role that an unused column of numbers may have."""
    if not (column.is_numeric or (column.is_dated and layout.has("start"))):
        return None
    core, time = names.core(column.name).removesuffix(" date"), layout.roles.get("time")
    for role, meanings, rivals in _PERHAPS:
        if layout.is_open(*rivals) and names.means(core, *meanings):
            if role in TALLIES:
                single = _counts_nothing(column) or rows_are_units(layout, column)
                return None if single else role
            return None if column.holds_flags else role
    if time is None:
        return None
    later = np.mean(column.spread.values > time.spread.values)
    if layout.is_open("entry") and core in ("start", "begin", "tstart"):
        return "entry" if later < 0.5 else None
    if layout.is_open("entry") and column.means("beginning"):
        return "entry" if later < 0.02 and not column.holds_flags else None
    if layout.is_open("limit") and core == "limit":
        return "limit" if np.all(column.spread.values > time.spread.values) else None
    return None


def _beside_status(layout: Layout, suspects: list[Column]) -> list[Column]:
    """Warn of a status that may say otherwise, and return the columns of plain flags."""
    flags = []
    for column in suspects:
        if layout.has("event", "censored", "upper", "failures"):
            doubtful = column.means("event", "censored") and column.holds_flags
            doubtful |= _is_times_own(layout, column)
            doubtful |= layout.has("time", "end") and any(map(plainly_survived, column.levels))
        else:  # Only blank dates, marks or removals show the survivors.
            named = column.has_status_name or column.means("failure mode", "mode")
            doubtful = named and len(column.levels) > 1
        if doubtful and not layout.request.asked.keys() & {"event", "censored"}:
            doubt(
                f"The column {column.name!r} looks like a status, but is not used. To use it, "
                f"give {_advice(layout, column)}."
            )
        elif column.holds_flags:
            flags.append(column)
    return flags


def _is_times_own(layout: Layout, column: Column) -> bool:
    """Return whether a flag is named for the time, and the status is not: another endpoint's."""
    time, status = layout.roles.get("time"), layout.roles.get("event")
    if time is None or status is None or not column.holds_flags or not names.stem(status.name):
        return False
    return evidence.are_namesakes(column, time) and not evidence.are_namesakes(status, time)


def _advice(layout: Layout, column: Column) -> str:
    if column.holds_flags or len(column.levels) == 1:
        unclear = column.means("unclear flag") and ones_outlast(layout, column)
        return either_way(column, column.means("censored") or unclear)
    return f'{column.option("event")} and each value that is a failure, as in failed="VALUE"'


def _could_split(column: Column) -> bool:
    """Whether a column parts the rows into a few kinds, of which one could be the survivors."""
    kinds = len(set(column.words)) if column.levels else 0
    if column.has_status_name and column.levels:
        return not all(kind_of(word) in (Kind.FAILED, Kind.EXACT) for word in column.words)
    if not 1 < kinds <= _MOST_KINDS or column.is_dated:
        return False
    if column.means("failure mode", "mode"):
        return True
    if column.means("covariate") or names.has_unit(column.name):
        return any(is_survivor(word) for word in column.levels - {"right", "r", "s", "c"})
    if column.is_identifier and column.name:
        return False
    codes = not column.is_numeric or column.levels <= {"-1", "0", "1", "2", "3"}
    return codes and (kinds == 2 or kinds < len(column.cells))


def _warn_of_splits(layout: Layout, suspects: list[Column]) -> None:
    for column in suspects:
        if not (column.levels or column.is_numeric or column.is_dated or column.is_identifier):
            texts = (cell for cell in column.distinct[:10_000] if isinstance(cell, str))
            if any(plainly_survived(text.lower()) for text in texts):
                raise remarks(column)
    splits = [column for column in suspects if _could_split(column)]
    splits.sort(key=lambda column: -status_claim(layout, column).points)
    if splits:
        first, others = splits[0], splits[1:]
        doubt(
            f"Every unit counts as a failure, but the column {first.name!r}, which is not used, "
            f"holds {names.listing(sorted(word or 'blank' for word in set(first.words))[:10])}. If "
            f'it is a status, give {_advice(layout, first)}; if not, event="" says so.'
            + (f" Less likely: {offered('event', others)}." if others else "")
        )
