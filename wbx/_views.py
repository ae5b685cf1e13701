"""What plots, reports and the command line need of results beyond their public interface.

They reach internals only through this module: ruff refuses a private attribute in their code.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from wbx import datasets
from wbx._binding import Facts, bind, model_class
from wbx._core.family import Family
from wbx._data.description import TimeName
from wbx._data.lifetimes import Lifetimes
from wbx._data.table import Table
from wbx._estimators.base import Estimator
from wbx._fitting.results.conditions import FitAtEach
from wbx._fitting.results.fit import Fit
from wbx._fitting.solved import Solved
from wbx._models.regression.model import RegressionModel
from wbx.families import Weibull
from wbx.families._groups import Groups

if TYPE_CHECKING:
    from wbx._analyses.bends import Bend
    from wbx._analyses.ranking import Ranking
    from wbx._fitting.forecasting.table import Forecast
    from wbx._studies.files.presentation import Presentation
    from wbx._studies.result import StudyResult
    from wbx._studies.study import Study
    from wbx._studies.tables.marked import MarkedTable

# Data


def table_of(data: Lifetimes) -> Table:
    """Return the rows of all the samples, laid end to end."""
    return data._table


def doubts(data: Lifetimes) -> tuple[str, ...]:
    """Return the warnings that were given as the data were read."""
    return data._doubts


def as_sample(table: Table) -> Lifetimes:
    """Return the one sample in a table of valid rows."""
    return Lifetimes._of_table(table)


def samples_at(data: Lifetimes, positions: np.ndarray) -> Lifetimes:
    """Return a batch of some samples, by their flat positions. One sample alone has position 0."""
    return data._take(positions)


def with_modes(data: Lifetimes, kept: tuple[Any, ...]) -> Lifetimes:
    """Return the data with the failures by any other mode censored."""
    return data._only(kept)


def group_names(data: Lifetimes) -> list[Any]:
    """Return each sample's label, or else its coordinates or its position."""
    return data._group_names()


def group_column(data: Lifetimes, rows: int) -> dict[str, list[Any]]:
    """Return a table's column "group", with so many rows for each sample; none for one alone."""
    return data._group_column(rows)


def description(data: Lifetimes) -> str:
    """Return a phrase such as "10 units, 2 failed, 8 right-censored"."""
    return data._describe()


def time_name(source: "Lifetimes | Forecast") -> TimeName:
    return source._time_name


def causes(source: Lifetimes | type[Family]) -> tuple[Any, ...]:
    """Return the modes of failure that some data, or a family, tell apart."""
    return source._causes


def modes_left_out(data: Lifetimes) -> tuple[Any, ...]:
    """Return the modes whose failures have been censored, where their names are known."""
    return data._left_out


def is_ranked(data: Lifetimes) -> bool:
    """Return whether they hold records or ranked sets."""
    return data._ranked_scheme is not None


def ranked_points(data: Lifetimes) -> tuple[np.ndarray, np.ndarray]:
    """Return one such sample's values in rising order, and the share expected below each."""
    scheme: Any = data.scheme
    return np.sort(data.time), scheme._shares(data.time if data.ranks is None else data.ranks)


def groups(source: Lifetimes | Family) -> tuple[str, ...]:
    """Return the groups of `Groups`, or those within each sample if several make one model."""
    if isinstance(source, Lifetimes):
        return source._groups
    return tuple(source._parts) if isinstance(source, Groups) else ()


def dataset_path(name: str) -> Path:
    return datasets._path(name)


# Fits


def solved(fit: Fit) -> Solved:
    """Return a fit's core, whose results are flat arrays and come with no warnings."""
    return fit._solved


def family_in(fit: Fit) -> type[Family]:
    """Return the family of its `distribution`."""
    return fit._solved.model.reported_family


def regression_in(fit: Fit) -> RegressionModel | None:
    """Return the fit's model if it is a regression, and otherwise None."""
    model = fit._solved.model
    return model if isinstance(model, RegressionModel) else None


def conditions(fit: Fit) -> dict[str, Any] | None:
    """Return the covariates' values that `Fit.at` has set, or else None."""
    return None if (model := regression_in(fit)) is None else model.conditions


def at_each(fit: Fit) -> dict[str, Fit]:
    """Return a regression's fit at each of its several conditions, by label; or else nothing."""
    return dict(zip(fit.labels, fit._each, strict=True)) if isinstance(fit, FitAtEach) else {}


def forecast_parts(table: "Forecast") -> tuple[Fit, dict[str, "Forecast"], float | None]:
    """Return a forecast's fit; it and the totals that it breaks down, by name; and `until_age`."""
    from wbx._fitting.forecasting.forecast import with_totals

    return table._fit, with_totals(table), table._question.until_age


def bends(ranking: "Ranking") -> list["Bend"]:
    """Return, for each of its first samples, whether a family outside it does better."""
    return ranking._bends


def lacks_conditions(fit: Fit) -> bool:
    """Return whether it is a regression that has no one distribution yet."""
    return (model := regression_in(fit)) is not None and model.conditions is None


# Families


def family_for(estimator: Estimator, data: Lifetimes | None = None) -> type[Family]:
    """Return the family that an estimator fits; given some data, with their groups or modes."""
    if data is not None and estimator.has_parts:
        return bind(estimator, Facts.of(data)).model.family
    family = estimator.family if isinstance(estimator.family, type) else Weibull
    return family if data is None else family._for_causes(data._causes)


def fixed_shape(estimator: Estimator) -> float | None:
    """Return the shape that an estimator takes as known, by `shape=` or by `fixed=`."""
    return estimator.known_shape or (estimator.fixed or {}).get("shape")


def name_in_flags(family: type[Family]) -> str:
    """Return a family's name in files and flags, such as "weibull"."""
    return family._name


def is_regular(family: type[Family]) -> bool:
    return model_class(family).regular


def is_users_family(family: type[Family]) -> bool:
    """Return whether a user has written it, with parameters and a formula."""
    return bool(family._ranges and family._given) and not family._builtin


def time_at(distribution: Family, cumulative_hazard: np.ndarray) -> np.ndarray:
    """Return the times at which a distribution's cumulative hazard has these values."""
    return distribution._time_at(cumulative_hazard)


# Studies


def marked_table(result: "StudyResult") -> "MarkedTable":
    return result._marked


def presentation(study: "Study") -> "Presentation | None":
    """Return what a study's file says of its report, or None if it came from no file."""
    return study._presentation
