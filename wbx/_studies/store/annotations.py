"""What a study's tables and report say beside its numbers. None of it identifies the study."""

import dataclasses
import hashlib
import json
from pathlib import Path
from typing import Any

from wbx._estimators.base import Estimator
from wbx._simulation.describe import describe

FILE = "annotations.json"
_ALWAYS_STATED = ("prior", "loss", "sampler", "chains", "draws", "warmup")


def stated(estimator: Estimator) -> dict[str, Any]:
    """Return an estimator's settings, with those that a paper must give even as defaults."""
    given = {name: vars(estimator)[name] for name in _ALWAYS_STATED if name in vars(estimator)}
    return describe({"kind": estimator.kind} | given | estimator._arguments(), named=True)


@dataclasses.dataclass
class Annotations:
    """Rows are those of the study's table. A folder of format 1 has only the defaults."""

    labels: list[str | None] = dataclasses.field(default_factory=list)  # the user's, for each test
    # Each estimator's settings, with its distributions' arguments by name; and its intervals.
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)
    intervals: dict[str, list[str]] = dataclasses.field(default_factory=dict)
    # "best" or "tied", by row; and whether every test behind those was paired.
    standings: dict[int, str] | None = None
    paired: bool = False
    # By the row of "failed", the share of estimates that stand for an infinite expectation.
    nonexistent: dict[int, float] = dataclasses.field(default_factory=dict)
    cautions: list[str] = dataclasses.field(default_factory=list)

    def stored(self, summary: bytes) -> bytes:
        """`summary` is the file of the table that they belong to."""
        return json.dumps({"summary": hashlib.sha256(summary).hexdigest(), **vars(self)}).encode()

    @classmethod
    def read(cls, folder: Path) -> "Annotations":
        """The defaults, unless the folder has sound ones for this very table."""
        try:
            stored = json.loads((folder / FILE).read_bytes())
            summary = (folder / "summary.csv").read_bytes()
            if stored["summary"] != hashlib.sha256(summary).hexdigest():
                return cls()
            for name in ("standings", "nonexistent"):
                stored[name] = {int(row): value for row, value in stored[name].items()}
            return cls(**{field.name: stored[field.name] for field in dataclasses.fields(cls)})
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return cls()
