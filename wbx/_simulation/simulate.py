"""Simulated life tests. `simulate` and `Study` draw the very same samples."""

import dataclasses
import hashlib
import json
from collections.abc import Callable, Mapping
from typing import Any, cast

import jax
import numpy as np
from jax import Array

from wbx._batching.mapping import map_samples
from wbx._batching.sizes import Work, padded_rows
from wbx._data.lifetimes import Lifetimes
from wbx._data.observable import check_observable
from wbx._errors import DataError, real, whole
from wbx._model.family import Family, is_single
from wbx._model.sample import Sample, is_valid
from wbx._model.scheme import Scheme
from wbx._model.sources import LONGEST, SHORTEST, SampledSource, Source, with_causes
from wbx._numerics.random import given_or_fresh, seeded
from wbx._numerics.value import Value
from wbx._simulation.describe import describe
from wbx._simulation.regression import Regression, covariates_of
from wbx._weibull.distribution import Weibull
from wbx.schemes import Allocation, Complete

MOST_UNITS = 10_000_000
MOST_REPLICATES = 2**32 - 1  # A replicate's index is one 32-bit word of the generator's counter.
_MOST_STORED = 2_000_000_000
_NEGLIGIBLE = 1e-9


@dataclasses.dataclass(frozen=True)
class Sampler:
    """Lifetimes from a model that is no `Family`, to study an estimator under a wrong model.

    Args:
        function: a JAX function `(key, n)` that returns n independent lifetimes.
        truth: what estimates are scored against: the true value of each quantity by name, or a
            distribution to take them from. `simulate` does not need it.
        name: its name in tables, by default the function's. It also sets the random stream.
    """

    function: Callable[[Array, int], Array]
    truth: Family | Mapping[str, float] | None = None
    name: str = ""

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ValueError(f"function must be a JAX function (key, n), not {self.function!r}.")
        if isinstance(self.truth, Mapping):
            values = {name: real(f"truth[{name!r}]", x) for name, x in self.truth.items()}
            object.__setattr__(self, "truth", values)
        object.__setattr__(self, "name", self.name or getattr(self.function, "__name__", "sampler"))


class Design(Value):
    """Everything that a replicate's sample depends on, apart from its index."""

    traced = ("source", "scheme", "seed", "stream")
    source: Source
    scheme: Scheme
    seed: Any
    stream: Any

    def draw(self, index: Array) -> Sample:
        key = jax.random.fold_in(
            jax.random.fold_in(seeded(self.seed), self.stream[0]), self.stream[1]
        )
        key = jax.random.fold_in(key, index)
        return with_causes(key, self.scheme.draw(key, self.source), self.source.truth)


Truth = Family | Sampler | Regression


def _check_range(truth: Family) -> None:
    if truth.cdf(0.0) > _NEGLIGIBLE:
        raise ValueError(f"{truth!r} has negative lifetimes, which no test can observe.")
    if not truth.cdf(SHORTEST) + (truth.survival(LONGEST) - truth.survival(np.inf)) <= _NEGLIGIBLE:
        raise ValueError(
            f"{truth!r} has lifetimes beyond 1e-300 to 1e300, which float64 cannot hold."
        )


def design(
    truth: Truth,
    n: int,
    scheme: Scheme,
    seed: int,
    rows: int,
    covariates: Any = None,
    room: int = 0,
) -> Design:
    """Check a design, and give it a random stream of its own.

    A regression's factors have the levels found in the `covariates`, or else in its allocation.
    The units are padded to `rows`, and a progressive test's sample to `room`.
    """
    if not isinstance(scheme, Scheme):
        raise ValueError(f"scheme must be one such as wbx.schemes.Complete(), not {scheme!r}.")
    scheme.check(n)
    scheme, rows = scheme._sized(n, room), rows if scheme._pads else n
    source: Source
    fixed: Scheme
    if isinstance(truth, Sampler):
        source = SampledSource(Weibull(1.0, 1.0), n, n, function=truth.function)
        identity, fixed = [truth.name], scheme.fixed(None)
    elif isinstance(truth, Regression):
        members: Any = truth._in_cells(scheme, covariates or covariates_of([scheme]))
        for member in members:
            _check_range(member)
        source, identity = Source(members, n, n), [describe(truth)]
        fixed = cast(Allocation, scheme).arranged(members, n)
    elif is_single(truth):
        _check_range(truth)
        source = Source(truth, n, rows)
        identity = [truth._name, *(f"{value:.10e}" for value in truth.parameters.values())]
        if isinstance(
            truth, Weibull
        ):  # Rounded, so that one given by theta draws the same samples.
            identity = [f"{truth.shape:.10e}", f"{round(float(truth.log_scale), 10) + 0.0:.10f}"]
        fixed = scheme.fixed(truth)
        check_observable(truth, fixed, n)
    else:
        raise ValueError(
            f"truth must be one distribution or a wbx.Sampler or Regression, not {truth!r}."
        )
    text = json.dumps([identity, n, describe(scheme)], sort_keys=True)
    stream = np.frombuffer(hashlib.sha256(text.encode()).digest()[:8], "<u4")
    return Design(source, fixed, seed, stream)


def simulate(
    truth: Truth,
    n: int,
    scheme: Scheme = Complete(),
    replicates: int | None = None,
    seed: int | None = None,
) -> Lifetimes:
    """Draw a batch of life tests of `n` units each, or a single one if `replicates` is None.

    Replicate i is the sample that a `Study` with this seed and design uses for its replicate i.
    Without a seed, each call differs.
    """
    n = whole("n", n, 1, MOST_UNITS)
    total = 1 if replicates is None else whole("replicates", replicates, 1, MOST_REPLICATES)
    if n * total > _MOST_STORED:
        raise ValueError(
            f"{n * total:,} lifetimes are too many to hold. A Study keeps none in memory."
        )
    plan = design(truth, n, scheme, given_or_fresh(seed), padded_rows(n, total))
    sample, valid = map_samples(_draw, np.arange(total), plan, work=Work(plan.source.rows, 10))
    if not valid.all():
        raise DataError(
            f"Replicate {np.argmin(valid)} is invalid: a sampler or a scheme must return "
            "positive, finite lifetimes, and some beyond any age of entry."
        )
    rows = slice(n if sample.count is None else None)
    sample = jax.tree.map(
        lambda x: np.ascontiguousarray(x[0 if replicates is None else slice(None), rows]), sample
    )
    if isinstance(truth, Regression):
        data, cell = Lifetimes._of_valid(Sample(*sample[:5])), sample.predictors.ravel()
        data._table.covariates = {k: x.take(cell) for k, x in covariates_of([scheme]).items()}
        return data
    data = Lifetimes._of_valid(sample)
    data.scheme, data._causes = plan.scheme, plan.source.truth._causes
    return data


def _draw(index: Array, plan: Design) -> tuple[Sample, Array]:
    sample = plan.draw(index)
    return sample, is_valid(sample)
