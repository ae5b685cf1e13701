"""The interval methods behind a study's figures.

A folder records them when it is made, and keeps them however "auto" changes afterwards. So to
change what "auto" chooses, change `wbx._intervals.choice` and nothing here.
"""

from collections.abc import Iterable, Mapping

from wbx._core.quantity import Quantity
from wbx._core.scheme import Scheme
from wbx._data.table import Censoring
from wbx._estimators.base import Estimator
from wbx._intervals import choice
from wbx._intervals.choice import Rule, censoring_under
from wbx._intervals.hybrid import ExactOrModified

# By estimator, then by the kind of test, then by quantity.
Methods = dict[str, dict[str, dict[str, str]]]
SHAPE_TEST = "(reject_exponential)"
BY_STOP = ExactOrModified.kind  # as a test stopped at a failure, or on the clock
_LARGE = ", large"  # ends the kind of a large test. An older folder does not set those apart.

current: Rule = choice.choose


def in_format_1(estimator: Estimator, quantity: Quantity, censoring: Censoring) -> str:
    """Return the method that format 1 used. It kept no record, so this must never change."""
    if estimator.interval != "auto":
        return estimator.interval
    if estimator.kind == "mle":
        pivotal = estimator.known_shape is not None or quantity.pivotal
        return "exact" if pivotal and censoring == Censoring.AT_FAILURES else "likelihood"
    if estimator.kind == "rank_regression":
        return "wald" if vars(estimator)["se"] == "information" else "pivotal"
    by_kind = {"moments": "bootstrap", "custom": "bootstrap", "lindley": "wald"}
    return by_kind.get(estimator.kind, "equal_tailed")


def shape_test(rule: Rule) -> Methods:
    """Return the method behind "reject_exponential", in the form of an estimator's."""
    return {SHAPE_TEST: {"any": {"shape": "likelihood" if rule is in_format_1 else BY_STOP}}}


def key(name: str, estimator: Estimator) -> str:
    """Return an estimator's name in a folder's records. It may meet several models in one study."""
    label = estimator.model.label
    return f"{name} ({label})" if label else name


def full_key(name: str, estimator: Estimator) -> str:
    """Return the `key` with any shape formula, on which the choice of a method also depends."""
    formula = estimator.shape_formula
    return key(name, estimator) + ("" if formula is None else f" (shape: {formula})")


def recorded(methods: Methods, name: str, estimator: Estimator) -> dict[str, dict[str, str]]:
    """Return one estimator's methods, if any. An older folder has them under its short `key`."""
    return methods.get(full_key(name, estimator)) or methods.get(key(name, estimator), {})


def chosen(
    rule: Rule,
    estimator: Estimator,
    quantities: Mapping[str, Quantity],
    tests: Iterable[tuple[int, Scheme]],
) -> dict[str, dict[str, str]]:
    """Return one estimator's methods, by the kind of test and then by quantity.

    A test whose methods differ from the first of its kind is set apart by its design.
    """
    distinct = {(_kind(estimator, n, x), choice.design_kind(x, n)): (x, n) for n, x in tests}
    found: dict[str, dict[str, str]] = {}
    for (kind, design), test in sorted(distinct.items()):
        names = {
            name: choice.for_scheme(rule, estimator, x, *test) for name, x in quantities.items()
        }
        if found.setdefault(kind, names) != names:
            found[f"{kind}, {design}"] = names
    return found


def _kind(estimator: Estimator, n: int, scheme: Scheme) -> str:
    kind = "hybrid" if scheme.stops_at == "either" else censoring_under(scheme).name.lower()
    return kind + _LARGE if n > estimator.model.large_sample else kind


def under(methods: Methods, name: str, estimator: Estimator, n: int, scheme: Scheme) -> list[str]:
    """Return one estimator's method for each quantity; none if the study needs no intervals."""
    by_kind, kind = recorded(methods, name, estimator), _kind(estimator, n, scheme)
    if not by_kind:
        return []
    finest_first = f"{kind}, {choice.design_kind(scheme, n)}", kind, kind.removesuffix(_LARGE)
    return list(next(by_kind[x] for x in finest_first if x in by_kind).values())
