"""Arithmetic whose derivatives stay finite where the plain form gives NaN, and the normal law."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from autograd.extend import defvjp, primitive

from jaxccr._core.arrays import Array, is_double, is_traced, xp

_Arrays = tuple[Array, Array]
FAR = 37.0
_PIVOT = 5.0


def safe_sqrt(x: Array) -> Array:
    """The square root, and 0 with no derivative from 0 down."""
    positive = x > 0
    return xp.where(positive, xp.sqrt(xp.where(positive, x, 1.0)), 0.0)


def safe_divide(top: Array | float, bottom: Array, otherwise: Array | float = 0.0) -> Array:
    """`top / bottom` for a positive `bottom`, unless its cube would vanish in a derivative."""
    usable = bottom > (2.8e-103 if is_double() else 2.3e-13)
    return xp.where(usable, top / xp.where(usable, bottom, 1.0), otherwise)


def at_least(x: Array, floor: Array | float) -> Array:
    """max(x, floor). A tie has the floor's derivative, where `maximum` gives half of each."""
    return xp.where(x > floor, x, floor)


def positive(x: Array) -> Array:
    return at_least(x, 0.0)


def between(x: Array, low: Array | float, high: Array | float) -> Array:
    return xp.where(x < low, low, xp.where(x > high, high, x))


def epsilon() -> float:
    """The relative rounding of the precision that JAX computes in."""
    return 2.0 ** (-52 if is_double() else -23)


def unreached() -> float:
    """An amount that no value reaches, and whose square is finite."""
    return 1e90 if is_double() else 1e18


def round_up(size: int, base: int) -> int:
    """The least power of `base` that holds `size`."""
    power = 1
    while power < size:
        power *= base
    return power


def stored(x: Array) -> Array:
    """`x`, computed once. On a CPU, XLA would compute it again for each read from it.

    XLA fuses through `optimization_barrier` in some versions, and through a scatter in none.
    """
    nowhere = np.zeros(2, np.int32)
    return jnp.ravel(x).at[nowhere].add(0.0, mode="promise_in_bounds").reshape(x.shape)


@jax.jit
def read_cubic(table: jax.Array, unit: Array) -> Array:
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
    """Φ(-|d|) exp(d²/2), to a relative 1e-13 in float64. XLA's own `erf` is six times slower."""
    inverse = 1 / (jnp.abs(d) + _PIVOT)
    unit = 1 - 2 * _PIVOT * inverse
    coefficients = _tail_polynomial(17 if d.dtype == jnp.float64 else 8)
    # Horner's rule on pairs of terms, which halves the chain of steps that wait for one another.
    padded, square = [0.0] * (len(coefficients) % 2) + coefficients, unit * unit
    pairs = (high * unit + low for high, low in zip(padded[::2], padded[1::2], strict=True))
    return functools.reduce(lambda total, pair: total * square + pair, pairs) * inverse


def normal_density(x: Array) -> Array:
    return xp.exp(-0.5 * x * x) * (2 * math.pi) ** -0.5


def normal(x: Array) -> tuple[Array, Array]:
    """The standard normal distribution function and density."""
    return _normal(x) if is_traced(x) else (_ndtr(x), normal_density(x))


def normal_cdf(x: Array) -> Array:
    return _normal(x)[0] if is_traced(x) else _ndtr(x)


@primitive
def _ndtr(x: Array) -> Array:
    from scipy.special import ndtr

    return ndtr(x)


defvjp(_ndtr, lambda _, x: lambda back: back * normal_density(x))


def normal_quantile(chance: Array) -> Array:
    return jax.scipy.special.ndtri(chance) if is_traced(chance) else _ndtri(chance)


@primitive
def _ndtri(chance: Array) -> Array:
    from scipy.special import ndtri

    return ndtri(chance)


defvjp(_ndtri, lambda found, _: lambda back: back / normal_density(found))


@jax.custom_jvp
def _normal(x: Array) -> _Arrays:
    x = jnp.clip(x, -FAR, FAR)
    bell = jnp.exp(-0.5 * x * x)
    tail = bell * scaled_tail(x)
    return jnp.where(x > 0, 1 - tail, tail), bell * (2 * math.pi) ** -0.5


@_normal.defjvp
def _normal_jvp(primals: _Arrays, tangents: _Arrays) -> tuple[_Arrays, _Arrays]:
    _, density = both = _normal(*primals)
    return both, (density * tangents[0], -primals[0] * density * tangents[0])
