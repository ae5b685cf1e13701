"""The one verb."""

from collections.abc import Callable
from typing import Any

import numpy as np

from wbx._batching.sizes import Work
from wbx._data.borrowing import Loan
from wbx._data.lifetimes import Lifetimes
from wbx._errors import DataError, real
from wbx._fitting import intervals, tasks
from wbx._fitting.estimators.base import Estimator
from wbx._fitting.estimators.custom import Custom
from wbx._fitting.estimators.mcmc import MCMC
from wbx._fitting.estimators.mle import MLE
from wbx._fitting.reporting import report
from wbx._fitting.result import Fit
from wbx._fitting.solved import Solved
from wbx._kernels.existence import first_fault
from wbx._kernels.quantity import Quantity, QuantityLike, parse
from wbx._kernels.sample import centred
from wbx._status import Status

EstimatorLike = Estimator | Callable[..., Any]

_ELSEWHERE = {
    "shape": "Give a known shape to the estimator, as in fit(data, method=wbx.MLE(shape=2)).",
    "prior": "Give it to the estimator, as in fit(data, method=wbx.Bayes(prior)).",
    "method": "Only wbx.fit takes an estimator.",
    "scheme": "Give it to the result's interval or summary.",
    "level": "Give it to the result's interval or summary.",
    "censored": "With arrays, give event=, which is true for a failure.",
    "by": "It names a column of a table. With arrays, pass a dict of samples.",
}


def as_estimator(method: EstimatorLike) -> Estimator:
    return method if isinstance(method, Estimator) else Custom(method)


def as_lifetimes(data: Any, event: Any = None, **options: Any) -> Lifetimes:
    if isinstance(event, Estimator):
        raise DataError("The second argument is `event`. Pass the estimator as method=....")
    is_table = hasattr(data, "columns") or isinstance(data, str) or hasattr(data, "__fspath__")
    for name in options:
        if name in _ELSEWHERE and not (is_table and name in ("by", "censored")):
            raise TypeError(f"{name}= does not belong here. {_ELSEWHERE[name]}")
    if isinstance(data, Lifetimes):
        if event is not None or options:
            raise DataError(
                "Lifetimes are already checked: give event and other options when you make them."
            )
        return data
    if is_table:
        from wbx._reading.read import read

        return read(data, event=event, **options)
    return Lifetimes(data, event, **options)


def fit(data: Any, event: Any = None, *, method: EstimatorLike = MLE(), **options: Any) -> Fit:
    """Fit a Weibull to one sample, or to each sample of a batch.

    Args:
        data: `Lifetimes`; times, which go to `Lifetimes` with `event` and `options`; or a
            DataFrame or path, which goes to `read` with them.
        method: an estimator, or a JAX function as `Custom` describes.

    Raises:
        DataError: the input is invalid.
        NoEstimateError: a single sample has no estimate. In a batch such a sample gets NaN and a
            status, and one warning gives the counts.

    >>> round(float(fit([31, 58, 77, 112, 140, 203, 266]).shape), 4)
    1.7126
    """
    estimator = as_estimator(method).given_true_shape(None)
    if not options and (loan := Loan.of(data, event)):
        with Lifetimes._borrowing(loan) as borrowed:
            solved = Solved.of(borrowed, estimator)
    else:
        solved = Solved.of(as_lifetimes(data, event, **options), estimator)
    if solved.status.any():
        detail = estimator.needs if solved.status[0] == Status.UNSUPPORTED_DATA else ""
        if isinstance(estimator, MCMC) and solved.status[0] == Status.NOT_MIXED:
            found = solved.state.diagnostics._asdict().items()
            detail = f"Found: {', '.join(f'{name} {values[0]:.4g}' for name, values in found)}."
        report(solved.status, not solved.data.batch_shape, detail=detail)
    return Fit(solved)


def life_bound(
    data: Any,
    shape: float,
    quantity: QuantityLike = "B10",
    level: float = 0.95,
    *,
    event: Any = None,
    **options: Any,
) -> Any:
    """A lower confidence bound for a known shape, which exists even if nothing has failed.

    It is the chi-square bound on 2r + 2 degrees of freedom, for r failures. For a quantity that
    falls as life lengthens, such as the rate, it is the upper bound. `data`, `event` and
    `options` are as for `fit`.

    >>> round(float(life_bound([100.0], shape=2, quantity="scale", event=0, count=20)), 1)
    258.4
    """
    data = as_lifetimes(data, event, **options)
    shared = real("shape", shape, 0), parse(quantity), real("level", level, 0, 1)
    bounds, status = tasks.over_table(
        _life_bound, data._table, None, *shared, cost=lambda rows, _: Work(rows, 5)
    )
    report(status, not data.batch_shape, "bound", "The bound needs exact or right-censored rows.")
    return data._over_batch(np.where(status == Status.OK, bounds, np.nan))


def _life_bound(item: tasks.Item, shape: Any, quantity: Quantity, level: Any) -> tuple[Any, Any]:
    rows = centred(item[1])
    status = first_fault(
        (rows.failures > rows.events, Status.UNSUPPORTED_DATA),
        (~rows.exposed.any(), Status.NO_DATA),
    )
    log_rate = intervals.log_rate_quantile(rows, shape, rows.events + 1, level)
    return quantity.unlink(quantity.linked(shape, log_rate, rows.centre)), status
