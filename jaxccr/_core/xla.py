"""Settings that must be in the environment before JAX starts. The library itself sets none."""

import importlib.metadata
import os


def prefer_quick_start() -> None:
    """For a process of our own, in which compiling takes longer than computing."""
    # The matrices are small, and idle BLAS threads spin on the cores that XLA needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    flags = os.environ.get("XLA_FLAGS", "")
    # Higher levels take longer to compile, and make these programs no faster.
    if "backend_optimization_level" not in flags:
        flags += " --xla_backend_optimization_level=1"
    # The older CPU code generator compiles in half the time. Later versions abort at the flag.
    if importlib.metadata.version("jaxlib").startswith("0.10.") and "fusion_emitters" not in flags:
        flags += " --xla_cpu_use_fusion_emitters=false"
    os.environ["XLA_FLAGS"] = flags.strip()
