"""The SABR model, whose second state is the log of the vol over today's."""

from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, xp
from jaxccr._core.checks import Numbers, number
from jaxccr._core.math import at_least, safe_sqrt, stored
from jaxccr.market.smiles import AbstractStochasticVol

_LEAST_NU = 1e-4


class SABR(AbstractStochasticVol):
    """dY = a Y^beta dW and da = nu a dB, for the spot less its carry Y, which is absorbed at 0.

    Give it in place of a `vol`. The model itself is solved, and not Hagan's formula.

    Args:
        alpha: Today's a. The vol at the money is about alpha spot^(beta - 1).
        beta, nu: The power, from 0 to 1, and the vol of vol.
        rho: The correlation of W and B.

    >>> ccr.SABR(alpha=0.25, beta=0.6, nu=0.3, rho=-0.5)
    SABR(alpha=0.25, beta=0.6, nu=0.3, rho=-0.5)
    """

    alpha: Numbers
    beta: Numbers
    nu: Numbers
    rho: Numbers

    _held: ClassVar[tuple[str, ...]] = ("beta",)
    _ranges: ClassVar[Mapping[str, tuple[float, float]]] = {
        "alpha": (0, np.inf),
        "beta": (0, 1),
        "nu": (0, 5),
        "rho": (-1, 1),
    }

    def __post_init__(self) -> None:
        self._set(
            alpha=number(self.alpha, "alpha", above=0),
            beta=number(self.beta, "beta", at_least=0, at_most=1),
            nu=number(self.nu, "nu", at_least=0, at_most=5),
            rho=number(self.rho, "rho", at_least=-1, at_most=1),
        )

    def local_vol(self, time: Array, spot: Array, carry: Array) -> Array:
        """That of today's a."""
        return self._mean_vol(time, time, xp.log(spot), carry)

    def _mean_vol(self, start: Array, end: Array, logs: Array, carry: Array) -> Array:
        return self.alpha * xp.exp((self.beta - 1) * (logs - carry))

    def _start(self) -> Array:
        return 0 * self.nu

    def _coefficients(self, state: Array) -> tuple[Array, Array, Array]:
        return jnp.exp(state), 0 * state - self.nu**2 / 2, 0 * state + self.nu

    def _advance(self, state: Array, span: Array, normal: Array) -> tuple[Array, ...]:
        nu, vol = at_least(self.nu, _LEAST_NU), stored(jnp.exp(state))
        move = nu * safe_sqrt(span) * normal - nu**2 * span / 2
        gain = stored(jnp.expm1(move))
        return state + move, vol**2 * span * (1 + gain + gain**2 / 2), vol * gain / nu, 0 * state
