"""`Study`: a simulation study's design."""

import collections
import functools
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wbx._batching.compiling import call
from wbx._batching.sizes import Work, shared_rows
from wbx._errors import StudyError, one_of, real, whole
from wbx._estimators.base import Estimator
from wbx._estimators.mle import MLE
from wbx._fitting.fit import EstimatorLike
from wbx._fitting.quantities import Default, Quantities, named_quantities, resolve
from wbx._inference.distances import TESTS
from wbx._inference.resampling import Resampling
from wbx._model.family import Family
from wbx._model.loss import Loss
from wbx._model.quantity import Quantity
from wbx._model.scheme import Scheme
from wbx._simulation.describe import describe
from wbx._simulation.regression import Regression
from wbx._simulation.simulate import MOST_REPLICATES, Design, Sampler, Truth, design
from wbx._studies import behaviour, explanations, files, kinds, methods, running
from wbx._studies import measures as catalogue
from wbx._studies.annotations import Annotations, stated
from wbx._studies.arguments import (
    MOST_CELLS,
    by_name,
    check_labels,
    estimators_of,
    listed,
    tests_of,
)
from wbx._studies.factors import factors
from wbx._studies.jobs import Job, sharing
from wbx._studies.labels import Labeller
from wbx._studies.presentation import Presentation
from wbx._studies.regression import Accelerated
from wbx._studies.replicate import Cell
from wbx._studies.result import StudyResult
from wbx._weibull.distribution import Weibull
from wbx.schemes import Complete

_MOST_COLUMNS = 2_000
_INTERVAL_SERIES = ("covered", "below", "above", "width")


class Study:
    """A simulation study. Every combination of `truth`, `n` and `scheme` is a cell.

    Within a cell all estimators see the same samples. A replicate's sample depends only on the
    seed, its cell's own design and its index.

    Args:
        truth: distributions of any families, or `Sampler`s; or `Regression`s.
        n: sample sizes.
        scheme: censoring schemes; for a regression, `Allocation`s.
        estimators: by name. Each sets its interval method. One with no family takes the truth's.
            One with a list of priors or of losses stands for each of them in turn.
        quantities: names or functions; a dict can name the functions. The default is the
            parameters.
        tests: pairs of (n, scheme), in place of every combination of the two.
        measures: which to report. Intervals and SEs are computed only if one needs them.
        losses: by name; each adds the measure "risk:NAME".
        baseline: the estimator that paired measures compare with. The default is the first.
        level: of the intervals, and one less the size of the tests.
        at: for a regression, the conditions at which the quantities are wanted.
    """

    _presentation: Presentation | None = None  # of a study that came from a file

    def __init__(
        self,
        truth: Truth | Sequence[Truth],
        n: int | Sequence[int] | None = None,
        scheme: Scheme | Sequence[Scheme] = Complete(),
        estimators: Mapping[str, EstimatorLike] | None = None,
        quantities: Quantities = Default(("shape", "scale")),
        replicates: int = 10_000,
        seed: int = 0,
        *,
        tests: Sequence[tuple[int, Scheme]] | None = None,
        measures: Sequence[str] = catalogue.DEFAULT_MEASURES,
        losses: Mapping[str, Loss] | None = None,
        baseline: str | None = None,
        level: float = 0.95,
        at: Mapping[str, Any] | None = None,
    ) -> None:
        try:
            self.truth, self.tests = listed("truth", truth), tests_of(n, scheme, tests)
            self.estimators = estimators_of({"ml": MLE()} if estimators is None else estimators)
            self.at, self._accelerated = at, None
            if any(isinstance(x, Regression) for x in self.truth):
                self._accelerated = Accelerated(self.truth, [x for _, x in self.tests], at)
                if isinstance(quantities, Default):
                    quantities = list(self.truth[0].parameters)
            elif at is not None or any(
                x.formula or x.shape_formula for x in self.estimators.values()
            ):
                raise ValueError("at and formulas need a truth with covariates: a wbx.Regression.")
            self.quantities = named_quantities(quantities, _family(self.truth[0]))
            self.replicates = whole("replicates", replicates, 1, MOST_REPLICATES)
            self.seed, self.level = whole("seed", seed, 0), real("level", level, 0, 1)
            self.measures = list(dict.fromkeys(listed("measures", measures)))
            self.losses = by_name("losses", losses) if losses else {}
            self.baseline = next(iter(self.estimators)) if baseline is None else baseline
            self._check()
        except ValueError as error:
            raise StudyError(str(error)) from None

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        *,
        families: Sequence[type[Family]] = (),
        plugins: Sequence[Any] = (),
        **overrides: Any,
    ) -> "Study":
        """Read a TOML study file. Keyword arguments, such as `replicates`, override it.

        `families` holds any of your own that the file names, and `plugins` any of your schemes, and
        functions that are estimators.
        """
        arguments, presentation = files.load(path, kinds.Plugins([*families, *plugins]))
        try:
            study = cls(**arguments | overrides)
            study._presentation = presentation
            if presentation != Presentation() and overrides.keys() <= {"replicates", "seed"}:
                presentation.check(
                    study._factors(),
                    measures=[*study._measures, "failed"],
                    quantities=[*study.quantities, "all"],
                    estimators=list(study.estimators),
                )
        except ValueError as error:
            raise StudyError(f"{os.fspath(path)}: {kinds.spelled(str(error))}") from None
        return study

    def _spelled(self, message: str) -> str:
        return message if self._presentation is None else kinds.spelled(message)

    def _factors(self) -> list[str]:
        """The names of the design's, as its tables show them."""
        import pandas as pd

        first = [self._labels(at * len(self.tests)) for at in range(len(self.truth))]
        described = self._describe()
        table = pd.DataFrame(first).assign(estimator="")
        return list(factors(table, described | {"tests": described["tests"][:1]}, []).values)

    def _check(self) -> None:
        one_of("baseline", self.baseline, self.estimators)
        for name, loss in self.losses.items():
            if not isinstance(loss, Loss):
                raise ValueError(
                    f"losses[{name!r}] must be one such as wbx.losses.squared(), not {loss!r}."
                )
        cells = len(self.truth) * len(self.tests)
        if cells > MOST_CELLS or len(self.estimators) * len(self.quantities) > _MOST_COLUMNS:
            raise ValueError(
                f"A study may have {MOST_CELLS:,} cells (this has {cells:,}), and "
                f"{_MOST_COLUMNS:,} pairs of estimator and quantity. Split it."
            )
        self._series = tuple(
            dict.fromkeys(name for m in self._measures.values() for name in m.series)
        )
        self._cells = [(truth, *test) for truth in range(len(self.truth)) for test in self.tests]
        if self._accelerated:
            self._accelerated.check(self._series)
        for truth, n, scheme in self._cells:
            self._design(self.truth[truth], n, scheme, n)
        self._parsed: dict[Any, list[Quantity]] = {}
        self._truths = [self._true_values(truth) for truth in self.truth]
        for position in range(len(self.truth)):
            for name, estimator in self._resolved(position).items():
                try:
                    for quantity in self._quantities(estimator):
                        estimator.check(quantity)
                except ValueError as error:
                    raise ValueError(f"For the estimator {name!r}: {error}") from None
        for name in ("truth", "tests"):
            entries = [x.name if isinstance(x, Sampler) else x for x in getattr(self, name)]
            if len(set(entries)) < len(entries):
                raise ValueError(
                    f"The design has {'a truth' if name == 'truth' else 'an n or a scheme'} twice."
                )
        check_labels(self.tests)
        self._draws, self._labeller = self._samplers_draws(), Labeller(self.truth)

    @property
    def _measures(self) -> dict[str, catalogue.Measure]:
        return catalogue.chosen(self.measures, list(self.losses))

    def _design(self, truth: Truth, n: int, scheme: Scheme, rows: int, room: int = 0) -> Design:
        covariates = self._accelerated and self._accelerated.covariates
        return design(truth, n, scheme, self.seed, rows, covariates, room)

    def _resolved(self, position: int) -> dict[str, Estimator]:
        """The estimators, as they apply to one truth."""
        truth = self.truth[position]
        if accelerated := self._accelerated:
            return {name: accelerated.estimator(x, truth) for name, x in self.estimators.items()}
        own = None if isinstance(truth, Sampler) else truth
        return {name: estimator.resolved(own) for name, estimator in self.estimators.items()}

    def _quantities(self, method: Estimator) -> list[Quantity]:
        family, accelerated = method.model.family, self._accelerated
        if (key := (family, method.design)) not in self._parsed:
            near = functools.cache(lambda: behaviour.members(family, self._anchors()))
            self._parsed[key] = [
                accelerated.quantity(x, method, near) if accelerated else resolve(x, family, near)
                for x in self.quantities.values()
            ]
        return self._parsed[key]

    def _scored(self, truth: Truth) -> list[Quantity]:
        """The quantities, in the family that gives their true values or else in an estimator's."""
        named = isinstance(truth, Sampler) and not isinstance(truth.truth, Family)
        if self._accelerated and isinstance(truth, Regression):
            return self._quantities(truth._method(self._accelerated.covariates))
        first = next(iter(self.estimators.values()))
        return self._quantities(first if named else MLE(family=_family(truth)))

    def _samplers_draws(self) -> list[behaviour.Draws]:
        samplers = [truth for truth in self.truth if isinstance(truth, Sampler)]
        draws = (behaviour.draws(sampler, [min(n for n, _ in self.tests)]) for sampler in samplers)
        return [behaviour.Draws(found.values) for found in draws]

    def _require_unchanged(self) -> None:
        """Refuse to score a function that has changed against the truth that it had before."""
        pairs = zip(self._samplers_draws(), self._draws, strict=True)
        same_draws = all(now.matches(then.stored(), same_jax=True) for now, then in pairs)
        functions = any(map(callable, self.quantities.values()))
        truths = [self._true_values(truth) for truth in self.truth] if functions else self._truths
        if not same_draws or not np.array_equal(truths, self._truths):
            raise StudyError(
                f"A {'quantity' if same_draws else 'sampler'} has changed since this study was "
                "made, perhaps through a global that it reads, so the true values may be out of "
                "date. Make the Study again, or bind the value with functools.partial."
            )

    def _true_values(self, truth: Any) -> np.ndarray:
        known = truth.truth if isinstance(truth, Sampler) else truth
        values = []
        for name, quantity in zip(self.quantities, self._scored(truth), strict=True):
            if self._accelerated:
                values.append(self._accelerated.true_value(quantity, truth))
            elif isinstance(known, Family):
                value = None if known._model else quantity.on_host(known)
                values.append(call(_value, quantity, known) if value is None else value)
            elif known is None or name not in known:
                raise ValueError(
                    f"The sampler needs the true value of {name}: give truth={{{name!r}: ...}}."
                )
            else:
                values.append(known[name])
            if not np.isfinite(values[-1]):
                raise ValueError(
                    f"The true {name} of {truth!r} is {values[-1]}, so errors cannot be measured."
                )
        return np.array(values, float)

    @functools.cached_property
    def _rows(self) -> dict[int, int]:
        """The rows that each n is padded to."""
        if self._accelerated or not all(estimator.pads for estimator in self.estimators.values()):
            return {n: n for n, _ in self.tests}
        cells = collections.Counter(n for _, n, _ in self._cells)
        return shared_rows(
            {n: count * self.replicates for n, count in cells.items()},
            functools.cache(lambda rows: self._cell(0, rows=rows)[1].cost),
        )

    @functools.cached_property
    def _room(self) -> dict[int, int]:
        """For each number of `_rows`, the most that a progressive sample of those units needs."""
        room: dict[int, int] = collections.defaultdict(int)
        for n, scheme in self.tests:
            room[self._rows[n]] = max(room[self._rows[n]], scheme._rows(n))
        return room

    @property
    def _kinds(self) -> list[int]:
        """The position of one truth of each family, and of each formula."""
        names = [x._name if isinstance(x, Regression) else type(x) for x in self.truth]
        return list({kind: at for at, kind in enumerate(names)}.values())

    def _methods(self, rule: methods.Rule) -> methods.Methods:
        found = methods.shape_test(rule) if "reject_exponential" in self._series else {}
        if not any(name in self._series for name in _INTERVAL_SERIES):
            return found
        for position in self._kinds:
            for name, estimator in self._resolved(position).items():
                parsed = self._quantities(estimator)
                quantities = dict(zip(map(str, self.quantities), parsed, strict=True))
                schemes = (test[1] for test in self.tests)
                found[methods.key(name, estimator)] = methods.chosen(
                    rule, estimator, quantities, schemes
                )
        return found

    def _cell(
        self, index: int, intervals: methods.Methods | None = None, rows: int | None = None
    ) -> tuple[Cell, Work]:
        """A cell as compiled code takes it, and what one of its replicates costs."""
        position, n, scheme = self._cells[index]
        truth = self.truth[position]
        padding = (rows, 0) if rows else (self._rows[n], self._room[self._rows[n]])
        plan = self._design(truth, n, scheme, *padding)
        intervals = self._methods(methods.current) if intervals is None else intervals
        scored, jobs, resolved = self._scored(truth), [], list(self._resolved(position).items())
        members = sharing([estimator for _, estimator in resolved])
        for group in ([resolved[at] for at in positions] for positions in members):
            estimator = group[0][1]
            own = self._quantities(estimator)
            chosen = [methods.under(intervals, methods.key(*x), scheme) for x in group]
            job = Job.of([x for _, x in group], chosen, own, plan, self.level)
            if self._accelerated:
                job = job._replace(predictors=self._accelerated.predictors(estimator, scheme))
            jobs.append(job if own is scored else job._replace(quantities=own))
        tests = any(f"reject_{test}" in self._series for test in TESTS)
        cell = Cell(
            plan,
            jobs,
            scored,
            self._truths[position],
            list(self.losses.values()),
            self.level,
            Resampling() if tests else None,
            self._series,
            list(self.estimators).index(self.baseline),
            intervals[methods.SHAPE_TEST]["any"]["shape"]
            if methods.SHAPE_TEST in intervals
            else "",
            members,
            trusted=not (isinstance(truth, Sampler) or scheme._own(n)),
        )
        return cell, cell.work()

    def _labels(self, index: int) -> dict[str, Any]:
        return self._labeller(*self._cells[index])

    def _describe(self) -> dict[str, Any]:
        truths = [vars(truth) if isinstance(truth, Sampler) else truth for truth in self.truth]
        names = (
            "tests",
            "estimators",
            "quantities",
            "replicates",
            "seed",
            "measures",
            "losses",
            "baseline",
            "level",
            *["at"] * (self.at is not None),
        )
        return describe({"truth": truths} | {name: getattr(self, name) for name in names})

    def _annotations(self, intervals: methods.Methods) -> Annotations:
        """Those that need no results."""
        said = Annotations(
            labels=[scheme.label for _, scheme in self.tests],
            settings={name: stated(x) for name, x in self.estimators.items()},
        )
        unknown: dict[str, dict[str, None]] = collections.defaultdict(dict)
        for position in self._kinds:
            for name, estimator in self._resolved(position).items():
                for chosen in intervals.get(methods.key(name, estimator), {}).values():
                    both = [*said.intervals.get(name, ()), *chosen.values()]
                    said.intervals[name] = list(dict.fromkeys(both))
                pairs = zip(self.quantities, self._quantities(estimator), strict=True)
                unknown[name] |= {str(k): None for k, x in pairs if estimator.unknown(k, x)}
        said.cautions = explanations.of_unknown(unknown)
        return said

    def _anchors(self) -> list[list[float]]:
        truths = (
            list(map(self._accelerated.typical, self.truth)) if self._accelerated else self.truth
        )
        return behaviour.anchors(truths, min(n for n, _ in self.tests))

    def _behaviours(self, anchors: list[list[float]]) -> dict[str, behaviour.Behaviour]:
        parts = {
            "truth": self.truth,
            "estimators": {
                methods.key(name, resolved): self.estimators[name]._replace(
                    family=resolved.family, general=resolved.general
                )
                for position in self._kinds
                for name, resolved in self._resolved(position).items()
            },
            "quantities": dict(zip(self.quantities, self._scored(self.truth[0]), strict=True)),
            "losses": self.losses,
            "scheme": [behaviour.OwnTest(*x) for n, scheme in self.tests for x in scheme._own(n)],
        }
        weibulls = [Weibull._unchecked(*anchor) for anchor in anchors]
        where = behaviour.Where(weibulls, self.tests, np.array(self._truths), self.seed)
        return behaviour.behaviours(parts, where)

    def __repr__(self) -> str:
        return (
            f"<Study: {len(self._cells):,} cells of {self.replicates:,} replicates; "
            f"{', '.join(self.estimators)}>"
        )

    def run(
        self,
        out: str | os.PathLike[str] | None = None,
        block: int | None = None,
        cluster: Any = None,
        *,
        keep_estimates: bool = False,
        progress: bool = False,
    ) -> StudyResult:
        """Run the study, or continue it.

        Args:
            out: a folder for the results. Finished blocks are kept there, so the same call
                continues after any interruption, or after `replicates` is raised.
            block: replicates in each unit of work. It changes no result beyond rounding.
            cluster: a Dask `Client`, or a scheduler's address.
            keep_estimates: also write every replicate's estimates to `out`, as Parquet.
            progress: show a bar on standard error.
        """
        if keep_estimates and out is None:
            raise StudyError("keep_estimates needs a folder: give out=.")
        block = None if block is None else whole("block", block)
        self._require_unchanged()
        return running.run(self, out, block, cluster, keep_estimates, progress)


def _family(truth: Any) -> type[Family]:
    known = truth.truth if isinstance(truth, Sampler) else truth
    return type(known) if isinstance(known, Family) else Weibull


def _value(quantity: Quantity, distribution: Family) -> Any:
    return quantity.of(distribution._ordered())
