"""What a censoring scheme provides, and the pieces that schemes share."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._errors import real
from wbx._model.family import Family
from wbx._model.sample import Sample
from wbx._model.sources import Source
from wbx._numerics.value import Value


class Scheme(Value):
    """How a life test observes its units."""

    # Whether units leave the test only at failure times, which makes the MLE's error pivotal.
    pivotal: ClassVar[bool] = False
    # Whether the test follows the units in the order of their ages at failure.
    needs_common_start: ClassVar[bool] = False

    @property
    def plain(self) -> bool:
        """Whether its samples are free of intervals."""
        return True

    @property
    def truncates(self) -> bool:
        return False

    def draw(self, key: Array, source: Source) -> Sample:
        raise NotImplementedError

    def check(self, n: int) -> None:
        """Refuse a number of units that the scheme cannot have."""

    def could_give(self, n: Any, failures: Any, longest: Any) -> Any:
        """Whether it could give samples with so many units and failures, and such a last time."""
        return True

    def fixed(self, truth: Family | None, entry: float = 0.0) -> Self:
        """The scheme with any censored `fraction` turned into times for this distribution."""
        return self

    def expected(self, truth: Family, n: int) -> Sample:
        """Rows whose log-likelihood is the expected one: quadrature nodes, weighted by `count`.

        Their times are cumulative hazards, which have shape 1 and scale 1.
        """
        raise ValueError(
            f"There is no expected information for {self!r}. Find its precision by simulation, "
            "with wbx.Study or wbx.plan."
        )


def censored_at(lifetimes: Array, limit: Any, source: Source) -> Sample:
    """Right-censor lifetimes, and blank the rows that are only padding."""
    time = jnp.where(source.is_unit, jnp.minimum(lifetimes, limit), 0)
    return Sample(time, source.is_unit & (lifetimes <= limit))


def need_truth(truth: Family | None) -> Family:
    if truth is None:
        raise ValueError(
            "A censored fraction cannot be turned into times here: that needs one true "
            "distribution, and for left truncation, Type I with a single age of entry. Give the "
            "scheme its times."
        )
    return truth


def time_range(name: str, pair: Any) -> tuple[float, float]:
    if np.shape(pair) != (2,):
        raise ValueError(f"{name} must be a range (low, high), not {pair!r}.")
    low = real(name, pair[0], 0, closed=True)
    return low, real(f"The upper end of {name}", pair[1], low)


def unit_nodes() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Tanh-sinh nodes u on (0, 1), with 1 - u and the weights. They suit logs at either end."""
    x = np.linspace(-3.3, 3.3, 133)
    near, far = (1 / (1 + np.exp(sign * np.pi * np.sinh(x))) for sign in (-1, 1))
    return near, far, 0.05 * np.pi * np.cosh(x) * near * far


def expected_rows(stop: Any, earlier: Any, at_stop: Any, survivors: Any) -> Sample:
    """Expected rows for tests that stop at the cumulative hazards `stop`.

    The other arguments are expected numbers of units: those that fail earlier, those that fail
    at the stop, and those that survive it.
    """
    stop, earlier, at_stop, survivors = np.broadcast_arrays(
        *np.atleast_1d(np.clip(stop, 1e-200, 700), earlier, at_stop, survivors)
    )
    near, far, weights = unit_nodes()
    failed = np.outer(-np.expm1(-stop), near)
    alive = np.outer(np.exp(-stop), near) + far
    times = np.where(failed < 0.5, -np.log1p(-np.minimum(failed, 0.5)), -np.log(alive)).ravel()
    return Sample(
        np.concatenate([times, stop, stop]),
        np.arange(times.size + 2 * stop.size) < times.size + stop.size,
        np.concatenate([np.outer(earlier, weights).ravel(), at_stop, survivors]),
    )


def expected_until(stop: Any, units: Any) -> Sample:
    """Expected rows for so many units censored at each of the cumulative hazards `stop`."""
    return expected_rows(stop, -units * np.expm1(-stop), 0.0, units * np.exp(-stop))


Draw = Callable[[Array], Sample]
