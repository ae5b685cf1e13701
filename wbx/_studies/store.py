"""A study's result folder. Every file appears whole or not at all, and none holds a pickle.

manifest.json   the format version, the study, the library versions, and whether it finished
blocks/         CELL_FIRST_STOP.npz: the tally of replicates FIRST to STOP - 1 of a cell
estimates/      Parquet files of the same names, if estimates are kept
summary.csv     the table
"""

import hashlib
import io
import json
import os
import platform
import re
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from wbx._errors import StudyError
from wbx._studies.tables import to_csv
from wbx._studies.tally import Tally
from wbx._version import __version__

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
_PARTIAL = ".partial-"
_LOCK = ".lock"


class Block(NamedTuple):
    cell: int
    first: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.first

    @property
    def name(self) -> str:
        return f"{self.cell:05d}_{self.first:010d}_{self.stop:010d}"


def write_whole(path: Path, content: bytes) -> None:
    """Replace a file in one step, so that a crash or a full disk leaves the old one."""
    partial = path.with_name(_PARTIAL + path.name)
    try:
        path.parent.mkdir(exist_ok=True)
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise StudyError(
            f"Cannot write {path}: {error.strerror}. What has finished is kept: mend that and run "
            "again."
        ) from None
    finally:
        partial.unlink(missing_ok=True)


def read_manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((folder / "manifest.json").read_text("utf-8"))
        number = int(manifest["format"])
        readable = number != FORMAT or isinstance(manifest["study"]["replicates"], int)
    except (OSError, ValueError, KeyError, TypeError):
        readable = False
    if not readable:
        raise StudyError(f"{folder} is not a wbx result folder: it has no readable manifest.json.")
    if number != FORMAT:
        raise StudyError(
            f"{folder} has format {number}, and this wbx reads format {FORMAT}. Upgrade wbx."
        )
    return manifest


def _identity(study: dict[str, Any]) -> dict[str, str]:
    """What must not change between runs. Order matters, as the tallies follow it."""
    return {
        name: json.dumps(list(value.items()) if isinstance(value, dict) else value, sort_keys=True)
        for name, value in study.items()
        if name != "replicates"
    }


class Store:
    """A folder, locked for one run. A folder that is refused is left exactly as it was."""

    def __init__(self, folder: str | os.PathLike[str], study: dict[str, Any]) -> None:
        self.folder, self.study = Path(folder), study
        self.digest = hashlib.sha256(
            json.dumps(_identity(study), sort_keys=True).encode()
        ).hexdigest()
        self.blocks: dict[int, list[Block]] = {}

    def __enter__(self) -> Self:
        from filelock import FileLock, Timeout

        try:
            self._survey()
            self.folder.mkdir(parents=True, exist_ok=True)
            self.lock = FileLock(self.folder / _LOCK, timeout=0).acquire().lock
        except Timeout:
            raise StudyError(
                f"Another run is writing to {self.folder}. Wait for it, or choose another folder."
            ) from None
        except OSError as error:
            raise StudyError(
                f"Cannot use {self.folder} as a result folder: {error.strerror}."
            ) from None
        try:
            earlier = self._survey()  # Again, as another run may have finished in between.
            if earlier is None or earlier["study"] != self.study:
                self._write_manifest(finished=False)
            self._sweep()
        except BaseException:
            self.lock.release()
            raise
        return self

    def __exit__(self, *_: Any) -> None:
        self.lock.release()

    def _survey(self) -> dict[str, Any] | None:
        """List the finished blocks, and refuse a folder that holds anything but this study."""
        folder = self.folder
        if not folder.exists() or all(
            path.name.startswith((_LOCK, _PARTIAL)) for path in folder.iterdir()
        ):
            return None
        if not (folder / "manifest.json").exists():
            raise StudyError(
                f"{folder} holds other files, and no study. Choose a new or empty folder."
            )
        manifest = read_manifest(folder)
        self.blocks = {}
        for path in sorted(folder.glob("blocks/*.npz")):
            if match := re.fullmatch(r"(\d+)_(\d+)_(\d+)", path.stem):
                block = Block(*map(int, match.groups()))
                self.blocks.setdefault(block.cell, []).append(block)
        if not self.blocks and not (folder / "summary.csv").exists():
            return manifest  # Nothing was ever computed here, so nothing can be lost.
        old, new = _identity(manifest["study"]), _identity(self.study)
        if changed := [name for name in new | old if old.get(name) != new.get(name)]:
            names = ", ".join("n or scheme" if name == "tests" else name for name in changed)
            raise StudyError(
                f"{folder} holds a different study: it differs in {names}. Choose another folder."
            )
        stops = [block.stop for blocks in self.blocks.values() for block in blocks]
        reached = (
            manifest["study"]["replicates"] if manifest.get("finished") else max(stops, default=0)
        )
        if reached > self.study["replicates"]:
            raise StudyError(
                f"{folder} already holds {reached:,} replicates. Ask for at least as many, or "
                "choose another folder."
            )
        return manifest

    def _sweep(self) -> None:
        """Remove what an interrupted run left half done."""
        names = {block.name for blocks in self.blocks.values() for block in blocks}
        orphans = [
            path for path in self.folder.glob("estimates/*_*_*.parquet") if path.stem not in names
        ]
        for path in (*orphans, *self.folder.rglob(f"{_PARTIAL}*")):
            path.unlink(missing_ok=True)

    def _write_manifest(self, finished: bool) -> None:
        versions = {name: version(name) for name in ("jax", "jaxlib", "numpy", "numpyro", "optax")}
        versions = {"wbx": __version__, "python": platform.python_version()} | versions
        manifest = {
            "format": FORMAT,
            "finished": finished,
            "study": self.study,
            "versions": versions,
        }
        write_whole(self.folder / "manifest.json", json.dumps(manifest, indent=1).encode() + b"\n")

    def _paths(self, block: Block) -> tuple[Path, Path]:
        return (
            self.folder / "blocks" / f"{block.name}.npz",
            self.folder / "estimates" / f"{block.name}.parquet",
        )

    def finished(
        self, cell: int, like: Tally, with_estimates: bool
    ) -> Iterator[tuple[Block, Tally]]:
        """A cell's sound blocks, in order. Any other is removed, to be computed again."""
        reached = 0
        for block in self.blocks.pop(cell, []):
            fits = reached <= block.first < block.stop <= self.study["replicates"]
            if fits and (tally := self._load(block, like, with_estimates)):
                reached = block.stop
                yield block, tally
            else:
                for path in self._paths(block):
                    path.unlink(missing_ok=True)

    def _load(self, block: Block, like: Tally, with_estimates: bool) -> Tally | None:
        sums, estimates = self._paths(block)
        try:
            # The archive's own checksums catch damage to its content.
            with np.load(io.BytesIO(sums.read_bytes()), allow_pickle=False) as stored:
                tally = Tally(*(stored[name] for name in Tally._fields))
                sound = stored["identity"] == self.digest + block.name
                if with_estimates:
                    sound &= (
                        stored["estimates"] == hashlib.sha256(estimates.read_bytes()).hexdigest()
                    )
        except Exception:  # Damage can surface as almost any error from zipfile, zlib or NumPy.
            return None
        sound &= all(a.shape == b.shape for a, b in zip(tally, like, strict=True))
        return tally if sound else None

    def save(self, block: Block, tally: Tally, estimates: dict[str, Any] | None) -> None:
        sums, path = self._paths(block)
        checksum = ""
        if estimates is not None:
            import pandas as pd

            content = pd.DataFrame(estimates).to_parquet(index=False)
            checksum = hashlib.sha256(content).hexdigest()
            write_whole(path, content)
        buffer = io.BytesIO()
        np.savez_compressed(
            buffer, identity=self.digest + block.name, estimates=checksum, **tally._asdict()
        )
        write_whole(sums, buffer.getvalue())

    def finish(self, table: "pd.DataFrame") -> None:
        write_whole(self.folder / "summary.csv", to_csv(table).encode())
        self._write_manifest(finished=True)
