"""What a skilled user writes instead of wbx: profile Newton in NumPy, in cache-sized blocks.

Right censoring only, and no input checks. It is a speed baseline, not a reference for hard cases.
"""

import numpy as np


def fit(time: np.ndarray, event: np.ndarray, block: int = 500) -> np.ndarray:
    """Return one row of (shape, scale, SE of shape, SE of scale) for each row of `time`."""
    out = np.empty((len(time), 4))
    for start in range(0, len(time), block):
        rows = slice(start, start + block)
        y = np.log(time[rows])
        top = y.max(axis=1)
        y -= top[:, None]
        failures = event[rows].sum(axis=1)
        mean_failed = (y * event[rows]).sum(axis=1) / failures
        shape = 1.024 / y.std(axis=1)
        for _ in range(30):
            power = np.exp(shape[:, None] * y)
            total = power.sum(axis=1)
            power *= y
            mean = power.sum(axis=1) / total
            curvature = shape**-2 + np.einsum("ij,ij->i", power, y) / total - mean**2
            step = (1 / shape + mean_failed - mean) / (curvature * shape)
            if np.abs(step).max() < 1e-9:
                break
            shape = shape * np.exp(step)
        offset = np.log(total / failures) / shape
        scale = np.exp(top + offset)
        se_log_scale = np.sqrt((1 + (offset - mean) ** 2 / curvature) / failures) / shape
        out[rows] = np.stack(
            [shape, scale, (failures * curvature) ** -0.5, scale * se_log_scale], 1
        )
    return out
