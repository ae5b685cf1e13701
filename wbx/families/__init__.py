"""Lifetime families. Any estimator that takes `family=` takes one of these, or its name."""

from wbx._weibull.distribution import Weibull
from wbx.families._burr import Burr
from wbx.families._competing_risks import CompetingRisks
from wbx.families._exponential import Exponential
from wbx.families._exponentiated_weibull import ExponentiatedWeibull
from wbx.families._frechet import Frechet
from wbx.families._gamma import Gamma
from wbx.families._generalized_gamma import GeneralizedGamma
from wbx.families._limited_failure import LimitedFailure
from wbx.families._loglogistic import Loglogistic
from wbx.families._lognormal import Lognormal
from wbx.families._mixture import Mixture
from wbx.families._weibull3 import Weibull3

__all__ = [
    "Burr",
    "CompetingRisks",
    "Exponential",
    "ExponentiatedWeibull",
    "Frechet",
    "Gamma",
    "GeneralizedGamma",
    "LimitedFailure",
    "Loglogistic",
    "Lognormal",
    "Mixture",
    "Weibull",
    "Weibull3",
]
