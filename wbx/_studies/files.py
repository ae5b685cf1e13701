"""Study files: TOML to the arguments of a `Study`, with each mistake reported by its key."""

import dataclasses
import inspect
import itertools
import math
import os
import tomllib
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from wbx import losses, priors, schemes
from wbx._errors import StudyError, exactly_one, one_of, real
from wbx._estimators.base import family_of
from wbx._estimators.bayes import Bayes
from wbx._estimators.lindley import Lindley
from wbx._estimators.mcmc import MCMC
from wbx._estimators.mle import MLE
from wbx._estimators.moments import Moments
from wbx._estimators.mps import MPS
from wbx._estimators.rank_regression import RankRegression
from wbx._model.family import Family
from wbx._numerics.value import arguments_of
from wbx._simulation.regression import Regression
from wbx._weibull.distribution import Weibull
from wbx._weibull.risks import causes_in

_MOST_BYTES = 10_000_000
_MOST_TRUTHS = 100_000
_SETTINGS = ("replicates", "seed", "quantities", "measures", "baseline", "level", "at")
_TESTS = ("n", "scheme", "tests")

Families = Sequence[type[Family]]

KINDS: dict[str, dict[str, Any]] = {
    "estimator": {
        cls.kind: cls for cls in (MLE, MPS, RankRegression, Moments, Bayes, Lindley, MCMC)
    },
    **{
        group: {getattr(module, name).kind: getattr(module, name) for name in module.__all__}
        for group, module in (("prior", priors), ("loss", losses), ("scheme", schemes))
    },
}


def _table(
    key: str, value: Any, allowed: Iterable[str] | None, required: Iterable[str] = ()
) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{key} must be a table, not {value!r}.")
    for name in value if allowed is not None else ():
        one_of(f"A key in {key}", name, allowed or ())
    for name in required:
        if name not in value:
            raise ValueError(f"{key} needs the key {name!r}.")
    return value


def _make(key: str, constructor: Callable[..., Any], arguments: dict[str, Any]) -> Any:
    try:
        return constructor(**arguments)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{key}: {error}") from None


def build(group: str, key: str, given: Any, families: Families = ()) -> Any:
    """An estimator, prior, loss or scheme, from a table with a `kind` or from the kind alone.

    `families` holds the user's own, which it may name.
    """
    given = _table(key, {"kind": given} if isinstance(given, str) else given, None)
    one_of(f"{key}.kind", given.get("kind"), KINDS[group])
    cls = KINDS[group][given["kind"]]
    fields = arguments_of(cls)
    required = [field.name for field in fields if field.default is dataclasses.MISSING]
    allowed = None if cls is priors.independent else ["kind", *(field.name for field in fields)]
    arguments = {
        name: x for name, x in _table(key, given, allowed, required).items() if name != "kind"
    }
    for name, value in arguments.items():
        if cls is priors.independent:
            arguments[name] = _numpyro(f"{key}.{name}", value)
        elif cls is schemes.Allocation and name == "scheme" and isinstance(value, list):
            arguments[name] = [build(name, f"{key}.{name}", x, families) for x in value]
        elif name in KINDS:
            arguments[name] = build(name, f"{key}.{name}", value, families)
        elif name == "distribution":
            arguments[name] = _distribution(f"{key}.{name}", value, Weibull, families)
        elif name == "family":
            arguments[name] = named_family(f"{key}.family", value, families)
    return _make(key, cls, arguments)


def named_family(key: str, name: Any, families: Families) -> type[Family]:
    try:
        return family_of(name, families)
    except ValueError as error:
        own = " One of your own needs --plugin FILE.py, or in Python families=." * (not families)
        raise ValueError(f"{key}: {error}{own}") from None


def _distribution(key: str, given: Any, family: type[Family], families: Families) -> Family:
    given = dict(_table(key, given, None))
    if "family" in given:
        family = named_family(f"{key}.family", given.pop("family"), families)
    family = family._for_causes(causes_in(given))
    ranges = family._ranges | family._derived
    _table(key, given, ranges, ["shape"] if family is Weibull else ())
    values = {
        name: real(
            f"{key}.{name}",
            x,
            ranges[name].low,
            math.inf if ranges[name].closed else ranges[name].high,
        )
        for name, x in given.items()
    }
    return _make(key, family, values)


def _numpyro(key: str, given: Any) -> Any:
    import jax
    from numpyro import distributions

    known = [
        "Beta",
        "Cauchy",
        "Exponential",
        "Gamma",
        "HalfCauchy",
        "HalfNormal",
        "InverseGamma",
        "LogNormal",
        "LogUniform",
        "Normal",
        "Uniform",
    ]
    one_of(f"{key}.distribution", _table(key, given, None).get("distribution"), known)
    cls = getattr(distributions, given["distribution"])
    _table(
        key,
        given,
        [
            "distribution",
            *(set(inspect.signature(cls.__init__).parameters) - {"self", "validate_args"}),
        ],
    )
    arguments: dict[str, Any] = {
        name: real(f"{key}.{name}", x) for name, x in given.items() if name != "distribution"
    }
    with jax.enable_x64(True):
        return _make(key, cls, arguments | {"validate_args": True})


def _each(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _truths(design: dict[str, Any], families: Families) -> list[Any]:
    family = named_family("design.family", design.get("family", "weibull"), families)
    if "formula" in design:
        formulas = {name: design.get(name) for name in ("formula", "shape_formula")}
        _table("design", design, [*formulas, "parameters", "family", *_TESTS], ["parameters"])
        return [
            _make("design", Regression, {"parameters": x, "family": family, **formulas})
            for x in _each(design["parameters"])
        ]
    if "truth" not in design:
        family = family._for_causes(causes_in(design))
    names = [*family._ranges, *family._derived] or ["shape[NAME]"]
    _table("design", design, [*names, "family", "truth", *_TESTS])
    if exactly_one("design", **{name: design.get(name) for name in (names[0], "truth")}) == "truth":
        _table("design", design, ["family", "truth", *_TESTS])
        listed = enumerate(_each(design["truth"]))
        return [_distribution(f"design.truth[{i}]", x, family, families) for i, x in listed]
    if family is Weibull:
        exactly_one("design", **{name: design.get(name) for name in names[1:]})
    grid = {name: _each(design[name]) for name in names if name in design}
    if math.prod(map(len, grid.values())) > _MOST_TRUTHS:
        raise ValueError(f"design has over {_MOST_TRUTHS:,} cells, which is the limit. Split it.")
    return [
        _distribution("design", dict(zip(grid, values, strict=True)), family, families)
        for values in itertools.product(*grid.values())
    ]


def _tests(design: dict[str, Any], families: Families) -> dict[str, Any]:
    found = (
        {"n": design["n"]}
        if exactly_one("design", n=design.get("n"), tests=design.get("tests")) == "n"
        else {"tests": []}
    )
    for index, entry in enumerate(_each(design.get("tests", []))):
        key = f"design.tests[{index}]"
        test = _table(key, entry, ["n", "scheme"], ["n", "scheme"])
        found["tests"].append(
            (test["n"], build("scheme", f"{key}.scheme", test["scheme"], families))
        )
    if "scheme" in design:
        found["scheme"] = [
            build("scheme", f"design.scheme[{i}]", x, families)
            for i, x in enumerate(_each(design["scheme"]))
        ]
    return found


def load(path: str | os.PathLike[str], families: Families = ()) -> dict[str, Any]:
    try:
        with open(path, "rb") as file:
            content = file.read(_MOST_BYTES + 1)
        if len(content) > _MOST_BYTES:
            raise ValueError(f"a study file may have at most {_MOST_BYTES:,} bytes.")
        wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        document = tomllib.loads(content.decode("utf-16" if wide else "utf-8-sig"))
        _table(
            "the file",
            document,
            [*_SETTINGS, "family", "design", "estimators", "losses"],
            ["design"],
        )
        design = {"family": document.get("family", "weibull")} | _table(
            "design", document["design"], None
        )
        arguments = {name: document[name] for name in _SETTINGS if name in document}
        arguments |= {"truth": _truths(design, families)} | _tests(design, families)
        for key, group in (("estimators", "estimator"), ("losses", "loss")):
            if key in document:
                entries = _table(key, document[key], None).items()
                arguments[key] = {
                    name: build(group, f"{key}.{name}", entry, families) for name, entry in entries
                }
    except OSError as error:
        raise StudyError(f"Cannot read {os.fspath(path)!r}: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise StudyError(f"{os.fspath(path)}: {error}") from None
    return arguments
