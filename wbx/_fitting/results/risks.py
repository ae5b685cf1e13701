"""The parts of a fit of competing risks."""

from typing import Any

import numpy as np

from wbx._errors import DataError
from wbx._estimators.base import Estimator
from wbx._estimators.mle import MLE
from wbx._fitting.reporting import report
from wbx._fitting.solved import Solved, solve
from wbx._models.competing_risks import RiskModel
from wbx._numerics.value import Named
from wbx._status import Status
from wbx.families._competing_risks import place_of, remaining


def _require_modes(solved: Solved, what: str) -> RiskModel:
    if not isinstance(solved.model, RiskModel):
        raise ValueError(f'{what} needs a fit with family="competing_risks", and cause=.')
    if solved.estimator.bayesian:
        raise ValueError(
            f"{what} needs the MLE. Of a posterior, ask for a function such as "
            f"lambda system: system.{what}(NAME).median."
        )
    return solved.model


def _refit(solved: Solved, kept: tuple[Any, ...], estimator: Estimator) -> Solved:
    """Return the fit in which the failures by any mode that is not `kept` are censored."""
    if np.any(solved.status == Status.UNSUPPORTED_DATA):
        raise DataError(solved.model.needs)
    found = solve(solved.data._only(kept), estimator)
    report(found.status, not found.data.batch_shape)
    return found


def one_cause(solved: Solved, name: object) -> Solved:
    """Return the Weibull fit of one mode."""
    model, causes = _require_modes(solved, "cause"), solved.data._causes
    cause = causes[place_of(name, causes)]
    fixed: Any = model.fixed_in(str(cause))
    return _refit(solved, (cause,), MLE(fixed=fixed, interval=solved.estimator.interval))


def without(solved: Solved, names: tuple[object, ...]) -> Solved:
    """Return the fit of the system without these modes."""
    model = _require_modes(solved, "without")
    kept = remaining(names, solved.data._causes)
    fixed = {name: x for name, x in model.fixed.items() if name[6:-1] in map(str, kept)}
    return _refit(solved, kept, solved.estimator._replace(fixed=Named(fixed) or None))
