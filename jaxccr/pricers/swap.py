"""Fixed and floating legs and single payments under Hull-White, as zero-coupon bonds."""

import math
from collections.abc import Iterator
from typing import ClassVar, Self

import numpy as np

from jaxccr._core.arrays import Array, is_traced, pick, scatter, xp
from jaxccr._core.pytree import static
from jaxccr.models.hull_white import HullWhiteModel
from jaxccr.pricers.base import AbstractPricer, Fixed, Memory, Merger, Use, is_due
from jaxccr.pricers.bonds import (
    KNOTS,
    LONGEST_PIECE,
    BondFormula,
    FlowList,
    bond_cautions,
    on_knots,
)
from jaxccr.pricers.coupons import Running, discounted
from jaxccr.pricers.listing import Listing
from jaxccr.products.flows import Flows


class LegPricer(AbstractPricer[HullWhiteModel]):
    """Each row is one leg, or once they are merged one of the `distinct` flows.

    Those that net have all their flows `listed` together. Where many coupons run at once, none
    runs for longer than `longest` years.
    """

    flows: Flows
    distinct: Listing | None = None
    longest: float | None = static(default=None)
    listed: FlowList | None = None
    window: tuple[Array, Array] | None = None

    smooth: ClassVar[bool] = True

    @property
    def memory(self) -> Memory:  # type: ignore[override]
        return Memory.NOTHING if self.flows.floating is None else Memory.FIXING

    @property
    def rows(self) -> int:
        flows = self.flows.pay if self.distinct is None else self.quantity
        return self.flows.pay.shape[1] + flows.size // 8

    def merged(self) -> tuple[Self, Merger | None]:
        if is_traced(self.flows.pay):
            return self, None
        listing = Listing.of(self.flows)
        (distinct, flows, rows), longest = listing.merged(), None
        if flows.floating is not None and flows.pay.shape[1] > 2 * KNOTS:
            longest = math.ceil(4 * np.max(flows.pay - flows.coupons.fix) + 0.5) / 4
            longest = longest if longest <= LONGEST_PIECE else None
        assert listing.leg is not None
        merger, pay = Merger(listing.sized(self.quantity), listing.leg[0], rows), distinct.pay
        quantity = scatter(merger.amounts[0], rows, (pay.size,))[None]
        return type(self)(np.zeros(pay.shape, int), quantity, pay, flows, distinct, longest), merger

    def prepared(self, model: HullWhiteModel, use: Use) -> Self:
        if not use.netted:
            return self
        return self.replace(listed=FlowList.of(model, self._listing()).collapsed(model))

    def averaged(self, start: Array, end: Array) -> Self:
        return self.replace(window=(start, end))

    def formula(self, model: HullWhiteModel, time: Array, due: Array) -> BondFormula:
        listed = self.listed or FlowList.of(model, self._listing())
        values = listed.listing.sized(self.quantity) * discounted(model, listed.weights)
        counted = is_due(listed.bonds.until, due + 0 * time)
        parts = [listed.rows(model, values, counted, time, due + 0 * time)]
        if (place := listed.listing.place) is not None:
            # A coupon that is already fixed takes its mean, given the state now.
            coupons = (running := Running.of(self.flows, due + 0 * time)).coupons
            value = pick(xp.expand_dims(values, 1), running.read(place))
            duration = model.duration(time, coupons.pay) - coupons.slope(model, time)
            alive, value = coupons.alive, value * coupons.without_jump(model, time)
            if self.longest is not None:
                value, duration = on_knots(alive * value, duration, self.longest)
                alive = xp.repeat(xp.any(alive, axis=1, keepdims=True), KNOTS, axis=1)
            parts.append((alive, value, duration))
        if self.window is not None:
            # Each payment in the window counts, at its mean, for the share of it that lies before.
            start, end = self.window
            shares = xp.clip((listed.pay - start) / (end - start), 0, 1) - is_due(listed.pay, due)
            parts.append((end > start, xp.sum(shares * values, axis=1, keepdims=True), 0 * end))
        rows = (xp.concatenate(list(each), axis=1) for each in zip(*parts, strict=True))
        return BondFormula.of(model, time, *rows)

    def fixings(
        self, model: HullWhiteModel, time: Array, due: Array, call: Array | None = None
    ) -> Fixed | None:
        if (place := (listing := self._listing()).place) is None:
            return None
        coupons = (running := Running.of(self.flows, due)).coupons
        # The size of the noise needs no more than the currency's own curve.
        amounts = xp.expand_dims(listing.sized(self.quantity), 1)
        value = pick(amounts, running.read(place)) * coupons.alive
        value = value * model.curve.discount(
            time,
            xp.where(coupons.alive, coupons.pay - coupons.end + coupons.start, time).clip(min=1e-6),
        )
        times, weights = zip(*coupons.fixings(model, time, call)[1], strict=True)
        slopes = [value * each * (at < time) for at, each in zip(times, weights, strict=True)]
        join = lambda parts: xp.concatenate(list(parts), axis=1)
        longest = xp.max(coupons.alive * (coupons.end - coupons.start), axis=1)
        return Fixed(join(times), join(slopes), not coupons.overnight, longest)

    def cautions(self, model: HullWhiteModel) -> Iterator[str]:
        return iter(bond_cautions(model, np.max(self.flows.pay)))

    def _listing(self) -> Listing:
        return self.listed.listing if self.listed else self.distinct or Listing.of(self.flows)
