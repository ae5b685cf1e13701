"""What the plots share: axes, colours, and labels that are never read as markup."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from wbx._fitting.reporting import report
from wbx._fitting.result import Fit
from wbx._model.family import Family

SIZE = (6.4, 4.2)
MOST_CURVES = 12
# Okabe and Ito's colours, which readers with any colour vision can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^DvP"
_DASHES = ("-", "--", "-.", ":")


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def marker(index: int) -> str:
    return _MARKERS[index % len(_MARKERS)]


def dashes(index: int) -> Any:
    return _DASHES[index % len(_DASHES)]


def axes(ax: Axes | None, x: str, y: str) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=SIZE, layout="constrained")
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def log_axis(ax: Axes, which: str, values: Any) -> None:
    """A log scale with plain numbers on it."""
    (ax.set_xscale if which == "x" else ax.set_yscale)("log")
    axis, decades = getattr(ax, f"{which}axis"), np.ptp(np.log10(values))
    if decades < 0.7:
        axis.set_major_locator(ticker.MaxNLocator(6))
    elif decades < 3:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def legend(ax: Axes, entries: Sequence[tuple[Any, str]], **options: Any) -> None:
    if entries:
        handles, labels = zip(*entries, strict=True)
        drawn = ax.legend(
            handles,
            ["?"] * len(labels),
            fontsize="small",
            framealpha=0.9,
            edgecolor="none",
            **options,
        )
        for text, label in zip(drawn.get_texts(), labels, strict=True):
            text.set(text=" ".join(label.split())[:90], parse_math=False)


def single_fits(fits: Any) -> list[tuple[str, Any]]:
    """Each fit or distribution, with its label. Samples with no estimate are reported."""
    if isinstance(fits, list | tuple):
        fits = dict(enumerate(fits))
    members = fits.items() if isinstance(fits, Mapping) else [("", fits)]
    found: list[tuple[str, Any]] = []
    for label, member in members:
        if not isinstance(member, Fit | Family):
            raise TypeError(f"A plot takes results of wbx.fit, not {type(member).__name__}.")
        if not isinstance(member, Fit) or not member.data.batch_shape:
            found.append((str(label), member))
            continue
        status = member._solved.status
        report(status, single=False, what="curve")
        names = member.data._group_names()
        for index in np.flatnonzero(status == 0)[: MOST_CURVES + 1]:
            found.append(
                (f"{label} {names[index]}".strip(), Fit(member._solved.take(np.asarray(index))))
            )
    if not 0 < len(found) <= MOST_CURVES:
        raise ValueError(
            f"A plot takes from 1 to {MOST_CURVES} fitted samples. Choose some, as in fit[:5]."
        )
    return found
