"""Notes, names and quantities in the words of a reader who has never seen the program."""

import re
from typing import Any

import numpy as np

from wbx._core.quantity import Quantity, read_name
from wbx._notes import Columns
from wbx._printing import number, percent
from wbx._status import Status

# An option, a flag, a call or a command. A condition, such as "volts = 5", is none.
_CODE = re.compile(r"\w=|(?<!\w)--\w|\bwbx\b|\bfit\.\w|\b[A-Z]\w+\(|`|\b(Give|Use|Try)\b")
_SENTENCE = re.compile(r"(?<=\.) (?=[A-Z'\"`])|; (?=or )")
_ROLES = {
    "time": "the time",
    "event": "the status",
    "censored": "the status",
    "kind": "the kind of each row",
    "lower": "the lower end",
    "upper": "the upper end",
    "as_of": "the date of the count",
    "at_risk": "the units on test",
    "entry": "the age when first observed",
    "by": "the groups",
    "cause": "the mode of failure",
    "covariate": "a condition",
    "count": "the number of units",
}
_FUNCTIONS = dict.fromkeys(("log", "log2", "log10"), "the logarithm of {}") | {
    "sqrt": "the square root of {}",
    "arrhenius": "{} on the Arrhenius scale",
    "C": "{}",
    "I": "{}",
}
_JARGON = {
    "right-censored": "still working",
    "left-censored": "already failed",
    "were censored at": "were counted as working until",
    "read as censored": "read as still working",
    "the formula still holds": "the same relationship still holds",
    "the error in the parameters": "the uncertainty of the fit",
    "prediction interval": "range",
    "so what needs it is NaN": "so what needs it is left blank",
    "no MLE": "no estimate",
    "each horizon": "each span of time",
}


def sentences(note: str) -> str:
    """Return a note or a warning without its advice on what to type."""
    if isinstance(note, Columns):
        note = re.sub(
            r"(\w+) = (['\"])(.*?)\2",
            lambda x: f"“{x[3]}” gave {_ROLES.get(x[1], f'the {x[1]}')}",
            note.replace("Columns:", "Of the columns,"),
        )
        note = re.sub(r"\b(failed|censored): none(; )?|interval: interval(; )?", "", note)
        note = note.replace("; )", ")").replace(" ()", "")
        note = re.sub(r"\(failed: (.*?)([;)])", r"(“\1” means failed\2", note)
        return re.sub(r"([(]|; )censored: (.*?)([;)])", r"\1“\2” means still working\3", note)
    parts = _SENTENCE.split(re.sub(r", and get NaN: [^.]*", "", note))
    kept = [part for part in parts if not _CODE.search(part)]
    text = " ".join(kept) or re.split(r"[,:;] ", parts[0])[0]
    for jargon, plain in _JARGON.items():
        text = text.replace(jargon, plain)
    text = re.sub(r"(?<!\w)'([^']*)'(?!\w)", r"“\1”", text)
    return "" if _CODE.search(text) else text.rstrip(".") + "."


def reason(label: str) -> str:
    """Return what a status means."""
    message = Status[label.upper()].message
    return sentences(message[0].upper() + message[1:])


def term(name: str) -> str:
    """Return the name of a regression's term or coefficient."""
    return " with ".join(map(_factor, re.split(r":(?![^(]*\)|[^\[]*\])", name.replace("`", ""))))


def _factor(name: str) -> str:
    name, _, level = name.removesuffix("]").rpartition("[") if name[-1] == "]" else (name, "", "")
    level = level.removeprefix("T.")
    call = re.fullmatch(r"(\w+)\((.*)\)", name)
    if call and call[1] in _FUNCTIONS:
        name = _FUNCTIONS[call[1]].format(call[2].replace("**", "^"))
    return ("the constant" if name == "Intercept" else name) + f" “{level}”" * bool(level)


def parsed(name: str, family: Any) -> Quantity | None:
    """Return the quantity of this name; or None for a coefficient, a part's or a function."""
    try:
        return read_name(name, family)
    except ValueError:
        return None


def share_of(quantile: Quantity) -> str:
    return percent(-np.expm1(-np.exp(quantile.argument)), 6)


def heading(name: str, family: Any) -> str:
    """Return a quantity's name for a table."""
    whole = re.fullmatch(r"(.*?)\[(?!T\.)([^\]]*)\](\(.*\))?", name)
    if whole and "[" not in whole[1]:
        return f"{heading(whole[1] + (whole[3] or ''), family)}, for “{whole[2]}”"
    quantity = parsed(name, family)
    if quantity is None or quantity.form == "parameter":
        text = re.sub(r"^exceeds\((.*), *(.*)\)", r"chance that “\1” outlasts “\2”", name)
        text = term(re.sub(r"^incidence\((.*)\)", r"share that fails by \1", text))
        return text[0].upper() + text[1:]
    if quantity.form == "quantile":
        return f"{share_of(quantity)} have failed by"
    if quantity.form == "replacement":
        return f"Best age to replace, at a cost ratio of {number(quantity.argument, 6)}"
    at = "" if quantity.argument is None else number(np.exp(quantity.argument), 10)
    aged = "" if quantity.log_age is None else f", of those aged {number(np.exp(quantity.log_age))}"
    return {
        "mean": "Mean",
        "entropy": "Entropy",
        "cv": "Coefficient of variation",
        "survival": f"Share that outlives {at}{aged}",
        "cdf": f"Share that fails by {at}{aged}",
        "hazard": f"Failure rate at {at}",
        "remaining": f"Mean life left at {at}",
        "restricted": f"Mean service up to {at}",
    }[quantity.form]
