"""Arrays that are built once on the host and then kept on the device."""

import functools
import threading
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp

Arguments = ParamSpec("Arguments")
Tree = TypeVar("Tree")
_building = threading.RLock()


def constant(build: Callable[Arguments, Tree]) -> Callable[Arguments, Tree]:
    """Cache a pytree of NumPy floats by its arguments and by the caller's precision."""

    @functools.lru_cache(maxsize=8)
    def placed(precision: Any, *arguments: Any) -> Tree:
        built = build(*arguments)  # type: ignore[call-arg]
        with jax.ensure_compile_time_eval():
            return jax.device_put(built)

    @functools.wraps(build)
    def cached(*arguments: Any) -> Tree:
        with _building:
            return placed(jnp.result_type(float), *arguments)

    return cached  # type: ignore[return-value]
