"""The JAX settings of the command. The library itself changes none."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jaxccr.risk.run import Run

_LITTLE_WORK = 25_000
"""Trades times buckets."""
_TRADES_WORTH_A_TABLE = 300
_WITHOUT_FLOAT64 = ("tpu", "metal")


def configure_jax(whole_programs: bool = False) -> None:
    """Compute in float64 where the device has it, and keep compiled programs for the next run.

    `whole_programs` is for a command that compiles through `_programs` alone. This starts JAX's
    backend, so on a cluster it must follow `jax.distributed.initialize`.
    """
    import jax

    from jaxccr._core import cache, programs

    cache.folder = folder = cache_folder()
    if whole_programs and programs.can_be_kept():
        folder = None
    jax.config.update("jax_enable_x64", jax.default_backend().lower() not in _WITHOUT_FLOAT64)
    jax.config.update("jax_compilation_cache_dir", folder and str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jax.config.update("jax_traceback_in_locations_limit", 0)


def compile_lightly_if_small(run: "Run") -> None:
    """Unoptimised code is several times slower, but for little work it is ready much sooner."""
    import jax

    from jaxccr import Auto, European
    from jaxccr.engine.position import factor_names

    sets, method = run.netting_sets.values(), run.method
    work = len(run.times) * sum(len(each) + _TRADES_WORTH_A_TABLE for each in sets)
    if (
        work > _LITTLE_WORK
        or not isinstance(method, Auto)
        or method.settings() != Auto().settings()
    ):
        return
    if jax.default_backend() == "cpu" and all(
        len(factor_names(run.market, each)) == 1
        and not (each.collateral and each.collateral.lags)
        and all(isinstance(product, European) for product in each.products)
        for each in sets
    ):
        jax.config.update("jax_disable_most_optimizations", True)


def cache_folder() -> Path | None:
    """The folder of compiled programs, made if need be. None if it is off or cannot be made."""
    chosen = os.environ.get("JAXCCR_CACHE_DIR")
    if chosen == "":
        return None
    try:
        folder = Path(chosen).expanduser() if chosen else _user_cache() / "jaxccr"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # private: its files are run as code
    except (OSError, RuntimeError):  # RuntimeError: the user has no home
        return None
    return folder.absolute()


def _user_cache() -> Path:
    if named := os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME"):
        return Path(named)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
