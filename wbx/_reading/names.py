"""What a column's name suggests. Its cells have the last word."""

import functools
import re
from collections.abc import Sequence
from unicodedata import combining, normalize

from wbx._errors import DataError


def _set(text: str) -> frozenset[str]:
    return frozenset(name.strip() for name in text.split(","))


UNITS = _set(
    "hours, hour, hrs, hr, h, days, day, weeks, months, years, minutes, min, seconds, sec, cycles, "
    "miles, mileage, km, kilometres, kilometers, revolutions"
)
MORE_UNITS = _set(
    "week, month, year, wks, yrs, yr, mos, mins, secs, cycle, kilocycles, megacycles, kcycles, "
    "kms, revs, mi, khours, khrs, odometer, distance, landings, actuations, operations, stunden, "
    "betriebsstunden, tage, monate, jahre, zyklen, lastwechsel, heures, jours, mois, horas, dias, "
    "meses, ciclos, ore, giorni, cicli, uren"
)
_TIMES = _set("time, times, lifetime, lifetimes, life, duration, ttf, tte, futime")
_MORE_TIMES = _set(
    "age, runtime, uptime, survival, followup, tbf, tsn, tso, csn, nf, lifespan, endurance, zeit, "
    "lebensdauer, laufzeit, ausfallzeit, dauer, temps, duree, tiempo, tempo, vida, durata"
)
# These stand for a life in some tables, even within a longer word, as in "lenfol" or "survmos".
_HINT = re.compile(
    r"time|^dur|dur$|durat|surv|tenure|spell|follow|lenfol|days|months|years|weeks|hours|life|"
    r"longev|latenc|^(stop|tstop|ttr|ttd|ttp|fu|os|pfs|dfs|rfs|efs|los|t\d?)$"
)
# These do too, unless they are the calendar's, or a person's.
VAGUE = _set("age, week, month, year, yr, cycle, distance, operations")
_AT_FAILURE = _set("breaking, breakdown, fracture, failure, rupture, ultimate, burst")
_LOADS = _set("stress, load, strength, voltage, pressure, force, torque")
_FILLERS = _set("of, at, in, the, is, has, flag, indicator, hundreds, thousands, millions")
_BEST_TIMES = _TIMES | _set(
    "t, time to failure, time to event, failure time, failure times, survival time, event time, "
    "exit, exit time, exit age, age at failure"
)
MEASUREMENTS = _set("age, speed, wind speed, strength")

_NUMBER = r"(n|no|nr|num|number|count|qty|quantity)"
_UNIT = r"(units?|items?|parts?|pieces|pcs|specimens?|samples?|devices?|cases|obs|observations)"
_FAILED = r"(failed|failures?|fails?|failing|dead|died|deaths?|events?|broken?|cracked|ausfalle)"
_SURVIVED = (
    r"((right )?censored|suspended|suspensions?|susp|surviv(ed|ors?|ing)|alive|(still )?running|"
    r"unfailed|not (failed|cracked)|run ?outs?|(still )?working|intact|zensiert|censurado)"
)
_END = r"( (bound|limit|end|endpoint|end point|edge|interval))?"

# Each meaning is a pattern for the whole of a name's `core`, so units do not matter.
_MEANINGS = {
    "lower": rf"(interval |class |bin )?(lower|left){_END}|(interval|class|bin) (start|begin|from)|"
    r"(start|begin|beginning) interval",
    "upper": rf"(interval |class |bin )?(upper|right){_END}|(interval|class|bin) (end|to)|"
    r"end interval",
    "last inspected": r"(last|previous|prior) (inspect\w+|check\w*|(seen |known )?(good|ok|working)"
    r"( inspection)?)",
    "found failed": r"(first )?(found|seen|known) (failed|bad)|first (bad|failed)( inspection)?",
    "count": rf"counts?|quantity|qty|freq|frequency|number state|{_NUMBER} {_UNIT}|"
    rf"{_UNIT} (count|qty)|how many|multiplicity|anzahl|menge|haufigkeit|cantidad|frecuencia|"
    r"quantite|effectif|quantidade",
    "perhaps count": r"n|no|num|number|units|weights?|wts?|w|case weights?|amount|pcs|total|"
    rf"{_NUMBER} \w+s|\w+ count",
    "entry": r"((study|delayed|late) )?entry|enter(ed)?|(left )?trunc(ation|ated)?|"
    r"(start|begin) (observation|monitoring)|(observation|monitoring) (start|began)|"
    r"observed from|first observed",
    "beginning": r".*(entry|(?<!c)enter|enrol).*|t 0",
    "limit": r"(right|upper) trunc(ation|ated)?( limit)?",
    "truncation": r".*\btrunc.*",
    "failures": rf"(cum\w* |to )?({_NUMBER} |total |new )?({_UNIT} )?({_FAILED}|left censored)"
    rf"( {_UNIT}| {_NUMBER})?",
    "survivors": rf"({_NUMBER} |to )?({_UNIT} )?({_SURVIVED}|remaining|passed|good|ok)"
    rf"( {_UNIT}| {_NUMBER})?|{_NUMBER} censor",
    "present age": r"censor(ing)?|current|present|now|today|to date|so far|last (seen|known)",
    "removals": rf"r|r ?i|({_NUMBER} )?({_UNIT} )?(removals?|removed|withdrawn|withdrawals?|lost)"
    rf"( {_UNIT}| r| r ?i)?|((censoring|removal) )?scheme",
    "at_risk": rf"({_NUMBER} |{_UNIT} )?(risk|entering|entered)|risk set",
    "inspected": rf"({_NUMBER} |total )?({_UNIT} |\w+s )?(inspected|examined|checked)",
    "tested": rf"({_NUMBER} |total )?({_UNIT} )?(tested|exposed|on test)|sample size|total {_UNIT}",
    "shipped": rf"({_NUMBER} |total )?({_UNIT} )?(ship(ped|ments?)?|sold|sales|deliver(ed|ies)|"
    rf"produced|production|built|installed|volume|population)( {_UNIT}| {_NUMBER}| volume)?",
    "returns": rf"(cum\w* )?({_NUMBER} |total )?(warranty )?({_UNIT} )?(return(s|ed)|claims|"
    rf"failures|failed)( {_UNIT}| {_NUMBER}| to date| so far)?|(return|claim) {_NUMBER}",
    "event": r"events?|status|failed|failure|fail|dead|died|death|observed|event observed|state|"
    r"outcome|delta|fustat",
    "also event": rf"({_UNIT} )?({_FAILED}|fractured?|ruptured?|(un|non |not |left )censored|exact)"
    r"( (y n|yes no|occurred|observed|status))?|(event|failure) (code|status)|ausgefallen|ausfall|"
    r"defaillance|falla|fallo|falha|evento",
    "censored": rf"({_SURVIVED}|pass(ed)?)( (y n|yes no))?",
    "unclear flag": r"(.* )?(cens(?!us|ored)\w*|cnsr|zensur)( .*)?",
    "status": r"(.* )?(status|state|event|outcome|result|results|condition|disposition|verdict|"
    r"judge?ment|censored|failed|suspended|f (or )?[sc]|s (or )?f|pass fail|"
    r"zustand|ergebnis|etat|statut|"
    r"estado|stato)( .*)?",
    "ending": r"(.* )?(death|dead|died|dth|deceased|mortality|event|evt|fail(ed|ure)?|churn(ed)?|"
    r"attrition|obito|muerte|deces)( .*)?|left|exited|quit|cancell?ed|terminated",
    "outcome": r"(.* )?(relapsed?|rel|recur\w*|progress(ion|ed)|arrest(ed)?|default(ed)?|"
    r"germinated|converted|divorced?|turnover|uncensored|complete(d)?)( .*)?",
    "earlier": r"(.* )?(prior|previous|prev|past|history|family|pre|baseline)( .*)?",
    "aside": r"(.* )?(repair|down|downtime|per|rate|warranty|interval|rated|design|"
    r"educ\w*|school\w*|smok\w+|training|monthly|weekly|daily|birth|born)( .*)?",
    "kind": r"((data|observation|obs|record|row|censoring|censor|event) )?(type|kind|code)",
    "failure mode": r"(.* )?((failure|fail|fault|defect|damage|removal) (modes?|causes?|types?|"
    r"codes?|reasons?|mechanisms?|description|location|category)|(mode|cause|type|reason) (for )?"
    r"(failure|death|removal)|causes?|failed (part|component)|ausfallursache|ausfallart|"
    r"(modo|tipo|causa) (de )?fal[lh][ao]|mode de defaillance)",
    "mode": r"modes?|reason|mechanism|defect|fault|fm",
    "start": r"(.* )?(start(ed)?|begin|install\w*|commission\w*|service|fitted|deployed|entry|"
    r"enrol\w*|from|on|einbau\w*|inbetriebnahme|debut|inicio|instalacion)( .*)?|date",
    "early start": r"(.* )?(purchase\w*|deliver\w*|sold|sale|ship\w*|manufactur\w*|mfg|built|"
    r"birth|born|build|production|diagnos\w*|random\w*)( .*)?",
    "failure date": r"(.* )?(fail\w*|death|died|broke\w*|breakdown|fault|event|ausfall\w*|panne|"
    r"defaillance|fal[lh][ao])( .*)?",
    "end": r"(.* )?(end(ed)?|stop(ped)?|finish(ed)?|remov\w*|replac\w*|return\w*|retire\w*|"
    r"decommission\w*|scrap\w*|claim|exit|out|off|to|until|ausbau\w*|ende|fin)( .*)?",
    "as_of": r"(.* )?(as|last (seen|contact|follow ?up|observed|known|checked)|censor\w*|"
    r"suspen\w*|cut ?off|snapshot|extract\w*|current|stichtag)( .*)?",
    "identifier": r"|id|index|no|nr|number|row|serial|unit|sample|specimen|obs|i|item|rank|order|"
    r"s n|sn|unnamed \d+|.* (id|no|nr)|(serial|unit|sample|specimen|part|test|run|row) number|"
    r"row ?names?|seq ?no|sno|(p|pt|pat|sub|subj|case|user|customer)id|id .*",
    "individual": r"(.* )?(id|serial|sn|unit|patient|subject|person|individual|case|system|engine|"
    r"machine|vehicle|asset|equipment|pump|tag)( (no|nr|number|name))?|(p|pt|pat|sub|subj)id|id .*",
    "covariate": r"(.* )?(cost|price|usd|eur|temp|temperature|degrees|celsius|kelvin|volts?|"
    r"voltage|kv|stress|strain|load|pressure|humidity|rh|rpm|power|kw|capacity|rating|size|"
    r"diameter|length|height|dose|sex|gender|group|therapy|treatment|arm|supplier|vendor|maker|"
    r"manufacturer|brand|model|design|material|lot|batch|plant|site|station|location|region|line|"
    r"marital|smoking|smoker|replicate|block|treat|trt|species|race|organ|"
    r"machine|operator|shift|side|position|part|product|customer|downtime|repairs?)( .*)?",
}
_HEADINGS = (
    "lower", "upper", "last inspected", "count", "entry", "event", "censored", "unclear flag",
    "failure mode",
)  # fmt: skip

# Names that are the ends of an interval only as a pair.
PAIRS = [
    pair.split("/")
    for pair in (
        "l/u", "l/r", "lo/hi", "low/high", "low/up", "lb/ub", "tl/tu", "tl/tr", "xl/xr", "from/to",
        "von/bis", "/max", "minimum/maximum", "after/before",
    )
]  # fmt: skip
# These pairs may also be an entry and an exit, or two readings of a meter.
SPANS = [
    pair.split("/")
    for pair in (
        "start/end", "start/stop", "tstart/tstop", "begin/end", "start/finish", "1/2", "/2", "0/1",
        "t 1/t 2", "t 0/t 1", "install/removal", "install/failure", "installed/removed",
        "installation/removal", "installation/failure", "start/failure",
    )
]  # fmt: skip


def fold(text: str) -> str:
    """Lower case, without accents."""
    if text.isascii():
        return text.lower()
    return "".join(char for char in normalize("NFKD", text) if not combining(char)).casefold()


@functools.lru_cache(4096)
def words(name: str, brackets: bool = False) -> tuple[str, ...]:
    """The words of a name, without those in brackets unless they are asked for."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z]([a-z]|$)|ID$)|(?<=[a-zA-Z])(?=\d)", " ", name[:200])
    name = name if brackets else re.sub(r"\(.*?\)|\[.*?\]", " ", name)
    return tuple(re.findall(r"[^\W_]+", fold(re.sub(r"^ *# *(?=[a-zA-Z])(?=of|F|S)", "n ", name))))


@functools.lru_cache(4096)
def core(name: str) -> str:
    """What is left of a name without its unit: "lower" for "Years Lower" and "time_lower"."""
    timely = UNITS | MORE_UNITS | _TIMES | _FILLERS | {"age"}
    kept = [word for word in words(name) if word not in timely]
    return " ".join(kept or [word for word in words(name, True) if word not in timely])


def means(name: str, *meanings: str) -> bool:
    its_core = core(name)  # Most times have no core, and compiling a pattern takes a millisecond.
    if not its_core:
        return "identifier" in meanings
    return any(re.fullmatch(_MEANINGS[meaning], its_core) for meaning in meanings)


def is_measurement(name: str) -> bool:
    """Whether a name is that of a strength or a speed, and so not of a life."""
    return not has_unit(name) and not (_LOADS | {"speed", "mpa"}).isdisjoint(words(name, True))


def has_unit(name: str) -> bool:
    """Whether a name speaks of time or of use, as "Failure hours" does and "Failures" does not."""
    return not (UNITS | MORE_UNITS | _TIMES | {"age"}).isdisjoint(words(name, True))


def plain(name: str) -> str:
    """Lower-case words, without a unit in brackets or at the end."""
    parts = list(words(name))
    if len(parts) > 1 and parts[-1] in UNITS:
        parts = parts[: -2 if parts[-2] == "in" and len(parts) > 2 else -1]
        parts += [] if " ".join(parts) in _BEST_TIMES | UNITS | MEASUREMENTS else ["time"]
    return " ".join(parts)


def time_rank(name: str) -> int | None:
    """How surely a name is that of the time: 0 is "time", 1 "hours", 2 "operating hours"."""
    in_name = set(words(name))
    ranks = (
        plain(name) in _BEST_TIMES,
        plain(name) in UNITS | MEASUREMENTS,
        in_name & (_TIMES | UNITS) or (in_name & _AT_FAILURE and in_name & _LOADS),
        in_name & (_MORE_TIMES | MORE_UNITS) or re.search(r"follow up|time$", plain(name)),
        (UNITS | MORE_UNITS).intersection(words(name, True)),
    )
    return next((rank for rank, holds in enumerate(ranks) if holds), None)


def hints_at_time(name: str) -> bool:
    return any(map(_HINT.search, (*words(name), "".join(words(name)))))


def is_status(name: str) -> bool:
    """Return whether a name is a usual one for the status, or lifelines' E."""
    return name == "E" or means(name, "event", "censored", "unclear flag", "ending", "status")


def stem(name: str) -> str:
    """Return a name without its words for a time or a status: "os" for os_time and for OSevent."""
    common = r"times?|days?|months?|years?|weeks?|hours?|status|stat|event|cens(or(ed)?)?|delta"
    return re.sub(common, "", "".join(word for word in words(name) if word not in _FILLERS))


def duration_unit(name: str) -> str | None:
    """The `time_unit` that a name gives."""
    spellings = {
        "seconds": "s sec secs",
        "minutes": "min mins",
        "hours": "h hr hrs hour",
        "days": "d day",
        "weeks": "wks week",
        "months": "mos month",
        "years": "yr yrs year",
    }
    in_name = set(words(name, True))
    return next((unit for unit, more in spellings.items() if in_name & {unit, *more.split()}), None)


def same(a: str, b: str) -> bool:
    return a.casefold().split() == b.casefold().split()


def is_known(name: str, wanted: Sequence[str]) -> bool:
    """Whether this is the name of a column that could be used."""
    if any(same(name, other) for other in wanted):
        return True
    return time_rank(name) in (0, 1) or (len(words(name)) < 4 and means(name, *_HEADINGS))


def listing(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:30])) + (", ..." if len(names) > 30 else "")


def find(names: Sequence[str], role: str, name: str) -> int:
    """The column that the user named, in any letter case; or failing that, by its number."""
    found = [i for i, other in enumerate(names) if other == name]
    found = found or [i for i, other in enumerate(names) if same(other, name)]
    if not found and name.isdecimal() and 1 <= int(name) <= len(names):
        return int(name) - 1
    if len(found) > 1:
        options = " or ".join(f'{role}="{i + 1}"' for i in found)
        raise DataError(f"Several columns are named {name!r}. Pick one by its number: {options}.")
    if not found:
        raise DataError(
            f"There is no column {name!r} for {role}=. The columns are {listing(names)}; a number "
            "picks one by position."
        )
    return found[0]
