"""Chapter 5 of Ahmad's thesis: two therapies for non-small cell lung cancer."""

import numpy as np
import pandas as pd
from scipy.stats import gaussian_kde

import wbx
from wbx._papers.rerun import Rerun, judge, printed

_THESIS_DRAWS = 1000
_REPEATS = 20


def _modes(draws: np.ndarray) -> tuple[float, float, float]:
    """The mode of all the draws; its SD; and its SD from as few draws as the thesis has."""
    grid = np.linspace(np.quantile(draws, 0.1), np.quantile(draws, 0.8), 150)
    densities = np.array([gaussian_kde(part)(grid) for part in draws.reshape(-1, _REPEATS).T])
    spread = float(np.std(grid[densities.argmax(axis=1)], ddof=1))
    return grid[densities.mean(axis=0).argmax()], spread / np.sqrt(_REPEATS), spread


def run(report: Rerun) -> None:
    report.section(
        "Chapter 5: the NSCLC trial",
        "The times are in months. The Gibbs sampler treats the censored lifetimes as unknowns, "
        "under the prior 1/(shape theta). Our p-values draw those lifetimes afresh for each "
        "posterior draw. The printed BICs appear to count the imputed lifetimes as deaths: that "
        "is our inference.",
    )
    data, size = wbx.datasets.nsclc(), _REPEATS * _THESIS_DRAWS
    prior = wbx.priors.jeffreys()
    weibull = wbx.fit(data, method=wbx.MCMC(prior, sampler="gibbs", draws=size // 4, seed=1))
    exponential = wbx.fit(data, method=wbx.Bayes(prior, shape=1.0))
    ml = {"exponential": wbx.fit(data, method=wbx.MLE(shape=1.0)), "Weibull": wbx.fit(data)}

    draws = {
        "shape mode": weibull.posterior.draws("shape", size),
        "scale mode": weibull.posterior.draws("scale", size),
        "exponential mode": exponential.posterior.draws("scale", size),
    }
    found = {name: np.array([_modes(row) for row in values]) for name, values in draws.items()}
    for name, fit in (("exponential", exponential), ("Weibull", weibull)):
        p = fit.posterior.predictive_pvalue(size=size)
        found[f"p {name}"] = np.stack(
            [p, *(np.sqrt(p * (1 - p) / n) for n in (size, _THESIS_DRAWS))], axis=1
        )
        found[f"BIC {name}"] = np.outer(ml[name].bic, [1, 0, 0])
    cells, therapies = printed("ahmad_nsclc"), ["RT", "CT+RT"]
    cells[["value", "mcse", "printed_se"]] = [
        found[row.quantity][therapies.index(row.therapy)] for row in cells.itertuples()
    ]
    report.verdicts(
        "nsclc",
        judge(cells).drop(columns="printed_se"),
        "Posterior modes, predictive p-values and BIC.",
    )

    lifetimes = printed("ahmad_censored")
    lifetimes.insert(
        1, "censored_at", np.concatenate([data[name].time[~data[name].event] for name in therapies])
    )
    drawn = np.concatenate(
        [weibull[name].posterior.lifetimes(size)[~data[name].event] for name in therapies]
    )
    lifetimes[["value", "lower", "upper"]] = np.quantile(drawn, [0.5, 0.025, 0.975], axis=1).T
    lifetimes["mcse"] = (
        np.ptp(np.quantile(drawn, 0.5 + np.array([-0.5, 0.5]) / np.sqrt(size), axis=1), axis=0) / 2
    )
    lifetimes = judge(
        lifetimes, reason="ours is the median; the exact mode is the censoring time"
    ).drop(columns="z")
    report.verdicts(
        "censored_lifetimes", lifetimes, "The censored patients' lifetimes, with 95% intervals."
    )

    with report.figure("survival", "Survival under both therapies.") as ax:
        wbx.plot.survival(weibull, ax=ax)
    with report.figure("trace", "The Gibbs chains for RT.") as ax:
        wbx.plot.trace(weibull["RT"], "shape", ax)

    months = [6, 12, 24, 48]
    chances = [
        weibull["CT+RT"].posterior.outlives(weibull["RT"].posterior, month) for month in months
    ]
    report.table(
        "therapies",
        pd.DataFrame({"month": months, "probability": chances}),
        "The probability that survival is higher under CT+RT.",
    )
    report.claim(
        "The combined therapy gives better survival.",
        min(chances) > 0.9,
        f"The posterior probability of that is at least {min(chances):.3f} at "
        f"{', '.join(map(str, months))} months.",
    )
    margins = ml["Weibull"].bic - ml["exponential"].bic
    report.claim(
        "The exponential model is enough for both groups.",
        bool((margins > 0).all()),
        f"Its BIC is lower than the Weibull's by {margins[0]:.2f} for RT and {margins[1]:.2f} for "
        "CT+RT.",
    )
