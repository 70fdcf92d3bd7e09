"""Sweeping many problems: one compilation for each shape, on whatever devices there are."""

import collections
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxccr._compile import compiled
from jaxccr.engine.problem import Problem
from jaxccr.risk.sweep import Sweep

Key = TypeVar("Key")
Sweeper = Callable[[Problem], Sweep]

_THREADS = 2
_IN_FLIGHT = 8


def sweep_all(
    sweep: Sweeper, problems: Mapping[Key, Problem], devices: Sequence[Any]
) -> Iterator[tuple[Key, Sweep]]:
    """Each problem's sweep as it is done. Few are held at once, so memory stays bounded."""
    shapes: dict[Hashable, list[Key]] = collections.defaultdict(list)
    for key, problem in problems.items():
        leaves, structure = jax.tree.flatten(problem)
        shapes[structure, *map(np.shape, leaves)].append(key)
    groups = [{key: problems[key] for key in keys} for keys in shapes.values()]
    if len(devices) == 1:
        yield from _on_one_device(sweep, groups, devices[0])
    else:
        for group in groups:
            yield from _sharded(sweep, group, Mesh(np.array(devices), ("sets",)))


def _on_one_device(
    sweep: Sweeper, groups: Sequence[Mapping[Key, Problem]], device: Any
) -> Iterator[tuple[Key, Sweep]]:
    """Most steps of a sweep are too small to split, so whole sweeps run side by side."""

    def run(program: Future[Any], problem: Problem) -> Sweep:
        with jax.enable_x64(double):  # settings belong to a thread
            return jax.device_get(program.result()(jax.device_put(problem, device)))

    double = jax.dtypes.canonicalize_dtype(float) == np.float64
    with ThreadPoolExecutor(_THREADS) as pool:
        firsts = (jax.device_put(next(iter(group.values())), device) for group in groups)
        programs = [compiled(sweep, first, pool) for first in firsts]
        waiting: collections.deque[tuple[Key, Future[Sweep]]] = collections.deque()
        for program, group in zip(programs, groups, strict=True):
            for key, problem in group.items():
                waiting.append((key, pool.submit(run, program, problem)))
                if len(waiting) > _IN_FLIGHT:
                    done, result = waiting.popleft()
                    yield done, result.result()
        yield from ((done, result.result()) for done, result in waiting)


def _sharded(
    sweep: Sweeper, group: Mapping[Key, Problem], mesh: Mesh
) -> Iterator[tuple[Key, Sweep]]:
    """One netting set to a device at a time. Every process builds and receives all of them."""
    split, whole = (NamedSharding(mesh, spec) for spec in (PartitionSpec("sets"), PartitionSpec()))

    def placed(array: Any, sharding: NamedSharding) -> jax.Array:
        array = np.asarray(array, jax.dtypes.canonicalize_dtype(np.asarray(array).dtype))
        return jax.make_array_from_callback(array.shape, sharding, lambda index: array[index])

    def on_device(positions: Any, shared: Problem) -> Sweep:
        own = shared.replace(position=jax.tree.map(lambda leaf: leaf[0], positions))
        return jax.tree.map(lambda leaf: leaf[None], sweep(own))

    specs = (split.spec, whole.spec)
    spread = jax.shard_map(
        on_device, mesh=mesh, in_specs=specs, out_specs=specs[0], check_vma=False
    )
    program, keys = jax.jit(spread, out_shardings=whole), list(group)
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
