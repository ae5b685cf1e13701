"""The model of a mixture of two Weibulls.

Its likelihood is unbounded, as a component narrows onto any one failure, and has spurious peaks
wherever a few failures lie close together. The estimate is the best of the other peaks that a fixed
set of starts leads to.
"""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._core.likelihood import LogRows, unit_log_likelihoods
from wbx._core.quantity import Quantity
from wbx._inference.point import first_fault
from wbx._inference.profile.search import Profile
from wbx._inference.starts import failure_times, rough_line, weibull_through
from wbx._models.base import Follow, Model
from wbx._numerics.arithmetic import total
from wbx._numerics.newton import Maximum
from wbx._numerics.traced import Flag
from wbx._numerics.value import select
from wbx._status import Status
from wbx.families import Mixture

_FEWEST_FAILURES = 2.5  # that a component explains, in expectation
# A component has collapsed if its shape, over the other's, is this many times its failures.
_NARROWEST = 4.0
# Each start gives the first component the failures between two of their quantiles.
_WINDOWS = np.array([[0, 0.5], [0, 0.1], [0, 0.25], [0, 0.75], [0, 0.9], [0.25, 0.75], [0.5, 0.9]])
_FLAT_VARIANCE = 1e3  # of a log shape, beyond which only rounding has stopped the search
_LEAK = 0.01  # of each failure to the other component, so that neither starts as a point


class MixtureModel(Model):
    traced = ("fixed", "units")
    regular = False
    takes_local_maximum = True
    weibull_test = "bootstrap"
    has_labels = True

    units: Any = None

    def adapted_to(self, rows: LogRows, *, spacings: bool = False) -> Self:
        return self._replace(units=total(rows.count))

    def starts(self, rows: LogRows) -> Array:
        failed, y = rows.failed, failure_times(rows)[0]
        order = jnp.argsort(y)
        below = (jnp.cumsum(failed[order]) - failed[order] / 2) / total(failed)
        below = below[jnp.argsort(order)]

        def start(window: Any, swapped: Any) -> Array:
            # A unit that was censored after the window belongs to the second component.
            share = jnp.where((below >= window[0]) & (below < window[1]), 1 - _LEAK, 0)
            share = jnp.where(failed > 0, share + _LEAK / 2, share * (window[1] - below))
            shapes, scales = jax.vmap(
                lambda part: weibull_through(*rough_line(rows._replace(count=rows.count * part)))
            )(jnp.stack([share, 1 - share]))
            weight = total(failed * share) / total(rows.count)
            member = Mixture._of(
                weight=weight,
                shape1=shapes[0],
                scale1=scales[0],
                shape2=shapes[1],
                scale2=scales[1],
            )
            return self.coordinates(select(swapped, member._swapped(), member))

        # With a parameter fixed, it matters which component is which.
        orders = np.repeat([False, True][: 1 + bool(self.fixed)], len(_WINDOWS))
        return jax.vmap(start)(np.resize(_WINDOWS, (len(orders), 2)), orders)

    def relabelled(self, member: Any) -> Any:
        return member if self.fixed else member._swapped()

    def is_dead_end(self, x: Array) -> Flag:
        member: Any = self.distribution(x)
        narrow = jnp.abs(jnp.log(member.shape1 / member.shape2)) > jnp.log(_NARROWEST * self.units)
        return narrow | (jnp.minimum(member.weight, 1 - member.weight) * self.units < 0.2)

    def search_status(self, found: Maximum, rows: LogRows) -> Array:
        member: Any = self.distribution(found.x)
        whole = rows._replace(entry=None, limit=None)
        first, second = (unit_log_likelihoods(component, whole) for component in member._components)
        odds = jax.scipy.special.logit(member.weight) + first - second
        share = total(jnp.where(rows.failed > 0, rows.failed * jax.nn.sigmoid(odds), 0))
        failures = jnp.stack([share, total(rows.failed) - share])
        ratios = jnp.stack([member.shape1 / member.shape2, member.shape2 / member.shape1])
        runs_up = np.char.startswith(self.names, "shape") & (
            found.edge == np.arange(1, len(self.names) + 1)
        )
        return first_fault(
            (jnp.min(failures) < 0.5, Status.COMPONENT_EMPTY),
            (
                jnp.any(ratios > _NARROWEST * failures) | jnp.any(runs_up),
                Status.COMPONENT_COLLAPSED,
            ),
            (~found.converged | ~(jnp.min(failures) >= _FEWEST_FAILURES), Status.COMPONENT_EMPTY),
        )

    def final_status(self, best: Maximum, rows: LogRows) -> Array:
        """A component that fails within two intervals fits as well with any larger shape."""
        status = self.search_status(best, rows)
        if rows.upper is None:
            return status
        variances = jnp.where(np.char.startswith(self.names, "shape"), jnp.diag(best.covariance), 0)
        flat = (status == Status.OK) & jnp.any(variances > _FLAT_VARIANCE)
        return jnp.where(flat, Status.COMPONENT_COLLAPSED, status)

    def follow_profile(self, profile: Profile, quantities: list[Quantity], follow: Follow) -> Array:
        """A profile that leads to an empty or collapsed component leaves a parameter unbounded."""
        found = follow(profile, quantities)
        ends = [
            x.unlink(np.array([-np.inf, np.inf]) * (1 if x.form == "parameter" else np.nan))
            for x in quantities
        ]
        lost = jnp.isnan(found[:, :2]) & profile.active
        return found.at[:, :2].set(jnp.where(lost, jnp.stack(ends), found[:, :2]))
