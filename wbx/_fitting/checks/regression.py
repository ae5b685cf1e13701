"""Likelihood-ratio tests of a regression against smaller and larger models."""

import functools
from typing import Any, NamedTuple, cast

import numpy as np

from wbx._binding import Facts
from wbx._data.covariates import Covariate, cells, describe_row
from wbx._data.design import MOST_COLUMNS, Design
from wbx._data.formula import Formula, Term, parse
from wbx._data.lifetimes import Lifetimes
from wbx._data.table import Table
from wbx._errors import NoEstimateError
from wbx._estimators.mle import MLE
from wbx._fitting.reporting import report
from wbx._fitting.solved import Solved, solve
from wbx._models.regression.model import require_regression
from wbx._status import Status
from wbx._types import Counts, Numbers

_CELL = "(cell)"  # the covariate that numbers the cells


class NestedTest(NamedTuple):
    statistic: Numbers
    df: Counts
    pvalue: Numbers


def _tested(larger: Any, smaller: Any, df: Any) -> NestedTest:
    from scipy.special import chdtrc

    statistic = np.maximum(2 * (larger - smaller), 0)
    return NestedTest(statistic, df, chdtrc(df, statistic))


def _refit(solved: Solved, data: Lifetimes, design: Design | None) -> Solved:
    """Return the MLE of the same family with this design, or with None, without covariates."""
    facts = Facts.of(data, with_covariates=False)._replace(design=design)
    fixed: Any = solved.model.fixed
    return solve(data, MLE(family=solved.model.family, fixed=fixed), facts)


def _without(design: Design, index: int, dropped: list[Term]) -> Design | None:
    """Return the design without some terms of one formula; None if it would not be nested."""
    formulas = list(design.formulas)
    terms = tuple(term for term in formulas[index].terms if term not in dropped)
    formulas[index] = formulas[index]._replace(terms=terms or ((),))
    made = design.with_formulas(*formulas)
    # With no intercept, a constant stands in for the last term only if that spans one.
    return made if terms or len(design.columns[index]) > 1 else None


def term_tests(solved: Solved) -> dict[str, Any]:
    """Return the columns of the table of `Fit.test_terms`."""
    model = require_regression(solved.model, "test_terms")
    design, found = model.design, {}

    @functools.cache
    def loglik(nested: Design) -> np.ndarray:
        return _refit(solved, solved.data, nested).state.loglik

    for index, formula in enumerate(design.formulas):
        prefix = f"{model.structure.targets[index]}:" * index
        for term in filter(None, formula.terms):
            containing = [other for other in formula.terms if set(other) > set(term)]
            larger = _without(design, index, containing)
            smaller = _without(design, index, [*containing, term])
            if larger is None or smaller is None:
                continue
            if df := len(larger.columns[index]) - len(smaller.columns[index]):
                name = prefix + ":".join(factor.name for factor in term)
                found[name] = _tested(loglik(larger), loglik(smaller), df)
    if not found:
        raise ValueError("The formula has no term that can be dropped.")
    statistics, dfs, pvalues = map(np.array, zip(*found.values(), strict=True))
    solved.checked(statistics.T, "test of a term", Status.NOT_CONVERGED)
    return solved.data._group_column(len(found)) | {
        "term": list(found) * len(solved.status),
        "statistic": statistics.T.ravel(),
        "df": np.tile(dfs, len(solved.status)),
        "pvalue": pvalues.T.ravel(),
    }


def _failing_cells(table: Table, names: list[str]) -> Table:
    """Return one sample's cells that hold a failure, as a batch."""
    rows = np.flatnonzero(table.live)
    which = cells({name: table.covariates[name].take(rows) for name in names}, len(rows))[1]
    failed = table.failed[rows]
    kept = np.isin(which, which[failed])
    order = np.argsort(which[kept], kind="stable")
    return table.rows(rows[kept][order], np.unique(which[kept], return_counts=True)[1])


def _loglik(fitted: Solved, where: Any = lambda _: "") -> float:
    for index in np.flatnonzero(fitted.status):
        raise NoEstimateError(Status(fitted.status[index]), where(index))
    return fitted.state.loglik.sum()


def _against_cells(solved: Solved, table: Table, what: str) -> NestedTest:
    model = require_regression(solved.model, f"The test of the {what}")
    design = model.design
    apart = _failing_cells(table, design.covariates)
    count, of_shape = len(apart), what == "common shape"
    shapes = design.formulas[1:] * (not of_shape)
    if count + sum(map(len, design.columns[1:])) > MOST_COLUMNS:
        raise NoEstimateError(
            Status.UNSUPPORTED_DATA, f"It needs a few conditions with many units, not {count:,}."
        )
    each = len(model.family._ranges) - len(model.fixed) - 1
    df = (count - 1) * each if of_shape else count - len(design.columns[0])
    if df < 1:
        raise NoEstimateError(
            Status.TOO_FEW_FAILURES, f"Units failed under {count} conditions, which leaves no test."
        )
    covariates = {**apart.covariates, _CELL: Covariate(apart.owner, tuple(range(count)))}
    joined = Lifetimes._of_table(Table(apart.columns, apart.sizes.sum(keepdims=True), covariates))
    by_cell: Formula = parse("formula", f"`{_CELL}`")
    levels = (*design.levels, (by_cell.factors[0], tuple(range(count))))
    saturated = design._replace(levels=levels).with_formulas(by_cell, *shapes)
    scale_by_cell = _loglik(_refit(solved, joined, saturated))
    if not of_shape:
        return _tested(scale_by_cell, _loglik(_refit(solved, joined, design)), df)
    used = {name: apart.covariates[name] for name in design.covariates}
    separate = _loglik(
        _refit(solved, Lifetimes._of_table(apart, (count,)), None),
        lambda index: f"That is at {describe_row(used, apart.starts[index])}, fitted alone.",
    )
    return _tested(separate, scale_by_cell, df)


def against_cells(solved: Solved, what: str) -> NestedTest:
    """Test the "common shape" or the "life-stress line" in each sample."""
    model = solved.model
    if what == "common shape" and len(model.family._ranges) - len(model.fixed) < 2:
        raise ValueError("This model has no shape to estimate.")
    results, status = np.full((len(solved.status), 3), np.nan), np.zeros_like(solved.status)
    for index in np.flatnonzero(solved.status == Status.OK):
        try:
            results[index] = _against_cells(solved, solved.data._table.take(np.r_[index]), what)
        except NoEstimateError as error:
            if not solved.data.batch_shape:
                detail = f"That is for the test of the {what}. {error.detail}"
                raise NoEstimateError(error.status, detail) from None
            status[index] = error.status
    report(status, False, f"test of the {what}")
    statistic, df, pvalue = map(solved.data._over_batch, results.T)
    return NestedTest(statistic, df if solved.data.batch_shape else cast(Counts, int(df)), pvalue)
