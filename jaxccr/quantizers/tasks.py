"""Training points and weights on any loss."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxccr._core.arrays import is_traced
from jaxccr._core.checks import Numbers, count
from jaxccr._core.errors import InputError
from jaxccr._core.pytree import Record, brief
from jaxccr.quantizers import loop
from jaxccr.quantizers.quantizer import Quantizer

_LEARNING_RATE = 0.02
_LEAST_WEIGHT = 1e-30
_REPORTS = 50


class TaskTraining(Record):
    """The best `quantizer` met, its `loss`, and the `history` of the loss before each step."""

    quantizer: Quantizer
    loss: float
    history: Numbers


def train_on_task(
    start: Quantizer,
    loss: Callable[[Quantizer], Any],
    *,
    optimizer: Any = None,
    steps: int = 500,
    progress: Callable[[int, int], None] | None = None,
) -> TaskTraining:
    """Minimise `loss(quantizer)` over the points and the weights, in one compiled optax loop.

    The weights are a softmax, so they stay a probability.

    Args:
        start: The quantizer to start from.
        loss: A function of a quantizer to one number, which JAX can differentiate.
        optimizer: Any optax optimiser. The default suits points of unit scale: Adam, with a
            rate that falls from 0.02 to 0 along a cosine.
        steps: The number of updates.
        progress: Called now and then with the number of steps done, and their total.

    Returns:
        The best `quantizer` met, its `loss`, and the `history` of the loss before each step.

    Raises:
        InputError: If the loss or its gradient is not finite, or if the loss ends above its
            start by more than the size of that start.

    >>> unit_variance = lambda grid: (grid.weights @ grid.points[:, 0] ** 2 - 1) ** 2
    >>> print(f"{train_on_task(gaussian(2), unit_variance).loss:.6f}")
    0.000000
    """
    if not isinstance(start, Quantizer) or is_traced(start):
        raise InputError(f"start is {brief(start)}. Give a Quantizer, outside jit, vmap and grad.")
    if not callable(loss):
        raise InputError(f"loss is {brief(loss)}. Give a function of a quantizer.")
    steps = count(steps, "steps", at_most=10_000_000)
    if optimizer is None:
        optimizer = optax.adam(optax.cosine_decay_schedule(_LEARNING_RATE, steps))
    if not isinstance(optimizer, optax.GradientTransformation):
        raise InputError(f"optimizer is {optimizer!r}. Give one such as optax.adam(1e-2).")

    def objective(free: Any) -> jax.Array:
        points, logits = free
        value = loss(Quantizer(points, jax.nn.softmax(logits)))
        if getattr(value, "shape", None) != ():
            raise InputError(f"loss returns {brief(value)}. Return one number, such as a mean.")
        return jnp.asarray(value, points.dtype)

    def keeping_best(_: jax.Array, state: loop.State) -> loop.Evaluation:
        free, best = state.parameters, state.memory
        value, gradient = jax.value_and_grad(objective)(free)
        best = jax.tree.map(lambda *pair: jnp.where(value < best[0], *pair), (value, free), best)
        value = jnp.where(jnp.isfinite(free[0].sum() + free[1].sum()), value, jnp.nan)
        return loop.Evaluation(value, gradient, objective, lambda updated: (updated, best))

    advance = jax.jit(functools.partial(loop.advance, keeping_best, optimizer))
    logits = np.log(np.maximum(start.weights, _LEAST_WEIGHT))
    free = jnp.asarray(start.points, float), jnp.asarray(logits, float)
    # A weak type that the first pass made strong would compile the loop again.
    state = jax.tree.map(np.asarray, loop.begin(free, optimizer, steps + 1, (np.inf, free)))
    # The pass after the last step measures its result.
    ends = np.unique(np.linspace(0, steps + 1, _REPORTS + 1).astype(int).clip(2)).tolist()
    for first, end in zip([0, *ends], ends, strict=False):
        *_, history, (least, best) = state = advance(state, first, end)
        _check_finite(history := np.asarray(history))
        if progress:
            progress(end - 1, steps)
    if history[-1] - history[0] > abs(history[0]):
        raise InputError(
            f"optimizer diverged: the loss went from {history[0]:.3g} to {history[-1]:.3g}. "
            "Lower its learning rate."
        )
    points, logits = (np.asarray(array, np.float64) for array in best)
    weights = np.exp(logits - logits.max())
    return TaskTraining(Quantizer(points, weights / weights.sum()), float(least), history[:-1])


def _check_finite(history: np.ndarray) -> None:
    if not np.isfinite(history[0]):
        raise InputError(f"loss is {history[0]} at the start. Give one that is finite there.")
    if not np.isfinite(history).all():
        raise InputError(
            f"optimizer diverged: the loss is not finite after {np.argmin(np.isfinite(history))} "
            "step(s). Lower its learning rate, and check that the loss has a finite gradient."
        )
