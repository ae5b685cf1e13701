"""The modified likelihood root r* = r + log(u / r) / r, which is normal to a higher order than r.

u is Skovgaard's (1996), with Severini's (1999) empirical sums, so it needs no censoring scheme.
With each unit's log-likelihood l and score s, hats at the MLE and tildes at the maximum with the
quantity held:

    i = sum s^ s^'     S = sum s^ s~'     q = sum s^ (l^ - l~)
    u = g' S^-1 q det(S) sqrt(det j^) / (det(i) sqrt(det(B) g' B^-1 g))

g is the quantity's gradient, j the observed information, and B that of the Lagrangian. This form
holds in any coordinates, so the quantity need not be one of them.
"""

import jax.numpy as jnp
from jax import Array

from wbx._core.likelihood import LogRows
from wbx._numerics.linear import invert, times
from wbx._numerics.newton import summed

_SINGULAR = 1e-8  # a pivot of i over its diagonal: the rows are too few to tell the scores apart
_MOST_SHIFT = 3.0  # Beyond this, r* - r is no small correction, and the expansion has failed.


class Adjustment:
    """r* - r. `terms` and `scores` are those of whole rows, and `pivots` those of j^."""

    def __init__(self, rows: LogRows, terms: Array, scores: Array, pivots: Array) -> None:
        count = rows.count
        self.terms, self.unit_scores = terms, scores / jnp.where(count > 0, count, 1)
        expected = summed(self.unit_scores[:, None] * scores, 2)
        score_pivots = invert(expected)[1]
        regular = jnp.all(score_pivots > _SINGULAR * jnp.diagonal(expected))
        regular &= jnp.sum(rows.failed) >= len(pivots)  # Survivors alone leave i all but singular.
        self.factor = jnp.where(regular, jnp.prod(jnp.sqrt(pivots) / score_pivots), jnp.nan)

    def __call__(
        self, r: Array, terms: Array, scores: Array, slope: Array, variance: Array, pivots: Array
    ) -> Array:
        """Return r* - r, or NaN where it cannot be had.

        The arguments are those at the tilde point: g is `slope`, `variance` is g' B^-1 g, and the
        `pivots` are B's. The quantity and r both rise outward here, which turns the sign of u.
        """
        inverse, score_pivots = invert(summed(self.unit_scores[:, None] * scores, 2))
        q = summed(self.unit_scores * (self.terms - terms), 1)
        u = (
            -jnp.sum(slope * times(inverse, q))
            * self.factor
            * jnp.prod(score_pivots / jnp.sqrt(pivots))
        )
        shift = jnp.log(u * jnp.sqrt(1 / variance) / r) / r
        return jnp.where(jnp.abs(shift) < _MOST_SHIFT, shift, jnp.nan)
