"""One-factor Hull-White rates.

The state y(t) is the short rate less today's forward rate for t. Under the t-forward measure it
is normal with mean 0 and variance v, and P(t, T) = P(0, T) / P(0, t) exp(-B y - B² v / 2).
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxccr._core.checks import Numbers, number
from jaxccr._core.pytree import Checked

RATES = "rates"
"""The factor's name, in the correlation matrix and in greeks."""


class HullWhite(Checked):
    """dr = (θ(t) - `reversion` r) dt + `vol` dW, where θ fits today's zero curve.

    `vol` is absolute: 0.01 is 100 basis points a year. `reversion` may be 0.
    """

    vol: Numbers
    reversion: Numbers = 0.0

    def __post_init__(self) -> None:
        self._set(
            vol=number(self.vol, "Hull-White vol (0.01 is 100 bp)", at_least=0, at_most=0.1),
            reversion=number(self.reversion, "reversion", at_least=0, at_most=2),
        )


@jax.custom_jvp
def decayed(rate: Array, span: Array) -> Array:
    """The integral of exp(-`rate` u) for u from 0 to `span`."""
    rate = jnp.maximum(rate, 1e-18)
    return -jnp.expm1(-rate * span) * (1 / rate)


def _slope_in_rate(moved: Array, found: Array, rate: Array, span: Array) -> Array:
    exponent = rate * span
    small = jnp.abs(exponent) < 0.03
    series = 1 - 2 * exponent / 3 * (1 - 3 * exponent / 8 * (1 - 4 * exponent / 15))
    exact = (span * (1 - rate * found) - found) / jnp.where(small, 1.0, rate)
    return moved * jnp.where(small, -(span**2) / 2 * series, exact)


# Risk reports never move the rate, and these rules leave them far less to compile.
@functools.partial(decayed.defjvp, symbolic_zeros=True)
def _decayed_jvp(primals: tuple[Array, Array], tangents: tuple[Any, Any]) -> tuple[Array, Array]:
    found, (faster, longer) = decayed(*primals), tangents
    parts = [] if isinstance(longer, SymbolicZero) else [longer * (1 - primals[0] * found)]
    parts += [] if isinstance(faster, SymbolicZero) else [_slope_in_rate(faster, found, *primals)]
    return found, sum(parts[1:], parts[0]) if parts else 0 * found
