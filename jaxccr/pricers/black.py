"""The Black formula, which is where nearly all the time goes.

One exponential serves both normal tails, because F φ(d1) = K φ(d2); the rest of each tail is a
polynomial. Its derivatives are written in terms of its own results, so they cost little and
hold to any order.
"""

import math

import jax
import jax.numpy as jnp

from jaxccr._core.arrays import Array
from jaxccr._core.math import FAR, scaled_tail

_NARROWEST = 1e-12


def _distance(moneyness: Array, width: Array) -> Array:
    return moneyness * (1 / width) - width / 2


@jax.custom_jvp
def _parts(moneyness: Array, ratio: Array, width: Array, side: Array) -> tuple[Array, ...]:
    """F/K Φ(±d1) - Φ(±d2), Φ(±d2) and φ(d2). `ratio` only saves computing exp(moneyness)."""
    d2 = _distance(moneyness, width)
    d1 = d2 + width
    bell = jnp.exp(-0.5 * d2 * d2)
    tail1, tail2 = bell * scaled_tail(d1), bell * scaled_tail(d2)
    asset = jnp.where(side * d1 > 0, ratio - tail1, tail1)
    cash = jnp.where(side * d2 > 0, 1 - tail2, tail2)
    return asset - cash, cash, bell * (2 * math.pi) ** -0.5


@_parts.defjvp
def _parts_jvp(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    moneyness, _, width, side = primals
    moved, _, widened, _ = tangents
    option, cash, density = parts = _parts(*primals)
    d2 = jnp.clip(_distance(moneyness, width), -FAR, FAR)
    shift = moved * (1 / width) - (d2 + width) * (widened / width)
    return parts, (
        (option + cash) * moved + density * (side * widened),
        side * density * shift,
        -d2 * density * shift,
    )


@jax.custom_jvp
def _value(
    moneyness: Array, ratio: Array, width: Array, side: Array, slope: Array, jump: Array
) -> Array:
    option, cash, _ = _parts(moneyness, ratio, width, side)
    return slope * option + jump * cash


@_value.defjvp
def _value_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """One array and one sum on the way back for each argument."""
    moneyness, _, width, side, slope, jump = primals
    moved, _, widened, _, steeper, higher = tangents
    option, cash, density = _parts(*primals[:4])
    d1 = jnp.clip(_distance(moneyness, width), -FAR, FAR) + width
    spike = jump * side / width
    delta = slope * (option + cash) + spike * density
    vega = density * (slope * side - spike * d1)
    change = delta * moved + vega * widened + option * steeper + cash * higher
    return slope * option + jump * cash, change


@jax.jit
def black(state: Array, kink: Array, width: Array, side: Array, slope: Array, jump: Array) -> Array:
    """The mean of (`slope` (F/K - 1) + `jump`) where `side` (F - K) > 0, and 0 elsewhere.

    ln(F/K) has standard deviation `width`, and F/K has mean exp(`state` - `kink`).
    """
    width = jnp.where(width > _NARROWEST, width, _NARROWEST)
    ratio = jnp.exp(jax.lax.stop_gradient(state)) * jnp.exp(-jax.lax.stop_gradient(kink))
    return _value(state - kink, ratio, width, side, slope, jump)
