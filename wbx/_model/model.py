"""A family with some of its parameters fixed, and the coordinates of the rest."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._model.family import Family
from wbx._model.ranges import Positive, Range, Real
from wbx._numerics.newton import Region
from wbx._numerics.value import Value


class Model(Value):
    """Each parameter that is not `fixed` has one coordinate, which runs over the whole line."""

    traced: ClassVar[tuple[str, ...]] = ("fixed",)

    family: type[Family]
    fixed: dict[str, Any]

    @property
    def ranges(self) -> dict[str, type[Range]]:
        """Of all its parameters."""
        return self.family._ranges

    @property
    def names(self) -> list[str]:
        """Of the parameters that are free."""
        return [name for name in self.ranges if name not in self.fixed]

    @property
    def width(self) -> int:
        """The numbers that a row's derivatives hold at once, beside the Weibull's shortcut."""
        return max(len(self.names), 2) * self.family._terms

    def member(self, values: dict[str, Any]) -> Family:
        """The distribution with these values of the free parameters."""
        return self.family._of(
            **{k: jnp.asarray(v, float) for k, v in (values | self.fixed).items()}
        )

    def distribution(self, x: Array) -> Family:
        if not self.fixed:
            return self.family._from_search(x)
        ranges = self.family._ranges
        return self.member({name: ranges[name].bound(x[i]) for i, name in enumerate(self.names)})

    def coordinates(self, distribution: Family) -> Array:
        if not self.fixed:
            return distribution._search()
        free = distribution._free()
        return jnp.stack([free[i] for i, x in enumerate(self.family._ranges) if x in self.names])

    def covariance(self, x: Array, of_coordinates: Array) -> Array:
        """That of all the family's own free coordinates, given that of the model's."""
        jacobian = jax.jacfwd(lambda x: self.distribution(x)._free())(x)
        half = jnp.sum(jacobian[:, None, :] * of_coordinates, axis=-1)
        return jnp.sum(half[:, None, :] * jacobian, axis=-1)

    @property
    def region(self) -> Region:
        ends, relative = [], []
        for name in self.names:
            kind, limits = self.family._ranges[name], self.family._limits.get(name)
            if limits is not None:
                ends.append(np.log(limits) if kind is Positive else limits)
            else:  # The search coordinates of a family of our own need not be its parameters.
                reach = Real.reach if self.family._limits and not self.fixed else kind.reach
                ends.append((-reach, reach))
            relative.append(kind is Real and name != "mu" if self.family._builtin else kind is Real)
        low, high = np.array(ends).T
        return Region(low, high, np.array(relative))

    def describe_edge(self, edge: int) -> str:
        """Where the likelihood rises to, given the `edge` of a search."""
        name, side = self.names[abs(edge) - 1], 1 if edge > 0 else -1
        if self.family._limits and not self.fixed and name not in self.family._limits:
            place = "its centre" if abs(edge) == 1 else "its width"
            return f"It rises as the distribution of log time {_MOVES[place, side]}."
        return self.describe_limit(name, side)

    def describe_limit(self, name: str, side: int) -> str:
        kind = self.family._ranges[name]
        end = {-np.inf: "minus infinity", np.inf: "infinity"}.get(
            limit := kind.high if side > 0 else kind.low, f"{limit:g}"
        )
        simpler = self.family._edges.get((name, side))
        return f"It rises as {name} runs to {end}{f', toward {simpler}' if simpler else ''}."


_MOVES = {
    ("its centre", 1): "moves to ever longer times",
    ("its centre", -1): "moves to ever shorter times",
    ("its width", 1): "widens without end",
    ("its width", -1): "narrows to a point",
}
