"""What rerunning any paper involves: its studies, a verdict on each printed cell, and a report."""

import importlib
import warnings
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wbx._errors import EstimateWarning
from wbx._papers import PAPERS, STUDIES
from wbx._reports.report import Report
from wbx._studies.result import StudyResult
from wbx._studies.store.blocks import write_whole
from wbx._studies.study import Study
from wbx._studies.tables.cells import with_error

SINGLE_SAMPLE = "a single sample"
_VERDICTS = ("agrees", "differs", "not comparable")


def printed(name: str) -> pd.DataFrame:
    """A table as the paper prints it. The values stay text, which keeps their number of digits."""
    return pd.read_csv(Path(__file__).with_name("printed") / f"{name}.csv", dtype={"printed": str})


def by_theta(result: StudyResult) -> pd.DataFrame:
    """A study's table, with its cells named as the printed tables name them."""
    table = result.table
    return table.assign(
        true_shape=table["shape"], true_theta=(table.scale ** table["shape"]).round(9)
    )


def beside(
    cells: pd.DataFrame, ours: pd.DataFrame, keys: list[str], **renamed: str
) -> pd.DataFrame:
    """Add our value to each printed cell. `renamed` maps the paper's measures to ours."""
    ours = ours.assign(
        measure=ours.measure.replace({ours_name: name for name, ours_name in renamed.items()})
    )
    keys = [*keys, "estimator", "quantity", "measure"]
    return cells.merge(
        ours[[*keys, "value", "mcse", "used", "dominated"]], "left", keys, validate="many_to_one"
    )


def judge(cells: pd.DataFrame, replicates: float = np.inf, reason: Any = "") -> pd.DataFrame:
    """Give each cell a verdict. A `reason` makes it not comparable.

    A cell agrees if it is within three standard errors, counting the noise of both simulations,
    plus a unit in the last printed digit. `replicates` is the paper's count; a column
    `printed_se` gives the printed value's noise directly.
    """
    cells = cells.assign(**{name: cells.get(name, 0.0) for name in ("mcse", "used")})
    combined = np.sqrt(
        cells.mcse**2 * (1 + cells.used / replicates) + cells.get("printed_se", 0.0) ** 2
    )
    gap = pd.to_numeric(cells.printed, errors="coerce") - cells.value
    digit = [
        10.0 ** int(Decimal(text).as_tuple().exponent) if np.isfinite(x) else 0
        for text, x in zip(cells.printed, gap, strict=True)
    ]
    reason = pd.Series(reason, cells.index)
    reason = reason.mask((reason == "") & np.isinf(cells.value), "the long-run average is infinite")
    if "dominated" in cells:
        reason = reason.mask(
            (reason == "") & cells.pop("dominated").eq(True), "a few replicates dominate"
        )
    reason = reason.mask((reason == "") & (gap + combined).isna(), "too few replicates")
    verdict = np.where(
        reason != "",
        "not comparable",
        np.where(gap.abs() <= 3 * combined + digit, "agrees", "differs"),
    )
    z = (gap / combined).where((combined > 0) & (reason != SINGLE_SAMPLE)).round(1) + 0.0
    return cells.drop(columns="used").assign(z=z, verdict=verdict, reason=reason)


class Rerun(Report):
    """One paper's output folder and report."""

    def __init__(self, name: str, folder: Path, replicates: int | None, progress: bool) -> None:
        super().__init__(folder, PAPERS[name])
        self.replicates, self.progress = replicates, progress
        self.counts: list[dict[str, Any]] = []
        self.claims: list[tuple[str, str, str]] = []

    def study(self, name: str) -> StudyResult:
        """Run a study file, and leave a copy of it to change."""
        path = STUDIES / f"{name}.toml"
        overrides: dict[str, Any] = (
            {} if self.replicates is None else {"replicates": self.replicates}
        )
        study = Study.from_file(path, **overrides)
        write_whole(self.folder / "studies" / path.name, path.read_bytes())
        result = study.run(
            self.folder / "studies" / f"{name}_{study.replicates}", progress=self.progress
        )
        lost = result.table[(result.table.measure == "failed") & (result.table.value > 0)]
        note = (
            f" Up to {lost.value.max():.1%} of a cell's replicates have no estimate, and are left "
            "out of its averages."
        )
        self.section(
            None,
            f"From studies/{path.name}, at {study.replicates:,} "
            f"replicates.{note * (len(lost) > 0)}",
        )
        return result

    def verdicts(self, name: str, cells: pd.DataFrame, caption: str) -> None:
        self.counts.append(
            {"table": name} | {word: int((cells.verdict == word).sum()) for word in _VERDICTS}
        )
        shown = cells.assign(
            value=[
                with_error(*pair) if pair[1] else f"{pair[0]:.7g}"
                for pair in zip(cells.value, cells.mcse, strict=True)
            ]
        )
        shown = (
            shown.drop(columns="mcse")
            .rename(columns={"value": "ours"})
            .replace("", None)
            .dropna(axis=1, how="all")
        )
        fixed = [
            key
            for key in shown.loc[:, :"printed"]
            if len(shown) > 1 and shown[key].nunique(dropna=False) == 1
        ]
        caption += "".join(f" {key}: {shown[key].iloc[0]}." for key in fixed)
        self.table(name, cells, caption, shown.drop(columns=fixed))

    def claim(self, claim: str, survives: bool | np.ndarray, evidence: str) -> None:
        self.claims.append((claim, "survives" if survives else "does not survive", evidence))

    def finish(self) -> tuple[Path, pd.DataFrame, pd.DataFrame]:
        """Put the summary first, and write the page."""
        body, self.parts = self.parts, []
        claims, counts = (
            pd.DataFrame(self.claims, columns=["claim", "verdict", "evidence"]),
            pd.DataFrame(self.counts),
        )
        self.section("Do the conclusions survive?")
        self.table(
            "conclusions", claims, "The paper's conclusions, in our words, against this run."
        )
        self.table(
            "verdicts",
            counts,
            "Printed cells. One agrees if it is within three standard errors of ours (z), "
            "counting the noise of both simulations, plus a unit in its last digit.",
        )
        self.parts += body
        return self.write(), claims, counts


def reproduce(
    name: str, folder: Path, replicates: int | None = None, progress: bool = False
) -> tuple[Path, pd.DataFrame, pd.DataFrame]:
    """Rerun a paper into a folder. Return its report, conclusions and counts of verdicts."""
    rerun = Rerun(name, folder, replicates, progress)
    folder.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimateWarning)  # The report gives the counts.
        importlib.import_module(f"wbx._papers.{name.replace('-', '_')}").run(rerun)
    return rerun.finish()


def known_shape_mse(theta: Any, failures: Any, factor: Any) -> Any:
    """The exact MSE of factor * W in a complete or Type-II sample, where W / theta is gamma."""
    return theta**2 * (failures * factor**2 + (failures * factor - 1) ** 2)
