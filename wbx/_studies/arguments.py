"""A study's arguments, in the forms that it keeps."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wbx._errors import exactly_one, whole
from wbx._model.scheme import Scheme
from wbx._simulation.simulate import MOST_UNITS
from wbx.schemes import Complete

MOST_CELLS = 100_000


def listed(name: str, value: Any) -> list[Any]:
    several = isinstance(value, Sequence | np.ndarray) and not isinstance(value, str)
    if several and not 0 < len(value) <= MOST_CELLS:
        raise ValueError(f"{name} must have from 1 to {MOST_CELLS:,} entries, not {len(value):,}.")
    return list(value) if several else [value]


def tests_of(n: Any, scheme: Any, tests: Any) -> list[tuple[int, Scheme]]:
    if exactly_one("Study", n=n, tests=tests) == "n":
        sizes, schemes = listed("n", n), listed("scheme", scheme)
        if len(sizes) * len(schemes) > MOST_CELLS:
            raise ValueError(f"A study may have {MOST_CELLS:,} cells. Split it.")
        tests = list(itertools.product(sizes, schemes))
    elif scheme != Complete() or not all(
        isinstance(x, Sequence) and len(x) == 2 for x in listed("tests", tests)
    ):
        raise ValueError("tests must be a list of pairs (n, scheme), and takes the place of both.")
    return [(whole("n", size, 1, MOST_UNITS), scheme) for size, scheme in tests]


def by_name(name: str, values: Any) -> dict[str, Any]:
    if not isinstance(values, Mapping) or not values:
        raise ValueError(f"{name} must be a dict with one or more entries by name, not {values!r}.")
    return dict(values)
