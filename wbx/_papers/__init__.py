"""The five papers: their studies, their printed values, and the code that sets ours beside them.

This module loads nothing heavy, so that listing the papers is instant.
"""

from pathlib import Path

STUDIES = Path(__file__).with_name("studies")
PAPERS = {
    "saqib-dar": (
        "Saqib & Dar: Bayesian Analysis of the Weibull Lifetimes under Type-I Ordinary Right "
        "Censored Samples"
    ),
    "ahmad": "Ahmad (2013): Bayesian Analysis of Weibull Distribution and Its Applications",
    "osuji": (
        "Osuji, Okoro & Nwosu (2015): Maximum Likelihood Method: An Alternative to Ordinary "
        "Least Square Method"
    ),
    "al-omari": (
        "Al Omari Ahmed: Bayesian Using Extension of Jeffreys Estimator of Weibull Distribution"
    ),
    "koksal-kaya": (
        "Köksal Babacan & Kaya (2020): Comparison of Parameter Estimation Methods in Weibull "
        "Distribution"
    ),
}
SLOWEST_FIRST = ("koksal-kaya", "ahmad", "saqib-dar", "osuji", "al-omari")
