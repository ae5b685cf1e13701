"""The time of a later failure: as a table from a fit, and as a quantity in a study."""

import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._core.quantity import Quantity, parse
from wbx._core.sample import Sample
from wbx._data.table import Censoring
from wbx._errors import real, whole
from wbx._estimators.base import Estimator
from wbx._estimators.mle import MLE
from wbx._fitting import tasks
from wbx._fitting.forecasting.hazard import Cohorts, MeanHazard, at_row
from wbx._fitting.forecasting.waiting import (
    MOST_ORDER,
    Predictor,
    Waiting,
    mle_of,
    room_for,
    running,
)
from wbx._fitting.reporting import report
from wbx._intervals import choice
from wbx._intervals.base import Circumstances
from wbx._intervals.bootstrap import Resampled
from wbx._intervals.exact import Exact
from wbx._intervals.hybrid import ExactOrModified
from wbx._intervals.likelihood import Modified
from wbx._numerics.value import map_alike
from wbx._printing import percent
from wbx._status import Status

if TYPE_CHECKING:
    from wbx._fitting.forecasting.table import Prediction

_NAME = re.compile(r"next_failure\((?:order=)?(\d+)(?:,of=(\d+))?\)")


class NextFailure(Quantity):
    """The failure whose order is its `argument`: among the survivors, or `among` so many new units.

    Its true value is drawn for each replicate. Under a distribution alone it stands for the median
    life, which only sets the unit in which errors are kept.
    """

    traced = ("argument", "among")
    among: Any = None
    room: int = 0

    @classmethod
    def named(cls, name: object) -> "NextFailure | None":
        """Return the one that has this name, or None if the name is of another kind."""
        text = "".join(name.lower().split()) if isinstance(name, str) else ""
        if not text.startswith("next_failure"):
            return None
        if (match := _NAME.fullmatch(text)) is None:
            raise ValueError(f"{name!r} must read as next_failure(3), or next_failure(3, of=10).")
        (order,), among = _checked([int(match[1])], match[2] and int(match[2]))
        return cls("prediction", order, among=among and float(among), room=room_for(order))

    def linked_of(self, distribution: Any) -> Array:
        return distribution._log_time(jnp.log(np.log(2)))

    def waiting(self, sample: Sample) -> Waiting:
        if self.among is None:
            return Waiting(running(sample), self.argument, self.room)
        return Waiting(Cohorts(jnp.zeros(1), self.among * jnp.ones(1)), self.argument, self.room)


def _checked(order: Any, of: Any) -> tuple[list[int], int | None]:
    given = np.atleast_1d(np.asarray(order, object))
    if given.ndim != 1 or not given.size:
        raise ValueError(f"order must be a number such as 1, or a list of them, not {order!r}.")
    orders = [whole("The order of a failure", x, 1, MOST_ORDER) for x in given]
    if of is not None and max(orders) > whole("of", of, 1, 2**53):
        raise ValueError(f"There is no failure of order {max(orders)} among {of} units.")
    return orders, None if of is None else int(of)


def predictor_for(
    estimator: Estimator, level: float, choose: Callable[[Estimator, Quantity], str]
) -> Predictor:
    """Return the estimator's. Without a posterior, `choose` names the MLE's usual interval."""
    if "posterior" in estimator.provides:
        return Predictor(level)
    model = estimator.model
    if model.has_exact_methods:
        for_pivots = choose(MLE()._replace(model=model), parse("median", model.family))
        if for_pivots in (Exact.kind, ExactOrModified.kind):
            return Predictor(level, None if for_pivots == Exact.kind else Modified(level), True)
    method = choice.METHODS[choose(mle_of(model), MeanHazard("fleet"))]
    if issubclass(method, Resampled):  # It would need its resamples again for each horizon.
        method = choice.METHODS[model.likelihood_interval]
    return Predictor(level, method(level))


def _times(
    item: tasks.Item, estimator: Estimator, predictor: Predictor, orders: list[Waiting], row: Any
) -> Array:
    (state, cohorts, _), sample = item
    times, fleet = predictor.times(estimator, state, sample), at_row(cohorts, row)
    return map_alike(lambda waiting: times(waiting._replace(cohorts=fleet)), orders)


def next_failure(fit: Any, order: Any, level: float, of: Any, age: float) -> "Prediction":
    """The arguments are those of `Fit.next_failure`."""
    from wbx._fitting.forecasting.question import checked_level, fleet_of
    from wbx._fitting.forecasting.table import Prediction
    from wbx._fitting.forecasting.uncertainty import WithCohorts

    (orders, of), (level, _), solved = _checked(order, of), checked_level(level), fit._solved
    if real("age", age, 0, closed=True) and of is None:
        raise ValueError("age goes with of=. The data's survivors have their own ages.")
    try:
        fleet = fleet_of(solved, None if of is None else age, of).condensed()
    except ValueError as error:
        raise ValueError(re.sub(r"(a fleet's |its )ages= and counts=", "of=", str(error))) from None
    cohorts, room = fleet.rectangle(), room_for(max(orders))

    def predictor(censoring: Censoring, complete: bool = False) -> Predictor:
        seen = Circumstances(censoring, solved.data.scheme, complete=complete)

        def choose(mle: Estimator, quantity: Quantity) -> str:
            return choice.for_sample(mle, quantity, "auto", level, seen, one_sided=False).kind

        return predictor_for(solved.estimator, level, choose)

    times = np.empty((fleet.samples, len(orders), 3))
    methods = np.empty(fleet.samples, "U12")
    for part, index, chosen in solved.split(predictor, predictor(Censoring.AT_FAILURES, True)):
        joined = part._replace(
            state=WithCohorts(part.state, tasks.take(cohorts, index), part.status)
        )
        times[index] = joined.run(
            _times,
            lambda rows, plain, x=chosen: x.work(solved.estimator, rows, plain, room),
            chosen,
            [Waiting(None, x, room) for x in orders],  # type: ignore[arg-type]
            solved.model.predictors,
            repeats=len(orders),
        )
        methods[index] = chosen.name

    too_few = fleet.total()[:, None] < orders
    own = np.select(
        [too_few, np.isnan(times).any(-1)], [Status.TOO_FEW_SURVIVORS, Status.INACCURATE]
    )
    own = np.where(solved.status[:, None] == 0, own, 0)
    report(own.max(axis=1), not solved.data.batch_shape, "prediction")
    status = np.where(own == 0, solved.status[:, None], own).ravel()
    lower, median, upper = np.where(status == 0, times.reshape(-1, 3).T, np.nan)

    def repeated(values: Any) -> np.ndarray:
        return np.repeat(values, len(orders))

    table = Prediction(
        solved.data._group_column(len(orders))
        | {"order": orders * fleet.samples, "median": median, "lower": lower, "upper": upper}
        | {
            "now": repeated(np.max(cohorts.age * (cohorts.count > 0), axis=1)),
            "units": repeated(fleet.total().astype(np.int64)),
            "interval": np.where(status == 0, repeated(methods), ""),
            "status": np.array([code.label for code in Status])[status],
        }
    )
    table.level, table.side, table._time_name = level, "both", solved.data._time_name
    table.notes = _notes(fit, level, of_survivors=of is None, one_age=fleet.sizes.max() == 1)
    return table


def _notes(fit: Any, level: float, *, of_survivors: bool, one_age: bool) -> list[str]:
    who = "the survivors in the data" if of_survivors else "other units"
    clock = "Times are ages." if one_age else "All run on from `now`, the age of the oldest."
    notes = [
        f"The next failures among {who}. {clock}",
        f"Each {percent(level, 6)} prediction interval, and each median, allows for chance and for "
        "the error in the parameters.",
        *fit.notes[len(fit.data.notes) :],
    ]
    by_likelihood = fit.method.kind != "mle" and "posterior" not in fit.method.provides
    return notes + ["They come from the likelihood, whichever the estimator."] * by_likelihood
