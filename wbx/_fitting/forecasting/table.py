"""The tables of `fit.forecast` and `fit.next_failure`. Import them late: pandas is slow."""

import os
from typing import Any

import numpy as np
import pandas as pd

from wbx._fitting.forecasting.fleet import Fleet
from wbx._fitting.forecasting.hazard import Window
from wbx._fitting.forecasting.question import Question
from wbx._notes import Counted, Extrapolation
from wbx._printing import Printed, family_name, number, percent


class _Table(Printed, pd.DataFrame):
    """A DataFrame that prints its `notes`, and knows the `level` and `side` of its bounds."""

    _metadata = ["notes", "level", "side", "_time_name", "_fit", "_question"]
    notes: list[str]
    level: float
    side: str

    def _parts(self) -> list[Any]:
        return [pd.DataFrame(self), "\n".join(self.notes)]


class Forecast(_Table):
    """What `fit.forecast` returns: a DataFrame with `notes`, a `level` and a `side`."""

    def report(self, path: str | os.PathLike[str], *, title: str | None = None) -> None:
        """Write one HTML page, to send: the forecast in words and a plot, and the fit behind it."""
        from wbx._reports import pages

        pages.of_forecast(self, path, title)


class Prediction(_Table):
    """The same, for the times of the next failures."""


def _what_is_counted(fleet: Fleet, asked: Question) -> list[str]:
    age, count = fleet.cohorts.age, fleet.cohorts.count
    who = "units of the groups' fleets" if fleet.samples > 1 else "units of the fleet"
    who = "survivors in the data, all taken to be in service" if asked.ages is None else who
    who = f"{int(count[age >= 0].sum()):,} {who}"
    if coming := int(count[age < 0].sum()):
        who += f", and {coming:,} more that have yet to enter it"
    when = "in each period" if asked.by_period else "within each horizon"
    units = f"the {who}. Failed units are not replaced."
    counted = Counted(f"Failures {when} among {units}")
    counted.units = units
    notes: list[str] = [counted]
    if asked.until_age is not None:
        notes.append(f"Only failures up to an age of {number(asked.until_age, 6)} are counted.")
    if asked.by_cause:
        notes.append("Each mode's failures are counted while the other modes also act.")
    return notes


def notes_on(fit: Any, table: Forecast, fleet: Fleet, asked: Question) -> list[str]:
    """What the numbers mean, and what they assume."""
    kind = "interval" if table.side == "both" else f"{table.side} bound"
    notes = [
        *_what_is_counted(fleet, asked),
        f"Each {percent(table.level, 6)} prediction {kind} allows for chance and for the error in "
        "the parameters.",
        *fit.notes[len(fit.data.notes) :],
    ]
    if asked.ages is None and (other := fit.data._table.other_mode) is not None and other.any():
        gone = int(fit.data._table.column("count")[other].sum())
        notes.append(f"Units that failed by another mode are not in service: {gone:,}.")
    if fit.method.kind != "mle" and (~table.interval.isin(["", "bootstrap", "posterior"])).any():
        notes.append("The bounds do not depend on the estimator.")
    data, seen = fit.data._table, np.zeros(fleet.samples)
    ends = np.where(data.column("upper") < np.inf, data.column("upper"), data.columns.time)
    np.maximum.at(seen, data.owner, ends * data.counted)
    first, last = Window(table.horizon.max(), None, asked.until_age).ages(fleet.cohorts.age, np)
    if (beyond := last > np.maximum(seen[fleet.owner], first)).any():
        longest = f"{number(seen[0])}, " * (fleet.samples == 1)
        count = int(fleet.cohorts.count[beyond].sum())
        said = (
            f"This is an extrapolation for {count:,} unit{'s' * (count > 1)}, which may pass "
            f"{longest}the longest time in the data. It assumes that the "
            f"{family_name(fit._solved.model.family)} model still holds."
        )
        notes.append(Extrapolation(said))
    return notes
