"""Whether a test under a scheme can give data from a distribution."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._batching.compiling import call
from wbx._batching.sizes import padded_rows
from wbx._core.family import Family
from wbx._core.scheme import Scheme
from wbx._core.sources import LONGEST, Immortal, Source
from wbx._numerics.random import seeded


def _longest(scheme: Scheme, source: Source) -> Array:
    return jnp.max(scheme.draw(seeded(0), source).time)


def check_observable(truth: Family, scheme: Scheme, n: int) -> None:
    if truth._causes and not scheme.plain:
        raise ValueError(f"Competing risks need exact times of failure, which {scheme!r} lacks.")
    never = truth._levels_off and truth.survival(np.inf) > 0
    if never and not call(_longest, scheme, Immortal(truth, n, padded_rows(n))) < LONGEST:
        raise ValueError(
            f"Some units of {truth!r} never fail, so a test under {scheme!r} may never end. Use a "
            "scheme that stops on the clock, such as TypeI."
        )
