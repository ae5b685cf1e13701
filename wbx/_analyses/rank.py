"""Which family do the data favour, and does the choice matter?"""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from wbx._batching.compiling import overlapped
from wbx._binding import model_class
from wbx._core.family import Family
from wbx._errors import NoEstimateError
from wbx._estimators.mle import MLE
from wbx._fitting.fit import with_covariates
from wbx._fitting.results.fit import Fit
from wbx._fitting.solved import solve
from wbx._status import Status
from wbx.families import CompetingRisks
from wbx.families._names import BY_NAME, family_of

if TYPE_CHECKING:
    from wbx._analyses.ranking import Ranking

_CLOSE = 2.0  # in AIC. Burnham and Anderson (2002) find substantial support within this.
REGULAR_FAMILIES = [family for family in BY_NAME.values() if model_class(family).regular]


def _candidates(families: Sequence[Any] | None, is_regression: bool) -> list[type[Family]]:
    """Return the classes that the argument `families` stands for, or raise ValueError."""
    if families is None:
        return REGULAR_FAMILIES
    every = [x for x in BY_NAME.values() if x is not CompetingRisks]
    listed: list[Any] = []
    for entry in [families] if isinstance(families, str | type) else families:
        listed += (REGULAR_FAMILIES if is_regression else every) if entry == "all" else [entry]
    chosen = list(dict.fromkeys(map(family_of, listed)))
    if any(issubclass(family, CompetingRisks) for family in chosen):
        raise ValueError(
            "The likelihood of competing risks includes the causes, so its AIC cannot be set "
            "beside those of other families."
        )
    if not chosen or len({family._name for family in chosen}) < len(chosen):
        raise ValueError("families must list one or more families, with distinct names.")
    return chosen


def _b10(fit: Fit) -> np.ndarray:
    return fit._solved.estimates([fit._solved.parse("B10")])


def rank(
    data: object,
    event: Any = None,
    *,
    families: Sequence[str | type[Family]] | str | None = None,
    formula: str | None = None,
    at: Mapping[str, Any] | None = None,
    **options: Any,
) -> "Ranking":
    """Fit several families by maximum likelihood, and order them by AIC.

    `data`, `event`, `formula` and `options` are as for `fit`. `families` holds names or classes,
    and by default the nine regular ones; "all" adds weibull3, limited_failure and mixture. A
    regression's B10 is that `at` some conditions.

    The table has a row for each family, and for a batch, for each group. `weight` is Akaike's,
    `delta_aic` is the excess over the best, and `close` marks the families within 2 of it. A family
    with no estimate comes last, with its `status`. `table.notes` says in words what the
    table shows, and prints with it; and if the regular families all fit badly, whether another
    does better. `table.fits` holds each `Fit`, by family.
    """
    from wbx._analyses.ranking import Ranking

    if isinstance(at, Mapping) and any(map(np.ndim, at.values())):
        raise ValueError("A ranking takes one value of each covariate. Its fits' `at` takes lists.")
    method = MLE(formula=formula)
    data = with_covariates(data, event, method, **options)
    is_regression = formula is not None or bool(data._table.covariates)
    methods = {x._name: method._replace(family=x) for x in _candidates(families, is_regression)}
    found = overlapped(*(functools.partial(solve, data, x) for x in methods.values()))
    solved = dict(zip(methods, found, strict=True))
    fits = {name: Fit(one) if at is None else Fit(one).at(at) for name, one in solved.items()}
    status = np.stack([one.status for one in solved.values()], 1)
    if not data.batch_shape and status.all():
        reason = next(iter(solved.values())).explain(0) if is_regression else ""
        raise NoEstimateError(Status(status[0, 0]), f"No family has an estimate. {reason}")

    def column(read: Any) -> np.ndarray:
        return np.stack([np.ravel(read(fit)) for fit in fits.values()], 1)

    aic = column(lambda fit: fit.aic)
    delta = aic - np.fmin.reduce(aic, axis=1, keepdims=True)
    support = np.exp(-delta / 2)
    columns = {
        "family": np.array(list(fits)),
        "parameters": np.array([len(one.model.names) for one in solved.values()]),
        "loglik": column(lambda fit: fit.loglik),
        "aic": aic,
        "bic": column(lambda fit: fit.bic),
        "delta_aic": delta,
        "weight": support / np.maximum(np.nansum(support, axis=1, keepdims=True), 1),
        "close": delta <= _CLOSE,
        "B10": np.full(aic.shape, np.nan)
        if is_regression and at is None
        else np.hstack(overlapped(*(functools.partial(_b10, fit) for fit in fits.values()))),
        "status": np.array([code.label for code in Status])[status],
    }
    order = np.argsort(aic, axis=1, kind="stable")
    flat = {
        name: np.take_along_axis(np.broadcast_to(values, aic.shape), order, 1).ravel()
        for name, values in columns.items()
    }
    look_further = {x._name for x in REGULAR_FAMILIES} <= set(fits)
    return Ranking.of(data._group_column(len(fits)) | flat, fits, look_further)
