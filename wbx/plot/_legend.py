"""Legends that stand outside the axes, and whose labels are never read as markup."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.transforms import offset_copy

_LONGEST = 120  # characters
_BELOW = 34  # points, which clear the ticks and the axis label
_MOST_COLUMNS = 4
_LEAST_HEIGHT = 0.5  # of the axes, that is kept when they make room


def one_line(text: Any, longest: int = _LONGEST) -> str:
    """Return text without control characters, and with its middle cut out if it is too long."""
    text = " ".join("".join(x if x.isprintable() else " " for x in str(text)).split())
    half = longest // 2
    return text if len(text) <= longest else f"{text[: half - 1]}…{text[-half:]}"


def _drawn(ax: Axes, entries: Sequence[tuple[Any, str]], **options: Any) -> Any:
    handles, labels = zip(*entries, strict=True)
    style: Any = {"fontsize": "small", "framealpha": 0.9, "edgecolor": "none"} | options
    drawn = ax.legend(handles, ["?"] * len(labels), **style)
    for text, label in zip(drawn.get_texts(), labels, strict=True):
        text.set(text=one_line(label), parse_math=False)
    return drawn


def legend(ax: Axes, entries: Sequence[tuple[Any, str]], **options: Any) -> None:
    """Draw the legend: below the axes, in as many columns as fit, unless `options` place it."""
    if not entries:
        return
    if options:
        _drawn(ax, entries, **options)
        return
    figure: Any = ax.figure
    below = {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, 0),
        "bbox_transform": offset_copy(ax.transAxes, figure, y=-_BELOW, units="points"),
        "frameon": False,
        "borderaxespad": 0,
        "columnspacing": 1.2,
        "labelspacing": 0.3,
        "handlelength": 2.6,
    }
    room = ax.get_window_extent().width * 1.1
    for columns in range(min(len(entries), _MOST_COLUMNS), 0, -1):
        box = _drawn(ax, entries, ncols=columns, **below).get_window_extent()
        if box.width <= room:
            break
    else:
        box = _drawn(ax, entries, fontsize="x-small", **below).get_window_extent()
    if figure.get_layout_engine() is None:  # Nothing else will make room for it.
        place = ax.get_position()
        rise = min(box.height / figure.bbox.height, (1 - _LEAST_HEIGHT) * place.height)
        ax.set_position((place.x0, place.y0 + rise, place.width, place.height - rise))
