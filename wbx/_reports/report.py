"""A report: one HTML page that holds all its content, with its tables and figures also as files."""

import base64
import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wbx._studies.store.blocks import write_whole
from wbx._studies.tables.cells import to_csv
from wbx._studies.tables.layout import Grid
from wbx._version import __version__
from wbx.plot._style import SIZE

_DPI = 150
_MOST_ROWS = 3000
_TONES = {"agrees": "good", "survives": "good", "differs": "bad", "does not survive": "bad"}


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return "" if cell != cell else f"{cell:.5g}"
    return "" if cell is None else str(cell)


class Report:
    def __init__(self, folder: Path, title: str) -> None:
        self.folder, self.title = folder, title
        self.parts: list[tuple[str, Any]] = []

    def section(self, heading: str | None, *paragraphs: str) -> None:
        self.parts += [("heading", heading)] * bool(heading) + [
            ("text", text) for text in paragraphs
        ]

    def points(self, items: list[str]) -> None:
        self.parts.append(("points", items))

    def grid(self, grid: Grid, numeric: bool = True) -> None:
        """Show a table with merged labels, marks and notes."""
        cut = [f"Only the first {_MOST_ROWS:,} of {len(grid.rows):,} rows are shown."]
        notes = cut * (len(grid.rows) > _MOST_ROWS) + grid.notes
        shown = grid._replace(rows=grid.rows[:_MOST_ROWS], notes=notes)
        self.parts.append(("grid", {"grid": shown, "numeric": numeric}))

    def table(
        self, name: str | None, table: pd.DataFrame, caption: str, shown: pd.DataFrame | None = None
    ) -> None:
        """Write NAME.csv, and show the table, or a `shown` form of it that is easier to read."""
        if name is not None:
            write_whole(self.folder / f"{name}.csv", to_csv(table).encode())
            caption += f" ({name}.csv)"
        shown = table if shown is None else shown
        if len(shown) > _MOST_ROWS:
            caption += f" Only the first {_MOST_ROWS:,} of {len(shown):,} rows are shown."
        rows = [list(map(_text, row)) for row in shown.head(_MOST_ROWS).itertuples(index=False)]
        self.parts.append(
            ("table", {"caption": caption, "header": list(shown.columns), "rows": rows})
        )

    @contextlib.contextmanager
    def figure(self, name: str, caption: str) -> Iterator[Axes]:
        """Give Axes to draw on; then write figures/NAME.png, and show it."""
        figure = Figure(SIZE, layout="constrained")
        yield figure.subplots()
        self.add_figure(name, caption, figure)

    def add_figure(self, name: str, caption: str, figure: Figure, also: str = "png") -> None:
        """Write it as a PNG, and in one other format if asked; and show it."""
        image, other = io.BytesIO(), io.BytesIO()
        figure.set_dpi(_DPI)
        if (engine := figure.get_layout_engine()) is not None:
            engine.execute(figure)  # Once: left in place, it makes each save draw twice.
            figure.set_layout_engine(None)
        figure.savefig(image, format="png", dpi=_DPI)
        if also != "png":
            with matplotlib.rc_context({"pdf.fonttype": 42}):  # Journals refuse Type 3 fonts.
                figure.savefig(other, format=also)
            write_whole(self.folder / "figures" / f"{name}.{also}", other.getvalue())
        write_whole(self.folder / "figures" / f"{name}.png", image.getvalue())
        data, wide = base64.b64encode(image.getvalue()).decode(), figure.get_figwidth() > 8
        self.parts.append(("figure", {"caption": caption, "data": data, "wide": wide}))

    def write(self) -> Path:
        source = Path(__file__).with_name("page.html").read_text("utf-8")
        template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
        page = template.render(
            title=self.title, parts=self.parts, tones=_TONES, version=__version__
        )
        write_whole(self.folder / "report.html", page.encode())
        return self.folder / "report.html"
