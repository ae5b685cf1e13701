"""Each family beside SciPy's version of it, and a textbook likelihood that owes nothing to wbx."""

import jax.numpy as jnp
import numpy as np
from scipy import optimize, stats

import wbx
from wbx import families


class Chen(wbx.Family):
    shape: wbx.Positive
    rate: wbx.Positive

    def cumulative_hazard(self, time):
        return self.rate * jnp.expm1(time**self.shape)


class _ChenLaw(stats.rv_continuous):
    def _logsf(self, x, shape, rate):
        return -rate * np.expm1(x**shape)

    def _sf(self, x, shape, rate):
        return np.exp(self._logsf(x, shape, rate))

    def _cdf(self, x, shape, rate):
        return -np.expm1(self._logsf(x, shape, rate))

    def _pdf(self, x, shape, rate):
        return np.exp(self._logpdf(x, shape, rate))

    def _logpdf(self, x, shape, rate):
        return (
            np.log(rate * shape) + (shape - 1) * np.log(x) + x**shape + self._logsf(x, shape, rate)
        )

    def _ppf(self, p, shape, rate):
        return np.log1p(-np.log1p(-p) / rate) ** (1 / shape)


_CHEN = _ChenLaw(a=0)

# SciPy's distribution, and its arguments from ours.
LAWS = {
    families.Weibull: (stats.weibull_min, lambda shape, scale: (shape, 0, scale)),
    families.Exponential: (stats.expon, lambda scale: (0, scale)),
    families.Lognormal: (stats.lognorm, lambda mu, sigma: (sigma, 0, np.exp(mu))),
    families.Loglogistic: (stats.fisk, lambda shape, scale: (shape, 0, scale)),
    families.Frechet: (stats.invweibull, lambda shape, scale: (shape, 0, scale)),
    families.Gamma: (stats.gamma, lambda shape, scale: (shape, 0, scale)),
    families.GeneralizedGamma: (
        stats.gengamma,
        lambda mu, sigma, q: (q**-2, q / sigma, 0, np.exp(mu + sigma / q * np.log(q * q))),
    ),
    families.ExponentiatedWeibull: (
        stats.exponweib,
        lambda shape, scale, power: (power, shape, 0, scale),
    ),
    families.Burr: (stats.burr12, lambda shape, scale, power: (shape, power, 0, scale)),
    Chen: (_CHEN, lambda shape, rate: (shape, rate)),
}
PARAMETERS = {
    families.Weibull: (1.7, 2.0),
    families.Exponential: (2.0,),
    families.Lognormal: (0.5, 0.6),
    families.Loglogistic: (5.5, 2.0),
    families.Frechet: (5.0, 2.0),
    families.Gamma: (2.5, 0.8),
    families.GeneralizedGamma: (0.5, 0.6, 0.7),
    families.ExponentiatedWeibull: (1.5, 1.5, 2.0),
    families.Burr: (3.5, 2.0, 1.5),
    Chen: (0.8, 0.2),
}


def law(family, *parameters):
    scipys, arguments = LAWS[family]
    return scipys(*arguments(*(parameters or PARAMETERS[family])))


def loglik(family, data, *parameters):
    scipys, arguments = LAWS[family]
    with np.errstate(all="ignore"):
        given = arguments(*parameters)

        def between(low, high):
            below, above = scipys.cdf([low, high], *given), scipys.sf([low, high], *given)
            return np.log(np.where(below[0] < 0.5, below[1] - below[0], above[0] - above[1]))

        seen = between(np.maximum(data.lower, data.entry), np.minimum(data.upper, data.limit))
        seen = np.where(data.event, scipys.logpdf(data.lower, *given), seen)
        total = np.sum(data.count * (seen - between(data.entry, data.limit)), where=data.count > 0)
    return total if np.isfinite(total) else -np.inf


def maximum(function, start):
    """Of a function of the parameters, by Nelder and Mead's search in units of the start."""
    start = np.array(start, float)
    options = {"xatol": 1e-9, "fatol": 1e-12, "maxfev": 3000}
    found = optimize.minimize(
        lambda x: -function(*(start * x)),
        np.ones(len(start)),
        method="Nelder-Mead",
        options=options,
    )
    return start * found.x, -found.fun


def hessian(function, at, step=1e-4):
    moves = np.diag(step * np.abs(at))
    return np.array(
        [
            [
                sum(a * b * function(*(at + a * u + b * v)) for a in (1, -1) for b in (1, -1))
                / (4 * u.sum() * v.sum())
                for u in moves
            ]
            for v in moves
        ]
    )


def censored(family, n=14, seed=0, batch=()):
    """Randomly right-censored lifetimes, drawn by SciPy."""
    rng, own = np.random.default_rng(seed), law(family)
    life, stop = own.ppf(rng.random((*batch, n))), own.ppf(rng.uniform(0.5, 1, (*batch, n)))
    return wbx.Lifetimes(np.minimum(life, stop), life <= stop)
