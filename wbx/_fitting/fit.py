"""`wbx.fit`, and the forms that its arguments may take."""

import difflib
import inspect
import io
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax

from wbx._data import joining
from wbx._data.borrowing import BorrowedArrays
from wbx._data.formula import covariates_of
from wbx._data.formula import parse as parse_formula
from wbx._data.lifetimes import Lifetimes
from wbx._errors import DataError, by_part
from wbx._estimators.base import Estimator, FamilyLike
from wbx._estimators.custom import Custom
from wbx._estimators.mle import MLE
from wbx._fitting.reporting import report
from wbx._fitting.results.fit import Fit
from wbx._fitting.solved import solve
from wbx._printing import group_name
from wbx.families import CompetingRisks, Weibull
from wbx.families._groups import Groups

EstimatorLike = Estimator | Callable[..., Any]

_ELSEWHERE = {
    "shape": "Give a known shape to the estimator, as in fit(data, method=wbx.MLE(shape=2)).",
    "prior": "Give it to the estimator, as in fit(data, method=wbx.Bayes(prior)).",
    "method": "Only wbx.fit takes an estimator.",
    "scheme": "Give it to the result's interval or summary.",
    "level": "Give it to the result's interval or summary.",
    "floc": 'The location is always 0, unless you give family="weibull3" to estimate it.',
    "axis": "Samples lie along the last axis. Move yours there, as in np.moveaxis(data, 0, -1).",
    "censored": "With arrays, give event=, which is true for a failure.",
    "by": "It names a column of a table. With arrays, pass a dict of samples.",
}
# What users of SciPy, lifelines, reliability, surpyval, pandas and R call things.
_ELSEWHERE |= {
    name: hint
    for names, hint in {
        "loc location gamma offset": _ELSEWHERE["floc"],
        "f0 fc fix_c force_beta beta": _ELSEWHERE["shape"],
        "fixed fscale": 'Give it to the estimator, as in method=wbx.MLE(fixed={"scale": 100}).',
        "family dist distribution": "wbx.fit and wbx.compare take family=.",
        "alpha CI ci conf_level confidence": _ELSEWHERE["level"],
        "n counts freq frequency": "Give the units in each row as count=.",
        "weights weight w": (
            "If they are whole numbers of units, give them as count=. Fractional weights, as from "
            "a survey, are not supported: the intervals would be wrong."
        ),
        "suspended suspensions right_censored survivors failures": (
            "Put all the times in one array, and give event=, which is true for a failure: "
            "fit([*failed, *suspended], [1] * len(failed) + [0] * len(suspended))."
        ),
        "event_observed observed status events E event_col": (
            "Give event=, which is true for a failure."
        ),
        "c cens censor": "Give event=, which is true for a failure: event=(c == 0).",
        "left_censored interval_censored lower upper lower_bound upper_bound xl xr": (
            "Pass wbx.Lifetimes.from_intervals(lower, upper) as the data."
        ),
        "tl truncation left_truncation entry_col": "Give the ages at entry as entry=.",
        "duration_col durations": "Pass the times first, or name a table's column with time=.",
        "skiprows header": 'Titles are skipped unasked. For other rows, give skip="2,7-9".',
        "sheet_name": "Give sheet=.",
        "dayfirst": 'Give date_order="dmy" or "mdy".',
        "groupby group strata": "Name a table's column with by=, or pass a dict of samples.",
        "X Z exog regressors": 'Give covariates={"NAME": values}.',
        "ancillary anc": "Give shape_formula=.",
        "how": "Give an estimator, as in method=wbx.RankRegression().",
    }.items()
    for name in names.split()
}


def as_estimator(method: EstimatorLike) -> Estimator:
    return method if isinstance(method, Estimator) else Custom(method)


def _check_options(target: Callable[..., Any], options: dict[str, Any]) -> None:
    known = list(inspect.signature(target).parameters)[1:] if options else []
    for name in options:
        if name not in known:
            near = difflib.get_close_matches(name, known, n=1)
            hint = f"Did you mean {near[0]}=?" if near else f"The options are {', '.join(known)}."
            raise TypeError(f"{name}= does not belong here. {_ELSEWHERE.get(name, hint)}")


def _is_table(data: object) -> bool:
    framed = hasattr(type(data), "columns") or hasattr(data, "columns")  # A lazy one would warn.
    is_stream = isinstance(data, io.IOBase)
    return framed or isinstance(data, str) or hasattr(data, "__fspath__") or is_stream


def with_formulas(estimator: Estimator, **formulas: str | None) -> Estimator:
    """Return the estimator with those that are given, or raise ValueError if it has others."""
    for name, text in formulas.items():
        if text is not None:
            parse_formula(name, text)
            if getattr(estimator, name) not in (None, text):
                raise ValueError(f"{name} is {text!r}, but the method has another.")
            estimator = estimator._replace(**{name: text})
    return estimator


def with_family(estimator: Estimator, family: FamilyLike | None, shared: Any) -> Estimator:
    """Return the estimator with those that are given, or raise ValueError if it has others."""
    if family is None and shared is None:
        return estimator
    checked = MLE(family=family, shared=shared)
    for name in ("family", "shared"):
        given, stated = getattr(checked, name), getattr(estimator, name)
        if None not in (given, stated) and given != stated:
            given, stated = (getattr(x, "_name", x) for x in (given, stated))
            raise ValueError(f"{name} is {given}, but the method's is {stated}.")
        estimator = estimator if given is None else estimator._replace(**{name: given})
    return estimator


def with_covariates(data: object, event: Any, estimator: Estimator, **options: Any) -> Lifetimes:
    """Return the data as `Lifetimes`. A table keeps the columns that the formulas name."""
    if _is_table(data) and options.get("covariates") is None:
        if estimator.formula is None and estimator.shape_formula is not None:
            raise ValueError('With a table, shape_formula needs a formula too; "1" has no terms.')
        if names := covariates_of(estimator.formula, estimator.shape_formula):
            options["covariates"] = names
    return as_lifetimes(data, event, **options)


def as_lifetimes(data: object, event: Any = None, **options: Any) -> Lifetimes:
    """Return the data arguments of `fit` as `Lifetimes`, having read any table or file."""
    if isinstance(event, Estimator):
        raise DataError("The second argument is `event`. Pass the estimator as method=....")
    target: Callable[..., Lifetimes] = Lifetimes
    if _is_table(data):
        from wbx._reading.read import read

        target = read
    _check_options(target, options)
    if isinstance(data, Lifetimes):
        if event is not None or options:
            raise DataError(
                "Lifetimes are already checked: give event and other options when you make them."
            )
        return joining.apart(data)
    return target(data, event=event, **options)


def with_parts(data: object, event: Any, estimator: Estimator, **options: Any) -> Lifetimes:
    """Return the data for one model: of their groups, or else of their modes of failure."""
    family, given = estimator.family, {"event": event, **options}
    of_modes = isinstance(family, type) and issubclass(family, CompetingRisks)
    if isinstance(data, Mapping) and data and not (of_modes or "cause" in options):
        names, parts = list(map(str, data)), {}
        each = {key: by_part(key, value, names) for key, value in given.items()}
        for place, (name, sample) in enumerate(zip(names, data.values(), strict=True)):
            try:
                parts[name] = as_lifetimes(sample, **{key: x[place] for key, x in each.items()})
            except DataError as error:
                raise DataError(f"In the group {name!r}: {error}") from None
        causes = {str(cause) for part in parts.values() for cause in part._causes}
        if not (isinstance(family, Mapping) and causes & {*family}):
            return joining.joined(parts)
    batch = with_covariates(data, event, estimator, **options)
    of_modes |= isinstance(family, Mapping) and bool({*map(str, batch._causes)} & {*family})
    if of_modes or not batch.batch_shape:
        return batch
    if len(batch.batch_shape) > 1:
        raise DataError("For a batch of joint fits, give a dict with each group's batch by name.")
    names = list(map(group_name, batch._group_names()))
    Groups._with(dict.fromkeys(names, Weibull))  # It refuses too many, before they are taken apart.
    joined = joining.joined({name: batch[place] for place, name in enumerate(names)})
    joined.omitted = batch.omitted
    return joined


def fit(
    data: object,
    event: Any = None,
    *,
    method: EstimatorLike = MLE(),
    family: FamilyLike | None = None,
    shared: Sequence[str] | None = None,
    formula: str | None = None,
    shape_formula: str | None = None,
    **options: Any,
) -> Fit:
    """Fit a distribution to one sample, or to each sample of a batch.

    Args:
        data: `Lifetimes`; times, which go to `Lifetimes` with `event` and `options`; or a
            DataFrame or path, which goes to `read` with them.
        event: true for each failure, and false for a unit that still worked. By default all failed.
        method: an estimator, or a JAX function as `Custom` describes.
        family: a name such as "lognormal", or a `Family`. The default is the Weibull. A dict
            gives one for each group of a joint model, or for each mode of failure.
        shared: to fit the samples of a dict, or the groups that `by` names, as one model: the
            parameters that they have in common. It may be empty.
        formula: for a regression, the terms in which the log scale, or mu, is linear, as in
            "arrhenius(celsius) + supplier". If the data have covariates, the default is their sum.
        shape_formula: the same for the log shape, or log sigma.

    Returns:
        A `Fit`. Each of its results is a number for one sample, and an array for a batch.

    Raises:
        DataError: the input is invalid.
        NoEstimateError: a single sample has no estimate. In a batch such a sample gets NaN and a
            status, and one warning gives the counts.

    >>> round(float(fit([31, 58, 77, 112, 140, 203, 266]).shape), 4)
    1.7126
    """
    if any(isinstance(given, jax.core.Tracer) for given in (data, event, *options.values())):
        raise TypeError(
            "wbx.fit checks its data and raises errors, so it cannot run inside jit, vmap or grad. "
            "Pass it the whole batch, or use wbx.kernels.mle, which is pure JAX."
        )
    estimator = with_family(as_estimator(method), family, shared)
    estimator = with_formulas(estimator, formula=formula, shape_formula=shape_formula)
    no_formula = estimator.formula is None and estimator.shape_formula is None
    if isinstance(data, Lifetimes) and data._groups and event is None and not options:
        solved = solve(data, estimator)
    elif estimator.has_parts:
        solved = solve(with_parts(data, event, estimator, **options), estimator)
    elif no_formula and not options and (arrays := BorrowedArrays.of(data, event)):
        with Lifetimes._borrowing(arrays) as borrowed:
            solved = solve(borrowed, estimator)
    else:
        solved = solve(with_covariates(data, event, estimator, **options), estimator)
        solved.model.warn_of_units(solved.data._table)
    if solved.status.any():
        single = not solved.data.batch_shape
        report(solved.status, single, detail=solved.explain(0) if single else "")
    return Fit(solved)
