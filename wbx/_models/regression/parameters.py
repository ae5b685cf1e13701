"""The coordinates in which the solvers search a regression."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._core.parameterization import Parameterization
from wbx._core.predictors import ColumnNames
from wbx._core.ranges import Positive, Range, Real
from wbx._models.regression.coefficients import Basis, Coefficients, Structure
from wbx._numerics.newton import Region


class RegressionParameters(Parameterization):
    """Its members are `Coefficients`, which inference treats as it does distributions.

    Its coordinates are those in one sample's `bases`.
    """

    traced = ("fixed", "bases")

    column_names: tuple[ColumnNames, ...]
    bases: tuple[Basis, ...] | None = None

    @property
    def structure(self) -> Structure:
        return Structure(self.family, self.column_names)

    @property
    def ranges(self) -> dict[str, type[Range]]:
        return self.structure.ranges

    @property
    def free(self) -> np.ndarray:
        """The position of each coordinate among all the parameters."""
        return np.flatnonzero([name not in self.fixed for name in self.ranges])

    def member(self, values: Mapping[str, Any]) -> Any:
        given = {**values, **self.fixed}
        free = [kind.free(jnp.asarray(given[name], float)) for name, kind in self.ranges.items()]
        return Coefficients.of(self.structure, jnp.stack(free), None)

    def with_fixed(self, x: Array) -> Array:
        """Return the coordinates of all the parameters, from those of the free ones."""
        if not self.fixed:
            return x
        known = [kind.free(self.fixed.get(name, 0.5)) for name, kind in self.ranges.items()]
        return jnp.array(known, float).at[self.free].set(x)

    def distribution(self, x: Array) -> Any:
        return Coefficients.of(self.structure, self.with_fixed(x), self.bases)

    def coordinates(self, distribution: Any) -> Array:
        return distribution.x[self.free] if self.fixed else distribution.x

    def canonical(self, distribution: Any) -> Any:
        return distribution

    def covariance(self, x: Array, of_coordinates: Array) -> Array:
        if not self.fixed:
            return of_coordinates
        return (
            jnp.zeros((len(self.ranges),) * 2).at[np.ix_(self.free, self.free)].set(of_coordinates)
        )

    @property
    def region(self) -> Region:
        ends: list[Any] = []
        for name, kind in self.ranges.items():
            limits = self.family._limits.get(name)
            if limits is None:
                ends.append((-kind.reach, kind.reach))
            else:
                ends.append(np.log(limits) if kind is Positive else limits)
        # In a basis, a coefficient is measured in the spread of log time, and so has no unit.
        unitless = () if self.bases is None else self.ranges.keys() - self.family._ranges.keys()
        relative = [kind is Real and name not in unitless for name, kind in self.ranges.items()]
        low, high = np.array(ends)[self.free].T
        vanishing = np.isin(self.names, self.vanishing)
        return Region(low, high, np.array(relative)[self.free], attains_low=vanishing)
