"""The JAX settings of the command. The library itself changes none."""

import os
import sys
from pathlib import Path


def configure_jax() -> None:
    """Compute in float64, and keep compiled programs for the next run."""
    import jax

    folder = cache_folder()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_compilation_cache_dir", folder and str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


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
