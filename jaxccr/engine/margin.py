"""Collateral, and the exposure that it leaves."""

from typing import Self

import numpy as np

from jaxccr._core.arrays import Array, xp
from jaxccr._core.derivatives import derivative_only
from jaxccr._core.math import between, positive, unreached
from jaxccr._core.pytree import Record
from jaxccr.engine.distribution import AbstractDistribution
from jaxccr.products.netting import Collateral


class Margin(Record):
    """The `amounts` (dates, 3) that are held and of each side's threshold, and any `lag`."""

    amounts: Array
    lag: Array | None

    @classmethod
    def of(cls, collateral: Collateral | None) -> Self:
        if collateral is None:
            return cls(np.array([[0.0, unreached(), unreached()]]), None)
        terms = collateral.replace()
        thresholds = terms.threshold, terms.own_threshold
        limits = [unreached() if at is None else at + terms.minimum_transfer for at in thresholds]
        lag = np.array([terms.mpor]) if terms.lags else None
        return cls(xp.array([terms.held, *limits])[None], lag)

    def valuation_times(self, time: Array) -> list[Array]:
        """When the value is needed: at the bucket and, with a lag, at the last margin call."""
        return [time] if self.lag is None else [time, positive(time - self.lag)]

    def posted(self, at_call: AbstractDistribution) -> Array:
        """The variation margin that each of the values at a margin call brings."""
        return at_call.pointwise(_posted, self.amounts)

    def remaining(self) -> Self:
        """What is left to take off, once the margin from any earlier call has been."""
        held = xp.where(np.array([True, False, False]), self.amounts, unreached())
        return self if self.lag is None else type(self)(held, None)

    def exposure(self, value: Array) -> Array:
        """(V - C)⁺ with no lag: margin keeps the value between the thresholds."""
        held, theirs, ours = (self.amounts[..., at] for at in range(3))
        return positive(between(value, -ours, theirs) - held)

    def exposures(self, law: AbstractDistribution) -> tuple[Array, ...]:
        """The means of (V - C)⁺ and of (C - V)⁺ at each point, with no lag."""
        return law.pointwise(_exposures, self.amounts)


def _posted(law: AbstractDistribution, amounts: Array) -> Array:
    return law.excess(amounts[1], 1) - law.excess(-amounts[2], -1)


def _exposures(law: AbstractDistribution, amounts: Array) -> tuple[Array, ...]:
    """As sums of hinges, which a law knows how to integrate and to differentiate."""
    held, theirs, ours = amounts
    start = between(held, -ours, theirs)

    def exposure(side: int, cap: Array, floor: Array) -> Array:
        rise = law.excess(start, side) - law.excess(cap, side)
        # Equal hinges may differ in their rounding, and full margin must leave exactly nothing.
        return xp.where(start == cap, derivative_only(rise), rise) + positive(side * (floor - held))

    return exposure(1, theirs, -ours), exposure(-1, -ours, theirs)
