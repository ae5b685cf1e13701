"""How a failed or infinite result reaches the user: an error for one sample, a warning for many."""

import numpy as np

from wbx._errors import NoEstimateError, warn
from wbx._status import Status


def report(status: np.ndarray, single: bool, what: str = "estimate", detail: str = "") -> None:
    """Raise or warn about the statuses that are not OK."""
    if not status.any():
        return
    if single:
        raise NoEstimateError(Status(status[status != 0][0]), detail)
    codes, counts = np.unique(status[status != 0], return_counts=True)
    reasons = ", ".join(
        f"{count:,} {Status(code).label}" for code, count in zip(codes, counts, strict=True)
    )
    warn(f"{counts.sum():,} of {status.size:,} samples have no {what}, and get NaN: {reasons}.")


def warn_of(message: str) -> None:
    if message:
        warn(message)
