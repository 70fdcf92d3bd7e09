"""Counterparty credit exposure by optimal quantization, in JAX.

The public API is what this module and `jaxccr.quantizers` list in `__all__`.
"""

import importlib
from typing import Any

from jaxccr import _lazy

__version__ = "0.1.0"

_NAMES = {
    "_errors": "AccuracyWarning InputError",
    "market.correlation": "Correlation",
    "market.credit": "Counterparty",
    "market.curves": "Curve",
    "market.hull_white": "HullWhite",
    "market.market": "Market Underlying",
    "products.asian": "Asian",
    "products.barrier": "Barrier",
    "products.custom": "Custom",
    "products.european": "European",
    "products.exercise": "American Bermudan",
    "products.swap": "Swap",
    "products.swaption": "Swaption",
    "engine.collateral": "Collateral",
    "engine.exposure": "exposure value",
    "engine.methods": "Auto GaussHermite MonteCarlo Quantization Rectangle Sobol",
    "engine.vector": "Vector",
    "engine.netting": "NettingSet",
    "engine.profile": "Profile",
    "risk.calibration": "calibrate_hull_white",
    "risk.evaluate": "evaluate",
    "risk.results": "Results",
    "risk.run": "Run",
    "risk.greeks": "contributions greeks",
    "risk.hedging": "hedge",
    "risk.whatif": "incremental_cva stress",
    "risk.xva": "cva dva fba fca",
    "io.results": "load_results",
    "report.plots": "plot_contributions plot_greeks plot_profile",
    "io.correlation": "read_correlation",
    "io.runfile": "load_run",
    "io.trades": "read_trades",
    "io.underlyings": "read_underlyings",
}
_HOMES = _lazy.homes(_NAMES)
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "quantizers":
        return importlib.import_module("jaxccr.quantizers")
    return _lazy.load(__name__, _HOMES, name)


def __dir__() -> list[str]:
    return [*__all__, "quantizers"]
