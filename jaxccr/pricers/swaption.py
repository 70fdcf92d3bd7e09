"""European options on swaps, by Jamshidian's decomposition."""

from collections.abc import Iterator
from typing import Self

import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, column, dot, xp
from jaxccr._core.derivatives import implicit, stop_gradient
from jaxccr._core.loops import iterate
from jaxccr._core.math import at_least, normal, safe_divide, safe_sqrt
from jaxccr._core.pytree import static
from jaxccr.models.hull_white import HullWhiteModel
from jaxccr.pricers.base import (
    AbstractFormula,
    AbstractPricer,
    Lookback,
    Memory,
    Pasts,
    Use,
    is_due,
)
from jaxccr.pricers.bonds import bond_cautions, few_bonds
from jaxccr.pricers.coupons import Discounts
from jaxccr.pricers.exercised import Boundary, Exercised, Underlying

_HALVINGS, _BONDS, _FARTHEST = 44, 12, 0.7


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

    def bend(self) -> Array:
        return safe_sqrt(self.variance) / self.persistence

    def widened(self, kinks: Array, jumps: Array) -> Self:
        return self.replace(variance=at_least(self.variance, kinks**2))


class SwaptionPricer(AbstractPricer[HullWhiteModel]):
    """At `expiry` the `swap` is worth `shares` of a few bonds of these `durations`.

    It is entered on that `side` of the state `level`. Either all are `delivered`, or none.
    """

    expiry: Array
    swap: Underlying
    delivered: bool = static()
    durations: Array | None = None
    shares: Array | None = None
    level: Array | None = None
    side: Array | None = None

    @property
    def memory(self) -> Memory:  # type: ignore[override]
        return Memory.EVENTS if self.delivered else Memory.NOTHING

    @property
    def rows(self) -> int:
        return self.factor.size * _BONDS + self.swap.entries.size // (1 if self.delivered else 4)

    @property
    def scenario_rows(self) -> int:
        return (4 * self.factor.size + 32) * self.delivered

    def prepared(self, model: HullWhiteModel, use: Use) -> Self:
        swap = self.swap.replace(discounts=Discounts.of(model, self.swap.flows))
        both = lambda parts: xp.concatenate(list(parts), axis=2)
        durations = both(x * (swap.entries > 0) for x in swap.durations(model, column(self.expiry)))
        values, variance = both(swap.values(model)), column(model.variance(0.0, self.expiry))
        side, level = _break_even(*stop_gradient((values, durations, variance)))
        knots, shares = few_bonds(durations, _BONDS)
        return self.replace(swap=swap, durations=knots, shares=shares, level=level, side=side)

    def lookbacks(self) -> list[Lookback]:
        return self.swap.lookbacks(column(self.expiry), self.maturity) * self.delivered

    def formula(self, model: HullWhiteModel, time: Array, due: Array) -> BondOptionFormula:
        assert self.durations is not None and self.side is not None
        alive = (
            ~is_due(time, self.expiry) if self.delivered else is_due(self.expiry, due + 0 * time)
        )
        values, level = self._bonds(model)
        start = xp.where(alive & (self.expiry > time), self.expiry, time)
        ahead, now = column(model.duration(time, start)), column(model.variance(0.0, time))
        persistence = column(model.persistence(time, start))
        duration = column(alive) * (ahead + persistence * self.durations)
        size = column(alive * self.quantity / model.curve.discount(0.0, time))
        amount = size * values * xp.exp(-duration * duration * now / 2)
        level, variance = level - persistence * ahead * now, column(model.variance(time, start))
        terms = amount, duration, self.durations, self.side, level, persistence, variance
        rows = [(x + np.zeros(duration.shape)).reshape(len(duration), -1) for x in terms]
        alive = xp.repeat(alive, _BONDS, axis=1)
        return BondOptionFormula(np.zeros((1, alive.shape[1]), int), alive, *rows)

    def remainder(
        self, model: HullWhiteModel, pasts: Pasts, time: Array, due: Array
    ) -> Exercised | None:
        if not self.delivered:
            return None
        boundary = Boundary(column(self.expiry), self._bonds(model)[1], self.side)  # type: ignore[arg-type]
        return Exercised.of(model, pasts(None), self.swap, boundary, self.quantity, (time, due))

    def cautions(self, model: HullWhiteModel) -> Iterator[str]:
        return iter(bond_cautions(model, np.max(self.swap.flows.pay)))

    def _bonds(self, model: HullWhiteModel) -> tuple[Array, Array]:
        """Their values today, and the level with its derivatives."""
        durations = self.durations
        assert durations is not None and self.level is not None
        flows = xp.swapaxes(xp.concatenate(list(self.swap.values(model)), axis=2), 0, 1)
        values = xp.swapaxes(dot(flows, self.shares[0]), 0, 1)  # type: ignore[index]
        variance = column(model.variance(0.0, self.expiry))
        bonds = lambda x: values * xp.exp(-durations * (x + durations * variance / 2))
        total = lambda x: xp.sum(x, axis=2, keepdims=True)
        slope = -stop_gradient(total(durations * bonds(self.level)))
        inverse = (xp.abs(self.level) < _FARTHEST) * safe_divide(xp.sign(slope), xp.abs(slope))
        return values, implicit(self.level + 0 * total(values), lambda x: inverse * total(bonds(x)))


def _break_even(values: Array, durations: Array, variance: Array) -> tuple[Array, Array]:
    """Whether the swap gains as rates rise, and the state at which it is worth 0."""
    total = lambda x: xp.sum(x, axis=-1, keepdims=True)
    side = xp.where(total(values * durations) < 0, 1.0, -1.0)
    amounts: Array = side * values * xp.exp(-durations * durations * variance / 2)
    amounts = safe_divide(amounts, total(xp.abs(amounts)))

    def halve(both: Array) -> Array:
        gains = total(amounts * xp.exp(-durations * both[0])) > 0
        return xp.stack([both[0] - xp.where(gains, both[1], -both[1]), both[1] / 2])

    start = 0 * total(amounts)
    level = iterate(_HALVINGS, halve, xp.stack([start, start + 0.501 * _FARTHEST]))[0]
    return side, level
