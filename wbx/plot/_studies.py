"""Results of studies and of test planning."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from wbx._errors import one_of
from wbx._studies.planning import Plan
from wbx._studies.result import StudyResult, cell_columns
from wbx.plot._style import MOST_CURVES, axes, colour, dashes, legend, log_axis, marker

_LOG_SCALE = ("mse", "rmse", "log_rmse", "summed_mse", "width", "empirical_se", "mean_se")
_NAMES = {"mse": "MSE", "rmse": "RMSE", "se": "SE", "cdf": "CDF"}


def measure(
    result: StudyResult,
    measure: str = "rmse",
    quantity: str | None = None,
    ax: Axes | None = None,
    **cell: Any,
) -> Axes:
    """A measure against n for each estimator, with bars of two Monte Carlo SEs.

    Keywords such as `shape=2.0`, `scheme="Complete()"` or `estimator="ml"` pick among the rows. A
    hollow marker shows a value that a few replicates dominate.
    """
    table = result.table
    one_of("measure", measure, dict.fromkeys(table.measure))
    table = table[table.measure == measure]
    quantity = table.quantity.iloc[0] if quantity is None else quantity
    one_of("quantity", quantity, dict.fromkeys(table.quantity))
    table = table[table.quantity == quantity]
    for name, value in cell.items():
        one_of(
            "A keyword",
            name,
            [*cell_columns(result.table), "estimator"],
        )
        numeric = table[name].dtype.kind in "if"
        table = table[
            np.isclose(table[name], value, rtol=1e-9, atol=0)
            if numeric
            else table[name] == str(value)
        ]
    varying = [name for name in cell_columns(table) if name != "n" and table[name].nunique() > 1]
    lines = table.groupby(["estimator", *varying], sort=False, dropna=False)
    if not 0 < len(lines) <= MOST_CURVES:
        raise ValueError(
            f"That is {len(lines)} lines, and a plot takes from 1 to {MOST_CURVES}. Pick cells by "
            "keyword."
        )

    words = " ".join(_NAMES.get(word, word) for word in measure.split("_"))
    ax = axes(
        ax,
        "Sample size",
        words[0].upper() + words[1:] + ("" if quantity == "all" else f" of {quantity}"),
    )
    estimators, designs, entries = list(dict.fromkeys(table.estimator)), {}, []  # type: ignore[var-annotated]
    for index, ((estimator, *design), rows) in enumerate(lines):
        rows = rows[np.isfinite(rows.value)].sort_values("n")
        own, kind = estimators.index(estimator), designs.setdefault(repr(design), len(designs))
        x = rows.n * (table.n.max() / table.n.min()) ** (0.006 * (index - (len(lines) - 1) / 2))
        style: dict[str, Any] = {"color": colour(own), "marker": marker(own), "markersize": 4.5}
        drawn = ax.errorbar(
            x, rows.value, 2 * rows.mcse, linestyle=dashes(kind), linewidth=1.2, capsize=2, **style
        )
        ax.plot(
            x[rows.dominated],
            rows.value[rows.dominated],
            linestyle="",
            markerfacecolor="white",
            zorder=3,
            **style,
        )
        parts = [
            x if isinstance(x, str) else f"{name} {x:.4g}"
            for name, x in zip(varying, design, strict=True)
            if x == x
        ]
        entries.append((drawn[0], ", ".join([estimator, *parts])))

    ax.set_xscale("log")
    if table.n.nunique() <= 12:
        ax.set_xticks(np.unique(table.n), [f"{n:,}" for n in np.unique(table.n)])
        ax.xaxis.set_minor_locator(ticker.NullLocator())
    finite = table.value[np.isfinite(table.value)]
    if measure in _LOG_SCALE and len(finite) and finite.min() > 0:
        log_axis(ax, "y", finite)
        ax.set_ylim(max(ax.get_ylim()[0], finite.min() / 2), None)
    ideal = {"coverage": result.study["level"], "relative_efficiency": 1, "wins": 0.5}.get(measure)
    if ideal is not None or measure.endswith("bias"):
        ax.axhline(ideal or 0, color="0.3", linewidth=0.8, zorder=1)
    legend(ax, entries, loc="best")
    return ax


def precision(plan: Plan, ax: Axes | None = None) -> Axes:
    """A plan's relative standard error against test time or failures, for each sample size.

    Lines are from expected information, and points from simulation, with two Monte Carlo SEs.
    """
    table = plan.table
    end = "time" if "time" in table else "failures"
    across, within = (end, "n") if table[end].nunique() > 1 else ("n", end)
    names = {"time": "Test time", "failures": "Failures", "n": "Sample size"}
    ax, entries = axes(ax, names[across], "Relative standard error"), []
    points: list[Any] = []
    for index, (value, rows) in enumerate(table.groupby(within)):
        (line,) = ax.plot(
            rows[across],
            rows.relative_se,
            color=colour(index),
            marker=".",
            markersize=3,
            linewidth=1.5,
        )
        entries.append((line, f"{within} = {value:g}" if value < np.inf else "no censoring"))
        if "simulated" in rows:
            style: dict[str, Any] = {
                "color": colour(index),
                "markersize": 4,
                "markerfacecolor": "white",
                "capsize": 2,
            }
            drawn = ax.errorbar(rows[across], rows.simulated, 2 * rows.mcse, fmt="o", **style)
            points = points or [(drawn[0], "simulated")]
    if plan.best is not None:
        ring = ax.plot(
            plan.best[across], plan.best.relative_se, "ko", markersize=12, markerfacecolor="none"
        )[0]
        points.append((ring, "smallest to meet the target"))
    log_axis(ax, "y", table.relative_se[(table.relative_se > 0) & np.isfinite(table.relative_se)])
    legend(ax, entries + points, loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
    return ax
