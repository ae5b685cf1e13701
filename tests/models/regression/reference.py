"""The regression cases, and a likelihood written with SciPy to check fits against."""

import json
from pathlib import Path

import numpy as np
from scipy import optimize, stats

import wbx

CASES = json.loads((Path(__file__).parents[2] / "expected" / "regression.json").read_text())
BY_NAME = {case["name"]: case for case in CASES}
ARRHENIUS = "arrhenius(celsius)"

_MOTORS = BY_NAME["imotor_arrhenius"]
HOURS = np.array(_MOTORS["lower"], float)
FAILED = np.array([upper is not None for upper in _MOTORS["upper"]])
CELSIUS = np.round(1 / np.array(_MOTORS["covariates"]["inv_kelvin"]) - 273.15)


def lifetimes(case):
    return wbx.Lifetimes.from_intervals(
        case["lower"], case["upper"], case["count"], covariates=case["covariates"]
    )


def motors(**options):
    return wbx.fit(HOURS, FAILED, covariates={"celsius": CELSIUS}, formula=ARRHENIUS, **options)


def per_ev(celsius):
    return 11604.518 / (celsius + 273.15)


def weibull_terms(log_shape, log_scale, time, event):
    law = stats.weibull_min(np.exp(log_shape), scale=np.exp(log_scale))
    return np.where(event, law.logpdf(time), law.logsf(time))


def maximized(function, start):
    """The place and the height of the maximum."""
    with np.errstate(all="ignore"):
        found = optimize.minimize(
            lambda x: np.fmin(-function(x), 1e6), start, method="BFGS", jac="3-point"
        )
    return found.x, -found.fun
