"""A family of one's own, for the study `chen`."""

from typing import Any

import jax.numpy as jnp

import wbx


class Chen(wbx.Family):
    """Chen's (2000) distribution, whose hazard is a bathtub if the shape is below 1."""

    shape: wbx.Positive
    rate: wbx.Positive

    def cumulative_hazard(self, time: Any) -> Any:
        return self.rate * jnp.expm1(time**self.shape)

    def quantile(self, probability: Any) -> Any:  # Optional: it spares each draw a search.
        return jnp.log1p(-jnp.log1p(-probability) / self.rate) ** (1 / self.shape)
