"""Exact training of the normal law on the line, by default with Newton's method."""

from functools import partial
from typing import Any

import jax
import numpy as np
import optax
from jax import lax

from jaxccr.quantizers.distortion import FAR, distortion, hessian_bands
from jaxccr.quantizers.laws import Gaussian
from jaxccr.quantizers.loop import minimise

_NEWTON_STEPS = 48
OTHER_STEPS = 2000
_SMALLEST_CAPACITY = 4096


def descend(
    law: Gaussian, size: int, optimizer: Any, steps: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """The trained points, and the distortion before each step."""
    start = law._start(size)
    if optimizer is None:
        # Spare points lie where the law has no mass and change nothing: sizes share one compile.
        capacity = _SMALLEST_CAPACITY
        while capacity < size:
            capacity *= 4
        start = np.concatenate([start, np.full(capacity - size, FAR)])
        points, history = _newton_loop(law, start, steps or _NEWTON_STEPS)
    else:
        points, history = _optimizer_loop(law, start, optimizer, steps or OTHER_STEPS)
    return np.asarray(points)[:size], np.asarray(history)


def _scale_by_damped_hessian(law: Gaussian) -> optax.GradientTransformation:
    """Solve (H + damping · 2 diag(mass)) u = gradient, and halve the damping.

    Early steps are short ones of Lloyd's, which are safe. Late ones are Newton's.
    """

    def init(points: Any) -> Any:
        return np.ones((), points.dtype)

    def update(gradient: Any, damping: Any, points: Any) -> tuple[Any, Any]:
        left, mass, right = hessian_bands(law, points)
        precision = np.finfo(points.dtype)
        # Rounding in the masses, about eps times the density, must not make the matrix
        # indefinite, nor empty cells singular.
        floor = precision.eps * 8 * law._density(points) + precision.tiny**0.5
        diagonal = (1 + damping) * mass - left - right + floor
        step = lax.linalg.tridiagonal_solve(-left, diagonal, -right, 0.5 * gradient[:, None])
        return step.reshape(-1), 0.5 * damping

    return optax.GradientTransformation(init, update)


# The loop runs for milliseconds, so optimising its machine code costs more than it saves.
@partial(jax.jit, static_argnames="steps", compiler_options={"xla_backend_optimization_level": 0})
def _newton_loop(law: Gaussian, start: Any, steps: int) -> tuple[Any, Any]:
    newton = optax.chain(_scale_by_damped_hessian(law), optax.sgd(1.0))
    return minimise(partial(distortion, law), start, newton, steps)


@partial(jax.jit, static_argnames=("optimizer", "steps"))
def _optimizer_loop(law: Gaussian, start: Any, optimizer: Any, steps: int) -> tuple[Any, Any]:
    # A long step may carry a point past its neighbour.
    return minimise(lambda points: distortion(law, points.sort()), start, optimizer, steps)
