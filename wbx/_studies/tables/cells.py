"""A study's table as CSV, in which a user's labels stay text, and its numbers as they are shown."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_TEXT_COLUMNS = ["model", "scheme", "estimator", "quantity", "measure"]


def csv_text(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = isinstance(cell, str) and re.match(r"\s*[=+\-@']|[\t\r]", cell)
    return f"'{cell}" if risky and not re.fullmatch(r"[+-]\d+(\.\d+)?", cell) else cell


def to_csv(table: "pd.DataFrame") -> str:
    text = {
        name: table[name].map(csv_text) for name in table if table[name].dtype.kind not in "biuf"
    }
    return table.assign(**text).rename(columns=csv_text).to_csv(index=False, lineterminator="\n")


def read_summary(path: Path) -> "pd.DataFrame":
    import pandas as pd

    # As text first: not every pandas parses a float back to the very same number.
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    table.columns = [name.removeprefix("'") for name in table]
    if not table["dominated"].isin(["True", "False"]).all():  # the last column
        raise ValueError(f"{path} has a row that is cut short.")
    numbers = {
        name: [float(cell or "nan") for cell in table[name]]
        for name in table
        if name not in (*_TEXT_COLUMNS, "n", "used", "dominated")
    }
    text = {name: table[name].str.removeprefix("'") for name in _TEXT_COLUMNS if name in table}
    return table.assign(**numbers, **text, dominated=table["dominated"] == "True").astype(
        {"n": int, "used": int}
    )


def with_error(value: float, error: float) -> str:
    """A value to the digits that its Monte Carlo SE supports, with that SE in brackets."""
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else str(value)
    if not 1e-12 * abs(value) < error < math.inf:
        return f"{value:.4g}"
    places = 1 - math.floor(math.log10(error))
    if -3 <= places <= 7:
        return "{:.{p}f} ({:.{p}f})".format(
            round(value, places) + 0.0, round(error, places), p=max(places, 0)
        )
    digits = max(math.floor(math.log10(abs(value) or error)) + places, 0)
    return f"{value:.{digits}e} ({error:.1e})"
