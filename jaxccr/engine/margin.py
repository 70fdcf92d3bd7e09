"""Collateral, and the exposure that it leaves."""

from typing import Self

import jax
import numpy as np

from jaxccr._core.arrays import Array, column, gather, is_traced, xp
from jaxccr._core.derivatives import derivative_only
from jaxccr._core.math import between, epsilon, positive, unreached
from jaxccr._core.pytree import Record, static
from jaxccr._core.reuse import reused
from jaxccr.engine.calls import Calls
from jaxccr.engine.distribution import AbstractDistribution
from jaxccr.engine.transfers import Untransferred
from jaxccr.products.netting import DAY, Collateral

_INSTANT = 1e-8


class Margin(Record):
    """`amounts` (dates, 5) are what is held, the two thresholds, the minimum transfer and balance.

    A `call` (dates, 1) is set where it is earlier than the bucket. With a `minimum` transfer,
    `untransferred` gives what the margin lacks of what the thresholds require. Where the value
    `jumps` at default, the last call is always before that.
    """

    amounts: Array
    calls: Calls = static(default=Calls())
    minimum: bool = static(default=False)
    call: Array | None = None
    untransferred: Untransferred | None = None
    jumps: bool = static(default=False)
    bounded: bool = static(default=True)
    """Whether there may be a threshold."""

    @classmethod
    def of(cls, collateral: Collateral | None) -> Self:
        terms = Collateral() if collateral is None else collateral.replace()
        limits = [unreached() if x is None else x for x in (terms.threshold, terms.own_threshold)]
        least, balance = terms.minimum_transfer, 0.0 if terms.balance is None else terms.balance
        minimum = terms.is_called and (is_traced(least) or bool(least > 0))
        amounts = xp.array([terms.held, *limits, least, balance])[None]
        bounded = terms.threshold is not None or terms.own_threshold is not None
        return cls(amounts, Calls.of(terms), minimum, bounded=bounded)

    @property
    def lags(self) -> bool:
        """Whether margin follows an earlier value than the bucket's."""
        return self.calls.lag > 0 or self.calls.period > DAY or (self.jumps and self.calls.made)

    @property
    def caps(self) -> bool:
        """Whether margin does no more than keep the value between the thresholds."""
        return not (self.lags or self.minimum or self.calls.waits)

    def at(self, time: Array, date: Array) -> Self:
        """For the buckets numbered `date`, which lie at `time`."""
        own = jax.tree.map(lambda array: gather(array, date), self.untransferred)
        call = self.calls.last(time)
        if self.jumps:
            call = xp.minimum(call, positive(time * (1 - 16 * epsilon()) - _INSTANT))
        return self.replace(call=call, untransferred=own)

    def posted(self, at_call: AbstractDistribution, usual: AbstractDistribution) -> Array:
        """The variation margin at each of some values at the call, whose law is `usual`."""
        assert self.call is not None
        posted = at_call.pointwise(_required, self.amounts)
        if self.untransferred is not None:
            posted = posted + self.untransferred.read(at_call, usual, self.amounts)
        if not self.calls.waits:
            return posted
        return xp.where(self.calls.begun(self.call), posted, column(self.amounts[:, 4]))

    def remaining(self) -> Self:
        """What is left to take off, once any `posted` margin has been."""
        kept = np.array([True, self.caps, self.caps, False, False])
        return type(self)(
            xp.where(kept, self.amounts, unreached()), bounded=self.bounded and self.caps
        )

    def exposure(self, value: Array) -> Array:
        """(V - C)⁺ under today's margin, or under one that `caps`."""
        held, theirs, ours, _, balance = (self.amounts[..., at] for at in range(5))
        left = value - balance if self.calls.waits else between(value, -ours, theirs)
        return positive(left - held)

    @reused
    def exposures(self, law: AbstractDistribution) -> tuple[Array, ...]:
        """The means of (V - C)⁺ and of (C - V)⁺ at each point, under a margin that `caps`."""
        if is_traced(law):
            return law.pointwise(_with_thresholds if self.bounded else _without, self.amounts)
        return law.pointwise(_exposures, self.amounts, bounded=np.array(self.bounded))


def _required(law: AbstractDistribution, amounts: Array) -> Array:
    return law.excess(amounts[1], 1) - law.excess(-amounts[2], -1)


def _exposures(law: AbstractDistribution, amounts: Array, bounded: Array) -> tuple[Array, ...]:
    """One stage serves both, so that a book's first threshold compiles nothing."""
    return jax.lax.cond(bounded, _with_thresholds, _without, law, amounts)


def _without(law: AbstractDistribution, amounts: Array) -> tuple[Array, ...]:
    return law.excesses(amounts[0])


def _with_thresholds(law: AbstractDistribution, amounts: Array) -> tuple[Array, ...]:
    """As sums of hinges, which a law knows how to integrate and to differentiate."""
    held, theirs, ours = amounts[:3]
    above, below = law.excesses(start := between(held, -ours, theirs))

    def exposure(excess: Array, side: int, cap: Array, floor: Array) -> Array:
        rise = excess - law.excess(cap, side)
        # Equal hinges may differ in their rounding, and full margin must leave exactly nothing.
        return xp.where(start == cap, derivative_only(rise), rise) + positive(side * (floor - held))

    return exposure(above, 1, theirs, -ours), exposure(below, -1, -ours, theirs)
