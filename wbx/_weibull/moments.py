"""The Weibull's standardized central moments, which cancel badly at large shapes."""

import functools
import math
from types import ModuleType
from typing import Any

import numpy as np

from wbx._numerics.traced import Scalar

_SERIES_FROM = 16.0
_TERMS = 30


@functools.cache
def _series(order: int) -> np.ndarray:
    """Coefficients in h = 1/shape, highest first, of E[(T/mean - 1)^order] / h^order."""
    from scipy.special import zeta

    degree = np.arange(_TERMS)
    log_gamma = np.zeros(_TERMS)  # log gamma(1 + h), less its linear term
    log_gamma[2:] = zeta(degree[2:]) * (-1.0) ** degree[2:] / degree[2:]
    total = np.zeros(_TERMS)
    for power in range(2, order + 1):
        exponent = log_gamma * (float(power) ** degree - power)
        raw = np.zeros(_TERMS)  # exp of that series, by the usual recurrence
        raw[0] = 1
        for m in range(1, _TERMS):
            raw[m] = (degree[1 : m + 1] * exponent[1 : m + 1]) @ raw[m - 1 :: -1] / m
        total += math.comb(order, power) * (-1) ** (order - power) * raw
    return total[order:][::-1]


def log_gamma(xp: ModuleType, x: Any) -> Any:
    """The log gamma function, in NumPy or JAX as `xp` is."""
    if xp is np:
        from scipy.special import gammaln as host

        return host(x)
    from jax.scipy.special import gammaln

    return gammaln(x)


def log_central_moment(xp: ModuleType, shape: Scalar, order: int) -> tuple[Any, Any]:
    """The log magnitude and the sign of E[(T/mean - 1)^order]."""
    large = shape > _SERIES_FROM
    h = 1 / xp.where(large, shape, _SERIES_FROM)
    by_series = xp.polyval(xp.asarray(_series(order)), h)

    step = 1 / xp.where(large, _SERIES_FROM, shape)
    log_mean = log_gamma(xp, 1 + step)
    raw = [log_gamma(xp, 1 + power * step) - power * log_mean for power in range(2, order + 1)]
    # Relative to the highest raw moment, so that small shapes do not overflow.
    direct = sum(
        math.comb(order, power) * (-1) ** (order - power) * xp.exp(log - raw[-1]) * -xp.expm1(-log)
        for power, log in enumerate(raw, start=2)
    )
    value = xp.where(large, by_series, direct)
    return xp.log(xp.abs(value)) + xp.where(large, order * xp.log(h), raw[-1]), xp.sign(value)
