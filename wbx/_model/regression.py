"""Regression: a family whose log scale, and perhaps its log shape, is linear in covariates."""

import itertools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._model.family import Family
from wbx._model.model import Model
from wbx._model.ranges import Positive, Range, Real
from wbx._numerics.newton import Region, times
from wbx._numerics.value import Value

# The parameters that each formula can act on, in the coordinate that runs over the whole line.
_TARGETS = ({"scale": Positive, "mu": Real}, {"shape": Positive, "sigma": Positive})


class Predictor(NamedTuple):
    """A formula's columns and its offset, for one row or for many. None is the intercept."""

    columns: tuple[Any, ...]
    offset: Any = None

    def matrix(self, rows: tuple[int, ...] = ()) -> Array:
        """The columns, along a first axis."""
        return jnp.stack([jnp.ones(rows) if x is None else x for x in self.columns])


class Block(NamedTuple):
    """The names of one formula's coefficients. An `intercept` is the first."""

    names: tuple[str, ...]
    intercept: bool

    def anonymous(self) -> "Block":
        return self._replace(names=tuple(map(str, range(len(self.names)))))


class Basis(NamedTuple):
    """The well-conditioned columns `matrix` (x - `centre`), which stand for a formula's own x.

    The centre is 0 unless there is an intercept to take it up.
    """

    centre: Array
    matrix: Array

    def coefficients(self, coordinates: Array) -> Array:
        centred = times(self.matrix.T, coordinates)
        return centred - (np.arange(len(centred)) == 0) * jnp.sum(centred * self.centre)


def target_of(family: type[Family], formula: int) -> str:
    """The parameter that the first formula acts on, or the second."""
    for name, kind in _TARGETS[formula].items():
        if family._ranges.get(name) is kind:
            return name
    raise ValueError(
        f"{'shape_' * formula}formula needs a family with a parameter called "
        f"{' or '.join(_TARGETS[formula])}, and {family._name} has {', '.join(family._ranges)}."
    )


class Structure(Value):
    """A regression's parameters: those that are the same in every row, and then each block's."""

    family: type[Family]
    blocks: tuple[Block, ...]

    @property
    def targets(self) -> list[str]:
        return [target_of(self.family, index) for index in range(len(self.blocks))]

    @property
    def constants(self) -> list[str]:
        return [name for name in self.family._ranges if name not in self.targets]

    @property
    def ranges(self) -> dict[str, type[Range]]:
        prefixes = ["", *(f"{target}:" for target in self.targets[1:])]
        pairs = zip(prefixes, self.blocks, strict=True)
        coefficients = [prefix + name for prefix, block in pairs for name in block.names]
        constants = {name: self.family._ranges[name] for name in self.constants}
        return constants | dict.fromkeys(coefficients, Real)

    @property
    def spans(self) -> list[slice]:
        """Where each block lies among the parameters."""
        sizes = (len(block.names) for block in self.blocks)
        edges = itertools.accumulate(sizes, initial=len(self.constants))
        return list(itertools.starmap(slice, itertools.pairwise(edges)))

    def distribution(self, constants: Any, predicted: Any) -> Family:
        """From the constants' free coordinates, and the value of each formula."""
        free = {name: constants[index] for index, name in enumerate(self.constants)}
        free |= dict(zip(self.targets, predicted, strict=True))
        return self.family._from_free([free[name] for name in self.family._ranges])


class Coefficients(Value):
    """One member of a regression model, which inference treats as it does a distribution.

    `x` holds each constant's free coordinate, and the coefficients in the `bases`, if there are
    any. `values` holds the same parameters as a user knows them.
    """

    traced = ("x", "values", "bases")

    structure: Structure
    x: Any
    values: Any
    bases: tuple[Basis, ...] | None

    @classmethod
    def of(cls, structure: Structure, x: Array, bases: tuple[Basis, ...] | None) -> "Coefficients":
        kinds = [structure.family._ranges[name] for name in structure.constants]
        values = [kind.bound(x[index : index + 1]) for index, kind in enumerate(kinds)]
        for index, span in enumerate(structure.spans):
            values.append(x[span] if bases is None else bases[index].coefficients(x[span]))
        return cls(structure, x, jnp.concatenate(values), bases)

    @property
    def parameters(self) -> dict[str, Any]:
        return {name: self.values[..., i] for i, name in enumerate(self.structure.ranges)}

    def _free(self) -> Array:
        return self.x

    def _from_free(self, x: Array) -> "Coefficients":
        return self.of(self.structure, x, self.bases)

    def at(self, predictors: tuple[Predictor, ...]) -> Family:
        """The distribution of one row."""
        predicted = []
        for index, (span, row) in enumerate(zip(self.structure.spans, predictors, strict=True)):
            columns, slopes = row.matrix(), self.x[span]
            if self.bases is not None:
                centre, matrix = self.bases[index]
                columns, slopes = columns - centre, times(matrix.T, slopes)
            predicted.append(jnp.sum(columns * slopes) + (0 if row.offset is None else row.offset))
        return self.structure.distribution(self.x, predicted)


class RegressionModel(Model):
    """Its members are `Coefficients`, and its coordinates those in one sample's `bases`."""

    traced = ("fixed", "bases")

    blocks: tuple[Block, ...]
    bases: tuple[Basis, ...] | None = None

    @property
    def structure(self) -> Structure:
        return Structure(self.family, self.blocks)

    @property
    def ranges(self) -> dict[str, type[Range]]:
        return self.structure.ranges

    @property
    def free(self) -> np.ndarray:
        """The place of each coordinate among the parameters."""
        return np.flatnonzero([name not in self.fixed for name in self.ranges])

    def check(self) -> None:
        structure = self.structure
        if self.family._model is not None:
            raise ValueError(
                f"The family {self.family._name} takes no covariates. Fit each condition apart, "
                "with by=, or choose another family."
            )
        for name in self.fixed:
            if name in structure.targets or name not in self.family._ranges:
                raise ValueError(
                    f"With these formulas {name} cannot be fixed. Give a known coefficient as an "
                    "offset, as in offset(0.7 * arrhenius(celsius))."
                )
        if clash := set(self.blocks[0].names) & set(self.family._ranges):
            name = min(clash)
            raise ValueError(
                f"{name} is both a covariate and a parameter of {self.family._name}. Write "
                f"I({name}) in the formula."
            )

    def member(self, values: dict[str, Any]) -> Any:
        given = values | self.fixed
        free = [kind.free(jnp.asarray(given[name], float)) for name, kind in self.ranges.items()]
        return Coefficients.of(self.structure, jnp.stack(free), None)

    def with_fixed(self, x: Array) -> Array:
        """The coordinates of all the parameters, from those of the free ones."""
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
        return Region(low, high, np.array(relative)[self.free])

    def describe_edge(self, edge: int) -> str:
        name = self.names[abs(edge) - 1]
        if name in self.family._ranges:
            return self.describe_limit(name, 1 if edge > 0 else -1)
        return f"It rises as the coefficients of the {self.structure.targets[-1]} run off."
