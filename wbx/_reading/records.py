"""From the values of each role to the columns that `Lifetimes` takes."""

import dataclasses

import numpy as np

from wbx._errors import DataError
from wbx._reading import numbers
from wbx._reading.ages import Numbers
from wbx._reading.columns import Column
from wbx._reading.doubts import doubt
from wbx._reading.find_dates import serial_dates
from wbx._reading.request import AGES, Layout
from wbx._reading.status import Status
from wbx._reading.words import FLAGS, Kind


@dataclasses.dataclass
class Records:
    """`values` holds time and perhaps event, or lower and upper; and perhaps count and `AGES`.

    `source` gives each record's row of the sheet, if they differ.
    """

    values: dict[str, np.ndarray]
    source: np.ndarray | None = None

    def take(self, index: np.ndarray) -> "Records":
        source = index if self.source is None else self.source[index]
        return Records({name: column[index] for name, column in self.values.items()}, source)

    def of_rows(self, column: np.ndarray) -> np.ndarray:
        """Return each record's value, from one for each row of the sheet."""
        return column if self.source is None else column[self.source]

    @property
    def failed(self) -> np.ndarray:
        if "upper" in self.values:
            return self.values["upper"] < np.inf
        return self.values.get("event", np.ones(len(self.values["time"]))) == 1


def refuse_empty(layout: Layout, column: Column, empty: np.ndarray, advice: str = "") -> None:
    """Refuse empty cells, unless their rows hold no units or are to be left out."""
    if layout.request.omit or not empty.any():
        return
    count = layout.roles.get("count")
    empty = empty if count is None else empty & (count.values != 0)
    if empty.any():
        row, rows = int(empty.argmax()), int(empty.sum())
        cell = column.cells[row]
        what = f"is {cell.strip()!r}" if isinstance(cell, str) and cell.strip() else "is empty"
        what = numbers.error_advice(cell)[:-1] if numbers.is_error(cell) else f"{what}. Fill it in"
        units = rows if count is None else int(np.nan_to_num(count.values[empty], nan=1).sum())
        more = f" ({rows - 1:,} more like it.)" if rows > 1 else ""
        advice = advice or (
            f', or give nan_policy="omit" to leave out {units:,} unit{"s" * (units != 1)}.'
        )
        raise DataError(f"{column.place(row)} {what}{advice}{more}")


def _refuse(column: Column, wrong: np.ndarray, problem: str) -> None:
    if wrong.any():
        raise DataError(f"{column.place(int(wrong.argmax()))} {problem}")


def _kinds(layout: Layout, statuses: dict[str, Status]) -> tuple[np.ndarray | None, Column | None]:
    """What the status and kind columns say together, and the column to blame."""
    if not statuses:
        return None, None
    for role, reading in statuses.items():
        column, advice = layout.roles[role], ""
        if len(column.levels) == 1 and role != "kind":
            marked = column.spelling(min(column.levels))
            option = 'failed=""' if reading.failed.sum() == 0 else f'failed="{marked}"'
            advice = (
                f"; or give {option} if blanks are the other status, or "
                'nan_policy="omit" if they are unknown.'
            )
        elif column.means("failure mode", "mode") and role == "event":
            advice = f"; or give {column.option('censored')} if blanks are failures too."
        refuse_empty(layout, column, reading.kinds == Kind.UNKNOWN, advice)
    (role, first), *rest = statuses.items()
    if not rest:
        return first.kinds, layout.roles[role]
    timing = statuses["kind"].kinds
    other = np.where((first.kinds == Kind.OTHER_MODE) & (timing < Kind.FAILED), timing, first.kinds)
    inexact = np.isin(timing, [Kind.LEFT, Kind.INTERVAL]) & (first.kinds <= Kind.CENSORED)
    failed = (first.failed & (timing >= Kind.FAILED)) | inexact  # as in "Censored" beside "Left"
    return np.where(failed, timing, other), layout.roles["kind"]


def build(layout: Layout, found: Numbers, statuses: dict[str, Status]) -> Records:
    values, roles = dict(found.values), layout.roles
    if "time" in values and "time" in roles and (empty := np.isnan(values["time"])).any():
        advice = ". A survivor needs its age when last seen: leaving it out would bias the fit."
        for reading in statuses.values():
            refuse_empty(layout, roles["time"], empty & (reading.kinds < Kind.FAILED), advice)
        advice = (
            '. If that unit still runs, give its age with a mark, as in 1200+; nan_policy="omit" '
            "leaves it out."
        )
        refuse_empty(layout, roles["time"], empty, "" if statuses else advice)
    kinds, status = _kinds(layout, statuses)
    if "count" in values:
        refuse_empty(layout, roles["count"], np.isnan(values["count"]))
    for role, default in AGES.items():
        if role in values and not layout.request.omit and (empty := np.isnan(values[role])).any():
            _refuse_errors(layout, roles[role], empty)
            values[role] = np.where(empty, default, values[role])
            layout.notes.append(
                f"Rows with an empty {role} were read as having none: {empty.sum():,}."
            )
    if "start" in values:
        kinds = _from_dates(layout, values, kinds, status)
    if "upper" in values:
        _intervals(layout, values, kinds, status)
    else:
        _times(layout, values, found.marked, kinds, status)
    return Records(values)


def _from_dates(
    layout: Layout, values: dict[str, np.ndarray], kinds: np.ndarray | None, status: Column | None
) -> np.ndarray | None:
    """A unit with no end still runs, and its age is that on the date of the count."""
    start, end, as_of = (values.pop(role) for role in ("start", "end", "as_of"))
    roles, unstarted = layout.roles, np.isnan(start)
    if "start" in roles:
        refuse_empty(layout, roles["start"], unstarted)
    if "upper" in values:
        return kinds
    running = np.isnan(end) & ~unstarted
    if kinds is None or status is None:
        kinds = np.where(running, Kind.SURVIVED, Kind.FAILED)
    else:
        undated = running & (kinds >= Kind.OTHER_MODE)
        refuse_empty(layout, roles["end"], undated, f", since {status.name!r} says that it failed.")
        running &= ~undated
    if (uncounted := running & np.isnan(as_of)).any():
        column = roles.get("as_of") or roles["end"]
        example = "YYYY-MM-DD" if column.is_dated or not column.sample else "NUMBER"
        raise DataError(
            f"{column.place(int(uncounted.argmax()))} is empty, so that unit still runs, and its "
            f'age depends on when the table was made. Give that date, as in as_of="{example}".'
            + serial_dates(roles[role] for role in ("start", "end") if role in roles)
        )
    values["time"] = np.where(running, as_of, end)
    if "as_of" in layout.fixed:
        layout.notes.append(f"Units with no end were running on {layout.fixed['as_of']}.")
    return kinds


def _times(
    layout: Layout,
    values: dict[str, np.ndarray],
    marked: np.ndarray,
    kinds: np.ndarray | None,
    status: Column | None,
) -> None:
    time = values["time"]
    if kinds is None:
        if marked.any():
            values["event"] = ~marked
            layout.notes.append("Times marked with *, + or > were read as censored.")
        return
    failed, unknown = kinds >= Kind.FAILED, kinds == Kind.UNKNOWN
    values["event"] = np.where(unknown, np.nan, failed) if unknown.any() else failed
    if status is None:
        return
    _refuse(status, marked & failed & ~unknown, "says failed, but the time is marked as censored.")
    if layout.inspection in (None, "none"):
        _refuse(
            status,
            kinds == Kind.INTERVAL,
            "says that the failure lies in an interval, but the row has one time. Name both ends, "
            'with lower= and upper=; or give inspection="repeated" if each interval begins at '
            "the table's previous time.",
        )
    if (left := kinds == Kind.LEFT).any():
        del values["time"], values["event"]
        values["lower"] = np.where(unknown | np.isnan(time), np.nan, np.where(left, 0, time))
        values["upper"] = np.where(failed, time, np.inf)


def _refuse_errors(layout: Layout, column: Column, empty: np.ndarray) -> np.ndarray:
    """#N/A is a value that is missing, and never an open end."""
    errors = np.zeros(len(empty), bool)
    if column.dtype == "O":
        rows = np.flatnonzero(empty)
        spoiled = set(filter(numbers.is_error, {column.cells[row] for row in rows.tolist()}))
        errors[rows] = [column.cells[row] in spoiled for row in rows] if spoiled else False
    refuse_empty(layout, column, errors, ", or leave it empty if that end is open.")
    return errors


def _intervals(
    layout: Layout, values: dict[str, np.ndarray], kinds: np.ndarray | None, status: Column | None
) -> None:
    low, high = (layout.roles.get(role) or layout.roles["time"] for role in ("lower", "upper"))
    lower, upper = values["lower"], values["upper"]
    lower = np.where(lower == -np.inf, np.nan, lower)
    no_lower, no_upper = np.isnan(lower), np.isnan(upper)
    missing = _refuse_errors(layout, low, no_lower) | _refuse_errors(layout, high, no_upper)
    refuse_empty(layout, low, no_lower & no_upper)
    missing |= no_lower & no_upper
    lower, upper = np.where(no_lower, 0, lower), np.where(no_upper, np.inf, upper)
    if kinds is not None and status is not None:
        lower, upper = _by_kind(layout, lower, upper, kinds, status)
        missing |= kinds == Kind.UNKNOWN
    else:
        for role, empty, kind in (("lower", no_lower, "left"), ("upper", no_upper, "right")):
            if rows := np.sum(empty & ~missing):
                layout.notes.append(
                    f"Rows with no {role} end were read as {kind}-censored: {rows:,}."
                )
    values["lower"], values["upper"] = np.where(missing, np.nan, lower), upper


def _by_kind(
    layout: Layout, lower: np.ndarray, upper: np.ndarray, kinds: np.ndarray, status: Column
) -> tuple[np.ndarray, np.ndarray]:
    """Programs put the one time of an exact or censored row at either end, or at both."""
    closed = upper < np.inf
    wide, single = closed & (lower < upper), ~closed | (lower == upper)
    failed = kinds >= Kind.FAILED
    _refuse(status, (kinds == Kind.INTERVAL) & single, "says interval, but the row has one time.")
    _refuse(status, (kinds == Kind.EXACT) & wide & (lower > 0), "says exact, but the ends differ.")
    survived = kinds < Kind.FAILED
    below = wide & (lower == 0) & layout.has("time")  # as in "<0.7"
    if (below & survived).any() and not (wide & ~below).any() and not (below & failed).any():
        if status.levels <= FLAGS or np.all(kinds[below] == Kind.CENSORED):
            layout.notes.append("Censored values with < were read as failures below that.")
            survived &= ~below
        else:
            doubt(
                f"{status.place(int(below.argmax()))} says that the unit did not fail, but its "
                'time is only an upper bound. If such units had failed by then, give event="".'
            )
    inexact = wide & (kinds == Kind.CENSORED) & survived
    if inexact.any() and not (wide & failed).any():
        if (single & failed).any() and (~closed & survived).any():
            survived &= ~inexact  # Here "censored" means only that the time is not exact.
        elif (inexact & (lower > 0)).any():
            raise DataError(
                f"{status.place(int(inexact.argmax()))} says censored, and the row has two ends. "
                'If such units failed between them, give event="". If they were still working, '
                'write "right" or "suspended".'
            )
    endless = upper > 100 * max(np.max(lower), np.max(upper[failed & closed], initial=0))
    endless |= np.isin(upper, 10.0 ** np.arange(3, 13) - 1) & (
        upper == upper[closed].max(initial=0)
    )
    later = survived & wide & ~endless & (kinds != Kind.OTHER_MODE)
    if (later & (lower > 0)).any():
        layout.notes.append("Survivors with two ends were censored at the upper one.")
    if (survived & wide & (kinds == Kind.OTHER_MODE)).any():
        doubt(
            "Units that failed in an interval by another mode were censored at its lower end, "
            "which is an approximation."
        )
    left = (kinds == Kind.LEFT) & single
    point = failed & ~closed | (kinds == Kind.EXACT) & wide
    time = np.where(closed, upper, lower)
    return (
        np.where(left, 0, np.where(later | point, time, lower)),
        np.where(survived, np.inf, np.where(left | point, time, upper)),
    )
