"""The report of a choice among families."""

from typing import Any

import numpy as np
import pandas as pd

from wbx import _views as views
from wbx._analyses.bends import BENT, Bend
from wbx._fitting.checks.goodness_of_fit import REJECTED_BELOW
from wbx._fitting.results.fit import Fit
from wbx._fitting.results.summary import quick_interval
from wbx._printing import family_name, group_name, number, p_value
from wbx._reports import checks, findings, life, sections
from wbx._reports.document import Document
from wbx._reports.findings import Wording
from wbx._studies.tables.wording import series
from wbx.plot._style import MOST_CURVES

_MOST_PLOTS = 4
_MEANINGS = {
    "limited_failure": "only some of the units can fail at all",
    "mixture": "the units are of two kinds",
    "weibull3": "nothing fails before some threshold",
}


def _choice(rows: list[Any], names: dict[str, str], words: Wording) -> str:
    """Return which models the data favour. `rows` are those that have an estimate, best first."""
    close = [row for row in rows if row.close]
    if len(close) == 1:
        return f"Of these models, the data favour the {names[rows[0].family]}."
    said = f"The data cannot tell the {series([names[x.family] for x in close], 12)} models apart."
    lives = [row.B10 for row in close if not np.isnan(row.B10)]
    if lives and max(lives) < np.inf:
        said += (
            f" The {words.age} by which 10% fail runs from {number(min(lives), 3)} to "
            f"{words.time(max(lives))} among them."
        )
    return said


def _misfit(pvalue: float, bend: Bend, ranked: Any) -> list[str]:
    """Return a warning if even the best model fits badly, or another is far better."""
    said = []
    if pvalue < REJECTED_BELOW:
        said.append(f"Even the best of these models fits badly ({p_value(pvalue)}).")
    elif bend.fits_badly:
        said.append("Even the best of these models fits badly.")
    if bend.better:
        said.append(
            f"A model that was not among them fits far better, by {bend.ahead:.0f} points: that in "
            f"which {_MEANINGS[bend.better]}. It should be used in their place."
        )
    elif said and (untried := [_MEANINGS[x] for x in BENT if x not in ranked]):
        said.append(
            f"If the plot bends, the reason may be that {', or that '.join(untried)}; or that "
            "there are several modes of failure. There are models for each."
        )
    return [" ".join([*said, "Do not rely on the figures below."])] * bool(said)


def rank_report(table: Any, request: life.Request) -> Document:
    first: Fit = next(iter(table.fits.values()))
    data, size = first.data, len(views.table_of(first.data))
    page, common = (
        life.begin("Choice of a model", data, request),
        Wording.of(first.method, request.level, data),
    )
    names = {name: family_name(views.family_in(fit)) for name, fit in table.fits.items()}
    leaders, used, checked = [], [], []
    for index, label, sample in life.samples(data):
        rows = [row for row in life.rows_of(table, size, index) if row.status == "ok"]
        if not rows:
            page.findings(["No model has an estimate."], label)
            continue
        fits = {row.family: life.one_of_batch(table.fits[row.family], index) for row in rows}
        best = fits[rows[0].family]
        words, found = common._replace(method=best.method), checks.for_report(best)
        pvalues = checks.pvalues(found, 1, 0)
        page.findings([], label)
        bend = views.bends(table)[index]
        misfit = _misfit(pvalues.pop("anderson_darling", 1), bend, table.fits)
        page.caution(misfit)
        said = [] if bend.better else [_choice(rows, names, words)]
        if np.isfinite(rows[0].B10) and not bend.better:
            b10 = best.summary(["B10"], request.level, quick_interval(views.solved(best)))
            (stated,) = life.estimates_in_words(
                best, words, list(b10.itertuples()), findings.longest_time(sample)
            )
            said.append(
                f"By the {names[rows[0].family]} model, which fits best: {stated} The interval "
                "does not allow for the choice of the model."
            )
            used += life.methods(b10)
        if not misfit and rows[0].family == "weibull":
            said += life.wear_out(best, words, pvalues)
        page.findings(said)
        page.caution(findings.cautions(words, sample, pvalues))
        leaders.append((label, rows, fits))
        if not isinstance(found, str):
            labels = {
                "group": "" if label is None else group_name(label),
                "model": names[rows[0].family],
            }
            checked.append(pd.DataFrame(labels | found))
    if size > MOST_CURVES:
        wins = table[table.delta_aic == 0].family.value_counts()
        counts = series([f"the {names[name]} in {count:,}" for name, count in wins.items()], 12)
        page.findings([f"Of the {size:,} groups, the best model is {counts}."])
    life.warnings_given(page, data, request)
    model = "The models are ranked against one another. That alone does not show that any fits."
    sections.assumptions(
        page, common._replace(method=type(first.method)()), life.notes_of(first), model
    )
    page.section("Plots", *["There are too many groups to plot."] * (size > MOST_CURVES))
    for leader in leaders[:_MOST_PLOTS]:
        sections.ranking(page, *leader)
    page.section("Tables")
    shown = pd.DataFrame(table).assign(model=table.family.map(names))
    shown = shown.filter(["group", "model", "delta_aic", "B10", "status"])
    shown["status"] = np.where(shown.status == "ok", "ok", "no estimate")
    caption = (
        "The models, best first. The data cannot choose among those within 2 points of the best."
    )
    page.table(
        shown.rename(columns={"B10": "10% have failed by"}).dropna(axis=1, how="all"), caption
    )
    sections.the_data(page, data, common)
    sections.checks(page, pd.concat(checked) if checked else "No checks were made.", common)
    sections.method(page, first.method, used, "Each model")
    page.text("The points are those of Akaike's criterion, which weighs fit against complexity.")
    return page
