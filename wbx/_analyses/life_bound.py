"""A confidence bound for a Weibull of known shape, which needs no failures."""

from typing import Any

import numpy as np
from jax import Array

from wbx._batching.sizes import Work
from wbx._core.quantity import QuantityLike
from wbx._core.sample import centred
from wbx._errors import DataError, real
from wbx._fitting import tasks
from wbx._fitting.fit import as_lifetimes
from wbx._fitting.reporting import report
from wbx._inference.point import first_fault
from wbx._models.quantities import resolve
from wbx._status import Status
from wbx._types import Numbers
from wbx._weibull import intervals
from wbx._weibull.quantity import WeibullQuantity
from wbx.families import Weibull


def life_bound(
    data: object,
    shape: float,
    quantity: QuantityLike = "B10",
    level: float = 0.95,
    *,
    event: Any = None,
    **options: Any,
) -> Numbers:
    """A lower confidence bound for a known shape, which exists even if nothing has failed.

    It is the chi-square bound on 2r + 2 degrees of freedom, for r failures. For a quantity that
    falls as life lengthens, such as the rate, it is the upper bound. `data`, `event` and
    `options` are as for `fit`.

    >>> round(float(life_bound([100.0], shape=2, quantity="scale", event=0, count=20)), 1)
    258.4
    """
    data = as_lifetimes(data, event, **options)
    if data._table.columns.limit is not None:
        raise DataError("The bound needs exact or right-censored rows, and no right truncation.")
    if data._table.covariates:
        raise DataError("The bound is for units under one condition, but these have covariates.")
    shape = real("shape", shape, 0)
    parsed = resolve(
        quantity, Weibull, lambda: Weibull(shape, max(data._table.columns.time.max(), 1e-300))
    )
    shared = shape, parsed, real("level", level, 0, 1)
    bounds, status = tasks.over_table(
        _life_bound, data._table, None, *shared, cost=lambda rows, _: Work(rows, 5)
    )
    report(status, not data.batch_shape, "bound", "The bound needs exact or right-censored rows.")
    return data._over_batch(np.where(status == Status.OK, bounds, np.nan))


def _life_bound(
    item: tasks.Item, shape: Array, quantity: WeibullQuantity, level: Array
) -> tuple[Array, Array]:
    rows = centred(item[1])
    status = first_fault(
        (rows.failures > rows.events, Status.UNSUPPORTED_DATA),
        (~rows.exposed.any(), Status.NO_DATA),
    )
    log_rate = intervals.log_rate_quantile(rows, shape, rows.events + 1, level)
    return quantity.unlink(quantity.linked(shape, log_rate, rows.centre)), status
