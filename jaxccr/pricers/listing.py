"""The cash flows of many legs as one list, in which those of equal dates may be merged.

A year has only so many business days. So the distinct flows of a netting set stop growing with its
number of trades, and so does the work at each date.
"""

import heapq
from typing import Self

import jax
import numpy as np

from jaxccr._core.arrays import Array, compacted, gather, is_traced, take, xp
from jaxccr._core.pytree import Record
from jaxccr.products.flows import Flows


class Listing(Record):
    """The `known` flows and then the `floating` ones, in rows (1, flows).

    Each is an `amount` for every unit of its `leg`. A floating one is found at its period's
    `place`. Merged flows belong to no leg, and each has a quantity of its own.
    """

    known: Flows
    floating: Flows | None
    place: Array | None
    leg: Array | None
    amount: Array | None

    @classmethod
    def of(cls, flows: Flows) -> Self:
        legs = np.indices(flows.pay.shape)[1]

        def listed(needed: Array, own: Flows) -> tuple[Array, Flows]:
            rows = compacted(needed.ravel() | (np.arange(needed.size) == 0))
            row = lambda array: gather(array.ravel(), rows)[None]
            return row(legs), jax.tree.map(row, own)

        leg, known = listed(flows.known != 0, flows.replace(floating=None))
        if flows.floating is None:
            return cls(known, None, None, leg, known.known)
        more, floating = listed(pending := flows.coupons.pending, flows)
        places = np.arange(pending.size)
        places = places if is_traced(pending) else np.cumsum(pending.ravel() | (places == 0)) - 1
        join = lambda *both: xp.concatenate(list(both), axis=1)
        terms = join(leg, more), join(known.known, floating.coupons.amount)
        return cls(known, floating, (leg.size + places).reshape(pending.shape), *terms)

    @property
    def pay(self) -> Array:
        parts = [each.pay for each in (self.known, self.floating) if each is not None]
        return xp.concatenate(parts, axis=1)

    def sized(self, quantity: Array) -> Array:
        """The amount of each flow, (dates, flows)."""
        if self.leg is None or self.amount is None:
            return quantity
        return take(quantity, self.leg[0]) * self.amount

    def merged(self) -> tuple[Self, Flows, np.ndarray]:
        """The distinct flows, the same as legs of their own, and the row that each flow joins.

        The dates must be known. No two coupons of one such leg are running at the same time.
        """
        known, rows = _distinct(self.known, self.known.pay)
        if self.floating is None:
            return type(self)(known, None, None, None, None), known, rows
        own = self.floating.coupons
        terms = self.floating.pay, own.start, own.end, own.curve, own.pending
        floating, more = _distinct(self.floating, *terms, own.fix)
        places = _in_sequences(floating.coupons.fix[0], floating.pay[0])
        legs = jax.tree.map(lambda array: array[:, places], floating)
        pending = legs.coupons.pending & (places >= 0)
        legs = legs.replace(floating=legs.coupons.replace(pending=pending, slots=1))
        place = known.pay.size + places[None].clip(0)
        found = type(self)(known, floating, place, None, None)
        return found, legs, np.append(rows, known.pay.size + more)


def _distinct(flows: Flows, *terms: Array) -> tuple[Flows, np.ndarray]:
    """One flow of no amount for each set of `terms`, in the order of the last, and each's row."""
    table = np.concatenate(terms)
    order = np.lexsort(table)
    new = np.append(True, np.diff(table[:, order]).any(axis=0))
    rows = np.empty(len(order), int)
    rows[order] = np.cumsum(new) - 1
    zeros = np.zeros(flows.pay.shape)
    floating = flows.floating and flows.floating.replace(amount=zeros)
    dates = flows.replace(known=zeros, floating=floating)
    return jax.tree.map(lambda array: array[:, order[new]], dates), rows


def _in_sequences(starts: Array, ends: Array) -> np.ndarray:
    """Periods that are in the order of their `starts`, as the fewest rows in which none overlap.

    Every row ends in -1.
    """
    rows, free = list[list[int]](), list[tuple[float, int]]()
    for at, (start, end) in enumerate(zip(starts.tolist(), ends.tolist(), strict=True)):
        if free and free[0][0] <= start:
            rows[heapq.heapreplace(free, (end, free[0][1]))[1]].append(at)
        else:
            heapq.heappush(free, (end, len(rows)))
            rows.append([at])
    width = max(map(len, rows)) + 1
    return np.array([row + [-1] * (width - len(row)) for row in rows])
