"""The report of a user's own study."""

import itertools
import json
from pathlib import Path

import pandas as pd

from wbx import plot
from wbx._reports.report import Report
from wbx._studies.result import StudyResult, cell_columns
from wbx._studies.store import write_whole
from wbx.plot._style import MOST_CURVES

_MOST_FIGURES = 12


def headline_measures(result: StudyResult) -> list[str]:
    present = [
        name
        for name in dict.fromkeys(result.table.measure)
        if not name.startswith(("failed", "status:"))
    ]
    return (
        [name for name in ("bias", "rmse", "coverage") if name in present]
        if len(present) > 6
        else present
    )


def write_study_report(result: StudyResult, folder: Path, title: str) -> Path:
    study, table = result.study, result.table
    report = Report(folder, title)
    report.section(
        None,
        f"{study['replicates']:,} replicates in each cell, from seed {study['seed']}. Intervals "
        f"are at {100 * study['level']:g}%, and paired measures compare with {study['baseline']}. "
        "A dagger or a hollow marker shows a value that a few replicates dominate: trust neither "
        "it nor its error.",
    )
    estimators = pd.DataFrame(
        [(name, json.dumps(x)) for name, x in study["estimators"].items()],
        columns=["estimator", "settings"],
    )
    report.table(None, estimators, "The estimators.")

    measures = headline_measures(result) or list(dict.fromkeys(table.measure))[:3]
    if table.n.nunique() > 1 and len(estimators) <= MOST_CURVES:
        _figures(report, result, measures)
    report.section(
        "Results",
        "summary.csv holds these at full precision; table.md and table.tex are ready for a paper.",
    )
    for name in dict.fromkeys(table.measure):
        if name != "failed" or table.value[table.measure == name].any():
            wide = result.wide(name)
            report.table(None, wide[wide.measure == name].drop(columns="measure"), name)
    write_whole(folder / "table.md", result.to_markdown(measures).encode())
    write_whole(folder / "table.tex", result.to_latex(measures).encode())
    return report.write()


def _figures(report: Report, result: StudyResult, measures: list[str]) -> None:
    table = result.table[result.table.measure.isin(measures)]
    varying = [name for name in cell_columns(table) if name != "n" and table[name].nunique() > 1]
    designs = table[varying].drop_duplicates().to_dict("records") if varying else [{}]
    if len(designs) <= 4 and len(designs) * table.estimator.nunique() <= 8:
        designs = [{}]  # few enough lines to share a figure
    pairs = table[["quantity", "measure"]].drop_duplicates().itertuples(index=False)
    wanted = list(itertools.product(designs, pairs))
    note = [f"The first {_MOST_FIGURES} of {len(wanted)}; wbx.plot.measure draws any other."]
    report.section("Figures", *note * (len(wanted) > _MOST_FIGURES))
    for number, (design, (quantity, measure)) in enumerate(wanted[:_MOST_FIGURES], start=1):
        design = {name: value for name, value in design.items() if value == value}
        where = "".join(
            f", {name} {value if isinstance(value, str) else format(value, '.4g')}"
            for name, value in design.items()
        )
        with report.figure(f"figure{number:02d}", f"{measure} of {quantity}{where}.") as ax:
            plot.measure(result, measure, quantity, ax, **design)
