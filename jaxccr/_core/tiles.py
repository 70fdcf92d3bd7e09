"""One call of a stage: which rows it reads and writes, and what it computes on a tile of them."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax

from jaxccr._core.arrays import Array


@dataclass(frozen=True)
class Into:
    """Each result has `size` entries. Row r is added to entry `index[r]`, or `width` from there."""

    size: int
    index: Array | None = None
    width: int = 0

    def shape(self, of_tile: tuple[int, ...]) -> tuple[int, ...]:
        """That of a whole result, from that of one tile's."""
        return self.size, *(() if self.width else of_tile[1:])


@dataclass(frozen=True)
class Call:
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
