"""Compiled stages, kept in memory and, for the commands, on disk.

JAX's own cache finds machine code by the traced program, and tracing a run's stages takes longer
than computing them. So stages are kept by name, in the form that JAX serialises them in.
"""

import contextlib
import functools
import pickle
import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import jax
import jaxlib
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.stages import Compiled

from jaxccr._core import cache
from jaxccr._core.arrays import is_double
from jaxccr._core.loops import default_device

Shape = tuple[tuple[int, ...], np.dtype]
Stage = TypeVar("Stage", bound=Callable[..., Any])
_finding, _heavy = threading.Lock(), set[object]()


@functools.lru_cache(maxsize=512)
def _slot(*key: Hashable) -> tuple[threading.Lock, list[Compiled]]:
    return threading.Lock(), []


forget = _slot.cache_clear


def heavy(stage: Stage) -> Stage:
    """Mark a stage that takes longer to run than to compile, mostly for its gathers and scatters.

    It gets XLA's newer code generator, which compiles in twice the time and makes those faster.
    """
    _heavy.add(stage)
    return stage


def compiled(
    function: Callable[..., Any],
    shapes: tuple[Shape, ...],
    stage: Callable[..., Any],
    *settings: Hashable,
) -> Compiled:
    """`function` for arguments of those shapes. It is known by its `stage` and `settings`."""
    device = default_device() or jax.local_devices()[0]
    device = jax.local_devices(backend=device)[0] if isinstance(device, str) else device
    key = device, is_double(), shapes, *settings
    with _finding:
        lock, found = _slot(stage, *key)
    with lock:
        if not found:
            name = f"{stage.__module__}.{stage.__qualname__} {key}"
            found.append(_loaded(name, device) or _compiled(function, shapes, name, stage))
        return found[0]


def _loaded(name: str, device: jax.Device) -> Compiled | None:
    if kept := cache.read(name):
        with contextlib.suppress(Exception):  # whatever will not load is compiled and stored anew
            code, takes, gives = pickle.loads(kept)
            if b"lapack" in code:
                _bind_lapack()
            return deserialize_and_load(code, takes, gives, device.client, [device])
    return None


@functools.cache
def _bind_lapack() -> None:
    """JAX finds LAPACK only as it lowers a call to it. Before that, a stored call would crash."""
    jax.jit(jax.numpy.linalg.cholesky).lower(np.ones((1, 1), np.float32))


def _compiled(
    function: Callable[..., Any], shapes: tuple[Shape, ...], name: str, stage: object
) -> Compiled:
    # Only XLA's CPU compiler sees these options. Higher levels make the stages no faster.
    options: dict[str, Any] = {"xla_backend_optimization_level": 1}
    options["xla_cpu_prefer_vector_width"] = 512  # where the processor has it
    if jaxlib.__version__.startswith("0.10."):
        options["xla_cpu_use_fusion_emitters"] = stage in _heavy
    program = jax.jit(function).lower(*(jax.ShapeDtypeStruct(*x) for x in shapes)).compile(options)
    # Before its first run, after which a program that sorts cannot be serialised. A user's
    # function is named by its address, which means nothing to another process.
    if cache.folder is not None and " at 0x" not in name:
        cache.write(name, pickle.dumps(serialize(program)))
    return program
