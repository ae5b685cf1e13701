"""What an estimator provides. Given this, it gets batching, studies and the command line."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, ClassVar, Self

from jax import Array

from wbx._batching.sizes import Work
from wbx._data.table import Censoring
from wbx._errors import one_of, real
from wbx._inference.resampling import MOST_RESAMPLES, Resampling
from wbx._model.sample import Sample
from wbx._model.scheme import Scheme
from wbx._numerics.value import Value
from wbx._status import Status
from wbx._weibull.quantity import Quantity
from wbx.schemes import LeftTruncated

# Whatever the quantities share is done once, before this is called for each.
ByQuantity = Callable[[Quantity], Array]


class IntervalRequest(Value):
    """A two-sided interval by a definite method. `pivotal` is as for a scheme."""

    traced = ("level", "resampling")
    method: str
    level: Any
    pivotal: bool = False
    resampling: Resampling | None = None


def censoring_under(scheme: Scheme) -> Censoring:
    """How a scheme's samples are censored."""
    if scheme.pivotal:
        return Censoring.AT_FAILURES
    right = scheme.plain and not isinstance(scheme, LeftTruncated)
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

    interval_methods: ClassVar[tuple[str, ...]]
    failure: ClassVar[Status] = Status.INACCURATE
    needs: ClassVar[str] = ""  # What the data must be, for the error when they are not.
    pads: ClassVar[bool] = True  # Whether samples may be padded with blank rows.

    interval: str = dataclasses.field(default="auto", kw_only=True)

    def __post_init__(self) -> None:
        one_of("interval", self.interval, ["auto", *self.interval_methods])
        shape = self.known_shape
        if isinstance(shape, str):
            one_of("shape", shape, ["true"])
        elif shape is not None:
            self._set(shape=real("shape", shape, 0))

    @property
    def known_shape(self) -> Any:
        return self.__dict__.get("shape")

    def given_true_shape(self, shape: float | None) -> Self:
        """Fill in `shape="true"`."""
        if not isinstance(self.known_shape, str):
            return self
        if shape is None:
            raise ValueError('shape="true" needs a study with a true Weibull. Give a number.')
        return self._replace(shape=float(shape))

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

    def standard_errors(self, state: Any, sample: Sample) -> ByQuantity:
        raise NotImplementedError

    def bounds(self, state: Any, sample: Sample, request: IntervalRequest) -> ByQuantity:
        """The lower and the upper end, as an array of two."""
        raise NotImplementedError

    def auto_interval(self, quantity: Quantity, pivotal: bool) -> str:
        return self.interval_methods[0]

    def choose_interval(self, method: str, quantity: Quantity, censoring: Censoring) -> str:
        one_of("method", method, ["auto", *self.interval_methods])
        method = self.interval if method == "auto" else method
        if method == "auto":
            method = self.auto_interval(quantity, censoring == Censoring.AT_FAILURES)
        # Inversion needs resamples that move smoothly with the truth: right-censored ones.
        return "likelihood" if method == "inversion" and censoring == Censoring.OTHER else method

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
        elif method == "bootstrap":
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
