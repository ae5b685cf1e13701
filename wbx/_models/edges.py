"""Words for where a likelihood with no maximum rises to."""

import numpy as np

from wbx._core.family import Family
from wbx._core.parameterization import Parameterization
from wbx._core.ranges import Positive

# By the search coordinate, and whether it grows. These are the centre and the width of log time.
_MOVES = {
    (0, True): "moves to ever longer times",
    (0, False): "moves to ever shorter times",
    (1, True): "widens without end",
    (1, False): "narrows to a point",
}


def describe_edge(model: Parameterization, edge: int) -> str:
    """Return a sentence on the `edge` of a search: i + 1 if coordinate i grew, or minus that."""
    place, family = abs(edge) - 1, model.family
    name = model.names[place]
    if family._limits and not model.fixed and name not in family._limits:
        return f"It rises as the distribution of log time {_MOVES[min(place, 1), edge > 0]}."
    return describe_limit(family, name, edge > 0)


def describe_limit(family: type[Family], name: str, growing: bool) -> str:
    """Return a sentence that names the end of a parameter's range, and any model found there."""
    kind = family._ranges[name]
    limit = kind.high if growing else kind.low
    end = {-np.inf: "minus infinity", np.inf: "infinity"}.get(limit, f"{limit:g}")
    simpler = family._edges.get((name, 1 if growing else -1))
    sentence = f"It rises as {name} runs to {end}{f', toward {simpler}' if simpler else ''}."
    if family._builtin or growing or kind is not Positive:
        return sentence
    return (
        f"{sentence} If the formula is still a distribution at 0, declare "
        f"`{name}: wbx.NonNegative`, and 0 is then an estimate."
    )
