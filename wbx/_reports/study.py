"""The report of a user's own study."""

import collections
import dataclasses
import itertools
from collections.abc import Iterator
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from wbx import _views as views
from wbx._reports.report import Report
from wbx._studies import comparisons
from wbx._studies.files.presentation import Figures, Presentation
from wbx._studies.result import StudyResult
from wbx._studies.store.blocks import write_whole
from wbx._studies.tables import typesetting
from wbx._studies.tables.factors import in_words, level_words
from wbx._studies.tables.layout import Entry, Grid, Layout, grid, test_words
from wbx._studies.tables.marked import BORROWED, MEANINGS, NONEXISTENT
from wbx._studies.tables.wording import (
    capital,
    interval_words,
    measure_words,
    series,
    settings,
    words,
)
from wbx.plot._measures import MOST_PANELS, Points, arrangement, facets
from wbx.plot._style import MOST_CURVES

_MOST_FIGURES = 100
_USUAL_PANELS = 72  # unless figures are asked for. Each takes a tenth of a second to draw.
_METHODS = {
    "mle": "maximum likelihood",
    "minimum_distance": "minimum distance",
    "mps": "maximum product of spacings",
    "bayes": "exact posterior",
    "e_bayes": "E-Bayes",
    "lindley": "Lindley's approximation",
    "tierney_kadane": "Tierney and Kadane's approximation",
    "mcmc": "MCMC",
    "custom": "your own function",
}


def headline_measures(result: StudyResult) -> list[str]:
    present = [
        name for name in result.table.measure.unique() if not name.startswith(("failed", "status:"))
    ]
    usual = [name for name in ("bias", "rmse", "coverage") if name in present]
    return (usual or present[:3]) if len(present) > 6 else present


def layouts(result: StudyResult, presentation: Presentation) -> list[Layout]:
    """The study's tables, each with its notes."""
    return [
        dataclasses.replace(
            x, measures=x.measures or headline_measures(result), notes=x.notes or []
        )
        for x in presentation.tables or [Layout()]
    ]


def write_study_report(
    result: StudyResult,
    folder: Path,
    title: str,
    presentation: Presentation = Presentation(),
    *,
    alone: bool = False,
) -> Path:
    """Write the page and the files that go with it. One that will go `alone` names none."""
    table, report = result.table, Report(folder, presentation.title or title)
    _winners(report, result)
    if cautions := views.marked_table(result).annotations.cautions:
        report.section("Missing, infinite and doubtful values", *cautions)
    _design(report, result)
    _figures(report, result, presentation.figures)

    grids = [grid(views.marked_table(result), layout) for layout in layouts(result, presentation)]
    for name, write in (("md", typesetting.to_markdown), ("tex", typesetting.to_latex)):
        write_whole(folder / f"table.{name}", "\n".join(write(x, True) for x in grids).encode())
    beside = (
        "table.tex and table.md hold these. The first needs the booktabs package, and graphicx to "
        "shrink a wide table. summary.csv has every value at full precision."
    )
    report.section("Tables", *[beside] * (not alone))
    for found in grids:
        report.grid(found)
    shown = {x for layout in layouts(result, presentation) for x in layout.measures}
    if any(layout.quantities or layout.estimators for layout in presentation.tables):
        shown = set()
    lost = table.value[table.measure == "failed"].any()
    if rest := [
        x for x in dict.fromkeys(table.measure) if x not in shown and (x != "failed" or lost)
    ]:
        report.section("Every measure" if not shown else "The other measures")
    for name in rest:
        report.grid(
            grid(views.marked_table(result), Layout(name, caption=capital(measure_words(name))))
        )
    return report.write()


def _winners(report: Report, result: StudyResult) -> None:
    table, design = result.table, views.marked_table(result).factors.values
    ranked = [name for name in dict.fromkeys(table.measure) if comparisons.is_ranked(name)]
    measures = [name for name in headline_measures(result) if name in ranked] or ranked[:3]
    if table.estimator.nunique() < 2 or not measures:
        return
    stub = [name for name in design if design[name].nunique(dropna=False) > 1]
    rows = table[table.measure.isin(measures)]
    keys = in_words(design.loc[rows.index, stub]).assign(quantity=rows.quantity)
    standings, estimators = views.marked_table(result).standings, table.estimator.nunique()
    leaders: dict[Any, list[tuple[str, str]]] = {}
    for key, at, name, measure in zip(
        keys.itertuples(index=False), rows.index, rows.estimator, rows.measure, strict=True
    ):
        leading = leaders.setdefault((tuple(key), (measure_words(measure),)), [])
        if at in standings:
            leading.append((name, standings[at]))

    def entry(found: list[tuple[str, str]]) -> Entry:
        names = [name for name, _ in found]
        if found and found[0][1] == comparisons.BEST:
            return Entry(" = ".join(names), bold=True)
        if len(found) == 1:
            return Entry(f"{names[0]} (uncertain)")
        everyone = len(found) == estimators
        return Entry("all tie" if everyone else f"tie: {', '.join(names)}" if found else "none")

    entries, sentences = {key: entry(found) for key, found in leaders.items()}, []
    columns: list[tuple[str, ...]] = [(measure_words(name),) for name in measures]
    for column in columns:
        in_column = [x for (_, measure), x in entries.items() if measure == column]
        wins = collections.Counter(x.text for x in in_column if x.bold)
        parts = [f"{name} wins {count:,}" for name, count in wins.most_common()]
        undecided = len(in_column) - wins.total()
        parts += [f"no clear winner in {undecided:,}"] * bool(undecided)
        sentences.append(f"{capital(column[0])}: {'; '.join(parts)}.")
    test = test_words(views.marked_table(result).annotations.paired)
    note = (
        f"A winner beats every other estimator by {test}. Those "
        "that the leader does not beat tie with it. A win is uncertain if a few replicates "
        "dominate the winner's value. Bias is best near 0, and coverage near the "
        f"level. An estimator with under {comparisons.LEAST_USED:.0%} of the replicates that "
        "another has does not compete; nor, on width, does an interval that covers too little."
    )
    report.section("Which estimator won", "Each cell and quantity is one comparison.")
    report.points(sentences)
    order = list(dict.fromkeys(key for key, _ in entries))
    report.grid(Grid([*stub, "quantity"], order, columns, entries, None, [note]), numeric=False)


def _design(report: Report, result: StudyResult) -> None:
    study, (design, glossary), said = (
        result.study,
        views.marked_table(result).factors,
        views.marked_table(result).annotations,
    )
    paired = result.table.measure.isin(["relative_efficiency", "wins"]).any()
    report.section(
        "The study",
        f"{study['replicates']:,} replicates in each of {len(design.drop_duplicates()):,} cells, "
        f"from seed {study['seed']}. Intervals are at {100 * study['level']:g}%."
        + f" Paired measures compare with {study['baseline']}."
        * bool(paired),
    )
    levels = {name: filter(None, map(level_words, design[name].unique())) for name in design}
    report.points(
        [f"{name}: {'; '.join(itertools.islice(x, 50))}" for name, x in levels.items()]
        + [f"Scheme {label}: {text}" for label, text in glossary.items()]
        + [f"The loss {name} is {words(x)}" for name, x in study["losses"].items()]
        + [f"The quantities are at {settings(x)}" for x in [study.get("at")] if x]
    )
    rows = []
    for name, described in (said.settings or study["estimators"]).items():
        rest = {k: x for k, x in described.items() if k != "interval"}
        kind = rest.pop("kind")
        interval = " or ".join(map(interval_words, said.intervals.get(name, ())))
        rows.append(
            {
                "estimator": name,
                "method": _METHODS.get(kind, kind.replace("_", " ")),
                **{x: words(rest.pop(x, "")) for x in ("prior", "loss")},
                "interval": interval + ", the MLE's" * bool(interval and kind == "lindley"),
                "other settings": settings(rest),
            }
        )
    estimators = pd.DataFrame(rows)
    report.table(None, estimators.loc[:, (estimators != "").any()], "")


class _Sheet(NamedTuple):
    """A figure's points, the factors on its x axis and of its panels, and the number of those."""

    points: Points
    across: list[str]
    within: list[str]
    panels: int


def _arranged(design: pd.DataFrame, against: str | None) -> tuple[list[str], list[str]]:
    """A sweep over many values goes on the x axis, where it would otherwise fill several pages."""
    cells = design.drop_duplicates()
    counts = cells.select_dtypes("number").nunique()
    if against is None and counts.max() > 2 * MOST_PANELS:
        against = None if counts.idxmax() == "n" else counts.idxmax()
    return arrangement(cells, against)


def _sheets(result: StudyResult, wanted: Figures) -> list[Iterator[_Sheet]]:
    """Return the figures of each measure and quantity."""
    table, measures = result.table, wanted.measures or headline_measures(result)
    across, within = _arranged(views.marked_table(result).factors.values, wanted.against)

    def of(measure: str, quantity: str) -> Iterator[_Sheet]:
        points = Points.of(result, measure, quantity)
        points = points.take(points.rows.estimator.isin(wanted.estimators or table.estimator))
        panel = points.design.groupby(within or (lambda _: 0), sort=False, dropna=False).ngroup()
        line = pd.factorize(points.rows.estimator)[0]
        for _, rows in points.rows.groupby([panel // MOST_PANELS, line // MOST_CURVES]):
            yield _Sheet(points.take(rows.index), across, within, panel[rows.index].nunique())

    present = set(table[["measure", "quantity"]].drop_duplicates().itertuples(index=False))
    pairs = itertools.product(measures, wanted.quantities or table.quantity.unique())
    return [of(*pair) for pair in pairs if pair in present]


def _chosen(series: list[Iterator[_Sheet]], most_panels: float) -> tuple[list[_Sheet], bool]:
    """Return the figures to draw, taking from each series in turn, and whether those are all."""
    taken: list[tuple[int, _Sheet]] = []
    turns = itertools.chain.from_iterable(map(enumerate, itertools.zip_longest(*series)))
    whole, panels = True, 0
    for place, sheet in ((place, sheet) for place, sheet in turns if sheet is not None):
        panels += sheet.panels
        if len(taken) == _MOST_FIGURES or (panels > most_panels and len(taken) >= len(series)):
            whole = False
            break
        taken.append((place, sheet))
    return [sheet for _, sheet in sorted(taken, key=lambda pair: pair[0])], whole


def _figures(report: Report, result: StudyResult, wanted: Figures) -> None:
    sheets, whole = _chosen(_sheets(result, wanted), _USUAL_PANELS if wanted == Figures() else inf)
    report.section(
        "Figures",
        "Bars reach two Monte Carlo SEs. A hollow marker shows a value that a few replicates "
        "dominate, and an arrowhead at the edge one that is infinite."
        + f" Only {len(sheets)} of the figures are drawn: choose up to {_MOST_FIGURES} under "
        "[figures]." * (not whole),
    )
    for number, (points, across, within, _) in enumerate(sheets, start=1):
        marks = set("".join(points.rows.marks)) & {NONEXISTENT, BORROWED}
        caption = points.title + f" against {series(across)}" * bool(across)
        caption += f", for each {series(within)}" * bool(within) + "."
        notes = [f"{mark} {MEANINGS[mark]}" for mark in sorted(marks)]
        figure = facets(points, across, within)
        report.add_figure(f"figure{number:02d}", " ".join([caption, *notes]), figure, wanted.format)
