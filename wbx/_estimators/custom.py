"""A user's own estimator."""

from collections.abc import Callable

import jax.numpy as jnp

from wbx._errors import tracing
from wbx._estimators.point import PointEstimator, point_from
from wbx._inference.resampling import Resampling
from wbx._model.sample import Sample, centred
from wbx._numerics.functions import call_user
from wbx._status import Status
from wbx._weibull.distribution import Weibull
from wbx._weibull.mle import Point
from wbx._weibull.quantity import Quantity


class Custom(PointEstimator):
    """Wraps a pure JAX function from one `wbx.kernels.Sample` to a `Weibull`.

    The sample has one row for each unit and is never padded. A shape or scale that is not
    positive and finite marks a failed fit. Standard errors come from the bootstrap, and
    intervals from its inversion. A bare function is accepted wherever an estimator is.
    """

    kind = "custom"
    pads = False
    function: Callable[[Sample], Weibull]

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.function, type) or not callable(self.function):
            raise ValueError(
                "An estimator is a value such as wbx.MLE(), with its brackets, or a function of "
                f"one sample, not {self.function!r}."
            )

    @property
    def layout(self) -> str:
        return "units"

    def auto_interval(self, quantity: Quantity, pivotal: bool) -> str:
        return "inversion"

    def spread(self, sample: Sample) -> Resampling:
        plain = sample.entry is None and sample.upper is None
        return Resampling(plan="pattern" if plain else "cases")

    def solve(self, sample: Sample) -> Point:
        with tracing("It gets a sample, with the arrays time and event."):
            fitted = call_user(self.function, sample)
        if not isinstance(fitted, Weibull) or jnp.ndim(fitted.log_scale) or jnp.ndim(fitted.shape):
            raise ValueError(f"{self!r} must return one wbx.Weibull, not {fitted!r}.")
        shape, log_scale = jnp.asarray(fitted.shape, float), jnp.asarray(fitted.log_scale, float)
        return point_from(centred(sample), shape, log_scale, jnp.int8(Status.OK))
