"""Reading the folders of format 1. Their blocks are converted as they are read, never rewritten."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from wbx._status import Status
from wbx._studies.measures import MEASURES
from wbx._studies.replicate import Cell
from wbx._studies.spread import Spread
from wbx._studies.store.audit import same_sums
from wbx._studies.tally import Tally, unit, without_pairs

if TYPE_CHECKING:
    import pandas as pd

# Shares of the mean squared error. Below the first, the variance's sums have lost too many digits;
# below the second, the estimate is constant, unless it is lost beside the truth.
_CANCELLED, _ROUNDING = 1e-5, 1e-13
# These also depend on a function quantity's link, which wbx itself chooses.
_BY_LINK = ("linked_error", "covered", "below", "above", "width")


def _series(study: Mapping[str, Any], cell: Cell) -> list[str]:
    """Format 1 found the kurtosis from sums of powers, so it had one more series."""
    names = [
        name
        for measure in study["measures"]
        for name in (*MEASURES[measure].series, *["cubed_error"] * (measure == "empirical_se"))
    ]
    return list(dict.fromkeys([*names, *cell.series]))


def tally_from(stored: Mapping[str, Any], study: Mapping[str, Any], cell: Cell) -> Tally | None:
    """A block's tally; None if its sums have cancelled, so that it must be computed again."""
    series = _series(study, cell)
    columns = [series.index(name) for name in cell.series]
    sums = [stored[name][..., columns] for name in Tally._fields[:4]]
    tally = without_pairs(cell, *sums, stored["statuses"], stored["histogram"])
    if not cell.needs("error"):
        return tally
    used, size = stored["count"][..., series.index("error")], unit(cell.true_values)

    def average(field: str, name: str) -> Any:
        return stored[field][..., series.index(name)] / np.maximum(used, 1)

    with np.errstate(all="ignore"):
        bias, second = average("total", "error"), average("squares", "error")
        mean, variance = cell.true_values + size * bias, second - bias**2
        constant = variance <= _ROUNDING * second
        lost = (cell.true_values != 0) & (mean**2 < _CANCELLED * size**2 * second)
        if np.any((variance < _CANCELLED * second) & (lost | ~constant)):
            return None
        shape = np.zeros((2, *used.shape))
        if "cubed_error" in series:
            third, fourth = average("total", "cubed_error"), average("squares", "squared_error")
            shape[0] = (third - 3 * bias * second + 2 * bias**3) / variance**1.5
            shape[1] = (
                fourth - 4 * bias * third + 6 * bias**2 * second - 3 * bias**4
            ) / variance**2
        spread = Spread(used, mean, *np.where(constant, 0.0, [size * np.sqrt(variance), *shape]))
    return tally._replace(spread=np.stack(spread, axis=-1))


def differing(
    stored: Mapping[str, Any], study: Mapping[str, Any], cell: Cell, again: Tally
) -> set[str]:
    """The series in which a stored block and the same block, computed again, disagree."""
    columns = [_series(study, cell).index(name) for name in cell.series]
    same = same_sums([stored[field][..., columns] for field in Tally._fields[:3]], again[:3])
    return {name for at, name in enumerate(cell.series) if not same[..., at].all()}


def only_links_differ(names: set[str], cell: Cell) -> bool:
    """Whether the estimates themselves are seen to agree."""
    return names <= set(_BY_LINK) and not set(cell.series) <= set(_BY_LINK)


def is_whole(table: "pd.DataFrame", study: Mapping[str, Any]) -> bool:
    """Whether a summary has all its rows. Format 1 did not record their number."""
    scopes = [MEASURES[name].scope for name in study["measures"]]
    estimators, quantities = len(study["estimators"]), len(study["quantities"])
    each = estimators * (scopes.count("each") + len(study["losses"]) + 1)
    cell = quantities * (each + (estimators - 1) * scopes.count("paired"))
    cell += estimators * scopes.count("all")
    by_status = table.measure.str.startswith("status:")
    if (~by_status).sum() != cell * len(study["truth"]) * len(study["tests"]):
        return False
    reasons = by_status & (table.measure != f"status:{Status.INFINITE.label}")
    failed = table.value[table.measure == "failed"].sum()
    return bool(abs(table.value[reasons].sum() - failed) < 0.5 / study["replicates"])
