"""European options on swaps, by Jamshidian's decomposition."""

from collections.abc import Iterator
from typing import Self

import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, column, xp
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.loops import iterate
from jaxccr._core.math import at_least, normal, positive
from jaxccr.models.base import expanded
from jaxccr.models.hull_white import HullWhiteModel
from jaxccr.pricers.base import AbstractFormula, AbstractPricer, pricer_for
from jaxccr.pricers.swap import bond_cautions, swap_pricer
from jaxccr.products.swap import Swaption

_NEWTON_STEPS = 8


class BondOptionFormula(AbstractFormula):
    """A bond `amount` exp(-`duration` x the state), paid if the state at expiry is past `level`.

    That state has the mean `persistence` x the state now, less `at_expiry` x `variance`.
    """

    amount: Array
    duration: Array
    at_expiry: Array
    side: Array
    level: Array
    persistence: Array
    variance: Array

    def value(self, states: Array) -> Array:
        variance = jnp.maximum(self.variance, 1e-24)
        gaps = self.persistence * states - self.level - self.at_expiry * variance
        paid = normal(gaps * (self.side / jnp.sqrt(variance)))[0]
        return self.amount * jnp.exp(-self.duration * states) * paid

    def largest_leg(self, states: Array) -> Array:
        return self.amount * xp.exp(-self.duration * states)

    def widened(self, kinks: Array, jumps: Array) -> Self:
        return self.replace(variance=at_least(self.variance, kinks**2))


class SwaptionPricer(AbstractPricer[HullWhiteModel]):
    """`maturity` is the expiry. A payer then gets the `amounts` on `dates`, if they are `paid`."""

    side: Array
    dates: Array
    amounts: Array
    paid: Array

    @property
    def rows(self) -> int:
        return self.dates.size

    def formula(self, model: HullWhiteModel, time: Array, due: Array) -> BondOptionFormula:
        alive, start, _ = map(column, self.pending(model, time, due))
        model, time, dates = expanded(model), column(time), xp.maximum(self.dates, start)
        at_expiry, duration = model.duration(start, dates), model.duration(time, dates)
        now, persistence = model.variance(0.0, time), model.persistence(time, start)

        def bonds(time: Array, duration: Array) -> Array:
            convexity = duration * duration * model.variance(0.0, time) / 2
            return self.amounts * xp.exp(-model.curve.interest(time, dates) - convexity)

        level = _break_even(bonds(start, at_expiry), at_expiry)
        level = level - persistence * model.duration(time, start) * now
        amount = alive * column(self.side * self.quantity) * bonds(time, duration)
        variance = model.variance(time, start)
        terms = duration, at_expiry, column(self.side), level, persistence, variance
        rows = ((x + np.zeros(dates.shape)).reshape(len(dates), -1) for x in (amount, *terms))
        alive = (alive & self.paid).reshape(len(dates), -1)
        return BondOptionFormula(np.zeros((1, alive.shape[1]), int), alive, *rows)

    def cautions(self, model: HullWhiteModel) -> Iterator[str]:
        return bond_cautions(model, self.dates.max())


def _break_even(amounts: Array, durations: Array) -> Array:
    """The state at which the bonds sum to 0. The log of gains over losses is nearly straight."""

    def step(state: Array, amounts: Array, durations: Array) -> Array:
        bonds = amounts * xp.exp(-durations * state)
        total = lambda x: xp.sum(x, axis=-1, keepdims=True)
        gains, losses = positive(bonds) + 1e-15, positive(-bonds) + 1e-15
        slope = total(losses * durations) / total(losses) - total(gains * durations) / total(gains)
        move = xp.log(total(gains) / total(losses)) / at_least(slope, 1e-6)
        return xp.clip(state - move, -0.7, 0.7)

    held = stop_gradient((amounts, durations))
    near = iterate(_NEWTON_STEPS, lambda state: step(state, *held), 0 * held[0][..., :1], 1e-14)
    return step(near, amounts, durations)


@pricer_for.register
def swaption_pricer(product: Swaption, factor: np.ndarray, model: HullWhiteModel) -> SwaptionPricer:
    swap = swap_pricer(product, factor, model)
    dates = np.hstack([swap.maturity[:, None], swap.dates])
    amounts = xp.concatenate([np.ones((len(dates), 1)), swap.amounts], axis=1)
    paid = np.diff(dates, prepend=0.0) > 0
    return SwaptionPricer(factor, swap.quantity, swap.maturity, swap.side, dates, amounts, paid)
