"""Expected values that owe nothing to wbx: stored references, and plain NumPy and SciPy."""

import json
from pathlib import Path

import numpy as np
from scipy import optimize, special

import wbx

_EXPECTED = Path(__file__).with_name("expected")
REFERENCE = json.loads((_EXPECTED / "reference.json").read_text())["datasets"]
HARD_CASES = json.loads((_EXPECTED / "hard_cases.json").read_text())


def datasets():
    """The reference data as one batch, in the order of REFERENCE."""
    data = wbx.datasets
    return wbx.Lifetimes(
        dict(
            zip(
                REFERENCE,
                [data.kevlar(), data.nsclc("RT"), data.nsclc("CT+RT"), data.fifteen()],
                strict=True,
            )
        )
    )


def reference(*keys):
    """An entry for each dataset; NaN where there is none."""
    values = []
    for entry in REFERENCE.values():
        for key in keys:
            entry = None if entry is None else entry[key]
        values.append(np.nan if entry is None else entry)
    return np.array(values)


def hard_case(name):
    case = HARD_CASES[name]
    upper = [np.inf if end is None else end for end in case["upper"]]
    return wbx.Lifetimes.from_intervals(case["lower"], upper, case["count"], case["entry"])


def loglik(data, shape, log_scale):
    """The textbook log-likelihood, over arrays of parameters."""
    shape, log_scale = (
        np.asarray(x, float)[..., None] for x in np.broadcast_arrays(shape, log_scale)
    )
    with np.errstate(all="ignore"):
        lower = np.maximum(data.lower, data.entry)
        low, high, entry = (
            np.exp(shape * (np.log(t) - log_scale)) for t in (lower, data.upper, data.entry)
        )
        exact = np.log(shape / lower) + shape * (np.log(lower) - log_scale)
        terms = entry - low + np.where(data.event, exact, np.log(-np.expm1(low - high)))
        return np.nan_to_num(np.sum(data.count * terms, axis=-1), nan=-np.inf, neginf=-np.inf)


def profile_mle(time, event, count=1):
    """The shape and the log scale for right-censored rows, by Brent's method on the score."""
    y, count = np.log(time / time.max()), np.broadcast_to(count, time.shape)
    mean = np.average(y[event], weights=count[event])

    def score(log_shape):
        return (
            np.exp(-log_shape)
            + mean
            - np.average(y, weights=count * np.exp(np.exp(log_shape) * y) + 1e-300)
        )

    shape = np.exp(optimize.brentq(score, -20, 40, xtol=1e-14))
    return shape, np.log(time.max()) + (
        special.logsumexp(shape * y, b=count) - np.log(count[event].sum())
    ) / shape


def maximize(function, start):
    options = {"xatol": 1e-9, "fatol": 1e-12, "maxiter": 4000}
    found = optimize.minimize(lambda x: -function(*x), start, method="Nelder-Mead", options=options)
    return found.x, -found.fun


class Grid:
    """A posterior by brute force, on an even grid in log shape and log scale."""

    def __init__(self, data, log_prior, shapes, scales, points=500):
        """`log_prior(shape, scale)` is a density in those two. The ranges must hold all the
        mass."""
        edges = [np.linspace(*np.log(ends), points + 1) for ends in (shapes, scales)]
        self.shape, self.scale = np.exp(
            np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in edges), indexing="ij")
        )
        self.edges = {"shape": edges[0], "scale": edges[1]}
        log = (
            loglik(data, self.shape, np.log(self.scale))
            + log_prior(self.shape, self.scale)
            + np.log(self.shape * self.scale)
        )
        self.log_evidence = special.logsumexp(log) + sum(np.log(e[1] - e[0]) for e in edges)
        self.weight = special.softmax(log)

    def mean(self, values):
        return np.sum(self.weight * values)

    def quantile(self, name, probability):
        from scipy.interpolate import CubicSpline

        cdf = CubicSpline(
            self.edges[name], np.append(0, np.cumsum(self.weight.sum(axis=int(name == "shape"))))
        )
        return np.exp(optimize.brentq(lambda x: cdf(x) - probability, *self.edges[name][[0, -1]]))
