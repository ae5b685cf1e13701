"""Test planning: how many units, for how long, and under which scheme?"""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from wbx._analyses.information import check_truth
from wbx._analyses.outlook import Outlook
from wbx._analyses.removals import Removals, best_removals
from wbx._core.family import Family
from wbx._core.quantity import Quantity, QuantityLike
from wbx._core.scheme import Scheme
from wbx._errors import EstimateWarning, one_of, real, whole
from wbx._models.quantities import resolve
from wbx._simulation.simulate import MOST_UNITS
from wbx._simulation.truths import DistributionTruth
from wbx._studies.arguments import listed
from wbx._studies.study import Study
from wbx.schemes import Complete, Progressive, TypeI, TypeII
from wbx.schemes._progressive import ProgressiveScheme

if TYPE_CHECKING:
    import pandas as pd

_MOST_DESIGNS = 10_000
# The column that each criterion would have least.
CRITERIA = {
    "variance": "se",
    "trace": "trace",
    "determinant": "determinant",
    "duration": "expected_duration",
}


class Plan(NamedTuple):
    """What `wbx.plan` returns.

    `table` has a row for each design, with these columns:

    n, and time, failures or scheme: the design.
    expected_failures, too_few: the mean number of failures, and the chance of under `min_failures`.
    se, relative_se: the MLE's standard error by expected information, and that over the true value.
    simulated, mcse: the MLE's root mean squared log error, which `relative_se` approximates, and
        its Monte Carlo SE. For a quantity that can be negative, the RMSE over the true value. They
        are NaN if most of the simulated tests have no MLE.
    no_estimate: the share of simulated tests with no MLE.
    n_needed: with a target and a `time`, or none, the units that meet it by expected information.
    meets: whether both precisions are within the target, and `too_few` within `risk`.

    With `schemes`, a `criterion` or a `search`, these follow `relative_se`:

    trace, determinant: of the covariance matrix of the truth's `parameters`.
    expected_duration: the mean time until the last unit leaves.
    information: "exact"; or "simulated", for a scheme whose information has no closed form.

    `best` is then the row that is least by the criterion, of those that meet any target. Otherwise
    it is the row that meets the target with the fewest units, and then the shortest test.
    """

    table: "pd.DataFrame"
    best: "pd.Series | None"


class _Aim(NamedTuple):
    """What is wanted of a design. Without a `criterion`, it is only to meet the target."""

    truth: Family
    quantity: Quantity
    criterion: str | None
    target: float | None
    min_failures: int
    risk: float
    seed: int

    def row(self, outlook: Outlook) -> dict[str, Any]:
        precision = outlook.precision(self.quantity)._asdict()
        row = {
            "expected_failures": outlook.failures,
            "too_few": outlook.chance_of_under(self.min_failures),
        }
        if self.criterion is None:
            return row | {name: precision[name] for name in ("se", "relative_se")}
        basis = "exact" if outlook.is_exact else "simulated"
        return row | precision | {"expected_duration": outlook.duration, "information": basis}

    def searched(self, n: int, scheme: ProgressiveScheme) -> Scheme:
        """Return the scheme with its best removals. One that meets the target beats any other."""

        def cost(removals: Removals) -> tuple[float, float]:
            tried = scheme._with_removals(removals)
            try:
                tried.check(n)
            except ValueError:  # Its rule would wait for units that these removals take away.
                return np.inf, np.inf
            row = self.row(Outlook(self.truth, n, tried, self.seed).quickly())
            shortfall = 0.0
            if self.target is not None:
                shortfall = max(row["relative_se"] - self.target, row["too_few"] - self.risk, 0)
            found = shortfall, row[CRITERIA[str(self.criterion)]]
            return (np.inf, np.inf) if np.isnan(found).any() else found

        self.row(Outlook(self.truth, n, scheme, self.seed))  # It raises if there is no information.
        return scheme._with_removals(best_removals(scheme._plan(n) or (), cost))


def _designs(sizes: list[int], schemes: list[Scheme], must_fit: bool) -> dict[int, list[Scheme]]:
    """Return the schemes that each size allows. With `must_fit`, each must have a size."""
    designs: dict[int, list[Scheme]] = {size: [] for size in sizes}
    for scheme in schemes:
        errors = []
        for size in sizes:
            try:
                scheme.check(size)
                designs[size].append(scheme)
            except ValueError as error:
                errors.append(error)
        if must_fit and len(errors) == len(sizes):
            raise errors[0]
    if not 0 < sum(map(len, designs.values())) <= _MOST_DESIGNS:
        raise ValueError(
            f"A plan needs from 1 to {_MOST_DESIGNS:,} designs, with no more failures than units."
        )
    return designs


def _candidates(time: Any, failures: Any, schemes: Any, search: bool) -> tuple[str, dict[Any, Any]]:
    """Return the column that tells the designs apart, and each scheme's entry in it."""
    if sum(x is not None for x in (time, failures, schemes)) > 1:
        raise ValueError("Give time or failures, not both; or schemes alone.")
    if schemes is None and not (search and failures is not None):
        name, scheme_for = ("time", TypeI) if failures is None else ("failures", TypeII)
        given = time if failures is None else failures
        ends = [] if given is None else sorted(np.atleast_1d(given).tolist())
        return name, {Complete(): np.inf} if given is None else {scheme_for(x): x for x in ends}
    if schemes is None:
        schemes = [Progressive("last", failures=x) for x in np.atleast_1d(failures).tolist()]
    for scheme in (schemes := listed("schemes", schemes)):
        if not isinstance(scheme, Scheme):
            raise ValueError(f"schemes must list some of wbx.schemes, not {scheme!r}.")
    return "scheme", {scheme: scheme for scheme in schemes}


def _is_searchable(scheme: Scheme) -> bool:
    stated = isinstance(scheme, ProgressiveScheme) and scheme.removals is not None
    return stated and vars(scheme)["probability"] is None


def plan(
    truth: Family,
    quantity: QuantityLike,
    n: int | Sequence[int],
    *,
    time: float | Sequence[float] | None = None,
    failures: int | Sequence[int] | None = None,
    schemes: Scheme | Sequence[Scheme] | None = None,
    criterion: str | None = None,
    search: bool = False,
    target: float | None = None,
    min_failures: int = 2,
    risk: float = 0.05,
    replicates: int = 4000,
    seed: int = 0,
) -> Plan:
    """The precision of a quantity's MLE for each sample size and each way to run the test.

    Args:
        truth: your best guess at the distribution.
        time: termination times (Type I); or
        failures: numbers of failures (Type II); or
        schemes: any schemes; or none of these, to run every unit to failure. Each is tried with
            every n that allows it.
        criterion: what the best design has least of: the quantity's "variance", which is the
            default with `schemes`; the "trace" or the "determinant"; or the "duration".
        search: also find the best removals for each progressive scheme, or for so many `failures`.
        target: the largest acceptable relative standard error, such as 0.2.
        min_failures, risk: a design must reach this many failures, but for this chance.
        replicates: simulated tests for each design, or 0 for expected information alone.
    """
    import pandas as pd

    one_of("search", search, [False, True])
    name, entries = _candidates(time, failures, schemes, search)
    check_truth(truth)
    one_of("criterion", criterion, [None, *CRITERIA])
    if search and not any(map(_is_searchable, entries)):
        raise ValueError("search needs failures, or a progressive scheme whose removals are fixed.")
    aim = _Aim(
        truth,
        resolve(quantity, type(truth), lambda: truth),
        criterion or ("variance" if name == "scheme" else None),
        None if target is None else real("target (0.2 is 20%)", target, 0, 1),
        whole("min_failures", min_failures),
        real("risk", risk, 0, 1, closed=True),
        whole("seed", seed, 0),
    )
    replicates = whole("replicates", replicates, 0)
    sizes = sorted({whole("n", size, 2, MOST_UNITS) for size in np.atleast_1d(n).tolist()})

    rows = []
    for size, tests in _designs(sizes, list(entries), must_fit=schemes is not None).items():
        if search:
            found = (aim.searched(size, x) for x in filter(_is_searchable, tests))  # type: ignore[arg-type]
            stated = [x._sized(size) for x in tests]
            tests += [x for x in dict.fromkeys(found) if x._sized(size) not in stated]
        exact = [aim.row(Outlook(truth, size, scheme, seed)) for scheme in tests]
        simulated = _simulate(aim, quantity, size, tests, replicates)
        for scheme, row, more in zip(tests, exact, simulated, strict=True):
            rows.append({"n": size, name: entries.get(scheme, scheme)} | row | more)

    table = fitting = pd.DataFrame(rows)
    if aim.target is not None:
        if name == "time":
            table["n_needed"] = np.ceil(table.n * (table.relative_se / aim.target) ** 2)
        precise = (table.filter(["relative_se", "simulated"]) <= aim.target).all(axis=1)
        table["meets"] = precise & (table.too_few <= aim.risk)
        fitting = table[table.meets]
    if aim.criterion is not None:
        column = CRITERIA[aim.criterion]
        fitting = fitting.dropna(subset=column).sort_values(column, kind="stable")
    is_chosen = len(fitting) and (aim.criterion or aim.target)
    return Plan(table, fitting.iloc[0] if is_chosen else None)


def _simulate(
    aim: _Aim, quantity: QuantityLike, n: int, schemes: list[Scheme], replicates: int
) -> list[dict[str, float]]:
    """Return each scheme's columns from simulation; none without replicates."""
    if not (replicates and schemes):
        return [{} for _ in schemes]
    measure, unit = "log_rmse", 1.0
    if aim.quantity.signed:
        measure, unit = "rmse", abs(DistributionTruth(aim.truth).true_value("", aim.quantity))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimateWarning)  # The table has a column for them.
        design: Any = aim.truth, n, schemes, None, [quantity], replicates, aim.seed
        table = Study(*design, measures=[measure]).run().table
    errors = table.loc[table.measure == measure, ["value", "mcse"]].to_numpy() / unit
    failed = table.loc[table.measure == "failed", ["value"]].to_numpy()
    columns = np.hstack([np.where(failed > 0.5, np.nan, errors), failed])
    return [dict(zip(("simulated", "mcse", "no_estimate"), row, strict=True)) for row in columns]
