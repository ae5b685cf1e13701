"""The parts of a fit of competing risks."""

from typing import Any

import numpy as np

from wbx._errors import DataError
from wbx._estimators.base import Estimator
from wbx._estimators.mle import MLE
from wbx._fitting.reporting import report
from wbx._fitting.solved import Solved, solve
from wbx._numerics.value import Named
from wbx._status import Status
from wbx.families import CompetingRisks, Weibull
from wbx.families._competing_risks import remaining, risks_of


def _require_modes(solved: Solved, what: str) -> type[CompetingRisks]:
    """Return the family, or raise ValueError unless each mode has a fit of its own."""
    if not issubclass(family := solved.model.family, CompetingRisks):
        raise ValueError(f'{what} needs a fit with family="competing_risks", and cause=.')
    function = f"a function such as lambda system: system.{what}(NAME).median"
    if solved.estimator.bayesian:
        raise ValueError(f"{what} needs the MLE. Of a posterior, ask for {function}.")
    if family._shared:
        raise ValueError(
            f"These modes share {family._shared[0]}, so none has a fit of its own. Ask for a "
            f'quantity such as "B10[NAME]", or for {function}.'
        )
    return family


def _refit(solved: Solved, kept: tuple[Any, ...], estimator: Estimator) -> Solved:
    """Return the fit in which the failures by any mode that is not `kept` are censored."""
    if np.any(solved.status == Status.UNSUPPORTED_DATA):
        raise DataError(solved.model.needs)
    found = solve(solved.data._only(kept), estimator)
    report(found.status, not found.data.batch_shape)
    return found


def one_cause(solved: Solved, name: object) -> Solved:
    """Return the fit of one mode."""
    family, causes = _require_modes(solved, "cause"), solved.data._causes
    place = family._place(name)
    own, fixed = list(family._parts.values())[place], family._values_in(place, solved.model.fixed)
    method = MLE(fixed=Named(fixed), interval=solved.estimator.interval)
    return _refit(
        solved, (causes[place],), method if own is Weibull else method._replace(family=own)
    )


def without(solved: Solved, names: tuple[object, ...]) -> Solved:
    """Return the fit of the system without these modes."""
    family, kept = _require_modes(solved, "without"), remaining(names, solved.data._causes)
    smaller = risks_of({str(name): family._parts[str(name)] for name in kept})
    fixed = Named({name: x for name, x in solved.model.fixed.items() if name in smaller._ranges})
    return _refit(solved, kept, solved.estimator._replace(family=smaller, fixed=fixed or None))
