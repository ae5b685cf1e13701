"""The columns that name a study's cells."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wbx._model.scheme import Scheme
from wbx._simulation.regression import Regression
from wbx._simulation.simulate import Sampler, Truth
from wbx._studies import measures as catalogue
from wbx._weibull.distribution import Weibull

_OTHER_COLUMNS = (
    "model",
    "n",
    "scheme",
    "estimator",
    "quantity",
    "measure",
    *catalogue.Figure._fields,
)


class Labeller:
    """Each parameter of any truth has a column."""

    def __init__(self, truths: Sequence[Truth]) -> None:
        names = [] if isinstance(truths[0], Regression) else ["shape", "scale"]
        names += [name for x in truths if not isinstance(x, Sampler) for name in x.parameters]
        self.columns = {name: f"true_{name}" if name in _OTHER_COLUMNS else name for name in names}
        self.truths, self.all_weibull = truths, all(isinstance(x, Weibull) for x in truths)

    def __call__(self, position: int, n: int, scheme: Scheme) -> dict[str, Any]:
        truth = self.truths[position]
        own = {} if isinstance(truth, Sampler) else truth.parameters
        labels: dict[str, Any] = {
            column: float(own.get(name, np.nan)) for name, column in self.columns.items()
        }
        labels |= {"n": n, "scheme": repr(scheme)}
        if self.all_weibull:
            return labels
        return {"model": truth.name if isinstance(truth, Sampler) else truth._name} | labels
