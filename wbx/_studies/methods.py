"""The interval methods behind a study's figures.

A folder records them when it is made, and keeps them however "auto" changes afterwards. So to
change what "auto" chooses, change the estimator and nothing here.
"""

from collections.abc import Callable, Iterable, Mapping

from wbx._data.table import Censoring
from wbx._estimators.base import Estimator, censoring_under
from wbx._model.quantity import Quantity
from wbx._model.scheme import Scheme

# By estimator, then by the kind of censoring, then by quantity.
Methods = dict[str, dict[str, dict[str, str]]]
SHAPE_TEST = "(reject_exponential)"
BY_STOP = "exact_or_modified"  # as a test stopped at a failure, or on the clock
Rule = Callable[[Estimator, Quantity, Censoring], str]


def current(estimator: Estimator, quantity: Quantity, censoring: Censoring) -> str:
    return estimator.choose_interval("auto", quantity, censoring)


def in_format_1(estimator: Estimator, quantity: Quantity, censoring: Censoring) -> str:
    """Format 1 kept no record, and had these. They must never change."""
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
    """The method behind "reject_exponential", in the form of an estimator's."""
    return {SHAPE_TEST: {"any": {"shape": "likelihood" if rule is in_format_1 else BY_STOP}}}


def key(name: str, estimator: Estimator) -> str:
    """An estimator may meet several families in one study."""
    if estimator.blocks:
        return f"{name} ({estimator.model.family._name}: {estimator.formula})"
    return f"{name} ({estimator.model.family._name})" if estimator.general else name


def chosen(
    rule: Rule, estimator: Estimator, quantities: Mapping[str, Quantity], schemes: Iterable[Scheme]
) -> dict[str, dict[str, str]]:
    def method(quantity: Quantity, scheme: Scheme) -> str:
        usual = rule(estimator, quantity, censoring_under(scheme))
        at_failure = rule(estimator, quantity, Censoring.AT_FAILURES)
        either = scheme.stops_at == "either" and (at_failure, usual) == ("exact", "modified")
        return BY_STOP if either else usual

    return {
        kind: {label: method(quantity, scheme) for label, quantity in quantities.items()}
        for kind, scheme in sorted({_kind(scheme): scheme for scheme in schemes}.items())
    }


def _kind(scheme: Scheme) -> str:
    return "hybrid" if scheme.stops_at == "either" else censoring_under(scheme).name.lower()


def under(methods: Methods, estimator: str, scheme: Scheme) -> list[str]:
    """One estimator's method for each quantity; none if the study needs no intervals."""
    return list(methods[estimator][_kind(scheme)].values()) if estimator in methods else []
