"""Training a quantizer, and judging the result."""

from typing import Any

import numpy as np

from jaxccr._checks import Numbers, count
from jaxccr._errors import InputError
from jaxccr._pytree import Pytree
from jaxccr.quantizers.distortion import cell_edges, distortion
from jaxccr.quantizers.laws import Gaussian
from jaxccr.quantizers.quantizer import Quantizer

MAX_SIZE = 100_000
_STATIONARY = {"float64": 1e-9, "float32": 1e-5}
_DIVERGED = 2.0  # times the distortion of the starting points


class Training(Pytree):
    """A trained quantizer and its diagnostics.

    Attributes:
        quantizer: The points, in increasing order, and the probabilities of their cells.
        distortion: E min (X − xᵢ)², with no factor 1/2.
        history: The distortion before each step, in the precision of the training.
        stationarity: max |xᵢ − E[X | cell i]|, which is 0 at the optimum.
        converged: Whether `stationarity` is under 1e-9, or under 1e-5 when trained in float32.
    """

    quantizer: Quantizer
    distortion: float
    history: Numbers
    stationarity: float
    converged: bool


def train(law: Gaussian, size: int, *, optimizer: Any = None, steps: int | None = None) -> Training:
    """Minimise the exact distortion of `size` points by optax, in JAX's current precision.

    Args:
        law: The law to quantize, in one dimension.
        size: The number of points, up to 100,000.
        optimizer: Any optax optimiser. The default is a damped Newton method.
        steps: The number of updates: by default 48, or 2,000 with an `optimizer`.

    Raises:
        InputError: If the optimiser diverges. One that only stops short of the optimum gives a
            result whose `converged` is false.
    """
    if not isinstance(law, Gaussian) or law.dim != 1:
        raise InputError(f"law is {law!r}. Give Gaussian(dim=1).")
    size = count(size, "size", at_most=MAX_SIZE)
    if steps is not None:
        steps = count(steps, "steps", at_most=10_000_000)

    from jaxccr.quantizers.descent import descend  # optax is slow to import

    points, history = descend(law, size, optimizer, steps)
    return _judge(law, np.sort(points).astype(np.float64), history)


def _judge(law: Gaussian, points: np.ndarray, history: np.ndarray) -> Training:
    """Measure in float64 whatever the training's precision, so that rounding hides nothing."""
    with np.errstate(all="ignore"):
        mass, moment = law._cell_moments(cell_edges(points))
        reached = float(distortion(law, points))
    started = float(distortion(law, law._start(len(points))))
    if not (reached <= _DIVERGED * started and (mass > 0).all()):
        raise InputError(
            f"optimizer diverged: the distortion went from {started:.3g} to {reached:.3g}, and "
            f"{np.sum(~(mass > 0))} of {len(points)} cells are empty. Lower its learning rate, "
            "or use the default optimizer with jax_enable_x64."
        )
    stationarity = float(np.abs(points - moment / mass).max())
    converged = stationarity < _STATIONARY[history.dtype.name]
    return Training(Quantizer(points, mass), reached, history, stationarity, converged)
