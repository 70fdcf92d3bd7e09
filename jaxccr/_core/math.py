"""Arithmetic whose derivatives stay finite where the plain form gives NaN."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxccr._core.errors import FIRST_ORDER_ONLY, InputError


def safe_sqrt(x: Array) -> Array:
    """The square root, and 0 with no derivative from 0 down."""
    positive = x > 0
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, x, 1.0)), 0.0)


def safe_divide(top: Array | float, bottom: Array, otherwise: Any = 0.0) -> Array:
    """`top / bottom` for a positive `bottom`, unless its cube would vanish in a derivative."""
    usable = bottom > float(jnp.finfo(jnp.result_type(bottom)).tiny) ** (1 / 3)
    return jnp.where(usable, top / jnp.where(usable, bottom, 1.0), otherwise)


def positive(x: Array) -> Array:
    """max(x, 0), with derivative 0 at a tie where `jnp.maximum` gives a half."""
    return jnp.where(x > 0, x, 0.0)


def dot(left: Array, right: Array) -> Array:
    """A matrix product at full precision, which GPUs and TPUs do not use unless asked."""
    return jnp.matmul(left, right, precision=jax.lax.Precision.HIGHEST)


def stored(x: Array) -> Array:
    """`x`, computed once. On a CPU, XLA would compute it again for each read from it.

    XLA fuses through `optimization_barrier` in some versions, and through a scatter in none.
    """
    nowhere = np.zeros(2, np.int32)
    return x.reshape(-1).at[nowhere].add(0.0, mode="promise_in_bounds").reshape(x.shape)


@jax.jit
def read_cubic(table: Array, unit: Array) -> Array:
    """An even table over [-1, 1], interpolated at `unit`."""
    steps = table.shape[0] - 1
    place = (unit + 1) * (steps / 2)
    index = jnp.clip(place, 1, steps - 2).astype(jnp.int32)
    t = place - index
    a, b, c, d = (table.at[index + k].get(mode="promise_in_bounds") for k in (-1, 0, 1, 2))
    # In differences, so that a constant stays exactly constant.
    return (
        b
        + t * (c - b + (t - 1) * ((a - b) - (b - c)) / 2)
        + (t * (t * t - 1) / 6 * ((d - a) - 3 * (c - b)))
    )


def epsilon(like: Array) -> float:
    return float(jnp.finfo(like.dtype).eps)


def round_up(size: int, base: int) -> int:
    """The least power of `base` that holds `size`, so that few shapes are compiled."""
    power = 1
    while power < size:
        power *= base
    return power


@jax.custom_jvp
def first_order_only(tree: Any) -> Any:
    """`tree`, which refuses to be differentiated twice."""
    return tree


@jax.custom_jvp
def _refusing(tree: Any) -> Any:
    return tree


@first_order_only.defjvp
def _first_order_jvp(primals: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
    return _refusing(*primals), tangents[0]


@_refusing.defjvp
def _refuse(primals: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
    raise InputError(f"{FIRST_ORDER_ONLY} Take a difference of two gradients.")
