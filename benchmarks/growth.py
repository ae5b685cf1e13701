"""How cost grows, and what each estimator and interval costs."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import wbx
from benchmarks.timing import Row, race, timed
from benchmarks.workloads import EACH, censored, estimates, lifetimes, peak_mb, study


def _ratio(name: str, limit: float, large: Callable[[], Any], small: Callable[[], Any]) -> Row:
    large(), small()
    each = race({"large": large, "small": small}, 5)
    return Row("growth", name, "s", each["large"], each["small"], at_most=limit)


def growth() -> Iterator[Row]:
    """Ten times the work, ragged batches, and many sizes."""
    import jax

    compiled: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: compiled.append(event)
    )
    for rows in range(5, 1005):
        estimates(*(column[0] for column in censored(1, rows)))
    count = sum(event.endswith("backend_compile_duration") for event in compiled)
    yield Row("growth", "1,000 sample sizes", "compilations", count, at_most=20)

    yield _ratio("10 times the replicates", 12, lambda: study(4 * 10**6), lambda: study(4 * 10**5))
    short, long = censored(25_000), censored(25_000, 1000)  # Both are large enough to go unpadded.
    yield _ratio("10 times the rows", 12, lambda: estimates(*long), lambda: estimates(*short))
    groups = [*lifetimes(20_000, 100), lifetimes(1, 100_000)[0]]
    yield _ratio(
        "one more group, 1,000 times as large",
        3,
        lambda: wbx.fit(groups),
        lambda: wbx.fit(groups[:-1]),
    )


def memory() -> Iterator[Row]:
    """A study of 100 million replicates of n = 20."""
    study(10**7, 20)
    before = peak_mb()
    seconds, _ = timed(lambda: study(10**8, 20))
    yield Row("memory", "1e8 replicates of n = 20", "MB", peak_mb(), at_most=1500, cold=seconds)
    yield Row("memory", "1e8 over 1e7 replicates", "MB", peak_mb(), before, at_most=1.2)


def costs() -> Iterator[Row]:
    """Each estimator's B10, and its default interval, on samples of 100."""
    time, event = censored(20_000)
    timed_out, complete = wbx.Lifetimes(time, event), wbx.Lifetimes(lifetimes(20_000))
    prior = wbx.priors.reference()
    methods = {
        "MLE, Type I": (wbx.MLE(), timed_out, 20_000, 2048),
        "MLE, complete": (wbx.MLE(), complete, 20_000, 2048),
        "MLE, corrected": (wbx.MLE(correction="profile"), timed_out, 20_000, 2048),
        "MLE, known shape": (wbx.MLE(1.5), complete, 20_000, 20_000),
        "RankRegression": (wbx.RankRegression(), timed_out, 4096, 256),
        "Moments": (wbx.Moments(), complete, 20_000, 256),
        "Bayes": (wbx.Bayes(), timed_out, 2048, 2048),
        "Lindley": (wbx.Lindley(prior), timed_out, 4096, 4096),
        **{
            f"MCMC, {name}": (wbx.MCMC(sampler=name), timed_out, 64, 64)
            for name in ("nuts", "metropolis", "gibbs")
        },
    }
    for name, (method, data, fitted, bounded) in methods.items():
        part = data[:fitted]
        fit = wbx.fit(part, method=method)[:bounded]
        tasks = {
            f"{name}: estimate": (
                lambda part=part, method=method: wbx.fit(part, method=method).estimate("B10"),
                fitted,
            ),
            f"{name}: interval": (lambda fit=fit: fit.interval("B10"), bounded),
        }
        for label, (task, samples) in tasks.items():
            assert np.isfinite(task()).all()
            yield Row("cost", label, EACH, 1e6 * race({label: task}, 3)[label] / samples)
