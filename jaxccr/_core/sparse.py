"""A sparse matrix that serves NumPy, autograd and JAX alike. SciPy's serves only the first."""

from typing import Self

import numpy as np
from autograd.extend import defvjp, primitive

from jaxccr._core.arrays import Array, column, gather, is_traced, scatter
from jaxccr._core.pytree import Record, static

_NUMBERS_AT_ONCE = 2**16


class Sparse(Record):
    """Each row has some `entries` in some of the `width` `columns`. Both are (rows, most)."""

    columns: Array
    entries: Array
    width: int = static()

    @classmethod
    def of(cls, rows: Array, columns: Array, entries: Array, shape: tuple[int, int]) -> Self:
        """From a list of entries, whose places are known."""
        order, counts = np.argsort(rows, kind="stable"), np.bincount(rows, minlength=shape[0])
        ranks = np.arange(counts.max())
        listed = order[np.minimum(column(np.cumsum(counts) - counts) + ranks, len(rows) - 1)]
        return cls(columns[listed], gather(entries, listed) * (ranks < column(counts)), shape[1])

    def times(self, left: Array) -> Array:
        """The product of a dense matrix on the `left` and this one."""
        return _scattered(left, self) if is_traced(self, left) else _product(left, self)


def _scattered(left: Array, right: Sparse) -> Array:
    index = np.arange(len(left))[:, None, None], right.columns[None]
    return scatter(column(left) * right.entries, index, (len(left), right.width))


@primitive
def _product(left: np.ndarray, right: Sparse) -> Array:
    # The shifts in which greeks are taken are all 0.
    return _scattered(left, right) if left.any() else np.zeros((len(left), right.width))


def _transposed_product(back: np.ndarray, right: Sparse) -> np.ndarray:
    by_column, step = np.ascontiguousarray(back.T), _NUMBERS_AT_ONCE // len(back)
    step = max(step // right.columns.shape[1], 1)
    parts = [
        right.entries[at : at + step, None] @ by_column[right.columns[at : at + step]]
        for at in range(0, len(right.columns), step)
    ]
    return np.concatenate(parts)[:, 0].T


defvjp(_product, lambda _, left, right: lambda back: _transposed_product(back, right))
