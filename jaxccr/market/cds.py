"""Credit default swaps on a hazard rate that is constant between tenors."""

import datetime
from collections.abc import Sequence
from typing import Self

import jax
import numpy as np

from jaxccr._core.arrays import Array, anew, dot, is_traced, xp
from jaxccr._core.derivatives import implicit, stop_gradient
from jaxccr._core.loops import iterate
from jaxccr._core.math import safe_divide
from jaxccr._core.pytree import Record, static
from jaxccr.market.curves import Knots, Time, time_spent
from jaxccr.market.premiums import Premiums, premiums_of

HIGHEST_HAZARD = 50.0

_NEWTON_STEPS = 30


class Credit(Record):
    """A name's `hazards`, each up to its tenor. The last one goes on.

    With a date for `today`, its swaps are on ISDA's standard terms.
    """

    tenors: tuple[float, ...] = static()
    hazards: Array
    recovery: Array
    today: datetime.date | None = static(default=None)

    def bootstrapped(self, spreads: Array, rate: Knots) -> Self:
        """With the hazards that reprice the par spreads."""
        tenors, recovery = self.tenors, self.recovery
        at = lambda hazards: self.replace(hazards=hazards, recovery=0.0)

        def mispricing(hazards: Array, spreads: Array, recovery: Array, rate: Knots) -> Array:
            return at(hazards).par_spreads(tenors, rate) - spreads / (1 - recovery)

        quotes = spreads, recovery, rate
        held = stop_gradient(quotes)
        inverse = lambda hazards: at(hazards)._hazards_by_spread(held[2])

        def newton(hazards: Array) -> Array:
            hazards = hazards - dot(inverse(hazards), mispricing(hazards, *held))
            # A spread that no hazard reaches must not spoil those before it.
            return xp.clip(xp.nan_to_num(hazards, nan=HIGHEST_HAZARD), -1, HIGHEST_HAZARD)

        root = iterate(_NEWTON_STEPS, newton, 0 * mispricing(np.zeros(len(tenors)), *held), 1e-13)
        slopes = inverse(root)
        return self.replace(hazards=implicit(root, lambda x: dot(slopes, mispricing(x, *quotes))))

    def survival(self, times: Time) -> Array:
        return xp.exp(-xp.sum(self.hazards * self._time_spent(times), axis=-1))

    def legs(self, tenors: Sequence[float], rate: Knots) -> tuple[Array, Array]:
        """For each tenor, the value of 1 paid at default, and of a premium of 1 a year."""
        premiums = premiums_of(tuple(tenors), self.today)
        return _legs(self.survival(anew(premiums.times)), premiums, rate)

    def par_spreads(self, tenors: Sequence[float], rate: Knots) -> Array:
        protection, annuity = self.legs(tenors, rate)
        return (1 - self.recovery) * protection / annuity

    def widened(self, spreads: Array, rate: Knots) -> Self:
        """With small amounts added to the par spreads at its tenors."""
        held = (self, rate) if is_traced(self, rate) else stop_gradient((self, rate))
        moves = dot(Credit._hazards_by_spread(*held), safe_divide(spreads, 1 - self.recovery))
        return self.replace(hazards=self.hazards + moves)

    def _time_spent(self, times: Time) -> Array:
        return time_spent(np.array(self.tenors[:-1]), times)

    def _hazards_by_spread(self, rate: Knots) -> Array:
        """The derivatives of the hazards in the par spreads, at a recovery of 0."""
        premiums, size = premiums_of(self.tenors, self.today), len(self.tenors)
        alive, spent = self.survival(anew(premiums.times)), self._time_spent(anew(premiums.times))
        protection, annuity = _legs(alive, premiums, rate)
        gains, losses = _legs(-alive * xp.moveaxis(spent, -1, 0), premiums, rate)
        slopes = ((gains - losses * protection / annuity) / annuity).T + 1e-30 * np.eye(size)
        return 1 / slopes if size == 1 else xp.tril(xp.linalg.inv(slopes))


def _legs(alive: Array, premiums: Premiums, rate: Knots) -> tuple[Array, Array]:
    """Both are linear in the chances of being `alive` at the times."""
    times, protected, accrued, coupon, paid, rebate, settlement = jax.tree.map(anew, premiums)
    discount = lambda time: xp.exp(-rate.accrued(0.0, time))
    defaults = -xp.diff(alive) * discount((times[:, 1:] + times[:, :-1]) / 2)
    earned = coupon * alive[..., 1:] * discount(paid) + accrued * defaults
    refund = rebate * alive[..., 0] * discount(settlement + 0 * rebate)
    return (protected * defaults).sum(axis=-1), earned.sum(axis=-1) - refund
