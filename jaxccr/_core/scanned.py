"""A stage's tiles in one XLA program, for arguments that are traced."""

import functools
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxccr._core import loops
from jaxccr._core.arrays import Array
from jaxccr._core.tiles import Call, Into

_ACCELERATOR_TILES, _ACCELERATOR_ROWS = 256, 16
"""An accelerator takes so many tiles at once, or so many rows where a CPU takes one."""
_MOST_GATHERED_AHEAD = 2**21


def scanned(call: Call, arrays: list[Array]) -> Any:
    """The results of the `call` on its `arrays`."""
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
    zeros = lambda like: jnp.zeros(into.shape(like.shape), like.dtype)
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
