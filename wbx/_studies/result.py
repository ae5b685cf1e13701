"""`StudyResult`: a study's table, and its forms for a paper."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from wbx._errors import StudyError, one_of
from wbx._studies.store import format1
from wbx._studies.store.annotations import Annotations
from wbx._studies.store.blocks import stored_blocks
from wbx._studies.store.manifest import Manifest, read_manifest
from wbx._studies.tables import typesetting
from wbx._studies.tables.cells import read_summary, with_error
from wbx._studies.tables.factors import cell_columns
from wbx._studies.tables.layout import Layout, Names, grid
from wbx._studies.tables.marked import MarkedTable

if TYPE_CHECKING:
    import pandas as pd


def _summary(folder: Path, manifest: Manifest) -> "pd.DataFrame | None":
    """The stored table, unless it has been cut short."""
    table = read_summary(folder / "summary.csv")
    if manifest["format"] == 1:
        whole = format1.is_whole(table, manifest["study"])
    else:
        whole = len(table) == manifest["rows"]
    return table if whole else None


class StudyResult:
    """What `Study.run` returns.

    Attributes:
        table: a DataFrame with a row for each cell, estimator, quantity and measure. `mcse` is the
            value's Monte Carlo SE, `used` counts the replicates behind it, and `dominated` is true
            if one replicate supplies over a third of its Monte Carlo variance.
        study: the study as plain data.
        folder: where it is stored, or None.
    """

    def __init__(
        self,
        table: "pd.DataFrame",
        study: dict[str, Any],
        folder: str | os.PathLike[str] | None,
        _annotations: Annotations | None = None,
    ) -> None:
        self.study, self._marked = study, MarkedTable(table, study, _annotations or Annotations())
        self.folder = None if folder is None else Path(folder)

    @property
    def table(self) -> "pd.DataFrame":
        return self._marked.table

    @table.setter
    def table(self, table: "pd.DataFrame") -> None:
        """What was known by row does not hold for another table."""
        annotations = dataclasses.replace(
            self._marked.annotations, standings=None, paired=False, nonexistent={}
        )
        self._marked = MarkedTable(table.reset_index(drop=True), self.study, annotations)

    @classmethod
    def open(cls, folder: str | os.PathLike[str]) -> "StudyResult":
        """Reopen a finished study's folder."""
        manifest = read_manifest(Path(folder))
        try:
            table = _summary(Path(folder), manifest) if manifest.get("finished") else None
        except (OSError, ValueError, KeyError, TypeError):
            table = None
        if table is None:
            raise StudyError(
                f"The study in {folder} has no finished table, or its summary.csv is damaged. Run "
                "it again to complete it."
            )
        return cls(table, manifest["study"], folder, Annotations.read(Path(folder)))

    def estimates(self) -> "pd.DataFrame":
        """Every replicate's estimates, if the study was run with `keep_estimates`."""
        import pandas as pd

        folder = self.folder or Path()
        blocks = stored_blocks(folder) if self.folder else []
        paths = [folder / "estimates" / f"{block.name}.parquet" for block in blocks]
        replicates = self.study["replicates"] * len(self.study["truth"]) * len(self.study["tests"])
        if sum(block.size * block.width for block in blocks) != replicates or not all(
            path.exists() for path in paths
        ):
            raise StudyError(
                "The estimates were not all kept. Run the study with out= and keep_estimates=True."
            )
        parts = list(map(pd.read_parquet, paths))
        cells = [np.repeat(b.cells, len(x) // b.width) for b, x in zip(blocks, parts, strict=True)]
        whole = pd.concat(parts, ignore_index=True)
        order = np.lexsort((whole.replicate, np.concatenate(cells)))
        return whole.iloc[order].reset_index(drop=True)

    def wide(self, measures: str | Sequence[str] | None = None) -> "pd.DataFrame":
        """A column for each estimator, as text: the value, with its Monte Carlo SE in brackets.

        Its marks are those of `to_latex`. Wherever replicates have no estimate, their share is
        shown too, whichever `measures` are asked for.
        """
        table = self.table
        wanted = [measures] if isinstance(measures, str) else measures
        if wanted is None:
            wanted = list(dict.fromkeys(table.measure))
        for name in wanted:
            one_of("measures", name, dict.fromkeys(table.measure))
        keys = [*cell_columns(table), "quantity", "measure"]
        text = table[keys].assign(
            **{
                name: table[name].map("{:.6g}".format).replace("nan", "")
                for name in keys
                if table[name].dtype.kind == "f"
            },
            n=table.n.astype(str),
        )
        row = text.groupby(keys, sort=False).ngroup()
        lost = (table.measure == "failed") & (table.value.groupby(row).transform("max") > 0)
        shown = lost | (
            table.measure.isin(wanted) & ((table.measure != "failed") | (measures is not None))
        )
        cells = [
            with_error(value, error) + mark
            for value, error, mark in zip(
                table.value[shown], table.mcse[shown], self._marked.marks[shown], strict=True
            )
        ]
        body = (
            table[shown]
            .assign(row=row, text=cells)
            .pivot(index="row", columns="estimator", values="text")
        )
        body = (
            body.reindex(columns=list(dict.fromkeys(table.estimator)))
            .fillna("")
            .rename_axis(columns=None)
        )
        labels = text.groupby(row).first().loc[body.index]
        import pandas as pd

        return pd.concat([labels, body], axis=1).reset_index(drop=True)

    def to_markdown(self, measures: Names = None, **layout: Any) -> str:
        """The table of `to_latex`, in Markdown."""
        chosen = Layout(measures, **layout)
        return typesetting.to_markdown(grid(self._marked, chosen), chosen.annotated)

    def to_latex(self, measures: Names = None, **layout: Any) -> str:
        """A table for a paper, for the booktabs package.

        By default it is a bare `tabular`. With a caption or notes it also explains its marks, is
        cut to fit pages, and with graphicx is shrunk to fit the line. Other arguments:

        Args:
            quantities, estimators: those to show, in order.
            rows, columns: lists of factors, outermost first: the design's, such as "n" and
                "scheme", and "quantity", "measure" and "estimator". Any that is left out goes to
                the rows. The default is a column for each estimator.
            caption: makes it a floating `table`.
            notes: your own, to come before those that wbx writes.
            digits: decimal places. The default is those that each Monte Carlo SE supports.
            errors: whether to give those SEs, in brackets.
            bold: whether to mark an estimator that beats every other in a paired test.
        """
        chosen = Layout(measures, **layout)
        return typesetting.to_latex(grid(self._marked, chosen), chosen.annotated)

    def report(self, path: str | os.PathLike[str], *, title: str | None = None) -> None:
        """Write one HTML page: which estimators did best, the design, figures and tables."""
        from wbx._reports import pages

        pages.of_study(self, path, title)

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return self.table._repr_html_()
