"""Stages: the heavy work, as small JAX functions whose shapes never depend on the book.

A stage is written for one row, such as one trade at one date. `over_rows` applies it to any number
of rows, a tile at a time: in a loop on the host, or in a `scan` if anything is traced. Its
derivative is one more stage, the transpose, which runs in the same way.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import jax
import numpy as np

from jaxccr._core.arrays import Array, Tree, is_traced
from jaxccr._core.looped import looped
from jaxccr._core.scanned import scanned
from jaxccr._core.tiles import Call, Into

_POINTS_PER_TILE = 2**17
LONG_RUN, SHORT_RUN = 2**13, 2**10


@dataclass(frozen=True)
class Rows:
    """An argument, of which row r is `array[index[r]]`, or without an index `array[r]`.

    Other arguments serve all rows, and have no derivative.
    """

    array: Array
    index: Array | None = None


def rows_of(tree: Tree, date: Array, item: Array) -> Tree:
    """The `Rows` of arrays whose first axes are dates and items. One of length 1 serves all."""
    index = functools.cache(lambda dates, items: date % dates * items + item % items)
    flat = lambda x: x.reshape(x.shape[0] * x.shape[1], *x.shape[2:])
    return jax.tree.map(lambda x: Rows(flat(x), index(*x.shape[:2])), tree)


def tile_for(points: int, most: int) -> int:
    """How many rows of so many `points` make a tile."""
    return min(max(_POINTS_PER_TILE // points, 1), most)


def every(*counts: int) -> tuple[np.ndarray, ...]:
    """The indices of the rows that an array of this shape has."""
    return tuple(np.indices(counts, np.int32).reshape(len(counts), -1))


def run_count(points: int, traced: bool) -> int:
    """The number of equal runs into which a date's points are cut, to give rows of one length."""
    lengths = () if traced else (LONG_RUN, SHORT_RUN)
    return next((points // length for length in lengths if points % length == 0), 1)


def over_rows(
    stage: Callable[..., Tree],
    *arguments: object,
    tile: int,
    into: Into | None = None,
    live: Array | None = None,
) -> Tree:
    """The results of `stage` on each row, `tile` rows at a time: stacked, or else summed `into`.

    A stage returns arrays in built-in containers. Rows that are not `live` give 0.
    """
    leaves, structure = jax.tree.flatten(arguments)
    arrays = [leaf.array if isinstance(leaf, Rows) else leaf for leaf in leaves]
    reads = [Into(len(x.array), x.index) if isinstance(x, Rows) else None for x in leaves]
    count = next(x.size if x.index is None else len(x.index) for x in reads if x is not None)
    live = np.ones(count, bool) if live is None else live
    call = Call(stage, structure, tile, reads, [into or Into(count)], live, [])
    if is_traced(arrays, live, [x.index for x in (*reads, *call.writes) if x is not None]):
        return scanned(call, arrays)
    return looped(call, arrays)
