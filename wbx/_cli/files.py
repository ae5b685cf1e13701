"""The files that a command writes when asked: a plot, and a report."""

import contextlib
import io
import shlex
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import wbx
from wbx import _views as views
from wbx._cli.output import say
from wbx._errors import one_of
from wbx._files import replace_file

_ENDINGS = {"plot": [".png", ".pdf", ".svg"], "report": [".html", ".htm"]}
_MARKED = ("probability", "survival", "cdf")
_MOST_CHECKED = 20_000  # rows and failures, beyond which a report's checks wait to be asked for


def check_paths(arguments: Namespace) -> None:
    """Raise ValueError, before any work is done, if a plot or a report could not be written."""
    for flag, endings in _ENDINGS.items():
        if (given := getattr(arguments, flag, None)) is None:
            continue
        path = Path(given)
        one_of(f"The ending of --{flag}", path.suffix.lower(), endings)
        if not path.parent.is_dir():
            raise ValueError(f"There is no folder {str(path.parent)!r} for --{flag}.")
        if path.resolve() == Path(getattr(arguments, "file", "")).resolve():
            raise ValueError(f"--{flag} would replace the data. Give it another name.")


@contextlib.contextmanager
def figure(path: str) -> Iterator[Any]:
    from wbx.plot._style import new_axes, save

    ax = new_axes()
    yield ax
    image = io.BytesIO()
    save(ax, image, landscape=True, format=Path(path).suffix[1:].lower())
    replace_file(path, image.getvalue())
    say(f"Wrote {path}")


def plot_fit(fit: "wbx.Fit", arguments: Namespace, quantities: list[str]) -> None:
    from wbx.plot._marks import markable

    kind = arguments.plot_kind
    options: dict[str, Any] = {}
    if kind in (*_MARKED, "hazard", "life_stress"):
        side, method = getattr(arguments, "side", "both"), getattr(arguments, "interval", "auto")
        options = {"level": arguments.level, "side": side, "method": method}
    if kind in _MARKED:
        options["quantities"] = markable(fit, quantities)
    if kind in ("marginal", "trace"):
        if "posterior" not in fit.method.provides:
            raise ValueError(f"--plot-kind {kind} needs --method bayes or mcmc.")
        options = {"level": arguments.level} if kind == "marginal" else {}
        options["quantity"] = (
            quantities[0]
            if arguments.quantity
            else next(iter(views.solved(fit).model.reported_ranges))
        )
    with figure(arguments.plot) as ax:
        getattr(wbx.plot, kind)(fit, ax=ax, **options)


def checks_for_report(fit: "wbx.Fit | None") -> Any:
    """The table of checks, or the reason why there is none."""
    from wbx._cli import fit_tables, regression

    if fit is None:
        return "Nothing failed, so the model cannot be checked."
    table = views.table_of(fit.data)
    if table.sizes.sum() + table.column("count")[table.column("event")].sum() > _MOST_CHECKED:
        return "With so many rows the tests of fit are slow. wbx fit --checks makes them."
    try:
        return regression.checks(fit, []) if views.regression_in(fit) else fit_tables.checks(fit)
    except ValueError as error:
        return f"The checks could not be made. {error}"


def write_report(arguments: Namespace, kind: str, *results: Any) -> None:
    """The page names files without their folders, as it is meant to be sent."""
    from wbx._reports import analyses

    given, typed = vars(arguments), arguments.typed
    paths = [*map(given.get, ("file", "fleet", "plot", "report")), *(given.get("plugin") or ())]
    for path in filter(None, paths):
        typed = [word.replace(path, Path(path).name) for word in typed]
    source = "standard input" if arguments.file == "-" else Path(arguments.file).name
    options = {name: given[name] for name in ("level", "side", "interval") if name in given}
    request = analyses.Request(source, shlex.join(["wbx", *typed]), arguments.warned, **options)
    getattr(analyses, f"{kind}_report")(*results, request).write(arguments.report)
    say(f"Wrote {arguments.report}")
