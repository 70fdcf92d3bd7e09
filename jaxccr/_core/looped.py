"""A stage's tiles in a loop on the host, and the rule by which autograd differentiates that."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from autograd.extend import VSpace, defvjp, defvjp_argnums, primitive
from numpy.lib.stride_tricks import sliding_window_view

from jaxccr._core import aligned, programs
from jaxccr._core.adjoints import nonzero_rows
from jaxccr._core.arrays import Array
from jaxccr._core.tiles import Call, Into


def looped(call: Call, arrays: Sequence[Array]) -> Any:
    """The results of the `call` on its `arrays`."""
    results = _unpacked(_on_tiles(call, *arrays))
    return call.returned[0].unflatten(results)


@primitive
def _on_tiles(call: Call, *arrays: np.ndarray) -> tuple[np.ndarray, ...]:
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
    totals = list(map(functools.partial(_total, live=live), writes, leaves))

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
    if len(array) == 1 or not array.strides[0]:
        same = aligned.empty(shape, dtype)
        same[:] = array[0]
        return lambda _: same, (shape, dtype)

    def part(of_tile: slice) -> np.ndarray:
        at = _sliced(places[of_tile])
        return np.asarray(array[at] if isinstance(at, slice) else aligned.take(array, at), dtype)

    return part, (shape, dtype)


def _total(into: Into, like: Array, live: Array) -> np.ndarray:
    """Zeros, but for rows that are about to be overwritten."""
    if into.index is not None:
        return aligned.zeros(into.shape(like.shape), like.dtype)
    total = aligned.empty(into.shape(like.shape), like.dtype)
    total[~live] = 0
    return total


def _nonzero(array: np.ndarray, read: Any) -> np.ndarray:
    """Whether each row reads anything but 0."""
    if read.width:
        so_far = np.concatenate([[0], np.cumsum(array != 0)])
        return so_far[read.index + read.width] > so_far[read.index]
    found = nonzero_rows(array)
    return found if read.index is None else found[read.index]


def _sliced(places: Array) -> Array | slice:
    """A slice where one will do, because it copies nothing."""
    in_order = places[-1] - places[0] == places.size - 1 and (places[1:] > places[:-1]).all()
    return slice(places[0], places[-1] + 1) if in_order else places


def _add(total: np.ndarray, into: Into, rows: np.ndarray, values: np.ndarray) -> None:
    if into.index is None:
        total[_sliced(rows)] = values
        return
    places = into.index[rows]
    if values.ndim == 1:
        return np.add.at(total, places, values)
    starts = np.append(0, 1 + np.flatnonzero(places[1:] != places[:-1]))
    if len(starts) > 16 and into.width:
        windows = places[starts, None] + np.arange(into.width)
        return np.add.at(total, windows.ravel(), np.add.reduceat(values, starts).ravel())
    if len(starts) == len(places) and not into.width and isinstance(run := _sliced(places), slice):
        total[run] += values
        return
    for first, last in zip(starts.tolist(), [*starts[1:].tolist(), len(places)], strict=True):
        at = places[first]
        part = values[first] if last == first + 1 else values[first:last].sum(axis=0)
        total[slice(at, at + into.width) if into.width else at] += part


class _Cotangents(dict[int, Array]):
    """Those of some of a call's results, by place. autograd would make zeros for all the rest."""


class _Merging(VSpace):
    def add(self, first: _Cotangents, second: _Cotangents) -> _Cotangents:
        return _Cotangents(first | second)

    mut_add = add


def _unpacked(results: Sequence[Array]) -> list[Array]:
    """Each result is taken once, so no two `_Cotangents` hold the same one."""
    return [_result(results, at) for at in range(len(results))]


def _transposed(
    moved: tuple[int, ...], results: tuple[Array, ...], given: tuple[Any, ...], _: object
) -> Callable[[_Cotangents], list[Array]]:
    call, *arrays = given
    wanted = tuple(place - 1 for place in moved)
    transposed = replace(
        call,
        reads=call.reads + (call.writes if call.transposes else call.writes * len(results)),
        writes=[call.reads[at] for at in wanted],
        transposes=(*call.transposes, (len(arrays), wanted)),
    )
    likes = [(np.zeros((), each.dtype), each.shape) for each in results]

    def pull(back: _Cotangents) -> list[Array]:
        whole = (back[at] if at in back else np.broadcast_to(*x) for at, x in enumerate(likes))
        return _unpacked(_on_tiles(transposed, *arrays, *whole))

    return pull


_result = primitive(lambda results, at: results[at])
_Merging.register(_Cotangents)
defvjp(_result, lambda _, results, at: lambda back: _Cotangents({at: back}))
defvjp_argnums(_on_tiles, _transposed)
