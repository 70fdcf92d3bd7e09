"""Settings that must be in the environment before JAX starts. The library itself sets none."""

import importlib.metadata
import os


def prefer_quick_start() -> None:
    """For a process of our own, in which compiling takes longer than computing."""
    # The matrices are small, and idle BLAS threads spin on the cores that XLA needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    flags = os.environ.get("XLA_FLAGS", "")
    # The older CPU code generator compiles in half the time. Later versions abort at the flag.
    if importlib.metadata.version("jaxlib").startswith("0.10.") and "fusion_emitters" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} --xla_cpu_use_fusion_emitters=false".strip()
