"""Several samples as one model, against likelihoods that are written out for SciPy."""

import io
import json
import pickle

import cloudpickle
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import wbx
from tests.models.by_scipy import assert_is_fit, censored, maximum, weibull
from wbx import families, schemes
from wbx._fitting.solved import Solved

slow = pytest.mark.slow
RANDOM = np.random.default_rng(5)
X, Y = 3 * RANDOM.weibull(2, 14), 1.8 * RANDOM.weibull(2, 17)
TIMES = {"strength": np.minimum(X, 3.5), "stress": Y}
EVENTS = {"strength": X < 3.5, "stress": np.ones(17, bool)}
COMPLETE, R = {"strength": X, "stress": Y}, "exceeds(strength, stress)"
PRIOR = wbx.priors.gamma(shape=(3, 2), rate=(1, 2))


class Chen(wbx.Family):
    shape: wbx.Positive
    rate: wbx.Positive

    def cumulative_hazard(self, time):
        return self.rate * jnp.expm1(time**self.shape)


class ChenLaw:
    def __init__(self, shape, rate):
        self.logsf = lambda t: -rate * np.expm1(t**shape)
        self.logpdf = lambda t: np.log(rate * shape * t ** (shape - 1)) + t**shape + self.logsf(t)


def both(strength, stress):
    return censored(strength, TIMES["strength"], EVENTS["strength"]) + censored(stress, Y)


def common_shape(shape, strength, stress):
    return both(weibull(shape, strength), weibull(shape, stress))


def by_rate(shape, rate):
    return weibull(shape, rate ** (-1 / shape))


def lognormal(mu, sigma):
    return stats.lognorm(sigma, scale=np.exp(mu))


@pytest.fixture(scope="module")
def fit():
    return wbx.fit(TIMES, EVENTS, method=wbx.MLE(shared=["shape"]))


def test_a_common_shape(fit):
    assert list(fit.parameters) == ["shape", "scale[strength]", "scale[stress]"]
    assert_is_fit(fit, common_shape)
    assert_allclose([fit.aic, fit.bic], -2 * fit.loglik + 3 * np.array([2, np.log(31)]))


# The settings, the parameters that they give, and the log-likelihood in those.
MODELS = {
    "nothing": (
        {"shared": []},
        "shape[strength] scale[strength] shape[stress] scale[stress]",
        lambda a, b, c, d: both(weibull(a, b), weibull(c, d)),
    ),
    "scale": (
        {"shared": "scale"},
        "scale shape[strength] shape[stress]",
        lambda scale, a, b: both(weibull(a, scale), weibull(b, scale)),
    ),
    "rate": (
        {"shared": ["rate"]},
        "rate shape[strength] shape[stress]",
        lambda rate, a, b: both(by_rate(a, rate), by_rate(b, rate)),
    ),
    "all": (
        {"shared": ["scale", "shape"]},
        "shape scale",
        lambda shape, scale: common_shape(shape, scale, scale),
    ),
    "own family": (
        {"family": Chen, "shared": ["shape"]},
        "shape rate[strength] rate[stress]",
        lambda shape, a, b: both(ChenLaw(shape, a), ChenLaw(shape, b)),
    ),
    "two families": (
        {"family": {"stress": "gamma", "strength": "lognormal"}},
        "mu[strength] sigma[strength] shape[stress] scale[stress]",
        lambda mu, sigma, a, b: both(lognormal(mu, sigma), stats.gamma(a, scale=b)),
    ),
    "two families, one scale": (
        {"family": {"strength": "weibull", "stress": "exponential"}, "shared": ["scale"]},
        "scale shape[strength]",
        lambda scale, shape: both(weibull(shape, scale), stats.expon(scale=scale)),
    ),
}


@slow
@pytest.mark.parametrize("name", MODELS)
def test_any_parameters_may_be_shared(name):
    settings, names, log_likelihood = MODELS[name]
    fit = wbx.fit(TIMES, EVENTS, **settings)
    assert list(fit.parameters) == names.split()
    assert_is_fit(fit, log_likelihood)


@slow
def test_a_fixed_parameter_is_that_of_each_group_or_of_one():
    fit = wbx.fit(TIMES, EVENTS, method=wbx.MLE(shape=2, shared=[]))
    assert_allclose(fit.estimate("scale[stress]"), np.sqrt(np.mean(Y**2)))
    fit = wbx.fit(TIMES, EVENTS, method=wbx.MLE(shared=["shape"], fixed={"scale[stress]": 2}))
    expected = maximum(lambda shape, scale: common_shape(shape, scale, 2), [2, 3])[0]
    assert_allclose(list(fit.parameters.values()), [*expected, 2], 1e-5)
    assert fit.interval("scale[stress]") == pytest.approx((2, 2))


@slow
def test_intervals_and_truncation_within_groups():
    low, entry = np.floor(X), np.minimum(Y / 2, 0.3)
    data = {"a": wbx.Lifetimes.from_intervals(low, low + 1), "b": wbx.Lifetimes(Y, entry=entry)}

    def log_likelihood(shape, a, b):
        a, b = weibull(shape, a), weibull(shape, b)
        return np.log(a.cdf(low + 1) - a.cdf(low)).sum() + (b.logpdf(Y) - b.logsf(entry)).sum()

    assert_is_fit(wbx.fit(data, shared=["shape"]), log_likelihood)


@slow
@pytest.mark.parametrize("sizes", [(12, 9), (9, 12)])
def test_the_higher_of_two_peaks_in_a_shared_location(sizes):
    random = np.random.default_rng(0)
    logs = [random.normal(mu, 0.1, n) for mu, n in zip((0, 3), sizes, strict=True)]
    grid = np.linspace(-1, 4, 50_001)
    profile = sum(-len(x) / 2 * np.log(x.var() + (x.mean() - grid) ** 2) for x in logs)
    fit = wbx.fit(dict(enumerate(map(np.exp, logs))), family="lognormal", shared=["mu"])
    assert_allclose(fit.estimate("mu"), grid[profile.argmax()], atol=1e-4)


@slow
@pytest.mark.parametrize("shared", [["shape"], ["scale"], ["rate"]])
def test_the_shortcuts_give_what_the_general_route_does(shared):
    truth = wbx.Groups(a=wbx.Weibull(2, 3e4), b=wbx.Weibull(3, 2e4), c=wbx.Weibull(1.5, 2e4))
    data = wbx.simulate(truth, 12, schemes.Progressive("even", fraction=0.4), 200, seed=1)
    quick = wbx.fit(data, shared=shared)._solved
    general = Solved.of(data, quick.estimator._replace(model=quick.model.general_route()))
    assert not quick.status.any()
    assert_allclose(quick.state.loglik, general.state.loglik, 1e-10)
    assert_allclose(quick.state.covariance, general.state.covariance, 1e-4, 1e-9)


def test_groups_in_very_different_units(fit):
    scaled = wbx.fit(TIMES | {"stress": 1e-200 * Y}, EVENTS, shared=["shape"])
    expected = np.array(list(fit.parameters.values())) * [1, 1, 1e-200]
    assert_allclose(list(scaled.parameters.values()), expected, 1e-9)


def test_a_batch_of_joint_fits_with_one_that_fails(fit):
    times = {"strength": [TIMES["strength"], X[:5], X[:5]], "stress": [Y, Y[:7], Y]}
    events = {"strength": [EVENTS["strength"], [1] * 5, [0] * 5], "stress": 1}
    with pytest.warns(wbx.EstimateWarning, match="1 no_failures"):
        batch = wbx.fit(times, events, shared=["shape"])
    alone = wbx.fit({"strength": X[:5], "stress": Y[:7]}, shared=["shape"])
    assert_allclose(batch.shape, [fit.shape, alone.shape, np.nan], 1e-9)
    assert_allclose(batch["stress"][1].scale, alone.estimate("scale[stress]"), 1e-9)
    assert batch.data["strength"].n.tolist() == [14, 5, 5]


def test_a_fits_own_settings_fit_it_again(fit):
    again = (
        wbx.fit(fit.data, method=fit.method),
        wbx.fit(TIMES, EVENTS, family=type(fit.distribution)),
    )
    assert [x.parameters for x in again] == [fit.parameters] * 2


def test_without_shared_a_dict_is_still_a_batch():
    assert wbx.fit(COMPLETE).labels == ["strength", "stress"]


def test_the_chance_of_exceeding_and_its_likelihood_interval(fit):
    shape, strength, stress = fit.parameters.values()
    assert_allclose(fit.estimate(R), 1 / (1 + (stress / strength) ** shape))

    def shortfall(chance):
        def held(shape, stress):
            return common_shape(shape, stress * (chance / (1 - chance)) ** (1 / shape), stress)

        return 2 * (fit.loglik - maximum(held, [2, 2])[1]) - stats.chi2(1).ppf(0.95)

    assert_allclose(list(map(shortfall, fit.interval(R, method="likelihood"))), 0, atol=1e-5)


W, L = (wbx.Weibull, weibull), (families.Lognormal, lognormal)
PAIRS = [
    ((W, 2, 3), (W, 3, 1)),
    ((W, 50, 3), (W, 1, 1)),
    ((W, 0.5, 3), (W, 30, 1)),
    ((W, 20, 10), (W, 10, 1)),
    ((W, 1, 1e8), (W, 40, 1)),
    pytest.param((L, 3, 0.05), (L, 2, 2), marks=slow),
    pytest.param((L, 3, 0.1), (W, 2, 3), marks=slow),
]


@pytest.mark.parametrize(("strength", "stress"), PAIRS)
def test_a_small_chance_of_exceeding_keeps_its_digits(strength, stress):
    (ours, x), (theirs, y) = (
        [make(*given) for make in kind] for kind, *given in (strength, stress)
    )
    ends = np.log(
        np.unique(
            [*x.ppf([1e-60, 1e-9, 0.01, 0.5, 1 - 1e-15]), *y.ppf([1e-9, 0.5, 0.99]), y.isf(1e-40)]
        )
    )

    def integrand(u):
        return np.exp(x.logpdf(np.exp(u)) + u + y.logsf(np.exp(u)))

    with np.errstate(over="ignore"):
        expected = integrate.quad(integrand, ends[0], ends[-1], points=ends, epsabs=0, limit=500)[0]
    assert_allclose(wbx.Groups(x=ours, y=theirs).exceeds("y", "x"), expected, 1e-6)


@slow
def test_a_function_may_span_the_groups_of_a_users_family():
    fit = wbx.fit(TIMES, EVENTS, family=Chen, shared=["shape"])
    shape, a, b = fit.parameters.values()

    def by_formula(groups):
        return groups["stress"].rate / (groups["strength"].rate + groups["stress"].rate)

    assert_allclose([fit.estimate(R), fit.estimate(by_formula)], b / (a + b), 1e-7)
    assert_allclose(fit.interval(R), fit.interval(by_formula), 1e-5)
    ratio = fit.estimate(lambda groups: groups["strength"].median / groups["stress"].median)
    assert_allclose(ratio, (np.log1p(np.log(2) / a) / np.log1p(np.log(2) / b)) ** (1 / shape))
    again = pickle.loads(cloudpickle.dumps(fit))
    assert again.distribution == fit.distribution


def test_one_group_of_the_fit(fit):
    stress = fit["stress"]
    assert stress.distribution.parameters == {"shape": fit.shape, "scale": stress.scale}
    assert stress.estimate("B10") == fit.estimate("B10[stress]")
    assert_allclose(stress.estimate("survival(2)"), weibull(fit.shape, stress.scale).sf(2))
    assert_allclose(stress.covariance, fit.covariance[np.ix_([0, 2], [0, 2])])
    assert (stress.data.n, stress.bic) == (17, fit.bic)
    assert pickle.loads(pickle.dumps(stress)).scale == stress.scale


@slow
def test_a_forecast_is_for_one_group(fit):
    with pytest.raises(ValueError, match=r"Choose it, as in fit\['strength'\]"):
        fit.forecast(1)
    law, survivors = weibull(fit.shape, fit["strength"].scale), np.sum(X >= 3.5)
    (row,) = fit["strength"].forecast(1).itertuples()
    assert row.units == survivors
    assert_allclose(row.expected, survivors * (1 - law.sf(4.5) / law.sf(3.5)))
    assert row.lower <= row.expected <= row.upper


@slow
def test_each_group_has_its_own_spacings():
    def product(shape, *scales):
        laws = (weibull(shape, scale) for scale in scales)
        edges = (np.r_[0, law.cdf(np.sort(x)), 1] for law, x in zip(laws, (X, Y), strict=True))
        return sum(np.log(np.diff(x)).sum() for x in edges)

    fit = wbx.fit(COMPLETE, method=wbx.MPS(shared=["shape"]))
    assert_allclose(list(fit.parameters.values()), maximum(product, [2, 3, 2])[0], 1e-5)


def exact_posterior_mean(x, y):
    """Of the chance of exceeding. Given the shape, each rate is gamma."""
    shapes, shares = np.linspace(0.3, 5, 1000)[:, None], (np.arange(400) + 0.5) / 400
    (a, s), (b, t) = ((1 + len(z), 2 + np.sum(z**shapes, 1, keepdims=True)) for z in (x, y))
    logs = (len(x) + len(y) + 2) * np.log(shapes) + shapes * (np.log(np.r_[x, y]).sum() - 2)
    weights = special.softmax(logs - a * np.log(s) - b * np.log(t))
    ratio = stats.betaprime(a, b).ppf(shares) * t / s
    return np.sum(weights * np.mean(1 / (1 + ratio), 1, keepdims=True))


@slow
@pytest.mark.parametrize(
    ("method", "tolerance"),
    [
        (wbx.Lindley(PRIOR, shared=["shape"]), 0.01),
        (wbx.TierneyKadane(PRIOR, expand_in=("log_shape", "log_rate"), shared=["shape"]), 0.002),
        (wbx.MCMC(PRIOR, wbx.losses.squared(), draws=4000, shared=["shape"]), 0.003),
        (wbx.MCMC(PRIOR, wbx.losses.squared(), "metropolis", 20_000, shared=["shape"]), 0.003),
    ],
    ids=lambda x: getattr(x, "kind", ""),
)
def test_a_posterior_mean_of_the_chance_of_exceeding(method, tolerance):
    fit = wbx.fit(COMPLETE, method=method)
    assert_allclose(fit.estimate(R), exact_posterior_mean(X, Y), atol=tolerance)


@slow
def test_the_reference_posterior_of_a_common_sigma_is_the_pooled_t():
    fit = wbx.fit(COMPLETE, method=wbx.MCMC(draws=8000, family="lognormal", shared=["sigma"]))
    expected = stats.ttest_ind(np.log(X), np.log(Y)).confidence_interval()

    def gap(groups):
        return groups["strength"].mu - groups["stress"].mu

    assert_allclose(fit.interval(gap), expected, atol=0.02)
    spread = np.sqrt((14 * np.log(X).var() + 17 * np.log(Y).var()) / 29 * (1 + 1 / 17))
    predicted = stats.t(29, np.log(Y).mean(), spread).sf(np.log(2))
    assert_allclose(fit["stress"].posterior.predictive_survival(2), predicted, atol=0.003)


@slow
def test_the_default_interval_and_the_bootstrap_match_the_pooled_t():
    fit = wbx.fit(COMPLETE, family="lognormal", shared=["sigma"])
    expected = stats.ttest_ind(np.log(X), np.log(Y)).confidence_interval()

    def gap(groups):
        return groups["strength"].mu - groups["stress"].mu

    assert fit.interval(gap).method == "conditional"
    assert_allclose(fit.interval(gap), expected, atol=0.002)
    for scheme in (None, schemes.Complete(), schemes.Joint(schemes.Complete())):
        found = fit.interval(gap, method="bootstrap", resamples=20_000, scheme=scheme)
        assert_allclose(found, expected, atol=0.015)


@slow
def test_the_chance_of_exceeding_for_exponentials_has_the_f_interval():
    ratio = X.mean() / Y.mean() / stats.f(28, 34).ppf([0.975, 0.025])
    fit = wbx.fit(COMPLETE, family="exponential", shared=[])
    assert_allclose(fit.interval(R), ratio / (1 + ratio), atol=3e-4)


def test_a_table_and_the_command_line(fit, tmp_path, cli):
    table = pd.DataFrame(
        {"time": np.concatenate([*TIMES.values()]), "status": np.r_[X < 3.5, Y > 0]}
    )
    table = table.assign(part=fit.data.group, status=1 * table.status).sample(
        frac=1, random_state=0
    )
    assert_allclose(wbx.fit(table, by="part", shared=["shape"]).estimate(R), fit.estimate(R))
    table.to_csv(tmp_path / "parts.csv", index=False)
    flags = "--by", "part", "--shared", "shape", "--interval", "likelihood", "--format", "json"
    status, output, _ = cli("fit", tmp_path / "parts.csv", *flags, "--quantity", R)
    (row,) = json.load(io.StringIO(output))
    assert status == 0
    assert_allclose([row["lower"], row["upper"]], fit.interval(R, method="likelihood"), 1e-6)


@slow
def test_the_plot_and_the_page_show_each_group(fit, tmp_path, cli):
    from wbx.plot._style import new_axes

    ax = wbx.plot.probability(fit, None, new_axes())
    labels = [text.get_text() for text in ax.get_legend().texts]
    assert [label.partition(":")[0] for label in labels] == ["strength", "stress"]
    assert_allclose(ax.lines[1].get_xdata(), np.sort(Y))
    pd.DataFrame({"time": np.r_[X, Y], "part": fit.data.group}).to_csv(
        tmp_path / "d.csv", index=False
    )
    flags = "--by", "part", "--family", "strength=weibull,stress=lognormal", "--quantity", R
    assert cli("fit", tmp_path / "d.csv", *flags, "--report", tmp_path / "page.html")[0] == 0
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "a unit of “strength” outlasts one of “stress”" in page
    assert "“stress” follows the lognormal model" in page


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.estimate("B10[load]"), "There is no group 'load'"),
        (lambda fit: fit.estimate("exceeds(strength, load)"), "There is no group 'load'"),
        (lambda fit: fit.estimate("exceeds(stress, stress)"), "two different groups"),
        (lambda fit: fit.estimate("B10"), r"must say which group it is of, as in 'B10\[strength"),
        (lambda fit: fit.distribution.cdf(1), "Choose one"),
        (lambda fit: fit.goodness_of_fit(), "does not apply to several samples as one model"),
        (lambda fit: fit.interval("shape", method="exact"), "does not apply to several samples"),
        (lambda fit: fit.interval(R, scheme=schemes.TypeII(3)), "cannot give a sample"),
        (lambda fit: wbx.Lifetimes([fit.data, fit.data]), "These data have groups"),
        (lambda _: wbx.fit(X, shared=["shape"]), "needs several groups"),
        (lambda _: wbx.fit(TIMES, shared=["mu"]), "mu cannot be shared"),
        (lambda _: wbx.fit(TIMES, family={"strength": "weibull"}), "lacks the group 'stress'"),
        (lambda _: wbx.fit(TIMES, family="mixture", shared=[]), "is not regular"),
        (lambda _: wbx.fit(TIMES, method=wbx.Bayes(shared=[])), "one or two free.*MCMC"),
        (lambda _: wbx.fit(TIMES, shared=[], formula="1"), "A formula does not go with shared"),
        (lambda _: wbx.fit({"a": X, "b": -Y}, shared=[]), "In the group 'b'"),
        (lambda _: wbx.fit({"a": X, "b": [Y, Y]}, shared=[]), "batches of one shape"),
        (lambda _: wbx.fit(np.ones((30, 4)), shared=[]), "from 1 to 25 groups"),
        (
            lambda _: wbx.fit(TIMES, EVENTS | {"stress": 0}, shared=["shape"]),
            "in the group 'stress'",
        ),
    ],
)
def test_what_cannot_be_is_refused(fit, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(fit)


@slow
@pytest.mark.parametrize("family", ["lognormal", "exponential", Chen])
def test_a_comparison_of_any_family(family):
    comparison = wbx.compare(COMPLETE, family=family)
    tests = comparison.tests.set_index("test")
    pooled = wbx.fit(np.r_[X, Y], family=family).loglik
    assert_allclose(
        tests.statistic["equal_distribution"], 2 * (comparison.fit.loglik.sum() - pooled)
    )
    if family == "exponential":  # It has an exact test, as the lognormal's sigma does.
        assert list(tests.index) == ["equal_distribution", "log_rank"]
        exact = 2 * stats.f(28, 34).sf(X.mean() / Y.mean())
        assert_allclose(tests.pvalue["equal_distribution"], exact, 0.1)
    elif family == "lognormal":
        assert_allclose(
            tests.pvalue["equal_shape"], stats.bartlett(np.log(X), np.log(Y)).pvalue, 0.1
        )
        assert comparison.contrasts().quantity.tolist() == ["sigma", "B10"]
    else:

        def shared(shape, a, b):
            return censored(ChenLaw(shape, a), X) + censored(ChenLaw(shape, b), Y)

        found, height = maximum(shared, [1, 0.1, 0.3])
        assert_allclose(comparison.common_shape, found[0], 1e-5)
        assert_allclose(
            tests.statistic["equal_shape"], 2 * (comparison.fit.loglik.sum() - height), 1e-5
        )


FIRST = np.minimum(X, Y[:14] + 0.8)
CAUSE = np.where(X == FIRST, "a", "b")


def by_cause(a, b):
    return censored(a, FIRST, CAUSE == "a") + censored(b, FIRST, CAUSE == "b")


@slow
def test_a_mode_may_have_any_family():
    fit = wbx.fit(FIRST, cause=CAUSE, family={"a": "weibull", "b": "lognormal"})
    assert_is_fit(fit, lambda k, s, mu, sigma: by_cause(weibull(k, s), lognormal(mu, sigma)))
    shape, scale, mu, sigma = fit.parameters.values()
    a, b = weibull(shape, scale), lognormal(mu, sigma)
    for name, end in (("incidence[b](2)", 2), ("incidence[b]", np.inf)):
        expected = integrate.quad(lambda t: b.pdf(t) * a.sf(t), 0, end)[0]
        assert_allclose(fit.estimate(name), expected, 1e-7)
    b10 = optimize.brentq(lambda t: a.sf(t) * b.sf(t) - 0.9, 0.01, 5)
    assert_allclose(fit.estimate("B10"), b10)
    medians = fit.cause("b").estimate("median"), fit.without("a").estimate("median")
    assert_allclose([*medians, fit.estimate("median[b]")], np.exp(mu), 1e-7)


@slow
def test_modes_may_share_their_shape():
    fit = wbx.fit(FIRST, cause=CAUSE, family="competing_risks", shared=["shape"])
    assert_is_fit(fit, lambda shape, a, b: by_cause(weibull(shape, a), weibull(shape, b)))
    assert_allclose(fit.estimate("incidence[a]"), np.mean(CAUSE == "a"), 1e-7)
    with pytest.raises(ValueError, match="These modes share shape"):
        fit.cause("a")


@slow
def test_modes_of_any_family_are_simulated_as_the_first_of_their_lives():
    truth = families.CompetingRisks(a=wbx.Weibull(2, 3), b=families.Lognormal(0.8, 0.4))
    data, random = wbx.simulate(truth, 4000, seed=1), np.random.default_rng(0)
    a, b = 3 * random.weibull(2, 4000), random.lognormal(0.8, 0.4, 4000)
    ours, theirs = data.time * np.where(data.cause == "a", 1, -1), np.where(a < b, a, -b)
    assert stats.ks_2samp(ours, theirs).pvalue > 0.001
