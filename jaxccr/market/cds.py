"""Credit default swaps on a hazard rate that is constant between tenors.

The premium is paid quarterly in arrears, counting back from the tenor. A default is taken to fall
in the middle of its period, and pays the premium accrued until then.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from jaxccr._core.arrays import Array, dot, is_traced, xp
from jaxccr._core.derivatives import implicit, stop_gradient
from jaxccr._core.loops import iterate
from jaxccr._core.math import safe_divide
from jaxccr._core.pytree import Record, static
from jaxccr._core.tenors import SAME_DATE
from jaxccr.market.curves import Knots, Time, time_spent

HIGHEST_HAZARD = 50.0

_PERIOD = 0.25
_NEWTON_STEPS = 30


class Credit(Record):
    """A name's `hazards`, each up to its tenor. The last one goes on."""

    tenors: tuple[float, ...] = static()
    hazards: Array
    recovery: Array

    @classmethod
    def bootstrap(
        cls, tenors: tuple[float, ...], spreads: Array, recovery: Array, rate: Knots
    ) -> Self:
        """With the hazards that reprice the par spreads."""

        def mispricing(hazards: Array, spreads: Array, recovery: Array, rate: Knots) -> Array:
            return cls(tenors, hazards, 0.0).par_spreads(tenors, rate) - spreads / (1 - recovery)  # type: ignore[arg-type]

        quotes = spreads, recovery, rate
        held = stop_gradient(quotes)
        inverse = lambda hazards: cls(tenors, hazards, held[1])._hazards_by_spread(held[2])

        def newton(hazards: Array) -> Array:
            hazards = hazards - dot(inverse(hazards), mispricing(hazards, *held))
            # A spread that no hazard reaches must not spoil those before it.
            return xp.clip(xp.nan_to_num(hazards, nan=HIGHEST_HAZARD), -1, HIGHEST_HAZARD)

        root = iterate(_NEWTON_STEPS, newton, 0 * mispricing(np.zeros(len(tenors)), *held), 1e-13)
        slopes = inverse(root)
        return cls(tenors, implicit(root, lambda x: dot(slopes, mispricing(x, *quotes))), recovery)

    def survival(self, times: Time) -> Array:
        return xp.exp(-xp.sum(self.hazards * self._time_spent(times), axis=-1))

    def legs(self, tenors: Sequence[float], rate: Knots) -> tuple[Array, Array]:
        """For each tenor, the value of 1 paid at default, and of a premium of 1 a year."""
        dates = _premium_dates(tenors)
        return _legs(self.survival(dates), dates, rate)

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
        dates, size = _premium_dates(self.tenors), len(self.tenors)
        alive = self.survival(dates)
        protection, annuity = _legs(alive, dates, rate)
        gains, losses = _legs(-alive * xp.moveaxis(self._time_spent(dates), -1, 0), dates, rate)
        slopes = ((gains - losses * protection / annuity) / annuity).T + 1e-30 * np.eye(size)
        return 1 / slopes if size == 1 else xp.tril(xp.linalg.inv(slopes))


def _premium_dates(tenors: Sequence[float]) -> np.ndarray:
    periods = int(np.ceil(max(tenors) / _PERIOD - SAME_DATE))
    return np.maximum(np.asarray(tenors)[:, None] - _PERIOD * np.arange(periods, -1, -1), 0)


def _legs(alive: Array, dates: np.ndarray, rate: Knots) -> tuple[Array, Array]:
    """Both are linear in the chances of being `alive` on the dates."""
    ends, lengths = dates[:, 1:], np.diff(dates)
    defaults = -xp.diff(alive) * xp.exp(-rate.accrued(0.0, ends - lengths / 2))
    premiums = lengths * (alive[..., 1:] * xp.exp(-rate.accrued(0.0, ends)) + defaults / 2)
    return defaults.sum(axis=-1), premiums.sum(axis=-1)
