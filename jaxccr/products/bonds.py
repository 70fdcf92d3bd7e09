"""Known cash flows under Hull-White, and their collapse onto few dates."""

from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxccr._core.math import safe_divide
from jaxccr._core.pytree import Record
from jaxccr.products.base import Quote, is_due

_EVEN_PIECES = 24
_KNOTS = (1 - np.cos((np.arange(5) + 0.5) * np.pi / 5)) / 2


class BondQuote(Quote):
    """Each is worth `amount` exp(-`duration` x the state)."""

    amount: Array
    duration: Array

    smooth: ClassVar[bool] = True

    @classmethod
    def of(cls, factor: Array, alive: Array, mean: Array, duration: Array, variance: Array) -> Self:
        """With that `mean`, where the state has that `variance`."""
        amount = jnp.where(alive, mean, 0.0) * jnp.exp(-(duration**2) * variance / 2)
        return cls(jnp.full(alive.shape, factor), alive, amount, duration)

    def value(self, state: Array) -> Array:
        return self.amount[:, None] * jnp.exp(-self.duration[:, None] * state)


class Collapsed(Record):
    """Flows moved to a few `dates`, as `amounts` (trades, dates), with no loss of value.

    Between buckets and the curve's tenors, a bond's price is smooth in its maturity. So within
    each such piece, which `starts` at some time, it is a polynomial through five knots.
    """

    dates: Array
    starts: Array
    amounts: Array

    @staticmethod
    def size(breaks: Array) -> int:
        return (breaks.shape[0] + _EVEN_PIECES) * _KNOTS.size

    @classmethod
    def of(cls, dates: Array, amounts: Array, breaks: Array) -> Self:
        even = (dates.max() + 1e-2) * jnp.linspace(0, 1, _EVEN_PIECES + 1, dtype=dates.dtype)
        edges = jax.lax.stop_gradient(jnp.sort(jnp.append(even, breaks)))
        starts, spans = edges[:-1], jnp.diff(edges)
        piece = jnp.searchsorted(starts, dates, side="right")
        # A flow that rounding puts just before a bucket is still due on it.
        for _ in range(2):
            piece += (piece < starts.size) & is_due(dates, starts.at[piece].get(mode="clip"))
        piece -= 1
        place = jnp.clip(safe_divide(dates - starts[piece], spans[piece]), 0, 1)[..., None]
        weights = amounts[..., None]
        for shift in range(1, _KNOTS.size):
            other = np.roll(_KNOTS, shift)
            weights = (
                weights * (place - other.astype(place.dtype)) / (_KNOTS - other).astype(place.dtype)
            )
        moved = jnp.zeros((dates.shape[0], starts.size, _KNOTS.size), dates.dtype)
        moved = moved.at[jnp.arange(dates.shape[0])[:, None], piece].add(weights)
        knots = starts[:, None] + spans[:, None] * _KNOTS.astype(dates.dtype)
        return cls(knots.ravel(), jnp.repeat(starts, _KNOTS.size), moved.reshape(len(moved), -1))
