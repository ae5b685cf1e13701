"""Regressions: a batch of small ones, and one large one."""

import importlib.util
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np

import wbx
from benchmarks.timing import Row, agree, race, timed
from benchmarks.workloads import EACH, LOOPED, SAMPLES, censored, estimates, first_call, peak_mb

_SLOPES = (0.3, -0.2, 0.1)
_COLUMNS = 20
_SURVREG = """
library(survival)
read <- function(name) as.matrix(read.table(name))
time <- read("time"); event <- read("event"); x0 <- read("x0"); x1 <- read("x1"); x2 <- read("x2")
one <- function(i) {
  f <- survreg(Surv(time[i, ], event[i, ]) ~ x0[i, ] + x1[i, ] + x2[i, ], y = FALSE)
  c(1 / f$scale, coef(f))
}
invisible(one(1))
took <- system.time(fits <- sapply(seq_len(nrow(time)), one))[["elapsed"]]
cat(format(c(took, fits), digits = 15))
"""


def with_covariates(shape: tuple[int, ...], slopes: Any) -> tuple[Any, Any, dict[str, Any]]:
    """W1's design, with normal covariates on the log scale."""
    rng = np.random.default_rng(0)
    life, covariates = 2 * rng.weibull(1.5, shape), {}
    for index, slope in enumerate(slopes):
        covariates[f"x{index}"] = column = rng.standard_normal(shape)
        life *= np.exp(slope * column)
    return np.minimum(life, 2.6), life < 2.6, covariates


def coefficients(time: Any, event: Any, covariates: dict[str, Any]) -> tuple[Any, ...]:
    fit = wbx.fit(time, event, covariates=covariates)
    found = fit.parameters
    return *found.values(), *map(fit.se, found)


def _lifelines(time: Any, event: Any, covariates: dict[str, Any]) -> list[Any]:
    import pandas as pd
    from lifelines import WeibullAFTFitter

    def one(index: int) -> list[float]:
        columns = {"time": time, "event": event, **covariates}
        frame = pd.DataFrame({name: column[index] for name, column in columns.items()})
        found = WeibullAFTFitter().fit(frame, "time", "event").params_
        return [np.exp(found["rho_", "Intercept"]), *found["lambda_"][["Intercept", *covariates]]]

    return list(map(one, range(LOOPED)))


def _survreg(time: Any, event: Any, covariates: dict[str, Any], samples: int) -> tuple[float, Any]:
    """Seconds a fit in a loop, timed inside R, and the estimates."""
    with tempfile.TemporaryDirectory() as folder:
        for name, column in {"time": time, "event": event, **covariates}.items():
            np.savetxt(f"{folder}/{name}", column[:samples])
        printed = subprocess.check_output(["Rscript", "-e", _SURVREG], cwd=folder, text=True)
    numbers = np.array(printed.split(), float)
    return numbers[0] / samples, numbers[1:].reshape(samples, -1)


def w9() -> Iterator[Row]:
    """W1 with three covariates of its own for each sample: the coefficients and their SEs."""
    data, plain = with_covariates((SAMPLES, 100), _SLOPES), censored()
    found, cold = first_call(lambda: np.stack(coefficients(*data), 1))
    estimates(*plain)
    each = race({"W9": lambda: coefficients(*data), "W1": lambda: estimates(*plain)}, 11)
    ours, w1 = (1e6 * each[name] / SAMPLES for name in ("W9", "W1"))
    yield Row("W9", "W1", EACH, ours, w1, at_most=8, **cold)
    # A slope may lie close to 0, so the exponentials are compared.
    if importlib.util.find_spec("lifelines"):
        agree("lifelines", np.exp(found[:LOOPED, :5]), np.exp(_lifelines(*data)), 2e-3)
        seconds = race({"loop": lambda: _lifelines(*data)}, 3)["loop"]
        yield Row("W9", "lifelines loop", EACH, ours, 1e6 * seconds / LOOPED)
    if shutil.which("Rscript"):
        seconds, theirs = _survreg(*data, samples=500)
        agree("survreg", np.exp(found[:500, :5]), np.exp(theirs), 1e-6)
        yield Row("W9", "R survreg loop", EACH, ours, 1e6 * seconds)


def _one_fit(rows: int) -> tuple[float, float]:
    """Warm seconds; and the peak memory beyond that of a small fit of the same model."""
    slopes = np.linspace(-0.2, 0.2, _COLUMNS)
    coefficients(*with_covariates((1000,), slopes))
    before, data = peak_mb(), with_covariates((rows,), slopes)
    np.testing.assert_allclose(coefficients(*data)[2 : 2 + _COLUMNS], slopes, atol=5 / rows**0.5)
    return min(timed(lambda: coefficients(*data))[0] for _ in range(3)), peak_mb() - before


def regression_growth() -> Iterator[Row]:
    """One fit of a million rows and 20 covariates, beside a tenth of that. Each has a process."""
    command = [sys.executable, "-m", "benchmarks.regression"]
    large, small = (
        list(map(float, subprocess.check_output([*command, str(rows)], text=True).split()))
        for rows in (10**6, 10**5)
    )
    for index, unit in enumerate(("s", "MB")):
        name = "a regression on 1e6 rows over 1e5"
        yield Row("growth", name, unit, large[index], small[index], at_most=12)


if __name__ == "__main__":
    print(*_one_fit(int(sys.argv[1])))
