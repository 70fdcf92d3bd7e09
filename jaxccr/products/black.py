"""The Black formula, which is where nearly all the time goes.

One exponential serves both normal tails, because F φ(d1) = K φ(d2); the rest of each tail is a
polynomial. Its derivatives are written in terms of its own results, so they cost little and
hold to any order.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_FAR = 37.0
_PIVOT = 5.0
_NARROWEST = 1e-12


@functools.cache
def _tail_polynomial(degree: int) -> list[float]:
    """Φ(-d) exp(d²/2) (d + pivot) in powers of (d - pivot) / (d + pivot), highest first."""

    def scaled_tail(unit: np.ndarray) -> np.ndarray:
        distances = _PIVOT * (1 + unit) / (1 - unit)
        tails = [math.erfc(d / math.sqrt(2)) / 2 * math.exp(d * d / 2) for d in distances]
        return tails * (distances + _PIVOT)

    domain = [-1, (_FAR - _PIVOT) / (_FAR + _PIVOT)]
    fit = np.polynomial.Chebyshev.interpolate(scaled_tail, degree, domain)
    return fit.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist()


def _scaled_tail(d: Array) -> Array:
    """Φ(-|d|) exp(d²/2), to a relative 1e-13 in float64."""
    inverse = 1 / (jnp.abs(d) + _PIVOT)
    unit = 1 - 2 * _PIVOT * inverse
    total: Any = 0.0
    for coefficient in _tail_polynomial(17 if d.dtype == jnp.float64 else 8):
        total = total * unit + coefficient
    return total * inverse


def _distance(moneyness: Array, width: Array) -> Array:
    return moneyness * (1 / width) - width / 2


@jax.custom_jvp
def _parts(moneyness: Array, ratio: Array, width: Array, side: Array) -> tuple[Array, Array, Array]:
    """F/K Φ(±d1) - Φ(±d2), Φ(±d2) and φ(d2). `ratio` only saves computing exp(moneyness)."""
    d2 = _distance(moneyness, width)
    d1 = d2 + width
    bell = jnp.exp(-0.5 * d2 * d2)
    tail1, tail2 = bell * _scaled_tail(d1), bell * _scaled_tail(d2)
    asset = jnp.where(side * d1 > 0, ratio - tail1, tail1)
    cash = jnp.where(side * d2 > 0, 1 - tail2, tail2)
    return asset - cash, cash, bell * (2 * math.pi) ** -0.5


@_parts.defjvp
def _parts_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Any, Any]:
    moneyness, _, width, side = primals
    moved, _, widened, _ = tangents
    option, cash, density = parts = _parts(*primals)
    d2 = jnp.clip(_distance(moneyness, width), -_FAR, _FAR)
    shift = moved * (1 / width) - (d2 + width) * (widened / width)
    return parts, (
        (option + cash) * moved + density * (side * widened),
        side * density * shift,
        -d2 * density * shift,
    )


def black(state: Array, kink: Array, width: Array, side: Array, slope: Array, jump: Array) -> Array:
    """The mean of (`slope` (F/K - 1) + `jump`) where `side` (F - K) > 0, and 0 elsewhere.

    ln(F/K) has standard deviation `width`, and F/K has mean exp(`state` - `kink`).
    """
    width = jnp.where(width > _NARROWEST, width, _NARROWEST)
    ratio = jnp.exp(jax.lax.stop_gradient(state)) * jnp.exp(-jax.lax.stop_gradient(kink))
    option, cash, _ = _parts(state - kink, ratio, width, side)
    return slope * option + jump * cash
