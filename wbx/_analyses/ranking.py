"""The table that `wbx.rank` returns. Import it only when one is wanted: pandas is slow to load."""

import html
from typing import Any

import pandas as pd

from wbx._fitting.results.fit import Fit
from wbx._printing import cell, number
from wbx._status import Status

_MOST_GROUPS = 12  # that get notes


class Ranking(pd.DataFrame):
    """A DataFrame that prints its `notes`, and holds the `fits` by family."""

    _metadata = ["fits", "notes"]
    fits: dict[str, Fit]
    notes: list[str]

    @classmethod
    def of(cls, columns: dict[str, Any], fits: dict[str, Fit]) -> "Ranking":
        table = cls(columns)
        table.fits, notes = fits, []
        for index in range(min(len(table) // len(fits), _MOST_GROUPS)):
            rows = table.iloc[index * len(fits) : (index + 1) * len(fits)]
            group = f"{rows.group.iloc[0]}: " if "group" in rows else ""
            notes += [group + note for note in _notes(rows, fits, index)]
        table.notes = notes
        return table

    def __repr__(self) -> str:
        table = self.to_string(index=False, float_format=cell, na_rep="", max_rows=120)
        return "\n".join([table, "", *self.notes])

    def _repr_html_(self) -> str:
        return super()._repr_html_() + "".join(f"<p>{html.escape(x)}</p>" for x in self.notes)


def _notes(rows: pd.DataFrame, fits: dict[str, Fit], index: int) -> list[str]:
    """Return the sentences that go with one sample's rows of the table."""
    close, fitted, notes = rows[rows.close], rows[rows.status == "ok"], []
    if len(close) > 1:
        names = f"{', '.join(close.family[:-1])} and {close.family.iloc[-1]}"
        notes.append(f"The data cannot tell {names} apart: their AICs are within 2 of the best.")
        if close.B10.notna().any():
            low, high = close.loc[close.B10.idxmin()], close.loc[close.B10.idxmax()]
            notes[-1] += (
                f" Their B10s run from {number(low.B10)} ({low.family}) to {number(high.B10)} "
                f"({high.family}), a factor of {high.B10 / low.B10:.3g}."
            )
    elif len(fitted) > 1:
        notes.append(
            f"The data favour {fitted.family.iloc[0]}: the next, {fitted.family.iloc[1]}, is "
            f"{fitted.delta_aic.iloc[1]:.3g} behind in AIC."
        )
    for name in rows.family[rows.status != "ok"]:
        solved = fits[name]._solved
        status = Status(solved.status[index])
        reason = solved.explain(index) or status.message
        notes.append(f"{name} has no estimate ({status.label}). {reason[0].upper()}{reason[1:]}")
    return notes
