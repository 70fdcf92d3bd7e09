"""Public names that load on first use, so that `jaxccr --help` starts without JAX.

Type checkers and editors read each package's __init__.pyi, and a test keeps the two alike.
"""

import importlib
import sys
from collections.abc import Mapping
from typing import Any


def homes(names: Mapping[str, str]) -> dict[str, str]:
    """Each name's module, from each module's names."""
    return {name: module for module, listed in names.items() for name in listed.split()}


def load(package: str, homes: Mapping[str, str], name: str) -> Any:
    if name not in homes:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    found = getattr(importlib.import_module(f"{package}.{homes[name]}"), name)
    setattr(sys.modules[package], name, found)
    return found
