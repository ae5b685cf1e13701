"""A study's result folder. Every file appears whole or not at all, and none holds a pickle.

manifest.json   the format version, the study, its methods and versions, and whether it finished
blocks/         CELL_FIRST_STOP.npz: the tally of replicates FIRST to STOP - 1 of a cell
estimates/      Parquet files of the same names, if estimates are kept
summary.csv     the table
annotations.json  what tables and the report say beside it: labels, winners and cautions
superseded/     any earlier results that were found wrong, and replaced
"""

import contextlib
import functools
import hashlib
import io
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from wbx._batching.sizes import Work
from wbx._errors import StudyError
from wbx._files import PARTIAL, replace_file
from wbx._simulation.truths import Sampler
from wbx._studies.experiment import Experiment
from wbx._studies.replicate import Cell
from wbx._studies.store import annotations, audit, format1
from wbx._studies.store.behaviour import evenly
from wbx._studies.store.locking import LOCK, locked
from wbx._studies.store.manifest import (
    REVISION,
    Manifest,
    continued,
    different_study,
    is_current,
    new_manifest,
    read_manifest,
)
from wbx._studies.tables.cells import read_summary, to_csv
from wbx._studies.tally import Tally, empty, without_pairs

if TYPE_CHECKING:
    import pandas as pd

# What file managers, notebooks and file systems leave in a folder that its owner sees as empty.
_CLUTTER = re.compile(
    r"\.DS_Store|\._.*|\.localized|Icon\r|(eh)?Thumbs\.db|desktop\.ini|\.directory|"
    r"\.ipynb_checkpoints|\.git(keep|ignore)|\.keep|\.nfs[0-9a-f]+|lost\+found",
    re.IGNORECASE,
)
_TABLE_FILES = ("manifest.json", "summary.csv", annotations.FILE)
_MOST_REPLAYED = 6
_SAME_TRUTH = 1e-6  # as for a function's behaviour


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
    """Write a file of a result folder, or say what to do about the failure."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_file(path, content)
    except OSError as error:
        raise StudyError(
            f"Cannot write {path}: {error.strerror}. What has finished is kept: mend that and run "
            "again."
        ) from None


def stored_blocks(folder: Path) -> list[Block]:
    names = (re.fullmatch(r"(\d+)_(\d+)_(\d+)", path.stem) for path in folder.glob("blocks/*.npz"))
    return sorted(Block(*map(int, match.groups())) for match in names if match)


def _has_truths(stored: dict[str, Any], cell: Cell) -> bool:
    """Return whether a block has this cell's true values, or records none."""
    return np.allclose(stored.get("truths", cell.true_values), cell.true_values, _SAME_TRUTH, 0)


class Store:
    """A folder, locked for one run. A folder that is refused is left exactly as it was.

    `compute` gives a block's tally.
    """

    manifest: Manifest

    def __init__(
        self,
        folder: str | os.PathLike[str],
        experiment: Experiment,
        compute: Callable[[Block, Cell, Work], Tally],
    ) -> None:
        self.folder, self.experiment, self.compute = Path(folder), experiment, compute
        self.study = experiment.study
        self.blocks: dict[int, list[Block]] = {}
        self._doubted: set[Block] = set()  # being computed again, to check them
        self._misrecorded = False  # whether the manifest's record of a function was itself wrong

    def __enter__(self) -> Self:
        try:
            before = self._earlier()
            outdated = self._admit(before)
            self.folder.mkdir(parents=True, exist_ok=True)
            self.lock = locked(self.folder)
        except OSError as error:
            raise StudyError(
                f"Cannot use {self.folder} as a result folder: {error.strerror}."
            ) from None
        try:
            if (earlier := self._earlier()) != before:  # Another run came in between.
                outdated = self._admit(earlier)
            if outdated:  # A new identity leaves every block to be computed again.
                self.manifest = new_manifest(self.experiment)
            elif self._misrecorded:
                self._correct(dict.fromkeys(self.study.quantities, "results"), blocks=0)
            if earlier != self.manifest:
                self._write_manifest()
            self._checked = set(self.manifest["checked"])
            self._exposed = audit.is_exposed(self.manifest)
            self._checks_summary = self._exposed and "checked" not in (earlier or self.manifest)
            self._sweep()
        except BaseException:
            self.lock.release()
            raise
        return self

    def __exit__(self, interruption: Any, *_: Any) -> None:
        try:
            if interruption and (self.manifest["checked"] or "corrections" in self.manifest):
                with contextlib.suppress(StudyError):  # It would only cost those checks again.
                    self._write_manifest()
        finally:
            self.lock.release()

    def _earlier(self) -> Manifest | None:
        """List the finished blocks, and return the manifest if anything could be lost."""
        folder = self.folder
        if not folder.exists() or all(
            path.name.startswith((LOCK, PARTIAL)) or _CLUTTER.fullmatch(path.name)
            for path in folder.iterdir()
        ):
            return None
        if not (folder / "manifest.json").exists():
            raise StudyError(
                f"{folder} holds other files, and no study. Choose a new or empty folder."
            )
        manifest, self._as_found = read_manifest(folder), (folder / "manifest.json").read_bytes()
        self.blocks = {}
        for block in stored_blocks(folder):
            self.blocks.setdefault(block.cell, []).append(block)
        return manifest if self.blocks or (folder / "summary.csv").exists() else None

    def _admit(self, earlier: Manifest | None) -> bool:
        """Refuse another study. Return whether the blocks are by methods that wbx no longer has."""
        if earlier is None:
            self.manifest = new_manifest(self.experiment)
            return False
        excused = functools.partial(self._is_excused, earlier)
        self.manifest = continued(self.folder, earlier, self.experiment, excused)
        stops = [block.stop for blocks in self.blocks.values() for block in blocks]
        finished = earlier.get("finished")
        reached = earlier["study"]["replicates"] if finished else max(stops, default=0)
        if reached > self.study.replicates:
            raise StudyError(
                f"{self.folder} already holds {reached:,} replicates. Ask for at least as many, or "
                "choose another folder."
            )
        unknown = earlier["format"] == 1 and self.manifest["behaviour"]["values"]
        return bool(unknown) and self._replay()

    def _is_excused(self, earlier: Manifest, paths: list[str]) -> bool:
        """Return whether these may be the folder's own functions, though its record differs.

        A quantity is recorded around a start of the solver. In a user's family an earlier revision
        may have started elsewhere, and then the blocks' true values must identify the function.
        """
        indices = range(len(self.experiment.cells))

        def cell(index: int) -> Cell:
            return self.experiment.cell(index, earlier["intervals"])[0]

        def has_same_truths(index: int) -> bool:
            self.manifest, scored = earlier, cell(index)
            blocks = (self._read(block, with_estimates=False) for block in self.blocks[index])
            tally = next((self._tally_of(stored, scored) for stored in blocks if stored), None)
            return tally is None or "true value" not in audit.faults(tally, tally, scored).values()

        estimators = self.experiment.bound(self.experiment.truths[0]).values()
        users_family = not all(estimator.model.family._builtin for estimator in estimators)
        of_quantities = all(path.startswith("quantities.") for path in paths)
        if of_quantities and not is_current(earlier) and users_family:
            stored = [index for index in self.blocks if index in indices]
            if all(map(has_same_truths, evenly(stored, _MOST_REPLAYED))):
                return True
        self._misrecorded = audit.may_misrecord(earlier, map(cell, indices))
        return self._misrecorded

    def _replay(self) -> bool:
        """Format 1 shows what its functions and priors did only in its blocks: compute some again.

        They come from every sampler, and from cells across the design.
        """
        experiment, description = self.experiment, self.manifest["study"]
        cells = [index for index in self.blocks if index < len(experiment.cells)]
        by_truth = {experiment.cells[index][0]: index for index in cells}
        sampled = [
            i for truth, i in by_truth.items() if isinstance(self.study.truth[truth], Sampler)
        ]
        outdated, seen = False, False
        for index in sorted({*sampled, *evenly(cells, _MOST_REPLAYED)}):
            cell, work = experiment.cell(index, self.manifest["intervals"])
            for block in self.blocks[index]:
                if (stored := self._read(block, with_estimates=False)) is None:
                    continue
                names = format1.differing(
                    stored, description, cell, self.compute(block, cell, work)
                )
                if names and not format1.only_links_differ(names, cell):
                    paths = " or ".join(self.manifest["behaviour"]["values"])
                    raise different_study(self.folder, [f"the results of {paths}"])
                outdated, seen = outdated or bool(names), True
                break
        if not seen:
            raise StudyError(
                f"{self.folder} has no sound block to show that its functions and priors are this "
                "study's. Choose another folder."
            )
        return outdated

    def _sweep(self) -> None:
        """Remove what an interrupted run left half done."""
        names = {block.name for blocks in self.blocks.values() for block in blocks}
        orphans = [
            path for path in self.folder.glob("estimates/*_*_*.parquet") if path.stem not in names
        ]
        for path in (*orphans, *self.folder.rglob(f"{PARTIAL}*")):
            path.unlink(missing_ok=True)

    def _write_manifest(self) -> None:
        text = json.dumps(self.manifest, indent=1) + "\n"
        write_whole(self.folder / "manifest.json", text.encode())

    def _paths(self, block: Block) -> tuple[Path, Path]:
        return (
            self.folder / "blocks" / f"{block.name}.npz",
            self.folder / "estimates" / f"{block.name}.parquet",
        )

    def finished(
        self, index: int, cell: Cell, with_estimates: bool
    ) -> Iterator[tuple[Block, Tally | None]]:
        """Yield a cell's undamaged blocks, in order. Any other is removed, to be computed again.

        The tally is None for a block that must be computed again and passed to `save`, to check it.
        """
        reached = 0
        exposed = functools.cache(lambda: self._exposed or audit.is_cell_exposed(cell))
        for block in self.blocks.pop(index, []):
            fits = reached <= block.first < block.stop <= self.study.replicates
            stored = self._read(block, with_estimates) if fits else None
            if stored is None or (tally := self._tally_of(stored, cell)) is None:
                for path in self._paths(block):
                    path.unlink(missing_ok=True)
                continue
            reached = block.stop
            vouched = is_current(stored) or block.name in self._checked or not exposed()
            trusted = vouched and _has_truths(stored, cell)
            if not trusted:
                self._doubted.add(block)
                self._checks_summary = True
            yield block, tally if trusted else None

    def has_estimates(self, block: Block) -> bool:
        return self._paths(block)[1].exists()

    def _read(self, block: Block, with_estimates: bool) -> dict[str, Any] | None:
        """Return a block's arrays if it is undamaged and of this study, and otherwise None."""
        sums, estimates = self._paths(block)
        try:
            # The archive's own checksums catch damage to its content.
            with np.load(io.BytesIO(sums.read_bytes()), allow_pickle=False) as archive:
                stored = dict(archive)
            sound = stored["identity"] == self.manifest["id"] + block.name
            sound &= set(Tally._fields[:6]) <= set(stored)
            if with_estimates:
                sound &= stored["estimates"] == hashlib.sha256(estimates.read_bytes()).hexdigest()
        except Exception:  # Damage can surface as almost any error from zipfile, zlib or NumPy.
            return None
        return stored if sound else None

    def _tally_of(self, stored: dict[str, Any], cell: Cell) -> Tally | None:
        if "spread" not in stored:
            return format1.tally_from(stored, self.manifest["study"], cell)
        if "pairs" in stored:
            tally = Tally(*(stored[name] for name in Tally._fields))
        else:
            tally = without_pairs(cell, *(stored[name] for name in Tally._fields[:7]))
        sound = all(a.shape == b.shape for a, b in zip(tally, empty(cell), strict=True))
        return tally if sound else None

    def save(
        self, block: Block, cell: Cell, tally: Tally, estimates: dict[str, Any] | None
    ) -> Tally:
        """Store a block, unless it confirms one that is there. Return the tally that is kept."""
        sums, path = self._paths(block)
        if block in self._doubted and (confirmed := self._check(block, cell, tally, estimates)):
            return confirmed
        checksum = ""
        if estimates is not None:
            import pandas as pd

            content = pd.DataFrame(estimates).to_parquet(index=False)
            checksum = hashlib.sha256(content).hexdigest()
            write_whole(path, content)
        buffer = io.BytesIO()
        labels = {"identity": self.manifest["id"] + block.name, "estimates": checksum}
        np.savez_compressed(
            buffer, truths=cell.true_values, revision=REVISION, **labels, **tally._asdict()
        )
        write_whole(sums, buffer.getvalue())
        return tally

    def _check(
        self, block: Block, cell: Cell, again: Tally, estimates: dict[str, Any] | None
    ) -> Tally | None:
        """Return the stored tally if it agrees with a new one. Otherwise set the block aside."""
        import pandas as pd

        self._doubted.remove(block)
        stored = self._read(block, with_estimates=estimates is not None)
        if stored is None or (tally := self._tally_of(stored, cell)) is None:
            return None
        names = list(self.study.quantities)
        wrong = {names[at]: what for at, what in audit.faults(tally, again, cell).items()}
        kept = None if estimates is None else pd.read_parquet(self._paths(block)[1])
        if not wrong and estimates is not None and not audit.same_estimates(kept, estimates):
            wrong = dict.fromkeys(names, "results")
        if wrong:
            self._correct(wrong, blocks=1, files=self._paths(block))
        elif _has_truths(stored, cell):
            self.manifest["checked"].append(block.name)
            return tally
        return None

    def _correct(self, wrong: dict[str, str], blocks: int, files: Iterable[Path] = ()) -> None:
        """Keep a copy of what is to be replaced, and note it until a run finishes and says so."""
        for path in (*(self.folder / name for name in _TABLE_FILES), *files):
            copy = self.folder / audit.SUPERSEDED / path.relative_to(self.folder)
            if path.exists() and not copy.exists():
                is_manifest = path.name == "manifest.json"
                write_whole(copy, self._as_found if is_manifest else path.read_bytes())
        before = self.manifest.get("corrections", {"blocks": 0, "wrong": {}})
        wrong = before["wrong"] | {str(name): what for name, what in wrong.items()}
        self.manifest["corrections"] = {"blocks": before["blocks"] + blocks, "wrong": wrong}
        if wrong != before["wrong"]:
            self.manifest["finished"] = False
            self._write_manifest()

    def finish(self, table: "pd.DataFrame", said: annotations.Annotations) -> str:
        """Store the table. Return what to say of any results that were corrected."""
        if self._checks_summary and self.manifest["finished"]:
            # Blocks that are sound may have been summed up against another true value.
            with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
                stored = read_summary(self.folder / "summary.csv")
                if changed := audit.changed_quantities(stored, table):
                    self._correct(dict.fromkeys(changed, "results"), blocks=0)
        summary = to_csv(table).encode()
        write_whole(self.folder / annotations.FILE, said.stored(summary))
        write_whole(self.folder / "summary.csv", summary)
        corrections = self.manifest.pop("corrections", None)
        self.manifest |= {"finished": True, "rows": len(table)}
        self._write_manifest()
        return audit.message(self.folder, corrections) if corrections else ""
