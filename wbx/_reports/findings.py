"""Results in plain sentences. Each rests on an interval or a test, and bounds round outward."""

import re
from typing import Any, NamedTuple

import numpy as np

from wbx import _views as views
from wbx._core.family import Family
from wbx._core.quantity import Quantity, read_name
from wbx._data.lifetimes import Lifetimes
from wbx._estimators.base import Estimator
from wbx._fitting.checks.goodness_of_fit import REJECTED_BELOW
from wbx._printing import family_name, group_name, number, p_value, percent
from wbx._reading import names
from wbx._reports import plain
from wbx._status import Status
from wbx.plot._empirical import time_range

_FEW_FAILURES = 10
_RISING_IF_SHAPE_ABOVE_1 = ("weibull", "weibull3", "gamma")
# Lives that are measured in these are those of machines. Days and months may be a patient's.
_OF_USE = re.compile(r"k?h(ours?|rs?)?|\w*cycles?|kms?|kilomet\w+|mile\w*|revolutions|landings")


class Wording(NamedTuple):
    """How to speak of one analysis. What its data `measures` is "use", "age" or some "value"."""

    method: Estimator
    level: float
    unit: str
    measures: str = "use"

    @classmethod
    def of(cls, method: Estimator, level: float, data: Lifetimes) -> "Wording":
        name, unit = views.time_name(data)
        measures = (
            "use" if any(map(_OF_USE.fullmatch, names.words(f"{name} {unit}", True))) else "age"
        )
        bracket = re.search(r"[(\[](.+)[)\]]", name)
        if not unit and (bracket or measures == "use"):  # as in "Thousands of cycles"
            unit = bracket[1] if bracket else name.lower()
        unit = unit.lower() if unit.istitle() and len(unit) > 3 else unit
        return cls(method, level, unit, "value" if names.is_measurement(name) else measures)

    @property
    def age(self) -> str:
        return "value" if self.measures == "value" else "age"

    @property
    def life(self) -> str:
        return "value" if self.measures == "value" else "life"

    def time(self, value: float, toward: int = 0, digits: int = 3) -> str:
        shown = number(value, digits, toward)
        is_one = shown == "1" and self.unit in names.UNITS
        return f"{shown} {self.unit.removesuffix('s') if is_one else self.unit}".strip()

    @property
    def sure(self) -> str:
        kind = "probability" if "posterior" in self.method.provides else "confidence"
        return f"With {percent(self.level, 6)} {kind}"

    def bounds(self, row: Any, show: Any, limits: tuple[float, float] = (0, np.inf)) -> str:
        """A sentence. An end that lies at one of the quantity's `limits` says nothing."""
        if np.isnan(row.lower) or np.isnan(row.upper):
            return "No interval could be found for it."
        low, high = show(row.lower, -1), show(row.upper, 1)
        match bool(row.lower > limits[0]), bool(row.upper < limits[1]):
            case True, True:
                low = low.removesuffix(f" {self.unit}")
                return f"{self.sure}, it lies between {low} and {high}."
            case True, False:
                return f"{self.sure}, it is at least {low}."
            case False, True:
                return f"{self.sure}, it is at most {high}."
        return f"{self.sure}, the data set no limit on it."


def bare(value: float, toward: int = 0) -> str:
    return number(value, 3, toward)


def _share(value: float, toward: int = 0) -> str:
    return percent(value, 3, toward)


def trend(shape: Any, pvalue: float = 0.0) -> str:
    """What an interval for the shape shows: "rising", "falling" or "unknown".

    Nothing is shown unless the test of a constant rate, which has this `pvalue`, agrees.
    """
    if pvalue >= REJECTED_BELOW:
        return "unknown"
    return "rising" if shape.lower > 1 else "falling" if shape.upper < 1 else "unknown"


def shape_gives_trend(family: type[Family]) -> bool:
    """Return whether its failure rate rises if its shape is above 1, and falls if below."""
    return views.name_in_flags(family) in _RISING_IF_SHAPE_ABOVE_1


def judges_wear_out(method: Estimator) -> bool:
    return shape_gives_trend(views.family_for(method)) and views.fixed_shape(method) is None


def wear_out(words: Wording, shape: Any, pvalue: float = 0.0) -> str:
    """Return whether the failure rate changes with age. `shape` is a row of a summary."""
    of_machines = {
        "rising": "The units wear out: their failure rate rises with age.",
        "falling": "The units show early failures, not wear-out: the failure rate falls with age.",
        "unknown": "The data do not show whether the units wear out: the failure rate may be "
        "constant.",
    }
    of_any = {
        "rising": "The failure rate rises with time.",
        "falling": "The failure rate falls with time.",
        "unknown": "The data do not show whether the failure rate changes with time.",
    }
    return (of_machines if words.measures == "use" else of_any)[trend(shape, pvalue)]


def mode_wear_out(words: Wording, cause: object, shape: Any) -> str:
    """Return a sentence on whether the rate of one of several competing risks changes with age."""
    if np.isnan(shape.estimate):
        return f"The mode “{cause}” has no estimate."
    if shape.lower == shape.upper:
        return f"The shape of the mode “{cause}” was assumed to be {number(shape.estimate, 6)}."
    if (found := trend(shape)) == "unknown":
        return f"The data do not show whether the rate of the mode “{cause}” changes with age."
    way = "rises" if found == "rising" else "falls"
    if words.measures != "use":
        return f"The rate of the mode “{cause}” {way} with time."
    kind = "wear-out" if found == "rising" else "early failure"
    return f"The mode “{cause}” is {kind}: its rate {way} with age."


def _subject(words: Wording, name: str, quantity: Quantity) -> tuple[str, Any, float]:
    """What a quantity is, how to show it, and the top of its range."""
    if quantity.form == "quantile":
        called = f" ({name.upper()})" if re.fullmatch(r"(?i)[bl][\d.]+", name) else ""
        return (
            f"The {words.age} by which {plain.share_of(quantity)} fail{called}",
            words.time,
            np.inf,
        )
    if quantity.form == "mean":
        return f"The mean {words.life}", words.time, np.inf
    if quantity.form in ("entropy", "cv"):
        return f"The {plain.heading(name, views.family_for(words.method)).lower()}", bare, np.inf
    if quantity.form == "replacement":
        costs = f"If a failure costs {number(quantity.argument, 6)} times a planned replacement"
        return f"{costs}, the best age at which to replace a unit", words.time, np.inf
    at = words.time(np.exp(quantity.argument), digits=10)
    if quantity.form == "restricted":
        return f"The mean time in service, up to an age of {at},", words.time, np.inf
    if quantity.form == "remaining":
        return f"The mean life that remains at an age of {at}", words.time, np.inf
    if quantity.form == "hazard":
        return f"The failure rate at an age of {at}", bare, np.inf
    whom = "The share"
    if quantity.log_age is not None:
        whom = f"Of units aged {words.time(np.exp(quantity.log_age), digits=10)}, the share"
    return f"{whom} that {'fail by' if quantity.form == 'cdf' else 'outlive'} {at}", _share, 1


def is_stated(name: str, family: Any) -> bool:
    """Whether a quantity gets a sentence. Parameters are left to the table."""
    return (quantity := plain.parsed(name, family)) is not None and quantity.form != "parameter"


def _reach(quantity: Quantity, estimate: float) -> float:
    """Return the latest time on which an estimate rests."""
    if quantity.form in ("quantile", "mean", "replacement"):
        return estimate
    at = 0 if quantity.argument is None else np.exp(quantity.argument)
    return at + estimate if quantity.form == "remaining" else at


def estimate(words: Wording, row: Any, longest: float) -> str:
    """Return a row of a summary in words. `longest` is the longest time in the data."""
    quantity = read_name(row.quantity, views.family_for(words.method))
    subject, show, top = _subject(words, row.quantity, quantity)
    limits = -np.inf if quantity.signed else 0, top
    if row.status == Status.NO_FAILURES.label and not np.isnan(row.lower):
        return f"{subject} has no estimate, as nothing failed. {words.bounds(row, show, limits)}"
    if np.isnan(row.estimate):
        return f"{subject} has no estimate. {plain.reason(row.status)}"
    if np.isinf(row.estimate) and quantity.form == "replacement":
        return f"{subject.partition(', ')[0]}, it does not pay to replace a unit before it fails."
    if np.isinf(row.estimate):
        return f"{subject} has no finite estimate under this model."
    said = f"{subject} is estimated at {show(row.estimate)}. {words.bounds(row, show, limits)}"
    if _reach(quantity, row.estimate) > longest:
        most = "largest value" if words.measures == "value" else "longest time"
        said += f" This extrapolates beyond the {most} in the data, {words.time(longest, 0, 6)}."
    return said


def exceeds(words: Wording, row: Any) -> str:
    """Return the row of a summary for "exceeds(FIRST, SECOND)" in words."""
    first, _, second = row.quantity.partition("(")[2][:-1].partition(",")
    subject = f"The chance that a unit of “{first.strip()}” outlasts one of “{second.strip()}”"
    if np.isnan(row.estimate):
        return f"{subject} has no estimate. {plain.reason(row.status)}"
    return f"{subject} is estimated at {_share(row.estimate)}. {words.bounds(row, _share, (0, 1))}"


def longest_time(data: Lifetimes) -> float:
    return time_range(data)[1] if views.table_of(data).live.any() else 0.0


def cautions(words: Wording, data: Lifetimes, pvalues: dict[str, float]) -> list[str]:
    """Return what to beware of in one sample: each check that failed, and too few failures."""
    name = family_name(views.family_for(words.method))
    failed = {
        "anderson_darling": f"The {name} model does not fit these data well ({{}}), and every "
        "figure here assumes it. Another model should be tried before the figures are relied on.",
        "life_stress": f"The assumed relationship between {words.life} and the conditions does not "
        "fit these data ({}), and every figure here assumes it. They may be far out, most of all "
        "beyond the conditions tested. An extreme condition may act in another way.",
        "common_shape": "The spread of the results differs between the conditions ({}), though "
        "the model takes it to be the same. The figures for early failures are then in doubt.",
    }
    said = [
        text.replace("{}", p_value(pvalues[check]))
        for check, text in failed.items()
        if pvalues.get(check, 1) < REJECTED_BELOW
    ]
    if 0 < data.failures < _FEW_FAILURES:
        said.append(
            f"This rests on only {data.failures} failure{'s' * int(data.failures > 1)}: too few to "
            f"check that the {name} model is the right one."
        )
    return said


def contrast(words: Wording, row: Any) -> str:
    """Return a row of `Comparison.contrasts` in words."""
    quantity = read_name(row.quantity, views.family_for(words.method))
    subject, show, _ = _subject(words, row.quantity, quantity)
    group, base = f"“{group_name(row.group)}”", f"“{group_name(row.baseline)}”"
    if np.isnan(row.estimate):
        return f"{subject} cannot be compared between {group} and {base}."
    ratio = row.kind == "ratio"
    same, show = (1, bare) if ratio else (0, show)
    if row.lower > same or row.upper < same:
        said = (
            f"{subject} is {'higher' if row.lower > same else 'lower'} in {group} than in {base}."
        )
    else:
        subject = subject[0].lower() + subject[1:]
        said = f"The data do not show whether {subject} is higher in {group} or in {base}."
    bounds = words.bounds(row, show, (0 if ratio else -np.inf, np.inf))
    subject = "The ratio of the first to the second" if ratio else "The first less the second"
    return f"{said} {subject} is {show(row.estimate)}. {bounds}"


def contrasts(words: Wording, table: Any) -> list[str]:
    """Return the contrasts in words, for the quantities that get sentences."""
    family = views.family_for(words.method)
    return [contrast(words, row) for row in table.itertuples() if is_stated(row.quantity, family)]


def forecast(words: Wording, row: Any, side: str, until_age: float | None = None) -> str:
    """Return a row of a forecast in words."""
    if np.isnan(row.expected):
        return f"There is no forecast. {plain.reason(row.status)}"
    span = words.time(row.horizon, digits=10)
    when = (
        f"In the next {span.removeprefix('1 ')}" if words.unit else f"If each runs for {span} more"
    )
    how = f" by the mode “{row.cause}”" if hasattr(row, "cause") else ""
    how += f" up to an age of {words.time(until_age, digits=10)}" if until_age else ""
    expected = f"{row.expected:,.0f}" if row.expected >= 100 else bare(row.expected)
    said = f"{when}, about {expected} of the {row.units:,} units are expected to fail{how}."
    if np.isnan(row.lower):
        return f"{said} No range could be found for that number."
    low, high = f"{int(row.lower):,}", f"{int(row.upper):,}"
    bounds = {
        "both": f"from {low} to {high}",
        "lower": f"at least {low}",
        "upper": f"at most {high}",
    }
    return f"{said} {words.sure}, the number will be {low if low == high else bounds[side]}."
