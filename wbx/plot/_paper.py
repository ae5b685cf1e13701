"""Probability paper: the scale of the share failed on which a family's CDF is a straight line."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from wbx import _views as views
from wbx._core.family import Family
from wbx._printing import family_name, number
from wbx.families import Weibull
from wbx.plot._style import log_axis

_SMALL = (*10.0 ** np.arange(-10, -2), 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)
# In the order in which they get a label, as far as there is room.
_PERCENTS = (10, 1, 50, 90, 99, 0.1, 0.01, 5, 2, 20, 99.9, 30, 63.2, 80, 99.999, *_SMALL)
# On Weibull paper, for shares from 2e-16 to 1 - 1e-15.
_HEIGHTS = np.r_[np.linspace(-36, -6, 1024, endpoint=False), np.linspace(-6, 3.55, 7168)]


def _to_weibull(share: Any) -> Any:
    return np.log(-np.log1p(-np.clip(share, 1e-300, 1 - 1e-15)))


def _from_weibull(height: Any) -> Any:
    return -np.expm1(-np.exp(np.minimum(height, 50)))


def paper(distribution: Family) -> tuple[Any, Any]:
    """The height for a share, and the reverse. A height is a log quantile of this distribution.

    So if log time has only a location and a scale, every member of the family is straight too.
    """
    if isinstance(distribution, Weibull):
        return _to_weibull, _from_weibull
    with np.errstate(divide="ignore"):
        logs = np.log(views.time_at(distribution, np.exp(_HEIGHTS)))
    known = np.isfinite(logs)
    return (
        lambda share: np.interp(_to_weibull(share), _HEIGHTS[known], logs[known]),
        lambda height: _from_weibull(np.interp(height, logs[known], _HEIGHTS[known])),
    )


def probability_axes(ax: Axes, distribution: Family, times: np.ndarray, shares: Any) -> None:
    """Rule the axes as this distribution's paper, with room for these times and shares."""
    log_axis(ax, "x", times)
    if not views.is_regular(type(distribution)):  # A Weibull's variant is known by its bend.
        distribution = Weibull(1.0, 1.0)
    to_paper, from_paper = paper(distribution)
    ax.set_yscale("function", functions=(to_paper, from_paper))
    if type(distribution) is not Weibull:
        ax.set_ylabel(f"Failed (%), on {family_name(distribution)} paper")
    low, high = min(shares) / 2, min(1 - (1 - max(shares)) / 3, 3 * max(shares))
    ticks: list[float] = []
    for share in np.array(_PERCENTS) / 100:  # Keep the labels apart.
        gap = (to_paper(high) - to_paper(low)) / 16
        if low <= share <= high and all(abs(to_paper(share) - to_paper(x)) > gap for x in ticks):
            ticks.append(share)
    ax.set(xlim=times[[0, -1]], ylim=(low, high), yticks=sorted(ticks))
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda share, _: number(100 * share)))
