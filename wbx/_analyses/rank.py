"""Which family do the data favour, and does the choice matter?"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from wbx._errors import NoEstimateError
from wbx._estimators.base import family_of
from wbx._estimators.mle import MLE
from wbx._fitting.fit import with_covariates
from wbx._fitting.result import Fit
from wbx._fitting.solved import Solved
from wbx._status import Status
from wbx.families import _BY_NAME, _REGULAR, CompetingRisks

if TYPE_CHECKING:
    import pandas as pd

_CLOSE = 2.0  # in AIC. Burnham and Anderson (2002) find substantial support within this.


def rank(
    data: Any,
    event: Any = None,
    *,
    families: Sequence[Any] | None = None,
    formula: str | None = None,
    at: Mapping[str, Any] | None = None,
    **options: Any,
) -> "pd.DataFrame":
    """Fit several families by maximum likelihood, and order them by AIC.

    `data`, `event`, `formula` and `options` are as for `fit`. `families` holds names or classes,
    and by default the nine regular ones; "all" adds weibull3, limited_failure and mixture. A
    regression's B10 is that `at` some conditions.

    The table has a row for each family, and for a batch, for each group. `weight` is Akaike's,
    `delta_aic` is the excess over the best, and `close` marks the families within 2 of it. A family
    with no estimate comes last, with its `status`. `table.notes` says in words what the
    table shows, and prints with it. `table.fits` holds each `Fit`, by family.
    """
    from wbx._analyses.ranking import Ranking

    method = MLE(formula=formula)
    data = with_covariates(data, event, method, **options)
    method = method.given(data._table.covariates, data._table.counted)
    listed = [families] if isinstance(families, str | type) else families
    every = _REGULAR if method.blocks else [x for x in _BY_NAME.values() if x is not CompetingRisks]
    sets = [every if own == "all" else [own] for own in (_REGULAR if listed is None else listed)]
    chosen = list(dict.fromkeys(family_of(own) for some in sets for own in some))
    if any(issubclass(family, CompetingRisks) for family in chosen):
        raise ValueError(
            "The likelihood of competing risks includes the causes, so its AIC cannot be set "
            "beside those of other families."
        )
    if not chosen or len({family._name for family in chosen}) < len(chosen):
        raise ValueError("families must list one or more families, with distinct names.")
    fits = {family._name: Fit(Solved.of(data, method._replace(family=family))) for family in chosen}
    fits = fits if at is None else {name: fit.at(at) for name, fit in fits.items()}
    status = np.stack([fit._solved.status for fit in fits.values()], 1)
    if not data.batch_shape and status.all():
        reason = next(iter(fits.values()))._solved.explain(0) if method.blocks else ""
        raise NoEstimateError(Status(status[0, 0]), f"No family has an estimate. {reason}")

    def column(read: Any) -> np.ndarray:
        return np.stack([np.ravel(read(fit)) for fit in fits.values()], 1)

    aic = column(lambda fit: fit.aic)
    delta = aic - np.fmin.reduce(aic, axis=1, keepdims=True)
    support = np.exp(-delta / 2)
    columns = {
        "family": np.array(list(fits)),
        "parameters": np.array([fit._free_parameters for fit in fits.values()]),
        "loglik": column(lambda fit: fit.loglik),
        "aic": aic,
        "bic": column(lambda fit: fit.bic),
        "delta_aic": delta,
        "weight": support / np.maximum(np.nansum(support, axis=1, keepdims=True), 1),
        "close": delta <= _CLOSE,
        "B10": np.full(aic.shape, np.nan)
        if method.blocks and at is None
        else column(lambda fit: fit._estimates([fit._parse("B10")])),
        "status": np.array([code.label for code in Status])[status],
    }
    order = np.argsort(aic, axis=1, kind="stable")
    flat = {
        name: np.take_along_axis(np.broadcast_to(values, aic.shape), order, 1).ravel()
        for name, values in columns.items()
    }
    groups = [name for name in data._group_names() for _ in fits] if data.batch_shape else []
    return Ranking.of(({"group": groups} if groups else {}) | flat, fits)
