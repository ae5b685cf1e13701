"""The parts of a fit of competing risks."""

from typing import Any

import numpy as np

from wbx._errors import DataError
from wbx._estimators.mle import MLE
from wbx._fitting.reporting import report
from wbx._fitting.solved import Solved
from wbx._numerics.value import Named
from wbx._status import Status
from wbx._weibull.risks import place_of, remaining


def _require_modes(solved: Solved, what: str) -> tuple[Any, ...]:
    if not solved.method.model.family._causes:
        raise ValueError(f'{what} needs a fit with family="competing_risks", and cause=.')
    if solved.method.bayesian:
        raise ValueError(
            f"{what} needs the MLE. Of a posterior, ask for a function such as "
            f"lambda system: system.{what}(NAME).median."
        )
    return solved.data._causes


def _refit(solved: Solved, kept: tuple[Any, ...], method: Any) -> Solved:
    if np.any(solved.status == Status.UNSUPPORTED_DATA):
        raise DataError(solved.method.model.needs)
    found = Solved.of(solved.data._only(kept), method)
    report(found.status, not found.data.batch_shape)
    return found


def one_cause(solved: Solved, name: Any) -> Solved:
    causes = _require_modes(solved, "cause")
    cause, model = causes[place_of(name, causes)], solved.method.model
    method = MLE(fixed=model.fixed_in(str(cause)), interval=solved.method.interval)  # type: ignore[attr-defined]
    return _refit(solved, (cause,), method)


def without(solved: Solved, names: tuple[Any, ...]) -> Solved:
    kept, given = remaining(names, _require_modes(solved, "without")), solved.method.fixed or {}
    fixed = {name: value for name, value in given.items() if name[6:-1] in map(str, kept)}
    return _refit(solved, kept, solved.method._replace(fixed=Named(fixed) or None))
