"""Likelihood-ratio tests that several samples share a shape, or their whole distribution.

A group's statistic for a given member is a sum of squared roots: that of the shape, and that of the
other parameter with the shape held. Each modified root is close to standard normal in a small
sample, and for a Weibull whose units left only at failures, the exact tests give normal scores in
their place. So the p-values come from the least sum of squares of those, over the members that the
groups could share. With three parameters or more, r* is not known to help, and they are asymptotic.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._batching.compiling import call
from wbx._batching.sizes import Work
from wbx._binding import Facts
from wbx._core.family import Family
from wbx._core.likelihood import log_likelihood
from wbx._core.quantity import parse
from wbx._core.sample import Sample, centred
from wbx._data.lifetimes import Lifetimes
from wbx._data.table import Censoring
from wbx._estimators.mle import MLE
from wbx._fitting import tasks
from wbx._fitting.solved import Solved, solve
from wbx._inference.point import Point, square
from wbx._inference.profile.modified import Adjustment, ConditionalAdjustment
from wbx._models.base import Model
from wbx._numerics.gamma_table import LogGamma
from wbx._numerics.quadrature import NODES
from wbx._numerics.value import Named
from wbx._weibull.shape_test import exact_shape_root, normal_score

_STEP = 0.2  # of the differences, in SEs: long enough to pass the small jump in r* at r = 0
_MOST_STEPS = 6
_NO_FIT = 1e100  # stands for the fall in log-likelihood at a shape for which a group has no fit


class Test(NamedTuple):
    test: str
    statistic: float
    df: int
    pvalue: float


def shape_of(family: type[Family]) -> str:
    """Return the parameter that sets the spread of log time, if it has one and others; or ""."""
    names = [name for name in ("shape", "sigma") if name in family._ranges]
    return names[0] if names and len(family._ranges) > 1 else ""


def _exact_roots(sample: Sample, held: Point, common: Any, plain: list[Array]) -> list[Array]:
    """Return a Weibull's normal scores. Given the shape, rate times exposure is gamma."""
    rows = centred(sample)
    excess = common.shape * (held.distribution.log_scale - common.log_scale)
    above = LogGamma.of(rows.events).distribution(jnp.log(rows.events) + excess)[0]
    return [exact_shape_root(rows, common.shape, plain[0]), normal_score(1 - above, plain[1])]


def _roots(item: tasks.Item, model: Model, x: Array, *, kind: str) -> Array:
    """Return a group's roots at the free coordinates x, each with the earlier parameters held.

    Their `kind` is "exact", "conditional" or "modified". A plain root replaces one that is lost.
    """
    (fit, sample), family = item, model.family
    common, plain, better = family._from_free(x), [], []
    for name in sorted(family._ranges, key=lambda name: name != shape_of(family)):
        linked, last = parse(name, family).linked_of, len(model.names) == 1
        inner = model._replace(fixed=Named({**model.fixed, name: common.parameters[name]}))
        held = fit._replace(loglik=log_likelihood(common, sample)) if last else inner.mle(sample)
        sign = jnp.sign(linked(fit.distribution) - linked(common))
        plain.append(sign * jnp.sqrt(2 * (fit.loglik - held.loglik).clip(0)))
        if kind != "exact":
            profile = model.profile(sample, fit)
            adjustment = (ConditionalAdjustment if kind == "conditional" else Adjustment)(profile)
            better.append(profile.root(linked, linked(common), adjustment))
        model, fit = inner, held
    better = better or _exact_roots(sample, fit, common, plain)
    return jnp.where(jnp.isnan(jnp.stack(better)), jnp.stack(plain), jnp.stack(better))


def _least_squares(residuals: Any, start: np.ndarray, steps: np.ndarray) -> float:
    """Return the least sum of squared residuals, by Gauss-Newton steps from a close start."""
    x, here = start, residuals(start)
    slopes = np.stack([(residuals(x + move) - here) / move.sum() for move in np.diag(steps)], 1)
    for _ in range(_MOST_STEPS):
        x = x - np.linalg.lstsq(slopes, here)[0]
        there = residuals(x)
        gain = here @ here - there @ there
        here = there if gain > 0 else here
        if not gain > 1e-3:
            break
    return float(here @ here)


def _common_shape(solved: Solved) -> tuple[float, float]:
    """Return the log of the best shape for all the groups, and the log-likelihood there."""
    from scipy.optimize import minimize_scalar

    data, family = solved.data, solved.model.family
    name, facts = shape_of(family), Facts.of(data, with_covariates=False)

    def shortfall(log_shape: float) -> float:
        held = solve(data, MLE(family=family, fixed={name: np.exp(log_shape)}), facts)
        return np.nan_to_num(solved.state.loglik.sum() - held.state.loglik.sum(), nan=_NO_FIT)

    logs = np.log(solved.state.distribution.parameters[name])
    ends = logs.min() - 0.1, logs.max() + 0.1
    found = minimize_scalar(shortfall, bounds=ends, options={"xatol": 1e-10})
    if found.fun >= _NO_FIT:
        return np.nan, np.nan
    return found.x, solved.state.loglik.sum() - found.fun


def _corrected(solved: Solved, pooled: Point, log_shape: float) -> dict[str, float]:
    """Return each test's statistic, corrected for small samples."""
    model, family = solved.model, solved.model.family

    def kind_of(censoring: Censoring) -> str:
        if censoring == Censoring.AT_FAILURES:
            return "exact" if model.has_exact_methods else "conditional"
        return "conditional" if censoring == Censoring.RANKED else "modified"

    def roots(x: np.ndarray) -> np.ndarray:
        def cost(rows: int, _: bool) -> Work:
            return Work(rows * model.solver_width + NODES, 200)

        each = (
            tasks.over_table(_roots, part.data._table, part.state, model, x, cost=cost, kind=kind)
            for part, _, kind in parts
        )
        return np.concatenate(list(each))

    parts, start = list(solved.split(kind_of)), np.asarray(call(_free, pooled.distribution))
    steps = _STEP * np.sqrt(np.diag(square(tuple(pooled.covariance), np)) * len(solved.status))
    found = {"equal_distribution": _least_squares(lambda x: roots(x).ravel(), start, steps)}
    if np.isfinite(log_shape):
        moves = np.array([name == shape_of(family) for name in family._ranges])
        found["equal_shape"] = _least_squares(
            lambda x: roots(np.where(moves, x, start))[:, 0], np.array([log_shape]), steps[moves]
        )
    return found


def _free(member: Family) -> Array:
    return member._free()


def likelihood_ratios(solved: Solved) -> tuple[float, list[Test]]:
    """Return the common shape, and those of the two tests that apply to the family."""
    from scipy.special import chdtrc

    model, others, table = solved.model, len(solved.status) - 1, solved.data._table
    if not model.regular:  # The chi-square does not hold.
        return np.nan, []
    freedom = {"equal_shape": others} if shape_of(model.family) else {}
    freedom["equal_distribution"] = others * len(model.names)
    if solved.status.any():
        return np.nan, [Test(name, np.nan, df, np.nan) for name, df in freedom.items()]
    pooled = tasks.take(solved.by_mle(Lifetimes._of_valid(table.columns)).state, 0)
    log_shape, at_shape = _common_shape(solved) if shape_of(model.family) else (np.nan, np.nan)
    heights = {"equal_shape": at_shape, "equal_distribution": pooled.loglik}
    statistics = {x: np.maximum(2 * (solved.state.loglik.sum() - heights[x]), 0) for x in freedom}
    truncated = table.columns.limit is not None and solved.data._ranked_scheme is None
    correctable = len(model.names) <= 2 and not truncated and pooled.status == 0
    adjusted = statistics | (_corrected(solved, pooled, log_shape) if correctable else {})
    return float(np.exp(log_shape)), [
        Test(name, statistics[name], df, chdtrc(df, adjusted[name])) for name, df in freedom.items()
    ]
