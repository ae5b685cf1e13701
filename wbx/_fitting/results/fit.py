"""`Fit`: the result of fitting one sample or a batch."""

import functools
import html
import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from wbx._batching.sizes import Work
from wbx._core.family import Family
from wbx._core.quantity import QuantityLike, name_of
from wbx._core.scheme import Scheme
from wbx._data.lifetimes import Lifetimes
from wbx._errors import real
from wbx._estimators.base import Estimator
from wbx._estimators.point import PointEstimator
from wbx._estimators.rank_regression import RankRegression
from wbx._fitting import tasks
from wbx._fitting.batch_intervals import Interval, batch_intervals, first_interval, why_no_interval
from wbx._fitting.checks.goodness_of_fit import (
    TestResult,
    cdf_error,
    goodness_of_fit,
    require_right_censored,
)
from wbx._fitting.checks.plain_weibull import weibull_test
from wbx._fitting.checks.shape import shape_test
from wbx._fitting.results import risks
from wbx._fitting.results.posterior import Posterior
from wbx._fitting.results.regression import RegressionMethods
from wbx._fitting.results.summary import quick_interval, summary_columns
from wbx._fitting.solved import Solved
from wbx._models.quantities import DEFAULT_QUANTITIES, Quantities
from wbx._printing import cell, plain_table
from wbx._status import Status
from wbx._types import Flags, Numbers, Statuses

if TYPE_CHECKING:
    import pandas as pd

    from wbx._fitting.forecasting.table import Forecast, Prediction

    class Fitted(Family):
        """A member of whichever family was fitted, whose parameters a checker cannot know."""

        def __getattr__(self, name: str) -> Any: ...

        def __getitem__(self, group: object) -> "Fitted": ...


_SHOWN = 5  # samples of a batch, in a printout
_MISSING = {
    "covariance": "A Bayesian fit has no covariance matrix: the scale may have no variance.",
    "correlation": "Only a RankRegression fit has a correlation coefficient.",
    "posterior": "Only a Bayes or an MCMC fit has a posterior.",
}


class Fit(RegressionMethods):
    """What `wbx.fit` returns. Results are scalars for one sample, and arrays over a batch.

    Attributes:
        data: the `Lifetimes`.
        method: the estimator, with the family and the formula that it came to use.
    """

    def __init__(self, solved: Solved) -> None:
        self._solved = solved
        self.data: Lifetimes = solved.model.data_in(solved.data)
        self.method: Estimator = solved.estimator.unbound()

    def __getitem__(self, key: object) -> "Fit":
        """The fit of some samples of a batch, chosen as in `Lifetimes`.

        Of several samples as one model, a group's name gives the same fit as it bears on that one.
        """
        solved = self._solved
        if solved.data._groups and isinstance(key, str):
            solved.data[key]  # A wrong name is a KeyError, as in a batch.
            chosen = solved.estimator._replace(model=solved.model.of_group(key))
            return Fit(solved._replace(estimator=chosen))
        return Fit(self._solved.take(self.data._positions(key)))

    @property
    def labels(self) -> list[Any] | None:
        """The name of each sample of a batch, if they have names."""
        return self.data.labels

    @property
    def notes(self) -> tuple[str, ...]:
        """How the data were read, and what to know of the fit; after `at`, any extrapolation."""
        return *self.data.notes, *self._solved.model.assumptions(self.data), *self._solved.remarks

    @property
    def status(self) -> Statuses:
        """A `Status`, or for a batch an integer array that compares equal to them."""
        return self._as_status(self._solved.status)

    @property
    def ok(self) -> Flags:
        """Whether each sample has an estimate."""
        return self.data._over_batch(self._solved.status == Status.OK)

    def status_of(self, quantity: QuantityLike) -> Statuses:
        """The status of one quantity's estimate, which can fail where the fit did not."""
        solved, parsed = self._solved, self._solved.parse_estimable(quantity)
        return self._as_status(solved.statuses(parsed, solved.estimates([parsed])[:, 0]))

    def _as_status(self, codes: np.ndarray) -> Any:
        return self.data._over_batch(codes) if self.data.batch_shape else Status(codes[0])

    def _require(self, what: str) -> None:
        if what not in self._solved.estimator.provides:
            raise AttributeError(_MISSING[what])

    def estimate(self, quantity: QuantityLike) -> Numbers:
        """The estimate of a quantity: a name such as "B10", or a JAX function of a distribution."""
        solved, name = self._solved, name_of(quantity)
        parsed = solved.parse_estimable(quantity)
        values, failure = (
            solved.estimates([parsed])[:, 0],
            solved.why_missing(parsed, solved.estimator.failure),
        )
        result = solved.checked(values, f"estimate of {name}", failure)
        solved.warn_of_caveats(name, parsed, values)
        return result

    @functools.cached_property
    def shape(self) -> Numbers:
        return self.estimate("shape")

    @functools.cached_property
    def scale(self) -> Numbers:
        return self.estimate("scale")

    @property
    def theta(self) -> Numbers:
        """The Weibull's scale^shape."""
        return self.estimate("theta")

    @property
    def rate(self) -> Numbers:
        """The Weibull's 1/theta."""
        return self.estimate("rate")

    @property
    def parameters(self) -> dict[str, Numbers]:
        """The estimate of each parameter by name: the family's, or a regression's coefficients."""
        model, fitted = self._solved.model, self._solved.fitted
        if model.family._causes and fitted is not None:  # One mode must not spoil the rest.
            return {name: self.data._over_batch(x) for name, x in fitted.parameters.items()}
        return {name: self.estimate(name) for name in model.reported_ranges}

    @functools.cached_property
    def _members(self) -> Family:
        """Each sample's member of the model, along one axis."""
        if (fitted := self._solved.fitted) is not None:
            return fitted
        return self._solved.model.members(lambda name: np.ravel(self.estimate(name)))

    @property
    def distribution(self) -> "Fitted":
        """The member of the family that has the estimated parameters."""
        self._solved.model.require_conditions(
            "A regression has a distribution for each condition: use fit.at(NAME=VALUE)."
        )
        fitted = self._solved.model.distributions(self._members)
        return jax.tree.map(lambda x: x.reshape(self.data.batch_shape)[()], fitted)

    @functools.cached_property
    def loglik(self) -> Numbers:
        """The log-likelihood at the estimated parameters."""
        if self._solved.fitted is not None:
            return self.data._over_batch(self._solved.state.loglik)
        return self._at_parameters(tasks.loglik, "rows")

    def _at_parameters(self, function: Callable[..., Array], layout: str) -> Numbers:
        """Return `function((member, sample))` for each sample, at its estimated parameters."""
        values = tasks.over_table(
            function,
            self._solved.table,
            self._members,
            cost=lambda rows, _: Work(rows),
            layout=layout,
        )
        return self.data._over_batch(values)

    @property
    def aic(self) -> Numbers:
        """Akaike's information criterion."""
        return -2 * self.loglik + 2 * len(self._solved.model.names)

    @property
    def bic(self) -> Numbers:
        """The Bayesian information criterion, with n the number of units, censored or not."""
        penalty = len(self._solved.model.names) * np.log(np.maximum(self._solved.data.n, 1))
        return -2 * self.loglik + penalty

    def se(self, quantity: QuantityLike) -> Numbers:
        """The standard error of a quantity; for `Bayes` and `MCMC`, its posterior SD."""
        if "posterior" in self._solved.estimator.provides:
            return self.posterior.sd(quantity)
        solved, parsed = self._solved, self._solved.parse(quantity)
        values = solved.standard_errors([parsed])[:, 0]
        failure = solved.why_missing(parsed, solved.why_no_spread(parsed))
        detail = " ".join(solved.remarks) if np.isnan(values).any() else ""
        return solved.checked(values, f"standard error of {name_of(quantity)}", failure, detail)

    @property
    def covariance(self) -> np.ndarray:
        """The covariance matrix of the `parameters`, behind a classical estimator's SEs."""
        self._require("covariance")
        solved = self._solved
        points = solved.state._replace(covariance=solved.run(_covariance, solved.cost_of("se")))
        return self.data._over_batch(solved.model.parameter_covariance(points))

    @property
    def correlation(self) -> Numbers:
        """The correlation coefficient of a rank regression's points on Weibull paper."""
        self._require("correlation")
        return self.data._over_batch(self._solved.run(_correlation, self._solved.cost_of("solve")))

    @property
    def posterior(self) -> Posterior:
        """The posterior of a `Bayes` or an `MCMC` fit."""
        self._require("posterior")
        return Posterior(self._solved)

    def interval(
        self,
        quantity: QuantityLike,
        level: float = 0.95,
        method: str = "auto",
        *,
        side: str = "both",
        scheme: Scheme | Mapping[str, Scheme] | None = None,
        resamples: int = 1000,
        seed: int = 0,
    ) -> Interval:
        """Return a confidence or credible interval: (lower, upper), with the `method` that it used.

        If there is none, one sample raises `NoEstimateError`, and a batch gets NaN and a warning.

        Args:
            quantity: a name such as "B10", or a function of the distribution.
            level: the confidence, of the two ends together or of the one `side`.
            method: "wald", "likelihood", "modified", "conditional", "exact", "simulated_pivots",
                "spacings", "bootstrap", "bootstrap_p", "bootstrap_t", "bootstrap_normal",
                "wald_plain" or "inversion" for a classical fit, and "pivotal" for rank regression;
                "equal_tailed" or "hpd" for a posterior; or "auto". With intervals or truncation, a
                likelihood interval replaces a method that needs right censoring. A single bound of
                "hpd" is that of "equal_tailed".
            side: "both"; or "lower" or "upper" for one bound, the other being the end of the range.
            scheme: the design of the test, if the data do not carry it. The bootstrap then
                follows it, and "auto" need not guess it. Groups may have a dict, or a `Joint` one.
            resamples, seed: for the bootstrap. It takes more resamples if the level needs them.
        """
        solved, parsed = self._solved, self._solved.parse(quantity)
        bounds = batch_intervals(solved, [parsed], level, method, side, scheme, resamples, seed)
        if np.isnan(bounds.ends).any():
            what = f"interval for {name_of(quantity)}"
            solved.checked(bounds.ends[:, 0].min(1), what, *why_no_interval(solved, parsed, bounds))
        return first_interval(bounds, self.data, level)

    def forecast(
        self,
        horizon: ArrayLike,
        level: float = 0.95,
        method: str = "auto",
        *,
        ages: ArrayLike | Lifetimes | None = None,
        counts: ArrayLike | None = None,
        arrivals: Mapping[Any, Any] | None = None,
        until_age: float | None = None,
        by_cohort: bool = False,
        by_period: bool = False,
        by_cause: bool = False,
        total: bool = False,
        side: str = "both",
        seed: int = 0,
    ) -> "Forecast":
        """How many units will fail: a table of horizon, units, expected, lower and upper.

        The bounds are those of a prediction interval, which allows both for chance and for the
        error in the parameters. The table's `notes` say what it assumes.

        Args:
            horizon: a further time in service for every unit, or a list of them.
            method: for the parameters' error: "modified", "likelihood", "wald", "pivotal",
                "spacings" or "bootstrap"; "posterior" for `Bayes` and `MCMC`; or "auto".
            ages, counts: a fleet, by default the data's survivors. `ages` may also be
                `Lifetimes`, whose survivors are then the fleet.
            arrivals: new units that will join it, by their time from now, as in {1: 900}; or
                such a dict for each group, by its label.
            until_age: the age after which a failure is not counted, such as a warranty's end.
            by_cohort: give a row for each age.
            by_period: count the failures from each horizon to the next. A single horizon is
                cut into periods of length 1.
            by_cause: give a row for each mode of competing risks.
            total: give the total over the groups, in place of a row for each.
            side: "both"; or "lower" or "upper" for one bound.
            seed: for the methods that simulate.
        """
        given = locals()
        from wbx._fitting.forecasting.forecast import Question, forecast

        return forecast(self, Question(*(given[name] for name in Question._fields)))

    def next_failure(
        self, order: ArrayLike = 1, level: float = 0.95, of: int | None = None, *, age: float = 0.0
    ) -> "Prediction":
        """When the next failures will come: a table of order, median, lower and upper.

        The limits allow both for chance and for the error in the parameters: by the posterior if
        the fit has one, and otherwise by the likelihood. Times are on the test's own clock. If the
        survivors differ in age, they all run on from `now`, the age of the oldest.

        Args:
            order: which failure, 1 being the next; or a list of them.
            of: among so many other units, in place of the data's survivors.
            age: that those have reached. By default they are new.
        """
        from wbx._fitting.forecasting.next_failure import next_failure

        return next_failure(self, order, level, of, age)

    def goodness_of_fit(
        self,
        test: str = "anderson_darling",
        *,
        resamples: int = 1000,
        seed: int = 0,
    ) -> TestResult:
        """Test the fitted model, with a p-value by the parametric bootstrap.

        `test` is "anderson_darling", "kolmogorov_smirnov" or "cramer_von_mises". The data may be
        right-censored. A Bayesian fit is tested at the MLE.
        """
        return goodness_of_fit(self._solved, test, resamples, seed)

    def test_shape(self, shape: float = 1.0, method: str = "auto") -> TestResult:
        """The likelihood-ratio test of a shape: by default, the exponential against the Weibull.

        The p-value's `method` is "exact", "modified" or the large-sample "likelihood". As for an
        interval, "auto" takes the first where units left only at failures, and else the second.
        """
        return shape_test(self._solved, real("shape", shape, 0), method)

    def test_weibull(self, *, resamples: int = 499, seed: int = 0) -> TestResult:
        """The likelihood-ratio test of the plain Weibull against this family.

        It is of a fraction of 1 for "limited_failure", by the chi-square on a boundary. By the
        parametric bootstrap, it is of one component for "mixture", and a location of 0 for
        "weibull3". The statistic is 0 where the family has no MLE.
        """
        return weibull_test(self._solved, resamples, seed)

    def cause(self, name: object) -> "Fit":
        """The fit of one mode of competing risks, with the other failures censored."""
        return Fit(risks.one_cause(self._solved, name))

    def without(self, *names: object) -> "Fit":
        """The fit of a system of competing risks, with these modes designed out."""
        return Fit(risks.without(self._solved, names))

    @property
    def cdf_error(self) -> Numbers:
        """The mean squared gap between the fitted CDF and Bernard's ranks, over the failures."""
        require_right_censored(self._solved, "CDF error")
        return self._at_parameters(cdf_error, "failures")

    def summary(
        self,
        quantities: Quantities = DEFAULT_QUANTITIES,
        level: float = 0.95,
        method: str = "auto",
        **options: Any,
    ) -> "pd.DataFrame":
        """A row for each sample and quantity: estimate, SE, interval, its method, and status.

        A batch's table then gives each sample's `units` and `failures`. `method` and `options` are
        those of `interval`.
        """
        import pandas as pd

        return pd.DataFrame(summary_columns(self._solved, quantities, level, method, **options))

    def report(
        self,
        path: str | os.PathLike[str],
        quantities: Quantities = DEFAULT_QUANTITIES,
        level: float = 0.95,
        method: str = "auto",
        *,
        side: str = "both",
        title: str | None = None,
    ) -> None:
        """Write one HTML page, to send: the answer in words, what it assumes, plots and checks.

        The other arguments are those of `summary`.
        """
        from wbx._reports import pages

        pages.of_fit(self, path, title, quantities, level, method, side)

    def _preview(self) -> tuple[str, dict[str, Any]]:
        """Return the heading and the columns of a printout."""
        total = len(self._solved.status)
        shown, heading = self._solved, f"{self.method!r} on {self.data._describe()}; 95% intervals"
        if total > _SHOWN:
            shown = self._solved.take(np.arange(_SHOWN))
            heading += f"\n{np.sum(self._solved.status == 0):,} samples fitted; the first {_SHOWN}:"
        table = summary_columns(shown, DEFAULT_QUANTITIES, 0.95, quick_interval(self._solved))
        table = {name: x for name, x in table.items() if name not in ("units", "failures")}
        return "\n".join([*self.notes, heading]), table

    def __repr__(self) -> str:
        heading, table = self._preview()
        return f"{heading}\n{plain_table(table)}"

    def _repr_html_(self) -> str:
        import pandas as pd

        heading, table = self._preview()
        page = pd.DataFrame(table).to_html(index=False, float_format=cell)
        return f"<p>{'<br>'.join(map(html.escape, heading.splitlines()))}</p>{page}"


def _covariance(item: tasks.Item, estimator: PointEstimator) -> Any:
    return estimator.normal_approximation(*item).covariance


def _correlation(item: tasks.Item, estimator: RankRegression) -> Array:
    return estimator.correlation(item[1])
