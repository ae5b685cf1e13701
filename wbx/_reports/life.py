"""What the reports of analyses share: their opening, and the answer for each sample."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wbx import _views as views
from wbx import plot
from wbx._core.maintenance import relative_cost
from wbx._data.covariates import describe_conditions
from wbx._data.lifetimes import Lifetimes
from wbx._fitting.checks.goodness_of_fit import REJECTED_BELOW
from wbx._fitting.results.fit import Fit
from wbx._fitting.results.summary import quick_interval
from wbx._notes import Conditions, Extrapolation
from wbx._printing import percent
from wbx._reports import checks, effects, findings, plain, sections
from wbx._reports.document import Document
from wbx._reports.findings import Wording
from wbx._status import Status
from wbx._studies.tables.wording import series
from wbx.plot._style import MOST_CURVES

_LEAST_SAVING = 0.001
_OF_FIT = ("anderson_darling", "life_stress")


class Request(NamedTuple):
    """What a user asked for, and the `warnings` that were given on the way.

    The page has the `title`, or else one that names its `source`.
    """

    source: str
    warnings: Sequence[str]
    level: float = 0.95
    side: str = "both"
    interval: str = "auto"
    title: str | None = None


def begin(kind: str, data: Lifetimes, request: Request) -> Document:
    """Start a page. If some failures were taken out, its title and its first words say so."""
    table, modes = views.table_of(data), [f"“{x}”" for x in views.modes_left_out(data)]
    gone = 0 if table.other_mode is None else int(table.column("count")[table.other_mode].sum())
    which = f"the mode{'s' * (len(modes) > 1)} {series(modes)}" if modes else "other modes"
    title = request.title or ": ".join(filter(None, [kind, request.source]))
    page = Document(title + f", without {which}" * bool(gone))
    page.section("The answer")
    if gone:
        said = (
            f"This is not the product as it is. The data hold {gone + np.sum(data.failures):,} "
            f"failures, and the {gone:,} by {which} {'was' if gone == 1 else 'were'} taken out. "
            "Every figure here is for a product that could not fail in that way, and the real "
            "one fails sooner."
        )
        page.caution([said])
    return page


def warnings_given(page: Document, data: Lifetimes, request: Request) -> None:
    said = map(plain.sentences, (*views.doubts(data), *request.warnings))
    page.caution(list(dict.fromkeys(filter(None, said))))


def samples(data: Lifetimes) -> Iterator[tuple[int, Any, Lifetimes]]:
    """The position, the label and the rows of each sample, unless there are too many to tell of."""
    if not data.batch_shape:
        yield 0, None, data
    elif len(views.table_of(data)) <= MOST_CURVES:
        for index, label in enumerate(views.group_names(data)):
            yield index, label, views.samples_at(data, np.asarray(index))


def one_of_batch(fit: Fit, index: int) -> Fit:
    solved = views.solved(fit)
    return Fit(solved.take(np.asarray(index)) if fit.data.batch_shape else solved)


def rows_of(table: Any, size: int, index: int) -> list[Any]:
    """Return one sample's rows, of a table in which each of so many has as many."""
    each = len(table) // size
    return list(table.iloc[index * each : (index + 1) * each].itertuples())


def methods(*tables: Any) -> list[str]:
    return [name for table in tables for name in pd.unique(np.asarray(table["interval"]))]


def notes_of(fit: Fit | None) -> list[str]:
    """Return what a fit assumes, beyond how its data were read."""
    notes = () if fit is None else fit.notes[len(fit.data.notes) :]
    return [note for note in notes if not isinstance(note, Conditions)]


def _shapes(fit: Fit, names: list[str], level: float) -> list[Any]:
    """Return intervals that can decide wear-out. A lower level than 95% would not do."""
    method = quick_interval(views.solved(fit))
    return list(fit.summary(names, max(level, 0.95), method).itertuples()) if names else []


def _has_one_shape(fit: Fit, words: Wording) -> bool:
    is_reported = "shape" in views.solved(fit).model.reported_ranges
    return is_reported and findings.judges_wear_out(fit.method) and words.measures != "value"


def wear_out(fit: Fit, words: Wording, pvalues: dict[str, float]) -> list[str]:
    """Return what to say of one sample's wear-out. Competing risks are judged one by one."""
    if _has_one_shape(fit, words):
        (shape,) = _shapes(fit, ["shape"], words.level)
        return [findings.wear_out(words, shape, pvalues.get("exponential", 0))]
    causes = views.causes(views.family_in(fit)) if words.measures != "value" else ()
    causes = tuple(x for x in causes if findings.shape_gives_trend(type(fit.distribution.cause(x))))
    shapes = _shapes(fit, [f"shape[{x}]" for x in causes], words.level)
    return [findings.mode_wear_out(words, *pair) for pair in zip(causes, shapes, strict=True)]


def failures_by_mode(fit: Fit) -> dict[Any, int]:
    """Return one sample's failures by each mode of competing risks, the commonest first."""
    if not views.causes(views.family_in(fit)):
        return {}
    table, modes = views.table_of(fit.data), views.causes(fit.data)
    failed = table.column("count") * table.failed
    counts = np.bincount(table.columns.cause.clip(0), failed, len(modes))
    return {modes[at]: int(counts[at]) for at in np.argsort(-counts, kind="stable")}


def _modes(fit: Fit) -> list[str]:
    counts = failures_by_mode(fit)
    each = [f"{count:,} by “{mode}”" for mode, count in counts.items()]
    return [f"There were {sum(counts.values()):,} failures: {series(each, 12)}."] * (len(each) > 1)


def cost_ratios(names: Sequence[str], family: Any) -> dict[str, float]:
    """Return those of some quantities that are replacement ages, each with its ratio of costs."""
    found = {name: plain.parsed(name, family) for name in names}
    return {name: x.argument for name, x in found.items() if x and x.form == "replacement"}


def _saving(fit: Fit, row: Any) -> str:
    ratios = cost_ratios([row.quantity], views.family_in(fit))
    if not (ratios and np.isfinite(row.estimate)):
        return ""
    life = fit.distribution
    saving = 1 - relative_cost(life, ratios[row.quantity], row.estimate)
    if saving < _LEAST_SAVING:
        return " Replacing then would save next to nothing."
    doubt = " But the data do not rule out that replacing never pays." * bool(np.isinf(row.upper))
    return (
        f" Replacing then saves about {percent(saving, 2)} of the cost of running every unit until "
        f"it fails, and {percent(life.cdf(row.estimate), 2)} of the units still fail first.{doubt}"
    )


def with_b10(fit: Fit | None, table: Any, request: Request) -> list[pd.DataFrame]:
    """The tables from which sentences are made."""
    tables = [pd.DataFrame(table)]
    asked = {name.upper() for name in tables[0].quantity}
    if fit is not None and "B10" not in asked and not views.lacks_conditions(fit):
        method = (
            quick_interval(views.solved(fit)) if request.interval == "auto" else request.interval
        )
        tables.append(fit.summary(["B10"], request.level, method, side=request.side))
    return tables


def estimates_in_words(
    fit: Fit | None, words: Wording, rows: list[Any], longest: float
) -> list[str]:
    """Return a sentence for each of one sample's rows, apart from those of its parameters."""
    where = "" if fit is None else describe_conditions(views.conditions(fit) or {})
    said = [
        findings.estimate(words, row, longest) + ("" if fit is None else _saving(fit, row))
        for row in rows
        if findings.is_stated(row.quantity, views.family_for(words.method))
    ]
    return [f"At {where}, {x[0].lower()}{x[1:]}" if where else x for x in said]


def answers(
    page: Document,
    words: Wording,
    data: Lifetimes,
    fit: Fit | None,
    tables: list[pd.DataFrame],
    found: Any,
) -> None:
    """Tell each sample's estimates and its wear-out, and which of the checks `found` it failed."""
    size = len(views.table_of(data))
    for index, label, sample in samples(data):
        status = Status.NO_FAILURES if fit is None else Status(views.solved(fit).status[index])
        pvalues, longest = checks.pvalues(found, size, index), findings.longest_time(sample)
        each = list(views.at_each(fit).values()) if fit is not None and not status else []
        rows = [row for table in tables for row in rows_of(table, size, index)] if not each else []
        if status and np.isnan([row.lower for row in rows]).all():
            page.findings([f"There is no estimate. {plain.reason(status.label)}"], label)
            continue
        single = None if fit is None or status else one_of_batch(fit, index)
        said = estimates_in_words(single, words, rows, longest)
        for place, there in enumerate(each[:MOST_CURVES]):
            rows = [
                row for x in tables for row in rows_of(x, len(each) * size, place * size + index)
            ]
            said += estimates_in_words(one_of_batch(there, index), words, rows, longest)
        if single is not None:
            said += effects.in_words(single, words, pvalues) if views.regression_in(single) else []
            said += _modes(single) + wear_out(single, words, pvalues)
        page.findings(said, label)
        page.caution(findings.cautions(words, sample, pvalues))
    if size > MOST_CURVES:
        page.findings(_of_many(fit, words, size))
        failed = sum(
            min([1, *(x for name, x in checks.pvalues(found, size, at).items() if name in _OF_FIT)])
            < REJECTED_BELOW
            for at in range(size)
        )
        said = [f"The model fits badly in {failed:,} of them. By chance it would in 1 of 20."]
        page.caution(said * bool(failed))
    page.caution([plain.sentences(x) for x in notes_of(fit) if isinstance(x, Extrapolation)])


def _of_many(fit: Fit | None, words: Wording, size: int) -> list[str]:
    fitted = 0 if fit is None else np.sum(views.solved(fit).status == 0)
    said = [f"{fitted:,} of the {size:,} groups have an estimate. The table gives each one's."]
    if fit is not None and _has_one_shape(fit, words):
        trends = [findings.trend(shape) for shape in _shapes(fit, ["shape"], words.level)]
        by_chance = percent((1 - max(words.level, 0.95)) / 2)
        said.append(
            f"The failure rate rises with age in {trends.count('rising'):,}, and falls in "
            f"{trends.count('falling'):,}. If every rate were constant, about {by_chance} would "
            "show each by chance."
        )
    return said


def own_plots(page: Document, fit: Fit, names: Sequence[str], request: Request) -> None:
    """Add the plots that only some models, or some quantities, call for."""
    if len(views.table_of(fit.data)) <= MOST_CURVES:
        for ratio in cost_ratios(names, views.family_in(fit)).values():
            caption = "The cost of replacing at each age. Running every unit to failure costs 100%."
            sections.figure(page, caption, plot.replacement, fit, ratio, request.level)
    if fit.data.batch_shape:
        return
    if views.regression_in(fit):
        effects.plots(page, fit, request.level, request.side)
    if len(failures_by_mode(fit)) > 1:
        caption = "Each mode of failure as if it were the only one, and all of them together."
        sections.figure(page, caption, plot.causes, fit, None)
