"""How often a forecast's bounds are passed, and how long a large forecast takes.

python -m benchmarks.forecasts coverage [SAMPLES [START OF A DESIGN'S NAME]]
python -m benchmarks.forecasts speed
"""

import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
from scipy import stats

import wbx

LEVEL, FUTURES = 0.9, 400
CAGES = wbx.datasets.bearing_cage()
WEIBULL = stats.weibull_min(2)


class Design(NamedTuple):
    """Cohorts of `counts` units are watched up to their `ages`. `fleet` is another fleet's size."""

    law: object
    ages: np.ndarray
    counts: np.ndarray
    horizon: float
    family: str = "weibull"
    fleet: int = 0
    inspections: int = 0
    stop_at: int = 0  # failures, if the test ends at one


def type1(law, units, failures, further, **options):
    """With so many failures expected in the test, and so many further ones within the horizon."""
    end, later = law.ppf(np.array([failures, failures + further]) / units)
    return Design(law, np.array([end]), np.array([units]), later - end, **options)


DESIGNS = {
    "Bearing cages: 6 failures, 5 to come": Design(
        stats.weibull_min(2.035, scale=11792),
        CAGES.time[~CAGES.event],
        CAGES.count[~CAGES.event].astype(int),
        300,
    ),
    "Type I: 5 of 1,000, 20 to come": type1(WEIBULL, 1000, 5, 20),
    "Type I: 15 of 1,000, 100 to come": type1(WEIBULL, 1000, 15, 100),
    "Type II: 10 of 200, 40 to come": type1(WEIBULL, 200, 10, 40, stop_at=10),
    "Type I: 10 of 20; a new fleet of 100,000": type1(WEIBULL, 20, 10, 4, fleet=100_000),
    "Lognormal: 15 of 1,000, 100 to come": type1(
        stats.lognorm(1), 1000, 15, 100, family="lognormal"
    ),
    "Four inspections: 15 of 1,000, 100 to come": type1(WEIBULL, 1000, 15, 100, inspections=4),
}


def draw(design, rng):
    """One sample, and the survivors' ages and counts."""
    law, ages, counts = design.law, design.ages, design.counts
    if design.stop_at:
        times = np.sort(law.rvs(counts[0], random_state=rng))[: design.stop_at]
        ages, left = times[-1:], counts - design.stop_at
    else:
        failed = rng.binomial(counts, law.cdf(ages))
        times = law.ppf(rng.uniform(0, np.repeat(law.cdf(ages), failed)))
        left = counts - failed
    lower, upper, count = times, times, np.ones(len(times))
    if design.inspections:
        edges = np.linspace(0, ages[0], design.inspections + 1)
        lower, upper, count = edges[:-1], edges[1:], np.histogram(times, edges)[0]
    rows = np.r_[lower, ages], np.r_[upper, ages + np.inf], np.r_[count, left]
    return rows, *((np.zeros(1), np.array([design.fleet])) if design.fleet else (ages, left))


def futures(survival, ages, counts, horizon, rng):
    """Counts of failures, as (future, sample). Ages and counts are (cohort, sample)."""
    chances = np.nan_to_num(1 - survival(ages + horizon) / survival(ages))
    return rng.binomial(counts, chances, (FUTURES, *ages.shape)).sum(1)


def misses(design, samples, seed=0):
    """The samples used, and the shares of futures below and above each kind of interval."""
    rng = np.random.default_rng(seed)
    rows, ages, counts = zip(*(draw(design, rng) for _ in range(samples)), strict=True)
    data = wbx.Lifetimes.from_intervals(*map(list, zip(*rows, strict=True)))
    fleet = {"ages": 0, "counts": design.fleet} if design.fleet else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wbx.EstimateWarning)
        fit = wbx.fit(data, family=design.family)
        table = fit.forecast(design.horizon, LEVEL, **fleet)
    given = np.transpose(ages), np.transpose(counts), design.horizon, rng
    true, fitted = futures(design.law.sf, *given), futures(fit.distribution.survival, *given)
    plug_in = np.quantile(fitted, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], 0, method="inverted_cdf")
    wanted = fit.ok & (data.failures >= 2)
    used = wanted & (table.status == "ok").to_numpy()
    shares = [
        [np.mean((true < lower)[:, used]), np.mean((true > upper)[:, used])]
        for lower, upper in (table[["lower", "upper"]].to_numpy().T, plug_in)
    ]
    return used.sum(), (wanted & ~used).sum(), np.array(shares)


def coverage(samples=2000, start=""):
    print("| Design | Samples | No interval | Forecast | Plug-in |")
    for name, design in DESIGNS.items():
        if not name.startswith(start):
            continue
        used, lost, shares = misses(design, int(samples))
        cells = " | ".join(f"{100 * below:.1f} / {100 * above:.1f}" for below, above in shares)
        print(f"| {name} | {used:,} | {lost} | {cells} |", flush=True)


def speed():
    rng = np.random.default_rng(0)
    ages = rng.uniform(0, 1000, 10**6)
    cases = {"another fleet": (wbx.fit(CAGES), {"ages": ages})}
    for name, scale in (("few", 40_000), ("many", 2000)):
        lives = scale * rng.weibull(2, ages.size)
        fit = wbx.fit(np.minimum(lives, ages), lives < ages)
        cases[f"the data's survivors, with {name} failures ({fit.data.failures:,})"] = fit, {}
    for name, (fit, fleet) in cases.items():
        for by_cohort in (False, True):
            seconds = []
            for _ in range(2):
                start = time.perf_counter()
                fit.forecast(300, by_cohort=by_cohort, **fleet)
                seconds.append(time.perf_counter() - start)
            print(
                f"{name}, by_cohort={by_cohort}: first {seconds[0]:.1f} s, then {seconds[1]:.1f} s"
            )


if __name__ == "__main__":
    {"coverage": coverage, "speed": speed}[sys.argv[1]](*sys.argv[2:])
