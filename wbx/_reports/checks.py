"""The table of a fit's checks, which `wbx fit --checks` prints and a report draws on."""

import warnings
from typing import Any

import numpy as np

from wbx import _views as views
from wbx._errors import EstimateWarning
from wbx._fitting.checks import regression as nested
from wbx._fitting.checks.goodness_of_fit import distance_results
from wbx._fitting.results.fit import Fit
from wbx._inference.distances import TESTS

_MOST_CHECKED = 20_000  # rows and failures, beyond which a report's checks wait to be asked for


def of_distribution(fitted: Fit) -> dict[str, Any]:
    """A row for each sample and check. A check that the data do not allow is left blank."""
    data = fitted.data
    batch = Fit(views.solved(fitted).take(np.arange(len(views.table_of(data)))))
    found = {name: (getattr(batch, name), np.nan) for name in ("loglik", "aic", "bic")}
    if "correlation" in fitted.method.provides:
        found["correlation"] = batch.correlation, np.nan
    model = views.solved(fitted).model
    if model.has_exact_methods:
        found["exponential"] = batch.test_shape()
    of_one_sample = not views.groups(data) and not views.is_ranked(data)
    testable = of_one_sample and not views.table_of(data).structure().all()
    if model.weibull_test and (testable or model.weibull_test == "boundary") and not model.fixed:
        found["weibull"] = batch.test_weibull()
    if testable:
        found |= dict(zip(TESTS, distance_results(views.solved(batch), 1000, 0).T, strict=True))
        found["cdf_error"] = batch.cdf_error, np.nan
    values = np.array([np.broadcast_arrays(*pair) for pair in found.values()]).T
    return views.group_column(data, len(found)) | {
        "check": list(found) * len(values),
        "value": values[:, 0].ravel(),
        "pvalue": values[:, 1].ravel(),
    }


def of_regression(fitted: Fit, notes: list[str]) -> dict[str, Any]:
    """A row for each sample and check. A test that the data do not allow gets a note."""
    fitted = Fit(views.solved(fitted))  # The checks are the same at any conditions.
    found: dict[str, Any] = {
        name: (getattr(fitted, name), np.nan, np.nan) for name in ("loglik", "aic", "bic")
    }
    samples = len(views.solved(fitted).status)
    try:
        terms = nested.term_tests(views.solved(fitted))
        rows = np.stack([terms[x] for x in ("statistic", "df", "pvalue")]).reshape(3, samples, -1)
        found |= {f"term {x}": rows[..., i] for i, x in enumerate(terms["term"][: rows.shape[2]])}
    except ValueError as error:
        notes.append(f"No tests of the terms. {error}")
    for name in ("common_shape", "life_stress"):
        try:
            found[name] = getattr(fitted, f"test_{name}")()
        except ValueError as error:
            notes.append(getattr(error, "detail", str(error)).replace("That is for the", "No", 1))
    values = np.array([[np.broadcast_to(x, samples) for x in row] for row in found.values()]).T
    return views.group_column(fitted.data, len(found)) | {
        "check": list(found) * samples,
        **{name: values[:, i].ravel() for i, name in enumerate(("value", "df", "pvalue"))},
    }


def for_report(fit: Fit | None) -> dict[str, Any] | str:
    """Return the table of checks, or the reason why there is none."""
    if fit is None:
        return "Nothing failed, so the model cannot be checked."
    table = views.table_of(fit.data)
    if table.sizes.sum() + table.column("count")[table.column("event")].sum() > _MOST_CHECKED:
        return "With so many rows the tests of fit are slow, and were not made."
    try:
        with warnings.catch_warnings():  # The page itself says which checks it lacks.
            warnings.simplefilter("ignore", EstimateWarning)
            return of_regression(fit, []) if views.regression_in(fit) else of_distribution(fit)
    except ValueError:
        return "No test of fit could be made. Judge the model by the plots."


def pvalues(found: dict[str, Any] | str, samples: int, index: int) -> dict[str, float]:
    """Return the p-value of each test that was made of one sample."""
    if isinstance(found, str):
        return {}
    each = len(found["check"]) // samples
    names, values = (found[x][index * each : (index + 1) * each] for x in ("check", "pvalue"))
    return {str(name): x for name, x in zip(names, values, strict=True) if not np.isnan(x)}
