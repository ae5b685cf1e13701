"""A location, limited failure, a mixture and competing risks, each beside a loop over surpyval."""

import importlib.util
from collections.abc import Iterator
from typing import Any

import numpy as np

import wbx
from benchmarks.timing import Row, agree, race
from benchmarks.workloads import EACH, first_call
from wbx.families import CompetingRisks, LimitedFailure, Mixture, Weibull3

UNITS, SAMPLES, LOOPED = 64, 4000, 20


def _weibull3(data: wbx.Lifetimes) -> Any:
    import surpyval

    found = surpyval.Weibull.fit(data.time, c=1 - data.event, offset=True)
    return *found.params[::-1], found.gamma


def _limited_failure(data: wbx.Lifetimes) -> Any:
    import surpyval

    found = surpyval.Weibull.fit(data.time, c=1 - data.event, lfp=True)
    return *found.params[::-1], found.lfp_p


def _mixture(data: wbx.Lifetimes) -> Any:
    import surpyval

    found = surpyval.MixtureModel(dist=surpyval.Weibull, m=2)
    found.fit(x=data.time, c=1 - data.event)
    order = np.argsort(found.params[:, 0])
    return found.w[order[0]], *found.params[order, ::-1].ravel()


def _competing_risks(data: wbx.Lifetimes) -> Any:
    import surpyval

    fits = (surpyval.Weibull.fit(data.time, c=1 - (data.cause == mode)) for mode in "ab")
    return np.concatenate([found.params[::-1] for found in fits])


DESIGNS = [
    (Weibull3(2.5, 1.0, 1.0), 2.4, _weibull3),
    (LimitedFailure(1.5, 1.0, 0.4), 2.5, _limited_failure),
    (Mixture(0.3, 1.2, 1.0, 4.0, 10.0), 11.0, _mixture),
    (CompetingRisks(a=wbx.Weibull(1, 3), b=wbx.Weibull(3, 1.5)), 1.5, _competing_risks),
]


def irregular() -> Iterator[Row]:
    for truth, stop, peer in DESIGNS:
        data = wbx.simulate(truth, UNITS, wbx.schemes.TypeI(stop), SAMPLES, seed=0)

        def ours(data: Any = data, family: Any = type(truth)) -> np.ndarray:
            return np.stack(list(wbx.fit(data, family=family).parameters.values()), 1)

        found, cold = first_call(ours)
        runners, samples = {"wbx": ours}, [data[index] for index in range(LOOPED)]
        if importlib.util.find_spec("surpyval"):
            runners["loop"] = lambda own=samples, peer=peer: np.array(list(map(peer, own)))
            # The loop gives numbers where there is no estimate, so the typical sample must agree.
            ratios = runners["loop"]() / found[:LOOPED]
            agree("surpyval", np.nanmedian(ratios, axis=0), 1, 1e-2)
        seconds = race(runners, 3)
        own, other = 1e6 * seconds["wbx"] / SAMPLES, 1e6 * seconds.get("loop", 0) / LOOPED
        yield Row(truth._name, "surpyval loop", EACH, own, other or None, at_least=200, **cold)
