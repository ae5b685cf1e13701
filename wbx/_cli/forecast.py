"""`wbx forecast`: how many of a fleet's units will fail, or when the next ones will."""

import itertools
from argparse import Namespace
from typing import Any

import wbx
from wbx import _views as views
from wbx._cli import files, inputs
from wbx._cli.output import say, show
from wbx._notes import Counted

_SHARED = ("by", "decimal", "date_order", "encoding", "as_of")  # flags that serve --fleet too
# The flags that only a count of failures takes, with their defaults.
_FOR_COUNTS = (
    dict.fromkeys(("ages", "counts", "fleet", "report", "arrivals", "until_age"))
    | dict.fromkeys(("by_cohort", "by_period", "by_cause", "total"), False)
    | {"side": "both", "interval": "auto"}
)
_PASSED_ON = ("until_age", "by_cohort", "by_period", "by_cause", "total", "side", "seed")


def _read_fleet(arguments: Namespace, data: "wbx.Lifetimes", notes: list[str]) -> "wbx.Lifetimes":
    """A table with a status gives its survivors, and any other, all its units."""
    from wbx._reading.fleet import read_fleet

    options = {name: getattr(arguments, name) for name in _SHARED}
    columns = {"time": arguments.fleet_age, "count": arguments.fleet_count}
    try:
        fleet = read_fleet(
            inputs.source_of(arguments.fleet), views.time_name(data), **columns, **options
        )
    except wbx.DataError as error:
        text = str(error).replace("time=", "--fleet-age ").replace("count=", "--fleet-count ")
        raise wbx.DataError(f"--fleet: {text}") from None
    notes += [f"Fleet: {note}" for note in fleet.notes]
    return fleet


def _fleet(arguments: Namespace, data: "wbx.Lifetimes", notes: list[str]) -> dict[str, Any]:
    if arguments.fleet is None:
        if arguments.fleet_age or arguments.fleet_count:
            raise ValueError("--fleet-age and --fleet-count name columns of --fleet FILE.")
        lists = {"ages": arguments.ages, "counts": arguments.counts}
        return {name: list(itertools.chain(*given)) for name, given in lists.items() if given}
    if arguments.ages or arguments.counts:
        raise ValueError("Give --fleet, or --ages and --counts, but not both.")
    return {"ages": _read_fleet(arguments, data, notes)}


def _arrivals(given: list[str] | None) -> dict[float, int] | None:
    found: dict[float, int] = {}
    for pair in (pair for text in given or () for pair in text.split(",")):
        try:
            time, units = pair.split("=")
            found[float(time)] = found.get(float(time), 0) + int(units)
        except ValueError:
            raise ValueError(f"--arrivals takes TIME=UNITS, as in 1=900, not {pair!r}.") from None
    return found or None


def _fitted(
    arguments: Namespace, data: "wbx.Lifetimes", method: Any, notes: list[str]
) -> "wbx.Fit":
    from wbx._cli import regression

    notes.append(f"Method: {method!r}.")
    try:
        fit = wbx.fit(data, method=method)
    except wbx.NoEstimateError:
        say("\n".join(notes))
        raise
    at = regression.conditions(arguments.at, data)
    return fit if at is None else fit.at(at)


def _next_failures(arguments: Namespace, fit: "wbx.Fit", notes: list[str]) -> None:
    table = fit.next_failure(list(itertools.chain(*arguments.next)), arguments.level, arguments.of)
    show(arguments.format, [*notes, *table.notes], failures=table)
    if arguments.plot:
        with files.figure(arguments.plot) as ax:
            wbx.plot.next_failure(table, ax)


def _check_flags(arguments: Namespace) -> None:
    if arguments.next is None:
        if arguments.of is not None:
            raise ValueError("--of goes with --next. For new units, give --ages 0 and --counts.")
        return
    for name, usual in _FOR_COUNTS.items():
        if getattr(arguments, name) != usual:
            raise ValueError(
                f"--{name.replace('_', '-')} goes with --horizon, and not with --next."
            )


def forecast(arguments: Namespace) -> None:
    from wbx._cli import plugins, regression
    from wbx._cli.methods import estimator
    from wbx._fitting.forecasting.question import horizons_of

    files.check_paths(arguments)
    _check_flags(arguments)
    horizons = arguments.horizon and horizons_of(list(itertools.chain(*arguments.horizon)))
    method = estimator(arguments, plugins.load(arguments.plugin))
    covariates = regression.covariates(method.formula, method.shape_formula, arguments.at)
    data, notes = inputs.read(arguments, covariates)
    about_fleet: list[str] = []
    options = _fleet(arguments, data, about_fleet)
    options["arrivals"] = _arrivals(arguments.arrivals)
    notes += about_fleet
    fit = _fitted(arguments, data, method, notes)
    if arguments.next:
        _next_failures(arguments, fit, notes)
        return
    options |= {name: getattr(arguments, name) for name in _PASSED_ON}
    asked = fit.forecast(horizons, arguments.level, arguments.interval, **options)
    _, tables, until_age = views.forecast_parts(asked)
    of_totals = tables["totals"].notes
    detail = [x for x in asked.notes if x not in of_totals and not isinstance(x, Counted)]
    show(arguments.format, [*notes, *of_totals, *detail], **tables)
    if arguments.plot:
        with files.figure(arguments.plot) as ax:
            wbx.plot.forecast(asked, ax)
    if arguments.report:
        from wbx._reports.forecast import forecast_report

        tables["totals"].notes += about_fleet
        files.write_report(arguments, forecast_report, fit, tables, until_age)
