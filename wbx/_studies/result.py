"""`StudyResult`: a study's table, and its forms for a paper."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wbx._errors import StudyError, one_of
from wbx._studies import format1, tables
from wbx._studies.manifest import Manifest, read_manifest
from wbx._studies.store import stored_blocks

if TYPE_CHECKING:
    import pandas as pd


def cell_columns(table: "pd.DataFrame") -> list[str]:
    """Those that name a cell. Beside other parameters, the Weibull's are left out if unused."""
    names = list(table.columns[: table.columns.get_loc("estimator")])
    others = set(names) - {"model", "shape", "scale", "n", "scheme"}
    return [name for name in names if not (others and table[name].isna().all())]


def _summary(folder: Path, manifest: Manifest) -> "pd.DataFrame | None":
    """The stored table, unless it has been cut short."""
    table = tables.read_summary(folder / "summary.csv")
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
        self, table: "pd.DataFrame", study: dict[str, Any], folder: str | os.PathLike[str] | None
    ) -> None:
        self.table, self.study = table, study
        self.folder = None if folder is None else Path(folder)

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
        return cls(table, manifest["study"], folder)

    def estimates(self) -> "pd.DataFrame":
        """Every replicate's estimates, if the study was run with `keep_estimates`."""
        import pandas as pd

        folder = self.folder or Path()
        blocks = stored_blocks(folder) if self.folder else []
        paths = [folder / "estimates" / f"{block.name}.parquet" for block in blocks]
        replicates = self.study["replicates"] * len(self.study["truth"]) * len(self.study["tests"])
        if sum(block.size for block in blocks) != replicates or not all(
            path.exists() for path in paths
        ):
            raise StudyError(
                "The estimates were not all kept. Run the study with out= and keep_estimates=True."
            )
        return pd.concat(map(pd.read_parquet, paths), ignore_index=True)

    def wide(self, measures: str | Sequence[str] | None = None) -> "pd.DataFrame":
        """A column for each estimator, as text: the value, with its Monte Carlo SE in brackets.

        A dagger marks a value that a few replicates dominate. Wherever replicates have no estimate,
        their share is shown too, whichever `measures` are asked for.
        """
        table = self.table
        wanted = (
            list(dict.fromkeys(table.measure))
            if measures is None
            else [measures]
            if isinstance(measures, str)
            else measures
        )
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
            tables.with_error(value, error) + "\u2020" * dominated
            for value, error, dominated in table.loc[
                shown, ["value", "mcse", "dominated"]
            ].itertuples(index=False)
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

    def to_markdown(self, measures: str | Sequence[str] | None = None) -> str:
        """The `wide` table in Markdown."""
        wide = self.wide(measures)
        return tables.to_markdown(list(wide.columns), wide.to_numpy().tolist())

    def to_latex(self, measures: str | Sequence[str] | None = None) -> str:
        """The `wide` table in LaTeX, for the booktabs package."""
        wide = self.wide(measures)
        return tables.to_latex(
            list(wide.columns),
            wide.to_numpy().tolist(),
            wide.shape[1] - self.table.estimator.nunique(),
        )

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return self.table._repr_html_()
