"""Compiled stages, kept in memory and, for the commands, on disk.

JAX's own cache finds machine code by the traced program, and tracing a run's stages takes longer
than computing them. So stages are kept by name, in the form that JAX serialises them in.
"""

import contextlib
import functools
import pickle
import threading
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import jaxlib
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.stages import Compiled

from jaxccr._core import cache
from jaxccr._core.arrays import is_double
from jaxccr._core.loops import CORES, default_device

Shape = tuple[tuple[int, ...], np.dtype]
Stage = TypeVar("Stage", bound=Callable[..., Any])
_LAST_RUN = "the programs of the last run"
_finding, _heavy = threading.Lock(), set[object]()
_ahead: dict[str, Future[Compiled | None]] = {}
_used: dict[str, None] = {}
"""The names of the programs that were asked for, in the order of their first use."""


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
            _used[name] = None
            stored = _loaded_ahead(name) or _loaded(name, device)
            found.append(stored or _compiled(function, shapes, name, stage))
        return found[0]


@contextlib.contextmanager
def loading_ahead() -> Iterator[None]:
    """Load the programs that the last run used on an idle core, while this one reads its book."""
    (device, *others), in_memory = jax.devices(), _slot.cache_info().currsize
    if in_memory or others or device.platform != "cpu" or CORES < 2:
        yield
        return
    _used.clear()
    names = (cache.read(_LAST_RUN) or b"").decode(errors="replace").split("\0")
    pool = ThreadPoolExecutor(1)
    try:
        _ahead.update({x: pool.submit(_loaded, x, device, early=True) for x in names})
        yield
    finally:
        pool.shutdown(cancel_futures=True)
        _ahead.clear()
    if set(_used) != set(names):
        cache.write(_LAST_RUN, "\0".join(_used).encode(errors="replace"))


def _loaded_ahead(name: str) -> Compiled | None:
    if (future := _ahead.get(name)) is None:
        for each in _ahead.values():  # this run is unlike the last, and now needs every core
            each.cancel()
    return None if future is None or future.cancel() else future.result()


def _loaded(name: str, device: jax.Device, early: bool = False) -> Compiled | None:
    if kept := cache.read(name):
        with contextlib.suppress(Exception):  # whatever will not load is compiled and stored anew
            code, takes, gives = pickle.loads(kept)
            if b"lapack" in code:
                if early:  # binding it imports SciPy, which the main thread may be halfway through
                    return None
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
