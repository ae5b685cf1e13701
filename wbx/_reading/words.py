"""The words by which people say what became of a unit."""

import enum
import functools
import re

from wbx._reading.names import fold
from wbx._reading.numbers import is_missing


class Kind(enum.IntEnum):
    """What a row says of its units. The first three are not failures of the kind being fitted."""

    SURVIVED = 0
    CENSORED = 1  # a survivor, unless two ends show that it means "not exact"
    OTHER_MODE = 2
    FAILED = 3  # at the time, or between the two ends
    EXACT = 4
    LEFT = 5
    INTERVAL = 6
    UNKNOWN = 7


YES = {"1", "true", "yes", "y", "t", "wahr", "vrai", "ja", "oui", "si", "sim", "verdadero"}
NO = {"0", "false", "no", "n", "falsch", "faux", "nein", "non", "nao", "falso"}
FLAGS = YES | NO | {"f"}
TICKS = {"x", "*", "+", ">", "\u2713", "\u2714", "\u2192", "->"}

_FAIL = r"(fail(ed|ures?|s)?|broken?|break|fractured?|ruptured?|crack(ed|s)?|event|dead|defect)"
_PLAINLY_SURVIVED = (
    rf"\b(censor(ed)?|suspended|surviv(ed|or|ing|es)|run ?outs?|ran out|un ?{_FAIL}|dnf|"
    rf"(no|not|non|never|without|didn'?t|did not)( yet)? ?{_FAIL}|still (running|working|in|on|ok)|"
    r"(end of (test|study)|(test|study) (end|ended|stopped|terminated)))\b"
)
_PATTERNS = [
    (kind, re.compile(pattern))
    for kind, pattern in (
        (Kind.EXACT, r"exact( (failure|time|failure time))?|(un|not |non ?)censored|e"),
        (Kind.LEFT, r"left( ?cens\w*)?|l|lc|failed before"),
        (Kind.INTERVAL, r"interval( ?(cens\w*|failure))?|int|i|ic|failed between"),
        (Kind.CENSORED, r"c|cens|censor|censored|censure|censurado|censurato|zensiert"),
        (
            Kind.SURVIVED,
            rf".*{_PLAINLY_SURVIVED}.*|right( ?cens\w*)?|r|rc|s|sus|susp|suspend|suspensions?|"
            r"survive|alive|living|running|working|operating|operational|functioning|functional|"
            r"active|ongoing|in (service|use|operation|test)|on test|installed|intact|good|"
            r"healthy|up|success|ok|okay|pass|passed|withdrawn|lost to follow ?up|none \w+|"
            r"no (fault|damage|problem)( found)?|nff|(preventa?t?ive|scheduled|planned)"
            r"( (maintenance|removal|replacement|overhaul))?|pm|i ?o|in betrieb|lauft|intakt|"
            r"durchlaufer|en service|en marche|suspendu|suspendido|suspenso|funcionando|operando",
        ),
        (
            Kind.FAILED,
            rf"{_FAIL}|fail(ed|ure)\b.*|.* fail(ed|ure)|died|death|deceased|observed|defective|"
            r"faulty|breakdown|down|bad|ng|nok|not ok|n ?i ?o|ausfall|ausgefallen|defekt|bruch|"
            r"defaillant|defaillance|panne|en panne|fall[ao]|fallado|falha|guasto",
        ),
    )
]
_PLAINLY = re.compile(_PLAINLY_SURVIVED)
# Among modes of failure, these may be reasons for taking out a unit that still worked.
_DOUBTFUL = re.compile(
    r"\b(remov\w*|replac\w*|retire\w*|upgrade\w*|sold|lost|stopped|terminated|spare|scrapped|"
    r"maintenance|overhaul|decommission\w*|service|running|ok|no|not|nil|cens\w*|susp\w*)\b"
)


def word_of(cell: object) -> str:
    """A cell in a standard spelling, in which 1.0 is 1. It is empty if the cell is missing."""
    if is_missing(cell):
        return "*" if isinstance(cell, str) and cell.strip() == "*" else ""
    word = " ".join(fold(str(cell)).replace("_", " ").split())
    whole, mark, fraction = word.replace(",", ".").partition(".")
    return whole if mark and whole.lstrip("-").isdecimal() and not fraction.strip("0") else word


def _spaced(word: str) -> str:
    """Return a word without hyphens, and without a code before it, as in "1:deceased"."""
    return re.sub(r"[-.]|^\d ?[:=] ?(?=[a-z])", " ", word[:200]).strip()


@functools.lru_cache(4096)
def kind_of(word: str) -> Kind | None:
    """What a word means by itself. F is left out, since it may be failed or false."""
    text = _spaced(word)
    return next((kind for kind, pattern in _PATTERNS if pattern.fullmatch(text)), None)


def is_outcome(word: str) -> bool:
    """Whether a word says by itself what became of a unit."""
    return kind_of(word) is not None


def is_survivor(word: str) -> bool:
    return kind_of(word) in (Kind.SURVIVED, Kind.CENSORED)


def plainly_survived(word: str) -> bool:
    """Whether a word marks a survivor in whatever column it stands."""
    return _PLAINLY.search(_spaced(word)) is not None and is_survivor(word)


def legend(name: str) -> str | None:
    """The role that a name such as "Status (1 = censored)" gives to its flags."""
    found = re.search(r"\b([01]) *[=:] *([a-z][a-z -]*)", fold(name))
    kind = kind_of(found[2].strip()) if found else None
    if not found or kind is None or kind > Kind.EXACT:
        return None
    return "event" if (kind >= Kind.FAILED) == (found[1] == "1") else "censored"


def is_doubtful(word: str) -> bool:
    return _DOUBTFUL.search(word) is not None and kind_of(word) is None
