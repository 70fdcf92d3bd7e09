"""Heston's model, whose second state is the variance."""

from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, column, dot, xp
from jaxccr._core.checks import Numbers, number
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.math import at_least, normal_cdf, positive, safe_sqrt, stored
from jaxccr.market.smiles import AbstractStochasticVol
from jaxccr.market.surface import time_values
from jaxccr.models.mesh import nodes_of

_LEAST_SIGMA, _SWITCH = 1e-4, 1.5
_PANELS = np.append(np.linspace(0.25, 4, 16), np.geomspace(4, 600, 81)[1:])
"""Of the Fourier integral, in units of 1 over the log spot's standard deviation."""


class Heston(AbstractStochasticVol):
    """dS / S = carry dt + √v dW, and dv = kappa (theta - v) dt + sigma √v dB.

    Give it in place of a `vol`. Feller's condition need not hold.

    Args:
        v0, theta: Today's variance and its level in the long run: 0.04 is a vol of 20%.
        kappa, sigma: Its rate of reversion a year, and its own vol.
        rho: The correlation of W and B.

    >>> ccr.Underlying(100, ccr.Heston(v0=0.04, kappa=1.5, theta=0.05, sigma=0.5, rho=-0.7)).vol.rho
    array(-0.7)
    """

    v0: Numbers
    kappa: Numbers
    theta: Numbers
    sigma: Numbers
    rho: Numbers

    _floor: ClassVar[float] = 0.0
    _ranges: ClassVar[Mapping[str, tuple[float, float]]] = {
        "v0": (0, 9),
        "kappa": (1e-4, 100),
        "theta": (1e-6, 9),
        "sigma": (0, 10),
        "rho": (-1, 1),
    }

    def __post_init__(self) -> None:
        self._set(
            v0=number(self.v0, "v0 (0.04 is a vol of 20%)", at_least=0, at_most=9),
            kappa=number(self.kappa, "kappa", above=0, at_most=100),
            theta=number(self.theta, "theta (0.04 is a vol of 20%)", above=0, at_most=9),
            sigma=number(self.sigma, "sigma", at_least=0, at_most=10),
            rho=number(self.rho, "rho", at_least=-1, at_most=1),
        )

    def local_vol(self, time: Array, spot: Array, carry: Array) -> Array:
        """1, because the variance holds all of the vol."""
        return np.ones(())

    def _typical_vol(self, spot: Array) -> Array:
        return xp.sqrt(self._mean_variance(self.v0, np.ones(())))

    def _mean_variance(self, state: Array, span: Array) -> Array:
        """The mean of the variance's integral."""
        return self.theta * span - (state - self.theta) * xp.expm1(-self.kappa * span) / self.kappa

    def _start(self) -> Array:
        return self.v0

    def _coefficients(self, state: Array) -> tuple[Array, Array, Array]:
        return safe_sqrt(state), self.kappa * (self.theta - state), self.sigma * safe_sqrt(state)

    def _advance(self, state: Array, span: Array, normal: Array) -> tuple[Array, ...]:
        """By Andersen's quadratic-exponential scheme (2008), which matches two moments."""
        sigma, lost = at_least(self.sigma, _LEAST_SIGMA), -jnp.expm1(-self.kappa * span)
        mean = at_least(state + (self.theta - state) * lost, 1e-10)
        spread = lost / self.kappa * (state * (1 - lost) + self.theta * lost / 2)
        ratio = at_least(sigma**2 * spread / mean**2, 1e-14)
        inverse = 2 / jnp.minimum(ratio, _SWITCH)
        square = inverse - 1 + inverse * jnp.sqrt(1 - 1 / inverse)
        quadratic = (normal * (2 * jnp.sqrt(square) + normal) - 1) / (1 + square)
        alive = 2 / (1 + jnp.maximum(ratio, _SWITCH))
        exponential = positive(jnp.log(alive / at_least(normal_cdf(-normal), 1e-18))) / alive - 1
        move = stored(mean * jnp.where(ratio > _SWITCH, exponential, quadratic))
        # The integral is regressed on the move, which holds for a step of any length.
        slope, usual = lost / (2 - lost) / self.kappa, self._mean_variance(state, span)
        explained = 1 + self.kappa * slope
        return (
            positive(mean + move),
            positive(usual + slope * move),
            move * explained / sigma,
            positive(usual - spread * explained**2),
        )

    def _calls(self, time: Array, strikes: Array, scale: Array | float = 1.0) -> Array:
        """By Lewis's integral (2001), less that of Black's formula at the mean variance."""
        variance = scale**2 * self._mean_variance(self.v0, time)
        sigma = at_least(scale * self.sigma, _LEAST_SIGMA)
        waves, weights = (x / jnp.sqrt(stop_gradient(variance)) for x in nodes_of(_PANELS, 8))
        squares, pull = waves**2 + 0.25, self.kappa - self.rho * sigma * (0.5 + 1j * waves)
        root = jnp.sqrt(pull**2 + sigma**2 * squares)
        limit, decay = -squares / (pull + root), jnp.exp(-root * time)
        ratio = sigma**2 * limit / (pull + root)
        level = limit * time - 2 / sigma**2 * jnp.log1p(ratio * (1 - decay) / (1 - ratio))
        exponent = self.kappa * self.theta * level + self.v0 * limit * (1 - decay) / (
            1 - ratio * decay
        )
        gap = (jnp.exp(scale**2 * exponent) - jnp.exp(-variance * squares / 2)) * weights / squares
        phases = waves * column(jnp.log(strikes))
        integral = dot(jnp.cos(phases), gap.real) + dot(jnp.sin(phases), gap.imag)
        black = time_values(strikes, jnp.sqrt(variance))[0] + positive(1 - strikes)
        return black - jnp.sqrt(strikes) / np.pi * integral
