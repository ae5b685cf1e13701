"""`wbx demonstrate`: how many units to test, and for how long, to show a reliability."""

import itertools
from argparse import Namespace
from typing import Any

import wbx
from wbx._analyses.demonstration import risk_tables, sentences
from wbx._cli import files
from wbx._cli.output import show


def demonstrate(arguments: Namespace) -> None:
    files.check_paths(arguments)
    names = "n", "test_time", "failures", "true_reliability", "true_shape"
    lists = {name: list(itertools.chain(*getattr(arguments, name) or ())) for name in names}
    varied = [name for name in names[:3] if lists[name]]
    plans = list(itertools.product(*(lists[name] for name in varied)))
    grid: dict[str, Any] = dict(zip(varied, zip(*plans, strict=True), strict=True))
    if len(plans) == 1:
        grid = {name: values[0] for name, values in grid.items()}
    if arguments.test_time and arguments.time is None:
        raise ValueError("--test-time needs --time, at which the reliability is to be shown.")
    time = 1.0 if arguments.time is None else arguments.time
    made = wbx.demonstrate(
        arguments.reliability, time, arguments.level, shape=arguments.shape, **grid
    )
    risks = risk_tables(made, lists["true_reliability"], lists["true_shape"])
    notes = ["Times are multiples of the life that is to be shown."] * (arguments.time is None)
    if len(plans) == 1:
        notes += sentences(made)
        if arguments.format == "table":
            risks = {name: table.iloc[:, -2:] for name, table in risks.items()}
    else:
        notes.append("passes_90 is the true reliability that passes 9 times in 10.")
    show(arguments.format, notes, plans=made.table, **risks)
    if arguments.plot:
        with files.figure(arguments.plot) as ax:
            wbx.plot.demonstration(made, ax)
