"""Caplets and floorlets under Hull-White, where each period's growth is log-normal."""

from collections.abc import Iterator
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, column, compacted, inner, take, xp
from jaxccr._core.math import at_least, normal_cdf, positive, safe_divide, safe_sqrt
from jaxccr.models.hull_white import HullWhiteModel
from jaxccr.pricers.base import (
    AbstractFormula,
    AbstractPricer,
    AbstractRemainder,
    Lookback,
    Memory,
    Pasts,
    Read,
    Use,
    is_due,
)
from jaxccr.pricers.black import black
from jaxccr.pricers.bonds import BondFormula, bond_cautions
from jaxccr.pricers.coupons import Coupons, Discounts, Running, discounted
from jaxccr.products.flows import Options


class CapletFormula(AbstractFormula):
    """So many bonds of that `duration`, times Black's value of an option on the growth.

    The log of the growth over its strike is `level` + `slope` x the state, and has `width` left.
    """

    amount: Array
    duration: Array
    level: Array
    slope: Array
    width: Array
    side: Array

    def value(self, states: Array) -> Array:
        moneyness, zero = self.level + self.slope * states, jnp.zeros(())
        option = black(moneyness, zero, self.width, self.side, self.side, zero)
        return self.amount * jnp.exp(-self.duration * states) * option

    def largest_leg(self, states: Array) -> Array:
        return self.amount * xp.exp(-self.duration * states)

    def bend(self) -> Array:
        return safe_divide(self.width, self.slope, np.inf)

    def widened(self, kinks: Array, jumps: Array) -> Self:
        return self.replace(width=at_least(self.width, kinks * self.slope))


class FixedCaplets(AbstractRemainder):
    """Rows whose rate is fixed, or in part if they have a `width` left. As for `CapletFormula`."""

    alive: Array
    amount: Array
    duration: Array
    level: Array
    growth: Array
    width: Array | None
    side: Array
    state: Array

    def value(self, read: Read) -> Array:
        if not (rows := compacted(xp.any(self.alive, axis=0))).size:
            return np.zeros((1, 1), np.float32)
        state = read(self.state)
        own = jax.tree.map(lambda x: take(x, rows).astype(state.dtype), self.replace(state=None))
        moneyness, side = column(own.level) + read(own.growth), column(own.side)
        if own.width is None:
            option = positive(side * xp.expm1(moneyness))
        else:
            width = column(own.width) + 1e-7
            cash = side * (moneyness / width - width / 2)
            asset = xp.exp(moneyness) * normal_cdf(cash + side * width)
            option = side * (asset - normal_cdf(cash))
        return self.summed(own.amount, option * xp.exp(-column(own.duration) * state))


class CapletPricer(AbstractPricer[HullWhiteModel]):
    """Each row is one leg of options."""

    options: Options
    discounts: Discounts | None = None

    memory: ClassVar[Memory] = Memory.EVENTS

    @property
    def rows(self) -> int:
        return self.options.strike.size

    @property
    def scenario_rows(self) -> int:
        return 3 * self.factor.size

    def prepared(self, model: HullWhiteModel, use: Use) -> Self:
        return self.replace(discounts=Discounts.of(model, self.options.flows))

    def lookbacks(self) -> list[Lookback]:
        flows = self.options.flows
        return [Lookback(None, flows.coupons.fix * (not flows.coupons.overnight), flows.pay)]

    def formula(self, model: HullWhiteModel, time: Array, due: Array) -> CapletFormula | None:
        flows = self.options.flows
        own = flows.coupons
        alive = own.pending & is_due(own.fix, column(time)) & is_due(flows.pay, column(due))
        alive = alive.reshape(len(alive), -1)
        rows = compacted(xp.any(alive, axis=0) | (np.arange(alive.shape[1]) == 0))
        row = lambda array: take(array.reshape(len(array), -1), rows)
        alive, times = row(alive), map(row, (own.fix, own.start, own.end, flows.pay))
        coupons = Coupons._make([alive, *(xp.where(alive, x, time) for x in times), own.overnight])
        bond, level = self._terms(model, coupons, time, row)
        slope = model.duration(time, coupons.end) - model.duration(time, coupons.start)
        level = level + slope * (bond.duration - slope / 2) * model.variance(0.0, time)
        width, side = safe_sqrt(coupons.variance_left(model, time)), row(self.options.side)
        return CapletFormula(
            bond.factor, alive, bond.amount, bond.duration, level, slope, width, side
        )

    def remainder(
        self, model: HullWhiteModel, pasts: Pasts, time: Array, due: Array
    ) -> FixedCaplets:
        running, past = Running.of(self.options.flows, due), pasts(None)
        coupons = running.coupons
        coupons = coupons._replace(alive=coupons.alive & ~is_due(coupons.fix, time))
        bond, level = self._terms(model, coupons, time, running.read)
        growth, now = coupons.loadings(model, past, time), past.now()
        level = level + inner(growth, column(bond.duration) * now - growth / 2)
        width = safe_sqrt(coupons.variance_left(model, time)) if coupons.overnight else None
        side, amount = running.read(self.options.side), bond.amount
        if model.jump is not None:  # the drivers do not hold it
            level = level + coupons.fixings(model, time)[0] * model.jumped(time)
            amount = amount * xp.exp(-bond.duration * model.jumped(time))
        return FixedCaplets(coupons.alive, amount, bond.duration, level, growth, width, side, now)

    def cautions(self, model: HullWhiteModel) -> Iterator[str]:
        return iter(bond_cautions(model, np.max(self.options.flows.pay)))

    def _terms(
        self, model: HullWhiteModel, coupons: Coupons, time: Array, rows: Read
    ) -> tuple[BondFormula, Array]:
        """The bonds that pay the strikes, and the log of the forward growth over its strike."""
        flows, strike = self.options.flows, self.options.strike
        assert self.discounts is not None
        paid, grown = (discounted(model, x) for x in vars(self.discounts).values())
        value = rows(column(self.quantity) * (flows.coupons.amount * strike) * paid)
        duration = model.duration(time, coupons.pay)
        level = xp.log(rows(grown / paid) / rows(strike))
        return BondFormula.of(model, time, coupons.alive, value, duration), level
