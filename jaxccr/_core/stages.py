"""Stages: the heavy work, as small JAX functions whose shapes never depend on the book.

A stage is written for one row, such as one trade at one date. `over_rows` applies it to any number
of rows, a tile at a time: in a loop on the host, or in a `scan` if anything is traced. Its
derivative is one more stage, the transpose, which runs in the same way.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from autograd.extend import defvjp_argnums, primitive
from numpy.lib.stride_tricks import sliding_window_view

from jaxccr._core import loops, programs
from jaxccr._core.arrays import Array, Tree, is_traced

_POINTS_PER_TILE = 2**17
LONG_RUN, SHORT_RUN = 2**13, 2**10
_ACCELERATOR_TILES, _ACCELERATOR_ROWS = 256, 16
"""An accelerator takes so many tiles at once, or so many rows where a CPU takes one."""
_MOST_GATHERED_AHEAD = 2**21


@dataclass(frozen=True)
class Rows:
    """An argument, of which row r is `array[index[r]]`, or without an index `array[r]`.

    Other arguments serve all rows, and have no derivative.
    """

    array: Array
    index: Array | None = None


@dataclass(frozen=True)
class Into:
    """Each result has `size` entries. Row r is added to entry `index[r]`, or `width` from there."""

    size: int
    index: Array | None = None
    width: int = 0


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
    call = _Call(stage, structure, tile, reads, [into or Into(count)], live, [])
    if is_traced(arrays, live, [x.index for x in (*reads, *call.writes) if x is not None]):
        return _scanned(call, arrays)
    results = _looped(call, *arrays)
    return call.returned[0].unflatten(list(results))


@dataclass(frozen=True)
class _Call:
    """`transposes` holds, for each derivative, the number of arguments and those it is in."""

    stage: Callable[..., Any]
    structure: Any
    tile: int
    reads: list[Into | None]
    writes: list[Into]
    live: Array
    returned: list[Any]
    transposes: tuple[tuple[int, tuple[int, ...]], ...] = ()

    def on_tile(self, *arrays: Array) -> Any:
        function = lambda *row: self.stage(*self.structure.unflatten(row))
        for given, wanted in self.transposes:
            function = functools.partial(_transpose, function, given, wanted)
        axes = [None if read is None else 0 for read in self.reads]
        if self.tile > 1:
            return jax.vmap(function, axes)(*arrays)
        # Without vmap, a `cond` in the stage skips its other branch.
        row = (x if axis is None else x[0] for x, axis in zip(arrays, axes, strict=True))
        return jax.tree.map(lambda result: result[None], function(*row))


def _transpose(
    function: Callable[..., Any], given: int, wanted: tuple[int, ...], *arrays: Array
) -> tuple[Array, ...]:
    """From the `given` arguments and the results' cotangents to the `wanted` arguments'."""

    def of_wanted(*chosen: Array) -> list[Array]:
        moved = dict(zip(wanted, chosen, strict=True))
        return jax.tree.leaves(function(*(moved.get(at, arrays[at]) for at in range(given))))

    return jax.vjp(of_wanted, *(arrays[at] for at in wanted))[1](list(arrays[given:]))


@primitive
def _looped(call: _Call, *arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    live = call.live
    if call.transposes:
        given = call.transposes[-1][0]
        live = live & np.any(list(map(_nonzero, arrays[given:], call.reads[given:])), axis=0)
    rows, tile, arrays = np.flatnonzero(live), call.tile, tuple(map(np.asarray, arrays))
    filled = np.resize(rows, -(-rows.size // tile) * tile)
    read = functools.partial(_reader, rows=filled, tile=tile)
    readers, shapes = zip(*map(read, arrays, call.reads), strict=True)
    shared = tuple(read is None for read in call.reads)
    key = call.stage, call.structure, shared, call.transposes
    program = programs.compiled(call.on_tile, shapes, *key)
    leaves, structure = jax.tree.flatten(program.out_info)
    call.returned.append(structure)
    writes = call.writes if call.transposes else call.writes * len(leaves)
    totals = list(map(_zeros, writes, leaves))

    def add(start: int, results: object) -> None:
        used = rows[start : start + tile]
        for total, into, values in zip(totals, writes, jax.tree.leaves(results), strict=True):
            _add(total, into, used, np.asarray(values)[: used.size])

    # XLA works on each tile while the last one's results are added.
    running = []
    for start in range(0, rows.size, tile):
        running.append((start, program(*(each(slice(start, start + tile)) for each in readers))))
        if len(running) > 1:
            add(*running.pop(0))
    for each in running:
        add(*each)
    return tuple(totals)


def _reader(
    array: np.ndarray, read: Into | None, rows: np.ndarray, tile: int
) -> tuple[Callable[[slice], np.ndarray], programs.Shape]:
    """A function that gives the argument for a slice of the `rows`, and the shape that it has."""
    dtype = jax.dtypes.canonicalize_dtype(array.dtype)
    if read is None:
        return lambda _: np.asarray(array, dtype), (array.shape, dtype)
    array = sliding_window_view(array, read.width) if read.width else array
    places, shape = rows if read.index is None else read.index[rows], (tile, *array.shape[1:])
    if array.ndim == 1:
        return np.asarray(array[places], dtype).__getitem__, (shape, dtype)
    return lambda part: np.asarray(array[_sliced(places[part])], dtype), (shape, dtype)


def _zeros(into: Into, like: Array) -> np.ndarray:
    return np.zeros((into.size, *(() if into.width else like.shape[1:])), like.dtype)


def _nonzero(array: np.ndarray, read: Any) -> np.ndarray:
    if read.width:
        so_far = np.concatenate([[0], np.cumsum(array != 0)])
        return so_far[read.index + read.width] > so_far[read.index]
    found = np.asarray(array.any(axis=tuple(range(1, array.ndim))))
    return found if read.index is None else found[read.index]


def _sliced(places: Array) -> Array | slice:
    """A slice where one will do, because it copies nothing."""
    in_order = places[-1] - places[0] == places.size - 1 and (places[1:] > places[:-1]).all()
    return slice(places[0], places[-1] + 1) if in_order else places


def _add(total: np.ndarray, into: Into, rows: np.ndarray, values: np.ndarray) -> None:
    if into.index is None:
        total[_sliced(rows)] = values
    elif values.ndim == 1:
        np.add.at(total, into.index[rows], values)
    else:
        places = into.index[rows]
        starts = np.append(0, 1 + np.flatnonzero(places[1:] != places[:-1]))
        if into.width and len(starts) > 16:
            windows = places[starts, None] + np.arange(into.width)
            return np.add.at(total, windows.ravel(), np.add.reduceat(values, starts).ravel())
        for first, last in zip(starts.tolist(), [*starts[1:].tolist(), len(rows)], strict=True):
            at = places[first]
            part = values[first] if last == first + 1 else values[first:last].sum(axis=0)
            total[slice(at, at + into.width) if into.width else at] += part


def _looped_transpose(
    moved: tuple[int, ...], results: tuple[Array, ...], given: tuple[Any, ...], _: object
) -> Callable[[tuple[Array, ...]], list[Array]]:
    call, *arrays = given
    wanted = tuple(place - 1 for place in moved)
    transposed = replace(
        call,
        reads=call.reads + (call.writes if call.transposes else call.writes * len(results)),
        writes=[call.reads[at] for at in wanted],
        transposes=(*call.transposes, (len(arrays), wanted)),
    )
    return lambda cotangents: list(_looped(transposed, *arrays, *cotangents))


defvjp_argnums(_looped, _looped_transpose)


def _scanned(call: _Call, arrays: list[Array]) -> Any:
    count, into, tile = len(call.live), call.writes[0], call.tile
    if accelerated := loops.on_accelerator():
        tile = tile * _ACCELERATOR_TILES if tile > 1 else _ACCELERATOR_ROWS
    tiles = -(-count // tile)
    call = replace(call, tile=-(-count // tiles))
    rows = np.arange(tiles * call.tile).reshape(tiles, -1)
    live, rows = jnp.asarray(call.live)[rows % count] & (rows < count), rows % count
    places = lambda of: rows if of.index is None else jnp.asarray(of.index)[rows]

    read = lambda array, at: jnp.asarray(array).at[at].get(mode="promise_in_bounds")

    def ahead(array: Array, of: Into | None) -> tuple[Array | None, Array | None]:
        """Read inside the loop, an array would have a whole gradient for each tile."""
        if of is None or (of.index is None and count == rows.size):
            return None if of is None else array.reshape(*rows.shape, *array.shape[1:]), None
        size = count * array.size // len(array)
        early = size <= max(array.size, _MOST_GATHERED_AHEAD)
        return (read(array, places(of)), None) if early else (None, places(of))

    def results(alive: Array, parts: list[tuple[Any, Any]]) -> Any:
        tile = (
            array if of is None else read(array, at) if part is None else part
            for array, of, (part, at) in zip(arrays, call.reads, parts, strict=True)
        )
        return jax.tree.map(lambda x: jnp.where(alive, x.T, 0).T, call.on_tile(*tile))

    def add(total: Array, values: Array, at: Array) -> Array:
        if not into.width:
            return jnp.asarray(total).at[at].add(values, mode="promise_in_bounds")
        windows = jax.lax.ScatterDimensionNumbers((1,), (), (0,))
        return jax.lax.scatter_add(total, at[:, None], values, windows, mode="promise_in_bounds")

    tiled = live, places(into), list(map(ahead, arrays, call.reads))
    alive, at, parts = jax.tree.map(lambda x: x[0], tiled)
    zeros = lambda like: jnp.zeros_like(_zeros(into, like))
    if tiles == 1:
        found = results(alive, parts)
        return found if into.index is None else jax.tree.map(lambda x: add(zeros(x), x, at), found)
    results = jax.jit(results)  # traced once, for its shapes and for the loop

    def step(totals: Any, tile: Any) -> tuple[Any, None]:
        alive, at, parts = tile
        plus = functools.partial(jax.tree.map, functools.partial(add, at=at))
        added = lambda totals: plus(totals, results(alive, parts))
        if accelerated:  # where the host would have to read the condition
            return added(totals), None
        return jax.lax.cond(alive.any(), added, lambda totals: totals, totals), None

    totals = jax.tree.map(zeros, jax.eval_shape(results, alive, parts))
    return jax.lax.scan(jax.checkpoint(step, prevent_cse=False), totals, tiled)[0]
