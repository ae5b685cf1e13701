"""Test planning: how many units, for how long?"""

import contextlib
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from wbx._analyses.information import standard_information
from wbx._batching.compiling import call
from wbx._core.family import Family, is_single
from wbx._core.quantity import Quantity, QuantityLike, over_quantities
from wbx._errors import EstimateWarning, real, whole
from wbx._inference.intervals import delta_method
from wbx._inference.point import Point, triangle
from wbx._models.quantities import resolve
from wbx._simulation.simulate import MOST_UNITS
from wbx._studies.study import Study
from wbx.schemes import Complete, TypeI, TypeII

if TYPE_CHECKING:
    import pandas as pd

_MOST_DESIGNS = 10_000


class Plan(NamedTuple):
    """What `wbx.plan` returns.

    `table` has a row for each design, with these columns:

    n, and time or failures: the design.
    expected_failures, too_few: the mean number of failures, and the chance of under `min_failures`.
    se, relative_se: the MLE's standard error by expected information, and that over the true value.
    simulated, mcse: the MLE's root mean squared log error, which `relative_se` approximates, and
        its Monte Carlo SE. For a quantity that can be negative, the RMSE over the true value. They
        are NaN if most of the simulated tests have no MLE.
    no_estimate: the share of simulated tests with no MLE.
    n_needed: with a target and no `failures`, the units that meet it by expected information.
    meets: whether both precisions are within the target, and `too_few` within `risk`.

    `best` is the row that meets the target with the fewest units, and then the shortest test.
    """

    table: "pd.DataFrame"
    best: "pd.Series | None"


def _precision(point: Point, quantity: Quantity) -> tuple[Any, Any]:
    return quantity.of(point.distribution), over_quantities(delta_method(point), [quantity])[0]


def plan(
    truth: Family,
    quantity: QuantityLike,
    n: int | Sequence[int],
    *,
    time: float | Sequence[float] | None = None,
    failures: int | Sequence[int] | None = None,
    target: float | None = None,
    min_failures: int = 2,
    risk: float = 0.05,
    replicates: int = 4000,
    seed: int = 0,
) -> Plan:
    """The precision of a quantity's MLE for each sample size and each way to end the test.

    Args:
        truth: your best guess at the distribution.
        time: termination times (Type I); or
        failures: numbers of failures (Type II), each tried with every n that allows it; or
            neither, to run every unit to failure.
        target: the largest acceptable relative standard error, such as 0.2.
        min_failures, risk: a design must reach this many failures, but for this chance.
        replicates: simulated tests for each design, or 0 for expected information alone.
    """
    import pandas as pd
    from scipy.special import bdtr

    if time is not None and failures is not None:
        raise ValueError("Give time or failures, not both.")
    if not is_single(truth):
        raise ValueError(f"truth must be one distribution, such as a wbx.Weibull, not {truth!r}.")
    parsed = resolve(quantity, type(truth), lambda: truth)
    min_failures = whole("min_failures", min_failures)
    risk, replicates = real("risk", risk, 0, 1, closed=True), whole("replicates", replicates, 0)
    target = None if target is None else real("target (0.2 is 20%)", target, 0, 1)
    sizes = sorted({whole("n", size, 2, MOST_UNITS) for size in np.atleast_1d(n).tolist()})
    name, scheme_for = ("time", TypeI) if failures is None else ("failures", TypeII)
    given = time if failures is None else failures
    ends = (
        {np.inf: Complete()}
        if given is None
        else {x: scheme_for(x) for x in sorted(np.atleast_1d(given).tolist())}
    )
    designs = {size: [end for end in ends if failures is None or end <= size] for size in sizes}
    if not 0 < sum(map(len, designs.values())) <= _MOST_DESIGNS:
        raise ValueError(
            f"A plan needs from 1 to {_MOST_DESIGNS:,} designs, with no more failures than units."
        )

    rows = []
    for size, stops in designs.items():
        simulated = (
            _simulate(truth, quantity, size, [ends[end] for end in stops], replicates, seed)
            if replicates and stops
            else None
        )
        for index, end in enumerate(stops):
            information, expected = standard_information(truth, size, ends[end])
            covariance = np.full_like(information, np.nan)
            with contextlib.suppress(np.linalg.LinAlgError):
                covariance = np.linalg.inv(information)
            point = Point(truth, *(0.0, triangle(covariance), 0))  # type: ignore[arg-type]
            value, se = map(float, call(_precision, point, parsed))
            too_few = (
                float(end < min_failures)
                if failures is not None
                else bdtr(min(min_failures - 1, size), size, truth.cdf(end))
            )
            row = {
                "n": size,
                name: end,
                "expected_failures": expected,
                "too_few": too_few,
                "se": se,
            }
            row["relative_se"] = se / abs(value) if value else np.inf
            if simulated is not None:
                unit = abs(value) if parsed.signed else 1.0
                error, mcse, failed = simulated[index]
                row |= {"simulated": error / unit, "mcse": mcse / unit, "no_estimate": failed}
            rows.append(row)

    table = pd.DataFrame(rows)
    if target is None:
        return Plan(table, None)
    if failures is None:
        table["n_needed"] = np.ceil(table.n * (table.relative_se / target) ** 2)
    table["meets"] = (table.filter(["relative_se", "simulated"]) <= target).all(axis=1) & (
        table.too_few <= risk
    )
    return Plan(table, table[table.meets].iloc[0] if table.meets.any() else None)


def _simulate(
    truth: Family, quantity: QuantityLike, n: int, schemes: list[Any], replicates: int, seed: int
) -> np.ndarray:
    """Return, for each scheme, the error, its Monte Carlo SE and the share with no estimate."""
    measure = "rmse" if resolve(quantity, type(truth), lambda: truth).signed else "log_rmse"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimateWarning)  # The table has a column for them.
        study = Study(truth, n, schemes, None, [quantity], replicates, seed, measures=[measure])
        table = study.run().table
    errors = table.loc[table.measure == measure, ["value", "mcse"]].to_numpy()
    failed = table.loc[table.measure == "failed", ["value"]].to_numpy()
    return np.hstack([np.where(failed > 0.5, np.nan, errors), failed])
