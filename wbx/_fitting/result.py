"""`Fit`: the result of fitting one sample or a batch."""

import functools
import html
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from wbx._batching.sizes import Work
from wbx._data.lifetimes import Lifetimes
from wbx._errors import real, warn
from wbx._estimators.base import Estimator
from wbx._estimators.bayesian import BayesianEstimator, PosteriorEstimator
from wbx._estimators.lindley import Lindley
from wbx._estimators.point import PointEstimator
from wbx._estimators.rank_regression import RankRegression
from wbx._fitting import checks, tasks
from wbx._fitting.batch_intervals import Interval, batch_intervals
from wbx._fitting.posterior import Posterior
from wbx._fitting.reporting import report_infinite
from wbx._fitting.solved import Solved
from wbx._model.scheme import Scheme
from wbx._status import Status
from wbx._weibull.distribution import Weibull
from wbx._weibull.quantity import Quantity, QuantityLike, name_of, parse

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_QUANTITIES = ("shape", "scale", "B10")
_SHOWN = 5
Quantities = QuantityLike | Sequence[QuantityLike] | Mapping[str, QuantityLike]


def named_quantities(quantities: Quantities) -> dict[str, QuantityLike]:
    if isinstance(quantities, Mapping):
        return dict(quantities)
    several = isinstance(quantities, Iterable) and not isinstance(quantities, str)
    listed: list[Any] = list(quantities) if several else [quantities]  # type: ignore[arg-type]
    named = {name_of(quantity): quantity for quantity in listed}
    if not named or len(named) < len(listed):
        raise ValueError("Give one or more quantities with distinct names; a dict can name them.")
    return named


class Fit:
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
        return self._as_status(self._statuses(self._estimates([self._parse(quantity)])[:, 0]))

    def _as_status(self, codes: np.ndarray) -> Any:
        return self.data._over_batch(codes) if self.data.batch_shape else Status(codes[0])

    def _statuses(self, estimates: np.ndarray) -> np.ndarray:
        status = self._solved.status_given(estimates, self.method.failure)
        bayesian = isinstance(self.method, BayesianEstimator)
        return np.where(np.isinf(estimates) & bayesian, np.int8(Status.INFINITE), status)

    def _parse(self, quantity: QuantityLike) -> Quantity:
        parsed = parse(quantity)
        self.method.check(parsed)
        return parsed

    def _estimates(self, quantities: list[Quantity]) -> np.ndarray:
        state = self._solved.state
        if isinstance(self.method, PointEstimator) and not any(q.function for q in quantities):
            with np.errstate(over="ignore"):
                return np.array([q.value(state.shape, state.log_scale, np) for q in quantities]).T
        return self._solved.by_quantity("estimates", "estimate", quantities)

    def _warn_of_infinite(self, name: str, quantity: Quantity, estimates: np.ndarray) -> None:
        if isinstance(self.method, PosteriorEstimator):
            report_infinite(estimates, f"The expected loss, and so the estimate of {name},")
        elif isinstance(self.method, Lindley):
            missing = self._solved.by_quantity("exact_is_infinite", "estimate", [quantity]) == 1
            if missing.any():
                which = f" for {missing.sum():,} samples" if self.data.batch_shape else ""
                warn(
                    f"Lindley's estimate of {name} approximates a posterior mean that does not "
                    f"exist{which}. Bayes() gives the posterior median, which does."
                )

    def estimate(self, quantity: QuantityLike) -> Any:
        """The estimate of a quantity: a name such as "B10", or a JAX function of a `Weibull`."""
        parsed, name = self._parse(quantity), name_of(quantity)
        values = self._estimates([parsed])[:, 0]
        result = self._solved.checked(values, f"estimate of {name}", self.method.failure)
        self._warn_of_infinite(name, parsed, values)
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

    @functools.cached_property
    def _parameters(self) -> tuple[np.ndarray, np.ndarray]:
        """The shape and the log scale of each sample."""
        if isinstance(self.method, PointEstimator):
            return self._solved.state[:2]
        return np.ravel(self.shape), np.log(np.ravel(self.scale))

    @property
    def distribution(self) -> Weibull:
        """The `Weibull` with the estimated shape and scale."""
        return Weibull._unchecked(*(x.reshape(self.data.batch_shape)[()] for x in self._parameters))

    @functools.cached_property
    def loglik(self) -> Any:
        """The log-likelihood at the estimated shape and scale."""
        if isinstance(self.method, PointEstimator):
            return self.data._over_batch(self._solved.state.loglik)
        return self._at_parameters(tasks.loglik, "rows")

    def _at_parameters(self, function: Callable[..., Any], layout: str) -> Any:
        values = tasks.over_table(
            function,
            self.data._table,
            self._parameters,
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
        return 2 if self.method.known_shape is None else 1

    def _standard_errors(self, quantities: list[Quantity]) -> np.ndarray:
        method, state = self.method, self._solved.state
        if isinstance(method, PointEstimator) and method.has_covariance:
            # The parameters' own are the diagonal of the covariance, with nothing to differentiate.
            own = {parse("shape"): state.covariance.xx, parse("scale"): state.covariance.yy}
            if all(quantity in own for quantity in quantities):
                return self._estimates(quantities) * np.sqrt(
                    np.stack([own[q] for q in quantities], 1)
                )
        return self._solved.by_quantity("standard_errors", "se", quantities)

    def se(self, quantity: QuantityLike) -> Any:
        """The standard error of a quantity; for `Bayes` and `MCMC`, its posterior SD."""
        values = self._standard_errors([parse(quantity)])[:, 0]
        if isinstance(self.method, PosteriorEstimator):
            report_infinite(values, f"The posterior SD of {name_of(quantity)}")
        return self._solved.checked(values, f"standard error of {name_of(quantity)}")

    @property
    def covariance(self) -> Any:
        """The 2 x 2 covariance matrix of (shape, scale), behind a classical estimator's SEs."""
        if not isinstance(self.method, PointEstimator):
            raise AttributeError(
                "A Bayesian fit has no covariance matrix: the scale may have no variance."
            )
        xx, xy, yy = self._solved.run(_covariance, "se")
        sizes = np.stack([np.ravel(self.shape), np.ravel(self.scale)], -1)
        matrix = np.stack([xx, xy, xy, yy], -1).reshape(-1, 2, 2)
        return self.data._over_batch(matrix * sizes[:, :, None] * sizes[:, None, :])

    @property
    def correlation(self) -> Any:
        """The correlation coefficient of a rank regression's points on Weibull paper."""
        if not isinstance(self.method, RankRegression):
            raise AttributeError("Only a RankRegression fit has a correlation coefficient.")
        return self.data._over_batch(self._solved.run(_correlation, "solve"))

    @property
    def posterior(self) -> Posterior:
        if not isinstance(self.method, PosteriorEstimator):
            raise AttributeError("Only a Bayes or an MCMC fit has a posterior.")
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
            method: "wald", "likelihood", "exact" or "bootstrap" for a classical fit, and also
                "pivotal" for rank regression; "equal_tailed" or "hpd" for a posterior; or "auto".
            side: "both"; or "lower" or "upper" for one bound, the other being the end of the range.
            scheme: the design of the test, if the data do not carry it. The bootstrap then
                follows it, and "auto" need not guess it.
            resamples, seed: for the bootstrap. It takes more resamples if the level needs them.
        """
        ends, methods = batch_intervals(
            self._solved, [parse(quantity)], level, method, side, scheme, resamples, seed
        )
        failure, detail = Status.INACCURATE, ""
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

    def test_shape(self, shape: float = 1.0) -> checks.TestResult:
        """The likelihood-ratio test of a shape: by default, the exponential against the Weibull."""
        return checks.shape_test(self._solved, real("shape", shape, 0))

    @property
    def cdf_error(self) -> Any:
        """The mean squared gap between the fitted CDF and Bernard's ranks, over the failures."""
        checks.require_right_censored(self._solved, "CDF error")
        return self._at_parameters(checks.cdf_error, "failures")

    def _summary(
        self, quantities: Quantities, level: float, method: str, **options: Any
    ) -> dict[str, Any]:
        named = named_quantities(quantities)
        parsed = [self._parse(quantity) for quantity in named.values()]
        ends, methods = batch_intervals(self._solved, parsed, level, method, **options)
        estimates = self._estimates(parsed)
        for (column, name), quantity in zip(enumerate(named), parsed, strict=True):
            self._warn_of_infinite(name, quantity, estimates[:, column])
        status = np.stack([self._statuses(column) for column in estimates.T], 1)
        status[(status == Status.OK) & np.isnan(ends).any(-1)] = Status.INACCURATE
        groups = self.data._group_names() if self.data.batch_shape else []
        return ({"group": [group for group in groups for _ in named]} if groups else {}) | {
            "quantity": list(named) * len(estimates),
            "estimate": estimates.ravel(),
            "se": self._standard_errors(parsed).ravel(),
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

    def _preview(self) -> tuple[str, "pd.DataFrame"]:
        total = len(self._solved.status)
        shown, heading = self, f"{self.method!r} on {self.data._describe()}; 95% intervals"
        if total > _SHOWN:
            shown = Fit(self._solved.take(np.arange(_SHOWN)))
            heading += f"\n{np.sum(self._solved.status == 0):,} samples fitted; the first {_SHOWN}:"
        return "\n".join([*self.data.notes, heading]), shown.summary()

    def __repr__(self) -> str:
        heading, table = self._preview()
        return f"{heading}\n{table.to_string(index=False, float_format='{:.5g}'.format)}"

    def _repr_html_(self) -> str:
        heading, table = self._preview()
        page = table.to_html(index=False, float_format="{:.5g}".format)
        return f"<p>{'<br>'.join(map(html.escape, heading.splitlines()))}</p>{page}"


def _covariance(item: tasks.Item, estimator: PointEstimator) -> Any:
    return estimator.covariance(*item)


def _correlation(item: tasks.Item, estimator: RankRegression) -> Any:
    return estimator.line(item[1])[2]
