"""Twenty families from the literature, each written by its CDF as its authors print it.

Beside each is its log density, derived by hand in NumPy, and a truth in a natural unit of time.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import jax.scipy.special as jsp
import numpy as np
from scipy import special

import wbx


class Law(NamedTuple):
    """`logs(x, *parameters)` gives log f and log S."""

    family: type[wbx.Family]
    truth: tuple[float, ...]
    logs: Any


LAWS: dict[str, Law] = {}


def law(truth, logs):
    def register(family):
        LAWS[family.__name__] = Law(family, truth, logs)
        return family

    return register


def log1mexp(u):
    """log(1 - exp(u))"""
    return np.where(u > -0.7, np.log(-np.expm1(u)), np.log1p(-np.exp(u)))


def by_hazard(log_hazard, cumulative):
    return log_hazard - cumulative, -cumulative


def weibull(x, shape, scale):
    """log f, log S and log F."""
    z = shape * np.log(x / scale)
    return np.log(shape / x) + z - np.exp(z), -np.exp(z), np.where(z < -40, z, log1mexp(-np.exp(z)))


def raised(log_density, log_cdf, power):
    """Those of F^power."""
    return np.log(power) + (log_density - log_cdf) + power * log_cdf, log1mexp(power * log_cdf)


# Two parameters.


@law((2.5, 5000), lambda x, a, b: by_hazard(np.log(a / (b + x)), a * np.log1p(x / b)))
class Lomax(wbx.Family):
    a: wbx.Positive
    b: wbx.Positive

    def cdf(self, x):
        return 1 - (1 + x / self.b) ** -self.a


@law((2e-4, 0.08), lambda x, a, b: by_hazard(np.log(a) + b * x, a / b * np.expm1(b * x)))
class Gompertz(wbx.Family):
    a: wbx.Positive
    b: wbx.Positive

    def cdf(self, x):
        return 1 - jnp.exp(-self.a / self.b * (jnp.exp(self.b * x) - 1))


@law(
    (0.3, 0.004),
    lambda x, b, lam: by_hazard(np.log(lam * b / x) + b * np.log(x) + x**b, lam * np.expm1(x**b)),
)
class Chen(wbx.Family):
    b: wbx.Positive
    lam: wbx.Positive

    def cdf(self, x):
        return 1 - jnp.exp(self.lam * (1 - jnp.exp(x**self.b)))


@law((3, 2e-3), lambda x, a, lam: raised(np.log(lam) - lam * x, log1mexp(-lam * x), a))
class GeneralizedExponential(wbx.Family):
    a: wbx.Positive
    lam: wbx.Positive

    def cdf(self, x):
        return (1 - jnp.exp(-self.lam * x)) ** self.a


def _nadarajah(x, a, lam):
    log = np.log1p(lam * x)
    return by_hazard(np.log(a * lam) + (a - 1) * log, np.expm1(a * log))


@law((0.6, 1e-4), _nadarajah)
class NadarajahHaghighi(wbx.Family):
    a: wbx.Positive
    lam: wbx.Positive

    def cdf(self, x):
        return 1 - jnp.exp(1 - (1 + self.lam * x) ** self.a)


def _power_lindley(x, a, b):
    y = x**a
    log_density = np.log(a * b * b / (b + 1) / x) + np.log1p(y) + np.log(y) - b * y
    return log_density, np.log1p(b * y / (b + 1)) - b * y


@law((1.2, 5e-4), _power_lindley)
class PowerLindley(wbx.Family):
    a: wbx.Positive
    b: wbx.Positive

    def cdf(self, x):
        return 1 - (1 + self.b * x**self.a / (self.b + 1)) * jnp.exp(-self.b * x**self.a)


def _flexible(x, a, b):
    return by_hazard(np.log(a + b / x**2) + a * x - b / x, np.exp(a * x - b / x))


@law((5e-4, 800), _flexible)
class FlexibleWeibull(wbx.Family):
    a: wbx.Positive
    b: wbx.Positive

    def cdf(self, x):
        return 1 - jnp.exp(-jnp.exp(self.a * x - self.b / x))


def _fatigue(x, a, b):
    up, down = np.sqrt(x / b), np.sqrt(b / x)
    z = (up - down) / a
    return np.log((up + down) / (2 * a * x * np.sqrt(2 * np.pi))) - z * z / 2, special.log_ndtr(-z)


@law((0.4, 1.3e5), _fatigue)
class BirnbaumSaunders(wbx.Family):
    a: wbx.Positive
    b: wbx.Positive

    def cdf(self, x):
        return jsp.ndtr((jnp.sqrt(x / self.b) - jnp.sqrt(self.b / x)) / self.a)


def _alpha_power(x, a, lam):
    log, rest = np.log(a), np.exp(-lam * x)
    log_density = np.log(lam / special.exprel(log)) - lam * x + log * (1 - rest)
    return log_density, np.log(special.exprel(-log * rest) / special.exprel(-log)) - lam * x


@law((8, 0.03), _alpha_power)
class AlphaPowerExponential(wbx.Family):
    a: wbx.Positive
    lam: wbx.Positive

    def cdf(self, x):
        return (self.a ** (1 - jnp.exp(-self.lam * x)) - 1) / (self.a - 1)


# Three.


def _modified(x, a, b, lam):
    log = np.log(a) + b * np.log(x) + lam * x
    return by_hazard(log + np.log(b / x + lam), np.exp(log))


@law((0.06, 0.35, 0.023), _modified)
class ModifiedWeibull(wbx.Family):
    a: wbx.Positive
    b: wbx.Positive
    lam: wbx.Positive

    def cdf(self, x):
        return 1 - jnp.exp(-self.a * x**self.b * jnp.exp(self.lam * x))


def _extension(x, a, b, lam):
    y = (x / a) ** b
    return by_hazard(np.log(lam * b) + (b - 1) * np.log(x / a) + y, lam * a * np.expm1(y))


@law((140, 0.6, 9e-4), _extension)
class WeibullExtension(wbx.Family):
    a: wbx.Positive
    b: wbx.Positive
    lam: wbx.Positive

    def cdf(self, x):
        return 1 - jnp.exp(self.lam * self.a * (1 - jnp.exp((x / self.a) ** self.b)))


def _marshall_olkin(x, p, k, s):
    log_density, log_survival, log_cdf = weibull(x, k, s)
    below = np.logaddexp(log_cdf, np.log(p) + log_survival)
    return np.log(p) + log_density - 2 * below, np.log(p) + log_survival - below


@law((0.2, 2, 3000), _marshall_olkin)
class MarshallOlkinWeibull(wbx.Family):
    p: wbx.Positive
    k: wbx.Positive
    s: wbx.Positive

    def cdf(self, x):
        rest = jnp.exp(-((x / self.s) ** self.k))
        return (1 - rest) / (1 - (1 - self.p) * rest)


def _dagum(x, a, b, p):
    z = a * np.log(x / b)
    log_cdf = -p * np.logaddexp(0, -z)
    return np.log(a * p / x) - np.logaddexp(0, z) + log_cdf, log1mexp(log_cdf)


@law((4, 4e4, 0.5), _dagum)
class Dagum(wbx.Family):
    a: wbx.Positive
    b: wbx.Positive
    p: wbx.Positive

    def cdf(self, x):
        return (1 + (x / self.b) ** -self.a) ** -self.p


def _generalized_gompertz(x, lam, c, theta):
    hazard = lam / c * np.expm1(c * x)
    return raised(np.log(lam) + c * x - hazard, log1mexp(-hazard), theta)


@law((1e-3, 0.01, 0.6), _generalized_gompertz)
class GeneralizedGompertz(wbx.Family):
    lam: wbx.Positive
    c: wbx.Positive
    theta: wbx.Positive

    def cdf(self, x):
        return (1 - jnp.exp(-self.lam / self.c * (jnp.exp(self.c * x) - 1))) ** self.theta


def _power_generalized(x, k, s, g):
    z = k * np.log(x / s)
    log = np.logaddexp(0, z)
    return by_hazard(np.log(k / g / x) + z + (1 / g - 1) * log, np.expm1(log / g))


@law((2.5, 0.004, 4), _power_generalized)
class PowerGeneralizedWeibull(wbx.Family):
    k: wbx.Positive
    s: wbx.Positive
    g: wbx.Positive

    def cdf(self, x):
        return 1 - jnp.exp(1 - (1 + (x / self.s) ** self.k) ** (1 / self.g))


def _makeham(x, lam, a, b):
    return by_hazard(np.log(lam + a * np.exp(b * x)), lam * x + a / b * np.expm1(b * x))


@law((4e-3, 5e-5, 0.09), _makeham)
class GompertzMakeham(wbx.Family):
    lam: wbx.Positive
    a: wbx.Positive
    b: wbx.Positive

    def cdf(self, x):
        return 1 - jnp.exp(-self.lam * x - self.a / self.b * (jnp.exp(self.b * x) - 1))


# Four.


def _additive(x, a, b, c, d):
    first, second = np.log(a) + b * np.log(x), np.log(c) + d * np.log(x)
    log_hazard = np.logaddexp(first + np.log(b / x), second + np.log(d / x))
    return by_hazard(log_hazard, np.exp(first) + np.exp(second))


@law((0.02, 0.5, 1e-12, 4), _additive)
class AdditiveWeibull(wbx.Family):
    a: wbx.Positive
    b: wbx.Positive
    c: wbx.Positive
    d: wbx.Positive

    def cdf(self, x):
        return 1 - jnp.exp(-self.a * x**self.b - self.c * x**self.d)


def _kumaraswamy(x, a, b, c, lam):
    log_density, log_survival, log_cdf = weibull(x, c, 1 / lam)
    log_density, rest = raised(log_density, log_cdf, a)
    far = log_survival + np.maximum(np.log(a), 0) < -100  # There the inner hazard is the Weibull's.
    log_hazard = np.where(far, np.log(c / x) + c * np.log(lam * x), log_density - rest)
    return by_hazard(np.log(b) + log_hazard, -b * np.where(far, np.log(a) + log_survival, rest))


@law((3, 0.3, 1.2, 0.01), _kumaraswamy)
class KumaraswamyWeibull(wbx.Family):
    a: wbx.Positive
    b: wbx.Positive
    c: wbx.Positive
    lam: wbx.Positive

    def cdf(self, x):
        return 1 - (1 - (1 - jnp.exp(-((self.lam * x) ** self.c))) ** self.a) ** self.b


def _generalized_modified(x, a, g, lam, b):
    log_density, log_survival = _modified(x, a, g, lam)
    log = np.log(a) + g * np.log(x) + lam * x
    return raised(log_density, np.where(log < -40, log, log1mexp(log_survival)), b)


@law((0.1, 0.4, 0.004, 2), _generalized_modified)
class GeneralizedModifiedWeibull(wbx.Family):
    a: wbx.Positive
    g: wbx.Positive
    lam: wbx.Positive
    b: wbx.Positive

    def cdf(self, x):
        return (1 - jnp.exp(-self.a * x**self.g * jnp.exp(self.lam * x))) ** self.b


def _weibull_lomax(x, a, b, k, s):
    log = k * np.log1p(x / s)
    odds = log + log1mexp(-log)
    log_hazard = np.log(a * b * k / (s + x)) + log + (b - 1) * odds
    return by_hazard(log_hazard, a * np.exp(b * odds))


@law((0.05, 2.5, 0.4, 30), _weibull_lomax)
class WeibullLomax(wbx.Family):
    a: wbx.Positive
    b: wbx.Positive
    k: wbx.Positive
    s: wbx.Positive

    def cdf(self, x):
        return 1 - jnp.exp(-self.a * ((1 + x / self.s) ** self.k - 1) ** self.b)
