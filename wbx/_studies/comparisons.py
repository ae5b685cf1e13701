"""Which estimator is the best by a measure, within Monte Carlo error.

All estimators see the same samples, so two are compared by a paired t test on the replicates in
which both have a value. One is "best" only if it beats every other. Otherwise those that the leader
does not beat are "tied" with it. Estimators with the same results, as when losses share an
interval, count as one. One that fails often does not compete. The best must still beat it, and a
value that is worse than its is not marked at all.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from wbx._studies.measures import Figure

SIZE = 0.05  # of each two-sided test
BEST, TIED = "best", "tied"
_NEAREST_0 = ("bias", "relative_bias", "log_bias")
_SMALLEST = ("mse", "rmse", "log_rmse", "width", "summed_mse", "total_deviation", "cdf_error")
_ROUNDING = 1e-6  # of their size, within which two estimators are one
# One that skips the hard samples does not compete, nor does an interval that is short by missing.
LEAST_USED, MOST_SHORTFALL = 0.9, 0.01

Row = tuple[Any, Any, str, Figure]  # estimator, quantity, measure
# For a measure, a quantity and two estimators: over the replicates that both have, the count, the
# first one's sum and sum of squares, and the sum of products.
Sums = Any


def is_ranked(measure: str) -> bool:
    return measure in (*_NEAREST_0, *_SMALLEST, "coverage") or measure.startswith("risk:")


def _paired(first: np.ndarray, second: np.ndarray, target: float | None) -> bool:
    """|a| < |b| holds if both b - a and b + a have the sign of b, so that takes two tests."""
    from scipy.special import stdtrit

    count, a, aa, ab = first / [1, *[first[0]] * 3]
    _, b, bb, _ = second / count
    side = 1.0 if target is None else np.sign(b - target)

    def exceeds(sign: float) -> bool:
        gap = side * (b - (target or 0)) - sign * (a - (target or 0))
        variance = (aa - a * a) + (bb - b * b) - 2 * sign * side * (ab - a * b)
        error = np.sqrt(max(variance, 0) / (count - 1))
        return bool(gap > stdtrit(count - 1, 1 - SIZE / 2) * error + _ROUNDING * np.sqrt(aa))

    return all(map(exceeds, (1.0,) if target is None else (1.0, -1.0)))


def _unpaired(leader: Figure, other: Figure, target: float | None) -> bool:
    """Whatever their correlation, the SE of a difference is at most the sum of the SEs."""
    from scipy.special import stdtrit

    gap = abs(other.value - (target or 0)) - abs(leader.value - (target or 0))
    reach = stdtrit(min(leader.used, other.used) - 1, 1 - SIZE / 2)
    return bool(gap > reach * (leader.mcse + other.mcse) + _ROUNDING * abs(leader.value))


def _undercovers(coverage: Figure | None, level: float) -> bool:
    return coverage is not None and coverage.value + 2 * coverage.mcse < level - MOST_SHORTFALL


class _Contest(NamedTuple):
    """One quantity and measure: each estimator's row, those that compete, and the value to aim at.

    Those that are `absent` fail too often to compete.
    """

    places: dict[Any, int]
    field: dict[Any, Figure]
    absent: list[Figure]
    target: float | None

    @property
    def outdone(self) -> list[Any]:
        """The competitors whose value is worse than that of one that is absent."""
        distance = [abs(figure.value - (self.target or 0)) for figure in self.absent]
        least = min(distance, default=np.inf) * (1 + _ROUNDING)
        return [
            x for x, figure in self.field.items() if abs(figure.value - (self.target or 0)) > least
        ]


def _contests(rows: Sequence[Row], level: float) -> Iterator[tuple[Any, str, _Contest]]:
    contests: dict[tuple[Any, str], dict[Any, int]] = {}
    for position, (estimator, quantity, measure, _) in enumerate(rows):
        if is_ranked(measure):
            contests.setdefault((quantity, measure), {})[estimator] = position
    for (quantity, measure), places in contests.items():
        least_used = max(LEAST_USED * max(rows[at][3].used for at in places.values()), 2)
        coverages = contests.get((quantity, "coverage"), {}) if measure == "width" else {}
        sound = {
            estimator: figure
            for estimator, at in places.items()
            if np.isfinite((figure := rows[at][3]).value)
            and not (estimator in coverages and _undercovers(rows[coverages[estimator]][3], level))
        }
        field = {estimator: x for estimator, x in sound.items() if x.used >= least_used}
        absent = [figure for figure in sound.values() if 2 <= figure.used < least_used]
        target = level if measure == "coverage" else 0.0 if measure in _NEAREST_0 else None
        yield quantity, measure, _Contest(places, field, absent, target)


def standings(rows: Sequence[Row], level: float, sums: Sums = None) -> Iterator[tuple[int, str]]:
    """The positions of one cell's best or tied rows. Without `sums` the test is conservative."""
    for quantity, measure, contest in _contests(rows, level):
        places, field, absent, target = contest
        if field and len(places) > 1:
            pairs = sums and sums(quantity, measure)
            first, *others = unbeaten = _unbeaten(field, target, pairs)
            alone = all(_same(pairs, first, other) for other in others)
            trusted = alone and len(unbeaten) < len(places) and not field[first].dominated
            trusted &= all(_unpaired(field[first], other, target) for other in absent)
            worse = contest.outdone
            marked = (estimator for estimator in unbeaten if estimator not in worse)
            yield from ((places[estimator], BEST if trusted else TIED) for estimator in marked)


def outdone(rows: Sequence[Row], level: float) -> Iterator[int]:
    """The positions of one cell's rows that `standings` would not mark, for that reason alone."""
    for *_, contest in _contests(rows, level):
        yield from (contest.places[estimator] for estimator in contest.outdone)


def _same(sums: Any, a: Any, b: Any) -> bool:
    """Whether two estimators agree in every replicate."""
    if sums is None:
        return False
    (_, _, aa, ab), (_, _, bb, _) = sums[a, b], sums[b, a]
    return bool(aa + bb - 2 * ab <= _ROUNDING**2 * aa)


def _unbeaten(field: Mapping[Any, Figure], target: float | None, sums: Any) -> list[Any]:
    leader = min(field, key=lambda estimator: abs(field[estimator].value - (target or 0)))

    def beaten(other: Any) -> bool:
        if sums is None or not np.isfinite([sums[leader, other], sums[other, leader]]).all():
            return _unpaired(field[leader], field[other], target)
        return _paired(sums[leader, other], sums[other, leader], target)

    with np.errstate(all="ignore"):
        return [other for other in field if other == leader or not beaten(other)]
