"""Compiling in the background, and keeping whole programs so that they need no tracing again.

Tracing holds the interpreter and compiling does not, so one program is traced while the last
compiles. JAX's own cache is found by the traced program, and saves only the second half.
"""

import os
import pickle
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxccr._core import cache
from jaxccr._core.checks import is_traced

_config: Any = jax.config
_MOST_IN_MEMORY = 128
_started: dict[Any, tuple[Future[Any], Any]] = {}
_starting = threading.RLock()


def call(function: Any, *arguments: Any, **static: Any) -> Any:
    """What the jitted `function` gives."""
    if is_traced(arguments) or _config.jax_disable_jit:
        return function(*arguments, **static)
    return start(function, *arguments, **static)[0].result()(*arguments)


def start(function: Any, *arguments: Any, **static: Any) -> tuple[Future[Any], Any]:
    """The program to come, which takes arguments like these, and zeros like its results."""
    leaves, structure = jax.tree.flatten(arguments)
    settings = _config.values["jax_disable_most_optimizations"], _config.jax_default_device
    shapes = [(jax.typeof(leaf), getattr(leaf, "device", None)) for leaf in leaves]
    key = function, structure, *shapes, *static.items(), jnp.result_type(float), *settings
    with _starting:
        if key not in _started:
            if len(_started) >= _MOST_IN_MEMORY:
                del _started[next(iter(_started))]
            _started[key] = _begin(function, arguments, static, key[1:])
        return _started[key]


def can_be_kept() -> bool:
    return jax.default_backend() == "cpu" and jax.device_count() == 1


def _begin(function: Any, arguments: Any, static: Any, key: Any) -> tuple[Future[Any], Any]:
    from jax.experimental.serialize_executable import deserialize_and_load, serialize

    # A program that was read from JAX's cache cannot be written again.
    keeps = cache.folder is not None and not _config.jax_compilation_cache_dir
    name = repr((function.__name__, key, _machine())) if keeps else ""

    def keep(program: Future[Any]) -> None:
        lapack = "lapack" in lowered.as_text()
        cache.write(name, pickle.dumps((serialize(program.result()), blank, lapack)))

    if kept := keeps and cache.read(name):
        stored, blank, lapack = pickle.loads(kept)
        if lapack:  # lowering is what loads that library
            jax.jit(jnp.linalg.cholesky).lower(np.eye(2))
        work = lambda: deserialize_and_load(*stored)
    else:
        lowered = function.lower(*arguments, **static)
        blank = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), lowered.out_info)
        work = lowered.compile
    background = ThreadPoolExecutor(1)
    program = background.submit(with_our_precision(work))
    if keeps and not kept:
        background.submit(keep, program)
    background.shutdown(wait=False)
    return program, blank


def with_our_precision(work: Any) -> Any:
    """`work`, for another thread: JAX's settings belong to a thread."""
    double = jnp.result_type(float) == np.float64

    def elsewhere(*arguments: Any) -> Any:
        with jax.enable_x64(double):
            return work(*arguments)

    return elsewhere


def _machine() -> Any:
    return np.show_config(mode="dicts").get("SIMD Extensions"), os.environ.get("XLA_FLAGS")
