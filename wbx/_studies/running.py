"""Running a study: divide it into blocks, compute those that are missing, and merge them."""

import contextlib
import functools
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from wbx._batching.folding import fold_indices
from wbx._batching.hardware import in_parallel, on_cpu, threads
from wbx._batching.limits import require_memory
from wbx._batching.sizes import Work
from wbx._errors import warn
from wbx._status import Status
from wbx._studies import cluster as clusters
from wbx._studies import comparisons, edges, measures, methods, stages, tally
from wbx._studies.experiment import Experiment
from wbx._studies.progress import progress_bar
from wbx._studies.replicate import Cell
from wbx._studies.result import StudyResult
from wbx._studies.store.folder import Block, Store
from wbx._studies.tables import explanations
from wbx._studies.tally import Tally

_BLOCK_COST = 2**28  # element passes: a few tenths of a second on one core
_WORTH_FUSING = 2**25  # simulated rows. Fewer pass through memory in well under a second.
_STAGED_ROWS = 2**19  # that one block holds in memory between its stages
_MOST_CAUSES = 6  # in a warning
_KEPT_ROWS = 2**18  # rows of estimates in one Parquet file


class Task(NamedTuple):
    """A block to compute, with all that a worker needs for it."""

    block: Block
    cell: Cell
    work: Work
    usual_size: int  # of this cell's blocks, which all share one program
    keep: bool  # whether to return each replicate's outcomes, beside their tally
    in_all: int  # the study's replicates, over all its cells


class Done(NamedTuple):
    block: Block
    tally: Tally
    outcomes: dict[str, Any] | None


def _is_staged(cell: Cell, in_all: int, keep: bool) -> bool:
    """If fused, one replicate that needs a slow fallback would hold up its whole block."""
    return keep or in_all * cell.life_test.source.rows < _WORTH_FUSING or cell.has_slow_fallback


def compute(task: Task) -> Done:
    """Run one block, here or on a cluster's worker."""
    block, cell, work, usual_size, keep, in_all = task
    require_memory(8 * work.stored)
    if not _is_staged(cell, in_all, keep):
        start, lanes = tally.empty(cell), work.lanes(usual_size)
        totals = fold_indices(tally.step, start, block.first, block.stop, cell, lanes=lanes)
        return Done(block, functools.reduce(Tally.merge, totals), None)
    found = stages.outcomes(block.first, block.stop, cell, in_all)
    return Done(block, stages.totals(found, cell), found if keep else None)


def _tally(block: Block, cell: Cell, work: Work) -> Tally:
    """Return a block's tally, computed here and now."""
    return compute(Task(block, cell, work, block.size, False, block.size)).tally


class Closed(NamedTuple):
    """A finished cell's rows, and what is known of some of them, by position."""

    rows: list[tuple[Any, ...]]
    standings: dict[int, str]
    nonexistent: dict[int, float]


class _Run:
    """Holds a tally only for the cells that are under way, so that memory stays flat."""

    def __init__(self, experiment: Experiment, store: Store | None, keep: bool, bar: Any) -> None:
        self.experiment, self.study = experiment, experiment.study
        self.store, self.keep, self.bar = store, keep, bar
        self.open: dict[int, tuple[Cell, Tally, int]] = {}
        self.closed: dict[int, Closed] = {}
        self.failed, self.paired, self.measures = 0, True, experiment.measures
        # A folder goes on with the methods that it began with.
        self.intervals = (
            store.manifest["intervals"] if store else experiment.interval_methods(methods.current)
        )

    def tasks(self, size: int | None, workers: int) -> Iterator[Task]:
        """Yield the blocks that must be computed, and on the way merge those that are stored.

        The store gives no totals for a block that it cannot vouch for, which is then run again.
        """
        experiment, study = self.experiment, self.study
        in_all = study.replicates * len(experiment.cells)
        for index in range(len(experiment.cells)):
            cell, work = experiment.cell(index, self.intervals)
            self.open[index] = cell, tally.empty(cell), study.replicates
            step = size or self._block_size(work, cell, in_all, workers)
            usual, gaps, reached = min(step, study.replicates), [], 0
            for block, totals in self.store.finished(index, cell, self.keep) if self.store else ():
                gaps.append((reached, block.first))
                reached = block.stop
                if totals is not None:
                    self.merge(block, totals)
                else:
                    keep = self.store is not None and self.store.has_estimates(block)
                    yield Task(block, cell, work, usual, keep, in_all)
            for start, stop in [*gaps, (reached, study.replicates)]:
                for first in range(start, stop, step):
                    block = Block(index, first, min(first + step, stop))
                    yield Task(block, cell, work, usual, self.keep, in_all)

    def _block_size(self, work: Work, cell: Cell, in_all: int, workers: int) -> int:
        study, lanes = self.study, work.lanes(self.study.replicates)
        size = _BLOCK_COST * max(lanes * work.width >> 17, 1) // work.cost
        size = min(size, -(-in_all // workers))
        if _is_staged(cell, in_all, self.keep) and on_cpu():
            size = min(size, _STAGED_ROWS // cell.life_test.source.rows)
        if self.keep:
            size = min(size, _KEPT_ROWS // (len(study.estimators) * len(study.quantities)))
        return -(-max(size, 1) // lanes) * lanes

    def receive(self, done: Done) -> None:
        totals, cell = done.tally, self.open[done.block.cell][0]
        if self.store is not None:
            estimates = None if done.outcomes is None else self._estimates(done)
            totals = self.store.save(done.block, cell, totals, estimates)
        self.merge(done.block, totals)

    def _estimates(self, done: Done) -> dict[str, Any]:
        assert done.outcomes is not None
        study, found = self.study, done.outcomes
        replicate, estimator, quantity = np.indices(found["estimate"].shape).reshape(3, -1)
        return {
            **self.experiment.labels(done.block.cell),
            "replicate": done.block.first + replicate,
            "estimator": np.array(list(study.estimators))[estimator],
            "quantity": np.array(list(study.quantities))[quantity],
            **{
                name: found[name].ravel()
                for name in ("estimate", "se", "lower", "upper")
                if name in found
            },
            "status": np.array([code.label for code in Status])[found["status"].ravel()],
        }

    def merge(self, block: Block, totals: Tally) -> None:
        cell, so_far, left = self.open[block.cell]
        self.open[block.cell] = cell, so_far.merge(totals), left - block.size
        self.bar.update(block.size)
        if left == block.size:
            self._close(block.cell, *self.open.pop(block.cell)[:2])

    def _close(self, index: int, cell: Cell, totals: Tally) -> None:
        experiment, study = self.experiment, self.study
        labels, estimators, quantities = (
            experiment.labels(index),
            list(study.estimators),
            list(study.quantities),
        )
        self.failed += int(tally.failed(totals).sum())
        self.paired &= bool(totals.pairs.size and not np.isnan(totals.pairs).all())
        figures = list(measures.figures(totals, cell, self.measures))
        rows = [
            (
                *labels.values(),
                estimators[estimator],
                "all" if quantity is None else quantities[quantity],
                name,
                *figure,
            )
            for estimator, quantity, name, figure in figures
        ]

        def sums(quantity: int | None, measure: str) -> Any:
            return tally.paired_sums(totals, cell, quantity, self.measures[measure].series[0])

        nonexistent = {}
        for at, (estimator, quantity, name, _) in enumerate(figures if cell.checks_tails else ()):
            if name == "failed" and (counts := totals.nonexistent[estimator, quantity])[1]:
                nonexistent[at] = float(counts[1] / counts[0])
        standings = dict(comparisons.standings(figures, study.level, sums))
        self.closed[index] = Closed(rows, standings, nonexistent)

    def joined(self) -> Closed:
        whole = Closed([], {}, {})
        for _, (rows, standings, nonexistent) in sorted(self.closed.items()):
            first = len(whole.rows)
            whole.standings.update({first + at: x for at, x in standings.items()})
            whole.nonexistent.update({first + at: x for at, x in nonexistent.items()})
            whole.rows.extend(rows)
        return whole


def run(
    experiment: Experiment,
    out: str | os.PathLike[str] | None,
    block: int | None,
    cluster: Any,
    keep: bool,
    progress: bool,
) -> StudyResult:
    import pandas as pd

    study = experiment.study
    description, total = experiment.describe(), study.replicates * len(experiment.cells)
    with contextlib.ExitStack() as stack:
        client = None if cluster is None else stack.enter_context(clusters.connected(cluster))
        bar = stack.enter_context(progress_bar(total, progress))
        store = None if out is None else stack.enter_context(Store(out, experiment, _tally))
        state = _Run(experiment, store, keep, bar)
        if client is None:
            results = in_parallel(compute, state.tasks(block, threads()), threads())
        else:
            results = clusters.spread(client, compute, functools.partial(state.tasks, block))
        for done in stack.enter_context(contextlib.closing(results)):
            state.receive(done)

        columns = [
            *experiment.labels(0),
            "estimator",
            "quantity",
            "measure",
            *measures.Figure._fields,
        ]
        whole, said = state.joined(), experiment.annotations(state.intervals)
        table = pd.DataFrame(whole.rows, columns=columns)
        estimators = experiment.bound(experiment.truths[0])
        worst = edges.worst_cells({index: cell.rows for index, cell in state.closed.items()})
        at_edges = edges.explanations(experiment, worst)
        faults = explanations.faults(
            table, estimators, whole.nonexistent, at_edges, experiment.spelled
        )
        said.cautions[:0] = [*faults, *explanations.of_intervals(table, study.replicates)]
        said.standings, said.nonexistent = whole.standings, whole.nonexistent
        said.paired = state.paired
        corrected = "" if store is None else store.finish(table, said)
    if corrected:
        warn(corrected)
    if faults:
        estimates = total * len(study.estimators) * len(study.quantities)
        missing = (
            f"{state.failed:,} of {estimates:,} estimates do not exist. The table counts them, as "
            "'failed' and by status."
        )
        more = len(faults) - _MOST_CAUSES
        rest = [f"The report gives {more} more causes."] * (more > 0)
        warn("\n".join([missing] * bool(state.failed) + faults[:_MOST_CAUSES] + rest))
    return StudyResult(table, description, out, said)
