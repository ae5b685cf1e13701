"""The reports of a fit and of a comparison.

Reports share one order: the answer, what was assumed, plots, tables, data, checks and method.
"""

from typing import Any

import numpy as np
import pandas as pd

from wbx import _views as views
from wbx._analyses.compare import Comparison, verdict
from wbx._data.lifetimes import Lifetimes
from wbx._estimators.base import Estimator
from wbx._estimators.mle import MLE
from wbx._fitting.results.fit import Fit
from wbx._notes import Extrapolation
from wbx._printing import family_name, p_value, percent
from wbx._reports import effects, findings, life, sections
from wbx._reports.document import Document
from wbx._reports.findings import Wording
from wbx._reports.life import Request
from wbx._studies.tables.wording import series
from wbx.plot._style import MOST_CURVES


def _difference(comparison: Comparison, level: float) -> list[str]:
    tests = comparison.tests
    said = (
        verdict(tests, level)
        .replace("likelihood-ratio test, ", "")
        .replace("log-rank test, p", "p")
    )
    said = said.replace(
        "The log-rank test, which assumes no family,", "A test that assumes no model"
    )
    if (pvalue := tests.pvalue[tests.test == "equal_shape"].min()) < 1 - level:
        return [
            said,
            f"Their spreads differ ({p_value(pvalue)}), so which group does better may depend on "
            "the age.",
        ]
    return [said]


def _names(tables: list[pd.DataFrame]) -> list[str]:
    return [name for table in tables for name in dict.fromkeys(table.quantity)]


def _tables_of_model(page: Document, fit: Fit, request: Request) -> None:
    if fit.data.batch_shape:
        return
    if len(counts := life.failures_by_mode(fit)) > 1:
        shares = [percent(count / fit.data.failures, 2) for count in counts.values()]
        columns = {"cause": list(map(str, counts)), "failures": list(counts.values())}
        page.table(columns | {"share": shares}, "The failures by each mode.")
    if views.regression_in(fit):
        effects.table_of_lives(page, fit, request.level)


def fit_report(
    data: Lifetimes, method: Estimator, fit: Fit | None, table: Any, checks: Any, request: Request
) -> Document:
    """`fit` is None if nothing failed, and the table then holds bounds alone."""
    if fit is not None and views.groups(data):
        return _groups_report(fit, table, checks, request)
    page, words = (
        life.begin("Life analysis", data, request),
        Wording.of(method, request.level, data),
    )
    tables = life.with_b10(fit, table, request)
    if fit is not None and 1 < len(views.table_of(data)) <= MOST_CURVES and method == MLE():
        page.findings(_difference(Comparison(views.solved(fit)), request.level))
    life.answers(page, words, data, fit, tables, checks)
    life.warnings_given(page, data, request)
    notes = [x for x in life.notes_of(fit) if not isinstance(x, Extrapolation)]
    sections.assumptions(page, words, [*notes, *effects.assumed(fit, words)])
    if fit is not None:
        page.section("Plots")
        life.own_plots(page, fit, _names(tables), request)
        sections.curves(page, fit, _names(tables), request.level, request.side, request.interval)
    page.section("Tables")
    if fit is not None:
        _tables_of_model(page, fit, request)
    sections.estimates(page, pd.concat(tables), words, request.side, views.family_for(method))
    sections.the_data(page, data, words)
    sections.checks(page, checks, words)
    sections.method(page, method, life.methods(*tables))
    return page


def _groups_report(fit: Fit, table: Any, checks: Any, request: Request) -> Document:
    """The report of several samples as one model."""
    data, method, table = fit.data, fit.method, pd.DataFrame(table)
    page = life.begin("Life analysis of several groups", data, request)
    words, rows = Wording.of(method, request.level, data), list(table.itertuples())
    page.findings([findings.exceeds(words, x) for x in rows if x.quantity.startswith("exceeds")])
    models = []
    for name in views.groups(data):
        family, longest = views.family_in(fit[name]), findings.longest_time(data[name])
        own = [x._replace(quantity=x.quantity.replace(f"[{name}]", "")) for x in rows]
        stated = [x for x in own if findings.is_stated(x.quantity, family)]
        page.findings(
            [findings.estimate(words, x, longest) for x in stated], name if stated else None
        )
        models.append(f"“{name}” follows the {family_name(family)} model")
    life.warnings_given(page, data, request)
    common = f"have the same {series(method.shared)}" if method.shared else "share no parameter"
    notes = [f"The groups {common}.", *life.notes_of(fit)]
    sections.assumptions(page, words, notes, f"{series(models)}.")
    page.section("Plots")
    sections.curves(page, fit, [], request.level, request.side, request.interval)
    page.section("Tables")
    sections.estimates(page, table, words, request.side, views.family_for(method))
    sections.the_data(page, data, words)
    sections.checks(page, checks, words)
    sections.method(page, method, life.methods(table))
    return page


def compare_report(
    comparison: Comparison, table: Any, contrasts: Any, checks: Any, request: Request
) -> Document:
    fit, data, family = comparison.fit, comparison.fit.data, views.family_in(comparison.fit)
    page, words = (
        life.begin("Comparison", data, request),
        Wording.of(fit.method, request.level, data),
    )
    tables, said = life.with_b10(fit, table, request), _difference(comparison, request.level)
    if len(views.table_of(data)) <= MOST_CURVES:
        said += findings.contrasts(words, contrasts)
    page.findings(said)
    if len(views.table_of(data)) > 2:
        page.caution(
            ["Each interval stands alone: among many, some will show a difference by chance."]
        )
    life.answers(page, words, data, fit, tables, checks)
    life.warnings_given(page, data, request)
    sections.assumptions(page, words, life.notes_of(fit))
    page.section("Plots")
    sections.curves(page, fit, _names(tables), request.level, "both", "auto")
    page.section("Tables")
    tests = comparison.tests
    answers = np.where(tests.pvalue < 1 - request.level, "Yes", "Not shown")
    columns = {
        "question": tests.test.map(sections.TESTS),
        "answer": answers,
        "pvalue": tests.pvalue,
    }
    page.table(columns, sections.P_VALUES.replace("0.05", f"{1 - request.level:.6g}"))
    kind = "ratio to" if (contrasts.kind == "ratio").all() else "difference from"
    caption = f"Each group's {kind} the baseline, with {percent(request.level, 6)} intervals."
    page.table(sections.in_plain_words(contrasts.drop(columns="kind"), family), caption)
    sections.estimates(page, pd.concat(tables), words, "both", family)
    sections.the_data(page, data, words)
    sections.checks(page, checks, words)
    sections.method(page, fit.method, life.methods(*tables))
    page.text("The interval for a ratio or a difference combines those of its two groups.")
    return page
