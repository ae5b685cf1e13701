"""A column that says what became of each row. A flipped flag ruins a fit, so doubt is refused."""

import difflib
import re
from typing import Any, NamedTuple

import numpy as np

from wbx._errors import DataError
from wbx._reading import numbers
from wbx._reading.columns import Column
from wbx._reading.names import core, listing
from wbx._reading.words import (
    FLAGS,
    NO,
    TICKS,
    YES,
    Kind,
    is_doubtful,
    is_outcome,
    is_survivor,
    kind_of,
    plainly_survived,
    word_of,
)

# These say that a unit did not fail only where another word says that some did.
_NOT_FAILED = re.compile(r"removed( from (test|service|study))?|retired|sold|stopped|terminated")
_LABELS = {
    "failed": (Kind.FAILED, Kind.EXACT),
    "left": (Kind.LEFT,),
    "interval": (Kind.INTERVAL,),
    "censored": (Kind.SURVIVED, Kind.CENSORED, Kind.OTHER_MODE),
}
Meaning = dict[str, Kind]  # The empty word stands for a blank.


class Status(NamedTuple):
    """`other_mode` marks the rows that failed, though not in the way that was asked for."""

    kinds: np.ndarray
    coding: str
    other_mode: np.ndarray | None = None

    @property
    def failed(self) -> np.ndarray:
        return (self.kinds >= Kind.FAILED) & (self.kinds != Kind.UNKNOWN)

    @property
    def splits(self) -> bool:
        """Whether some rows failed and some did not."""
        return bool(self.failed.any() and (self.kinds < Kind.FAILED).any())

    @property
    def is_inexact(self) -> bool:
        return bool(((self.kinds == Kind.LEFT) | (self.kinds == Kind.INTERVAL)).any())


def parse(column: Column, role: str, failed: list[Any] | None, omit: bool) -> Status:
    """Read each row's `Kind`. Under the role "censored", 1, yes or a tick marks a survivor."""
    if column.is_dated and failed is None:
        dated = ~column.blank & ~np.array(list(map(is_survivor, column.words)))[column.which]
        yes, no = ("a date", "blank") if role != "censored" else ("blank", "a date")
        kinds = np.where(dated == (role != "censored"), Kind.FAILED, Kind.SURVIVED)
        return Status(kinds, f"failed: {yes}; censored: {no}")
    for cell, word in zip(column.distinct, column.words, strict=True):
        if numbers.is_error(cell) and not (omit and not word):
            row = column.cells.index(cell) if isinstance(column.cells, list) else column.first(word)
            raise DataError(f"{column.place(row)} {numbers.error_advice(cell)}")
    present = set(column.words) - {""}
    if failed is not None:
        meaning = _as_told(column, present, failed, omit)
        return _coded(column, meaning)._replace(other_mode=_other_modes(column, meaning))
    return _coded(column, _by_words(column, present, role, omit))


def _coded(column: Column, meaning: Meaning) -> Status:
    unknown = [
        isinstance(cell, str) and (cell.strip() == "?" or numbers.is_error(cell))
        for cell in column.distinct
    ]
    kinds = np.where(unknown, Kind.UNKNOWN, [meaning.get(x, Kind.UNKNOWN) for x in column.words])
    parts = []
    for label, coded_as in _LABELS.items():
        found = sorted({word or "blank" for word in column.words if meaning.get(word) in coded_as})
        if found or label in ("failed", "censored"):
            parts.append(f"{label}: {', '.join(found[:10]) or 'none'}{', ...' * (len(found) > 10)}")
    return Status(kinds.astype(np.int8)[column.which], "; ".join(parts))


def _other_modes(column: Column, meaning: Meaning) -> np.ndarray | None:
    """A value that is not the failure may be another mode, or a survivor's mark that is unknown.

    It is a mode if the column is named as one of modes, or has a plain mark for its survivors.
    """
    rest = {word for word in column.words if meaning.get(word, Kind.UNKNOWN) < Kind.FAILED}
    marks = {word for word in rest if not word or word in NO or is_survivor(word)}
    if not (marks or column.means("failure mode", "mode")) or rest == marks:
        return None
    return np.array([word in rest - marks for word in column.words])[column.which]


def _as_told(column: Column, present: set[str], failed: list[Any], omit: bool) -> Meaning:
    told = set(map(word_of, failed))
    explained = all(word in told | {"0", "1"} or is_survivor(word) for word in present)
    for value in failed:
        word = word_of(value)
        usual = word in FLAGS | {"2"} or kind_of(word) == Kind.FAILED
        if word not in column.words and not (usual and explained):  # Then nothing has failed yet.
            near = difflib.get_close_matches(word, present, n=1)
            hint = f' Did you mean failed="{column.spelling(near[0])}"?' if near else ""
            raise DataError(
                f"No row of the column {column.name!r} is {str(value)!r}. It holds "
                f"{listing(sorted(present))}.{hint}"
            )
    modes = column.means("failure mode", "mode")
    meaning = {}
    for word in present:
        kind = kind_of(word)
        inexact = kind in (Kind.LEFT, Kind.INTERVAL) and len(word) > 3 and not modes
        if kind is not None and (inexact or (word not in told and is_survivor(word))):
            meaning[word] = kind
        else:
            other = Kind.SURVIVED if word in FLAGS else Kind.OTHER_MODE
            meaning[word] = Kind.FAILED if word in told else other
    # A blank is a survivor only if nothing else in the column is.
    spoken_for = any((is_survivor(word) and len(word) > 1) or word in NO for word in present - told)
    spoken_for |= not modes and present - told != set() and (omit or present <= FLAGS | {"2", "s"})
    spoken_for |= omit and all(word in FLAGS or is_outcome(word) for word in present)
    if "" in told or not spoken_for:
        meaning[""] = Kind.FAILED if "" in told else Kind.SURVIVED
    return meaning


def _by_words(column: Column, present: set[str], role: str, omit: bool) -> Meaning:
    if column.means("failure mode", "mode") and not present <= FLAGS and role != "censored":
        return _modes(column, present)
    yes, no = (Kind.SURVIVED, Kind.FAILED) if role == "censored" else (Kind.FAILED, Kind.SURVIVED)
    yes = Kind.CENSORED if role == "censored" else yes
    if core(column.name) == "left censored":
        yes, no = Kind.LEFT, Kind.FAILED
    meaning = {word: kind for word in present if (kind := kind_of(word)) is not None}
    meaning |= {"p": Kind.SURVIVED} if present == {"p", "f"} else {}
    meaning |= {"a": Kind.SURVIVED, "d": Kind.FAILED} if _is_vital(column, present) else {}
    worded = bool(meaning) or bool(re.search(r"\b(f (or )?[sc]|s (or )?f)\b", core(column.name)))
    meaning |= dict.fromkeys(present & YES, yes) | dict.fromkeys(present & NO, no)
    if "f" in present and worded and not present & YES:
        meaning["f"] = Kind.FAILED
    elif "f" in present and present & YES - {"1"} and not worded:
        meaning["f"] = no
    if len(present) == 1 and present <= TICKS and "" in column.words:
        meaning = dict.fromkeys(present, yes)
    if "f" in present and len(present) == 1 and "" in column.words and role == "event":
        meaning["f"] = Kind.FAILED
    if Kind.FAILED in meaning.values() and worded:
        meaning |= dict.fromkeys(filter(_NOT_FAILED.fullmatch, present), Kind.SURVIVED)
    if unknown := present - meaning.keys():
        survivors = {word for word in meaning if plainly_survived(word)}
        if role == "censored" and survivors and not column.means("censored", "unclear flag"):
            return {word: meaning.get(word, Kind.FAILED) for word in column.words}  # remarks
        if survivors == meaning.keys() != set() and all(len(word) > 1 for word in unknown):
            return _modes(column, present)
        raise _unknown(column, present, unknown)
    sides = {kind >= Kind.FAILED for kind in meaning.values()}
    if len(sides) == 1 and not omit and not present & (NO | {"1"}) and _has_true_blanks(column):
        meaning[""] = Kind.SURVIVED if sides == {True} else Kind.FAILED
    elif present <= TICKS and present:
        meaning[""] = no
    return meaning


def _is_vital(column: Column, present: set[str]) -> bool:
    """Return whether A and D stand for alive and dead."""
    return present == {"a", "d"} and column.has_status_name


def _has_true_blanks(column: Column) -> bool:
    """NA among flags is a value that is missing, but an empty cell may be the other flag."""
    texts = [cell.strip() for cell in column.distinct if isinstance(cell, str)]
    return all(text in numbers.DASHES for text in texts if not word_of(text))


def _modes(column: Column, present: set[str]) -> Meaning:
    """Any word is a mode of failure, but for those that mark a survivor."""
    survivors = {word for word in present if is_survivor(word) and len(word) > 1}
    survivors |= present & {"0", "no"}
    survivors -= {"right"} if "left" in present else set()
    if len(survivors) > 1 or (survivors and "" in column.words):
        survivors -= {"suspension"}  # of a vehicle
    doubtful = {word for word in present - survivors if is_doubtful(word)}
    if not survivors and "" not in column.words:
        doubtful |= present & ({"s"} if {"a", "b"} & present else {"s", "c"})
        if present <= {"f", "s", "c"} and "f" in present:
            survivors, doubtful = doubtful, set()
    if doubtful:
        raise _unknown(column, present - survivors, doubtful)
    meaning = {word: Kind.SURVIVED if word in survivors else Kind.FAILED for word in present}
    unmarked = [x for x in column.distinct if isinstance(x, str) and x.strip().lower() == "none"]
    if not survivors or unmarked:
        meaning[""] = Kind.SURVIVED
    elif not (column.has_status_name or column.means("failure mode", "mode")):
        meaning[""] = Kind.FAILED  # Among remarks, it is a failure of which no more was said.
    return meaning


def _advice_on_codes(column: Column, present: set[str]) -> list[str]:
    """Return the ways to read values that are no known status, from the likeliest down."""
    known = sorted(level for level in present if kind_of(level) == Kind.FAILED)
    coded = all(level.lstrip("-").isdecimal() for level in present)
    guess = "2" if present == {"1", "2"} else "1" if coded and "1" in present else "VALUE"
    guess = "f" if "f" in present else guess
    example = " ".join(f'failed="{column.spelling(x)}"' for x in known[:6]) or f'failed="{guess}"'
    by_value = (
        f"Give {column.option('event')} and each value that is a failure, as in {example}; all "
        "others are then censored."
    )
    survivors = "0 is a survivor and the other codes" if coded else "the values"
    causes = f"If {survivors} are modes of failure, give {column.option('cause')}."
    counts = (
        f"If it counts units, give {column.option('failures')} or {column.option('survivors')}."
    )
    kinds = "If it codes kinds of censoring, write them as exact, left, right and interval."
    if coded and max(map(int, present)) > max(5, len(present)):
        return [counts, f"If it holds the times, give {column.option('time')}.", by_value]
    if coded:
        return [by_value] + (
            [] if present <= {"1", "2"} else [causes] * ("0" in present) + [counts, kinds]
        )
    if len(present) > 2 and not any(is_outcome(level) for level in present):
        return [causes, by_value]
    return [by_value]


def _unknown(column: Column, present: set[str], unknown: set[str]) -> DataError:
    word = next(word for word in column.words if word in unknown)
    why = {
        "f": "F may mean failed or false",
        "2": "with 1 and 2, either may be the failure",
    }.get(word if word != "2" or present <= {"1", "2"} else "", "that is not a known status")
    advice = _advice_on_codes(column, present)
    advice += ['If the column is not a status, give event="".']
    first = column.first(word)
    if len(column.cells) > 3 and np.sum(column.which == column.which[first]) == 1:
        advice += [f'If the row is not data, give skip="{column.sheet.rows[first]}".']
    return DataError(
        f"{column.place(first)} is {column.spelling(word)[:60]!r}: {why}. The column holds "
        f"{listing(sorted(set(column.words) - {''}))}. {' '.join(advice)}"
    )
