"""The ranges that a parameter or a quantity can have."""

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import jax.numpy as jnp

if TYPE_CHECKING:
    _Number = Any  # To a type checker, a parameter that is annotated with a range is a number.
else:
    _Number = object


class Range(_Number):
    """As an annotation it declares a parameter. Called on a function, it declares its values."""

    low: ClassVar[float]
    high: ClassVar[float]
    closed: ClassVar[bool] = False  # whether `high` itself is in the range
    vanishes: ClassVar[bool] = False  # whether `low` is, at the coordinate -`reach`
    rule: ClassVar[str]
    reach: ClassVar[float]  # of the free coordinate, within which float64 holds the value
    free: ClassVar[Any]  # from a value to that coordinate, which runs over the whole line
    bound: ClassVar[Any]  # the reverse
    stretch: ClassVar[Any]  # the derivative of `bound`, from its value

    def __init__(self, function: Callable[..., Any]) -> None:
        if not callable(function):
            raise ValueError(f"{type(self).__name__} takes a function, not {function!r}.")
        functools.update_wrapper(self, function, updated=())
        self.function = function

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


class Real(Range):
    """Any number: a parameter, as in `mu: wbx.Real`, or a quantity, as in `wbx.Real(function)`."""

    low, high, rule, reach = -math.inf, math.inf, "finite", 1e300
    free = bound = staticmethod(lambda value: value)
    stretch = staticmethod(lambda value: 1 + 0 * value)


class Positive(Range):
    """Above 0: a parameter, as in `rate: wbx.Positive`, or a quantity: `wbx.Positive(function)`."""

    low, high, rule, reach = 0.0, math.inf, "positive and finite", 690.0
    free, bound = staticmethod(jnp.log), staticmethod(jnp.exp)
    stretch = staticmethod(lambda value: value)


class NonNegative(Positive):
    """0 or above: a parameter, as in `growth: wbx.NonNegative`, whose estimate may then be 0."""

    rule = "at least 0 and finite"
    vanishes = True

    @staticmethod
    def free(value: Any) -> Any:
        return jnp.where(value == 0, -Positive.reach, jnp.log(jnp.where(value == 0, 1, value)))

    @staticmethod
    def bound(x: Any) -> Any:
        return jnp.where(x <= -Positive.reach, 0, jnp.exp(x))


class Probability(Range):
    """From 0 to 1: a parameter, `p: wbx.Probability`, or a quantity: `wbx.Probability(f)`."""

    low, high, rule, reach = 0.0, 1.0, "between 0 and 1", 30.0
    free, bound = staticmethod(jax.scipy.special.logit), staticmethod(jax.nn.sigmoid)
    stretch = staticmethod(lambda value: value * (1 - value))


class Fraction(Range):
    """Above 0 and up to 1, which is a value like any other."""

    low, high, rule, reach = 0.0, 1.0, "above 0 and at most 1", 690.0
    closed = True
    free, bound = staticmethod(jnp.log), staticmethod(jnp.exp)
    stretch = staticmethod(lambda value: value)
