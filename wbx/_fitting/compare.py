"""Do two or more groups differ, and by how much?"""

from typing import TYPE_CHECKING, Any

import numpy as np

from wbx._data.lifetimes import Lifetimes
from wbx._errors import DataError, NoEstimateError, one_of
from wbx._fitting.batch_intervals import batch_intervals
from wbx._fitting.estimators.mle import MLE
from wbx._fitting.fit import as_lifetimes
from wbx._fitting.kaplan_meier import log_rank
from wbx._fitting.result import DEFAULT_QUANTITIES, Fit, Quantities, named_quantities
from wbx._fitting.solved import Solved
from wbx._kernels.quantity import parse
from wbx._status import Status

if TYPE_CHECKING:
    import pandas as pd

_MOST_GROUPS = 1000


class Comparison:
    """What `wbx.compare` returns.

    Attributes:
        fit: the MLE of each group.
        tests: a DataFrame of test, statistic, df and pvalue. "equal_shape" and "equal_distribution"
            are likelihood-ratio tests; "log_rank" is left out if there are intervals.
        common_shape: the MLE of a shape that the groups share.
    """

    def __init__(self, solved: Solved) -> None:
        import pandas as pd
        from scipy.optimize import minimize_scalar
        from scipy.special import chdtrc

        data, separate = solved.data, solved.state.loglik.sum()
        self.fit = Fit(solved)

        def shortfall(log_shape: float) -> float:
            return separate - Solved.of(data, MLE(np.exp(log_shape))).state.loglik.sum()

        logs = np.log(solved.state.shape)
        common = minimize_scalar(
            shortfall, bounds=(logs.min() - 0.1, logs.max() + 0.1), options={"xatol": 1e-10}
        )
        self.common_shape = float(np.exp(common.x))
        pooled = Solved.of(Lifetimes._of_valid(data._table.columns), MLE()).state.loglik[0]
        others = len(logs) - 1
        ratios = [
            ("equal_shape", 2 * common.fun, others),
            ("equal_distribution", 2 * (separate - pooled), 2 * others),
        ]
        rows = [(name, max(x, 0.0), df, chdtrc(df, max(x, 0.0))) for name, x, df in ratios]
        if data._table.columns.upper is None:
            (statistic, pvalue), df = log_rank(data._table)
            rows.append(("log_rank", statistic, df, pvalue))
        self.tests = pd.DataFrame(rows, columns=["test", "statistic", "df", "pvalue"])

    def contrasts(
        self,
        quantities: Quantities = DEFAULT_QUANTITIES,
        kind: str = "ratio",
        *,
        baseline: Any = 0,
        level: float = 0.95,
    ) -> "pd.DataFrame":
        """The "ratio" or "difference" of each group's quantities to the baseline's, with intervals.

        `baseline` is a label or a position. The intervals combine each group's own default interval
        by the method of variance estimates recovery (MOVER), which keeps their skewness.
        """
        import pandas as pd

        one_of("kind", kind, ["ratio", "difference"])
        named, data = named_quantities(quantities), self.fit.data
        parsed = [parse(quantity) for quantity in named.values()]
        if kind == "ratio" and any(quantity.signed for quantity in parsed):
            raise ValueError('A ratio needs a positive quantity. Use kind="difference".')
        base, names = int(data._positions(baseline)), data._group_names()
        forward, back = (np.log, np.exp) if kind == "ratio" else (np.asarray, np.asarray)
        with np.errstate(all="ignore"):
            centre, ends = (
                forward(self.fit._estimates(parsed)),
                forward(batch_intervals(self.fit._solved, parsed, level)[0]),
            )
            below, above, gap = centre - ends[..., 0], ends[..., 1] - centre, centre - centre[base]
            found = back(
                [gap, gap - np.hypot(below, above[base]), gap + np.hypot(above, below[base])]
            )
        rows = [
            (names[group], names[base], name, kind, *found[:, group, column])
            for group in range(len(names))
            if group != base
            for column, name in enumerate(named)
        ]
        return pd.DataFrame(
            rows, columns=["group", "baseline", "quantity", "kind", "estimate", "lower", "upper"]
        )

    def __repr__(self) -> str:
        tables = (
            table.to_string(index=False, float_format="{:.5g}".format)
            for table in (self.tests, self.contrasts())
        )
        return "\n\n".join(tables)


def compare(data: Any, event: Any = None, **options: Any) -> Comparison:
    """Compare the groups of a batch. The arguments are the data arguments of `fit`."""
    data = as_lifetimes(data, event, **options)
    if len(data.batch_shape) != 1 or not 2 <= data.batch_shape[0] <= _MOST_GROUPS:
        raise DataError(
            f"A comparison needs from 2 to {_MOST_GROUPS:,} groups. Name the column that holds "
            "them with `by`, or pass a dict of samples."
        )
    solved = Solved.of(data, MLE())
    for index in np.flatnonzero(solved.status):
        raise NoEstimateError(
            Status(solved.status[index]), f"That is in group {data._group_names()[index]!r}."
        )
    return Comparison(solved)
