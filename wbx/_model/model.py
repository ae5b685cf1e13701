"""A family with some of its parameters fixed, and the coordinates of the rest."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._model.family import Family
from wbx._model.likelihood import LogRows
from wbx._model.ranges import Positive, Range, Real
from wbx._numerics.newton import Maximum, Region
from wbx._numerics.value import Value
from wbx._status import Status


class Model(Value):
    """Each parameter that is not `fixed` has one coordinate, which runs over the whole line.

    A family whose likelihood is not regular has a subclass, which says what its estimate is.
    """

    traced: ClassVar[tuple[str, ...]] = ("fixed",)
    # Whether the estimate is the highest peak, even if the likelihood is higher at an edge.
    local: ClassVar[bool] = False
    # How to test the plain Weibull against it: by the chi-square's "boundary" form, or "bootstrap".
    weibull_test: ClassVar[str] = ""
    needs: ClassVar[str] = ""  # What the data must be, for the error when they are not.

    family: type[Family]
    fixed: dict[str, Any]

    @staticmethod
    def of(family: type[Family], fixed: dict[str, Any]) -> "Model":
        return (family._model or Model)(family, fixed)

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

    def canonical(self, distribution: Family) -> Family:
        """As it is reported. A parameter that is fixed keeps its name."""
        return distribution if self.fixed else distribution._ordered()

    def covariance(self, x: Array, of_coordinates: Array) -> Array:
        """That of all the family's own free coordinates, given that of the model's."""
        jacobian = jax.jacfwd(lambda x: self.canonical(self.distribution(x))._free())(x)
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

    def around(self, rows: LogRows, *, spacings: bool = False) -> Self:
        """With coordinates that suit these rows, for their likelihood or their `spacings`."""
        return self

    def starts(self, rows: LogRows) -> Array | None:
        """The coordinates from which to search, if the general rule will not do."""
        return None

    def hopeless(self, x: Array) -> Any:
        """Whether a search that has come here will find no peak."""
        return False

    def unsupported(self, rows: LogRows) -> Any:
        """Whether these rows are not what it `needs`."""
        return False

    def verdict(self, found: Maximum, rows: LogRows) -> Array:
        """The status of the end of a search."""
        failure = jnp.where(found.edge != 0, Status.NO_MAXIMUM, Status.NOT_CONVERGED)
        return jnp.where(found.converged, Status.OK, failure)

    def final_status(self, best: Maximum, rows: LogRows) -> Array:
        """Return the status of the best of all the searches, which no lower peak may replace."""
        return self.verdict(best, rows)

    def shortcut(self, sample: Any) -> Any:
        """The MLE as a `Point`, if there is a quicker way to it than a search."""
        return None

    def failure(self, point: Any, quantity: Any) -> Any:
        """Over a batch, why a quantity has no estimate although the fit stands; OK if unknown."""
        return Status.OK

    def on_boundary(self, distribution: Family) -> Any:
        """Whether no expansion holds around this estimate."""
        return False

    @property
    def likelihood_interval(self) -> str:
        """The better of the two. With a third parameter the likelihood often has a ridge, on which
        r* is not known to help."""
        return "modified" if len(self.family._ranges) - len(self.fixed) <= 2 else "likelihood"

    @property
    def own_interval(self) -> str:
        """The interval that "auto" must take, if the usual ones do not hold."""
        return ""

    def bounds(self, profile: Any, quantities: list[Any], follow: Callable[..., Array]) -> Array:
        """Likelihood intervals, where `follow(profile, quantities)` follows a profile to them."""
        return follow(profile, quantities)

    def remarks(self, fitted: Any) -> list[str]:
        """What to say beside these estimates, an array of distributions in NumPy."""
        return []

    def caveat(self, fitted: Any, method: str) -> str:
        """What to warn of beside their intervals by this method."""
        return ""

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
