"""The commands that run studies."""

import functools
import gc
import multiprocessing
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import wbx
from wbx._cli.caching import cache_programs
from wbx._cli.output import print_table, say
from wbx._papers import PAPERS, SLOWEST_FIRST, STUDIES

_MOST_PRINTED = 150


def study(arguments: Namespace) -> None:
    from wbx._cli import plugins

    cache_programs()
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

    cache_programs()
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
