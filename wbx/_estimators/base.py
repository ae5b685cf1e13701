"""What an estimator provides. Given this, it gets batching, studies and the command line."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, Self

from wbx._batching.sizes import Work
from wbx._data.covariates import Covariates
from wbx._data.design import Design
from wbx._data.formula import parse as parse_formula
from wbx._data.formula import sum_of
from wbx._data.table import Censoring
from wbx._errors import one_of, real
from wbx._inference.resampling import MOST_RESAMPLES, Resampling
from wbx._model.family import Family, as_family, checked_parameter
from wbx._model.model import Model
from wbx._model.quantity import ByQuantity, Quantity
from wbx._model.regression import Block, RegressionModel
from wbx._model.sample import Sample
from wbx._model.scheme import Scheme
from wbx._numerics.value import Named, Value
from wbx._status import Status
from wbx.families import _BY_NAME, Weibull

BOOTSTRAPS = ("bootstrap", "bootstrap_p", "bootstrap_t")


def family_of(family: Any, more: Iterable[type[Family]] = ()) -> type[Family]:
    return as_family(family, _BY_NAME | {own._name: own for own in more})


class IntervalRequest(Value):
    """A two-sided interval by a definite method. `pivotal` is as for a scheme."""

    traced = ("level", "resampling")
    method: str
    level: Any
    pivotal: bool = False
    resampling: Resampling | None = None


def censoring_under(scheme: Scheme) -> Censoring:
    """How a scheme's samples are censored."""
    if scheme.stops_at == "failure":
        return Censoring.AT_FAILURES
    right = scheme.plain and not scheme.truncates
    return Censoring.RIGHT if right else Censoring.OTHER


def _enough(resamples: int, level: float) -> int:
    """B resamples resolve no tail smaller than 1 / (B + 1)."""
    needed = math.ceil(2 / (1 - level) - 1.000001)
    if needed > MOST_RESAMPLES:
        raise ValueError(f"So high a level needs over {MOST_RESAMPLES:,} resamples. Lower it.")
    return max(resamples, needed)


def _bootstrap(
    censoring: Censoring, scheme: Scheme | None, resamples: int, seed: int
) -> Resampling:
    """Resample under the scheme if it is known, and otherwise as the sample suggests."""
    if scheme is not None:
        return Resampling(scheme, resamples=resamples, seed=seed)
    return Resampling(None, ("pattern", "conditional", "cases")[censoring], resamples, seed)


class Estimator(Value):
    """An immutable recipe. Its methods are pure JAX on one sample, and are not public.

    `solve` returns a state: any named tuple with a `status`. The other methods read that state.
    A NaN from them, where the status is OK, means the status `failure` for that quantity.
    """

    traced: ClassVar[tuple[str, ...]] = ("fixed",)
    interval_methods: ClassVar[tuple[str, ...]]
    bayesian: ClassVar[bool] = False
    provides: ClassVar[
        tuple[str, ...]
    ] = ()  # of "covariance", "correlation", "posterior", "chains"
    failure: ClassVar[Status] = Status.INACCURATE
    needs: ClassVar[str] = ""  # What the data must be, for the error when they are not.
    pads: ClassVar[bool] = True  # Whether samples may be padded with blank rows.
    borrows_interval: ClassVar[bool] = False  # Whether its SEs and intervals are only the MLE's.

    interval: str = dataclasses.field(default="auto", kw_only=True)
    family: Any = dataclasses.field(default=None, kw_only=True)
    fixed: Any = dataclasses.field(default=None, kw_only=True)
    formula: str | None = dataclasses.field(default=None, kw_only=True)
    shape_formula: str | None = dataclasses.field(default=None, kw_only=True)
    # What those make of some covariates, and the part of it that compiled code needs.
    design: Design | None = dataclasses.field(init=False, default_factory=lambda: None)
    blocks: tuple[Block, ...] = dataclasses.field(init=False, default_factory=tuple)
    # Whether a regression has too few samples to repay compiling a shortcut.
    few: bool = dataclasses.field(init=False, default_factory=bool)
    # Whether it must do without the Weibull's shortcuts.
    general: bool = dataclasses.field(init=False, default_factory=bool)

    def __post_init__(self) -> None:
        one_of("interval", self.interval, ["auto", *self.interval_methods])
        shape = self.known_shape
        if isinstance(shape, str):
            one_of("shape", shape, ["true"])
        elif shape is not None:
            self._set(shape=real("shape", shape, 0))
        if self.family is not None:
            self._set(family=family_of(self.family))
        if not isinstance(self.fixed, Mapping | None):
            raise ValueError(f'fixed must be a dict such as {{"scale": 100}}, not {self.fixed!r}.')
        given = (self.fixed or {}).items()
        self._set(fixed=Named({k: real(f"fixed[{k!r}]", v) for k, v in given}) or None)
        for name in ("formula", "shape_formula"):
            if getattr(self, name) is not None:
                parse_formula(name, getattr(self, name))

    def as_written(self) -> Self:
        """Return it without what a fit learned from its data, so that it is as it prints."""
        learned: Any = [field for field in dataclasses.fields(self) if not field.init]
        return self._replace(**{field.name: field.default_factory() for field in learned})

    def _generic(self) -> Self:
        """Regressions that differ only in their names share a program."""
        if not self.blocks:
            return self
        blocks = tuple(block.anonymous() for block in self.blocks)
        return self._replace(formula=None, shape_formula=None, design=None, blocks=blocks)

    def given(self, covariates: Covariates, live: Any = True) -> Self:
        """With its design for these covariates. The default formula is their sum."""
        if not covariates and self.formula is None and self.shape_formula is None:
            return self
        formula = sum_of(covariates) if self.formula is None else self.formula
        design = Design.of(formula, self.shape_formula, covariates, live)
        return self._replace(formula=formula).with_design(design)

    def for_batch(self, units: float) -> Self:
        """As compiled code takes it for many samples, of which most have so many units."""
        return self

    def with_design(self, design: Design | None) -> Self:
        return self._replace(design=design, blocks=() if design is None else design.blocks)

    @property
    def known_shape(self) -> Any:
        return self.__dict__.get("shape")

    @property
    def model(self) -> Model:
        shape = {} if self.known_shape is None else {"shape": self.known_shape}
        given = self.family or Weibull, shape | (self.fixed or {})
        return RegressionModel(*given, self.blocks) if self.blocks else Model.of(*given)

    def resolved(
        self, truth: Family | None = None, *, limited: bool = False, causes: tuple[Any, ...] = ()
    ) -> Self:
        """Checked, and ready for a study of this `truth`; or for data that are right-truncated, or
        have these `causes` of failure."""
        made = self._replace()
        own: Any = self.family or (Weibull if truth is None else type(truth))
        own = own._for_causes(causes if truth is None else truth._causes)
        if own is not Weibull:
            made._set(family=own)
        if isinstance(self.known_shape, str):
            if "shape" not in own._ranges or not isinstance(truth, own):
                raise ValueError('shape="true" needs a study with a true shape. Give a number.')
            made._set(shape=float(truth.shape))
        if "shape" in (self.fixed or ()) and "shape" in vars(self):
            if self.known_shape is not None:
                raise ValueError("The shape is given twice: as shape, and in fixed.")
            rest = Named({name: value for name, value in self.fixed.items() if name != "shape"})
            made._set(shape=self.fixed["shape"], fixed=rest or None)
        if isinstance(model := made.model, RegressionModel):
            model.check()
            made._set(general=True)
        for name, value in made.model.fixed.items():
            one_of(f"A fixed parameter of {own._name}", name, own._ranges)
            checked_parameter(name, value, own._ranges[name])
        if not made.model.names:
            raise ValueError("Every parameter is fixed, so there is nothing to estimate.")
        made._set(general=own is not Weibull or made.fixed is not None or limited or made.general)
        made._prepare()
        return made

    def _prepare(self) -> None:
        """Refuse a model that it cannot fit."""
        self.require_weibull(type(self).__name__, "Use MLE or MPS.")

    def refuse_covariates(self, what: str, instead: str) -> None:
        if self.blocks:
            raise ValueError(f"{what} does not apply to a regression. {instead}")

    def refuse_causes(self, what: str, instead: str) -> None:
        if self.model.family._causes:
            raise ValueError(f"{what} does not tell causes apart. {instead}")

    def require_weibull(self, what: str, instead: str) -> None:
        self.refuse_covariates(what, instead.replace("MLE or MPS", "MLE, Lindley or MCMC"))
        if self.general:
            raise ValueError(
                f"{what} serves only the Weibull, with no right truncation and nothing fixed but "
                f"the shape. {instead}"
            )

    def explain(self, state: Any, index: int) -> str:
        """What the status of a sample that was not fitted leaves unsaid."""
        return self.advice(state.status[index])

    def advice(self, status: Status) -> str:
        """The part of that which holds for any sample."""
        unsupported = status == Status.UNSUPPORTED_DATA
        return f"{self.needs} {self.model.needs}".strip() if unsupported else ""

    def failure_of(self, state: Any, quantity: Quantity) -> Any:
        """The status, or each sample's, of a NaN for this quantity."""
        return self.failure

    def fitted(self, state: Any) -> Family | None:
        """The distribution that every estimate is taken from, if there is one."""
        return None

    def typical(self, state: Any, sample: Sample) -> Family:
        """A distribution near the fit."""
        raise NotImplementedError

    def known_errors(self, state: Any, quantities: list[Quantity]) -> Any:
        """Over a batch, the standard errors if they need no work; otherwise None."""
        return None

    def caveat(
        self, name: str, quantity: Quantity, values: Any, compute: Callable[[str], Any]
    ) -> str:
        """What to warn of beside these estimates. `compute` runs one of its methods by name."""
        return ""

    def unknown(self, name: str, quantity: Quantity) -> str:
        """The part of the caveat that holds for every sample: what cannot be decided."""
        return ""

    def may_diverge(self, loss: Any, quantity: Quantity) -> bool:
        """Whether to ask its `divergences`: a finite estimate may stand for an infinite one."""
        return False

    def alternatives(self) -> list[Self]:
        """The estimators that it stands for, if some of its settings are lists."""
        return [self]

    @property
    def layout(self) -> str:
        """Counts to write out as rows: none ("rows"), those of "failures", or of all "units"."""
        return "rows"

    def check(self, quantity: Quantity) -> None:
        """Refuse a quantity that this estimator cannot serve."""

    def solve(self, sample: Sample) -> Any:
        raise NotImplementedError

    def estimates(self, state: Any, sample: Sample) -> ByQuantity:
        raise NotImplementedError

    def decisions(self, state: Any, sample: Sample) -> Callable[[Any, Quantity], Any]:
        """The estimate from a loss and a quantity, for losses that share the state."""
        estimate: Any = self.estimates(state, sample)
        return lambda _, quantity: estimate(quantity)

    def divergences(self, state: Any, sample: Sample) -> Callable[[Any, Quantity], Any]:
        """Likewise, whether a finite estimate stands for an infinite one."""
        raise NotImplementedError

    def standard_errors(self, state: Any, sample: Sample) -> ByQuantity:
        raise NotImplementedError

    def bounds(self, state: Any, sample: Sample, request: IntervalRequest) -> ByQuantity:
        """The lower and the upper end, as an array; for "modified", then 1 if it fell back."""
        raise NotImplementedError

    def several_bounds(
        self, state: Any, sample: Sample, requests: Iterable[IntervalRequest]
    ) -> list[ByQuantity]:
        """`bounds` for requests that differ only in their method, and so may share their work."""
        return [self.bounds(state, sample, request) for request in requests]

    def auto_interval(self, quantity: Quantity, pivotal: bool) -> str:
        return self.interval_methods[0]

    @property
    def by_likelihood(self) -> str:
        return self.model.likelihood_interval

    def choose_interval(self, method: str, quantity: Quantity, censoring: Censoring) -> str:
        one_of("method", method, ["auto", *self.interval_methods])
        method = self.interval if method == "auto" else method
        if method == "auto":
            method = self.auto_interval(quantity, censoring == Censoring.AT_FAILURES)
        if method == "spacings":
            what, instead = 'The interval "spacings"', 'Use "modified" or "bootstrap".'
            self.refuse_covariates(what, instead)
            self.refuse_causes(what, instead)
        # Spacings need right-censored rows, as do resamples that move smoothly with the truth.
        if method in ("inversion", "spacings") and censoring == Censoring.OTHER:
            return self.by_likelihood
        if method in ("exact", "inversion"):
            self.require_weibull(
                f'The interval "{method}"', 'Use "modified", "likelihood" or "bootstrap".'
            )
        return method

    def request(
        self,
        method: str,
        level: float,
        censoring: Censoring,
        scheme: Scheme | None,
        resamples: int = 1000,
        seed: int = 0,
    ) -> IntervalRequest:
        """Ask for an interval, with only those details that its method depends on."""
        resampling = None
        if method in ("pivotal", "inversion"):
            resampling = Resampling(resamples=_enough(resamples, level), seed=seed)
        elif method in BOOTSTRAPS:
            if self.blocks:  # The sample shows how each of its cells was censored.
                censoring, scheme = max(censoring, Censoring.RIGHT), None
            if self.model.family._levels_off:
                censoring = max(censoring, Censoring.RIGHT)
            resampling = _bootstrap(censoring, scheme, _enough(resamples, level), seed)
        chi_square = method == "exact" and self.known_shape is not None
        return IntervalRequest(
            method, level, chi_square and censoring == Censoring.AT_FAILURES, resampling
        )

    def work(self, task: str, rows: int, plain: bool) -> Work | None:
        """The cost of "solve", "estimate", "se" or an interval method; None if it needs no rows.

        A `plain` sample has no intervals.
        """
        raise NotImplementedError
