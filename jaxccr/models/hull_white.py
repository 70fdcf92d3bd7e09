"""One-factor Hull-White rates.

The state y(t) is the short rate less today's forward rate for t. Under the t-forward measure it
is normal with mean 0 and variance v, and P(t, T) = P(0, T) / P(0, t) exp(-B y - B² v / 2).
"""

from collections.abc import Sequence
from typing import Self

from jaxccr._core.arrays import Array, column, is_traced, xp
from jaxccr._core.math import at_least, safe_divide
from jaxccr.market.curves import Time
from jaxccr.market.market import HullWhite
from jaxccr.models.base import AbstractModel, DiscountCurve, Parameters, model_for


class HullWhiteModel(AbstractModel):
    vol: Array
    reversion: Array

    def duration(self, start: Time, end: Time) -> Array:
        """Hull and White's B: the integral of the persistence from `start` to `end`."""
        return _decayed(self.reversion, self._span(start, end))

    def mean(self, time: Time, horizon: Time | None = None) -> Array:
        if horizon is None:
            return 0 * self.vol * time
        return -self.duration(time, horizon) * self.variance(0.0, time)

    def variance(self, start: Time, end: Time) -> Array:
        return self.vol * self.vol * _decayed(2 * self.reversion, self._span(start, end))

    def persistence(self, start: Time, end: Time) -> Array:
        return xp.exp(-self.reversion * self._span(start, end))

    def loading(self, start: Array, length: Array, since: Array) -> Array:
        average = safe_divide(_decayed(self.reversion, length), length, 1.0)
        return self.vol * xp.exp(-self.reversion * since) * average

    def own_parameters(self) -> Parameters:
        return {"vega": column(self.vol)}

    def with_own_parameters(self, parameters: Parameters) -> Self:
        return self.replace(vol=parameters["vega"].sum(axis=-1))

    def _span(self, start: Time, end: Time) -> Array:
        return self.curve.clock(end) - self.curve.clock(start)


def _decayed(rate: Array, span: Array) -> Array:
    """The integral of exp(-`rate` u) for u from 0 to `span`."""
    exact = lambda rate: -xp.expm1(-rate * span) / rate
    if not is_traced(rate):
        return exact(at_least(rate, 1e-18))
    # Near a rate of 0, only a series keeps the digits of the derivative in it.
    small = xp.abs(x := rate * span) < 0.01
    series = 1 - x / 2 * (1 - x / 3 * (1 - x / 4 * (1 - x / 5 * (1 - x / 6))))
    return xp.where(small, span * series, exact(xp.where(small, 1.0, rate)))


@model_for.register
def _(first: HullWhite, quotes: Sequence[HullWhite], curve: DiscountCurve) -> HullWhiteModel:
    return HullWhiteModel(curve, first.vol.reshape(1, 1), first.reversion.reshape(1, 1))
