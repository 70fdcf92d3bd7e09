"""The one optax loop, which every training and calibration runs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from jaxccr._core.errors import InputError


class State(NamedTuple):
    """`history` holds the loss before each step, and `memory` whatever the objective keeps."""

    parameters: Any
    optimizer: optax.OptState
    history: Array
    memory: Any


class Evaluation(NamedTuple):
    """A step's `loss`, with its value and gradient.

    `finish` takes the updated parameters to those of the next step, and its memory. Any
    `curvature` is for Newton's method.
    """

    value: Array
    gradient: Any
    loss: Callable[[Any], Array]
    finish: Callable[[Any], tuple[Any, Any]] = lambda parameters: (parameters, None)
    curvature: Any = None


def check_optimizer(optimizer: object) -> None:
    if not isinstance(optimizer, optax.GradientTransformation | None):
        raise InputError(f"optimizer is {optimizer!r}. Give one such as optax.adam(1e-2).")


def _on_plain_parameters(optimizer: Any, like: Any) -> optax.GradientTransformationExtraArgs:
    """Lookahead wants a slow copy beside the parameters, which is kept in its state instead."""
    both = optax.LookaheadParams.init_synced
    try:
        paired = isinstance(jax.eval_shape(optimizer.init, both(like)), optax.LookaheadState)
    except (AttributeError, TypeError, ValueError):  # an optimiser that takes only an array
        paired = False
    if not paired:
        return optax.with_extra_args_support(optimizer)

    def update(gradient: Any, state: Any, params: Any = None, **_: Any) -> tuple[Any, Any]:
        moves, inner = optimizer.update(gradient, state[0], optax.LookaheadParams(params, state[1]))
        return moves.fast, (inner, optax.apply_updates(state[1], moves.slow))

    init = lambda params: (optimizer.init(both(params)), params)
    return optax.GradientTransformationExtraArgs(init, update)


def begin(
    start: Any, optimizer: optax.GradientTransformation, steps: int, memory: Any = None
) -> State:
    history = jnp.zeros(steps, jax.tree.leaves(start)[0].dtype)
    return State(start, _on_plain_parameters(optimizer, start).init(start), history, memory)


def advance(
    objective: Callable[[Array, State], Evaluation],
    optimizer: optax.GradientTransformation,
    state: State,
    first: int,
    last: int,
) -> State:
    """Take the steps from `first` up to `last`."""
    update = _on_plain_parameters(optimizer, state.parameters).update

    def step(number: Array, state: State) -> State:
        value, gradient, loss, finish, curvature = objective(number, state)
        # A line search refuses any keyword that its function does not take. Sophia needs obj_fn.
        searched = lambda parameters, curvature=None, obj_fn=None: loss(parameters)
        extra = {"value": value, "grad": gradient, "curvature": curvature}
        extra |= {"value_fn": searched, "obj_fn": loss}
        updates, inner = update(gradient, state.optimizer, state.parameters, **extra)
        parameters, memory = finish(optax.apply_updates(state.parameters, updates))
        return State(parameters, inner, state.history.at[number].set(value), memory)

    return jax.lax.fori_loop(first, last, step, state)


def minimise(
    loss: Callable[[Array], Array],
    start: Array,
    optimizer: optax.GradientTransformation,
    steps: int,
) -> tuple[Array, Array]:
    """The parameters after `steps` steps on one loss, and the history of that loss."""
    objective = lambda _, state: Evaluation(*jax.value_and_grad(loss)(state.parameters), loss)
    end = advance(objective, optimizer, begin(start, optimizer, steps), 0, steps)
    return end.parameters, end.history
