"""A leg's flows under Hull-White: their value today, and how a floating coupon follows the state.

Each flow's discounted value is a log-normal martingale. So it is known from its value today, which
the curves give, and from the loadings of its log on the state.
"""

import itertools
from typing import NamedTuple, Self

import numpy as np

from jaxccr._core.arrays import Array, column, dot, pick, xp
from jaxccr._core.math import safe_divide
from jaxccr._core.pytree import Record
from jaxccr.models.hull_white import HullWhiteModel
from jaxccr.models.mesh import gauss
from jaxccr.models.past import Past
from jaxccr.pricers.base import is_due
from jaxccr.products.flows import Flows

_SHARES = (1 / 6, 5 / 6)
"""A rate's mean at these shares of a period has the variance of its average over all of it."""


class Discounts(Record):
    """The `interest_weights` of each period's payment, and of that with its floating growth."""

    known: Array
    floating: Array | None

    @classmethod
    def of(cls, model: HullWhiteModel, flows: Flows) -> Self:
        paid = model.interest_weights(flows.pay, 0, flows.pay > 0)
        if (own := flows.floating) is None:
            return cls(paid, None)
        # For theta: a term rate that is fixed today stays as it is.
        ages = (own.fix > 0) | own.overnight
        start, end = (model.interest_weights(x, own.curve, ages) for x in (own.start, own.end))
        return cls(paid, paid + start - end)


def discounted(model: HullWhiteModel, weights: Array) -> Array:
    """The discount factors (dates, ...) that have these `weights` (1, ..., curve values)."""
    values = model.curve_values()
    interest = dot(values, weights.reshape(-1, weights.shape[-1]).T)
    return xp.exp(-interest).reshape(len(values), *weights.shape[1:-1])


def bond_duration(model: HullWhiteModel, origin: Array, flows: Flows) -> Array:
    """From `origin`, that of each floating coupon that is yet to be fixed. It does not age."""
    start, end = (model.duration_over(x - origin) for x in (flows.coupons.start, flows.coupons.end))
    return start - end + model.duration_over(flows.pay - origin)


class Coupons(NamedTuple):
    """Floating coupons as rows, (dates, rows). Only those that are `alive` count."""

    alive: Array
    fix: Array
    start: Array
    end: Array
    pay: Array
    overnight: bool

    def slope(self, model: HullWhiteModel, time: Array) -> Array:
        """Of the log of each one's growth, on the state at `time`."""
        slope, fixings = self.fixings(model, time)
        return sum((weights * model.share_known(at, time) for at, weights in fixings), slope)

    def without_jump(self, model: HullWhiteModel, time: Array) -> Array | float:
        """What keeps a jump of the state at `time` out of the rates that were fixed before it."""
        if model.jump is None:
            return 1.0
        fixings = self.fixings(model, time)[1]
        slope = sum(weights * model.share_known(at, time) * (at < time) for at, weights in fixings)
        return xp.exp(-slope * model.jumped(time))

    def fixings(
        self, model: HullWhiteModel, time: Array, call: Array | None = None
    ) -> tuple[Array, list[tuple[Array, Array]]]:
        """The same log has a slope on the state now, and weights on that at times up to now.

        What had accrued at a margin `call` is weighted as it was then, so that the two net.
        """
        if not self.overnight:
            fix = xp.minimum(self.fix, time)
            return 0.0, [(fix, model.duration(fix, self.end) - model.duration(fix, self.start))]  # type: ignore[return-value]
        start, end = xp.minimum(self.start, time), xp.minimum(self.end, time)
        ahead = (model.duration(time, xp.maximum(x, time)) for x in (self.end, self.start))
        bounds = [start, end] if call is None else [start, xp.clip(call, start, end), end]
        passed: list[tuple[Array, Array]] = [
            (first + share * (last - first), (last - first) / 2)
            for first, last in itertools.pairwise(bounds)
            for share in _SHARES
        ]
        return next(ahead) - next(ahead), passed

    def loadings(self, model: HullWhiteModel, past: Past, time: Array) -> Array:
        """Those of the same log, (dates, rows, drivers)."""
        slope, fixings = self.fixings(model, time, past.call)
        times, weights = (xp.stack(list(each), axis=2) for each in zip(*fixings, strict=True))
        found = past.sums(times, weights, shared=self.overnight)
        return found + column(slope) * past.now() if self.overnight else found

    def variance_left(self, model: HullWhiteModel, time: Array) -> Array:
        """Of the same log, after `time`."""
        first = xp.maximum(self.start if self.overnight else self.fix, time)
        slope = model.duration(first, xp.maximum(self.end, first)) - model.duration(
            first, xp.maximum(self.start, first)
        )
        before = slope * slope * model.variance(time, first)
        if not self.overnight:
            return before
        last, span = xp.maximum(self.end, first), xp.maximum(self.end - first, 0.0)
        squares = sum(
            y * model.duration_over(x * span) ** 2 for x, y in zip(*gauss(3), strict=True)
        )
        decayed = model.duration_over(span) * (1 + xp.exp(-model.reversion * span)) / 2
        return before + span * squares * safe_divide(model.variance(first, last), decayed)


class Running(NamedTuple):
    """The `places` (dates, legs, slots) of each leg's first periods that are still to be paid."""

    places: Array
    coupons: Coupons

    @classmethod
    def of(cls, flows: Flows, due: Array) -> Self:
        """Their coupons are alive if they are fixed before `due`."""
        own = flows.coupons
        paid = xp.argmax(is_due(flows.pay, column(due)), axis=-1)
        places = xp.minimum(column(paid) + np.arange(own.slots), flows.pay.shape[-1] - 1)
        read = cls(places, None).read  # type: ignore[arg-type]
        fix, start, end, pay = map(read, (own.fix, own.start, own.end, flows.pay))
        alive = read(own.pending) & is_due(pay, due) & ~is_due(fix, due)
        # The others get times at which nothing can overflow.
        times = (xp.where(is_due(pay, due), each, due) for each in (fix, start, end, pay))
        return cls(places, Coupons._make([alive, *times, own.overnight]))

    def read(self, by_period: Array) -> Array:
        """From (dates, legs, periods) to their rows."""
        return pick(xp.expand_dims(by_period, 2), self.places).reshape(len(self.places), -1)
