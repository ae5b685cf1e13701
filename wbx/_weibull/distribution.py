"""The Weibull distribution."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from wbx._errors import DataError, exactly_one, whole
from wbx._numerics.random import exponentials, given_or_fresh, seeded
from wbx._numerics.value import require_x64
from wbx._weibull.moments import log_central_moment, log_gamma


def _library(*values: Any) -> Any:
    """JAX under a JAX transformation, and NumPy otherwise."""
    if any(isinstance(value, jax.core.Tracer) for value in values):
        require_x64()
        return jnp
    return np


def _formula(method: Callable[..., Any]) -> Callable[..., Any]:
    """Run a method, written against `self._xp`, in float64 with the right array library."""

    @functools.wraps(method)
    def run(self: "Weibull", *arguments: Any, **named: Any) -> Any:
        xp = _library(self._shape, self._log_scale, *arguments, *named.values())
        cast = functools.partial(xp.asarray, dtype=float)
        bound = Weibull._unchecked(cast(self._shape), cast(self._log_scale))
        bound._xp, bound._given = xp, self._given
        with np.errstate(all="ignore"):
            result = method(bound, *map(cast, arguments), **{k: cast(v) for k, v in named.items()})
        return np.asarray(result)[()] if xp is np else result

    return run


def _positive(name: str, value: Any) -> Any:
    if _library(value) is jnp:
        return value
    array = np.array(value)
    if array.dtype.kind not in "iuf" or not np.all((array > 0) & (array < np.inf)):
        raise DataError(f"{name} must be positive and finite, not {value!r}.")
    return array.astype(float)[()]


@jax.tree_util.register_pytree_node_class
class Weibull:
    """S(t) = exp(-(t/scale)^shape), from one of `scale`, `theta` = scale^shape or `rate` = 1/theta.

    Parameters may be arrays, and broadcast against the times. Methods return NumPy, or JAX values
    inside `jit`, `vmap` and `grad`.

    >>> float(Weibull(shape=2, theta=4).scale)
    2.0
    """

    _xp: Any = np
    _given: tuple[str, Any] = ("", None)

    def __init__(self, shape: Any, scale: Any = None, *, theta: Any = None, rate: Any = None):
        options = {"scale": scale, "theta": theta, "rate": rate}
        name = exactly_one("Weibull", **options)
        self._shape, value = _positive("shape", shape), _positive(name, options[name])
        self._given = name, value
        power = {"scale": 1.0, "theta": self._shape, "rate": -self._shape}[name]
        self._log_scale = _library(value).log(value) / power

    @classmethod
    def _unchecked(cls, shape: Any, log_scale: Any) -> "Weibull":
        """From the log scale, which stays finite where the scale does not."""
        made = object.__new__(cls)
        made._shape, made._log_scale = shape, log_scale
        return made

    def tree_flatten(self) -> tuple[tuple[Any, Any], None]:
        return (self._shape, self._log_scale), None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: tuple[Any, Any]) -> "Weibull":
        return cls._unchecked(*leaves)

    def _arguments(self) -> dict[str, Any]:
        name = self._given[0] or "scale"
        values = {"shape": self.shape, name: getattr(self, name)}
        return {k: v.item() if isinstance(v, np.generic) else v for k, v in values.items()}

    def __repr__(self) -> str:
        return "Weibull({})".format(", ".join(f"{k}={v!r}" for k, v in self._arguments().items()))

    def _identity(self) -> tuple[bytes, bytes]:
        return np.asarray(self._shape).tobytes(), np.asarray(self._log_scale).tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Weibull) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    @property
    def shape(self) -> Any:
        return self._shape

    @property
    def log_scale(self) -> Any:
        return self._log_scale

    def _parameter(self, name: str, log: Any) -> Any:
        return self._given[1] if self._given[0] == name else self._xp.exp(log)

    @property
    @_formula
    def scale(self) -> Any:
        return self._parameter("scale", self._log_scale)

    @property
    @_formula
    def theta(self) -> Any:
        return self._parameter("theta", self._shape * self._log_scale)

    @property
    @_formula
    def rate(self) -> Any:
        return self._parameter("rate", -self._shape * self._log_scale)

    def _log_ratio(self, time: Any) -> Any:
        """log(time/scale), with a harmless stand-in at times of 0 or less."""
        xp = self._xp
        time = xp.where(time <= 0, 1.0, time)
        ratio = xp.log(time) - self._log_scale
        if xp is np and self._given[0] == "scale":  # A large shape magnifies the logs' rounding.
            return xp.where(abs(ratio) < 0.5, xp.log1p((time - self.scale) / self.scale), ratio)
        return ratio

    @_formula
    def cumulative_hazard(self, time: Any) -> Any:
        return self._xp.where(time <= 0, 0.0, self._xp.exp(self._shape * self._log_ratio(time)))

    @_formula
    def survival(self, time: Any) -> Any:
        return self._xp.exp(-self.cumulative_hazard(time))

    @_formula
    def cdf(self, time: Any) -> Any:
        return -self._xp.expm1(-self.cumulative_hazard(time))

    def _log_hazard(self, time: Any) -> Any:
        xp, shape = self._xp, self._shape
        power = xp.where(shape == 1, 0.0, xp.where(shape < 1, xp.inf, -xp.inf))
        power = xp.where(time == 0, power, xp.where(time < 0, -xp.inf, -power))
        inside = ~((time <= 0) | (time == xp.inf))
        ratio = self._log_ratio(xp.where(inside, time, 1.0))
        return xp.log(shape) - self._log_scale + xp.where(inside, (shape - 1) * ratio, power)

    @_formula
    def hazard(self, time: Any) -> Any:
        return self._xp.exp(self._log_hazard(time))

    @_formula
    def log_density(self, time: Any) -> Any:
        value = self._log_hazard(time) - self.cumulative_hazard(time)
        return self._xp.where(time == self._xp.inf, -self._xp.inf, value)

    @_formula
    def density(self, time: Any) -> Any:
        return self._xp.exp(self.log_density(time))

    @_formula
    def quantile(self, probability: Any) -> Any:
        """The time by which this share has failed: `quantile(0.1)` is B10."""
        if self._xp is np and np.any((probability < 0) | (probability > 1)):
            raise DataError(f"probability must lie from 0 to 1, not {probability}.")
        return self._time_at(-self._xp.log1p(-probability))

    @_formula
    def _time_at(self, cumulative_hazard: Any) -> Any:
        return self._xp.exp(self._log_scale + self._xp.log(cumulative_hazard) / self._shape)

    def sample(self, size: int | tuple[int, ...], seed: Any = None) -> Any:
        """Draw lifetimes. `seed` is a whole number or a JAX key; without one, each call differs."""
        with jax.enable_x64(True):
            key = seed if isinstance(seed, jax.Array) else seeded(given_or_fresh(seed))
            sizes = tuple(whole("size", length, 0) for length in np.atleast_1d(size).tolist())
            batch = np.broadcast_shapes(np.shape(self._shape), np.shape(self._log_scale))
            return self._time_at(exponentials(key, np.broadcast_shapes(sizes, batch)))

    def _log_moment(self, order: Any) -> Any:
        return order * self._log_scale + log_gamma(self._xp, 1 + order / self._shape)

    @_formula
    def moment(self, order: Any) -> Any:
        """The raw moment E[T^order], which is infinite for order <= -shape."""
        xp = self._xp
        return xp.where(order <= -self._shape, xp.inf, xp.exp(self._log_moment(order)))

    @property
    def mean(self) -> Any:
        return self.moment(1)

    @property
    def median(self) -> Any:
        return self.quantile(0.5)

    def _log_relative_variance(self) -> Any:
        return log_central_moment(self._xp, self._shape, 2)[0]

    @property
    @_formula
    def variance(self) -> Any:
        return self._xp.exp(2 * self._log_moment(1) + self._log_relative_variance())

    @property
    @_formula
    def coefficient_of_variation(self) -> Any:
        return self._xp.exp(self._log_relative_variance() / 2)

    def _standardized(self, order: int) -> Any:
        log, sign = log_central_moment(self._xp, self._shape, order)
        return sign * self._xp.exp(log - order / 2 * self._log_relative_variance())

    @property
    @_formula
    def skewness(self) -> Any:
        return self._standardized(3)

    @property
    @_formula
    def kurtosis(self) -> Any:
        """Pearson's kurtosis, which is 3 for a normal distribution. SciPy's is 3 less."""
        return self._standardized(4)
