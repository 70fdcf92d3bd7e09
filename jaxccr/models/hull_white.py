"""One currency's rates under one-factor Hull-White.

The state y(t) is the short rate less today's forward rate for t. Under the t-forward measure it
is normal with mean 0 and variance v, and P(t, T) = P(0, T) / P(0, t) exp(-B y - B² v / 2).
"""

from collections.abc import Sequence
from typing import Self

import jax
import numpy as np

from jaxccr._core import limits
from jaxccr._core.arrays import Array, column, extended, is_traced, xp
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.math import round_up, safe_divide
from jaxccr.market.currencies import HullWhite
from jaxccr.market.curves import Knots, Quotes, Time, as_quotes
from jaxccr.models.base import AbstractModel, DiscountCurve, Parameters


class HullWhiteModel(AbstractModel):
    """The `vol` is constant up to each tenor. `projections` are the curves of indices."""

    vol: Knots
    reversion: Array
    projections: Knots | None

    @classmethod
    def of(cls, rate: Quotes, model: HullWhite | None, projections: Sequence[Quotes] = ()) -> Self:
        """Without a `model`, rates have no vol."""
        model = HullWhite(0.0) if model is None else model.replace()
        curve = DiscountCurve(Knots.stack([as_quotes(rate, "rate")]), np.zeros((1, 1)))
        curves = [as_quotes(each, "An index's rate") for each in projections]
        stacked = jax.tree.map(lambda x: x[None], Knots.stack(curves)) if curves else None
        return cls(curve, Knots.stack([model.vol]), model.reversion.reshape(1, 1), stacked)

    def duration(self, start: Time, end: Time) -> Array:
        """Hull and White's B: the integral of the persistence from `start` to `end`."""
        return self.duration_over(self.curve.span(start, end))

    def duration_over(self, span: Array) -> Array:
        return _decayed(self.reversion, span)

    def mean(self, time: Time) -> Array:
        return 0 * self.reversion * time + self.jumped(time)

    def variance(self, start: Time, end: Time) -> Array:
        squares = self.vol.values * self.vol.values
        if squares.shape[-1] == 1:
            return squares.sum(axis=-1) * _decayed(2 * self.reversion, self.curve.span(start, end))
        start, end = column(self.curve.clock(start)), column(self.curve.clock(end))
        inner = self.vol.times[..., :-1]
        edges = xp.concatenate([0 * inner[..., :1] - 1, inner, 0 * inner[..., :1] + 1e9], axis=-1)
        edges = xp.where(edges < start, start, xp.where(edges < end, edges, end))
        left = _decayed(2 * column(self.reversion), end - edges)
        return -xp.sum(squares * xp.diff(left), axis=-1)

    def persistence(self, start: Time, end: Time) -> Array:
        return xp.exp(-self.reversion * self.curve.span(start, end))

    def local_vol(self, time: Array) -> Array:
        return self.vol.steps(self.vol.values, time)

    def share_known(self, earlier: Array, time: Array) -> Array:
        """The slope of the state at an `earlier` time on that at `time`."""
        share = safe_divide(self.variance(0.0, earlier), self.variance(0.0, time))
        return xp.where(earlier < time, share * self.persistence(earlier, time), 1.0)

    def curve_values(self) -> Array:
        """The age, and the zero rates of the currency's curve and the projections: (dates, n)."""
        rates = [x.values for x in (self.curve.rate, self.projections) if x is not None]
        rows = [x.reshape(len(x), -1) for x in (self.curve.age, *rates)]
        dates = np.zeros((max(map(len, rows)), 1))
        return xp.concatenate([row + dates for row in rows], axis=1)

    def interest_weights(self, time: Array, curve: Array | int, ages: Array | bool = True) -> Array:
        """The interest from today to `time` is linear in `curve_values`, with these weights.

        `curve` 0 is the currency's, and the projections follow. A time that `ages` draws nearer.
        """
        curves = [jax.tree.map(lambda x: x[0, 0], self.curve.rate)]
        for at in range(0 if self.projections is None else self.projections.times.shape[2]):
            curves.append(jax.tree.map(lambda x, at=at: x[0, 0, at], self.projections))
        weights = [column(curve == at) * each.weights(time) for at, each in enumerate(curves)]
        rate = sum((curve == at) * each.forward_at(time) for at, each in enumerate(curves))
        return xp.concatenate([column(-stop_gradient(rate) * ages), *weights], axis=-1)

    def own_parameters(self) -> Parameters:
        curves = {} if self.projections is None else {"projections": self.projections.values}
        return {"vega": self.vol.values} | curves

    def with_own_parameters(self, parameters: Parameters) -> Self:
        curves = self.projections and self.projections.replace(values=parameters["projections"])
        return self.replace(vol=self.vol.replace(values=parameters["vega"]), projections=curves)

    def padded(self) -> Self:
        """Its curves become one list of `curve_values`, so stages must bring their weights."""
        if is_traced(self):
            return self
        values = extended(values := self.curve_values(), padded_width(values.shape[1]))[:, None, 1:]
        curve = self.curve.replace(rate=Knots(np.ones((1, 1, 1)), values))
        return self.replace(curve=curve, vol=self.vol.padded(limits.TENORS), projections=None)

    def breaks(self) -> np.ndarray:
        return np.ravel(self.vol.times)[:-1]


def padded_width(curve_values: int) -> int:
    return 128 * round_up(-(-curve_values // 128), 8)


def _decayed(rate: Array, span: Array) -> Array:
    """The integral of exp(-`rate` u) for u from 0 to `span`."""
    exact = lambda rate: -xp.expm1(-rate * span) / rate
    if not is_traced(rate):
        return exact(np.where(np.abs(rate) > 1e-18, rate, 1e-18))
    # Near a rate of 0, only a series keeps the digits of the derivative in it.
    small = xp.abs(x := rate * span) < 0.01
    series = 1 - x / 2 * (1 - x / 3 * (1 - x / 4 * (1 - x / 5 * (1 - x / 6))))
    return xp.where(small, span * series, exact(xp.where(small, 1.0, rate)))
