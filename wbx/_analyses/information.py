"""The expected Fisher information of a design."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from wbx._batching.compiling import call
from wbx._errors import one_of, whole
from wbx._model.sample import Sample, centred
from wbx._model.scheme import Scheme
from wbx._numerics.derivatives import Symmetric, expand
from wbx._weibull.distribution import Weibull
from wbx._weibull.likelihood import log_likelihood
from wbx.schemes import Complete


def standard_information(truth: Weibull, n: int, scheme: Scheme) -> tuple[Symmetric, float]:
    """The information on (log shape, log scale), and the expected number of failures."""
    scheme.check(n)
    sample = scheme.fixed(truth).expected(truth, n)
    (xx, xy, yy), failures = call(_at_unit_exponential, sample)
    return Symmetric(xx, xy * truth.shape, yy * truth.shape**2), float(failures)


def _at_unit_exponential(sample: Sample) -> tuple[Symmetric, Any]:
    rows, zero = centred(sample), jnp.zeros(())

    def loglik(log_shape: Any, log_scale: Any) -> Any:
        shape = jnp.exp(log_shape)
        return log_likelihood(rows, shape, shape * (rows.centre - log_scale))

    return expand(loglik, zero, zero).information, rows.failures


def expected_information(
    truth: Weibull, n: int, scheme: Scheme = Complete(), parameter: str = "scale"
) -> np.ndarray:
    """The 2 x 2 expected information on the shape and on "scale", "theta" or "rate".

    It is exact at every n, for complete, Type-I, Type-II, randomly censored and inspected samples.

    >>> information = expected_information(Weibull(2.5, theta=5), n=200, parameter="theta")
    >>> np.sqrt(np.diag(np.linalg.inv(information))).round(3)
    array([0.138, 0.662])
    """
    one_of("parameter", parameter, ["scale", "theta", "rate"])
    (xx, xy, yy), _ = standard_information(truth, whole("n", n), scheme)
    shape, value = truth.shape, getattr(truth, parameter)
    by_shape = 0.0 if parameter == "scale" else -truth.log_scale / shape
    by_value = {"scale": 1.0, "theta": 1 / shape, "rate": -1 / shape}[parameter] / value
    jacobian = np.array([[1 / shape, 0.0], [by_shape, by_value]])
    return jacobian.T @ np.array([[xx, xy], [xy, yy]]) @ jacobian
