"""What the caller asked for, and the columns that have been given a role so far."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

from wbx._data.checks import Policies
from wbx._errors import DataError
from wbx._reading import names
from wbx._reading.columns import Column

# A role is a keyword of `read` that names a column. Notes list them in this order.
ROLES = (
    "time", "lower", "upper", "start", "end", "as_of", "event", "censored", "kind", "count",
    "failures", "survivors", "removals", "at_risk", "entry", "limit",
)  # fmt: skip
# Further ages of a unit. Each is found by its meaning in `names`, is read as times are, and goes
# to `Lifetimes` under its own name. The value stands for an empty cell.
AGES = {"entry": 0.0, "limit": float("inf")}
TALLIES = ("count", "failures", "survivors", "removals", "at_risk")


@dataclasses.dataclass(frozen=True)
class Request:
    """`asked` holds the name given for each role; an empty one declines the role."""

    asked: dict[str, str]
    by: list[str]
    failed: list[Any] | None = None
    decimal: str | None = None
    date_order: str | None = None
    inspection: str | None = None
    time_unit: str | None = None
    covariates: Sequence[str] = ()
    cause: str = ""
    ranks: str = ""  # which is read as one of the `covariates`
    policies: Policies = dataclasses.field(default_factory=Policies)

    @property
    def omit(self) -> bool:
        return self.policies.nan_policy == "omit"


class Layout:
    """The column of each role. `fixed` holds a start or an as-of date that all rows share."""

    def __init__(self, columns: list[Column], request: Request) -> None:
        self.columns, self.request = columns, request
        self.sheet, self.notes = columns[0].sheet, columns[0].sheet.notes
        self.keys = [self.named("by", name) for name in request.by]
        self.covariates = {
            name: self.named("ranks" if name == request.ranks else "covariates", name)
            for name in request.covariates
        }
        self.cause = self.named("cause", request.cause) if request.cause else None
        if self.cause is not None:
            self.cause.holds_modes = True
        self.roles: dict[str, Column] = {}
        self.fixed: dict[str, str] = {}
        self.explained: list[Column] = []  # unused, but known to add nothing
        self.inspection = request.inspection
        self.time_unit: str | None = None  # in which dates or durations were measured

    def named(self, role: str, name: str) -> Column:
        return self.columns[names.find(self.sheet.names, role, name)]

    def has(self, *roles: str) -> bool:
        return any(role in self.roles for role in roles)

    @property
    def has_status(self) -> bool:
        """Whether a column is the status, or is named like one."""
        return self.has("event", "censored") or bool(self.free(lambda x: x.has_status_name))

    def is_open(self, *roles: str) -> bool:
        """Whether none of these roles is filled or declined."""
        return not self.has(*roles) and self.request.asked.keys().isdisjoint(roles)

    def free(self, test: Callable[[Column], Any] = bool) -> list[Column]:
        taken = (*self.roles.values(), *self.keys, *self.covariates.values(), self.cause)
        return [column for column in self.columns if column not in taken and test(column)]

    def take(self, role: str, choices: Sequence[Column]) -> bool:
        """Give a role to the only choice, if there is one. Several are refused."""
        if len(choices) > 1:
            options = " or ".join(column.option(role) for column in choices[:6])
            raise DataError(f"Several columns could be the {role} column. Choose one: {options}.")
        if choices:
            self.roles[role] = choices[0]
        return bool(choices)
