"""Reading a model formula. formulaic expands its operators, and nothing is ever run as code.

A factor is a covariate, or arithmetic on covariates with a fixed list of functions. Its syntax tree
is checked against that list, and is then interpreted here.
"""

import ast
import functools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from wbx._data.temperature import arrhenius, arrhenius_for, assumed_celsius, unit_called

_MOST_CHARACTERS, _MOST_TERMS = 4000, 5000
# In backticks; or a word, which may hold dots, that is not part of a number and calls no function.
_NAME = re.compile(r"%in%|`[^`]*`|(?<![\w.])[^\W\d][\w.]*+(?!\s*[(\[])")

_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "arrhenius": arrhenius,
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
_IN_R = dict.fromkeys(("factor", "as.factor"), "For a categorical covariate, write C(NAME).") | {
    "strata": 'For a shape for each level, give shape_formula="C(NAME)"; or fit each apart, by by=.'
}
# Words that only spaces part, outside backticks, with any unit after them. No formula has them.
_SPACED = re.compile(r"`[^`]*`|%in%|((?<![\w.])[^\W\d][\w.]*(?: +\w[\w.]*)+(?: *\([^()`]*\))?)")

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

    @property
    def assumed_celsius(self) -> list[str]:
        """The covariates that `arrhenius` takes to be in Celsius, with nothing to say so."""

        def within(expression: Expression) -> Iterator[Any]:
            if isinstance(expression, tuple):
                yield from expression[1:] if expression[0] is assumed_celsius else ()
                yield from (name for argument in expression[1:] for name in within(argument))

        return list(dict.fromkeys(name for x in self.factors for name in within(x.expression)))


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


class _Names:
    """Plain stand-ins for the names in a formula, which Python's parser might refuse or change."""

    def __init__(self, text: str) -> None:
        self.typed: list[str] = []
        self.masked = _NAME.sub(self._stand_in, text)

    def _stand_in(self, found: re.Match[str]) -> str:
        if found[0] == "%in%":
            return found[0]
        self.typed.append(found[0])
        return f" _name{len(self.typed) - 1}_ "

    def restored(self, text: str) -> str:
        """Return some masked text with the names as they were typed."""
        return re.sub(r"_name(\d+)_", lambda found: self.typed[int(found[1])], text)

    def bare(self, stand_in: str) -> str:
        return self.restored(stand_in).strip("`")


def _called(node: ast.expr) -> str:
    """The function's name, if this is a call with one plain argument."""
    if isinstance(node, ast.Call) and len(node.args) == 1 and not node.keywords:
        return ast.unparse(node.func).removeprefix("np.")
    return ""


def _stated_unit(node: ast.Call, names: _Names) -> str | None:
    """Return the unit that follows the temperature in `arrhenius`, and take it out of the call."""
    by_name = [x.value for x in node.keywords if names.bare(x.arg or "") == "unit"]
    given = [*node.args[1:], *by_name]
    if len(given) != 1 or len(node.keywords) != len(by_name):
        return None
    node.args, node.keywords = node.args[:1], []
    return unit_called(names.restored(ast.unparse(given[0])).strip("`'\" "))


def _expression(node: Any, names: _Names) -> Expression:
    if isinstance(node, ast.Name):
        return names.bare(node.id)
    if isinstance(node, ast.Constant) and type(node.value) in (int, float):
        return float(node.value)  # type: ignore[arg-type]
    if isinstance(node, ast.BinOp | ast.UnaryOp) and type(node.op) in _OPERATORS:
        operands = [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
        return _OPERATORS[type(node.op)], *(_expression(x, names) for x in operands)
    is_arrhenius = isinstance(node, ast.Call) and ast.unparse(node.func) == "arrhenius"
    unit = _stated_unit(node, names) if is_arrhenius else None
    if _called(node) not in _FUNCTIONS:
        called = ast.unparse(node.func) if isinstance(node, ast.Call) else ""
        raise ValueError(f"{ast.unparse(node)} is not allowed. {_IN_R.get(called, _ALLOWED)}")
    argument = _expression(node.args[0], names)
    if is_arrhenius:
        return arrhenius_for(argument, unit), argument
    return _FUNCTIONS[_called(node)], argument


def _tree(code: str) -> Any:
    """Return the syntax tree, with ^ as a power. To Python it binds more loosely than + does."""
    return ast.parse(code.strip().replace("^", "**"), mode="eval").body


def _factor(code: str, names: _Names) -> Factor:
    node = _tree(code)
    if isinstance(node, ast.Name):
        return Factor(names.bare(node.id), names.bare(node.id))
    wrapper = _called(node) if _called(node) in _WRAPPERS else ""
    expression = _expression(node.args[0] if wrapper else node, names)
    # Its name keeps a ^ only if that reads rightly without the brackets that Python would drop.
    reprinted, meant = ast.unparse(ast.parse(code.strip(), mode="eval")), ast.unparse(node)
    name = names.restored(reprinted if ast.unparse(_tree(reprinted)) == meant else meant)
    if wrapper != "offset" and not any(names_in(expression)):
        raise ValueError(f"{name} names no covariate.")
    return Factor(name, expression, wrapper)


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


def _expanded(text: str) -> list[Term]:
    """Return the terms of a formula.

    formulaic sees only its operators, and a label for each factor, whose code it would rewrite.
    """
    from formulaic import Formula as Expanded
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser
    from formulaic.parser.algos import tokenize

    names, words = _Names(text), []
    factors: dict[Factor, str] = {}
    try:
        for token in tokenize(names.masked):
            word = "%in%" if token.token == "in" else token.token
            if token.kind.value in ("name", "python") and word != ".":
                plain = token.kind.value == "name"
                factor = Factor(*[names.bare(word)] * 2) if plain else _factor(word, names)
                word = factors.setdefault(factor, f"_name{len(names.typed)}_")
                names.typed.append(factor.name)
            words.append(word)
        _most_terms(DefaultFormulaParser().get_ast(" ".join(words)))
        labelled = {label: factor for factor, label in factors.items()}
        return [
            ()
            if term == "1"
            else tuple(labelled.get(x.expr) or _factor(x.expr, names) for x in term.factors)
            for term in Expanded(" ".join(words))
        ]
    except (FormulaicError, SyntaxError, ValueError, RecursionError, OverflowError) as error:
        raise ValueError(names.restored(str(error).splitlines()[0])) from None


def _read(text: str) -> Formula:
    if len(text) > _MOST_CHARACTERS or not text.strip():
        raise ValueError(f"it must have from 1 to {_MOST_CHARACTERS:,} characters.")
    if spaced := next(filter(None, _SPACED.findall(text)), None):
        raise ValueError(
            f"put a name that holds spaces in backticks, whole, as in `{spaced}`; and put + "
            "between terms."
        )
    terms, offsets = [], []
    for factors in _expanded(text):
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
    try:
        return _read(text)
    except ValueError as error:
        raise ValueError(f"{argument} {text[:200]!r} cannot be used: {error}") from None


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


def find_coefficient(given: str, names: Iterable[str]) -> str | None:
    """Return the one of these names that is meant, whatever its spaces and its sign for a power.

    If none has the same brackets, those are ignored too.
    """
    names = list(names)
    if given in names:
        return given
    given = re.sub(r"(arrhenius\(.*?),[^,()]*\)", r"\1)", given)  # Its name leaves out a unit.
    for ignored in (r"\s", r"[\s()]") if "^" in given else (r"\s",):
        first, *others = (re.sub(ignored, "", x).replace("**", "^") for x in (given, *names))
        if others.count(first) == 1:
            return names[others.index(first)]
    return None
