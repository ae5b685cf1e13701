"""Köksal Babacan & Kaya: ML, Lindley and Metropolis-Hastings, and the Kevlar data."""

import numpy as np

import wbx
from wbx._papers.rerun import Rerun, beside, judge, printed

_PAPER_DRAWS = 1000


def run(report: Rerun) -> None:
    _simulation(report)
    _kevlar(report)


def _simulation(report: Rerun) -> None:
    report.section(
        "Table 1: ML, Lindley and MCMC",
        "We read the table's beta as the scale and its gamma as the shape: only then do its ML "
        "columns fit. That is our inference, and so are the priors, exponentials of mean 3 on "
        "shape and scale, which the paper does not state. Our chains move the two parameters in "
        "turn, as the paper's do, but along the ridge of the posterior.",
    )
    result = report.study("koksal-kaya")
    table = result.table
    cells = printed("koksal-kaya_table1").rename(
        columns={"true_shape": "scale", "true_rate": "shape"}
    )
    cells["quantity"] = cells.quantity.map({"shape": "scale", "rate": "shape", "shape_rate": "all"})
    cells = beside(
        cells.astype({"shape": float, "scale": float}),
        table,
        ["shape", "scale", "n"],
        estimate="mean",
        mse_sum="summed_mse",
    )
    report.verdicts("table1", judge(cells, 1000), "Table 1.")
    with report.figure("summed_mse", "The summed MSE of both parameters, at shape 3.") as ax:
        wbx.plot.measure(result, "summed_mse", ax=ax, shape=3.0)

    means = table[table.measure == "mean"].set_index(["shape", "n", "estimator", "quantity"]).value
    for shape, n in ((2.0, 20), (3.0, 20), (2.0, 110), (3.0, 110)):
        curves = {"true": wbx.Weibull(shape, 2.0)}
        curves |= {
            name: wbx.Weibull(means[shape, n, name, "shape"], means[shape, n, name, "scale"])
            for name in result.study["estimators"]
        }
        with report.figure(
            f"density_shape{shape:g}_n{n}",
            f"Densities at the average estimates, for shape {shape:g} and n = {n}.",
        ) as ax:
            wbx.plot.density(curves, ax=ax)

    mse = table[table.measure == "summed_mse"].pivot(
        index=["n", "shape"], columns="estimator", values="value"
    )
    ratios = mse[["lindley", "mcmc"]].div(mse.ml, axis=0)
    small, large = ratios.loc[20].to_numpy(), ratios.loc[110].to_numpy()
    report.claim(
        "The Bayes estimates beat ML in small samples.",
        (small < 1).mean() > 0.5,
        f"At n = 20, under the inferred priors, they have {small.min():.2f} to {small.max():.2f} "
        "times ML's summed MSE.",
    )
    report.claim(
        "The three methods agree in large samples.",
        np.abs(large - 1).max() < 0.1,
        f"At n = 110 those ratios are {large.min():.2f} to {large.max():.2f}.",
    )


def _kevlar(report: Rerun) -> None:
    report.section(
        "Table 2: the Kevlar data",
        "The data include the second 0.60 that the paper's list drops. The paper does not state "
        "its priors; we use a = b = 1. The column 'exact' is the posterior mean by quadrature.",
    )
    data, prior, loss = wbx.datasets.kevlar(), wbx.priors.exponential(1, 1), wbx.losses.squared()
    chain = wbx.MCMC(prior, loss, "metropolis", draws=20 * _PAPER_DRAWS, chains=1, seed=1)
    fits = {
        name: wbx.fit(data, method=method)
        for name, method in (("ml", wbx.MLE()), ("mcmc", chain), ("lindley", wbx.Lindley(prior)))
    }
    exact = wbx.fit(data, method=wbx.Bayes(prior, loss))
    cells = printed("koksal-kaya_table2")
    cells["value"] = [fits[row.estimator].estimate(row.quantity) for row in cells.itertuples()]
    # The spread of the means of stretches as long as the paper's chain.
    spread = {
        name: fits["mcmc"].posterior.draws(name).reshape(-1, _PAPER_DRAWS).mean(axis=1).std(ddof=1)
        for name in ("shape", "rate")
    }
    cells["printed_se"] = cells.quantity.map(spread).where(cells.estimator == "mcmc", 0.0)
    cells["mcse"] = cells.printed_se * np.sqrt(_PAPER_DRAWS / chain.draws)
    cells["exact"] = cells.quantity.map(exact.estimate).where(cells.estimator != "ml")
    report.verdicts("table2", judge(cells).drop(columns="printed_se"), "Table 2.")

    curves = {name: wbx.Weibull(fit.shape, rate=fit.rate) for name, fit in fits.items()} | {
        "ml": fits["ml"]
    }
    with report.figure("kevlar_cdf", "The empirical and fitted CDFs.") as ax:
        wbx.plot.cdf(curves, ax=ax)
    with report.figure("kevlar_density", "The histogram and the fitted densities.") as ax:
        wbx.plot.density(curves, ax=ax)
    test = fits["ml"].goodness_of_fit(resamples=4000)
    report.claim(
        "The Weibull fits the Kevlar data.",
        test.pvalue > 0.05,
        f"The Anderson-Darling statistic is {test.statistic:.3f}, with a bootstrap p-value of "
        f"{test.pvalue:.3f}.",
    )
