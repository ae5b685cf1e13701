"""A block of replicates in stages: one program draws, one serves each job, and one adds up.

That keeps the block in memory between them, which one fused program does not. But each is small,
they compile side by side, and other cells and studies share them.
"""

import functools
from typing import Any

import jax
import numpy as np

from wbx._batching.compiling import Program, overlapped
from wbx._batching.mapping import FEW, map_samples
from wbx._batching.memory import samples_from
from wbx._batching.sizes import Work
from wbx._status import Status
from wbx._studies import tally
from wbx._studies.methods import BY_STOP
from wbx._studies.replicate import Cell, Step, apply, draw

_ADDED_AT_ONCE = 512


def _mapped(function: Any, items: Any, *shared: Any, work: Work, **static: Any) -> Any:
    """A few samples are repeated, so that they need no program of their own."""
    size = len(jax.tree.leaves(items)[0])
    items = jax.tree.map(lambda x: samples_from(x, 0, max(size, FEW + 1)), items)
    return jax.tree.map(
        lambda x: x[:size], map_samples(function, items, *shared, work=work, **static)
    )


def _applied(drawn: Any, step: Step, work: Work) -> dict[str, np.ndarray]:
    """The Weibull's own search is compiled only if some replicate needs it."""
    job = step.job
    found = _mapped(apply, drawn, step._replace(retries=False), work=work)
    requests = tuple(
        x._replace(method="likelihood") if x.method in ("modified", BY_STOP) else x
        for x in job.requests
    )
    if job.estimator.general or all(a is b for a, b in zip(requests, job.requests, strict=True)):
        return found
    lost = np.isnan(found["lower"] + 0 * np.sign(found["upper"])) & (found["status"] == Status.OK)
    if (rows := np.flatnonzero(lost.any(axis=(1, 2)))).size:
        retry = Step(job._replace(requests=requests), None, (), "", step.units)
        again = _mapped(
            apply, jax.tree.map(lambda x: x[rows], drawn), retry, work=work.in_all(rows.size)
        )
        for end in ("lower", "upper"):
            found[end] = found[end].copy()
            found[end][lost] = again[end][lost[rows]]
    return found


def outcomes(first: int, stop: int, cell: Cell, in_all: int) -> dict[str, np.ndarray]:
    """Over some of a study's replicates, `in_all` of them, what `replicate.outcomes` gives."""
    rows, plain, steps = cell.design.source.rows, cell.design.scheme.plain, cell.steps
    work = Work(rows, 30).in_all(in_all)
    drawn = _mapped(draw, np.arange(first, stop), cell.design, work=work, trusted=cell.trusted)
    works = [step.work_in_all(rows, plain, in_all) for step in steps]
    # The heaviest is traced first, as it is likely to take longest to compile.
    turns = sorted(range(len(steps)), key=lambda at: -works[at].cost)
    parts = overlapped(*(functools.partial(_applied, drawn, steps[at], works[at]) for at in turns))
    order = np.argsort(np.concatenate([cell.members[at] for at in turns]))
    return jax.tree.map(lambda *x: np.concatenate(x, axis=1)[:, order], *parts)


def totals(found: dict[str, np.ndarray], cell: Cell) -> tally.Tally:
    size, total = len(found["estimate"]), tally.empty(cell)
    add = Program(tally.add, optimize=False)
    # Adding up needs neither the design nor the jobs, and without them more cells share it.
    scoring = cell._replace(
        design=None,
        jobs=[],
        resampling=None,
        shape_test="",
        trusted=True,
        members=(tuple(range(cell.estimators)),),
    )
    for start in range(0, size, _ADDED_AT_ONCE):
        part = {name: samples_from(x, start, _ADDED_AT_ONCE) for name, x in found.items()}
        total = add(total, part, start + np.arange(_ADDED_AT_ONCE) < size, scoring)
    return total
