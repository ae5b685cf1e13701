"""Competing Weibull risks. With exact and right-censored rows their likelihood is a product, of a
factor for each mode in which the other modes' failures are censored. So each is fitted alone."""

from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wbx._inference.maximum import maximum_likelihood
from wbx._inference.point import Point, first_fault, square, triangle
from wbx._inference.profile import Profile
from wbx._inference.starts import rough_line, weibull_through
from wbx._model.evaluation import is_traced
from wbx._model.likelihood import LogRows
from wbx._model.model import Model
from wbx._model.quantity import Quantity, parse
from wbx._model.sample import Sample, centred
from wbx._status import Status
from wbx._weibull.distribution import Weibull
from wbx._weibull.mle import mle

# The scale of a mode with no failures. It has no estimate, but the best fit gives it no hazard.
NEVER = 1e300


def causes_in(parameters: Iterable[str]) -> tuple[str, ...]:
    return tuple(name[6:-1] for name in parameters if name.startswith("shape["))


def place_of(cause: Any, causes: tuple[Any, ...]) -> int:
    names = list(map(str, causes))
    if str(cause) not in names:
        raise ValueError(f"There is no cause {str(cause)!r}. The causes are {', '.join(names)}.")
    return names.index(str(cause))


def remaining(names: Any, causes: tuple[Any, ...]) -> tuple[Any, ...]:
    gone = [place_of(name, causes) for name in names]
    if len(set(gone)) == len(causes):
        raise ValueError("Without any of its modes, the system never fails. Leave one in.")
    return tuple(cause for place, cause in enumerate(causes) if place not in gone)


class ModeParameter(Quantity):
    """The shape or the scale of the mode whose place is the `argument`."""

    @classmethod
    def of_mode(cls, kind: str, causes: tuple[str, ...], place: int) -> "ModeParameter":
        return cls("parameter", place, f"{kind}[{causes[place]}]")

    def of(self, distribution: Any) -> Any:
        scale = getattr(distribution, "scale" + self.parameter[5:])
        xp = jnp if is_traced(distribution) else np
        return xp.where(scale < NEVER, getattr(distribution, self.parameter), np.nan)[()]

    on_host = of


class RiskModel(Model):
    needs = "Competing risks need exact or right-censored rows, and no right truncation."

    def fixed_in(self, cause: str) -> dict[str, Any]:
        names = {kind: f"{kind}[{cause}]" for kind in ("shape", "scale")}
        return {kind: self.fixed[name] for kind, name in names.items() if name in self.fixed}

    def _each(self, function: Callable[[Any, dict[str, Any]], Any]) -> Any:
        """Stack `function(place, fixed)` over the modes."""
        causes = self.family._causes
        if not self.fixed:
            return jax.lax.map(lambda place: function(place, {}), jnp.arange(len(causes)))
        parts = [function(place, self.fixed_in(cause)) for place, cause in enumerate(causes)]
        return jax.tree.map(lambda *x: jnp.stack(x), *parts)

    def shortcut(self, sample: Sample) -> Point:
        """Its `edge` holds each mode's status. The fit stands if any mode has an estimate."""

        def alone(place: Any, fixed: dict[str, Any]) -> Any:
            own = Sample(
                sample.time, sample.event & (sample.cause == place), sample.count, sample.entry
            )
            if "scale" in fixed:
                point = maximum_likelihood(Model(Weibull, fixed), own)
            else:
                point = mle(centred(own), fixed.get("shape"))
            fitted = point.distribution
            return (
                fitted.shape,
                fitted.scale,
                square(tuple(point.covariance)),
                point.loglik,
                point.status,
            )

        shapes, scales, blocks, logliks, modes = self._each(alone)
        unseen = modes == Status.NO_FAILURES
        leaves = jnp.stack([jnp.where(unseen, 1, shapes), jnp.where(unseen, NEVER, scales)], 1)
        own = np.eye(len(modes), dtype=bool)[:, None, :, None]
        blocks = jnp.nan_to_num(blocks)[:, :, None, :]
        covariance = jnp.where(own, blocks, 0).reshape(2 * len(modes), -1)
        limited = [end < jnp.inf for end in (sample.upper, sample.limit) if end is not None]
        status = first_fault(
            (jnp.any(jnp.array(limited)) if limited else False, Status.UNSUPPORTED_DATA),
            (~jnp.any(modes == Status.OK), jnp.max(modes)),
        )
        loglik = jnp.sum(jnp.where(unseen, 0, logliks))
        numbers = list(leaves.ravel()), loglik, triangle(covariance)
        leaves, loglik, upper = jax.tree.map(
            lambda x: jnp.where(status == Status.OK, x, jnp.nan), numbers
        )
        return Point(self.family.tree_unflatten(None, leaves), loglik, upper, status, modes)

    def failure(self, point: Point, quantity: Quantity) -> Any:
        modes = np.asarray(point.edge)
        if isinstance(quantity, ModeParameter):
            return modes[:, quantity.argument]
        return np.where(modes == Status.NO_FAILURES, Status.OK, modes).max(axis=1)

    def remarks(self, fitted: Any) -> list[str]:
        notes = []
        for cause in self.family._causes:
            scale = getattr(fitted, f"scale[{cause}]")
            where = " in some samples" * (scale.size > 1)
            if np.any(scale >= NEVER):
                notes.append(
                    f"Nothing failed by {cause}{where}, so the system's life leaves it out."
                )
            if scale.size == 1 and np.isnan(scale).all():
                notes.append(
                    f"The mode {cause} has no estimate, and so neither has the system. The other "
                    "modes' fits stand, as does that of the system without it."
                )
        return notes

    def starts(self, rows: LogRows) -> Array:
        def alone(place: Any, _: Any) -> Array:
            own = rows.exact if rows.cause is None else rows.exact & (rows.cause == place)
            return jnp.stack(weibull_through(*rough_line(rows._replace(exact=own))))

        return self.coordinates(self.family.tree_unflatten(None, self._each(alone).ravel()))[None]

    def on_boundary(self, distribution: Any) -> Any:
        return ~jnp.all(jnp.stack(distribution.tree_flatten()[0]) < NEVER)

    @property
    def likelihood_interval(self) -> str:
        return "modified"

    def bounds(self, profile: Any, quantities: list[Any], follow: Callable[..., Array]) -> Array:
        """A mode's parameters take the bounds of its own fit."""
        rows, modes = profile.rows, profile.maximum._modes()

        def alone(place: Any, fixed: dict[str, Any]) -> Array:
            own = rows._replace(exact=rows.exact & (rows.cause == place), cause=None)
            fitted = jax.tree.map(lambda x: x[place], modes)
            known = fitted.log_scale < np.log(NEVER) - 1
            pair = [parse(name, Weibull) for name in ("shape", "scale")]
            return follow(Profile(Model(Weibull, fixed), own, fitted, known), pair)

        is_own = np.array([isinstance(quantity, ModeParameter) for quantity in quantities])
        parts = []
        if is_own.any():
            names = list(self.ranges)
            places = [names.index(x.parameter) for x in quantities if isinstance(x, ModeParameter)]
            parts.append(self._each(alone).reshape(len(names), -1)[np.array(places)])
        if not is_own.all():
            parts.append(
                follow(profile, [x for x in quantities if not isinstance(x, ModeParameter)])
            )
        return jnp.concatenate(parts)[np.argsort(np.argsort(~is_own, kind="stable"))]
