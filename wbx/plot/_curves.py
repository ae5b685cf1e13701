"""Fitted curves beside the data."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from wbx._errors import whole
from wbx._fitting.batch_intervals import batch_intervals
from wbx._fitting.result import Fit
from wbx.plot import _empirical
from wbx.plot._paper import probability_axes
from wbx.plot._regression import by_cell
from wbx.plot._style import axes, colour, dashes, legend, marker, single_fits

_BAND_POINTS = 33


class _Curves:
    """The fits to draw. Fits of the very same data show those data once, in grey."""

    def __init__(self, fits: Any) -> None:
        self.members = single_fits(fits)
        fitted = [
            (i, member.data)
            for i, (_, member) in enumerate(self.members)
            if isinstance(member, Fit)
        ]
        regressions = {i: self.members[i][1] for i, _ in fitted if self.members[i][1].method.blocks}
        # A regression's units were tested under other conditions than those of its curve.
        fitted = [(i, data) for i, data in fitted if i not in regressions]
        self.shared = len(self.members) > 1 and all(data is fitted[0][1] for _, data in fitted)
        self.samples = (
            [("0.4", 0, data) for _, data in fitted[:1]]
            if self.shared
            else [(colour(i), i, data) for i, data in fitted]
        )
        ranges = np.array(
            [_empirical.time_range(data) for _, data in fitted]
            + [fit.distribution.quantile([0.01, 0.999]) for fit in regressions.values()]
            or [member.quantile([0.01, 0.999]) for _, member in self.members]
        )
        self.first, self.last = ranges.min(), ranges.max()

    def linear_times(self) -> np.ndarray:
        return 1.04 * self.last * np.linspace(0.002, 1, 300) ** 1.5

    def draw(
        self, ax: Axes, times: np.ndarray, function: str, level: float | None
    ) -> list[tuple[Any, str]]:
        """Draw a method of each distribution, with pointwise bands at a `level`."""
        entries: list[tuple[Any, str]] = []
        band = None
        for index, (label, member) in enumerate(self.members):
            fitted = member.distribution if isinstance(member, Fit) else member
            style = {
                "color": colour(index),
                "linestyle": dashes(index * self.shared),
                "linewidth": 1.6,
            }
            (line,) = ax.plot(times, getattr(fitted, function)(times), **style)
            parameters = ", ".join(
                f"{k} {v:.{4 if k == 'scale' else 3}g}" for k, v in fitted.parameters.items()
            )
            entries.append((line, f"{label}{': ' * bool(label)}{parameters}"))
            if level is not None and isinstance(member, Fit):
                at = times[np.linspace(0, len(times) - 1, _BAND_POINTS).astype(int)]
                name = "survival" if function == "cdf" else function
                ends = batch_intervals(
                    member._solved,
                    [member._solved.parse(f"{name}({float(time)!r})") for time in at],
                    level,
                )[0][0]
                ends = np.clip(1 - ends, 1e-15, 1 - 1e-15) if function == "cdf" else ends
                band = ax.fill_between(at, *ends.T, color=colour(index), alpha=0.15, linewidth=0)
        if band is not None and level is not None:
            entries.append((band, f"{100 * level:g}% pointwise band"))
        return entries


def probability(fits: Any, level: float | None = 0.95, ax: Axes | None = None) -> Axes:
    """Probability paper: the failures, each fitted line, and its confidence band.

    The paper is that of the first fit's family. A regression gets a line for each condition that
    was tested, and after `fit.at`, one with a band for the conditions of use.
    """
    if isinstance(fits, Fit) and fits.method.blocks:
        return by_cell(fits, level, ax)
    curves, ax = _Curves(fits), axes(ax, "Time", "Failed (%)")
    margin = max(curves.last / curves.first, 1.01) ** 0.06
    times = np.geomspace(curves.first / margin, curves.last * margin, 200)
    first = curves.members[0][1]
    shares = [0.1, 0.7]
    for shade, index, data in curves.samples:
        time, failed = _empirical.positions(data)
        ax.plot(
            time,
            failed,
            marker(index),
            color=shade,
            markersize=3.5,
            markerfacecolor="none",
            markeredgewidth=0.8,
        )
        shares += list(failed[[0, -1]]) if failed.size else []
    entries = curves.draw(ax, times, "cdf", level)
    probability_axes(ax, first.distribution if isinstance(first, Fit) else first, times, shares)
    legend(ax, entries, loc="upper left")
    return ax


def ranking(table: Any, ax: Axes | None = None, *, most: int = 4) -> Axes:
    """The best families of a `wbx.rank` of one sample, on the paper of the very best."""
    if not hasattr(table, "fits") or "group" in table:
        raise ValueError("This plot takes the result of wbx.rank for one sample.")
    best = table[table.status == "ok"].head(whole("most", most))
    fits = {
        f"{row.family} (AIC +{row.delta_aic:.1f})": table.fits[row.family]
        for row in best.itertuples()
    }
    return probability(fits, None, ax)


def _against_steps(fits: Any, level: float | None, ax: Axes, function: str) -> Axes:
    curves, entries = _Curves(fits), []
    for shade, index, data in curves.samples:
        time, failed = _empirical.steps(data)
        if data._table.structure()[0] >= 2:
            height = failed if function == "cdf" else 1 - failed
            entries = [
                (ax.plot(time, height, marker(index), color=shade, markersize=4)[0], "Turnbull")
            ]
            continue
        time, failed = (
            np.r_[0, time, _empirical.time_range(data)[1]],
            np.r_[0, failed, failed.max(initial=0)],
        )
        height = failed if function == "cdf" else 1 - failed
        entries = [
            (ax.step(time, height, where="post", color=shade, linewidth=0.9)[0], "Kaplan-Meier")
        ]
        censored = np.unique(data.time[~data.event & (data.time > 0)])
        ax.plot(
            censored,
            height[np.searchsorted(time, censored, "right") - 1],
            "|",
            color=shade,
            markersize=6,
        )
    times = curves.linear_times()
    legend(
        ax,
        curves.draw(ax, times, function, level) + entries,
        loc="lower right" if function == "cdf" else "best",
    )
    ax.set(xlim=(0, times[-1]), ylim=(0, 1.02))
    return ax


def survival(fits: Any, level: float | None = 0.95, ax: Axes | None = None) -> Axes:
    """Fitted survival against the Kaplan-Meier estimate, whose ticks mark censoring times."""
    return _against_steps(fits, level, axes(ax, "Time", "Survival"), "survival")


def cdf(fits: Any, level: float | None = None, ax: Axes | None = None) -> Axes:
    """The fitted CDF against the empirical one."""
    return _against_steps(fits, level, axes(ax, "Time", "Share failed"), "cdf")


def density(fits: Any, bins: int | None = None, ax: Axes | None = None) -> Axes:
    """The fitted density over a histogram, in which Kaplan-Meier weights allow for censoring."""
    curves, ax = _Curves(fits), axes(ax, "Time", "Density")
    tallest = 0.0
    for shade, _, data in curves.samples:
        time, failed = _empirical.steps(data)
        edges = np.linspace(
            0,
            _empirical.time_range(data)[1],
            1 + (bins or int(np.clip(2 * np.sqrt(data.failures), 4, 50))),
        )
        if data._table.structure()[0] >= 2 and 0 < time.size < len(edges):
            edges = np.r_[0, time]  # the inspections
        heights = np.diff(np.r_[0, failed][np.searchsorted(time, edges, "right")]) / np.diff(edges)
        ax.bar(
            edges[:-1],
            heights,
            np.diff(edges),
            align="edge",
            color=shade,
            alpha=0.25,
            edgecolor="white",
        )
        tallest = max(tallest, heights.max())
    times = curves.linear_times()
    entries = curves.draw(ax, times, "density", None)
    past_pole = len(times) // 12  # A pole at 0 is cut off.
    peak = max(line.get_ydata()[past_pole:].max() for line, _ in entries)
    ax.set(xlim=(0, times[-1]), ylim=(0, 1.2 * max(tallest, peak)))
    legend(ax, entries, loc="best")
    return ax


def hazard(fits: Any, level: float | None = 0.95, ax: Axes | None = None) -> Axes:
    """The fitted hazard, with its confidence band."""
    curves, ax = _Curves(fits), axes(ax, "Time", "Hazard")
    times = curves.linear_times()
    entries = curves.draw(ax, times, "hazard", level)
    peak = max(
        line.get_ydata()[len(times) // 12 :].max() for line, _ in entries[: len(curves.members)]
    )
    ax.set(xlim=(0, times[-1]), ylim=(0, 1.7 * peak))
    legend(ax, entries, loc="best")
    return ax
