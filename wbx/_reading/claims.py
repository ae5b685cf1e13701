"""A column's claim to a role, with its grounds; and the one rule that decides between claims.

Grounds are weighed in points. A name that can mean nothing else has `STATED` or more, and one that
often means something else has `WEAK` or fewer. The cells add to that, or take from it.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from wbx._errors import DataError
from wbx._reading.columns import Column
from wbx._reading.doubts import doubt

STATED, WEAK = 8.0, 4.0
_MOST_OFFERED = 6


class Claim(NamedTuple):
    """`named` holds the points for the column's name, and `grounds` those for its cells."""

    column: Column
    named: float
    grounds: dict[str, float]

    @property
    def points(self) -> float:
        return self.named + sum(self.grounds.values())

    def is_rivalled_by(self, other: "Claim") -> bool:
        """Any column that could serve rivals a guess. A name needs a lead, the less the better."""
        if self.named <= WEAK and other.named >= 0 and other.points > 0:
            return True
        lead = 6 if other.named >= self.named else 2 if self.named >= STATED else 3
        return other.points > self.points - lead

    def reasons(self) -> str:
        found = ["its name"] * (self.named > 0)
        found += [
            x for x in sorted(self.grounds, key=lambda x: -self.grounds[x]) if self.grounds[x] >= 2
        ]
        return " and ".join(found[:2]) or "its values"


def claim(column: Column, named: float, *grounds: tuple[object, float, str]) -> Claim:
    """Return a claim from each ground's truth, its points and its words."""
    return Claim(column, named, {text: points for holds, points, text in grounds if holds})


def ranked(claims: Iterable[Claim]) -> list[Claim]:
    return sorted(claims, key=lambda each: -each.points)


def offered(role: str, columns: Sequence[Column]) -> str:
    return " or ".join(column.option(role) for column in columns[:_MOST_OFFERED])


def decide(role: str, claims: Sequence[Claim], otherwise: str = "") -> Column:
    """Return the column with the best of some ranked claims.

    That is silent if it has no rival. If its name sets it above its rivals, a warning names them.
    Otherwise the table is refused, with the likeliest reading first.
    """
    first, *rest = claims
    rivals = [other.column for other in rest if first.is_rivalled_by(other)]
    next_name = max((other.named for other in rest if other.column in rivals), default=0)
    above = (
        first.named > next_name if first.named > WEAK else first.named == WEAK and next_name <= 0
    )
    if rivals and above:
        doubt(
            f"The column {first.column.name!r} was taken for the {role}, for {first.reasons()}. "
            f"But {rivals[0].name!r} could be that too. If it is, give {offered(role, rivals)}; "
            f"if not, {first.column.option(role)} says so."
        )
    elif rivals:
        opening = "Several columns could be" if first.named > 0 else "No column is clearly"
        options = offered(role, [each.column for each in claims if each.points > first.points - 9])
        raise DataError(f"{opening} the {role}. Choose one: {options}{otherwise}.")
    return first.column
