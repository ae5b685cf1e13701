"""Which column is which, when its name makes that obvious."""

import re
from collections.abc import Sequence

from wbx._errors import DataError


def _set(text: str) -> frozenset[str]:
    return frozenset(name.strip() for name in text.split(","))


_UNITS = _set(
    "hours, hour, hrs, hr, h, days, day, weeks, months, years, minutes, min, seconds, sec, cycles, "
    "miles, mileage, km, kilometres, kilometers, revolutions"
)
_TIMES = _set("time, times, lifetime, lifetimes, life, duration, ttf, tte, futime")

# Each role's names, best first. A later set counts only if no column is in an earlier one.
_ROLES = {
    "time": [
        _TIMES
        | _set(
            "t, time to failure, time to event, failure time, failure times, survival time, "
            "event time, exit, exit time, exit age, age at failure"
        ),
        _UNITS | _set("age, speed, wind speed, strength"),
    ],
    "event": [
        _set(
            "event, events, status, failed, failure, fail, dead, died, death, observed, event "
            "observed, state, outcome, delta, fustat"
        )
    ],
    "censored": [
        _set(
            "censored, right censored, suspended, suspension, survived, alive, censor, cens, "
            "censoring, cnsr"
        )
    ],
    "lower": [_set("lower, left, lower bound, lower time, time lower, last inspection")],
    "upper": [_set("upper, right, upper bound, upper time, time upper")],
    "count": [
        _set("count, counts, quantity, qty, freq, frequency, number in state, number of units")
    ],
    "entry": [_set("entry, entry time, entry age, age at entry, truncation, left truncation")],
}
# Under these names, 1 means censored to some authors and failed to others.
UNCLEAR_FLAGS = _set("censor, cens, censoring, cnsr")
# These may be what the role means, or something else, so they are never taken unasked.
PERHAPS = {
    "count": _set("n, number, units, weight, weights, failures"),
    "entry": _set("start, start time, start age"),
}
IDENTIFIERS = _set("id, index, no, nr, number, row, serial, serial number, unit, sample, obs, i")


def plain(name: str) -> str:
    """Lower-case words, without a unit in brackets or at the end."""
    name = re.sub(r"\(.*?\)|\[.*?\]", " ", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name))
    words = re.findall(r"[^\W_]+", name.casefold())
    if len(words) > 1 and words[-1] in _UNITS | {"flag", "indicator"}:
        words = words[: -2 if words[-2] == "in" and len(words) > 2 else -1]
        words = words if " ".join(words) in _EVERY_NAME else [*words, "time"]
    return " ".join(words[1:] if words[:1] in (["is"], ["has"]) and len(words) > 1 else words)


_EVERY_NAME = frozenset().union(*(tier for tiers in _ROLES.values() for tier in tiers))


def _same(a: str, b: str) -> bool:
    return a.casefold().split() == b.casefold().split()


def is_known(name: str, wanted: Sequence[str]) -> bool:
    return plain(name) in _EVERY_NAME or any(_same(name, other) for other in wanted)


def listing(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:30])) + (", ..." if len(names) > 30 else "")


def find(names: Sequence[str], role: str, name: str) -> int:
    """The column that the user named, in any letter case; or failing that, by its number."""
    found = [i for i, own in enumerate(names) if own == name]
    found = found or [i for i, own in enumerate(names) if _same(own, name)]
    if not found and name.isdecimal() and 1 <= int(name) <= len(names):
        return int(name) - 1
    if len(found) != 1:
        problem = "There is no column" if not found else "Several columns are named"
        raise DataError(
            f"{problem} {name!r} for {role}=. The columns are {listing(names)}; a number picks "
            "one by position."
        )
    return found[0]


def guess(names: Sequence[str], free: Sequence[int], *roles: str) -> tuple[str, int] | None:
    """The one free column whose name gives it one of these roles, if there is any."""
    tiers = [
        [(role, i) for role in roles for i in free if plain(names[i]) in _ROLES[role][tier]]
        for tier in range(len(_ROLES[roles[0]]))
    ]
    if roles == ("time",):  # Last, names such as "operating hours" and "cycles to failure".
        tiers.append(
            [("time", i) for i in free if (_TIMES | _UNITS) & set(plain(names[i]).split())]
        )
    found = next((tier for tier in tiers if tier), [])
    if len(found) > 1:
        options = " or ".join(f'{role}="{names[i]}"' for role, i in found[:6])
        raise DataError(f"Several columns could be the {roles[0]} column. Choose one: {options}.")
    return found[0] if found else None


def suggests_status(name: str) -> bool:
    return not {"status", "event", "censored", "censor", "failed", "suspended"}.isdisjoint(
        plain(name).split()
    )
