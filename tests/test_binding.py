"""Which model an estimator is bound to, and that a new kind of model needs nothing else."""

import pickle
import re

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import wbx
from wbx import Status, _binding, families, schemes
from wbx._binding import Facts, bind
from wbx._core.likelihood import log_rows
from wbx._models.base import Model

MOTORS = wbx.datasets.motors()
REGRESSION = Facts.of(MOTORS)
MANY = REGRESSION._replace(samples=10**6)


@pytest.mark.parametrize(
    ("estimator", "facts", "model"),
    [
        (wbx.MLE(), Facts(), "WeibullModel"),
        (wbx.MLE(fixed={"shape": 2}), Facts(), "WeibullModel"),
        (wbx.MLE(fixed={"scale": 2}), Facts(), "Model"),
        (wbx.MLE(), Facts(right_truncated=True), "Model"),
        (wbx.MLE(), Facts(truth=families.Lognormal(0, 1)), "Model"),
        (wbx.MLE(family="weibull"), Facts(truth=families.Lognormal(0, 1)), "WeibullModel"),
        (wbx.MPS(family="weibull3"), Facts(), "LocationModel"),
        (wbx.MLE(family="mixture"), Facts(), "MixtureModel"),
        (wbx.MLE(family="competing_risks"), Facts(causes=("a", "b")), "RiskModel"),
        (wbx.MLE(), REGRESSION, "RegressionModel"),
        (wbx.MLE(), MANY, "WeibullRegressionModel"),
        (wbx.MLE(2.0), MANY, "RegressionModel"),
        (wbx.MLE(family="lognormal"), MANY, "RegressionModel"),
        (wbx.MLE(), Facts.of(MOTORS, with_covariates=False), "WeibullModel"),
    ],
)
def test_the_model_follows_from_the_settings_and_the_facts(estimator, facts, model):
    before = pickle.dumps(estimator)
    assert type(bind(estimator, facts).model).__name__ == model
    assert pickle.dumps(estimator) == before


def test_a_bound_estimator_states_what_was_decided():
    bound = bind(wbx.MLE("true"), Facts(truth=families.Loglogistic(3, 2)))
    assert bound.unbound() == wbx.MLE(3.0, family="loglogistic")
    assert bind(wbx.MLE(), REGRESSION).unbound() == wbx.MLE(formula="celsius")


class Rayleigh(wbx.Family):
    scale: wbx.Positive

    def cumulative_hazard(self, time):
        return (time / self.scale) ** 2


class RayleighModel(Model):
    """The example of docs/architecture.md."""

    def mle(self, sample):
        if sample.upper is not None or sample.entry is not None or sample.limit is not None:
            return super().mle(sample)
        rows = log_rows(sample)
        failures = jnp.sum(rows.failed)
        scale = jnp.sqrt(jnp.sum(rows.count * sample.time**2) / failures)
        point = self.point_at(self.member({"scale": scale}), sample)
        point = point._replace(covariance=(1 / (4 * failures),))  # of the log scale
        return point.with_status(
            jnp.int8(jnp.where(failures > 0, point.status, Status.NO_FAILURES))
        )

    def general_route(self):
        return Model(self.family, self.fixed)

    def remarks(self, fitted):
        return ["The estimate is in closed form."]


def test_a_new_kind_of_model_needs_only_its_class_and_a_line_in_the_binding(monkeypatch):
    monkeypatch.setitem(_binding._MODELS, Rayleigh, RayleighModel)
    monkeypatch.setattr(Model, "mle", None)  # so that the general search cannot serve
    truth, scheme = Rayleigh(scale=3.0), schemes.TypeII(6)
    data = wbx.simulate(truth, 10, scheme, replicates=20, seed=1)
    expected = np.sqrt(np.sum(data.count * data.time**2, axis=1) / 6)

    fit = wbx.fit(data, family=Rayleigh)
    assert fit.notes == ("The estimate is in closed form.",)
    assert_allclose([fit.scale, fit.se("scale")], [expected, expected / np.sqrt(24)], 1e-12)
    with pytest.raises(wbx.NoEstimateError, match=re.escape(Status.NO_FAILURES.message)):
        wbx.fit([1.0, 2.0], event=[0, 0], family=Rayleigh)
    table = wbx.Study(truth, 10, scheme, replicates=20, seed=1, measures=["mean"]).run().table
    assert_allclose(table.value[0], expected.mean(), 1e-12)
