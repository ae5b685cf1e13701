"""Quantities: what to estimate, as a function of the distribution."""

import functools
import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._errors import real, tracing
from wbx._numerics.functions import call_user
from wbx._numerics.value import Value
from wbx._weibull.distribution import Weibull
from wbx._weibull.moments import log_gamma

QuantityLike = str | Callable[[Weibull], Any]
CHOICES = (
    "shape, scale, theta, rate, mean, median, B10 (or any percentage), quantile(0.1), "
    "survival(100), hazard(100)"
)


class Terms(NamedTuple):
    """A named quantity's linked value, as multiples of these functions of the parameters."""

    one: Any = 0.0
    log_shape: Any = 0.0
    shape: Any = 0.0
    inverse_shape: Any = 0.0
    log_theta: Any = 0.0
    log_scale: Any = 0.0


class Quantity(Value):
    """A quantity, with a rising link that maps its range onto the whole line.

    The link is the log, or -log(-log(.)) for a probability, or the identity for a function that
    can be negative. Every named quantity is linear in log rate on that scale, with traced
    coefficients, so one compiled program serves them all.
    """

    traced = ("terms", "probability")

    terms: Terms | None = None
    probability: Any = False
    shape_only: bool = False
    mean_life: bool = False
    signed: bool = False
    function: Callable[[Weibull], Any] | None = None

    def line(self, shape: Any, centre: Any = 0.0, xp: Any = jnp) -> tuple[Any, Any]:
        """The intercept and slope of a named quantity in log rate, times being in exp(centre)."""
        terms = self.terms
        assert terms is not None
        intercept = (
            terms.one
            + terms.log_scale * centre
            + terms.log_shape * xp.log(shape)
            + (terms.shape + terms.log_theta * centre) * shape
            + terms.inverse_shape / shape
        )
        if self.mean_life:
            intercept += log_gamma(xp, 1 + 1 / shape)
        return intercept, -terms.log_theta - terms.log_scale / shape

    def linked(self, shape: Any, log_rate: Any, centre: Any = 0.0, xp: Any = jnp) -> Any:
        """The value on the link scale."""
        if self.function is not None:
            return self.link(self.value(shape, centre - log_rate / shape))
        intercept, slope = self.line(shape, centre, xp)
        return intercept + slope * log_rate

    def value(self, shape: Any, log_scale: Any, xp: Any = jnp) -> Any:
        if self.function is not None:
            return jnp.asarray(
                call_user(self.function, Weibull._unchecked(shape, log_scale)), float
            )
        if self.shape_only:
            return shape
        return self.unlink(self.linked(shape, 0.0, log_scale, xp), xp)

    def link(self, value: Any, xp: Any = jnp) -> Any:
        if self.signed:
            return value
        log = xp.log(value)
        return xp.where(self.probability, -xp.log(xp.where(self.probability, -log, 1.0)), log)

    def log_value(self, linked: Any, xp: Any = jnp) -> Any:
        return xp.where(self.probability, -xp.exp(-xp.where(self.probability, linked, 0.0)), linked)

    def unlink(self, linked: Any, xp: Any = jnp) -> Any:
        return linked if self.signed else xp.exp(self.log_value(linked, xp))

    def log_stretch(self, linked: Any) -> Array:
        """The log of d value / d linked."""
        if self.signed:
            return jnp.zeros_like(linked)
        return self.log_value(linked) - jnp.where(self.probability, linked, 0.0)

    @property
    def limit(self) -> float:
        """Beyond this linked value, the quantity is at the end of its range in float64."""
        return 1e300 if self.signed else 750.0

    @property
    def pivotal(self) -> bool:
        """Whether reference-prior intervals are exact for it: shape, quantiles and survival."""
        if self.terms is None or self.mean_life:
            return False
        return bool(self.shape_only or self.probability or self.terms.log_scale)


def name_of(quantity: QuantityLike) -> str:
    """How tables name a quantity."""
    return quantity if isinstance(quantity, str) else getattr(quantity, "__name__", "function")


def parse(quantity: QuantityLike) -> Quantity:
    """Read a quantity's name, which is never evaluated, or examine a function of a `Weibull`."""
    if not (isinstance(quantity, str) or callable(quantity)):
        raise ValueError(f"A quantity is a name or a function of a Weibull, not {quantity!r}.")
    return _named(quantity) if isinstance(quantity, str) else _examine(quantity)


def _life(share: float) -> Quantity:
    return Quantity(Terms(inverse_shape=math.log(-math.log1p(-share)), log_scale=1.0))


_PLAIN = {
    "shape": Quantity(Terms(log_shape=1.0), shape_only=True),
    "scale": Quantity(Terms(log_scale=1.0)),
    "theta": Quantity(Terms(log_theta=1.0)),
    "rate": Quantity(Terms(log_theta=-1.0)),
    "mean": Quantity(Terms(log_scale=1.0), mean_life=True),
    "median": _life(0.5),
}
_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"


@functools.lru_cache(maxsize=1024)
def _named(name: str) -> Quantity:
    text = name.strip().lower()
    if text in _PLAIN:
        return _PLAIN[text]
    if match := re.fullmatch(f"b{_NUMBER}", text):
        return _life(real(f"The percentage in {name!r}", float(match[1]), 0, 100) / 100)
    match = re.fullmatch(rf"(quantile|survival|hazard)\s*\(\s*{_NUMBER}\s*\)", text)
    if not match:
        raise ValueError(f"Unknown quantity {name!r}; the choices are {CHOICES}.")
    if match[1] == "quantile":
        return _life(real(f"The probability in {name!r}", float(match[2]), 0, 1))
    log_time = math.log(real(f"The time in {name!r}", float(match[2]), 0))
    if match[1] == "survival":
        return Quantity(Terms(shape=-log_time, log_theta=1.0), probability=True)
    return Quantity(Terms(one=-log_time, log_shape=1.0, shape=log_time, log_theta=-1.0))


@functools.lru_cache(maxsize=256)
def _examine(function: Callable[[Weibull], Any]) -> Quantity:
    """Learn a function's range, and whether the scale matters to it, from a grid of Weibulls."""
    shape, log_scale = np.meshgrid(
        np.geomspace(0.02, 500, 23), np.sinh(np.linspace(-6.2, 6.2, 125)), indexing="ij"
    )
    rule = "It gets a Weibull, whose mean, median and variance are properties, with no brackets."
    with jax.enable_x64(True), tracing(rule):
        evaluate = jax.jit(jax.vmap(Quantity(function=function).value))
        values = np.asarray(evaluate(shape.ravel(), log_scale.ravel()))
    if values.ndim != 1:
        raise ValueError(f"The quantity {name_of(function)} must return one number.")
    values = np.where(np.isfinite(values), values, np.nan).reshape(shape.shape)
    signed = bool(np.any(values < 0))
    at_one = values[:, log_scale[0].size // 2, None]  # A function of the shape is evaluated there.
    with np.errstate(over="ignore"):
        same = np.abs(values - at_one) <= 1e-9 * np.abs(values)
    return Quantity(
        probability=not signed and not np.any(values > 1),
        shape_only=bool(same.any() and np.all(same | np.isnan(values))),
        signed=signed,
        function=function,
    )
