"""The settings of the command's process. The library itself changes none."""

import ctypes
import gc
import os
import sys
import warnings
from pathlib import Path

_WITHOUT_FLOAT64 = ("tpu", "metal")
_MALLOC = {-1: 2**28, -2: 2**24, -3: 2**25, -8: 1}
"""The bytes of M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD, and M_ARENA_MAX."""


def configure_process() -> None:
    """Before NumPy is imported."""
    # The matrices are small, and idle BLAS threads spin on the cores that XLA needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and tracing make millions of objects, and almost no cycles worth collecting.
    gc.set_threshold(2_000_000)
    keep_freed_memory()


def configure_jax(stages: bool = True) -> None:
    """Compute in float64 where the device has it, and keep compiled programs for the next run.

    This starts JAX's backend, so on a cluster it must follow `jax.distributed.initialize`.
    """
    import jax

    from jaxccr._core import cache

    # Netting sets have threads of their own, which would otherwise queue for one of JAX's.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    jax.config.update("jax_enable_x64", jax.default_backend().lower() not in _WITHOUT_FLOAT64)
    jax.config.update("jax_traceback_in_locations_limit", 0)
    if (root := cache_folder()) is not None and not cache.is_private(root):
        warnings.warn(
            f"Another user can write to {root}, so it is not used as a cache. Make it private "
            "(chmod 700), or set JAXCCR_CACHE_DIR to another folder.",
            stacklevel=1,
        )
    cache.use(root, with_jax=not stages or jax.default_backend() != "cpu")


def keep_freed_memory() -> None:
    """Ask glibc to reuse freed arrays, in any thread. That saves a tenth of a run."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for setting, size in _MALLOC.items():
            mallopt(setting, size)


def cache_folder() -> Path | None:
    """The folder of compiled programs, made if need be. None if it is off or cannot be made."""
    chosen = os.environ.get("JAXCCR_CACHE_DIR")
    if chosen == "":
        return None
    try:
        folder = Path(chosen).expanduser() if chosen else _user_cache() / "jaxccr"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):  # RuntimeError: the user has no home
        return None
    return folder.absolute()


def _user_cache() -> Path:
    if named := os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME"):
        return Path(named)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
