"""The wait for a first answer: whole processes with nothing cached, beside a lifelines script."""

import importlib.util
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.timing import Row, timed
from benchmarks.workloads import process

PROGRESSIVE = Path(__file__).with_name("progressive.toml")
_TIMES, _EVENTS = [31, 58, 77, 112, 150, 170], [1, 1, 1, 1, 0, 0]
_LIFELINES = f"import lifelines; lifelines.WeibullFitter().fit({_TIMES}, {_EVENTS}).print_summary()"


def _ragged(path: Path) -> Path:
    """A million rows in 10,000 groups, of from 1 to about 1,000 rows."""
    rng = np.random.default_rng(0)
    weights = rng.lognormal(0, 0.8, 10_000)
    group = rng.choice(len(weights), 10**6, p=weights / weights.sum())
    life, stop = 100 * rng.weibull(1.5, 10**6), rng.uniform(0, 300, 10**6)
    rows = np.stack([group, np.minimum(life, stop), life <= stop], 1)
    np.savetxt(path, rows, "%.6g", ",", header="lot,hours,failed", comments="")
    return path


def cold() -> Iterator[Row]:
    def seconds(arguments: list[object], rounds: int) -> float:
        return float(
            np.median([timed(lambda: process("off", *arguments))[0] for _ in range(rounds)])
        )

    def script(code: str) -> list[object]:
        return ["-c", f"import wbx; {code}"]

    example = Path(importlib.util.find_spec("wbx").origin).parent / "_papers/studies/example.toml"
    with tempfile.TemporaryDirectory() as name:
        folder, command = Path(name), ["-m", "wbx"]
        workloads = [
            ("six censored", 1.2, script(f"print(wbx.fit({_TIMES}, {_EVENTS}))")),
            ("six complete", 2, script(f"print(wbx.fit({_TIMES}))")),
            ("six, Bayes", 2, script(f"print(wbx.fit({_TIMES}, method=wbx.Bayes()))")),
            ("example", 2.5, script(f"wbx.Study.from_file({str(example)!r}).run()")),
            ("example, report", 4, [*command, "study", "example", "--out", folder / "example"]),
            ("ragged", 4, [*command, "fit", _ragged(folder / "lots.csv"), "--by", "lot"]),
            ("W13", 10, script(f"wbx.Study.from_file({str(PROGRESSIVE)!r}).run()")),
            ("W13, report", 12, [*command, "study", PROGRESSIVE, "--out", folder / "w13"]),
            ("W8", 20, [*command, "reproduce", "all", "--out", folder / "papers"]),
        ]
        seconds(workloads[0][2], 1)  # This leaves Python's own bytecode, as an installation does.
        own, peers = [], []
        for _, limit, arguments in workloads:
            if importlib.util.find_spec("lifelines"):
                peers.append(seconds(["-c", _LIFELINES], 1))
            own.append(seconds(arguments, 3 if limit <= 2 else 1))
    peer = float(np.median(peers)) if peers else None
    for (label, limit, _), taken in zip(workloads, own, strict=True):
        yield Row(f"cold: {label}", "a lifelines script", "s", taken, peer, at_most=peer and limit)
