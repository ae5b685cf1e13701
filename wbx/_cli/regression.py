"""`wbx fit --formula`: the conditions in its flags, and the tables that it prints."""

import re
from argparse import Namespace
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from wbx import _views as views
from wbx._cli.fit_tables import explanations
from wbx._cli.output import say, show
from wbx._data.formula import covariates_of
from wbx._data.lifetimes import Lifetimes
from wbx._errors import NoEstimateError
from wbx._estimators.base import Estimator
from wbx._fitting.checks import regression as nested
from wbx._fitting.fit import fit
from wbx._fitting.results.fit import Fit
from wbx._fitting.results.summary import quick_interval, summary_columns


def covariates(formula: str | None, shape_formula: str | None, at: list[str] | None) -> list[str]:
    if formula is None and (shape_formula is not None or at):
        raise ValueError(f"--{'at' if at else 'shape-formula'} needs --formula.")
    return covariates_of(formula, shape_formula)


def _assignments(flag: str, names: Iterable[str]) -> Iterator[tuple[str, str, str]]:
    """Yield each NAME=VALUE of a flag, in three parts. A name may hold commas and "="."""
    known = [re.escape(name) for name in sorted(names, key=len, reverse=True)]
    name = "|".join([*known, "[^,=]+"])
    pair = re.compile(rf"\s*({name})\s*=(.*?)(?:,(?=\s*(?:{name})\s*=)|$)", re.DOTALL)
    while found := pair.match(flag):
        yield found[1].strip(), "=", found[2].strip()
        if not (flag := flag[found.end() :]):
            return
    yield flag, "", ""


def conditions(flags: list[str] | None, data: Lifetimes) -> dict[str, Any] | None:
    if not flags:
        return None
    found: dict[str, Any] = {}
    for name, equals, value in (
        x for f in flags for x in _assignments(f, views.table_of(data).covariates)
    ):
        text = name + equals + value
        if not equals or name in found:
            raise ValueError(f"--at takes NAME=VALUE, once for each covariate, not {text!r}.")
        covariate = views.table_of(data).covariates.get(name)
        try:
            found[name] = float(value) if covariate and covariate.levels is None else value
        except ValueError:
            raise ValueError(f"--at: {name} must be a number, not {value!r}.") from None
    return found


def checks(fitted: Fit, notes: list[str]) -> dict[str, Any]:
    """A row for each sample and check. A test that the data do not allow gets a note."""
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
    groups = views.group_names(fitted.data) if fitted.data.batch_shape else []
    return ({"group": [name for name in groups for _ in found]} if groups else {}) | {
        "check": list(found) * samples,
        **{name: values[:, i].ravel() for i, name in enumerate(("value", "df", "pvalue"))},
    }


def report(
    data: Lifetimes,
    method: Estimator,
    arguments: Namespace,
    quantities: list[str],
    notes: list[str],
) -> tuple[Fit, dict[str, Any]]:
    """Print the parameters, then the quantities at any conditions; or only those asked for."""
    at = conditions(arguments.at, data)
    try:
        fitted = fit(data, method=method)
    except NoEstimateError:
        say("\n".join(notes))
        raise
    if not arguments.quantity:
        names = views.solved(fitted).model.reported_ranges
        quantities = list(dict.fromkeys([*names, *(quantities if at else ())]))
    fitted = fitted if at is None else fitted.at(at)
    interval = (
        quick_interval(views.solved(fitted)) if arguments.interval == "auto" else arguments.interval
    )
    table = summary_columns(
        views.solved(fitted), quantities, arguments.level, interval, side=arguments.side
    )
    if "group" not in table and arguments.format != "table":
        table = {"group": [""] * len(quantities)} | table
    notes = [*notes, *fitted.notes[len(data.notes) :], *explanations(table)]
    tables = {"estimates": table} | ({"checks": checks(fitted, notes)} if arguments.checks else {})
    show(arguments.format, notes, **tables)
    return fitted, tables
