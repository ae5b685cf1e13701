"""Saqib & Dar: flat-prior Bayes and ML under Type-I censoring."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import wbx
from wbx._papers.rerun import SINGLE_SAMPLE, Rerun, beside, by_theta, judge, printed


def run(report: Rerun) -> None:
    _simulations(report)
    _termination_time(report)
    _moments(report)


def _simulations(report: Rerun) -> None:
    report.section(
        "Tables 4 to 7: Bayes and ML estimates",
        "Our values are averages of the exact posterior mean and SD, and of the MLE and its "
        "standard error. The printed ML columns appear to be single samples: that is our "
        "inference. The printed Bayes values for theta appear to hold the shape fixed. Where "
        "some samples give theta an infinite posterior mean, its average is infinite too.",
    )
    results = [report.study(f"saqib-dar_{name}") for name in ("tables4-5", "table6", "table7")]
    ours = pd.concat(map(by_theta, results))
    ours["T"] = ours.scheme.str.extract(r"time=([\d.]+)")[0].astype(float).to_numpy()
    for number in range(4, 8):
        cells = printed(f"saqib-dar_table{number}").astype({"T": float, "true_theta": float})
        cells = beside(
            cells, ours, ["true_theta", "true_shape", "T", "n"], estimate="mean", se="mean_se"
        )
        for row in cells[cells.measure == "cov"].itertuples():
            cells.loc[row.Index, ["value", "mcse"]] = _covariance(row.T)[0, 1], 0.0
        cells = judge(cells, 1000, np.where(cells.estimator == "ml", SINGLE_SAMPLE, ""))
        report.verdicts(f"table{number}", cells, f"Table {number}.")
    for quantity in ("shape", "theta"):
        with report.figure(
            f"error_{quantity}", f"The error of {quantity}, at shape 2 and theta 4."
        ) as ax:
            wbx.plot.measure(results[0], "log_rmse", quantity, ax, shape=2.0, scale=2.0)

    errors = ours[ours.measure == "log_rmse"].pivot(
        index=["n", "true_theta", "true_shape", "T", "quantity"],
        columns="estimator",
        values="value",
    )
    ratio = errors.bayes_flat / errors.ml
    report.claim(
        "ML and Bayes are almost equally efficient in large samples.",
        (ratio[500] - 1).abs().max() < 0.1,
        f"At n = 500, Bayes has {ratio[500].min():.2f} to {ratio[500].max():.2f} times ML's "
        "log-scale RMSE.",
    )
    report.claim(
        "ML is the more efficient in small samples.",
        (ratio[20] > 1).mean() > 0.5,
        f"At n = 20, ML has the lower log-scale RMSE in {(ratio[20] > 1).sum()} of "
        f"{len(ratio[20])} cells.",
    )


def _covariance(time: float) -> np.ndarray:
    information = wbx.expected_information(
        wbx.Weibull(2.5, theta=5), 200, wbx.schemes.TypeI(time), "theta"
    )
    return np.linalg.inv(information)


def _termination_time(report: Rerun) -> None:
    report.section(
        "Precision against the termination time", "The MLE of the shape, at shape 2.5 and theta 5."
    )
    times = [1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 10, 15]
    plan = wbx.plan(
        wbx.Weibull(2.5, theta=5),
        "shape",
        200,
        time=times,
        replicates=report.replicates or 1000,
        seed=1,
    )
    with report.figure("precision", "Expected information (line) and simulation (points).") as ax:
        wbx.plot.precision(plan, ax)
    report.table("precision", plan.table, "The same, as a table.")
    se = plan.table.set_index("time").se
    report.claim(
        "Precision rises with the termination time, and then levels off.",
        se[1] > se[3] > se[5] and se[5] < 1.01 * se[15],
        f"The shape's SE is {se[1]:.3f} at T = 1, {se[3]:.3f} at 3, {se[5]:.3f} at 5 and "
        f"{se[15]:.3f} at 15.",
    )
    covariance = _covariance(15)
    correlation = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    report.claim(
        "The estimates of shape and theta become independent as the test lengthens.",
        abs(correlation) < 0.1,
        f"At T = 15 their correlation is {correlation:.2f}.",
    )


def _moments(report: Rerun) -> None:
    report.section("Table 1: moments by shape", "Skewness and kurtosis depend on the shape alone.")
    shapes = np.array([0.5, 1, 1.5, 2, 2.2, 2.5, 3, 3.5, 3.55, 4, 5, 6, 10])
    model = wbx.Weibull(shapes, theta=4)
    names = ("mean", "variance", "coefficient_of_variation", "skewness", "kurtosis")
    report.table(
        "table1",
        pd.DataFrame({"shape": shapes} | {name: getattr(model, name) for name in names}),
        "At theta 4.",
    )
    symmetric = brentq(lambda k: wbx.Weibull(k, 1).skewness, 3, 4)
    low, high = (
        brentq(lambda k: wbx.Weibull(k, 1).kurtosis - 3, *ends) for ends in ((1, 3), (4, 10))
    )
    bounds = pd.DataFrame(
        {
            "boundary": [
                "skewness turns negative",
                "kurtosis falls below 3",
                "kurtosis rises above 3 again",
            ],
            "printed": ["3.5", "2.0", "inf"],
            "value": [symmetric, low, high],
        }
    )
    report.verdicts(
        "table1_boundaries", judge(bounds), "The shapes at which Table 1's descriptions change."
    )
    with report.figure("moments", "Skewness and excess kurtosis.") as ax:
        model = wbx.Weibull(np.linspace(1.3, 10, 200), 1)
        ax.plot(model.shape, model.skewness, label="skewness")
        ax.plot(model.shape, model.kurtosis - 3, "--", label="kurtosis less 3")
        ax.axhline(0, color="0.3", linewidth=0.8)
        ax.set_xlabel("Shape")
        ax.legend()
