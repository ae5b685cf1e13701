"""The report of a forecast."""

from collections.abc import Sequence
from typing import Any

from wbx import _views as views
from wbx import plot
from wbx._fitting.results.fit import Fit
from wbx._fitting.results.summary import quick_interval
from wbx._notes import Counted, Extrapolation, TimingOfReturns
from wbx._printing import percent
from wbx._reports import checks, findings, life, plain, sections
from wbx._reports.document import Document
from wbx._reports.findings import Wording
from wbx.plot._style import MOST_CURVES

_CAPTIONS = {
    "all_groups": "The failures in all the groups together",
    "totals": "The failures from now until each time",
    "periods": "The failures in each period",
    "modes": "The failures by each mode",
    "cohorts": "The failures among the units of each age",
}
_MOST_STATED = 3  # horizons


def _in_words(words: Wording, rows: Sequence[Any], side: str, until_age: Any) -> list[str]:
    """Of many horizons, only the last gets a sentence."""
    ends = sorted({row.horizon for row in rows})
    rows = [row for row in rows if len(ends) <= _MOST_STATED or row.horizon == ends[-1]]
    return list(dict.fromkeys(findings.forecast(words, row, side, until_age) for row in rows))


def forecast_report(
    fit: Fit, tables: dict[str, Any], until_age: float | None, request: life.Request
) -> Document:
    """`tables` has the "totals", and any others that `_CAPTIONS` names."""
    if views.at_each(fit):
        raise ValueError("A forecast's report is for one condition. Choose it, as in fit[0].")
    data, totals, found = fit.data, tables["totals"], checks.for_report(fit)
    page, words = life.begin("Forecast", data, request), Wording.of(fit.method, request.level, data)
    size = len(views.table_of(data))
    if "all_groups" in tables:
        rows = list(tables["all_groups"].itertuples())
        page.findings(_in_words(words, rows, request.side, until_age), "All groups together")
    modes = tables.get("modes")
    if modes is not None and data.batch_shape and "group" not in modes:
        page.findings(_in_words(words, list(modes.itertuples()), request.side, until_age))
        modes = None
    for index, label, sample in life.samples(data):
        rows = [
            x
            for table in (totals, modes)
            if table is not None
            for x in life.rows_of(table, size, index)
        ]
        page.findings(_in_words(words, rows, request.side, until_age), label)
        page.caution(findings.cautions(words, sample, checks.pvalues(found, size, index)))
    if size > MOST_CURVES:
        page.findings([f"The table gives a forecast for each of the {size:,} groups."])
    with_unit = f" {words.unit}".rstrip() + ", the longest"
    beyond = [x for x in totals.notes if isinstance(x, Extrapolation)]
    page.caution([plain.sentences(x.replace(", the longest", with_unit)) for x in beyond])
    life.warnings_given(page, data, request)
    notes = [x for table in tables.values() for x in table.notes]
    counted = next(x for x in notes if isinstance(x, Counted))
    assumed = [
        f"The forecast is for {counted.units}",
        *(x for x in data.notes if isinstance(x, TimingOfReturns)),
        *(x for x in notes if not isinstance(x, Counted | Extrapolation)),
    ]
    sections.assumptions(page, words, assumed)

    page.section("Plots")
    for name, table in tables.items():
        if len(table) > 1:
            sections.figure(page, f"{_CAPTIONS[name]}, with their bounds.", plot.forecast, table)
    sections.curves(page, fit, [], request.level, "both", "auto", survival=False)
    page.section("Tables")
    for name, table in tables.items():
        caption = f"{_CAPTIONS[name]}, with {percent(request.level, 6)} bounds."
        caption += " The expected numbers add up; the bounds do not." * (
            name not in ("totals", "all_groups")
        )
        page.table(sections.in_plain_words(table), caption)

    page.section("The fit behind it")
    summary = fit.summary(level=request.level, method=quick_interval(views.solved(fit)))
    for index, label, sample in life.samples(data):
        if not views.solved(fit).status[index] and not views.groups(data):
            single, rows = life.one_of_batch(fit, index), life.rows_of(summary, size, index)
            said = life.estimates_in_words(single, words, rows, findings.longest_time(sample))
            page.findings(
                said + life.wear_out(single, words, checks.pvalues(found, size, index)), label
            )
    sections.estimates(page, summary, words, "both", views.family_for(fit.method))
    sections.the_data(page, data, words)
    sections.checks(page, found, words)
    sections.method(page, fit.method, life.methods(summary, totals))
    return page
