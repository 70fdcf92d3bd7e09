"""The normal tail as one exponential and a polynomial. XLA's own `erf` is six times slower."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

FAR = 37.0
_PIVOT = 5.0


@functools.cache
def _tail_polynomial(degree: int) -> list[float]:
    """Φ(-d) exp(d²/2) (d + pivot) in powers of (d - pivot) / (d + pivot), highest first."""

    def exact(unit: np.ndarray) -> np.ndarray:
        distances = _PIVOT * (1 + unit) / (1 - unit)
        tails = [math.erfc(d / math.sqrt(2)) / 2 * math.exp(d * d / 2) for d in distances]
        return tails * (distances + _PIVOT)

    domain = [-1, (FAR - _PIVOT) / (FAR + _PIVOT)]
    fit = np.polynomial.Chebyshev.interpolate(exact, degree, domain)
    return fit.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist()


def scaled_tail(d: Array) -> Array:
    """Φ(-|d|) exp(d²/2), to a relative 1e-13 in float64."""
    inverse = 1 / (jnp.abs(d) + _PIVOT)
    unit = 1 - 2 * _PIVOT * inverse
    total: Any = 0.0
    for coefficient in _tail_polynomial(17 if d.dtype == jnp.float64 else 8):
        total = total * unit + coefficient
    return total * inverse


@jax.custom_jvp
def normal(x: Array) -> tuple[Array, Array]:
    """The standard normal distribution function and density."""
    x = jnp.clip(x, -FAR, FAR)
    bell = jnp.exp(-0.5 * x * x)
    tail = bell * scaled_tail(x)
    return jnp.where(x > 0, 1 - tail, tail), bell * (2 * math.pi) ** -0.5


@normal.defjvp
def _normal_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Any, Any]:
    _, density = both = normal(*primals)
    return both, (density * tangents[0], -primals[0] * density * tangents[0])
