"""Results of studies and of test planning."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from wbx._analyses.planning import Plan
from wbx.plot._measures import measure
from wbx.plot._style import axes, colour, legend, log_axis

__all__ = ["measure", "precision"]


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
