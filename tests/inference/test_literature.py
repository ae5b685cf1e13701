"""Twenty families, written by their CDFs, fitted beside SciPy's search from many starts."""

import warnings

import numpy as np
from scipy import optimize

from tests.families.literature import LAWS

SAMPLES, UNITS, STARTS = 50, 60, 12
HIGHER = 1e-3  # in log-likelihood


def samples(name):
    """Tests that end at the 85% point, in which about a fifth of the units leave earlier."""
    truth, rng = LAWS[name].family(*LAWS[name].truth), np.random.default_rng(len(name))
    lives, others = truth.quantile(rng.uniform(size=(2, SAMPLES, UNITS)) ** [[[1]], [[0.3]]])
    limits = np.minimum(others, truth.quantile(0.85))
    return np.minimum(lives, limits), lives <= limits


def log_likelihood(name, time, event, logs):
    """At each row of `logs`, the logs of the parameters."""
    with np.errstate(all="ignore"):
        density, survival = LAWS[name].logs(time, *np.exp(logs).T[..., None])
        found = np.where(event, density, survival).sum(-1)
    return np.where(np.isfinite(found) & (np.abs(logs).max(-1) < 600), found, -1e10)


def scipys_best(name, time, event):
    """The highest value that BFGS reaches, and whether it lies at a peak."""
    centre, rng = np.log(LAWS[name].truth), np.random.default_rng(0)
    steps = 1e-6 * np.concatenate([[0 * centre], np.eye(len(centre)), -np.eye(len(centre))])

    def cost(x):
        values = -log_likelihood(name, time, event, x + steps)
        ahead, behind = values[1:].reshape(2, -1)
        return values[0], (ahead - behind) / 2e-6

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        starts = (
            centre + rng.normal(size=(STARTS, len(centre))) * np.linspace(0, 3, STARTS)[:, None]
        )
        ends = [optimize.minimize(cost, x, jac=True, options={"maxiter": 400}) for x in starts]
    best = min(ends, key=lambda end: end.fun)
    curvature = [cost(best.x + h)[1] - cost(best.x - h)[1] for h in 1e-3 * np.eye(len(centre))]
    curvature = (np.array(curvature) + np.transpose(curvature)) / 4e-3
    is_peak = np.abs(best.jac).max() < 1e-3 and np.linalg.eigvalsh(curvature)[0] > 1e-3
    return -best.fun, is_peak
