"""What a program written against the first release can see, and the numbers that one gets.

`python tests/release/surface.py`, run on commit 837d923, wrote `first_release.json`. That file must
never be made again from a later commit.
"""

import argparse
import inspect
import json
import warnings
from pathlib import Path

import jax.numpy as jnp
import numpy as np

import wbx
from wbx import losses, priors, schemes
from wbx._cli.arguments import parser


def public_objects():
    for name in wbx.__all__:
        item = getattr(wbx, name)
        yield name, item
        for member in getattr(item, "__all__", ()):
            yield f"{name}.{member}", getattr(item, member)
    for name in ("Weibull", "Lifetimes", "Fit", "Posterior", "Comparison", "Study", "StudyResult"):
        for member in dir(getattr(wbx, name)):
            if not member.startswith(("_", "tree_")):
                yield f"{name}.{member}", getattr(getattr(wbx, name), member)


def arguments(item):
    """Each argument's name, kind and default."""
    made_by_wbx = (wbx.Fit, wbx.Posterior, wbx.Comparison, wbx.Status)
    try:
        listed = [] if item in made_by_wbx else inspect.signature(item).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        [x.name, x.kind.name, None if x.default is x.empty else repr(x.default)] for x in listed
    ]


def flags():
    (commands,) = (x for x in parser()._actions if isinstance(x, argparse._SubParsersAction))
    return {
        f"{name} {(action.option_strings or [action.dest])[-1]}": {
            "default": repr(action.default),
            "choices": list(action.choices or ()),
            "takes": [type(action).__name__, action.nargs],
        }
        for name, command in commands.choices.items()
        for action in command._actions
    }


SCHEMES = [
    schemes.Complete(),
    schemes.TypeI(fraction=0.3),
    schemes.TypeII(failures=6),
    schemes.Hybrid(7, 2.0),
    schemes.Progressive([2, 0, 0, 1, 0, 0, 0]),
    schemes.RandomCensoring(fraction=0.3),
    schemes.Inspection([1.0, 2.0, 3.0]),
    schemes.LeftTruncated((0.1, 0.5), schemes.TypeI(3.0)),
]
TIME, EVENT = [31, 58, 77, 112, 140, 150, 150, 95], [1, 1, 1, 1, 1, 0, 0, 0]
QUANTITIES = ["shape", "scale", "B10", "survival(50)"]


def samples():
    truth = wbx.Weibull(1.5, 2)
    found = {repr(x): wbx.simulate(truth, 10, x, seed=2**40 + 17).lower for x in SCHEMES}
    return found | {"sample": truth.sample(4, seed=3)}


def classical():
    fit = wbx.fit(TIME, EVENT)
    columns = ["estimate", "se", "lower", "upper"]
    found = {x: fit.summary(QUANTITIES, method=x)[columns] for x in ("wald", "likelihood")}
    found["scalars"] = [fit.theta, fit.rate, fit.loglik, fit.aic, fit.bic, fit.estimate("mean")]
    found["covariance"] = fit.covariance
    found["bootstrap"] = fit.interval("B10", method="bootstrap")
    found["exact"] = wbx.fit(TIME).interval("B10")
    found["function"] = fit.interval(lambda w: w.survival(80.0) / w.survival(40.0), method="wald")
    found["fit test"] = fit.goodness_of_fit()
    for method in (wbx.RankRegression(), wbx.MLE(2.0), wbx.MLE(correction="profile")):
        found[repr(method)] = wbx.fit(TIME, EVENT, method=method).estimate("B10")
    found["moments"] = wbx.fit(TIME, method=wbx.Moments()).shape
    found["own"] = wbx.fit(TIME, method=lambda s: wbx.Weibull(1.0, jnp.mean(s.time))).scale
    found["bound"] = wbx.life_bound([100], event=[0], count=[20], shape=2)
    found["information"] = wbx.expected_information(wbx.Weibull(2, 3), 20, schemes.TypeI(3.0))
    return found


def bayesian():
    fit = wbx.fit(TIME, EVENT, method=wbx.Bayes(priors.jeffreys(), losses.squared()))
    lindley = wbx.fit(
        TIME, EVENT, method=wbx.Lindley(priors.jeffreys(), expand_in=("shape", "log_scale"))
    )
    return {
        "bayes": [fit.shape, fit.se("shape"), *fit.interval("B10")],
        "draws": fit.posterior.draws("scale", 5, seed=4),
        "lindley": [lindley.shape, lindley.estimate("survival(50)")],
    }


def study():
    design = wbx.Study(
        wbx.Weibull(2, 1), 10, schemes.TypeII(7), replicates=50, seed=5, measures=["bias", "mse"]
    )
    return {"table": design.run().table[["shape", "scale", "n", "value", "mcse", "used"]]}


PROGRAMS = {program.__name__: program for program in (samples, classical, bayesian, study)}


def numbers(program):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return {name: np.asarray(x, float).tolist() for name, x in PROGRAMS[program]().items()}


STORED = Path(__file__).with_name("first_release.json")


def write(path, **parts):
    """As JSON, with a line for each item."""
    lines = (
        f'"{part}": {{\n'
        + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in items.items())
        + "\n}"
        for part, items in parts.items()
    )
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    write(
        STORED,
        names={name: arguments(item) for name, item in public_objects()},
        statuses={status.name: int(status) for status in wbx.Status},
        flags=flags(),
        numbers={program: numbers(program) for program in PROGRAMS},
    )
