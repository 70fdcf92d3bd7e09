"""Floating legs whose notional is reset, before each period, to an amount of another currency.

Until then a period is worth a share of a bond in that currency, whose model prices it. As in
today's price, the leg's own rates then count at their forwards: they all but cancel.
"""

from typing import ClassVar, Self

import jax
import numpy as np

from jaxccr._core.arrays import Array, column, compacted, inner, take, xp
from jaxccr._core.pytree import static
from jaxccr.models.hull_white import HullWhiteModel
from jaxccr.models.joint import Factors
from jaxccr.pricers.base import (
    AbstractPricer,
    AbstractRemainder,
    Lookback,
    Memory,
    Pasts,
    Read,
    Use,
    is_due,
)
from jaxccr.pricers.bonds import BondFormula
from jaxccr.pricers.coupons import Discounts, Running, discounted
from jaxccr.products.flows import Resets


class LogNormals(AbstractRemainder):
    """Rows that have the mean `amount`, and logs with these `loadings`."""

    alive: Array
    amount: Array
    loadings: Array

    def value(self, read: Read) -> Array:
        if not (rows := compacted(xp.any(self.alive, axis=0))).size:
            return np.zeros((1, 1), np.float32)
        own = jax.tree.map(lambda array: take(array, rows), self)
        amount = own.amount * xp.exp(-inner(own.loadings, own.loadings) / 2)
        # Notionals that are lent and repaid cancel, so only their moves are rounded.
        return self.summed(amount, xp.expm1(read(own.loadings))) + column(amount.sum(axis=1))


class ResetPricer(AbstractPricer[HullWhiteModel]):
    """The legs are in the `currency` that `leg` models. Signed `pairs` give the exchange rate."""

    resets: Resets
    currency: int = static()
    pairs: tuple[tuple[int, float], ...] = static()
    leg: HullWhiteModel | None = None
    weights: tuple[Array, ...] = ()

    memory: ClassVar[Memory] = Memory.EVENTS

    @property
    def rows(self) -> int:
        return self.resets.fix.size

    @property
    def scenario_rows(self) -> int:
        return 6 * self.factor.size

    def linked(self, factors: Factors) -> Self:
        return self.replace(leg=factors.models[self.currency])

    def prepared(self, model: HullWhiteModel, use: Use) -> Self:
        leg = self.leg
        assert leg is not None
        flows, start = self.resets.flows, xp.maximum(self.resets.flows.begins, 0.0)
        own = (leg.interest_weights(self.resets.opens, 0), *vars(Discounts.of(leg, flows)).values())
        since = leg.interest_weights(start, 0)
        return self.replace(
            weights=(model.interest_weights(start, 0), *(x - since for x in own)), leg=None
        )

    def lookbacks(self) -> list[Lookback]:
        flows = self.resets.flows
        resets = [Lookback(at, self.resets.fix, flows.pay) for at, _ in self.pairs]
        fixings = flows.coupons.fix * (not flows.coupons.overnight)
        return [
            *resets,
            Lookback(self.currency, fixings, flows.pay),
            Lookback(None, 0 * fixings, flows.pay),
        ]

    def formula(self, model: HullWhiteModel, time: Array, due: Array) -> BondFormula:
        flat = lambda array: array.reshape(len(array), -1)
        alive = is_due(flat(self.resets.fix), due + 0 * time) & flat(self._unknown())
        duration = model.duration(time, xp.where(alive, flat(self.resets.flows.begins), time))
        return BondFormula.of(model, time, alive, flat(sum(self._values(model))), duration)

    def remainder(self, model: HullWhiteModel, pasts: Pasts, time: Array, due: Array) -> LogNormals:
        leg = self.leg
        assert leg is not None
        running, resets = Running.of(self.resets.flows, due), self.resets
        coupons, fix, opens = running.coupons, running.read(resets.fix), running.read(resets.opens)
        alive = running.read(self._unknown() & is_due(resets.flows.pay, column(due))) & ~is_due(
            fix, due
        )
        ahead = lambda of, until: column(of.duration(time, xp.maximum(until, time)))
        start, state = running.read(resets.flows.begins), pasts(self.currency).now()
        fixed = ahead(leg, start) * state - ahead(model, start) * pasts(None).now()
        for at, sign in self.pairs:
            fixed = fixed + sign * (pasts(at).at(xp.minimum(fix, time)) - pasts(at).now())
        paid = fixed - ahead(leg, coupons.pay) * state
        grown = paid + coupons.loadings(leg, pasts(self.currency), time)
        counted = xp.concatenate([alive & is_due(opens, due), alive, alive], axis=1)
        values = xp.concatenate(list(map(running.read, self._values(model))), axis=1)
        loadings = xp.concatenate([fixed - ahead(leg, opens) * state, paid, grown], axis=1)
        if pasts(self.pairs[0][0]).model.jump is not None:
            values = values * xp.exp(self._jumped(model, pasts, running, time))
        return LogNormals(counted, counted * values / model.curve.discount(0.0, time), loadings)

    def _jumped(self, model: HullWhiteModel, pasts: Pasts, running: Running, time: Array) -> Array:
        """What jumps at default add to the logs of the remainder's rows."""
        leg, coupons, resets = self.leg, running.coupons, self.resets
        assert leg is not None
        ahead = lambda of, until: of.duration(time, xp.maximum(until, time)) * of.jumped(time)
        start, fix = running.read(resets.flows.begins), xp.minimum(running.read(resets.fix), time)
        fixed = ahead(leg, start) - ahead(model, start)
        for at, sign in self.pairs:
            fixed = fixed + sign * (pasts(at).model.jumped(fix) - pasts(at).model.jumped(time))
        paid = fixed - ahead(leg, coupons.pay)
        slope, fixings = coupons.fixings(leg, time)
        grown = paid + slope * leg.jumped(time) + sum(x * leg.jumped(at) for at, x in fixings)
        return xp.concatenate([fixed - ahead(leg, running.read(resets.opens)), paid, grown], axis=1)

    def _unknown(self) -> Array:
        return (self.resets.flows.known != 0) | (self.resets.flows.coupons.amount != 0)

    def _values(self, model: HullWhiteModel) -> list[Array]:
        """Today, of each period's opening, known and floating flows."""
        flows = self.resets.flows
        assert self.leg is not None
        bond = column(self.quantity) * discounted(model, self.weights[0])
        each = zip(
            (self.resets.opening, flows.known, flows.coupons.amount), self.weights[1:], strict=True
        )
        return [bond * amount * discounted(self.leg, weights) for amount, weights in each]
