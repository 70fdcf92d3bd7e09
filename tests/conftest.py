import gc
import os
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

from jaxccr._core import programs

gc.set_threshold(200_000, 50, 1000)  # JAX's caches make every full collection slow
jax.config.update("jax_traceback_in_locations_limit", 0)
jax.config.update("jax_enable_x64", True)

# The first example of a property pays for compilation, so no deadline can hold.
settings.register_profile(
    "jaxccr",
    deadline=None,
    derandomize=True,
    database=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("jaxccr")


def pytest_sessionfinish():
    # Collecting JAX's caches at exit takes so long that xdist interrupts the worker.
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep the tests, and the commands they start, out of the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAXCCR_CACHE_DIR", os.fspath(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True)
def room_to_compile(request):
    """Compiled programs hold memory maps, and XLA crashes at Linux's usual limit of 65,530."""
    maps, slow = Path("/proc/self/maps"), request.node.get_closest_marker("slow")
    if slow and maps.exists() and maps.read_bytes().count(b"\n") > 30_000:
        programs.forget()
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def command_settings(monkeypatch):
    """For commands run in this process: no cache, and JAX's settings put back afterwards."""
    monkeypatch.setenv("JAXCCR_CACHE_DIR", "")
    monkeypatch.setattr("jaxccr._core.cache.folder", None)
    names = ("jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs")
    names += ("jax_traceback_in_locations_limit",)
    before = {name: jax.config.values[name] for name in names}
    yield
    for name, value in before.items():
        jax.config.update(name, value)
