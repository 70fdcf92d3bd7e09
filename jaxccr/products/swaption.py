"""European options on swaps, by Jamshidian's decomposition."""

from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxccr._core.errors import InputError
from jaxccr._core.math import positive
from jaxccr._core.normal import normal
from jaxccr.market.model import Model
from jaxccr.products.base import Quote, Terms
from jaxccr.products.legs import years_to
from jaxccr.products.swap import Swap

_NEWTON_STEPS = 8


class Swaption(Swap):
    """The right to enter a `Swap` on its `start`, settled then in cash at the swap's value.

    It takes the arguments of `Swap`: `start` is the expiry, and `maturity` the swap's end.

    >>> Swaption("payer", strike=0.03, maturity="10y", start="2y", quantity=1e6)
    Swaption(1 trade)
    """

    def __post_init__(self) -> None:
        if self.fixing is not None:
            raise InputError("A swaption's swap has not begun, so it has no fixing. Leave it out.")
        for start in self._moments(self.start, "start"):
            if years_to(start, self.valuation_date) <= 0:
                raise InputError("A swaption's start is its expiry. Give a start after today.")
        super().__post_init__()

    def maturities(self) -> np.ndarray:
        return np.array([years_to(moment, self.valuation_date) for moment in self.start])

    def payments(self) -> list[np.ndarray]:
        return list(self.maturities()[:, None])

    def terms(self, factor: Any) -> Terms:
        swap: Any = super().terms(factor)
        return SwaptionTerms(
            factor, self.quantity, swap.maturity, swap.side, swap.dates, swap.amounts
        )


class SwaptionQuote(Quote):
    """Bonds `amounts` exp(-`durations` x the state), paid if the state at expiry is past `level`.

    That state has the mean `persistence` x the state now, less `at_expiry` durations x `variance`.
    """

    amounts: Array
    durations: Array
    at_expiry: Array
    side: Array
    level: Array
    persistence: Array
    variance: Array

    def value(self, state: Array) -> Array:
        variance = jnp.maximum(self.variance, 1e-24)[:, None]
        gaps = (self.persistence[:, None] * state - self.level[:, None])[:, None]
        scores = gaps - (self.at_expiry * variance)[..., None]
        paid = normal(scores * (self.side[:, None] / jnp.sqrt(variance))[..., None])[0]
        bonds = jnp.exp(-self.durations[..., None] * state[:, None]) * paid
        return jnp.einsum("tf,tfp->tp", self.amounts, bonds, precision="highest")

    def widened(self, kinks: Array, jumps: Array) -> Self:
        least = kinks[self.factor] ** 2
        return self.replace(variance=jnp.where(self.variance > least, self.variance, least))


class SwaptionTerms(Terms):
    """`maturity` is the expiry. A payer then gets 1 and the `amounts` on `dates`."""

    side: Array
    dates: Array
    amounts: Array

    usual_count: ClassVar[int] = 1

    def quote(self, model: Model, time: Array, due: Array) -> SwaptionQuote:
        own, (alive, expiry, _) = model.of_rates(), self.pending(model, time, due)
        start, now = expiry[:, None], own.variance(0.0, time)
        dates = jnp.hstack([start, jnp.maximum(self.dates, start)])
        amounts = jnp.hstack([jnp.ones_like(start), self.amounts])
        at_expiry, durations = own.duration(start, dates), own.duration(time, dates)
        convexity = at_expiry**2 * own.variance(0.0, start) / 2
        level = _break_even(amounts * jnp.exp(-model.interest(start, dates) - convexity), at_expiry)
        size = jnp.where(alive, self.side * self.quantity, 0.0)[:, None]
        persistence = own.persistence(time, expiry)
        return SwaptionQuote(
            factor=self.factor,
            alive=alive,
            amounts=size * amounts * jnp.exp(-model.interest(time, dates) - durations**2 * now / 2),
            durations=durations,
            at_expiry=at_expiry,
            side=self.side,
            level=level - persistence * own.duration(time, expiry) * now,
            persistence=persistence,
            variance=own.variance(time, expiry),
        )


def _break_even(amounts: Array, durations: Array) -> Array:
    """The state at which the bonds sum to 0. The log of gains over losses is nearly straight."""

    def step(state: Array, amounts: Array, durations: Array) -> Array:
        bonds = amounts * jnp.exp(-durations * state[:, None])
        sides = positive(jnp.stack([bonds, -bonds])) + 1e-15
        sums = sides.sum(axis=-1)
        spans = jnp.sum(sides * durations, axis=-1) / sums
        slope = jnp.maximum(spans[1] - spans[0], 1e-6)
        return jnp.clip(state - jnp.log(sums[0] / sums[1]) / slope, -0.7, 0.7)

    held = jax.lax.stop_gradient((amounts, durations))
    near = jax.lax.fori_loop(0, _NEWTON_STEPS, lambda _, at: step(at, *held), 0 * held[0][:, 0])
    return step(near, amounts, durations)
