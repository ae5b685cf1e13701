"""Why a regression has no estimate, in the terms of its own columns and rows.

With log-concave errors and no truncation there is no maximum just when the columns are collinear;
or some change of the coefficients moves no failure, and moves censored units only the way that they
are open; or a plane passes through every row. The second is a linear program.
"""

from typing import Any

import numpy as np

from wbx._data.covariates import cells, describe_row
from wbx._data.design import Design
from wbx._data.table import Table

_ZERO = 1e-6  # in columns of unit size
_MOST_NAMED = 4


def _standardized(columns: tuple, live: np.ndarray) -> np.ndarray:
    matrix = np.stack([np.ones(live.sum()) if x is None else x[live] for x in columns], axis=1)
    size = np.abs(matrix).max(axis=0)
    matrix /= np.where(size > 0, size, 1)
    if columns[0] is None:
        matrix[:, 1:] -= matrix[:, 1:].mean(axis=0)
        size = np.abs(matrix).max(axis=0)
        matrix /= np.where(size > 1e-13, size, np.inf)
    return matrix


def _listed(names: list[str], separator: str = ", ") -> str:
    more = len(names) - _MOST_NAMED
    return separator.join(names[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")


def collinear(design: Design, table: Table) -> str:
    """Name the first column that those before it determine, in the table's one sample."""
    live = table.live
    predictors = table.designed(design).columns.predictors
    for index, (block, predictor) in enumerate(zip(design.column_names, predictors, strict=True)):
        matrix = _standardized(predictor.columns, live)
        root: Any = np.linalg.qr(np.r_[matrix, np.zeros((len(block.names),) * 2)], "r")
        for k in np.flatnonzero(np.abs(np.diag(root)) <= 2 * _ZERO * np.linalg.norm(root, axis=0)):
            weights = np.linalg.solve(root[:k, :k], root[:k, k])
            others = [block.names[j] for j in np.flatnonzero(np.abs(weights) > 100 * _ZERO)]
            others = [name for name in others if name != "Intercept"]
            what = f"is a linear function of {_listed(others)}" if others else "never varies"
            return f"In {'shape_' * index}formula, {block.names[k]} {what}."
    return ""


def _recession(matrix: np.ndarray, side: np.ndarray) -> np.ndarray:
    """The rows that some direction moves toward their open `side`, while it moves none else."""
    from scipy.optimize import linprog

    closed = np.r_[matrix[side == 0], np.zeros((matrix.shape[1],) * 2)]
    _, sizes, directions = np.linalg.svd(np.linalg.qr(closed, "r"))
    moves = side[:, None] * matrix @ directions[sizes <= _ZERO * max(sizes[0], 1)].T
    moves[np.abs(moves) < _ZERO] = 0
    moved = np.zeros(len(side), bool)
    distinct = np.unique(moves, axis=0)
    while moves.size and distinct.any():
        gain = moves[~moved].mean(axis=0) if not moved.all() else 0 * moves[0]
        best = linprog(-gain, -distinct, np.zeros(len(distinct)), bounds=(-1, 1))
        if not best.success or not (more := (moves @ best.x > _ZERO) & ~moved).any():
            break
        moved |= more
    return moved


def unbounded(design: Design, table: Table) -> str:
    """Name the conditions at which life runs off, in the table's one sample; or nothing."""
    live = table.live
    predictor = table.designed(design).columns.predictors[0]
    survived = ~table.column("event") & (table.column("upper") == np.inf)
    side = (1 * survived - (table.columns.time == 0))[live]
    moved = _recession(_standardized(predictor.columns, live), side)
    used = {name: table.covariates[name].take(live) for name in design.formulas[0].covariates}
    found = []
    for rows, what, where in (
        (moved & (side > 0), "Nothing failed", "infinity"),
        (moved & (side < 0), "Every unit is left-censored", "0"),
    ):
        if not rows.any():
            continue
        # One covariate may tell these rows from all others.
        alone = [n for n, x in used.items() if not np.isin(x.values[~rows], x.values[rows]).any()]
        alone.sort(key=lambda name: len(np.unique(used[name].values[rows])))
        involved = {name: used[name].take(rows) for name in alone[:1] or used}
        places = [describe_row(involved, row) for row in cells(involved, int(rows.sum()))[0]]
        found.append(f"{what} at {_listed(places, '; ')}, so life there runs to {where}.")
    return " ".join(found)
