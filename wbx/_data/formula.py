"""Reading a model formula. formulaic expands its operators, and nothing is ever run as code.

A factor is a covariate, or arithmetic on covariates with a fixed list of functions. Its syntax tree
is checked against that list, and is then interpreted here.
"""

import ast
import functools
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

KELVIN = 273.15
KELVIN_PER_EV = 11604.518  # the reciprocal of Boltzmann's constant
_MOST_CHARACTERS, _MOST_TERMS = 4000, 5000


def _arrhenius(celsius: Any) -> Any:
    return np.where(celsius > -KELVIN, KELVIN_PER_EV / (celsius + KELVIN), np.nan)


_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "arrhenius": _arrhenius,
    "I": np.positive,
}
_WRAPPERS = ("C", "offset")
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_ALLOWED = (
    "A formula may hold covariates, numbers, arithmetic inside I(...), and the functions "
    f"{', '.join([*_FUNCTIONS, *_WRAPPERS])}, each of one argument. Put an unusual name in "
    "backticks."
)

# A covariate's name, a number, or a NumPy function followed by its arguments.
Expression = str | float | tuple[Any, ...]


class Factor(NamedTuple):
    """`wrapper` is "C" for one that is declared categorical, "offset", or empty."""

    name: str
    expression: Expression
    wrapper: str = ""


Term = tuple[Factor, ...]  # The intercept is the empty one.


class Formula(NamedTuple):
    terms: tuple[Term, ...]
    offsets: tuple[Factor, ...] = ()

    @property
    def factors(self) -> list[Factor]:
        return list(dict.fromkeys([*(x for term in self.terms for x in term), *self.offsets]))

    @property
    def covariates(self) -> list[str]:
        return list(dict.fromkeys(name for x in self.factors for name in names_in(x.expression)))


def names_in(expression: Expression) -> Iterator[str]:
    if isinstance(expression, str):
        yield expression
    elif isinstance(expression, tuple):
        for argument in expression[1:]:
            yield from names_in(argument)


def evaluate(expression: Expression, values: Mapping[str, Any]) -> Any:
    if not isinstance(expression, tuple):
        return values[expression] if isinstance(expression, str) else expression
    with np.errstate(all="ignore"):
        return expression[0](*(evaluate(argument, values) for argument in expression[1:]))


def _called(node: ast.expr) -> str:
    """The function's name, if this is a call with one plain argument."""
    if isinstance(node, ast.Call) and len(node.args) == 1 and not node.keywords:
        return ast.unparse(node.func).removeprefix("np.")
    return ""


def _expression(node: Any, quoted: dict[str, str]) -> Expression:
    if isinstance(node, ast.Name):
        return quoted.get(node.id, node.id)
    if isinstance(node, ast.Constant) and type(node.value) in (int, float):
        return float(node.value)  # type: ignore[arg-type]
    if isinstance(node, ast.BinOp | ast.UnaryOp) and type(node.op) in _OPERATORS:
        operands = [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
        return _OPERATORS[type(node.op)], *(_expression(x, quoted) for x in operands)
    if _called(node) in _FUNCTIONS:
        return _FUNCTIONS[_called(node)], _expression(node.args[0], quoted)
    raise ValueError(f"{ast.unparse(node)} is not allowed. {_ALLOWED}")


def _factor(text: str, method: str) -> Factor:
    if method == "lookup":
        return Factor(text, text)
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        quoted[name := f"_quoted_{len(quoted)}_"] = match[1]
        return name

    node: Any = ast.parse(re.sub("`([^`]*)`", stand_in, text).replace("^", "**"), mode="eval").body
    wrapper = _called(node) if _called(node) in _WRAPPERS else ""
    expression = _expression(node.args[0] if wrapper else node, quoted)
    if wrapper != "offset" and not any(names_in(expression)):
        raise ValueError(f"{text} names no covariate.")
    return Factor(text, expression, wrapper)


def _most_terms(node: Any) -> float:
    """A bound on the terms that a formula's syntax tree expands to."""
    if not hasattr(node, "operator"):
        return 1
    symbol, sizes = node.operator.symbol, [_most_terms(argument) for argument in node.args]
    if symbol == "|" or (symbol == "~" and len(sizes) > 1):
        raise ValueError('give only the right side, as in "log(volts) + supplier".')
    if symbol == ".":
        raise ValueError("name each covariate.")
    if symbol in ("**", "^"):
        power = str(node.args[1])
        if not (power.isdecimal() and int(power) < 10):
            raise ValueError("a power of terms must be a digit. For a square write I(x**2).")
        if not hasattr(node.args[0], "operator"):
            raise ValueError(f"for a power of a covariate write I({node.args[0]}**{power}).")
        size = sizes[0] ** int(power)
    else:
        size = sum(sizes) + (sizes[0] * sizes[1] if symbol in ("*", ":") else 0)
    if size > _MOST_TERMS:
        raise ValueError("it has too many terms.")
    return size


def _read(text: str) -> Formula:
    from formulaic import Formula as Expanded
    from formulaic.parser import DefaultFormulaParser

    if len(text) > _MOST_CHARACTERS or not text.strip():
        raise ValueError(f"it must have from 1 to {_MOST_CHARACTERS:,} characters.")
    _most_terms(DefaultFormulaParser().get_ast(text))
    terms, offsets = [], []
    for term in Expanded(text):
        own = [] if term == "1" else term.factors
        factors = tuple(_factor(x.expr, x.eval_method.value) for x in own)
        if not any(factor.wrapper == "offset" for factor in factors):
            terms.append(factors)
        elif len(factors) == 1:
            offsets.append(factors[0])
        else:
            raise ValueError("an offset cannot be part of an interaction.")
    if not terms:
        raise ValueError("it has no coefficient to estimate.")
    return Formula(tuple(terms), tuple(offsets))


@functools.lru_cache(maxsize=256)
def _parsed(argument: str, text: str) -> Formula:
    from formulaic.errors import FormulaicError

    try:
        return _read(text)
    except (FormulaicError, SyntaxError, ValueError, RecursionError, OverflowError) as error:
        reason = str(error).splitlines()[0]
        raise ValueError(f"{argument} {text[:200]!r} cannot be used: {reason}") from None


def parse(argument: str, text: Any) -> Formula:
    if not isinstance(text, str):
        raise ValueError(f'{argument} must be text such as "log(volts) + supplier", not {text!r}.')
    return _parsed(argument, text)


def covariates_of(formula: str | None, shape_formula: str | None) -> list[str]:
    given = {"formula": formula, "shape_formula": shape_formula}.items()
    parsed = [parse(argument, text) for argument, text in given if text is not None]
    return list(dict.fromkeys(name for one in parsed for name in one.covariates))


def sum_of(names: Any) -> str:
    """The formula that adds up these covariates."""
    return " + ".join(name if name.isidentifier() else f"`{name}`" for name in names) or "1"
