"""A study's result folder. Every file appears whole or not at all, and none holds a pickle.

manifest.json   the format version, the study, its methods and versions, and whether it finished
blocks/         CELL_FIRST_STOP.npz: the tally of replicates FIRST to STOP - 1 of a cell
                CELL-LAST_FIRST_STOP.npz: the same for the cells up to LAST, on a first axis
estimates/      Parquet files of the same names, if estimates are kept
summary.csv     the table
annotations.json  what tables and the report say beside it: labels, winners and cautions
superseded/     any earlier results that were found wrong, and replaced
"""

import collections
import contextlib
import functools
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from wbx._batching.sizes import Work
from wbx._errors import StudyError
from wbx._files import PARTIAL
from wbx._simulation.truths import Sampler
from wbx._studies.block import Block
from wbx._studies.experiment import Experiment
from wbx._studies.replicate import Cell
from wbx._studies.store import annotations, audit, blocks, format1
from wbx._studies.store.behaviour import evenly
from wbx._studies.store.blocks import stored_blocks, write_whole
from wbx._studies.store.locking import LOCK, locked
from wbx._studies.store.manifest import (
    REVISION,
    Manifest,
    continued,
    different_study,
    new_manifest,
    read_manifest,
    revision_of,
)
from wbx._studies.tables.cells import read_summary, to_csv
from wbx._studies.tally import Tally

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


class Store:
    """A folder, locked for one run. A folder that is refused is left exactly as it was.

    `compute` gives the tally of a block of one cell.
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
        self.blocks: dict[int, list[Block]] = {}  # by their first cell
        self._covered: dict[int, list[Block]] = collections.defaultdict(list)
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
                self._correct(dict.fromkeys(self.study.quantities, "results"), count=0)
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
        stops = [block.stop for each in self.blocks.values() for block in each]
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
            read = (self._read(block, with_estimates=False) for block in self.blocks[index])
            tally = next((blocks.tally_of(x, earlier, scored) for x in read if x), None)
            return tally is None or "true value" not in audit.faults(tally, tally, scored).values()

        estimators = self.experiment.bound(self.experiment.truths[0]).values()
        users_family = not all(estimator.model.family._builtin for estimator in estimators)
        of_quantities = all(path.startswith("quantities.") for path in paths)
        if of_quantities and revision_of(earlier) == 0 and users_family:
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
        names = {block.name for each in self.blocks.values() for block in each}
        orphans = [
            path for path in self.folder.glob("estimates/*_*_*.parquet") if path.stem not in names
        ]
        for path in (*orphans, *self.folder.rglob(f"{PARTIAL}*")):
            path.unlink(missing_ok=True)

    def _write_manifest(self) -> None:
        text = json.dumps(self.manifest, indent=1) + "\n"
        write_whole(self.folder / "manifest.json", text.encode())

    def finished(
        self, index: int, cell_at: Callable[[int], Cell], with_estimates: bool
    ) -> Iterator[tuple[Block, list[Tally] | None]]:
        """Yield the undamaged blocks that begin at a cell. Any other is removed.

        Each has a tally for each of its cells; or None, if it must be computed again and passed to
        `save`, to check it. The cells must be asked for in order.
        """
        for block in self.blocks.pop(index, []):
            stored = self._read(block, with_estimates) if self._has_room_for(block) else None
            cells = list(map(cell_at, block.cells)) if stored else []
            tallies = blocks.tallies_of(stored, self.manifest, cells) if stored else None
            if stored is None or tallies is None:
                for path in blocks.paths(self.folder, block):
                    path.unlink(missing_ok=True)
                continue
            for covered in block.cells:
                self._covered[covered].append(block)
            trusted = self._vouches_for(block, stored, cells) and blocks.has_truths(stored, cells)
            if not trusted:
                self._doubted.add(block)
                self._checks_summary = True
            yield block, tallies if trusted else None

    def covering(self, index: int) -> list[Block]:
        """Return the blocks that `finished` has given and that hold a cell, and forget them."""
        return self._covered.pop(index, [])

    def _has_room_for(self, block: Block) -> bool:
        """Return whether a block lies within the study, and overlaps none that has been given."""
        if block.cells[-1] >= len(self.experiment.cells):
            return False
        others = {other for index in block.cells for other in self._covered.get(index, ())}
        apart = all(other.stop <= block.first or block.stop <= other.first for other in others)
        return apart and block.first < block.stop <= self.study.replicates

    def _vouches_for(self, block: Block, stored: dict[str, Any], cells: list[Cell]) -> bool:
        """Return whether a block is known to be what the present solvers would give."""
        revision = revision_of(stored)
        if revision == REVISION or block.name in self._checked:
            return True
        if revision == 0 and self._exposed:
            return False
        return not any(audit.has_changed(cell, revision) for cell in cells)

    def has_estimates(self, block: Block) -> bool:
        return blocks.paths(self.folder, block)[1].exists()

    def _read(self, block: Block, with_estimates: bool) -> dict[str, Any] | None:
        """Return a block's arrays if it is undamaged and of this study, and otherwise None."""
        return blocks.read(self.folder, block, self.manifest["id"], with_estimates)

    def save(
        self,
        block: Block,
        cells: list[Cell],
        tallies: list[Tally],
        estimates: "pd.DataFrame | None",
    ) -> list[Tally]:
        """Store a block, unless it confirms one that is there. Return the tallies that are kept."""
        if block in self._doubted and (confirmed := self._check(block, cells, tallies, estimates)):
            return confirmed
        blocks.write(self.folder, block, self.manifest["id"], cells, tallies, estimates)
        return tallies

    def _check(
        self, block: Block, cells: list[Cell], again: list[Tally], estimates: "pd.DataFrame | None"
    ) -> list[Tally] | None:
        """Return the stored tallies if they agree with new ones. Otherwise set the block aside."""
        import pandas as pd

        self._doubted.remove(block)
        stored = self._read(block, with_estimates=estimates is not None)
        if stored is None or (tallies := blocks.tallies_of(stored, self.manifest, cells)) is None:
            return None
        names = list(self.study.quantities)
        faults = map(audit.faults, tallies, again, cells)
        wrong = {names[at]: what for of_cell in faults for at, what in of_cell.items()}
        kept = None if estimates is None else pd.read_parquet(blocks.paths(self.folder, block)[1])
        if not wrong and estimates is not None and not audit.same_estimates(kept, estimates):
            wrong = dict.fromkeys(names, "results")
        if wrong:
            self._correct(wrong, count=1, files=blocks.paths(self.folder, block))
        elif blocks.has_truths(stored, cells):
            self.manifest["checked"].append(block.name)
            return tallies
        return None

    def _correct(self, wrong: dict[str, str], count: int, files: Iterable[Path] = ()) -> None:
        """Keep a copy of what is to be replaced, and note it until a run finishes and says so."""
        for path in (*(self.folder / name for name in _TABLE_FILES), *files):
            copy = self.folder / audit.SUPERSEDED / path.relative_to(self.folder)
            if path.exists() and not copy.exists():
                is_manifest = path.name == "manifest.json"
                write_whole(copy, self._as_found if is_manifest else path.read_bytes())
        before = self.manifest.get("corrections", {"blocks": 0, "wrong": {}})
        wrong = before["wrong"] | {str(name): what for name, what in wrong.items()}
        self.manifest["corrections"] = {"blocks": before["blocks"] + count, "wrong": wrong}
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
                    self._correct(dict.fromkeys(changed, "results"), count=0)
        summary = to_csv(table).encode()
        write_whole(self.folder / annotations.FILE, said.stored(summary))
        write_whole(self.folder / "summary.csv", summary)
        corrections = self.manifest.pop("corrections", None)
        self.manifest |= {"finished": True, "rows": len(table)}
        self._write_manifest()
        return audit.message(self.folder, corrections) if corrections else ""
