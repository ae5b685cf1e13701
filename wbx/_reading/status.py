"""Status columns. A flipped flag ruins a fit in silence, so any doubt is refused."""

from collections.abc import Callable, Iterable
from typing import Any
from unicodedata import normalize

import numpy as np

from wbx._errors import DataError
from wbx._reading.names import UNCLEAR_FLAGS, listing, plain
from wbx._reading.numbers import is_missing

_YES = {"1", "true", "yes", "y", "t", "wahr", "vrai", "ja", "oui"}
_NO = {"0", "false", "no", "n", "falsch", "faux", "nein", "non"}
_FAILED = {
    "failed",
    "fail",
    "failure",
    "dead",
    "died",
    "death",
    "deceased",
    "event",
    "broken",
    "uncensored",
}
_WORKING = {
    "s",
    "c",
    "suspended",
    "suspension",
    "censored",
    "right censored",
    "alive",
    "running",
    "survived",
    "working",
    "ok",
    "pass",
    "passed",
}


def _word(cell: Any) -> str | None:
    if is_missing(cell):
        return None
    word = " ".join(normalize("NFKC", str(cell)).casefold().replace("_", " ").split())
    whole, mark, fraction = word.replace(",", ".").partition(".")
    return whole if mark and whole.isdecimal() and not fraction.strip("0") else word


def _distinct(cells: Any) -> tuple[list[Any], np.ndarray]:
    """The distinct cells, and which of them each row holds."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "biuf":
        values, which = np.unique(cells, return_inverse=True)
        return values.tolist(), which
    seen = {cell: index for index, cell in enumerate(dict.fromkeys(cells))}
    return list(seen), np.fromiter(map(seen.__getitem__, cells), int, len(cells))


def looks_like_status(cells: Any, strict: bool) -> bool:
    """Whether a column holds only flags.

    Unless `strict`, one value alone will do, as will 1/2, or a few words of which one is a failure.
    """
    words = {_word(cell) for cell in cells[:10_000]} - {None}
    vocabulary = _YES | _NO | _FAILED | _WORKING | {"f"}
    if strict:
        return len(words) > 1 and words <= vocabulary
    likely = words == {"1", "2"} or (len(words) <= 5 and not words.isdisjoint(_FAILED))
    return bool(words) and (words <= vocabulary or likely)


def parse(
    cells: Any,
    name: str,
    role: str,
    guessed: bool,
    failed: Iterable[Any] | None,
    place: Callable[[int], str],
) -> tuple[np.ndarray, str]:
    """1 for a failure, 0 for a censored unit and NaN if missing; and the coding, in words."""
    values, which = _distinct(cells)
    words = list(map(_word, values))
    present = {word for word in words if word is not None}
    if failed is not None:
        meaning = {word: word in set(map(_word, failed)) for word in present}
    else:
        yes_is_failure = role == "event"
        meaning = dict.fromkeys(_FAILED, True) | dict.fromkeys(_WORKING, False)
        meaning |= dict.fromkeys(_YES, yes_is_failure) | dict.fromkeys(_NO, not yes_is_failure)
        if present & _WORKING and not present & _YES:
            meaning["f"] = True
        elif present & _YES - {"1"} and not present & _WORKING:
            meaning["f"] = not yes_is_failure
        for index, word in enumerate(words):
            if word is not None and word not in meaning:
                cause = {
                    "f": "F may mean failed or false",
                    "2": "with 1 and 2, either may be the failure",
                }.get(word, "that is not a known status")
                raise DataError(
                    f"{place(int(np.argmax(which == index)))} is {str(values[index])[:60]!r}: "
                    f"{cause}. The column holds {listing(sorted(present))}. Say which value is a "
                    "failure, as in "
                    f'failed="{word if word in ("f", "2") else "VALUE"}"; all others are then '
                    "censored."
                )
        if guessed and plain(name) in UNCLEAR_FLAGS and present & (_YES | _NO):
            raise DataError(
                f"In a column named {name!r}, 1 means censored to some and failed to others. Say "
                "which: "
                f'censored="{name}" if it marks censored units, or event="{name}" if it marks '
                "failures."
            )
    coding = "; ".join(
        f"{label}: "
        f"{', '.join(sorted(word for word in present if meaning[word] == flag)[:10]) or 'none'}"
        for label, flag in (("failed", True), ("censored", False))
    )
    return np.array([np.nan if word is None else meaning[word] for word in words], float)[
        which
    ], coding
