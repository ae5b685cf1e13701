"""Tests that demonstrate a reliability: how many units, and for how long?

If a Weibull's reliability at `time` is R, a unit fails a test k times as long with the chance
p = 1 - R^(k^shape). The confidence is the chance that more than the allowed number then fail.
"""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from wbx._errors import real, whole
from wbx._printing import Printed, number, percent
from wbx._types import Counts, Numbers

if TYPE_CHECKING:
    import pandas as pd

_MOST_UNITS = 10**12
_ROUNDING = 1e-12  # A plan that meets the level exactly must not lose by the last bit.
# What a printout tries: shares of the unreliability that is allowed, and multiples of the shape.
_SHARES, _MULTIPLES = (1, 0.5, 0.3, 0.1, 0.03), (0.5, 0.75, 1, 1.5, 2)
_LIKELY = 0.9  # chance to pass


def _each(check: Callable[..., Any], name: str, given: object, *limits: Any) -> np.ndarray:
    values = np.asarray(given, object)
    if not values.size:
        raise ValueError(f"{name} is empty.")
    return np.reshape([check(name, value, *limits) for value in values.flat], values.shape)


def _chance_to_fail(reliability: Any, stretch: Any, shape: Any) -> Any:
    with np.errstate(over="ignore"):
        return -np.expm1(np.log(reliability) * stretch**shape)


def _chance_to_pass(n: Any, failures: Any, chance: Any) -> Any:
    from scipy.special import betaincc

    return betaincc(failures + 1, n - failures, chance)


def _passing_chance(n: Any, failures: Any, passing: Any) -> Any:
    """The chance of a unit's failure at which the test passes so often."""
    from scipy.special import betainccinv

    return betainccinv(failures + 1, n - failures, passing)


def _least_units(failures: np.ndarray, chance: np.ndarray, risk: np.ndarray) -> np.ndarray:
    def enough(n: Any) -> Any:
        return _chance_to_pass(n, failures, chance) <= risk * (1 + _ROUNDING)

    too_few, n = np.broadcast_arrays(failures, _MOST_UNITS, chance, risk)[:2]
    if not np.all(enough(n)):
        raise ValueError(f"That needs over {_MOST_UNITS:,} units. Test them for longer.")
    while np.any(n - too_few > 1):
        middle = (too_few + n + 1) // 2
        holds = enough(middle)
        too_few, n = np.where(holds, too_few, middle), np.where(holds, middle, n)
    return n


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Demonstration(Printed):
    """What `wbx.demonstrate` returns. Its fields are arrays if any argument was.

    Run `n` units for `test_time` each. If at most `failures` of them fail, the reliability at
    `time` is at least `reliability`, with a confidence of at least `level`.
    """

    reliability: Numbers
    time: Numbers
    level: Numbers
    shape: Numbers | None
    n: Counts
    test_time: Numbers
    failures: Counts

    def chance_to_pass(self, reliability: ArrayLike, shape: ArrayLike | None = None) -> Numbers:
        """The chance that a product passes, given its true reliability at `time` and its shape."""
        reliability = _each(real, "reliability", reliability, 0, 1)
        shape = self.shape if shape is None else _each(real, "shape", shape, 0)
        chance = _chance_to_fail(
            reliability, self.test_time / self.time, 1 if shape is None else shape
        )
        return _chance_to_pass(self.n, self.failures, chance)[()]

    def confidence(self, shape: ArrayLike | None = None) -> Numbers:
        """The confidence that a pass gives if this is the true shape; by default, the assumed."""
        return 1 - self.chance_to_pass(self.reliability, shape)

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each plan. `passes_90` is the true reliability that passes 9 times in 10."""
        import pandas as pd

        power = (self.time / self.test_time) ** (1 if self.shape is None else self.shape)
        needed = np.exp(np.log1p(-_passing_chance(self.n, self.failures, _LIKELY)) * power)
        columns = {name: value for name, value in vars(self).items() if value is not None}
        columns |= {"confidence": self.confidence(), "passes_90": needed}
        return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()})

    def _parts(self) -> list[Any]:
        if np.ndim(self.n):
            return [self.table]
        tables = (table.iloc[:, -2:] for table in risk_tables(self).values())
        return ["\n".join(sentences(self)), *tables]


def _entry(field: ArrayLike | None, index: int) -> Any:
    return None if field is None else np.ravel(field)[index]


def single_plans(plans: Demonstration) -> list[Demonstration]:
    """Return each of the plans in some arrays by itplan."""
    fields = vars(plans).values()
    return [Demonstration(*(_entry(x, index) for x in fields)) for index in range(np.size(plans.n))]


def risk_tables(
    plans: Demonstration, reliabilities: Any = None, shapes: Any = None
) -> dict[str, "pd.DataFrame"]:
    """Return tables of who would pass, and if the shape matters, of what a wrong one costs."""
    import pandas as pd

    rows: dict[str, list[Any]] = {"passing": [], "wrong_shape": []}
    for plan in single_plans(plans):
        design = {name: vars(plan)[name] for name in ("n", "test_time", "failures")}
        tried = [1 - (1 - plan.reliability) * share for share in _SHARES]
        rows["passing"] += [
            design | {"true_reliability": x, "chance_to_pass": plan.chance_to_pass(x)}
            for x in reliabilities or tried
        ]
        if shapes or plan.test_time != plan.time:
            rows["wrong_shape"] += [
                design | {"true_shape": x, "confidence": plan.confidence(x)}
                for x in shapes or sorted({1.0, *((plan.shape or 1.0) * x for x in _MULTIPLES)})
            ]
    return {name: pd.DataFrame(table) for name, table in rows.items() if table}


def sentences(plan: Demonstration) -> list[str]:
    """Return one plan in words."""
    allowed = f"at most {plan.failures:,} fail{'s' * (plan.failures == 1)}"
    units = f"{plan.n:,} units" if plan.n > 1 else "1 unit"
    said = [
        f"Run {units} for {number(plan.test_time, 5, 1)} each. If "
        f"{allowed if plan.failures else 'none fails'}, that shows a reliability of at least "
        f"{percent(plan.reliability, 6)} at {number(plan.time, 8)}, with "
        f"{percent(plan.confidence(), 3, -1)} confidence.",
        f"To pass 9 times in 10, a product needs a true reliability of "
        f"{percent(plan.table.passes_90[0], 3, 1)}.",
    ]
    if plan.test_time == plan.time:
        return [*said, "This holds for any distribution of life."]
    unsafe = "lower" if plan.test_time > plan.time else "higher"
    return [
        *said,
        f"This assumes a Weibull of shape {number(plan.shape)}. If the true shape is {unsafe}, "
        "the confidence is less.",
    ]


def demonstrate(
    reliability: ArrayLike,
    time: ArrayLike = 1.0,
    level: ArrayLike = 0.95,
    *,
    shape: ArrayLike | None = None,
    test_time: ArrayLike | None = None,
    n: ArrayLike | None = None,
    failures: ArrayLike = 0,
) -> Demonstration:
    """Plan a test to show a `reliability` at a `time`, with the confidence `level`.

    Give `test_time` to get the number of units, or `n` to get the time. With neither, the test
    lasts for `time`. Arguments may be arrays, and broadcast.

    Args:
        shape: the Weibull shape to assume. A test that lasts for `time` needs none.
        failures: the most that a test may have and still pass.

    >>> int(demonstrate(0.9, time=1000, level=0.9, shape=2, test_time=2000).n)
    6
    """
    if n is not None and test_time is not None:
        raise ValueError("Give n or test_time, and the other is found. Do not give both.")
    reliability = _each(real, "reliability", reliability, 0, 1)
    time, level = _each(real, "time", time, 0), _each(real, "level", level, 0, 1)
    failures = _each(whole, "failures", failures, 0, _MOST_UNITS // 10)
    test_time = time if test_time is None else _each(real, "test_time", test_time, 0)
    if shape is None and (n is not None or np.any(test_time != time)):
        raise ValueError(
            "To trade units against time, give the Weibull shape to assume. If the test is longer "
            "than the time to be shown, a low guess is the safe one."
        )
    assumed = 1.0 if shape is None else _each(real, "shape", shape, 0)
    if n is None:
        chance = _chance_to_fail(reliability, test_time / time, assumed)
        n = _least_units(failures, chance, 1 - level)
    else:
        n = _each(whole, "n", n, 1, _MOST_UNITS)
        if np.any(n <= failures):
            raise ValueError("n must exceed the failures that are allowed, or any product passes.")
        with np.errstate(all="ignore"):
            hazards = np.log1p(-_passing_chance(n, failures, 1 - level)) / np.log(reliability)
            test_time = time * hazards ** (1 / assumed)
        if not np.all((test_time > 0) & (test_time < np.inf)):
            raise ValueError("With so small a shape, the time lies beyond what a float can hold.")
    arrays = np.broadcast_arrays(reliability, time, level, assumed, n, test_time, failures)
    fields: list[Any] = [array.copy() if array.ndim else array.item() for array in arrays]
    plan = Demonstration(*fields)
    return dataclasses.replace(plan, shape=None) if shape is None else plan
