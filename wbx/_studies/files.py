"""Study files: TOML to the arguments of a `Study`, with each mistake reported by its key."""

import dataclasses
import inspect
import itertools
import os
import tomllib
from collections.abc import Callable, Iterable
from typing import Any

from wbx import losses, priors, schemes
from wbx._errors import StudyError, exactly_one, one_of, real
from wbx._estimators.bayes import Bayes
from wbx._estimators.lindley import Lindley
from wbx._estimators.mcmc import MCMC
from wbx._estimators.mle import MLE
from wbx._estimators.moments import Moments
from wbx._estimators.rank_regression import RankRegression
from wbx._weibull.distribution import Weibull

_MOST_BYTES = 10_000_000
_MOST_TRUTHS = 100_000
_SETTINGS = ("replicates", "seed", "quantities", "measures", "baseline", "level")
_TESTS = ("n", "scheme", "tests")
_SCALES = ("scale", "theta", "rate")

KINDS: dict[str, dict[str, Any]] = {
    "estimator": {cls.kind: cls for cls in (MLE, RankRegression, Moments, Bayes, Lindley, MCMC)},
    **{
        family: {getattr(module, name).kind: getattr(module, name) for name in module.__all__}
        for family, module in (("prior", priors), ("loss", losses), ("scheme", schemes))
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


def build(family: str, key: str, given: Any) -> Any:
    """An estimator, prior, loss or scheme, from a table with a `kind` or from the kind alone."""
    given = _table(key, {"kind": given} if isinstance(given, str) else given, None)
    one_of(f"{key}.kind", given.get("kind"), KINDS[family])
    cls = KINDS[family][given["kind"]]
    fields = dataclasses.fields(cls)
    required = [field.name for field in fields if field.default is dataclasses.MISSING]
    _table(key, given, ["kind", *(field.name for field in fields)], required)
    arguments = {name: value for name, value in given.items() if name != "kind"}
    for name, value in arguments.items():
        if name in KINDS:
            arguments[name] = build(name, f"{key}.{name}", value)
        elif name == "distribution":
            arguments[name] = _weibull(f"{key}.{name}", value)
        elif cls is priors.independent:
            arguments[name] = _numpyro(f"{key}.{name}", value)
    return _make(key, cls, arguments)


def _weibull(key: str, given: Any) -> Weibull:
    given = _table(key, given, ["shape", *_SCALES], ["shape"])
    return _make(
        key, Weibull, {name: real(f"{key}.{name}", value, 0) for name, value in given.items()}
    )


def _numpyro(key: str, given: Any) -> Any:
    import jax
    from numpyro import distributions

    known = [
        "Exponential",
        "Gamma",
        "HalfCauchy",
        "HalfNormal",
        "InverseGamma",
        "LogNormal",
        "LogUniform",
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


def _truths(design: dict[str, Any]) -> list[Weibull]:
    if exactly_one("design", shape=design.get("shape"), truth=design.get("truth")) == "truth":
        _table("design", design, ["truth", *_TESTS])
        return [_weibull(f"design.truth[{i}]", x) for i, x in enumerate(_each(design["truth"]))]
    name = exactly_one("design", **{name: design.get(name) for name in _SCALES})
    shapes, values = _each(design["shape"]), _each(design[name])
    if len(shapes) * len(values) > _MOST_TRUTHS:
        raise ValueError(f"design has over {_MOST_TRUTHS:,} cells, which is the limit. Split it.")
    return [
        _weibull("design", {"shape": shape, name: value})
        for shape, value in itertools.product(shapes, values)
    ]


def _tests(design: dict[str, Any]) -> dict[str, Any]:
    found = (
        {"n": design["n"]}
        if exactly_one("design", n=design.get("n"), tests=design.get("tests")) == "n"
        else {"tests": []}
    )
    for index, entry in enumerate(_each(design.get("tests", []))):
        key = f"design.tests[{index}]"
        test = _table(key, entry, ["n", "scheme"], ["n", "scheme"])
        found["tests"].append((test["n"], build("scheme", f"{key}.scheme", test["scheme"])))
    if "scheme" in design:
        found["scheme"] = [
            build("scheme", f"design.scheme[{i}]", x) for i, x in enumerate(_each(design["scheme"]))
        ]
    return found


def load(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        with open(path, "rb") as file:
            content = file.read(_MOST_BYTES + 1)
        if len(content) > _MOST_BYTES:
            raise ValueError(f"a study file may have at most {_MOST_BYTES:,} bytes.")
        wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        document = tomllib.loads(content.decode("utf-16" if wide else "utf-8-sig"))
        _table("the file", document, [*_SETTINGS, "design", "estimators", "losses"], ["design"])
        design = _table("design", document["design"], ["shape", *_SCALES, "truth", *_TESTS])
        arguments = {name: document[name] for name in _SETTINGS if name in document}
        arguments |= {"truth": _truths(design)} | _tests(design)
        for key, family in (("estimators", "estimator"), ("losses", "loss")):
            if key in document:
                entries = _table(key, document[key], None).items()
                arguments[key] = {
                    name: build(family, f"{key}.{name}", entry) for name, entry in entries
                }
    except OSError as error:
        raise StudyError(f"Cannot read {os.fspath(path)!r}: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise StudyError(f"{os.fspath(path)}: {error}") from None
    return arguments
