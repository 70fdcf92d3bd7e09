"""Sweeping many problems: one compilation for each shape, on whatever devices there are."""

import collections
import functools
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxccr._core import programs
from jaxccr.engine.problem import Problem
from jaxccr.risk.sweep import Sweep, Sweeper

Key = TypeVar("Key")

_THREADS = 2
_MOST_COMPILING = 4
_IN_FLIGHT = 8


def sweep_all(
    sweeper: Sweeper,
    problems: Mapping[Key, Problem],
    devices: Sequence[Any],
    meanwhile: Callable[[Key, Sweep], None] | None = None,
) -> Iterator[tuple[Key, Sweep]]:
    """Each problem's sweep as it is done. Few are held at once, so memory stays bounded.

    `meanwhile` may be given zeros in the shape of a sweep, while that compiles.
    """
    shapes: dict[Hashable, list[Key]] = collections.defaultdict(list)
    for key, problem in problems.items():
        leaves, structure = jax.tree.flatten(problem)
        shapes[structure, *map(np.shape, leaves)].append(key)
    groups = [{key: problems[key] for key in keys} for keys in shapes.values()]
    if len(devices) == 1:
        yield from _on_one_device(sweeper, groups, devices[0], meanwhile)
    else:
        for group in groups:
            yield from _sharded(sweeper, group, Mesh(np.array(devices), ("sets",)))


def _on_one_device(
    sweeper: Sweeper, groups: Sequence[Mapping[Key, Problem]], device: Any, meanwhile: Any
) -> Iterator[tuple[Key, Sweep]]:
    """Most steps of a sweep are too small to split, so whole sweeps run side by side."""

    compiling: list[Future[Any]] = []

    def rehearse(function: Any, *arguments: Any, **static: Any) -> Any:
        program, blank = programs.start(function, *jax.device_put(arguments, device), **static)
        compiling.append(program)
        return blank

    def call(function: Any, *arguments: Any, **static: Any) -> Any:
        placed = jax.device_put(arguments, device)
        return jax.device_get(programs.call(function, *placed, **static))

    def in_halves(work: Any, halves: Any) -> list[Any]:
        with ThreadPoolExecutor(len(halves)) as both:
            return list(both.map(programs.with_our_precision(work), halves))

    def tasks() -> Iterator[tuple[Key, Future[Sweep]]]:
        for group in groups:
            wait(compiling[:-_MOST_COMPILING])
            key, first = next(iter(group.items()))
            blank = sweeper.sweep(first, rehearse, map)
            if meanwhile and group is groups[-1]:
                meanwhile(key, blank)
        run = programs.with_our_precision(sweeper.sweep)
        for group in groups:
            yield from ((key, pool.submit(run, one, call, in_halves)) for key, one in group.items())

    waiting: collections.deque[tuple[Key, Future[Sweep]]] = collections.deque()
    with ThreadPoolExecutor(_THREADS) as pool:
        for task in tasks():
            waiting.append(task)
            if len(waiting) > _IN_FLIGHT:
                key, result = waiting.popleft()
                yield key, result.result()
        yield from ((key, result.result()) for key, result in waiting)


def _sharded(
    sweeper: Sweeper, group: Mapping[Key, Problem], mesh: Mesh
) -> Iterator[tuple[Key, Sweep]]:
    """One netting set to a device at a time. Every process builds and receives all of them."""
    split, whole = (NamedSharding(mesh, spec) for spec in (PartitionSpec("sets"), PartitionSpec()))

    def placed(array: Any, sharding: NamedSharding) -> jax.Array:
        array = np.asarray(array, jax.dtypes.canonicalize_dtype(np.asarray(array).dtype))
        return jax.make_array_from_callback(array.shape, sharding, lambda index: array[index])

    program = _spread(sweeper._replace(levels=tuple(sweeper.levels)), mesh)
    keys = list(group)
    for start in range(0, len(keys), mesh.size):
        batch = keys[start : start + mesh.size]
        filled = [group[key] for key in batch + batch[-1:] * (mesh.size - len(batch))]
        if start == 0:
            shared = jax.tree.map(lambda x: placed(x, whole), filled[0].replace(position=None))
        positions = [problem.position for problem in filled]
        stacked = jax.tree.map(lambda *leaves: placed(np.stack(leaves), split), *positions)
        swept = jax.tree.map(lambda x: np.asarray(x.addressable_data(0)), program(stacked, shared))
        for row, key in enumerate(batch):
            yield key, jax.tree.map(lambda leaf, at=row: leaf[at, ...], swept)


@functools.lru_cache(maxsize=8)
def _spread(sweeper: Sweeper, mesh: Mesh) -> Any:
    def on_device(positions: Any, shared: Problem) -> Sweep:
        own = shared.replace(position=jax.tree.map(lambda leaf: leaf[0], positions))
        swept = sweeper._replace(levels=np.array(sweeper.levels)).sweep(own)
        return jax.tree.map(lambda leaf: leaf[None], swept)

    specs = PartitionSpec("sets"), PartitionSpec()
    spread = jax.shard_map(
        on_device, mesh=mesh, in_specs=specs, out_specs=specs[0], check_vma=False
    )
    return jax.jit(spread, out_shardings=NamedSharding(mesh, specs[1]))
