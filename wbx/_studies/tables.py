"""Tables as text. A user's labels stay text in CSV, Markdown and LaTeX."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_TEXT_COLUMNS = ["model", "scheme", "estimator", "quantity", "measure"]
_LATEX = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
}


def csv_text(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = isinstance(cell, str) and re.match(r"\s*[=+\-@']|[\t\r]", cell)
    return f"'{cell}" if risky and not re.fullmatch(r"[+-]\d+(\.\d+)?", cell) else cell


def to_csv(table: "pd.DataFrame") -> str:
    text = {
        name: table[name].map(csv_text) for name in table if table[name].dtype.kind not in "biuf"
    }
    return table.assign(**text).to_csv(index=False, lineterminator="\n")


def read_summary(path: Path) -> "pd.DataFrame":
    import pandas as pd

    # As text first: not every pandas parses a float back to the very same number.
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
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


def to_markdown(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        escaped = (
            re.sub(r"[\\`*\[\]|<>&$~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(cell.split()))
            for cell in cells
        )
        return f"| {' | '.join(escaped)} |"

    return "\n".join([line(header), "|" + "---|" * len(header), *map(line, rows)]) + "\n"


def to_latex(header: Sequence[str], rows: Sequence[Sequence[str]], labels: int) -> str:
    """A `tabular` for the booktabs package, whose first columns are `labels`."""

    def line(cells: Sequence[str]) -> str:
        escaped = (
            "".join(_LATEX.get(char, char) for char in " ".join(cell.split())) for cell in cells
        )
        return " & ".join(escaped).replace("\u2020", r"$^\dagger$") + r" \\"

    opening = rf"\begin{{tabular}}{{{'l' * labels}{'r' * (len(header) - labels)}}}"
    lines = [
        opening,
        r"\toprule",
        line(header),
        r"\midrule",
        *map(line, rows),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
