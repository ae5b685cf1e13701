"""The exceptions and warnings that users meet, and the checks on arguments that raise them."""

import contextlib
import difflib
import math
import numbers
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from wbx._status import Status


class DataError(ValueError):
    """The input is invalid. The message names the argument, position, value and remedy."""


class StudyError(ValueError):
    """A study, its file or its result folder cannot be used."""


class NoEstimateError(ValueError):
    """A single sample has no estimate. `status` says why."""

    def __init__(self, status: Status, detail: str = "") -> None:
        super().__init__(status, detail)
        self.status = status
        self.detail = detail

    def __str__(self) -> str:
        return f"No estimate ({self.status.label}): {self.status.message} {self.detail}".strip()


class EstimateWarning(UserWarning):
    """Some samples have no estimate, or a result is infinite."""


class DataWarning(UserWarning):
    """The input was read, but perhaps not as you meant."""


_OURS = str(Path(__file__).parent), contextlib.__file__


def warn(message: str, category: type[Warning] = EstimateWarning) -> None:
    """Warn from the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def tracing(rule: str) -> Iterator[None]:
    """Add to an error from a user's function what such a function must do."""
    try:
        yield
    except (TypeError, IndexError, AttributeError) as error:
        error.add_note(
            f"wbx compiles this function with JAX. {rule} Use jax.numpy and not NumPy, and "
            "jnp.where in place of `if` and of indexing by a mask."
        )
        raise


def one_of(name: str, value: object, choices: Iterable[Any]) -> None:
    """Refuse a value that is not among the choices, and list them."""
    choices = list(choices)
    if not any(type(value) is type(choice) and value == choice for choice in choices):
        near = difflib.get_close_matches(str(value), [str(choice) for choice in choices], n=1)
        hint = f" Did you mean {near[0]!r}?" if near else ""
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} is {value!r}; the choices are {listed}.{hint}")


def file_to_write(name: str, given: Any, endings: Iterable[str]) -> Path:
    """Return a path that has one of these endings, in a folder that exists."""
    path = Path(given)
    one_of(f"The ending of {name}", path.suffix.lower(), endings)
    if not path.parent.is_dir():
        raise ValueError(f"There is no folder {str(path.parent)!r} for {name}.")
    return path


def real(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, closed: bool = False
) -> float:
    """Return a finite number between `low` and `high`; `closed` admits `low` itself."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if number and math.isfinite(value) and (low < value < high or (closed and value == low)):
        return float(value)
    rules = [f"{'at least' if closed else 'above'} {low:g}"] if low > -math.inf else []
    rules += [f"below {high:g}"] if high < math.inf else []
    rule = f"a finite number {' and '.join(rules)}".strip()
    raise ValueError(f"{name} must be {rule}, not {value!r}.")


def whole(name: str, value: Any, low: int = 1, high: int = 2**63 - 1) -> int:
    """Return a whole number from `low` to `high`. 1e6 counts as one."""
    number: Any = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if number and low <= value <= high and value == int(value):
        return int(value)
    span = f"of at least {low:,}" if high == 2**63 - 1 else f"from {low:,} to {high:,}"
    raise ValueError(f"{name} must be a whole number {span}, not {value!r}.")


def exactly_one(owner: str, **options: Any) -> str:
    """Return the name of the only option that is not None."""
    given = [name for name, value in options.items() if value is not None]
    if len(given) != 1:
        raise ValueError(f"{owner} takes exactly one of {', '.join(options)}; got {len(given)}.")
    return given[0]


def by_part(name: str, given: object, parts: Sequence[str], noun: str = "group") -> list[Any]:
    """Return a setting for each of some groups or causes, from a dict by name or one for all."""
    if not isinstance(given, Mapping):
        return [given] * len(parts)
    named, listed = {str(k): x for k, x in given.items()}, f"The {noun}s are {', '.join(parts)}."
    if unknown := [part for part in named if part not in parts]:
        raise ValueError(f"{name} names the {noun} {unknown[0]!r}, which is not there. {listed}")
    if missing := [part for part in parts if part not in named]:
        raise ValueError(f"{name} lacks the {noun} {missing[0]!r}. {listed}")
    return [named[part] for part in parts]
