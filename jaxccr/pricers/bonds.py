"""Known cash flows under Hull-White, and their collapse onto few dates."""

from typing import ClassVar, Self

import numpy as np

from jaxccr._core.arrays import Array, column, gather, scatter, xp
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.math import safe_divide
from jaxccr._core.pytree import Record
from jaxccr.pricers.base import AbstractFormula, is_due

_EVEN_PIECES = 24
_KNOTS = (1 - np.cos((np.arange(5) + 0.5) * np.pi / 5)) / 2


class BondFormula(AbstractFormula):
    """Each row is worth `amount` exp(-`duration` x the state)."""

    amount: Array
    duration: Array

    smooth: ClassVar[bool] = True

    def value(self, states: Array) -> Array:
        return self.amount * xp.exp(-self.duration * states)


class Collapsed(Record):
    """Flows moved to a few `dates`, as `amounts` (trades, dates), with no loss of value.

    Between buckets and the curve's tenors, a bond's price is smooth in its maturity. So within
    each such piece, which `starts` at some time, it is a polynomial through five knots.
    """

    dates: Array
    starts: Array
    amounts: Array

    @classmethod
    def of(cls, dates: Array, amounts: Array, breaks: Array) -> Self | None:
        """Nothing, if the flows (trades, flows) are fewer as they are."""
        pieces = breaks.size + _EVEN_PIECES
        if dates.size <= pieces * _KNOTS.size:
            return None
        even = (dates.max() + 1e-2) * np.linspace(0, 1, _EVEN_PIECES + 1)
        edges = xp.sort(xp.append(even, stop_gradient(breaks)))
        starts, spans = edges[:-1], xp.diff(edges)
        piece = xp.searchsorted(starts, dates, side="right")
        # A flow that rounding puts just before a bucket is still due on it.
        for _ in range(2):
            piece += (piece < pieces) & is_due(dates, gather(starts, piece % pieces))
        piece -= 1
        place = xp.clip(safe_divide(dates - gather(starts, piece), gather(spans, piece)), 0, 1)
        weights = column(amounts)
        for other in (np.roll(_KNOTS, shift) for shift in range(1, _KNOTS.size)):
            weights = weights * (column(place) - other) / (_KNOTS - other)
        shape = len(dates), pieces, _KNOTS.size
        moved = scatter(weights, (np.arange(len(dates))[:, None], piece), shape)
        knots = (column(starts) + column(spans) * _KNOTS).reshape(1, -1)
        return cls(knots, xp.repeat(starts, _KNOTS.size)[None], moved.reshape(len(dates), -1))
