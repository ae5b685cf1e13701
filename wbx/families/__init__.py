"""Lifetime families. Any estimator that takes `family=` takes one of these, or its name."""

from wbx._weibull.distribution import Weibull
from wbx.families._burr import Burr
from wbx.families._exponential import Exponential
from wbx.families._exponentiated_weibull import ExponentiatedWeibull
from wbx.families._frechet import Frechet
from wbx.families._gamma import Gamma
from wbx.families._generalized_gamma import GeneralizedGamma
from wbx.families._loglogistic import Loglogistic
from wbx.families._lognormal import Lognormal

__all__ = [
    "Burr",
    "Exponential",
    "ExponentiatedWeibull",
    "Frechet",
    "Gamma",
    "GeneralizedGamma",
    "Loglogistic",
    "Lognormal",
    "Weibull",
]


_BY_NAME = {
    family._name: family
    for family in (
        Weibull,
        Exponential,
        Lognormal,
        Loglogistic,
        Frechet,
        Gamma,
        GeneralizedGamma,
        ExponentiatedWeibull,
        Burr,
    )
}
