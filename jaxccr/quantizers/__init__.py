"""Optimal quantizers: the few weighted points that best stand for a law. Knows no finance."""

from typing import Any

from jaxccr import _lazy

_NAMES = {
    "bounds": "lipschitz_bound smooth_bound zador_distortion",
    "diagnostics": "diagnose richardson",
    "functional": "brownian product",
    "grids": "gaussian",
    "laws": "Data Density Gaussian LogNormal Sampler",
    "plots": "plot_cells plot_training plot_zador",
    "quantizer": "Quantizer",
    "storage": "load save",
    "tasks": "train_on_task",
    "training": "Training train",
    "trees": "Tree tree",
}
_HOMES = _lazy.homes(_NAMES)
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    return _lazy.load(__name__, _HOMES, name)


def __dir__() -> list[str]:
    return __all__
