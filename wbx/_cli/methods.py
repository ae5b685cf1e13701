"""Estimators and schemes from flags such as --prior 'flat(theta)'. Text is parsed, never run."""

import ast
from argparse import Namespace
from typing import Any

from wbx._errors import one_of
from wbx._numerics.value import arguments_of
from wbx._studies.files.kinds import KINDS, Families, build, named_family

_BAYESIAN = [kind for kind, cls in KINDS["estimator"].items() if cls.bayesian]


def _value(node: ast.expr, group: str | None) -> Any:
    """A study file's form of a literal, a bare word, or a call that names a kind."""
    if isinstance(node, ast.Name):
        return {"true": True, "false": False}.get(node.id, node.id)
    if isinstance(node, ast.Tuple | ast.List):
        return [_value(item, None) for item in node.elts]
    if isinstance(node, ast.Dict):
        pairs: Any = zip(node.keys, node.values, strict=True)
        return {str(_value(key, None)): _value(value, None) for key, value in pairs}
    if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
        return ast.literal_eval(node)
    named = {str(x.arg): _value(x.value, x.arg) for x in node.keywords if x.arg is not None}
    for x in node.keywords:  # Names such as a coefficient's, as in **{"log(volts)": Normal(...)}.
        if x.arg is None:
            if not isinstance(x.value, ast.Dict):
                raise ValueError('** must be followed by a dict, as in **{"NAME": VALUE}.')
            named |= _value(x.value, None)
    if group not in KINDS:  # a NumPyro distribution
        if node.args:
            raise ValueError(
                f"name the arguments of {node.func.id}, as in Gamma(concentration=2, rate=1)."
            )
        return {"distribution": node.func.id} | named
    one_of(f"the {group}", node.func.id, KINDS[group])
    fields = arguments_of(KINDS[group][node.func.id])
    names = [field.name for field in fields if not field.kw_only]
    if len(node.args) > len(names):
        raise ValueError(
            f"{node.func.id} takes {len(names)} unnamed arguments, not {len(node.args)}. Its "
            f"options are: {', '.join(field.name for field in fields) or 'none'}."
        )
    return (
        {"kind": node.func.id}
        | {name: _value(x, name) for name, x in zip(names, node.args, strict=False)}
        | named
    )


def _parse(flag: str, group: str, text: str) -> dict[str, Any]:
    kind, bracket, rest = text.strip().partition("(")
    try:
        call = f"{kind.lower().replace('-', '_')}({rest if bracket else ')'}"
        return dict(_value(ast.parse(call, mode="eval").body, group))
    except (SyntaxError, TypeError, RecursionError):
        raise ValueError(
            f"{flag} {text!r} cannot be read. Write NAME, or NAME(OPTION=VALUE, ...)."
        ) from None
    except ValueError as error:
        raise ValueError(f"{flag}: {error}") from None


def _families(text: str, families: Families) -> Any:
    """Return the family of --family; or those of NAME=FAMILY,NAME=FAMILY by name."""
    if "=" not in text:
        return named_family("--family", text, families)
    pairs = (part.rpartition("=") for part in text.split(","))
    return {name.strip(): named_family("--family", x.strip(), families) for name, _, x in pairs}


def estimator(arguments: Namespace, families: Families) -> Any:
    is_plugin = arguments.method in getattr(families, "kinds", {}).get("estimator", ())
    table = (
        {"kind": arguments.method}
        if is_plugin
        else _parse("--method", "estimator", arguments.method)
    )
    prior, loss = arguments.prior, arguments.loss
    if arguments.shape is not None:
        table["shape"] = arguments.shape
    for name in ("formula", "shape_formula"):
        if getattr(arguments, name) is not None:
            table[name] = getattr(arguments, name)
    if arguments.family is not None:
        table["family"] = _families(arguments.family, families)
    elif arguments.cause and "family" not in table:
        table["family"] = "competing_risks"
    if (shared := getattr(arguments, "shared", None)) is not None:
        names = (name.strip() for text in shared for name in text.split(","))
        table["shared"] = [name for name in names if name not in ("", "none")]
    for name, text in (("prior", prior), ("loss", loss)):
        if text is not None:
            if table["kind"] not in _BAYESIAN:
                raise ValueError(f"--{name} needs --method {', '.join(_BAYESIAN[:-1])} or mcmc.")
            table[name] = _parse(f"--{name}", name, text)
    try:
        return build("estimator", "--method", table, families)
    except ValueError as error:
        if arguments.method != "mle":
            raise
        # The default has no settings of its own, so the fault is in another flag.
        raise ValueError(str(error).removeprefix("--method: ")) from None


def scheme(text: str) -> Any:
    return build("scheme", "--scheme", _parse("--scheme", "scheme", text))
