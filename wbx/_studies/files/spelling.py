"""Messages in the spelling of a study file. The rest of wbx writes them in Python's."""

import ast
import difflib
import json
import re
from collections.abc import Mapping
from typing import Any

_QUOTED = r"""(?<!\w)(?:'[^'\n]*'|"[^"\n]*")(?!\w)"""
_CHOICES = re.compile(
    rf" is ({_QUOTED}|\S+); the choices are ((?:(?:{_QUOTED}|None|True|False)(?:, )?)+)\."
    rf"(?: Did you mean (?:{_QUOTED})\?)?"
)
_CALL = (
    r"(?:\bwbx\.)?(?:\b(?:losses|priors|schemes)\.)?\b\w+\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)"
)
_PYTHON = re.compile(rf"{_QUOTED}|{_CALL}|\{{'[^{{}}]*\}}|\b(?:True|False)\b|(?<=\w)=(?=[\w\"'\[])")


def _suggest(match: re.Match[str]) -> str:
    """TOML has no None, and a suggestion does not depend on letter case."""
    choices = [x for x in ast.literal_eval(f"[{match[2]}]") if x is not None]
    by_spelling = {str(choice).lower(): choice for choice in choices}
    near = difflib.get_close_matches(match[1].strip("'\"").lower(), by_spelling, n=1)
    hint = f" Did you mean {by_spelling[near[0]]!r}?" if near else ""
    return f" is {match[1]}; the choices are {', '.join(map(repr, choices))}.{hint}"


def _toml(node: Any, kinds: Mapping[str, str]) -> str:
    if isinstance(node, ast.Tuple | ast.List):
        return f"[{', '.join(_toml(item, kinds) for item in node.elts)}]"
    if isinstance(node, ast.Dict):
        keys = map(ast.literal_eval, node.keys)  # type: ignore[arg-type]
        pairs = [f"{k} = {_toml(x, kinds)}" for k, x in zip(keys, node.values, strict=True)]
        return f"{{ {', '.join(pairs)} }}"
    if not isinstance(node, ast.Call):
        return json.dumps(ast.literal_eval(node), ensure_ascii=False)
    kind = json.dumps(kinds[ast.unparse(node.func).rpartition(".")[2]])
    if node.args:
        raise ValueError("Its arguments have no names.")
    pairs = [f"{x.arg} = {_toml(x.value, kinds)}" for x in node.keywords]
    return f"{{ kind = {kind}, {', '.join(pairs)} }}" if pairs else kind


def in_toml(message: str, kinds: Mapping[str, str]) -> str:
    """`kinds` holds the kind of each class, by its name. Quoted text is left as it is.

    >>> in_toml("Use MLE(shape=2.0), or relative=False.", {"MLE": "mle"})
    'Use { kind = "mle", shape = 2.0 }, or relative = false.'
    """

    def respell(match: re.Match[str]) -> str:
        if match[0] == "=":
            return " = "
        if match[0][0] in "'\"":
            return match[0]
        try:
            return _toml(ast.parse(match[0], mode="eval").body, kinds)
        except (SyntaxError, ValueError, KeyError, TypeError, RecursionError):
            return match[0]

    return _PYTHON.sub(respell, _CHOICES.sub(_suggest, message))
