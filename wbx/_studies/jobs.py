"""Estimators that differ only in loss or interval are one job, with one fit or chain."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from wbx._batching.sizes import Work
from wbx._errors import one_of
from wbx._estimators.base import Estimator, IntervalRequest, censoring_under
from wbx._model.quantity import Quantity
from wbx._numerics.value import Value
from wbx._simulation.simulate import Design
from wbx._studies.methods import BY_STOP


def _with_loss(estimator: Estimator, loss: Any) -> Estimator:
    return estimator._replace(loss=loss) if estimator.bayesian else estimator


def _shared_part(estimator: Estimator) -> Estimator:
    return _with_loss(estimator, None)._replace(interval="auto")


def sharing(estimators: Sequence[Estimator]) -> tuple[tuple[int, ...], ...]:
    """The positions of the estimators in each job."""
    groups: dict[Any, list[int]] = {}
    for position, estimator in enumerate(estimators):
        leaves, structure = jax.tree.flatten(_shared_part(estimator))
        key = structure, *(np.asarray(leaf).tobytes() for leaf in leaves)
        groups.setdefault(key, []).append(position)
    return tuple(map(tuple, groups.values()))


def _request(estimator: Estimator, method: str, plan: Design, level: float) -> IntervalRequest:
    if method == BY_STOP:
        return IntervalRequest(method, level, pivotal=True)
    one_of("The interval method", method, estimator.interval_methods)
    made = estimator.request(method, level, censoring_under(plan.scheme), plan.scheme)
    if made.resampling is None or made.resampling.scheme is None:
        return made
    return made._replace(resampling=made.resampling._replace(rows=plan.source.rows))


class Job(Value):
    """Each distinct loss is applied once, and each request once to the quantities in its `columns`.

    A member takes the estimates of its place in `loss_of`. Its row of `ends_of` gives each
    quantity's place among the intervals of all the requests.
    """

    traced = ("estimator", "losses", "requests", "quantities", "predictors")
    estimator: Estimator
    losses: list[Any]
    requests: tuple[IntervalRequest, ...]
    columns: tuple[tuple[int, ...], ...]
    loss_of: tuple[int, ...]
    ends_of: tuple[tuple[int, ...], ...]
    checks_tails: bool  # Whether it approximates expectations that may not exist.
    quantities: list[Quantity] | None = None  # in its own family, if that is not the cell's
    predictors: Any = None  # of a regression, under each of the allocation's conditions

    @classmethod
    def of(
        cls,
        members: list[Estimator],
        methods: list[list[str]],
        quantities: list[Quantity],
        plan: Design,
        level: float,
    ) -> "Job":
        """`methods` has each member's interval for each quantity, if the study needs intervals."""
        own: list[Any] = [vars(member).get("loss") for member in members]
        losses = [loss for at, loss in enumerate(own) if loss not in own[:at]]
        wanted: dict[str, dict[int, None]] = {}
        for chosen in methods:
            for column, method in enumerate(chosen):
                wanted.setdefault(method, {})[column] = None
        found = [(method, column) for method, columns in wanted.items() for column in columns]
        place = {pair: at for at, pair in enumerate(found)}
        return cls(
            _shared_part(members[0]),
            losses,
            tuple(_request(members[0], method, plan, level) for method in wanted),
            tuple(map(tuple, wanted.values())),
            tuple(map(losses.index, own)),
            tuple(tuple(place[x, i] for i, x in enumerate(chosen)) for chosen in methods),
            any(members[0].may_diverge(a, b) for a in losses for b in quantities),
        )

    def work(self, task: str, rows: int, plain: bool) -> Work | None:
        """Under the dearest of its losses."""
        each = (_with_loss(self.estimator, loss).work(task, rows, plain) for loss in self.losses)
        return max(filter(None, each), key=lambda work: work.cost, default=None)
