"""`Fit`: the result of fitting one sample or a batch."""

import functools
import html
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from wbx._batching.compiling import overlapped
from wbx._batching.mapping import map_samples
from wbx._batching.sizes import Work
from wbx._data.lifetimes import Lifetimes
from wbx._errors import real
from wbx._estimators.base import BOOTSTRAPS, Estimator
from wbx._fitting import checks, risks, tasks
from wbx._fitting.batch_intervals import Interval, batch_intervals
from wbx._fitting.nesting import weibull_test
from wbx._fitting.posterior import Posterior
from wbx._fitting.printing import cell, plain_table
from wbx._fitting.quantities import DEFAULT_QUANTITIES, Quantities
from wbx._fitting.regression import RegressionMethods
from wbx._fitting.reporting import warn_of
from wbx._fitting.solved import Solved
from wbx._inference.intervals import joint_covariance
from wbx._inference.point import square
from wbx._model.family import Family
from wbx._model.quantity import Quantity, QuantityLike, name_of
from wbx._model.scheme import Scheme
from wbx._status import Status

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = 5
_BY_RESAMPLING = (*BOOTSTRAPS, "pivotal", "inversion")
_MISSING = {
    "covariance": "A Bayesian fit has no covariance matrix: the scale may have no variance.",
    "correlation": "Only a RankRegression fit has a correlation coefficient.",
    "posterior": "Only a Bayes or an MCMC fit has a posterior.",
}


class Fit(RegressionMethods):
    """What `wbx.fit` returns. Results are scalars for one sample, and arrays over a batch.

    Attributes:
        data: the `Lifetimes`.
        method: the estimator.
    """

    def __init__(self, solved: Solved) -> None:
        self._solved = solved
        self.data: Lifetimes = solved.data
        self.method: Estimator = solved.method

    def __getitem__(self, key: Any) -> "Fit":
        """The fit of some samples of a batch, chosen as in `Lifetimes`."""
        return Fit(self._solved.take(self.data._positions(key)))

    @property
    def labels(self) -> list[Any] | None:
        return self.data.labels

    @property
    def status(self) -> Any:
        """A `Status`, or for a batch an integer array that compares equal to them."""
        return self._as_status(self._solved.status)

    @property
    def ok(self) -> Any:
        return self.data._over_batch(self._solved.status == Status.OK)

    def status_of(self, quantity: QuantityLike) -> Any:
        """The status of one quantity's estimate, which can fail where the fit did not."""
        parsed = self._parse(quantity)
        return self._as_status(self._statuses(parsed, self._estimates([parsed])[:, 0]))

    def _as_status(self, codes: np.ndarray) -> Any:
        return self.data._over_batch(codes) if self.data.batch_shape else Status(codes[0])

    def _failure(self, quantity: Quantity) -> Any:
        return self.method.failure_of(self._solved.state, quantity)

    def _statuses(self, quantity: Quantity, estimates: np.ndarray) -> np.ndarray:
        status = self._solved.status_given(estimates, self._failure(quantity))
        infinite = np.isinf(estimates) & (self.method.bayesian or self._family._levels_off)
        return np.where(infinite, np.int8(Status.INFINITE), status)

    def _require(self, what: str) -> None:
        if what not in self.method.provides:
            raise AttributeError(_MISSING[what])

    @property
    def _family(self) -> type[Family]:
        return self.method.model.family

    def _parse(self, quantity: QuantityLike) -> Quantity:
        parsed = self._solved.parse(quantity)
        self.method.check(parsed)
        return parsed

    def _estimates(self, quantities: list[Quantity]) -> np.ndarray:
        if (fitted := self.method.fitted(self._solved.state)) is not None:
            values = [quantity.on_host(fitted) for quantity in quantities]
            if all(value is not None for value in values):
                return np.array(values).T
        return self._solved.by_quantity("estimates", "estimate", quantities)

    def _warn_of_caveats(self, name: str, quantity: Quantity, estimates: np.ndarray) -> None:
        def compute(method: str) -> np.ndarray:
            return self._solved.by_quantity(method, "estimate", [quantity])

        warn_of(self.method.caveat(name, quantity, estimates, compute))

    def estimate(self, quantity: QuantityLike) -> Any:
        """The estimate of a quantity: a name such as "B10", or a JAX function of a distribution."""
        parsed, name = self._parse(quantity), name_of(quantity)
        values = self._estimates([parsed])[:, 0]
        failure = self._failure(parsed) if self.method.general else self.method.failure
        result = self._solved.checked(values, f"estimate of {name}", failure)
        self._warn_of_caveats(name, parsed, values)
        return result

    @functools.cached_property
    def shape(self) -> Any:
        return self.estimate("shape")

    @functools.cached_property
    def scale(self) -> Any:
        return self.estimate("scale")

    @property
    def theta(self) -> Any:
        return self.estimate("theta")

    @property
    def rate(self) -> Any:
        return self.estimate("rate")

    @property
    def parameters(self) -> dict[str, Any]:
        """The estimate of each parameter by name: the family's, or a regression's coefficients."""
        if self._family._causes and not self.method.bayesian:  # One mode must not spoil the rest.
            return {k: self.data._over_batch(x) for k, x in self._fitted.parameters.items()}
        return {name: self.estimate(name) for name in self._solved.ranges}

    @functools.cached_property
    def _fitted(self) -> Family:
        """Each sample's member of the model, along one axis."""
        if (fitted := self.method.fitted(self._solved.state)) is not None:
            return fitted
        if self.method.blocks:
            model = self.method._generic().model
            values = [np.ravel(self.estimate(name)) for name in self.method.model.ranges]
            named = dict(zip(model.ranges, values, strict=True))
            return map_samples(_member, named, model, work=Work(8))
        return self._family._of(**{name: np.ravel(x) for name, x in self.parameters.items()})

    @property
    def distribution(self) -> Any:
        """The member of the family that has the estimated parameters."""
        if self.method.blocks and self._solved.conditions is None:
            raise ValueError(
                "A regression has a distribution for each condition: use fit.at(NAME=VALUE)."
            )
        fitted = self._solved.at_conditions(self._fitted)
        return jax.tree.map(lambda x: x.reshape(self.data.batch_shape)[()], fitted)

    @functools.cached_property
    def loglik(self) -> Any:
        """The log-likelihood at the estimated parameters."""
        if self.method.fitted(self._solved.state) is not None:
            return self.data._over_batch(self._solved.state.loglik)
        return self._at_parameters(tasks.loglik, "rows")

    def _at_parameters(self, function: Callable[..., Any], layout: str) -> Any:
        values = tasks.over_table(
            function,
            self._solved.table,
            self._fitted,
            cost=lambda rows, _: Work(rows),
            layout=layout,
        )
        return self.data._over_batch(values)

    @property
    def aic(self) -> Any:
        return -2 * self.loglik + 2 * self._free_parameters

    @property
    def bic(self) -> Any:
        """With n the number of units, censored or not."""
        return -2 * self.loglik + self._free_parameters * np.log(np.maximum(self.data.n, 1))

    @property
    def _free_parameters(self) -> int:
        return len(self.method.model.names)

    def _standard_errors(self, quantities: list[Quantity]) -> np.ndarray:
        known = self.method.known_errors(self._solved.state, quantities)
        return (
            self._solved.by_quantity("standard_errors", "se", quantities)
            if known is None
            else known
        )

    def _why_no_spread(self, quantity: Quantity) -> Status:
        """Return the status of an estimate whose standard error or interval is missing."""
        by_slope = quantity.stepped and "posterior" not in self.method.provides
        return Status.NOT_SMOOTH if by_slope else Status.INACCURATE

    def se(self, quantity: QuantityLike) -> Any:
        """The standard error of a quantity; for `Bayes` and `MCMC`, its posterior SD."""
        if "posterior" in self.method.provides:
            return self.posterior.sd(quantity)
        parsed, what = self._solved.parse(quantity), f"standard error of {name_of(quantity)}"
        values = self._standard_errors([parsed])[:, 0]
        failure = self._failure(parsed) if self._family._causes else self._why_no_spread(parsed)
        detail = " ".join(self._solved.remarks) if np.isnan(values).any() else ""
        return self._solved.checked(values, what, failure, detail)

    @property
    def covariance(self) -> Any:
        """The covariance matrix of the `parameters`, behind a classical estimator's SEs."""
        self._require("covariance")
        if self.method.blocks:
            parameters = list(map(self._solved.parse, self._solved.ranges))
            return self.data._over_batch(self._solved.run(_joint_covariance, "se", parameters))
        matrix = square(self._solved.run(_covariance, "se"), np)
        pairs = zip(self._family._ranges.values(), self.parameters.values(), strict=True)
        sizes = np.stack([kind.stretch(np.ravel(value)) for kind, value in pairs], -1)
        return self.data._over_batch(matrix * sizes[:, :, None] * sizes[:, None, :])

    @property
    def correlation(self) -> Any:
        """The correlation coefficient of a rank regression's points on Weibull paper."""
        self._require("correlation")
        return self.data._over_batch(self._solved.run(_correlation, "solve"))

    @property
    def posterior(self) -> Posterior:
        self._require("posterior")
        return Posterior(self._solved)

    def interval(
        self,
        quantity: QuantityLike,
        level: float = 0.95,
        method: str = "auto",
        *,
        side: str = "both",
        scheme: Scheme | None = None,
        resamples: int = 1000,
        seed: int = 0,
    ) -> Interval:
        """A confidence or credible interval.

        Args:
            method: "wald", "likelihood", "modified", "exact", "spacings", "bootstrap",
                "bootstrap_p", "bootstrap_t" or "inversion" for a classical fit, and "pivotal" for
                rank regression; "equal_tailed" or "hpd" for a posterior; or "auto".
            side: "both"; or "lower" or "upper" for one bound, the other being the end of the range.
            scheme: the design of the test, if the data do not carry it. The bootstrap then
                follows it, and "auto" need not guess it.
            resamples, seed: for the bootstrap. It takes more resamples if the level needs them.
        """
        parsed = self._solved.parse(quantity)
        ends, methods = batch_intervals(
            self._solved, [parsed], level, method, side, scheme, resamples, seed
        )
        failure, detail = self._why_no_spread(parsed), ""
        if self._family._model is not None and np.isnan(ends).any():
            own = self._statuses(parsed, self._estimates([parsed])[:, 0])
            failure = np.where(own == Status.OK, failure, own)  # type: ignore[assignment]
            better = self.method.model.own_interval
            detail = f'"{better}" is made for this model.' * (better not in ("", *methods.flat))
        unfound = np.isnan(ends[:, 0, 0]) & (methods[:, 0] == "exact") & (self._solved.status == 0)
        if unfound.any():
            if np.all(np.ravel(self.data.failures)[unfound] < 2):
                failure = Status.TOO_FEW_FAILURES
            detail = 'An "exact" interval needs two failures; "likelihood" needs only the MLE.'
        self._solved.checked(
            ends[:, 0].min(1), f"interval for {name_of(quantity)}", failure, detail
        )
        lower, upper = (self.data._over_batch(ends[:, 0, end]) for end in (0, 1))
        used = self.data._over_batch(methods[:, 0]) if self.data.batch_shape else str(methods[0, 0])
        return Interval.of(lower, upper, level, used)

    def forecast(
        self,
        horizon: Any,
        level: float = 0.95,
        method: str = "auto",
        *,
        ages: Any = None,
        counts: Any = None,
        by_cohort: bool = False,
        side: str = "both",
        seed: int = 0,
    ) -> "pd.DataFrame":
        """How many units will fail: a table of horizon, units, expected, lower and upper.

        The bounds are those of a prediction interval, which allows both for chance and for the
        error in the parameters. The table's `notes` say what it assumes.

        Args:
            horizon: a further time in service for every unit, or a list of them.
            method: for the parameters' error: "modified", "likelihood", "wald", "pivotal",
                "spacings" or "bootstrap"; "posterior" for `Bayes` and `MCMC`; or "auto".
            ages, counts: a fleet, by default the data's survivors. `ages` may also be
                `Lifetimes`, whose survivors are then the fleet.
            by_cohort: give a row for each age, in place of the total.
            side: "both"; or "lower" or "upper" for one bound.
            seed: for the methods that simulate.
        """
        from wbx._fitting.forecasting.forecast import forecast

        return forecast(self, horizon, level, method, ages, counts, by_cohort, side, seed)

    def goodness_of_fit(
        self,
        test: str = "anderson_darling",
        *,
        resamples: int = 1000,
        seed: int = 0,
    ) -> checks.TestResult:
        """Test the fitted model, with a p-value by the parametric bootstrap.

        `test` is "anderson_darling", "kolmogorov_smirnov" or "cramer_von_mises". The data may be
        right-censored. A Bayesian fit is tested at the MLE.
        """
        return checks.goodness_of_fit(self._solved, test, resamples, seed)

    def test_shape(self, shape: float = 1.0, method: str = "auto") -> checks.TestResult:
        """The likelihood-ratio test of a shape: by default, the exponential against the Weibull.

        The p-value's `method` is "exact", "modified" or the large-sample "likelihood". As for an
        interval, "auto" takes the first where units left only at failures, and else the second.
        """
        return checks.shape_test(self._solved, real("shape", shape, 0), method)

    def test_weibull(self, *, resamples: int = 499, seed: int = 0) -> checks.TestResult:
        """The likelihood-ratio test of the plain Weibull against this family.

        It is of a fraction of 1 for "limited_failure", by the chi-square on a boundary. By the
        parametric bootstrap, it is of one component for "mixture", and a location of 0 for
        "weibull3". The statistic is 0 where the family has no MLE.
        """
        return weibull_test(self._solved, resamples, seed)

    def cause(self, name: Any) -> "Fit":
        """Of competing risks, the Weibull fit of one mode, with the other failures censored."""
        return Fit(risks.one_cause(self._solved, name))

    def without(self, *names: Any) -> "Fit":
        """Of competing risks, the fit of the system with these modes designed out."""
        return Fit(risks.without(self._solved, names))

    @property
    def cdf_error(self) -> Any:
        """The mean squared gap between the fitted CDF and Bernard's ranks, over the failures."""
        checks.require_right_censored(self._solved, "CDF error")
        return self._at_parameters(checks.cdf_error, "failures")

    def _summary(
        self, quantities: Quantities, level: float, method: str, **options: Any
    ) -> dict[str, Any]:
        named = self._solved.named(quantities)
        parsed = [self._parse(quantity) for quantity in named.values()]
        (ends, methods), estimates, errors = overlapped(
            lambda: batch_intervals(self._solved, parsed, level, method, **options),
            lambda: self._estimates(parsed),
            lambda: self._standard_errors(parsed),
        )
        for (column, name), quantity in zip(enumerate(named), parsed, strict=True):
            self._warn_of_caveats(name, quantity, estimates[:, column])
        status = np.stack(list(map(self._statuses, parsed, estimates.T)), 1)
        reasons = np.array(list(map(self._why_no_spread, parsed)), status.dtype)
        unresampled = (reasons == Status.NOT_SMOOTH) & ~np.isin(methods, _BY_RESAMPLING)
        missing = np.isnan(ends).any(-1) | unresampled
        status = np.where((status == Status.OK) & missing, reasons, status)
        groups = self.data._group_names() if self.data.batch_shape else []
        return ({"group": [group for group in groups for _ in named]} if groups else {}) | {
            "quantity": list(named) * len(estimates),
            "estimate": estimates.ravel(),
            "se": errors.ravel(),
            "lower": ends[..., 0].ravel(),
            "upper": ends[..., 1].ravel(),
            "interval": np.where(np.isnan(ends[..., 0]), "", methods).ravel(),
            "status": np.array([code.label for code in Status])[status.ravel()],
        }

    def summary(
        self,
        quantities: Quantities = DEFAULT_QUANTITIES,
        level: float = 0.95,
        method: str = "auto",
        **options: Any,
    ) -> "pd.DataFrame":
        """A row for each sample and quantity: estimate, SE, interval, its method, and status.

        `method` and `options` are those of `interval`.
        """
        import pandas as pd

        return pd.DataFrame(self._summary(quantities, level, method, **options))

    def _preview(self) -> tuple[str, dict[str, Any]]:
        total = len(self._solved.status)
        shown, heading = self, f"{self.method!r} on {self.data._describe()}; 95% intervals"
        if total > _SHOWN:
            shown = Fit(self._solved.take(np.arange(_SHOWN)))
            heading += f"\n{np.sum(self._solved.status == 0):,} samples fitted; the first {_SHOWN}:"
        table = shown._summary(DEFAULT_QUANTITIES, 0.95, self._quick_interval)
        return "\n".join([*self.notes, heading]), table

    def __repr__(self) -> str:
        heading, table = self._preview()
        return f"{heading}\n{plain_table(table)}"

    def _repr_html_(self) -> str:
        import pandas as pd

        heading, table = self._preview()
        page = pd.DataFrame(table).to_html(index=False, float_format=cell)
        return f"<p>{'<br>'.join(map(html.escape, heading.splitlines()))}</p>{page}"


def _covariance(item: tasks.Item, estimator: Any) -> Any:
    return estimator.covariance(*item)


def _member(values: dict[str, Any], model: Any) -> Any:
    return model.member(values)


def _joint_covariance(item: tasks.Item, _: Any, quantities: list[Quantity]) -> Any:
    return joint_covariance(item[0], quantities)


def _correlation(item: tasks.Item, estimator: Any) -> Any:
    return estimator.line(item[1])[2]
