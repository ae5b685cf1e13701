"""The work on one sample that a `Fit` maps over its batch. An item is (state, sample)."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._batching.mapping import map_samples
from wbx._batching.sizes import Work
from wbx._data.table import Table
from wbx._estimators.base import Estimator
from wbx._model.family import Family
from wbx._model.likelihood import log_likelihood
from wbx._model.quantity import Quantity, over_quantities
from wbx._model.sample import Sample

Item = tuple[Any, Sample]
Cost = Callable[[int, bool], Work | None]


def over_table(
    function: Callable[..., Any],
    table: Table,
    state: Any,
    *shared: Any,
    cost: Cost,
    layout: str = "rows",
    pad: bool = True,
    **static: Any,
) -> Any:
    """Map `function((state, sample), *shared, **static)` over the samples, bucket by bucket."""
    buckets, parts = table.buckets(layout, pad), []
    for index, sample in buckets:
        work = cost(sample.time.shape[1], sample.upper is None)
        assert work is not None
        own = state if index is None else take(state, index)
        parts.append(map_samples(function, (own, sample), *shared, work=work, **static))
    if len(parts) == 1:
        return parts[0]
    order = np.argsort(np.concatenate([np.asarray(bucket.members) for bucket in buckets]))
    return jax.tree.map(lambda *x: np.concatenate(x)[order], *parts)


def take(state: Any, index: Any) -> Any:
    return jax.tree.map(lambda x: x[index], state)


def solve(item: Item, estimator: Estimator) -> Any:
    return estimator.solve(item[1])


def by_quantity(
    item: Item, estimator: Estimator, quantities: list[Quantity], *arguments: Any, method: str
) -> Array:
    """Call one of the estimator's methods that return a function of a quantity."""
    return over_quantities(getattr(estimator, method)(*item, *arguments), quantities)


def typical(item: Item, estimator: Estimator) -> Family:
    return estimator.typical(*item)


def at_conditions(coefficients: Any, row: Any) -> Family:
    return coefficients.at(row)


def loglik(item: tuple[Family, Sample]) -> Array:
    return jnp.where(jnp.isfinite(jnp.sum(item[0]._free())), log_likelihood(*item), jnp.nan)
