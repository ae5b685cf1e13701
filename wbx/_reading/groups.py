"""The groups that `by` names."""

import re
from typing import Any
from unicodedata import normalize

import numpy as np

from wbx._errors import DataError
from wbx._reading import names, numbers
from wbx._reading.columns import Column
from wbx._reading.doubts import doubt
from wbx._reading.request import Layout
from wbx._reading.sheet import is_blank
from wbx._reading.status import Status
from wbx._reading.words import is_survivor, plainly_survived


def refuse_modes(layout: Layout, statuses: dict[str, Status]) -> None:
    """Grouping by the mode of failure would strip each mode of the units that outlived it."""
    status = next(iter(statuses.values()), None)
    for key in layout.keys:
        unstated = layout.is_open("event", "censored", "kind", "upper", "failures")
        if unstated and key.means("event", "censored") and key.holds_flags:
            raise DataError(
                f"{key.name!r} looks like the status. As groups, its survivors would count as "
                'failures. Leave out by=, or give event="" if every unit did fail.'
            )
        if not key.levels or (key.is_numeric and not key.means("failure mode")):
            continue
        marks = {word for word in key.words if not word or (is_survivor(word) and len(word) > 1)}
        if status is not None and status.splits:
            failing, surviving = (
                {key.words[i] for i in np.unique(key.which[rows])}
                for rows in (status.failed, ~status.failed)
            )
            named = key.means("failure mode", "mode")
            modes = not failing & surviving and (named or surviving <= marks)
        else:
            failing = key.levels - marks
            modes = any(map(plainly_survived, marks)) or (
                key.means("failure mode") and len(set(key.words)) > 1
            )
            modes = modes and not layout.has("upper", "failures", "removals")
            modes = modes or (key.means("failure mode", "mode") and bool(marks))
        if modes and failing - {""}:
            options = ", then ".join(
                f'{key.option("event")} failed="{key.spelling(word)}"'
                for word in sorted(failing - {""})[:4]
            )
            raise DataError(
                f"{key.name!r} says how each unit failed. As groups, its modes would lose the "
                "units that outlived them, and their lives would come out too short. These are "
                f"competing risks: in place of by=, give {key.option('cause')} and "
                'family="competing_risks". Or fit one mode with the rest censored: '
                f"{options}."
            )


def _labels(key: Column) -> list[Any]:
    """The label of each distinct cell."""
    for index, cell in enumerate(key.distinct):
        absent = is_blank(cell) or (not isinstance(cell, str) and numbers.is_missing(cell))
        if absent or numbers.is_error(cell):
            problem = "is empty, so that row has no group. Fill it in."
            row = int(np.argmax(key.which == index))
            raise DataError(f"{key.place(row)} {problem if absent else numbers.error_advice(cell)}")
    return [
        " ".join(normalize("NFC", x).split()) if isinstance(x, str) else x for x in key.distinct
    ]


def outline_of(label: object) -> str:
    """A label without its case, accents, blanks or punctuation; but 1.5 is not 15."""
    text = names.fold(str(label))
    return (
        text
        if text.isalnum()
        else re.sub(r"(?<!\d)[.,]|[.,](?!\d)|[\s_'\"]|(?<=[a-z])-(?=\w)", "", text)
    )


def find(keys: list[Column]) -> tuple[list[Any], np.ndarray]:
    """The labels in order of appearance, and each row's place among them."""
    parts = [list(map(_labels(key).__getitem__, key.which.tolist())) for key in keys]
    members = parts[0] if len(parts) == 1 else list(zip(*parts, strict=True))
    labels = {label: index for index, label in enumerate(dict.fromkeys(members))}
    outlines: dict[Any, Any] = {}
    for label in labels:
        outline = tuple(map(outline_of, label)) if len(keys) > 1 else outline_of(label)
        if (twin := outlines.setdefault(outline, label)) != label:
            doubt(
                f"The groups {twin!r} and {label!r} are spelled almost alike, and are kept apart."
            )
            break
    return list(labels), np.fromiter(map(labels.__getitem__, members), int, len(members))
