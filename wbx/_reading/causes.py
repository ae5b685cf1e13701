"""The column that gives each failure's mode."""

import numpy as np

from wbx._data.causes import as_factor
from wbx._data.covariates import Covariate
from wbx._reading.covariates import read_factor
from wbx._reading.doubts import doubt
from wbx._reading.records import Records
from wbx._reading.request import Layout
from wbx._reading.words import plainly_survived, word_of


def read_causes(layout: Layout, found: Records) -> Covariate | None:
    """What the column says of survivors is left out: it may be why they were withdrawn."""
    if layout.cause is None:
        return None
    modes = read_factor("cause", layout.cause)
    modes = modes if found.source is None else modes.take(found.source)
    marks = [i for i, level in enumerate(modes.levels or ()) if plainly_survived(word_of(level))]
    failed = found.failed & ~np.isin(modes.values, marks)
    doubtful = ~found.failed & np.isin(modes.values, modes.values[failed]) & (modes.values >= 0)
    if doubtful.any() and layout.request.failed is None:
        doubt(
            f"{layout.cause.name!r} gives a mode of failure for {doubtful.sum():,} rows that did "
            "not fail, by their status. They count as survivors."
        )
    return as_factor(modes._replace(values=np.where(failed, modes.values, -1)))
