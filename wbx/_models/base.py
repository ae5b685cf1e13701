"""`Model`: what estimators and intervals ask of a model, answered by the general route."""

import functools
import math
import operator
from collections.abc import Callable, Iterable
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._batching.sizes import Work
from wbx._core.family import Family, checked_parameter
from wbx._core.likelihood import LogRows, log_likelihood, log_rows
from wbx._core.packing import packs_rows
from wbx._core.parameterization import Parameterization
from wbx._core.predictors import Predictors
from wbx._core.prior import Prior
from wbx._core.quantity import ByQuantity, Quantity, QuantityLike, Together
from wbx._core.ranges import Range
from wbx._core.sample import Sample, is_valid
from wbx._core.scheme import Draw, Scheme
from wbx._data.lifetimes import Lifetimes
from wbx._data.table import Censoring, Table
from wbx._errors import one_of
from wbx._inference import intervals
from wbx._inference.maximum import maximum_likelihood
from wbx._inference.point import Point, square, triangle
from wbx._inference.profile.search import Profile
from wbx._inference.resampling import Resampling
from wbx._inference.starts import Starts
from wbx._models.edges import describe_edge
from wbx._models.log_posterior import LogPosterior
from wbx._models.quantities import DEFAULT_QUANTITIES, Default, never_needed, other_kinds, resolve
from wbx._numerics.traced import Flag, Scalar
from wbx._status import Status

# Follows a profile to the bounds of some quantities, as `intervals.likelihood_ratio` does.
Follow = Callable[[Profile, list[Quantity]], Array]

_PACKING = 4  # how many times narrower the work is when only some rows' tails are taken at once
_RESAMPLING_PLANS = {Censoring.AT_FAILURES: "pattern", Censoring.RIGHT: "conditional"}


class Model(Parameterization):
    """Any family, by the general solvers. Each other kind of model is a subclass.

    A subclass overrides what it does better, or must do otherwise, and `wbx._binding` picks it.
    Methods that take a `Sample` or `LogRows` are pure JAX on one sample. The rest run on the host.
    """

    # Whether the usual theory of maximum likelihood holds, and the family can take covariates.
    regular: ClassVar[bool] = True
    # How to test the plain Weibull against it: by the chi-square's "boundary" form, or "bootstrap".
    weibull_test: ClassVar[str] = ""
    needs: ClassVar[str] = ""  # What the data must be, for the error when they are not.

    # What it is, and what it refuses.

    @property
    def label(self) -> str:
        """What tells it from a study's other models. Result folders hold it: it cannot change."""
        return self.family._name

    @property
    def quantity_key(self) -> object:
        """Equal for models in which a quantity's name or function means the same."""
        return self.family

    def check(self) -> None:
        """Raise ValueError unless the fixed values are in range, and leave something free."""
        for name, value in self.fixed.items():
            one_of(f"A fixed parameter of {self.family._name}", name, self.family._ranges)
            checked_parameter(name, value, self.family._ranges[name])
        if not self.names:
            raise ValueError("Every parameter is fixed, so there is nothing to estimate.")

    def refuse_covariates(self, what: str, instead: str) -> None:
        """Raise ValueError if this is a regression, saying that `what` does not apply."""

    def refuse_causes(self, what: str, instead: str) -> None:
        """Raise ValueError if this model tells modes of failure apart, which `what` does not."""

    def refuse_groups(self, what: str, instead: str) -> None:
        """Raise ValueError if this joins several samples, saying that `what` does not apply."""

    def general_route(self) -> "Model":
        """Return the same model without its shortcuts. A subclass that has any overrides this."""
        return self

    # Estimates.

    def mle(self, sample: Sample) -> Point:
        """Return the MLE with its covariance. Unless its status is OK, its numbers are NaN."""
        return maximum_likelihood(self, sample)

    def starting_members(self, rows: LogRows, thorough: Flag = True) -> Family:
        """Return an array of members near the data, from which to search. The first is plainest.

        Unless the search is to be `thorough`, any that are costly to find may be NaN.
        """
        model = self.adapted_to(rows)
        return jax.vmap(model.distribution)(Starts(model, rows).every(thorough))

    # Whether it has exchangeable parameters, and so a `relabelled` form of each member.
    has_labels: ClassVar[bool] = False

    def relabelled(self, member: Family) -> Family:
        """Return the same distribution with those parameters exchanged."""
        return member

    def point_at(self, fitted: Family, sample: Sample) -> Point:
        """Return the `Point` of an estimate that has no covariance of its own."""
        unknown, ok = jnp.full((len(self.ranges),) * 2, jnp.nan), jnp.int8(Status.OK)
        return Point(fitted, log_likelihood(fitted, sample), triangle(unknown), ok).with_status(ok)

    def on_boundary(self, distribution: Family) -> Flag:
        """Return whether this estimate lies at an end of a range, where no expansion holds."""
        return functools.reduce(operator.or_, self._at_zero(distribution).values(), False)

    def _at_zero(self, distribution: Family) -> dict[str, Flag]:
        """Return, for each free parameter that may be 0, whether it is."""
        values = distribution.parameters
        return {name: values[name] == 0 for name in self.vanishing}

    def log_posterior(self, prior: Prior) -> LogPosterior:
        """Return the posterior under this prior, or raise ValueError if it does not serve."""
        return LogPosterior.of(self, prior)

    def flat_prior_is_proper(self, rows: LogRows) -> Array:
        """Return whether a flat prior on a location and a log scale gives a proper posterior.

        Without truncation it does, given as many distinct exact failures as parameters.
        """
        times = jnp.where(rows.exact & (rows.count > 0), rows.lower.log_time, jnp.nan)
        spread = jnp.nanmax(times) - jnp.nanmin(times)
        return spread >= 0 if self.names in (["scale"], ["mu"]) else spread > 0

    flat_prior_needs: ClassVar[str] = "with two failures at distinct times, and no truncation"

    # Intervals. `wbx._intervals.choice` chooses among them.

    # Whether `likelihood_bounds` is a search of its own, which does not lose an end.
    has_own_search: ClassVar[bool] = False
    # Whether it has exact conditional intervals, and the predictions and tests that rest on them.
    has_exact_methods: ClassVar[bool] = False
    # The method that holds however an estimator follows changes of unit and of power, if any does.
    method_for_any_estimator: ClassVar[str] = ""

    @property
    def has_pivots(self) -> bool:
        """Whether its errors are free of the parameters, if units left only at failures."""
        return self.family._location_scale and set(self.fixed) <= {"shape", "sigma"}

    @property
    def likelihood_interval(self) -> str:
        """The better of "modified" and "likelihood".

        With a third parameter the likelihood often has a ridge, on which r* is not known to help.
        """
        return "modified" if len(self.family._ranges) - len(self.fixed) <= 2 else "likelihood"

    @property
    def required_interval(self) -> str:
        """The method for the MLE and MPS where the usual ones do not hold, or else ""."""
        return ""

    def method_if_stopped_at_failures(self, quantity: Quantity) -> str:
        """Return the name of the method for units that left only at failures; "" for the usual."""
        if not self.regular:
            return ""
        return "simulated_pivots" if self.family._location_scale else "conditional"

    # Whether a complete sample takes that method too, although nothing stopped it.
    treats_complete_as_stopped: ClassVar[bool] = False
    # The units beyond which that method is not worth its cost.
    large_sample: ClassVar[float] = math.inf

    def censoring_of(self, data: Lifetimes) -> np.ndarray:
        """Return each sample's `Censoring`, as the choice of an interval should take it."""
        return data._censoring()

    def profile(self, sample: Sample, maximum: Point) -> Profile:
        fitted, active = maximum.distribution, maximum.status == 0
        return Profile(self, log_rows(sample), fitted, active, visited=maximum.visited)

    def profile_bounds(
        self, profile: Profile, level: Scalar, search: intervals.Search
    ) -> ByQuantity:
        """Return the function that gives each quantity's bounds by this kind of search."""
        follow = functools.partial(intervals.likelihood_ratio, level=level, search=search)
        return Together(lambda quantities: self.follow_profile(profile, quantities, follow))

    def follow_profile(self, profile: Profile, quantities: list[Quantity], follow: Follow) -> Array:
        """Return each quantity's bounds. Override it where some cannot be followed as they are."""
        return follow(profile, quantities)

    def likelihood_bounds(self, sample: Sample, maximum: Point, level: Scalar) -> ByQuantity:
        """Return the function that gives a quantity's likelihood-ratio interval."""
        return self.profile_bounds(self.profile(sample, maximum), level, "root")

    def bootstrap_bounds(self, point: Point, replicates: Point, level: Scalar) -> ByQuantity:
        """Return the function that gives a quantity's interval from the resamples' estimates."""
        return intervals.studentized_bootstrap(point, replicates, level)

    # Resampling.

    def resampling(self, censoring: Censoring, scheme: Scheme | None) -> Resampling:
        """Return how to resample: under the scheme if it is known, or as the censoring suggests."""
        if scheme is not None:
            return Resampling(scheme)
        return Resampling(plan=_RESAMPLING_PLANS.get(censoring, "cases"))

    def resampler(self, sample: Sample, fitted: Family, resampling: Resampling) -> Draw:
        """Return the function from a key to a resample."""
        return resampling.drawer(sample, fitted)

    def is_observable(self, resample: Sample) -> Array:
        """Return whether a test could have given this resample."""
        return is_valid(resample)

    # Costs, which set the size of a block.

    @property
    def width(self) -> int:
        """The numbers that the general solvers hold at once for each row."""
        return max(len(self.names), 2) * self.family._terms

    @property
    def solver_width(self) -> int:
        """The numbers that its own MLE and its chains hold at once for each row."""
        return self.width

    def width_for(self, quantities: Iterable[Quantity]) -> int:
        """Return the numbers that it holds at once to find these, with their derivatives."""
        return self.width * max((x.points(self.family) for x in quantities), default=1)

    def mle_work(self, rows: int, no_intervals: bool) -> Work:
        """Return the work of `mle` on so many rows."""
        packing = _PACKING if packs_rows(self.family) else 1
        return Work(rows * self.width // packing, 20 if self.family._location_scale else 100)

    def likelihood_work(self, rows: int, no_intervals: bool) -> Work:
        """Return the work of `likelihood_bounds` on so many rows."""
        return Work(rows * self.width, 100)

    # Data and quantities. A regression has predictors and conditions; so, in its way, has a group.

    def rows_of(self, table: Table) -> Table:
        """Return the table with any columns that this model adds."""
        return table

    @property
    def predictors(self) -> Predictors | None:
        """The values of a regression's columns at its conditions; None without any."""
        return None

    def require_conditions(self, message: str) -> None:
        """Raise ValueError with this message if it has no one distribution without conditions."""

    def require_group(self, what: str) -> None:
        """Raise ValueError if it joins several samples, and `what` needs one to be chosen."""

    def of_group(self, name: str) -> Self:
        """Return the model of several samples as it bears on one of them."""
        raise KeyError(f"There is no group {name!r}.")

    def data_in(self, data: Lifetimes) -> Lifetimes:
        """Return the part of the data that its distribution is for: all, or a chosen group's."""
        return data

    def quantity(self, given: QuantityLike, near: Callable[[], Family]) -> Quantity:
        """Return what a name or a function asks for. `near` gives the fitted distributions."""
        found = resolve(given, self.family, near)
        return found._replace(may_rest=True) if found.parameter in self.may_rest else found

    @property
    def may_rest(self) -> list[str]:
        """The parameters whose estimates may lie on a boundary, and then have no standard error."""
        return self.vanishing

    @property
    def reported_family(self) -> type[Family]:
        """The family of a fit's `distribution`."""
        return self.family

    @property
    def reported_ranges(self) -> dict[str, type[Range]]:
        """The range of each of a fit's `parameters`, by name."""
        return self.ranges

    def default_quantities(self, default: Default) -> tuple[str, ...]:
        return default.of(self.reported_family)

    def usual_quantities(self, *, any_kind: bool) -> list[list[Quantity]]:
        """Return the lists of quantities whose programs serve most small jobs.

        The first has the defaults. If a program grows little with `any_kind`, a second has more.
        """
        if not self.regular:  # Searching for a parameter that is not wanted may take long.
            return []
        default = [self.quantity(x, never_needed) for x in DEFAULT_QUANTITIES.of(self.family)]
        return [default, [*default, *other_kinds(self.family)]] if any_kind else [default]

    def members(self, estimate: Callable[[str], np.ndarray]) -> Family:
        """Return each sample's member of the model, given a parameter's estimates by name."""
        return self.family._of(**{name: estimate(name) for name in self.ranges})

    def distributions(self, members: Family) -> Family:
        """Return each sample's lifetime distribution, from its member of the model."""
        return members

    def parameter_covariance(self, points: Point) -> np.ndarray:
        """Return each sample's covariance matrix of the parameters, on their own scales."""
        pairs = zip(self.ranges.values(), points.distribution.parameters.values(), strict=True)
        sizes = np.stack([kind.stretch(value) for kind, value in pairs], -1)
        return square(points.covariance, np) * sizes[:, :, None] * sizes[:, None, :]

    # What to tell the user.

    def quantity_status(self, points: Point, quantity: Quantity) -> np.ndarray | Status:
        """Return why a quantity has no estimate in samples whose fit stands; OK if unknown."""
        return Status.OK

    def describe_edge(self, edge: int) -> str:
        """Return a sentence on where the likelihood rises to, given the `edge` of a search."""
        return describe_edge(self, edge)

    def diagnose(self, status: Status, table: Table, index: int) -> str:
        """Return what in one sample's rows has led to this status, or "" if that is unknown."""
        return ""

    def assumptions(self, data: Lifetimes) -> list[str]:
        """Return what a fit takes for granted that these data might lead one not to expect."""
        if len(data._causes) < 2:
            return []
        return [
            f"The {len(data._causes)} modes of failure were pooled: every failure counts alike. To "
            'fit each mode, give family="competing_risks".'
        ]

    def warn_of_units(self, table: Table) -> None:
        """Warn if a covariate seems not to be in the unit that the formula takes."""

    def remarks(self, fitted: Family) -> list[str]:
        """Return what to say beside these estimates, an array of distributions in NumPy."""
        return [
            f"An estimate of 0 for {name} lies on the boundary, and so has no standard error; the "
            f"others are those with {name} fixed at 0."
            for name, at_zero in self._at_zero(fitted).items()
            if np.any(at_zero)
        ]

    def interval_caveat(self, fitted: Family, method: str) -> str:
        """Return what to warn of beside these estimates' intervals by this method, or ""."""
        names = [name for name, at_zero in self._at_zero(fitted).items() if np.any(at_zero)]
        by_spread = "wald", "wald_plain", "bootstrap", "bootstrap_t", "bootstrap_normal"
        if not names or method not in by_spread:
            return ""
        return (
            f'Where {names[0]} is 0, the "{method}" interval ignores that it may be more. Use '
            '"likelihood".'
        )
