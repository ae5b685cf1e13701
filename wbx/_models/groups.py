"""Several samples as one model. A row's `predictors` hold the place of its group."""

import operator
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._batching.sizes import Work
from wbx._core.composite import InPart
from wbx._core.family import Family
from wbx._core.likelihood import LogRows
from wbx._core.quantity import Quantity, QuantityLike
from wbx._core.ranges import Range
from wbx._core.sample import Sample, centred, end_to_end, extended, first_rows
from wbx._core.scheme import Draw
from wbx._data.lifetimes import Lifetimes
from wbx._data.table import Table
from wbx._inference.point import Point, triangle
from wbx._inference.resampling import Resampling
from wbx._models.composite import CompositeModel
from wbx._models.quantities import resolve
from wbx._weibull.groups import GroupRows
from wbx.schemes._groups import GroupSchemes


class GroupsModel(CompositeModel):
    """Once a group is `chosen`, by its place, a quantity that names no group is of that one."""

    treats_complete_as_stopped = True  # Its tails are then more nearly equal.

    chosen: int | None = None

    def _generic(self) -> Self:
        return self._replace(chosen=None)

    def refuse_groups(self, what: str, instead: str) -> None:
        raise ValueError(f"{what} does not apply to several samples as one model. {instead}")

    # Each group's rows.

    def rows_in(self, rows: LogRows, place: Any) -> LogRows:
        if rows.predictors is None:  # They are those of every group.
            return rows
        count = jnp.where(rows.predictors == place, rows.count, 0)
        return rows._replace(count=count, predictors=None)

    def sample_in(self, sample: Sample, place: Any) -> Sample:
        count = jnp.where(
            sample.predictors == place, 1.0 if sample.count is None else sample.count, 0
        )
        return extended(sample, count=count, predictors=None)

    def failures_in(self, table: Table) -> np.ndarray:
        weights = table.failed * table.column("count")
        return np.bincount(table.columns.predictors, weights, len(self.families))

    def pieces(self, sample: Sample) -> list[tuple[Callable[[Family], Family], Sample]]:
        places = range(len(self.families))
        return [(operator.methodcaller("_part", x), self.sample_in(sample, x)) for x in places]

    def resampler(self, sample: Sample, fitted: Any, resampling: Resampling) -> Draw:
        """Unless the whole test is known, each group is resampled as it would be alone."""
        known, size = resampling.scheme, sample.time.size
        if isinstance(known, GroupSchemes) and known.units is None:
            each = [Resampling(scheme, plan="cases") for scheme in known.schemes]
        elif known is None:
            each = [resampling] * len(self.families)
        else:
            return super().resampler(sample, fitted, resampling)

        def drawer(place: int) -> Draw:
            own = first_rows(extended(sample, predictors=None), sample.predictors == place, size)
            return each[place].drawer(own, fitted._part(place))

        drawers = list(map(drawer, range(len(each))))

        def draw(key: Array) -> Sample:
            rows = end_to_end([one(jax.random.fold_in(key, at)) for at, one in enumerate(drawers)])
            live = (rows.time > 0) | (False if rows.upper is None else rows.upper < jnp.inf)
            return first_rows(rows, live & (True if rows.count is None else rows.count > 0), size)

        return draw

    # One group of the model.

    def of_group(self, name: str) -> Self:
        return self._replace(chosen=self.family._place(name))

    @property
    def predictors(self) -> Any:
        return self.chosen

    def require_group(self, what: str) -> None:
        if self.chosen is None:
            first = next(iter(self.family._parts))
            raise ValueError(f"{what} is for one group. Choose it, as in fit[{first!r}].")

    def data_in(self, data: Lifetimes) -> Lifetimes:
        return data if self.chosen is None else data[list(self.family._parts)[self.chosen]]

    def quantity(self, given: QuantityLike, near: Callable[[], Family]) -> Quantity:
        spans_groups = isinstance(given, str) and ("[" in given or "exceeds" in given.lower())
        if self.chosen is None or spans_groups:
            return super().quantity(given, near)
        if isinstance(given, str):
            return super().quantity(f"{given}[{list(self.family._parts)[self.chosen]}]", near)
        return InPart.at(self.chosen, resolve(given, self.families[self.chosen], near))

    @property
    def reported_family(self) -> type[Family]:
        return self.family if self.chosen is None else self.families[self.chosen]

    @property
    def reported_ranges(self) -> dict[str, type[Range]]:
        return self.ranges if self.chosen is None else self.reported_family._ranges

    def distributions(self, members: Any) -> Family:
        return members if self.chosen is None else members._part(self.chosen)

    def parameter_covariance(self, points: Point) -> np.ndarray:
        whole = super().parameter_covariance(points)
        if self.chosen is None:
            return whole
        own = [list(self.ranges).index(x) for x in self.family._names_in(self.chosen).values()]
        return whole[:, own][:, :, own]


class WeibullGroupsModel(GroupsModel):
    """Weibulls, with shortcuts for exact and right-censored rows."""

    def general_route(self) -> GroupsModel:
        return GroupsModel(**vars(self))

    @staticmethod
    def _serves(sample: Sample) -> bool:
        return all(end is None for end in (sample.entry, sample.upper, sample.limit))

    def _rows(self, sample: Sample) -> GroupRows:
        return GroupRows(centred(sample), sample.predictors, len(self.families))

    @property
    def _shares_only_shape(self) -> bool:
        return self.family._shared == ("shape",) and not self.fixed and self.is_location_scale

    def mle(self, sample: Sample) -> Point:
        if not (self._shares_only_shape and self._serves(sample)):
            return super().mle(sample)
        x, covariance, loglik, status = self._rows(sample).common_shape()
        point = Point(self.family._from_free(x), loglik, triangle(covariance), status)
        return point.with_status(status)

    def log_likelihood_of(self, sample: Sample, rows: LogRows) -> Callable[[Any], Any]:
        if not self._serves(sample):
            return super().log_likelihood_of(sample, rows)
        groups = self._rows(sample)
        return lambda member: groups.osculating(list(member._members.values()))

    def mle_work(self, rows: int, no_intervals: bool) -> Work:
        if no_intervals and (self._shares_only_shape or not self._linking):
            return Work(rows * len(self.families), 20)
        return super().mle_work(rows, no_intervals)
