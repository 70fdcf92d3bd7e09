"""Arithmetic whose derivatives stay finite where the plain form gives NaN."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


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


def epsilon(like: Array) -> float:
    return float(jnp.finfo(like.dtype).eps)


def round_up(size: int, base: int) -> int:
    """The least power of `base` that holds `size`, so that few shapes are compiled."""
    power = 1
    while power < size:
        power *= base
    return power
