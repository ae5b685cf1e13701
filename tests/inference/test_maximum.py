"""The general solver over many samples and units, beside SciPy's search from several starts."""

import collections
import warnings

import numpy as np
import pytest

import wbx
from tests.families import laws

SAMPLES, CHECKED = 10_000, 12


def in_unit(family, parameters, unit):
    named = zip(family._ranges, parameters, strict=True)
    return [x * unit if k == "scale" else x + np.log(unit) if k == "mu" else x for k, x in named]


@pytest.mark.slow
@pytest.mark.parametrize("family", [x for x in laws.LAWS if x is not laws.Chen])
def test_maxima_in_any_unit(family):
    """Run with `-s` for the share of each status."""
    data, rng = laws.censored(family, 32, batch=(SAMPLES,)), np.random.default_rng(1)
    units = 10 ** rng.uniform(-9, 12, SAMPLES)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wbx.EstimateWarning)
        fit = wbx.fit(data.time * units[:, None], data.event, family=family)
    shares = collections.Counter(wbx.Status(code).label for code in fit.status)
    print(family.__name__, {label: count / SAMPLES for label, count in shares.items()})
    assert shares["ok"] + shares["no_maximum"] > 0.99 * SAMPLES
    assert shares["ok"] == SAMPLES or len(family._ranges) > 2

    found = np.stack(list(fit.parameters.values()), 1)
    for index in np.flatnonzero(fit.ok)[:CHECKED]:

        def loglik(*parameters, own=data[index]):
            return laws.loglik(family, own, *parameters)

        ours = loglik(*in_unit(family, found[index], 1 / units[index]))
        expected = ours - data.event[index].sum() * np.log(units[index])
        np.testing.assert_allclose(fit.loglik[index], expected, atol=1e-6)
        starts = laws.PARAMETERS[family] * np.exp(rng.normal(0, 0.5, (3, len(family._ranges))))
        assert ours > max(laws.maximum(loglik, start)[1] for start in starts) - 1e-6
