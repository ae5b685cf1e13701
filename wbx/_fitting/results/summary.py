"""The table of a fit's estimates, standard errors and intervals."""

from typing import Any

import numpy as np

from wbx._batching.compiling import overlapped
from wbx._fitting.batch_intervals import batch_intervals, why_no_ends
from wbx._fitting.solved import Solved
from wbx._intervals import choice
from wbx._intervals.bootstrap import Resampled
from wbx._models.quantities import Quantities
from wbx._status import Status

_BY_RESAMPLING = [name for name, x in choice.METHODS.items() if issubclass(x, Resampled)]


def quick_interval(solved: Solved) -> str:
    """Return the interval method for a printout, a plot or a report: nearly always "auto"."""
    return choice.for_printout(solved.estimator, solved.data._table.sizes.max())


def summary_columns(
    solved: Solved, quantities: Quantities, level: float, method: str, **options: Any
) -> dict[str, Any]:
    """Return the columns of `Fit.summary` by name, without loading pandas."""
    named = solved.named(quantities)
    parsed = [solved.parse_estimable(quantity) for quantity in named.values()]
    (ends, methods), estimates, errors = overlapped(
        lambda: batch_intervals(solved, parsed, level, method, **options),
        lambda: solved.estimates(parsed),
        lambda: solved.standard_errors(parsed),
    )
    for name, quantity, values in zip(named, parsed, estimates.T, strict=True):
        solved.warn_of_caveats(name, quantity, values)
    status = np.stack(list(map(solved.statuses, parsed, estimates.T)), 1)
    reasons = np.stack(
        [why_no_ends(solved, *pair) for pair in zip(parsed, methods.T, strict=True)], 1
    )
    unresampled = (reasons == Status.NOT_SMOOTH) & ~np.isin(methods, _BY_RESAMPLING)
    missing = np.isnan(ends).any(-1) | unresampled
    status = np.where((status == Status.OK) & missing, reasons, status)
    columns = {
        "quantity": list(named) * len(estimates),
        "estimate": estimates.ravel(),
        "se": errors.ravel(),
        "lower": ends[..., 0].ravel(),
        "upper": ends[..., 1].ravel(),
        "interval": np.where(np.isnan(ends[..., 0]), "", methods).ravel(),
        "status": np.array([code.label for code in Status])[status.ravel()],
    }
    if not (groups := solved.data._group_column(len(named))):
        return columns
    data = solved.model.data_in(solved.data)
    counts = {"units": data.n, "failures": data.failures}
    sizes = {name: np.repeat(np.ravel(x), len(named)) for name, x in counts.items()}
    return groups | columns | sizes
