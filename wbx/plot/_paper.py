"""Probability paper: the scale of the share failed on which a family's CDF is a straight line."""

from typing import Any

import numpy as np

from wbx._model.family import Family
from wbx._weibull.distribution import Weibull

# On Weibull paper, for shares from 2e-16 to 1 - 1e-15.
_HEIGHTS = np.r_[np.linspace(-36, -6, 1024, endpoint=False), np.linspace(-6, 3.55, 7168)]


def _to_weibull(share: Any) -> Any:
    return np.log(-np.log1p(-np.clip(share, 1e-300, 1 - 1e-15)))


def _from_weibull(height: Any) -> Any:
    return -np.expm1(-np.exp(np.minimum(height, 50)))


def paper(distribution: Family) -> tuple[Any, Any]:
    """The height for a share, and the reverse. A height is a log quantile of this distribution.

    So if log time has only a location and a scale, every member of the family is straight too.
    """
    if isinstance(distribution, Weibull):
        return _to_weibull, _from_weibull
    with np.errstate(divide="ignore"):
        logs = np.log(distribution._time_at(np.exp(_HEIGHTS)))
    known = np.isfinite(logs)
    return (
        lambda share: np.interp(_to_weibull(share), _HEIGHTS[known], logs[known]),
        lambda height: _from_weibull(np.interp(height, logs[known], _HEIGHTS[known])),
    )
