"""The few forwards on which many options on one spot are priced, where rates move.

An option depends on the spot and on one or two rates, but only through the forward for its own
maturity. One that matures between two of these forwards is priced on both, in shares.
"""

from typing import Self

import numpy as np

from jaxccr._core.arrays import Array, gather, is_traced, take, xp
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.math import safe_divide
from jaxccr._core.pytree import Record
from jaxccr.pricers.base import AbstractPricer

_WIDEST_GAP, _FEW, _TRACED = 0.75, 3, 12


class Maturities(Record):
    """The forwards for these `times`, each of one `factor`, as arrays (1, forwards).

    Each trade lies at the one numbered `lower`, or between that and the `upper`.
    """

    times: Array
    factor: Array
    lower: Array
    upper: Array | None = None

    @classmethod
    def own(cls, pricer: AbstractPricer) -> Self:
        """One for each trade."""
        return cls(pricer.maturity, pricer.factor, np.arange(pricer.factor.size)[None])

    @classmethod
    def of(cls, pricer: AbstractPricer) -> Self:
        """For a pricer whose trades are sorted by factor."""
        factors, counts = np.unique(pricer.factor, return_counts=True)
        if is_traced(pricer.maturity) and counts.max() <= _TRACED:
            return cls.own(pricer)
        times, bounds, done = [], [], 0
        for own in xp.split(pricer.maturity[0], np.cumsum(counts)[:-1]):
            times.append(knots := _knots(stop_gradient(own)))
            sides = xp.searchsorted(knots, own, side="right") - 1, xp.searchsorted(knots, own)
            bounds.append(done + xp.clip(xp.stack(list(sides)), 0, len(knots) - 1))
            done += len(knots)
        lower, upper = xp.concatenate(bounds, axis=1)[:, None]
        exact = not is_traced(lower) and (lower == upper).all()
        factor = np.repeat(factors, list(map(len, times)))[None]
        return cls(xp.concatenate(times)[None], factor, lower, None if exact else upper)

    def shares(self, maturity: Array, time: Array) -> list[tuple[Array, Array]]:
        """The numbers of each trade's forwards, and its shares of them at `time`."""
        if self.upper is None:
            return [(self.lower, np.ones((1, 1)))]
        low, high = (xp.maximum(gather(self.times[0], x), time) for x in (self.lower, self.upper))
        share = xp.clip(safe_divide(maturity - low, high - low), 0, 1)
        return [(self.lower, 1 - share), (self.upper, share)]

    def mixed(self, by_forward: Array, shares: list[tuple[Array, Array]]) -> Array:
        return sum(take(by_forward, at[0]) * share for at, share in shares)  # type: ignore[return-value]


def _knots(maturities: Array) -> Array:
    if is_traced(maturities):
        return xp.linspace(maturities.min(), maturities.max(), _TRACED)
    distinct, kept = np.unique(maturities), [0]
    while len(distinct) > _FEW and kept[-1] < len(distinct) - 1:
        reach = np.searchsorted(distinct, distinct[kept[-1]] + _WIDEST_GAP, side="right") - 1
        kept.append(max(int(reach), kept[-1] + 1))
    return distinct[kept] if len(distinct) > _FEW else distinct
