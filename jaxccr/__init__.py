"""Counterparty credit exposure by optimal quantization, in JAX.

The public API is what this module and `jaxccr.quantizers` list in `__all__`.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that `jaxccr --help` starts without JAX. Type checkers and editors
# read __init__.pyi, and a test keeps the two alike.
_NAMES = {
    "_errors": "AccuracyWarning InputError",
    "market.correlation": "Correlation",
    "market.credit": "Counterparty",
    "market.curves": "Curve",
    "market.market": "Market Underlying",
    "products.european": "European",
    "engine.collateral": "Collateral",
    "engine.exposure": "exposure value",
    "engine.methods": "Auto GaussHermite MonteCarlo Quantization Rectangle Sobol",
    "engine.netting": "NettingSet",
    "engine.profile": "Profile",
    "risk.evaluate": "evaluate",
    "risk.results": "Results",
    "risk.run": "Run",
    "risk.greeks": "contributions greeks",
    "risk.hedging": "hedge",
    "risk.whatif": "incremental_cva stress",
    "risk.xva": "cva dva fba fca",
    "io.runfile": "load_run",
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "quantizers":
        return importlib.import_module("jaxccr.quantizers")
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxccr' has no attribute {name!r}")
    found = globals()[name] = getattr(importlib.import_module(f"jaxccr.{_HOMES[name]}"), name)
    return found


def __dir__() -> list[str]:
    return [*__all__, "quantizers"]
