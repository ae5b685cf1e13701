"""Osuji, Okoro & Nwosu: least squares against ML."""

import numpy as np
import pandas as pd

import wbx
from wbx._papers import STUDIES
from wbx._papers.rerun import SINGLE_SAMPLE, Rerun, beside, judge, printed


def run(report: Rerun) -> None:
    report.section(
        "Table 5: least squares against ML",
        "The printed results are one complete sample for each n, with shape 1 and scale 0.5. "
        "Ours are averages over many. The printed least-squares SEs appear to be the observed "
        "information at the least-squares estimate, which is our inference, and these are "
        "computed that way.",
    )
    result = report.study("osuji")
    table = result.table
    cells = beside(
        printed("osuji_table5"),
        table[table.scheme == "Complete()"],
        ["n"],
        estimate="mean",
        se="mean_se",
    )
    report.verdicts("table5", judge(cells, 1, SINGLE_SAMPLE), "Table 5.")

    report.section(
        "Reported against true precision",
        "For complete samples, and under the random Type-I censoring that the text describes.",
    )
    report.table(
        "precision",
        result.wide(["mean_se", "empirical_se", "coverage"]),
        "The mean reported SE, the true spread, and the coverage of 95% intervals.",
    )
    for measure, caption in (
        ("empirical_se", "The true spread of the shape."),
        ("coverage", "The coverage of its intervals."),
    ):
        with report.figure(measure, caption) as ax:
            wbx.plot.measure(result, measure, "shape", ax)
    values = table.pivot(
        index=["measure", "scheme", "n", "quantity"], columns="estimator", values="value"
    ).sort_index()
    ratio = values.rank_x_on_y["empirical_se"] / values.ml["empirical_se"]
    report.claim(
        "ML is more precise than least squares.",
        (ratio > 1).mean() > 0.5,
        f"Least squares has {ratio.min():.2f} to {ratio.max():.2f} times ML's true spread, with "
        "or without censoring.",
    )
    coverage = values.rank_x_on_y["coverage"].xs("shape", level="quantity")
    report.claim(
        "The reported standard errors measure the precision of least squares.",
        coverage.mean() > 0.93,
        f"Its 95% intervals for the shape cover {coverage.min():.0%} to {coverage.max():.0%}.",
    )
    _single_samples(report)


def _single_samples(report: Rerun) -> None:
    report.section(
        "One sample for each n, as in the paper",
        "With estimates, SEs, log-scale Wald intervals and the Anderson-Darling test.",
    )
    study = wbx.Study.from_file(STUDIES / "osuji.toml")
    designs = [(scheme, n) for n, scheme in study.tests]
    largest = max(n for _, n in designs)
    # The first n units of one large sample. The others are blanked, as censored at time 0.
    full = {
        scheme: wbx.simulate(study.truth[0], largest, scheme, seed=study.seed)
        for scheme, _ in designs
    }
    kept = np.array([np.arange(largest) < n for _, n in designs])
    data = wbx.Lifetimes(
        *(
            kept * [getattr(full[scheme], name) for scheme, _ in designs]
            for name in ("time", "event")
        )
    )
    tables = []
    for name, method in study.estimators.items():
        fit = wbx.fit(data, method=method)
        test, table = fit.goodness_of_fit(resamples=200), fit.summary(["shape", "scale"])
        group = table.pop("group").to_numpy()
        labels = pd.DataFrame(
            [(repr(designs[i][0]), designs[i][1], name) for i in group],
            columns=["scheme", "n", "estimator"],
        )
        table = table.drop(columns=["interval", "status"]).assign(
            anderson_darling=test.statistic[group], pvalue=test.pvalue[group]
        )
        tables.append(pd.concat([labels, table], axis=1))
    report.table(
        "single_samples",
        pd.concat(tables).sort_values(["scheme", "n"], kind="stable"),
        "P-values are from 200 resamples.",
    )
