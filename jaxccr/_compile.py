"""Compiling ahead of time, in the background."""

import functools
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any

import jax

# XLA's older CPU code generator compiles in half the time, and its code runs as fast.
_QUICKER = {"xla_cpu_use_fusion_emitters": False}


def compiled(function: Callable[[Any], Any], argument: Any, pool: Executor) -> Future[Any]:
    """`function` for arguments like this one: traced now, and compiled on `pool`."""
    leaves, structure = jax.tree.flatten(argument)
    shapes = tuple(jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=x.sharding) for x in leaves)
    return pool.submit(_compile, _lower(function, structure, shapes))


@functools.lru_cache(maxsize=64)
def _lower(function: Callable[[Any], Any], structure: Any, shapes: tuple[Any, ...]) -> Any:
    return jax.jit(function).lower(jax.tree.unflatten(structure, shapes))


@functools.lru_cache(maxsize=64)
def _compile(lowered: Any) -> Any:
    try:
        return lowered.compile(_QUICKER)
    except jax.errors.JaxRuntimeError:  # newer versions have no such option
        return lowered.compile()
