"""The optimal N(0, 1) grids, trained on first use."""

import functools
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxccr._core import cache
from jaxccr._core.checks import count
from jaxccr.quantizers.quantizer import MAX_SIZE, Quantizer

_training = threading.Lock()


def gaussian(size: int) -> Quantizer:
    """The optimal quantizer of N(0, 1), increasing and exactly symmetric.

    Args:
        size: The number of points.

    Returns:
        A `Quantizer` of read-only NumPy float64, in any precision and under any JAX transformation.

    >>> gaussian(2).points.round(4).tolist()  # ±√(2/π)
    [[-0.7979], [0.7979]]
    """
    with _training:  # or the threads of a run would each train the same grid
        return _gaussian(count(size, "size", at_most=MAX_SIZE))


@functools.lru_cache(maxsize=256)
def _gaussian(size: int) -> Quantizer:
    kept = cache.kept(f"gaussian {size}", lambda: _symmetric(size).tobytes())
    return Quantizer(*np.frombuffer(kept).reshape(2, size))


def _symmetric(size: int) -> np.ndarray:
    from jaxccr.quantizers.distortion import cell_edges
    from jaxccr.quantizers.laws import Gaussian

    # Traces and settings belong to a thread: a fresh one neither sees nor alters the caller's.
    with ThreadPoolExecutor(max_workers=1) as thread:
        training = thread.submit(_train_in_float64, size).result()
    if not training.converged:
        raise RuntimeError(f"The {size}-point grid stopped {training.stationarity:.1e} short.")
    trained = training.quantizer.points[:, 0]
    points = 0.5 * (trained - trained[::-1])
    mass, _ = Gaussian()._cell_moments(cell_edges(points))
    return np.stack([points, 0.5 * (mass + mass[::-1])])


def _train_in_float64(size: int) -> Any:
    from jaxccr.quantizers.laws import Gaussian
    from jaxccr.quantizers.training import train

    try:
        device = jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS leaves out the CPU
        device = None
    with jax.enable_x64(True), jax.default_device(device):
        return train(Gaussian(), size)
