"""Swaps under Hull-White, as zero-coupon bonds."""

from collections.abc import Iterator
from typing import ClassVar, Self

import numpy as np

from jaxccr._core.arrays import Array, column, dot, pick, xp
from jaxccr._core.math import safe_divide
from jaxccr.market.curves import is_today
from jaxccr.models.hull_white import HullWhiteModel
from jaxccr.pricers.base import AbstractPricer, Memory, Use, is_due, pricer_for
from jaxccr.pricers.bonds import BondFormula, Collapsed
from jaxccr.products.swap import Swap

_WIDEST = 3.0
"""The standard deviation of a bond's log price that the grids still reach."""


class SwapPricer(AbstractPricer[HullWhiteModel]):
    """`side` x the known `amounts` on `dates`, and the notional at the first reset that counts."""

    side: Array
    dates: Array
    amounts: Array
    resets: Array
    collapsed: Collapsed | None = None

    memory: ClassVar[Memory] = Memory.FIXING

    @property
    def rows(self) -> int:
        return self.side.size + (self.collapsed or self).dates.size

    def prepared(self, model: HullWhiteModel, use: Use) -> Self:
        if use.times is None or not use.netted:
            return self
        breaks = xp.append(use.times, model.curve.rate.times)
        return self.replace(collapsed=Collapsed.of(self.dates[0], self.amounts[0], breaks))

    def formula(self, model: HullWhiteModel, time: Array, due: Array) -> BondFormula:
        size = self.side * self.quantity + 0 * time
        if self.collapsed is None or is_today(due):
            dates = starts = self.dates.reshape(1, -1)
            amounts = (column(size) * self.amounts).reshape(len(time), -1)
        else:
            dates, starts = self.collapsed.dates, self.collapsed.starts
            amounts = dot(size, self.collapsed.amounts)
        floating, reset, end = self._running_period(due)
        # For theta: a rate that is fixed today accrues as today moves on.
        aged = model.curve.rate.accrued(0.0, end) - model.curve.interest(0.0, end)
        # A coupon that is already fixed takes its mean, given the state now.
        variance = model.variance(0.0, time)
        follows = safe_divide(model.variance(0.0, reset), variance) * model.persistence(reset, time)
        fixed = model.duration(time, end) - model.duration(reset, end) * follows
        to_reset = xp.where(reset < time, fixed, model.duration(time, reset))

        join = lambda *parts: xp.concatenate(list(parts), axis=1)
        alive = join(is_due(starts, due), floating)
        duration = alive * join(model.duration(time, dates), to_reset)
        interest = join(model.curve.interest(time, dates), model.curve.interest(time, reset))
        amount = alive * join(amounts, size * xp.exp((reset <= 0) * aged))
        amount = amount * xp.exp(-interest - duration * duration * variance / 2)
        return BondFormula(np.zeros((1, alive.shape[1]), int), alive, amount, duration)

    def fixings(self, model: HullWhiteModel, time: Array, due: Array) -> tuple[Array, Array]:
        floating, reset, end = self._running_period(due)
        value = self.side * self.quantity * model.curve.discount(time, reset)
        return reset, (floating & (reset < time)) * value * model.duration(reset, end)

    def cautions(self, model: HullWhiteModel) -> Iterator[str]:
        return bond_cautions(model, self.dates.max())

    def _running_period(self, due: Array) -> tuple[Array, Array, Array]:
        """Of the first floating period that counts: whether there is one, its reset and its end."""
        paid = xp.sum(~is_due(self.resets[..., 1:], column(due)), axis=-1)
        last = self.resets.shape[-1] - 1
        reset, end = (pick(self.resets, xp.minimum(paid + later, last)) for later in (0, 1))
        return end > reset, reset, end


def bond_cautions(model: HullWhiteModel, last: Array) -> Iterator[str]:
    times = np.linspace(0, last, 16)
    if np.max(model.duration(times, last) * model.deviation(times)) > _WIDEST:
        yield (
            "Long bonds' prices spread further than the grids reach, so exposure may be too "
            "low. Check the Hull-White vol, and give some reversion."
        )


@pricer_for.register
def swap_pricer(product: Swap, factor: np.ndarray, model: HullWhiteModel) -> SwapPricer:
    flows = product._flows()
    width = max(each.dates.size for each in flows) + 1
    dates, resets = np.empty((2, len(flows), width))
    units = np.zeros((4, len(flows), width))
    for row, each in enumerate(flows):
        units[:, row, : each.dates.size] = each.units
        for padded, times in ((dates, each.dates), (resets, each.resets)):
            padded[row, : times.size], padded[row, times.size :] = times, times[-1]
    rates = product.strike, product.spread, product.fixing
    paid = (x[:, None] * unit for x, unit in zip(rates, units, strict=False) if x is not None)
    side = np.where(np.array(product.kind) == "payer", 1.0, -1.0)
    terms = product.quantity, product.maturities(), side
    return SwapPricer(factor, *terms, dates, sum(paid, units[3]), resets)
