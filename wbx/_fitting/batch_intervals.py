"""Intervals over a batch, in which each sample may need a different method."""

import functools
from typing import Any

import numpy as np

from wbx._batching.compiling import overlapped
from wbx._data.table import Censoring
from wbx._errors import one_of, real, whole
from wbx._estimators.base import IntervalRequest, censoring_under
from wbx._fitting.reporting import warn_of
from wbx._fitting.solved import Solved
from wbx._inference.resampling import MOST_RESAMPLES
from wbx._model.quantity import Quantity
from wbx._model.scheme import Scheme
from wbx._weibull.quantity import WeibullQuantity

_LARGE_BATCH = 2000  # samples, from which a second program repays its compiling


class Interval(tuple[Any, Any]):
    """The pair (lower, upper). `method` names how it was found, for each sample of a batch."""

    method: Any
    level: float

    @classmethod
    def of(cls, lower: Any, upper: Any, level: float, method: Any) -> "Interval":
        interval = cls((lower, upper))
        interval.level, interval.method = level, method
        return interval

    @property
    def lower(self) -> Any:
        return self[0]

    @property
    def upper(self) -> Any:
        return self[1]

    def __repr__(self) -> str:
        return (
            f"Interval(lower={self[0]}, upper={self[1]}, level={self.level}, "
            f"method={self.method!r})"
        )


def _bounds(solved: Solved, quantities: list[Quantity], request: IntervalRequest) -> np.ndarray:
    """By the request's method. A large batch tries the exact interval's shortcut first."""

    def by(solved: Solved, quantities: list[Quantity], request: IntervalRequest) -> np.ndarray:
        return solved.by_quantity(
            "bounds", request.method, quantities, request, resampling=request.resampling
        )

    suits = request.method == "exact" and len(solved.status) >= _LARGE_BATCH
    if not suits or solved.method.known_shape is not None or solved.data._table.structure().any():
        return by(solved, quantities, request)
    shortcut, columns = IntervalRequest("exact_on_grid", request.level), []
    for quantity in quantities:
        ends = np.full((len(solved.status), 1, 2), np.nan)
        if isinstance(quantity, WeibullQuantity) and quantity.pivotal and not quantity.shape_only:
            ends[:] = by(solved, [quantity], shortcut)
        if (rest := np.flatnonzero(np.isnan(ends).any((1, 2)) & (solved.status == 0))).size:
            ends[rest] = by(solved.take(rest), [quantity], request)
        columns.append(ends)
    return np.concatenate(columns, 1)


def batch_intervals(
    solved: Solved,
    quantities: list[Quantity],
    level: float,
    method: str = "auto",
    side: str = "both",
    scheme: Scheme | None = None,
    resamples: int = 1000,
    seed: int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """The ends (sample, quantity, 2) and the methods (sample, quantity)."""
    one_of("side", side, ["both", "lower", "upper"])
    level = real("level", level, 0 if side == "both" else 0.5, 1)
    options = whole("resamples", resamples, 20, MOST_RESAMPLES), whole("seed", seed, 0)
    solved, two_sided = solved.under(scheme), level if side == "both" else 2 * level - 1
    ends = np.full((len(solved.status), len(quantities), 2), np.nan)
    methods = np.empty(ends.shape[:2], "U12")
    fell_back = np.zeros(ends.shape[:2], bool)

    def request(quantity: Quantity, censoring: Censoring) -> IntervalRequest:
        if (known := solved.data.scheme) is not None:
            own = solved.method.choose_interval(method, quantity, censoring)
            if not (known.stops_at == "either" and own == "exact" and method == "auto"):
                censoring = censoring_under(known)
        chosen = solved.method.choose_interval(method, quantity, censoring)
        chosen = "equal_tailed" if chosen == "hpd" and side != "both" else chosen
        return solved.method.request(chosen, two_sided, censoring, solved.data.scheme, *options)

    jobs = [
        (part, index, wanted, [column for column, own in enumerate(requests) if own == wanted])
        for part, index, requests in solved.split(
            lambda c: tuple(request(q, c) for q in quantities)
        )
        for wanted in dict.fromkeys(requests)
    ]
    results = overlapped(
        *(
            functools.partial(_bounds, part, [quantities[column] for column in columns], wanted)
            for part, _, wanted, columns in jobs
        )
    )
    for (part, index, wanted, columns), found in zip(jobs, results, strict=True):
        if (fitted := part.method.fitted(part.state)) is not None:
            warn_of(part.method.model.caveat(fitted, wanted.method))
        ends[index[:, None], columns] = found[..., :2]
        methods[index[:, None], columns] = wanted.method
        if wanted.method == "modified":
            fell_back[index[:, None], columns] = found[..., 2] == 1
    methods[fell_back] = "likelihood"
    # The Weibull's own likelihood interval can reach where the general search does not.
    lost = fell_back & np.isnan(ends).any(-1) & (solved.status == 0)[:, None]
    if lost.any() and not solved.method.general:
        index = np.flatnonzero(lost.any(1))
        again = batch_intervals(solved.take(index), quantities, two_sided, "likelihood")[0]
        ends[lost] = again[lost[index]]
    if side != "both":
        end, limit = (1, np.inf) if side == "lower" else (0, -np.inf)
        limits = np.array([quantity.unlink(limit, np) for quantity in quantities])
        ends[..., end] = np.where(np.isnan(ends[..., 1 - end]), np.nan, limits)
    return ends, methods
