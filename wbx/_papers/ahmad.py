"""Ahmad's thesis: classical estimators, known-shape Bayes, credible intervals, and NSCLC."""

import numpy as np
import pandas as pd

import wbx
from wbx._papers import ahmad_nsclc
from wbx._papers.rerun import (
    SINGLE_SAMPLE,
    Rerun,
    beside,
    by_theta,
    judge,
    known_shape_mse,
    printed,
)


def run(report: Rerun) -> None:
    _fifteen_points(report)
    _total_deviation(report)
    _known_shape(report)
    ahmad_nsclc.run(report)


def _fifteen_points(report: Rerun) -> None:
    report.section(
        "The fifteen-point example",
        "Least squares is X on Y with mean ranks, which gives the printed values.",
    )
    data = wbx.datasets.fifteen()
    methods = {"ml": wbx.MLE(), "moments": wbx.Moments(), "lsm": wbx.RankRegression(ranks="mean")}
    fits = {name: wbx.fit(data, method=method) for name, method in methods.items()}
    cells = printed("ahmad_fifteen")
    cells["value"] = [getattr(fits[row.estimator], row.quantity) for row in cells.itertuples()]
    report.verdicts("fifteen", judge(cells), "Chapter 3, Table 5.2.")

    fit = wbx.fit(data, method=wbx.Bayes(wbx.priors.jeffreys(), wbx.losses.squared()))
    intervals = pd.concat(
        [fit.summary(["shape", "theta"], method=method) for method in ("equal_tailed", "hpd")]
    )
    report.table(
        "credible_intervals",
        intervals,
        "Section 4.4's posterior means and 95% intervals, for which the thesis prints no values.",
    )
    with report.figure("fifteen", "The three fits on Weibull paper.") as ax:
        wbx.plot.probability(fits, None, ax)


def _total_deviation(report: Rerun) -> None:
    report.section(
        "Table 5.3: total deviation", "Each printed row is one sample. Ours are averages over many."
    )
    result = report.study("ahmad_deviation")
    ours = result.table.assign(true_shape=result.table["shape"], true_scale=result.table.scale)
    ours["quantity"] = ours.quantity.replace("all", "shape_scale")
    cells = printed("ahmad_table5_3").query("measure != 'best'").astype({"true_scale": float})
    cells = beside(cells, ours, ["true_shape", "true_scale", "n"], estimate="mean")
    report.verdicts("table5_3", judge(cells, 1, SINGLE_SAMPLE), "Table 5.3.")
    with report.figure("total_deviation", "Mean total deviation at shape 1 and scale 10.") as ax:
        wbx.plot.measure(result, "total_deviation", ax=ax, shape=1.0)
    means = ours[ours.measure == "total_deviation"].groupby("estimator").value.mean()
    report.claim(
        "The method of moments has the least total deviation.",
        means.idxmin() == "moments",
        f"The means are {means.ml:.3f} for ML, {means.moments:.3f} for moments and "
        f"{means.lsm:.3f} for least squares.",
    )


def _known_shape(report: Rerun) -> None:
    report.section(
        "Tables 4.1 and 5.2: the MSE of theta with a known shape",
        "Every estimator here is a multiple of the sum of t^shape, so its MSE also has an exact "
        "formula.",
    )
    ours, both = by_theta(report.study("ahmad_mse")), []
    for name, title in (
        ("table4_1", "Table 4.1, Jeffreys' prior."),
        ("table5_2_extension", "Table 5.2, the extended prior."),
    ):
        cells = printed(f"ahmad_{name}")
        c, a, kind = cells.get("c", pd.Series(np.nan, cells.index)), cells.linex_a, cells.estimator
        tags = c.map(" c={}".format).where(c.notna() & (kind != "ml"), "") + a.map(
            " a={}".format
        ).where(a.notna(), "")
        cells = beside(cells.assign(estimator=kind + tags), ours, ["true_theta", "true_shape", "n"])
        order = cells.n + 2 * c.fillna(0.5) - 1
        factor = np.select(
            [kind == "ml", kind == "bayes_squared"],
            [1 / cells.n, 1 / (order - 1)],
            -np.expm1(-a / (order + 1)) / a,
        )
        cells["exact"] = known_shape_mse(cells.true_theta, cells.n, factor)
        report.verdicts(name, judge(cells.drop(columns="linex_a"), 1000), title)
        both.append(cells.assign(c=c.fillna(0.5)))
    cells = pd.concat(both, ignore_index=True)
    winners = cells.loc[cells.groupby(["c", "n", "true_theta", "true_shape"]).exact.idxmin()]
    report.claim(
        "LINEX loss with a = 1.6 mostly gives the least MSE.",
        (winners.linex_a == 1.6).mean() > 0.5,
        "By the exact formula, the least MSE belongs to "
        + ", ".join(
            f"{name} ({count} designs)" for name, count in winners.estimator.value_counts().items()
        )
        + ".",
    )
