"""What inference needs of a prior, for any model."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._core.family import Family
from wbx._core.parameterization import Parameterization
from wbx._numerics.fingerprint import fingerprint
from wbx._numerics.functions import call_method
from wbx._numerics.value import Value


class Prior(Value):
    """A user's statement of a prior."""

    def marginals(self, model: Parameterization) -> dict[str, Any]:
        """A NumPyro distribution for each parameter; None if it is flat in its coordinate."""
        example = ", ".join(f"{name}=..." for name in model.names)
        raise ValueError(
            f"The prior {self!r} does not serve this model. Use priors.independent({example}), "
            "with a NumPyro distribution for each."
        )


def is_numpyros(distribution: Any) -> bool:
    """Whether it and all of its parts are of NumPyro's own classes."""
    return fingerprint(jax.tree.structure(distribution)).portable


def log_prob(distribution: Any, value: Array) -> Array:
    """Return the log density of a NumPyro distribution, whose class may be a user's."""
    if is_numpyros(distribution):
        return distribution.log_prob(value)
    return call_method(distribution, "log_prob", value)


class Marginals(Value):
    """Independent priors on a model's free parameters, in their order.

    Each has a coordinate that maps the whole line onto its support.
    """

    traced = ("parts",)

    parts: tuple[Any, ...]

    @classmethod
    def of(cls, prior: Prior, model: Parameterization) -> "Marginals":
        given, family = prior.marginals(model), model.family
        if missing := [name for name in model.names if name not in given]:
            raise ValueError(
                f"The prior says nothing of {missing[0]}, a parameter of {family._name}. It "
                f"must be on {', '.join(model.names)}."
            )
        if unknown := [name for name in given if name not in model.ranges]:
            raise ValueError(
                f"The prior is on {unknown[0]}, but here it must be on {', '.join(model.names)}."
            )
        for name in model.names:
            kind, support = model.ranges[name], getattr(given[name], "support", None)
            low, high = (
                getattr(support, "lower_bound", -np.inf),
                getattr(support, "upper_bound", np.inf),
            )
            if support is not None and not kind.low <= low <= high <= kind.high:
                raise ValueError(f"The prior on {name} must lie on values that are {kind.rule}.")
            if type(given[name]).__name__ == "ImproperUniform":
                raise ValueError(
                    f"The prior on {name} is improper, so whether the posterior is proper is "
                    "unknown for this model. Use a proper prior."
                )
        return cls(tuple(given[name] for name in model.names))

    @property
    def flat(self) -> bool:
        return any(part is None for part in self.parts)

    def _maps(self, model: Parameterization) -> list[tuple[Any, Any]]:
        from numpyro.distributions import biject_to

        kinds = [model.ranges[name] for name in model.names]
        maps = [None if part is None else biject_to(part.support) for part in self.parts]
        return [
            (k.bound, k.free) if m is None else (m, m.inv) for k, m in zip(kinds, maps, strict=True)
        ]

    def distribution(self, model: Parameterization, u: Array) -> Family:
        values = (bound(u[i]) for i, (bound, _) in enumerate(self._maps(model)))
        return model.member(dict(zip(model.names, values, strict=True)))

    def coordinates(self, model: Parameterization, distribution: Family) -> Array:
        """Return a distribution's coordinates, which are not finite outside the prior's support."""
        pairs = zip(model.names, self._maps(model), strict=True)
        return jnp.stack([free(distribution.parameters[name]) for name, (_, free) in pairs])

    def log_density(self, model: Parameterization, chart: Any, u: Array) -> Array:
        """Return the log prior in coordinates u, which each move one parameter of `chart(u)`."""
        member, moves = jax.jvp(chart, (u,), (jnp.ones_like(u),))
        total = jnp.zeros(())
        for name, part in zip(model.names, self.parts, strict=True):
            index, kind = list(model.ranges).index(name), model.ranges[name]
            free, slope = (x[index] for x in jax.jvp(lambda d: d._free(), (member,), (moves,)))
            if part is not None:
                value, slope = jax.jvp(kind.bound, (free,), (slope,))
                total += log_prob(part, value)
            total += jnp.log(jnp.abs(slope))
        return total
