"""The commands and their flags."""

import argparse
from typing import Any

from wbx._papers import PAPERS
from wbx._version import __version__

COLUMNS = {
    "time": "failure or censoring times, or classes such as 2-4",
    "event": "status, where 1, true or yes means failed",
    "censored": "status, where 1, true or yes means still working",
    "kind": "exact, left, right or interval, if another column is the status",
    "lower": "lower ends of intervals",
    "upper": "upper ends of intervals",
    "start": "dates on which lives began; or one date for all",
    "end": "dates on which they ended; blank if still running",
    "as_of": "the date on which those were still running; or a column of such dates",
    "count": "units in each row",
    "failures": "failures in each row; or their times, if no column gives the time",
    "survivors": "survivors in each row; or their times",
    "removals": "survivors withdrawn at each failure",
    "at_risk": "units on test before each row's failures",
    "entry": "ages at entry (left truncation)",
    "limit": "ages by which units had to fail to be seen (right truncation)",
    "cause": "modes of failure, for --family competing_risks",
}
# Every keyword of `read` that is also a flag.
READING = (
    *COLUMNS, "by", "failed", "inspection", "skip", "sheet", "decimal", "date_order", "time_unit",
    "encoding", "nan_policy", "zeros", "censor_at", "records", "k", "ranks", "set_size",
)  # fmt: skip
_QUANTITY = (
    "a parameter such as shape, or mean, median, B10, 'quantile(0.1)', 'survival(100)', "
    "'cdf(100)', 'hazard(100)', entropy, cv, 'survival(150, age=100)', "
    "'mean_remaining_life(100)', 'restricted_mean(100)' or 'replacement_age(5)'"
)
_FAMILIES = (
    "weibull, exponential, lognormal, loglogistic, frechet, gamma, generalized_gamma, "
    "exponentiated_weibull, burr, weibull3, limited_failure, mixture, competing_risks, "
    "or one from --plugin"
)
PLOTS = [
    "probability",
    "survival",
    "cdf",
    "density",
    "hazard",
    "contours",
    "marginal",
    "trace",
    "life_stress",
    "residuals",
    "causes",
    "incidence",
    "replacement",
]


def zeros(text: str) -> str | float:
    return text if text in ("raise", "omit") else float(text)


def numbers(text: str) -> list[float]:
    return [float(part) for part in text.split(",") if part]


def _add_data(command: Any) -> None:
    command.add_argument(
        "file",
        metavar="FILE",
        help="CSV, TSV, xlsx, xls, ods, Parquet or a list of numbers; - for standard input; "
        "or kevlar, nsclc, fifteen, bearing_cage or motors",
    )
    group = command.add_argument_group(
        "columns, by name or number (obvious names are found unasked)"
    )
    for name, meaning in COLUMNS.items():
        metavar = "DATE" if name == "as_of" else "COLUMN"
        group.add_argument(f"--{name.replace('_', '-')}", metavar=metavar, help=meaning)
    group.add_argument("--by", metavar="COLUMN", action="append", help="groups; may be repeated")
    group = command.add_argument_group("reading")
    group.add_argument(
        "--failed",
        metavar="VALUE",
        action="append",
        help="the status that means failed; may be repeated",
    )
    group.add_argument(
        "--inspection",
        choices=["none", "once", "repeated"],
        help="each failure came at its time, at any age before it, or since the previous time; "
        "none puts a warranty chart's returns at the ends of their periods",
    )
    group.add_argument(
        "--skip", metavar="ROWS", action="append", help="numbers of rows to leave out, as in 2,7-9"
    )
    group.add_argument(
        "--date-order", choices=["dmy", "mdy", "ymd"], help="if the dates do not show it"
    )
    group.add_argument(
        "--time-unit",
        choices=["seconds", "minutes", "hours", "days", "weeks", "months", "years"],
        help="for ages from dates and durations (default: the column's own unit, or days)",
    )
    group.add_argument("--sheet", help="the worksheet of a workbook")
    group.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,"
    )
    group.add_argument("--encoding", help="of a text file, such as cp1251")
    group.add_argument(
        "--nan-policy",
        choices=["raise", "omit"],
        default="raise",
        help="for rows with a missing value",
    )
    group.add_argument(
        "--zeros",
        type=zeros,
        default="raise",
        metavar="omit|RESOLUTION",
        help="for failures at time 0",
    )
    group.add_argument(
        "--censor-at",
        type=float,
        metavar="TIME",
        help="censor every unit that reached this time, such as runouts that are not marked",
    )
    group = command.add_argument_group("records and ranked sets")
    group.add_argument(
        "--records", choices=["upper", "lower"], help="the times are records, in their order"
    )
    group.add_argument("--k", type=int, help="they are k-records")
    group.add_argument("--ranks", metavar="COLUMN", help="each time's rank in its own set")
    group.add_argument("--set-size", type=int, metavar="N", help="the units in each set")


def _add_plugin(command: Any) -> None:
    command.add_argument(
        "--plugin",
        metavar="FILE.py",
        action="append",
        help="run this Python file, to use its families, schemes and functions; may be repeated",
    )


def _add_estimator(command: Any) -> Any:
    group = command.add_argument_group("estimation")
    group.add_argument(
        "--method",
        default="mle",
        help="mle (default), mps, minimum_distance, rank_regression, moments, bayes, e_bayes, "
        "lindley, tierney_kadane, mcmc or a function from --plugin; "
        "with options as in 'mle(correction=\"profile\")'",
    )
    group.add_argument(
        "--family",
        help=f"{_FAMILIES} (default: weibull); or one for each group or mode, as in "
        "'seal=weibull,bearing=lognormal'",
    )
    _add_plugin(group)
    group.add_argument("--shape", type=float, help="a known shape")
    group.add_argument(
        "--prior", help="such as reference, jeffreys, 'flat(theta)' or 'exponential(1, 1)'"
    )
    group.add_argument("--loss", help="such as absolute, squared or 'linex(0.6)'")
    return group


def _add_regression(command: Any, shape: bool = True) -> Any:
    group = command.add_argument_group("regression")
    group.add_argument(
        "--formula",
        help="the columns in which log scale is linear: 'arrhenius(celsius) + supplier'",
    )
    if shape:
        group.add_argument("--shape-formula", metavar="FORMULA", help="the same for log shape")
    group.add_argument(
        "--at",
        metavar="NAME=VALUE",
        action="append",
        help="the conditions at which the quantities are wanted; repeat it for each covariate; "
        "NAME=A,B gives several",
    )
    return group


def _add_results(command: Any, kinds: bool = True, report: bool = True) -> None:
    group = command.add_argument_group("results")
    group.add_argument("--format", choices=["table", "csv", "json"], default="table")
    group.add_argument("--plot", metavar="FILE", help="save a plot, as .png, .pdf or .svg")
    if report:
        group.add_argument("--report", metavar="FILE.html", help="save a page to send or to print")
    if kinds:
        group.add_argument("--plot-kind", choices=PLOTS, default="probability")
        group.add_argument(
            "--quantity",
            action="append",
            help=f"{_QUANTITY}; with --shared, 'B10[GROUP]' or 'exceeds(GROUP, GROUP)'; may be "
            "repeated (default: the parameters and B10)",
        )
        group.add_argument(
            "--level", type=float, default=0.95, help="of the intervals (default: 0.95)"
        )


def _add_forecast(command: Any) -> None:
    _add_data(command)
    lists: dict[str, Any] = {"type": numbers, "nargs": "+", "action": "extend"}
    group = command.add_argument_group("forecast (by default, for the file's survivors)")
    asked = group.add_mutually_exclusive_group(required=True)
    asked.add_argument("--horizon", metavar="TIME", help="further times in service", **lists)
    asked.add_argument(
        "--next", metavar="ORDER", help="or when the next failures come: 1 is the first", **lists
    )
    group.add_argument("--of", type=int, metavar="N", help="with --next, among so many new units")
    group.add_argument("--ages", metavar="AGE", help="of another fleet's cohorts", **lists)
    group.add_argument("--counts", metavar="N", help="the units of each age (default: 1)", **lists)
    group.add_argument("--fleet", metavar="FILE", help="a table of another fleet's ages and counts")
    for name in ("age", "count"):
        group.add_argument(f"--fleet-{name}", metavar="COLUMN", help=f"its column of {name}s")
    group.add_argument("--by-cohort", action="store_true", help="also give a row for each age")
    group.add_argument("--by-period", action="store_true", help="or for each period")
    group.add_argument("--by-cause", action="store_true", help="or for each mode, with --cause")
    group.add_argument("--total", action="store_true", help="also add up the groups of --by")
    group.add_argument(
        "--until-age", type=float, metavar="AGE", help="count no failure after it: a warranty's end"
    )
    group.add_argument(
        "--arrivals",
        metavar="TIME=UNITS",
        nargs="+",
        action="extend",
        help="new units, by their time from now, as in 1=900 2=950",
    )
    group.add_argument("--level", type=float, default=0.95, help="of the bounds (default: 0.95)")
    group.add_argument(
        "--side", choices=["both", "lower", "upper"], default="both", help="for a one-sided bound"
    )
    group = _add_estimator(command)
    group.add_argument(
        "--interval",
        default="auto",
        help="auto (default), modified, likelihood, wald, pivotal, spacings, bootstrap or "
        "posterior",
    )
    group.add_argument("--seed", type=int, default=0, help="for the methods that simulate")
    _add_regression(command)
    _add_results(command, kinds=False)


def _add_demonstration(command: Any) -> None:
    lists: dict[str, Any] = {"type": numbers, "nargs": "+", "action": "extend"}
    command.add_argument("--reliability", type=float, required=True, help="to show, such as 0.9")
    command.add_argument("--time", type=float, help="at which to show it (default: 1)")
    command.add_argument("--level", type=float, default=0.95, help="the confidence (default: 0.95)")
    command.add_argument("--shape", type=float, help="the Weibull shape to assume")
    given = command.add_mutually_exclusive_group()
    given.add_argument("--test-time", metavar="TIME", help="find the units for these", **lists)
    given.add_argument("--n", help="find the time for these numbers of units", **lists)
    command.add_argument("--failures", metavar="N", help="to allow (default: 0)", **lists)
    command.add_argument(
        "--true-reliability", metavar="R", help="for which to give the chance to pass", **lists
    )
    command.add_argument(
        "--true-shape", metavar="SHAPE", help="for which to give the confidence", **lists
    )
    _add_results(command, kinds=False, report=False)


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="wbx",
        description="Weibull estimation and simulation studies for censored lifetimes.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"wbx {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            help=purpose,
            description=purpose[0].upper() + purpose[1:] + ".",
            allow_abbrev=False,
        )

    fit = add("fit", "fit a distribution to a file of lifetimes, or to each of its groups")
    _add_data(fit)
    group = _add_estimator(fit)
    group.add_argument(
        "--shared",
        metavar="PARAMETERS",
        action="append",
        help="fit the groups of --by as one model, with these in common, as in shape; or none",
    )
    group.add_argument(
        "--interval",
        default="auto",
        help="auto (default), wald, wald_plain, likelihood, modified, conditional, exact, "
        "simulated_pivots, spacings, bootstrap, bootstrap_p, bootstrap_t, bootstrap_normal, "
        "inversion, pivotal, equal_tailed or hpd",
    )
    group.add_argument(
        "--side", choices=["both", "lower", "upper"], default="both", help="for a one-sided bound"
    )
    group.add_argument(
        "--checks", action="store_true", help="also test the fit, and give AIC and BIC"
    )
    group.add_argument(
        "--without",
        metavar="MODE",
        action="append",
        help="with --cause, fit the system with this mode designed out; may be repeated",
    )
    group.add_argument(
        "--kaplan-meier", action="store_true", help="print the Kaplan-Meier curve instead of a fit"
    )
    _add_regression(fit).add_argument(
        "--ratios", choices=["time", "hazard"], help="also give each term's ratio of this kind"
    )
    _add_results(fit)

    rank = add("rank", "fit several families, and order them by AIC")
    _add_data(rank)
    rank.add_argument(
        "--family",
        action="append",
        help=f"{_FAMILIES}; or all; may be repeated (default: those up to burr)",
    )
    _add_plugin(rank)
    _add_regression(rank, shape=False)
    _add_results(rank, kinds=False)

    compare = add("compare", "test whether groups differ, and estimate by how much")
    _add_data(compare)
    compare.add_argument(
        "--baseline", metavar="GROUP", help="the group to compare with (default: the first)"
    )
    compare.add_argument("--family", help=f"{_FAMILIES} (default: weibull)")
    _add_plugin(compare)
    compare.add_argument("--contrast", choices=["ratio", "difference"], default="ratio")
    _add_results(compare)

    _add_forecast(add("forecast", "predict how many units of a fleet will fail, or when"))
    _add_demonstration(add("demonstrate", "size a test that is to show a reliability"))

    plan = add("plan", "find how many units to test, and for how long")
    plan.add_argument("--shape", type=float, required=True, help="your best guess at the shape")
    size = plan.add_mutually_exclusive_group(required=True)
    for name in ("scale", "theta", "rate"):
        size.add_argument(f"--{name}", type=float, help=f"and at the {name}")
    plan.add_argument("--quantity", default="B10", help=f"{_QUANTITY} (default: B10)")
    plan.add_argument("--n", type=numbers, nargs="+", required=True, help="sample sizes")
    end = plan.add_mutually_exclusive_group()
    end.add_argument("--time", type=numbers, nargs="+", help="termination times")
    end.add_argument("--failures", type=numbers, nargs="+", help="numbers of failures to stop at")
    end.add_argument(
        "--scheme",
        action="append",
        help="any scheme, as in 'progressive(first, failures=10)'; may be repeated",
    )
    plan.add_argument(
        "--criterion",
        choices=["variance", "trace", "determinant", "duration"],
        help="what the best design has least of (default with --scheme: variance)",
    )
    plan.add_argument(
        "--search", action="store_true", help="find the best removals, for --scheme or --failures"
    )
    plan.add_argument(
        "--target", type=float, help="the largest acceptable relative standard error, such as 0.2"
    )
    plan.add_argument(
        "--min-failures", type=int, default=2, help="fewer than this is too few (default: 2)"
    )
    plan.add_argument(
        "--risk", type=float, default=0.05, help="the acceptable chance of too few (default: 0.05)"
    )
    plan.add_argument(
        "--replicates",
        type=int,
        default=4000,
        help="simulated tests of each design; 0 for none (default: 4000)",
    )
    plan.add_argument("--seed", type=int, default=0)
    _add_results(plan, kinds=False, report=False)

    study = add("study", "run a simulation study, or continue one")
    study.add_argument(
        "file", metavar="FILE", help="a TOML study file, or a bundled one, such as example"
    )
    study.add_argument("--out", metavar="DIR", required=True, help="the result folder")
    _add_plugin(study)
    study.add_argument("--replicates", type=int, help="overrides the file")
    study.add_argument("--resamples", type=int, help="for each bootstrap; overrides the file")
    study.add_argument("--block", type=int, help="replicates in each unit of work")
    study.add_argument("--cluster", metavar="ADDRESS", help="a Dask scheduler")
    study.add_argument(
        "--keep-estimates", action="store_true", help="write every replicate's estimates as Parquet"
    )

    reproduce = add(
        "reproduce", "rerun a published study, and set our values beside the printed ones"
    )
    reproduce.add_argument(
        "name", nargs="?", choices=[*PAPERS, "all"], help="leave out to list the papers"
    )
    reproduce.add_argument(
        "--out",
        metavar="DIR",
        default="results",
        help="each paper gets a folder in it (default: results)",
    )
    reproduce.add_argument("--replicates", type=int, help="overrides the paper's count")
    return top
