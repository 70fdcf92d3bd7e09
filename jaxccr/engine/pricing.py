"""Sums over trades, a chunk at a time, so that memory does not grow with the book."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxccr._core.math import dot
from jaxccr.products.base import Quote

Total = TypeVar("Total")
_VALUES_PER_CHUNK = 2**20


def fold(add: Callable[[Total, Any], Total], total: Total, quote: Any, chunk: int) -> Total:
    """`add` the rows of a pytree to `total` in chunks, skipping chunks with none `alive`."""
    size = quote.alive.shape[0]
    if size <= chunk:
        return add(total, quote)
    count = -(-size // chunk)
    chunk = -(-size // count)

    def split(column: Array) -> Array:
        # Rows of zeros are dead, and must add nothing.
        padding = [(0, count * chunk - size)] + [(0, 0)] * (column.ndim - 1)
        return jnp.pad(column, padding).reshape(count, chunk, *column.shape[1:])

    def step(total: Total, part: Any) -> tuple[Total, None]:
        return jax.lax.cond(part.alive.any(), add, lambda total, _: total, total, part), None

    step = jax.checkpoint(step, prevent_cse=False)
    return jax.lax.scan(step, total, jax.tree.map(split, quote))[0]


def netted_value(quotes: Sequence[Quote], states: Array) -> Array:
    """The sum of all trades (points,), each priced at its factor's `states` (factors, points)."""

    def add(total: Array, part: Quote) -> Array:
        values = part.value(states if states.shape[0] == 1 else states[part.factor])
        # On a CPU, XLA runs the kernel three times as fast before a product as inside a sum.
        return total + dot(part.alive.astype(values.dtype), values)

    total = jnp.zeros(states.shape[1], states.dtype)
    for quote in quotes:
        total = fold(add, total, quote, max(1, _VALUES_PER_CHUNK // states.shape[1]))
    return total
