"""The files of one block in a result folder: its tallies, and any estimates."""

import hashlib
import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from wbx._errors import StudyError
from wbx._files import replace_file
from wbx._studies.block import Block
from wbx._studies.replicate import Cell
from wbx._studies.store import format1
from wbx._studies.store.manifest import REVISION, Manifest
from wbx._studies.tally import Tally, empty, stacked, unstacked, without_pairs

if TYPE_CHECKING:
    import pandas as pd

_SAME_TRUTH = 1e-6  # as for a function's behaviour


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
    return sorted(filter(None, (Block.named(path.stem) for path in folder.glob("blocks/*.npz"))))


def has_truths(stored: dict[str, Any], cells: list[Cell]) -> bool:
    """Return whether a block has these cells' true values, or records none."""
    truths = np.ravel([cell.true_values for cell in cells])
    return np.allclose(np.ravel(stored.get("truths", truths)), truths, _SAME_TRUTH, 0)


def paths(folder: Path, block: Block) -> tuple[Path, Path]:
    """Return the files of its tallies and of its estimates."""
    return folder / "blocks" / f"{block.name}.npz", folder / "estimates" / f"{block.name}.parquet"


def read(folder: Path, block: Block, study_id: str, with_estimates: bool) -> dict[str, Any] | None:
    """Return a block's arrays if it is undamaged and of this study, and otherwise None."""
    sums, estimates = paths(folder, block)
    try:
        # The archive's own checksums catch damage to its content.
        with np.load(io.BytesIO(sums.read_bytes()), allow_pickle=False) as archive:
            stored = dict(archive)
        sound = stored["identity"] == study_id + block.name
        sound &= set(Tally._fields[:6]) <= set(stored)
        if with_estimates:
            sound &= stored["estimates"] == hashlib.sha256(estimates.read_bytes()).hexdigest()
    except Exception:  # Damage can surface as almost any error from zipfile, zlib or NumPy.
        return None
    return stored if sound else None


def tally_of(stored: dict[str, Any], manifest: Manifest, cell: Cell) -> Tally | None:
    """Return the tally in a block of one cell, of any format; None if it does not suit the cell."""
    if "spread" not in stored:
        return format1.tally_from(stored, manifest["study"], cell)
    if "pairs" in stored:
        tally = Tally(*(stored[name] for name in Tally._fields))
    else:
        tally = without_pairs(cell, *(stored[name] for name in Tally._fields[:7]))
    sound = all(a.shape == b.shape for a, b in zip(tally, empty(cell), strict=True))
    return tally if sound else None


def tallies_of(stored: dict[str, Any], manifest: Manifest, cells: list[Cell]) -> list[Tally] | None:
    """Return the tally of each of a block's cells; None if they do not suit those cells."""
    if len(cells) == 1:
        tally = tally_of(stored, manifest, cells[0])
        return None if tally is None else [tally]
    whole = Tally(*(stored.get(name, np.zeros(())) for name in Tally._fields))
    pairs = zip(whole, empty(cells[0]), strict=True)
    return unstacked(whole) if all(a.shape == (len(cells), *b.shape) for a, b in pairs) else None


def write(
    folder: Path,
    block: Block,
    study_id: str,
    cells: list[Cell],
    tallies: list[Tally],
    estimates: "pd.DataFrame | None",
) -> None:
    """Store a block. Its tallies come last, and hold the checksum of its estimates."""
    (sums, path), checksum = paths(folder, block), ""
    if estimates is not None:
        content = estimates.to_parquet(index=False)
        checksum = hashlib.sha256(content).hexdigest()
        write_whole(path, content)
    buffer = io.BytesIO()
    labels: dict[str, Any] = {"identity": study_id + block.name, "estimates": checksum}
    arrays: dict[str, Any] = stacked(tallies)._asdict()
    arrays["truths"] = np.array([cell.true_values for cell in cells])
    if block.width == 1:
        arrays = {name: x[0] for name, x in arrays.items()}
    np.savez_compressed(buffer, revision=REVISION, **labels, **arrays)
    write_whole(sums, buffer.getvalue())
