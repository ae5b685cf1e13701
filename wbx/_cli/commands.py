"""What each command does."""

import contextlib
import functools
import gc
import itertools
import multiprocessing
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import wbx
from wbx._cli.arguments import READING
from wbx._cli.output import print_table, say, show
from wbx._errors import one_of
from wbx._papers import PAPERS, SLOWEST_FIRST, STUDIES

_MOST_PRINTED = 150


def _cache_programs() -> None:
    from wbx._batching import disk_cache

    disk_cache.enable()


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

    _cache_programs()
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

    _cache_programs()
    _check_plot(arguments.plot)
    own = plugins.load(arguments.plugin)
    names = [part.strip() for text in arguments.family or () for part in text.split(",")]
    families = [named_family("--family", name, own) for name in names]
    data, notes = _read(arguments, regression.covariates(arguments.formula, None, arguments.at))
    table = wbx.rank(
        data,
        families=families or [*wbx.families._BY_NAME.values(), *own],
        formula=arguments.formula,
        at=regression.conditions(arguments.at, data),
    )
    show(arguments.format, [*notes, *table.notes], families=table)
    if arguments.plot:
        with _figure(arguments.plot) as ax:
            wbx.plot.ranking(table, ax)


def compare(arguments: Namespace) -> None:
    _cache_programs()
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
    _cache_programs()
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


def study(arguments: Namespace) -> None:
    from wbx._cli import plugins

    _cache_programs()
    path = Path(arguments.file)
    if not path.is_file() and path.name == arguments.file and (STUDIES / f"{path}.toml").exists():
        path = STUDIES / f"{path}.toml"
    overrides = {} if arguments.replicates is None else {"replicates": arguments.replicates}
    design = wbx.Study.from_file(path, families=plugins.load(arguments.plugin), **overrides)
    result = design.run(
        arguments.out,
        arguments.block,
        arguments.cluster,
        keep_estimates=arguments.keep_estimates,
        progress=True,
    )

    from wbx._reports.study import headline_measures, write_study_report

    page = write_study_report(result, Path(arguments.out), f"Study: {path.stem}")
    table = result.wide(headline_measures(result))
    print_table(table.head(_MOST_PRINTED))
    hidden = len(table) - _MOST_PRINTED
    more = f"{hidden:,} more rows are not shown. " if hidden > 0 else ""
    say(f"\n{more}Brackets hold Monte Carlo SEs. Wrote {page} and {page.with_name('summary.csv')}")


def _reproduce_one(name: str, out: str, replicates: int | None, progress: bool) -> tuple[Any, ...]:
    from wbx._papers import rerun

    _cache_programs()
    return rerun.reproduce(name, Path(out, name), replicates, progress)


def _each_paper(rerun: Callable[..., Any], names: list[str]) -> Iterator[Any]:
    """Several papers run in processes of their own, since tracing and compiling use one core."""
    from wbx._batching.hardware import cores

    workers = min(len(names), cores())
    if workers == 1:
        yield from (rerun(name, progress=sys.stderr.isatty()) for name in names)
        return
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # They may share a GPU.
    say(f"Running {len(names)} papers; this takes a minute or two.")
    with ProcessPoolExecutor(
        workers, multiprocessing.get_context("spawn"), gc.set_threshold, gc.get_threshold()
    ) as pool:
        jobs = {
            name: pool.submit(rerun, name, progress=False)
            for name in sorted(names, key=SLOWEST_FIRST.index)
        }
        try:
            yield from (jobs[name].result() for name in names)
        finally:
            pool.shutdown(cancel_futures=True)


def reproduce(arguments: Namespace) -> None:
    if arguments.name is None:
        print_table({"name": list(PAPERS), "paper": list(PAPERS.values())})
        return
    names = list(PAPERS) if arguments.name == "all" else [arguments.name]
    rerun = functools.partial(_reproduce_one, out=arguments.out, replicates=arguments.replicates)
    for name, (page, claims, counts) in zip(names, _each_paper(rerun, names), strict=True):
        totals = ", ".join(
            f"{count} {verdict}" for verdict, count in counts.drop(columns="table").sum().items()
        )
        print(f"{PAPERS[name]}\n  Printed cells: {totals}.")
        for claim in claims.itertuples():
            print(f"  {claim.verdict.capitalize()}: {claim.claim}")
        print(f"  Report: {page}\n", flush=True)
