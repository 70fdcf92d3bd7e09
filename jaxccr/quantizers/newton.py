"""Newton's method with Levenberg and Marquardt's damping, as an optax optimiser."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax

from jaxccr._core.arrays import Array, dot
from jaxccr._core.derivatives import derivative_only, stop_gradient
from jaxccr._core.math import epsilon
from jaxccr.quantizers import loop

_FIRST_DAMPING, _LONGEST_STEP = 1e-2, 1.0


def damped_newton(solve: Callable[[Any, Array, Array], Array]) -> optax.GradientTransformation:
    """It takes the step `solve(curvature, damping, gradient)` only if that lowers the loss.

    The damping falls after a step that is taken, and rises after one that is not.
    """

    def update(gradient: Any, damping: Any, params: Any = None, **extra: Any) -> tuple[Any, Any]:
        step, value = -solve(extra["curvature"], damping, gradient), extra["value"]
        better = extra["value_fn"](params + step) <= value + 64 * epsilon() * jnp.abs(value)
        raised = jnp.maximum(10 * damping, _FIRST_DAMPING / 100)
        return jnp.where(better, step, 0), jnp.where(better, damping / 10, raised)

    init = lambda params: jnp.asarray(_FIRST_DAMPING, params.dtype)
    return optax.GradientTransformationExtraArgs(init, update)


def least_squares(
    residuals: Callable[[Array], Array],
    start: Array,
    steps: int,
    optimizer: optax.GradientTransformation | None = None,
) -> Array:
    """The parameters, of order 1, at which the `residuals` are least. They have no derivative.

    The default optimiser is Gauss and Newton's.
    """
    loss = lambda at: jnp.sum(residuals(at) ** 2) / 2

    def solve(curvature: Array, damping: Array, gradient: Array) -> Array:
        added = (damping + 8 * epsilon()) * jnp.diag(curvature).mean() * jnp.eye(len(gradient))
        step = jnp.linalg.solve(curvature + added, gradient)
        return step / jnp.maximum(jnp.abs(step).max() / _LONGEST_STEP, 1)

    def objective(_: Array, state: loop.State) -> loop.Evaluation:
        slopes, errors = jax.jacfwd(lambda at: (residuals(at),) * 2, has_aux=True)(state.parameters)
        value, gradient = jnp.sum(errors**2) / 2, dot(errors, slopes)
        return loop.Evaluation(value, gradient, loss, curvature=dot(slopes.T, slopes))

    optimizer = optimizer or damped_newton(solve)
    begun = loop.begin(start, optimizer, steps)
    return loop.advance(objective, optimizer, begun, 0, steps).parameters


def following(
    least: Array, residuals: Callable[[Any, Array], Array], inputs: Any, order: int = 1
) -> Array:
    """The `least` of `residuals(inputs, parameters)`, with its derivatives in the `inputs`."""
    gradient = jax.grad(lambda inputs, at: jnp.sum(residuals(inputs, at) ** 2) / 2, argnums=1)
    curvature = jax.jacfwd(gradient, argnums=1)(*stop_gradient((inputs, least)))
    ridge = 8 * epsilon() * jnp.diag(curvature).mean() * jnp.eye(len(least))
    inverse = jnp.linalg.inv(curvature + ridge)
    for _ in range(order):
        least = least - derivative_only(dot(inverse, gradient(inputs, least)))
    return least
