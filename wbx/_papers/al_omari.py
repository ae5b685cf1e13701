"""Al Omari Ahmed: the extended Jeffreys prior with a known shape, under Type I and Type II."""

import numpy as np
import pandas as pd

import wbx
from wbx._papers.rerun import Rerun, beside, by_theta, judge, known_shape_mse, printed


def run(report: Rerun) -> None:
    report.section(
        "Tables 1 to 8: theta, survival and hazard",
        "The paper states neither how much it censors nor the time at which it takes survival and "
        "hazard. We censor 20%, and use time 1, so z only shows the distance under that design. A "
        "printed Type-II MSE below theta^2 / (n + 1) differs under any design: no multiple of the "
        "total time on test can do so well.",
    )
    result = report.study("al-omari")
    ours = by_theta(result)
    ours["censoring"] = np.where(ours.scheme.str.startswith("TypeII"), "type2", "type1")
    ours["quantity"] = ours.quantity.str.removesuffix("(1)")
    for number in range(1, 9):
        cells = printed(f"al-omari_table{number}")
        c = cells.pop("c")
        cells["estimator"] += c.map(" c={}".format).where(c.notna(), "")
        cells = beside(cells, ours, ["censoring", "true_theta", "true_shape", "n"], estimate="mean")
        impossible = pd.Series(False, cells.index)
        if number == 6:
            failures = 0.8 * cells.n
            divisor = np.where(cells.estimator == "ml", failures, failures + 2 * c.fillna(0.5) - 2)
            cells["exact"] = known_shape_mse(cells.true_theta, failures, 1 / divisor)
            impossible = cells.printed.astype(float) < cells.true_theta**2 / (cells.n + 1)
        cells = judge(cells, 10_000, "an unstated design")
        cells.loc[impossible, ["verdict", "reason"]] = "differs", "below the least possible MSE"
        report.verdicts(f"table{number}", cells, f"Table {number}.")
    for quantity, scheme in zip(("theta", "hazard(1)"), result.table.scheme.unique(), strict=True):
        with report.figure(
            f"mse_{quantity[:6]}",
            f"The MSE of {quantity} under {scheme}, at shape 0.5 and theta 0.8.",
        ) as ax:
            wbx.plot.measure(result, "mse", quantity, ax, shape=0.5, scale=0.64, scheme=scheme)

    mse = ours[ours.measure == "mse"].pivot(
        index=["censoring", "quantity", "n", "true_theta", "true_shape"],
        columns="estimator",
        values="value",
    )
    for censoring, name, prior, winner in (
        ("type1", "Type-I", "the extended prior with c = 1.4", "bayes_extended c=1.4"),
        ("type2", "Type-II", "an extended prior", "bayes_extended"),
    ):
        best = mse.idxmin(axis=1).str.startswith(winner)
        wins = best[censoring].groupby("quantity").agg(["sum", "size"])
        report.claim(
            f"Under {name} censoring, {prior} is best for theta, survival and hazard.",
            bool((2 * wins["sum"] > wins["size"]).all()),
            "It has the least MSE in "
            + ", ".join(f"{won} of {of} cells for {q}" for q, (won, of) in wins.iterrows())
            + ".",
        )
    beaten = mse.ml < mse["bayes_extended c=0.4"]
    report.claim(
        "ML beats the extended prior with c = 0.4.",
        beaten.mean() > 0.5,
        f"It does in {beaten.sum()} of {len(beaten)} cells.",
    )
