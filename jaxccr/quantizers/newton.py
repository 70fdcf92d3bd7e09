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

_LONGEST_STEP, _SETTLED = 1.0, 2e-3


def damped_newton(
    solve: Callable[[Any, Array, Array], Array], first: float = 1e-2
) -> optax.GradientTransformation:
    """It takes the step `solve(curvature, damping, gradient)` only if that lowers the loss.

    From the `first`, the damping falls after a step that is taken, and rises after one that is not.
    """

    def update(gradient: Any, damping: Any, params: Any = None, **extra: Any) -> tuple[Any, Any]:
        step, value = -solve(extra["curvature"], damping, gradient), extra["value"]
        better = extra["value_fn"](params + step) <= value + 64 * epsilon() * jnp.abs(value)
        raised = jnp.maximum(10 * damping, first / 100)
        return jnp.where(better, step, 0), jnp.where(better, damping / 10, raised)

    init = lambda params: jnp.asarray(first, params.dtype)
    return optax.GradientTransformationExtraArgs(init, update)


def least_squares(
    residuals: Callable[[Array], Array],
    start: Array,
    steps: int,
    optimizer: optax.GradientTransformation | None = None,
) -> Array:
    """The parameters, of order 1, at which the `residuals` are least. They have no derivative.

    The default optimiser is Gauss and Newton's, which stops before its `steps` once it has settled.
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

    descent = optimizer or damped_newton(solve, 1e-4)

    def advance(carry: tuple[loop.State, int, jax.Array]) -> tuple[loop.State, int, jax.Array]:
        state, done, _ = carry
        later = loop.advance(objective, descent, state, done, done + 1)
        moved = jnp.abs(later.parameters - state.parameters).max()
        return later, done + 1, (moved > 0) & (moved < _SETTLED) & (optimizer is None)

    begun = loop.begin(start, descent, steps), 0, jnp.array(False)
    return jax.lax.while_loop(lambda x: (x[1] < steps) & ~x[2], advance, begun)[0].parameters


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
