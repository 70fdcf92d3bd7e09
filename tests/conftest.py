import gc
import os
from pathlib import Path

import jax
import jaxlib
import pytest
from hypothesis import HealthCheck, settings

from jaxccr._core import cache, programs

# Compiling takes most of the tests' time, and these settings, which are the stages', halve it.
if jaxlib.__version__.startswith("0.10."):
    os.environ.setdefault(
        "XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=1"
    )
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
    """Compile each stage once for all the workers and commands, away from the user's cache."""
    own = tmp_path_factory.getbasetemp()
    shared = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    folder = Path(os.environ.get("JAXCCR_TEST_CACHE", shared / "stages"))
    folder.mkdir(mode=0o700, exist_ok=True)
    cache.use(folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAXCCR_CACHE_DIR", os.fspath(folder))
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
    """For commands run in this process: the cache and JAX's settings are put back afterwards."""
    monkeypatch.setattr(cache, "folder", cache.folder)
    use = cache.use  # JAX would go on using a cache of its own after the command
    monkeypatch.setattr(cache, "use", lambda root, with_jax=False: use(root))
    names = ("jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs")
    names += ("jax_traceback_in_locations_limit",)
    before = {name: jax.config.values[name] for name in names}
    yield
    for name, value in before.items():
        jax.config.update(name, value)
