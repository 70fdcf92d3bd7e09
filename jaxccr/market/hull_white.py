"""One-factor Hull-White rates.

The state y(t) is the short rate less today's forward rate for t. Under the t-forward measure it
is normal with mean 0 and variance v, and P(t, T) = P(0, T) / P(0, t) exp(-B y - B² v / 2).
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxccr._checks import Numbers, number
from jaxccr._pytree import Pytree

RATES = "rates"
"""The factor's name, in the correlation matrix and in greeks."""


class HullWhite(Pytree):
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


def mean_decay(exponent: Any) -> Array:
    """The mean of exp(-u) for u from 0 to `exponent`."""
    small = jnp.abs(exponent) < 1e-3
    large = jnp.where(small, 1.0, exponent)
    series = 1 - exponent / 2 * (1 - exponent / 3 * (1 - exponent / 4))
    return jnp.where(small, series, -jnp.expm1(-large) / large)
