"""Twenty families, written by their CDFs, fitted beside SciPy's search from many starts."""

import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import wbx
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
    """The highest value that BFGS reaches; whether that is at a peak; and whether at a spike."""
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
    return -best.fun, is_peak, not is_peak and is_spike(name, time, event, best.x)


def is_spike(name, time, event, logs):
    """Whether the support has closed in on the first failure, as a threshold's would."""
    times = time[event].min() * np.array([1, 0.97])
    with np.errstate(all="ignore"):
        at, before = -LAWS[name].logs(times, *np.exp(logs))[1]
    return not before > at / 10


def outcomes(name):
    time, event = samples(name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wbx.EstimateWarning)
        fit = wbx.fit(time, event, family=LAWS[name].family)
    best, is_peak, at_spike = np.transpose(list(map(scipys_best, [name] * SAMPLES, time, event)))
    logs, ok = np.log(list(fit.parameters.values())).T, fit.status == wbx.Status.OK
    ours = [
        log_likelihood(name, *row[:2], row[2][None])[0]
        for row in zip(time, event, logs, strict=True)
    ]
    assert_allclose(fit.loglik[ok], np.array(ours)[ok], atol=1e-6)
    lower = ok & (fit.loglik < best - HIGHER)
    return {
        "ok": ok.sum(),
        "peaks": is_peak.sum(),
        "found": np.sum(ok & ~lower & (is_peak == 1)),
        "lower": np.sum(lower & (at_spike == 0)),
        "below a spike": np.sum(lower & (at_spike == 1)),
    }


@pytest.mark.slow
def test_the_same_peak_as_scipys_and_never_a_lower_one():
    table = pd.DataFrame({name: outcomes(name) for name in LAWS}).T
    print(table, table.sum(), sep="\n")
    assert len(table) == 20
    assert table.found.sum() >= 0.99 * table.peaks.sum()
    assert not table.lower.any()


class ByHazard(wbx.Family):
    a: wbx.Positive
    b: wbx.Positive
    lam: wbx.Positive

    def cumulative_hazard(self, x):
        return self.a * x**self.b * jnp.exp(self.lam * x)


@pytest.mark.slow
def test_a_cdf_fits_as_its_cumulative_hazard_does_in_any_unit():
    time, event = (x[0] for x in samples("ModifiedWeibull"))
    units = np.array([1, 1e-9, 1e-3, 1e3, 1e9])
    for family in (ByHazard, LAWS["ModifiedWeibull"].family):
        fit = wbx.fit(units[:, None] * time, np.tile(event, (5, 1)), family=family)
        best = scipys_best("ModifiedWeibull", time, event)[0]
        assert_allclose(fit.loglik + event.sum() * np.log(units), best, atol=1e-6)
        ends = np.array(fit.interval("B10")) / units
        assert_allclose(ends, ends[:, :1] * np.ones(5), 1e-4)
