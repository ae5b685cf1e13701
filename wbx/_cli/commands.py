"""The commands that analyse data and plan tests."""

import contextlib
import itertools
import os
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import wbx
from wbx._cli.arguments import READING
from wbx._cli.caching import cache_programs
from wbx._cli.output import say, show
from wbx._errors import one_of


def _read(
    arguments: Namespace, covariates: list[str] | None = None
) -> tuple["wbx.Lifetimes", list[str]]:
    source = arguments.file
    if source in wbx.datasets.__all__ and not os.path.isfile(source):
        source = wbx.datasets._path(source)
    data = wbx.read(
        source, covariates=covariates, **{name: getattr(arguments, name) for name in READING}
    )
    return data, [*data.notes, f"Data: {data._describe()}."]


def _quantities(arguments: Namespace, family: Any) -> list[str]:
    from wbx._fitting.quantities import DEFAULT_QUANTITIES

    given = [
        part.strip()
        for text in arguments.quantity or DEFAULT_QUANTITIES.of(family)
        for part in text.split(",")
    ]
    return list(dict.fromkeys(given))


def _check_plot(path: str | None) -> None:
    if path is not None:
        one_of("The ending of --plot", Path(path).suffix.lower(), [".png", ".pdf", ".svg"])
        if not Path(path).parent.is_dir():
            raise ValueError(f"There is no folder {str(Path(path).parent)!r} for --plot.")


@contextlib.contextmanager
def _figure(path: str) -> Iterator[Any]:
    from matplotlib.figure import Figure

    from wbx.plot._style import SIZE

    figure = Figure(SIZE, layout="constrained")
    yield figure.subplots()
    figure.savefig(path, dpi=200)
    say(f"Wrote {path}")


def _plot_fit(fit: "wbx.Fit", arguments: Namespace) -> None:
    kind = arguments.plot_kind
    options = (
        {"level": arguments.level}
        if kind in ("probability", "survival", "cdf", "hazard", "marginal", "life_stress")
        else {}
    )
    if kind in ("marginal", "trace"):
        if "posterior" not in fit.method.provides:
            raise ValueError(f"--plot-kind {kind} needs --method bayes or mcmc.")
        named = _quantities(arguments, fit._family)
        options["quantity"] = named[0] if arguments.quantity else next(iter(fit._solved.ranges))
    with _figure(arguments.plot) as ax:
        getattr(wbx.plot, kind)(fit, ax=ax, **options)


def fit(arguments: Namespace) -> None:
    from wbx._cli import fit_tables, plugins, regression
    from wbx._cli.methods import estimator

    cache_programs()
    _check_plot(arguments.plot)
    method = estimator(arguments, plugins.load(arguments.plugin))
    one_of("--interval", arguments.interval, ["auto", *method.interval_methods])
    data, notes = _read(
        arguments, regression.covariates(method.formula, method.shape_formula, arguments.at)
    )
    quantities = _quantities(arguments, method.model.family)
    if arguments.kaplan_meier:
        show(arguments.format, notes, curve=wbx.kaplan_meier(data, level=arguments.level))
        return
    sided = "" if arguments.side == "both" else "one-sided "
    notes.append(f"Method: {method!r}, with {sided}{100 * arguments.level:g}% intervals.")
    if method.formula is not None:
        found = regression.report(data, method, arguments, quantities, notes)
        if arguments.plot:
            _plot_fit(found, arguments)
        return
    try:
        fitted, table = fit_tables.estimates(
            data, method, quantities, arguments.level, arguments.interval, arguments.side
        )
    except wbx.NoEstimateError:
        say("\n".join(notes))
        raise
    if "group" not in table and arguments.format != "table":
        table = {"group": [""] * len(quantities)} | table
    notes += fit_tables.explanations(table)
    checks = (
        {"checks": fit_tables.checks(fitted)} if arguments.checks and fitted is not None else {}
    )
    show(arguments.format, notes, estimates=table, **checks)
    if arguments.plot:
        if fitted is None:
            raise ValueError("Nothing failed, so there is no fit to plot.")
        _plot_fit(fitted, arguments)


def rank(arguments: Namespace) -> None:
    from wbx._cli import plugins, regression
    from wbx._studies.files import named_family

    cache_programs()
    _check_plot(arguments.plot)
    own = plugins.load(arguments.plugin)
    names = [part.strip() for text in arguments.family or () for part in text.split(",")]
    families = [x if x == "all" else named_family("--family", x, own) for x in names]
    data, notes = _read(arguments, regression.covariates(arguments.formula, None, arguments.at))
    table = wbx.rank(
        data,
        families=[*families, *own * ("all" in names)] if names else [*wbx.families._REGULAR, *own],
        formula=arguments.formula,
        at=regression.conditions(arguments.at, data),
    )
    show(arguments.format, [*notes, *table.notes], families=table)
    if arguments.plot:
        with _figure(arguments.plot) as ax:
            wbx.plot.ranking(table, ax)


def compare(arguments: Namespace) -> None:
    cache_programs()
    _check_plot(arguments.plot)
    data, notes = _read(arguments)
    if not data.batch_shape:
        raise ValueError(
            f"Name the column that holds the groups, with --by. {' '.join(data.notes)}"
        )
    if arguments.baseline is not None:
        one_of("--baseline", arguments.baseline, map(str, data.labels or ()))
    comparison, quantities = wbx.compare(data), _quantities(arguments, wbx.Weibull)
    baseline = 0 if arguments.baseline is None else arguments.baseline
    show(
        arguments.format,
        [*notes, f"Intervals are at {100 * arguments.level:g}%."],
        estimates=comparison.fit.summary(quantities, arguments.level),
        tests=comparison.tests,
        contrasts=comparison.contrasts(
            quantities, arguments.contrast, baseline=baseline, level=arguments.level
        ),
    )
    if arguments.plot:
        _plot_fit(comparison.fit, arguments)


def plan(arguments: Namespace) -> None:
    cache_programs()
    _check_plot(arguments.plot)
    given = vars(arguments)
    truth = wbx.Weibull(**{name: given[name] for name in ("shape", "scale", "theta", "rate")})
    grid: dict[str, Any] = {
        name: list(itertools.chain(*given[name]))
        for name in ("n", "time", "failures")
        if given[name]
    }
    options = {
        name: given[name] for name in ("target", "min_failures", "risk", "replicates", "seed")
    }
    made = wbx.plan(truth, arguments.quantity, **grid, **options)
    notes = [f"The precision of {arguments.quantity} under {truth!r}."]
    if made.best is not None:
        design = ", ".join(f"{name} = {made.best[name]:g}" for name in grid)
        notes.append(f"The smallest design that meets the target: {design}.")
    elif arguments.target is not None:
        notes.append("None of these designs meets the target.")
    show(arguments.format, notes, designs=made.table)
    if arguments.plot:
        with _figure(arguments.plot) as ax:
            wbx.plot.precision(made, ax)
