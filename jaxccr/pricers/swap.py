"""Fixed and floating legs and single payments under Hull-White, as zero-coupon bonds."""

from collections.abc import Iterator
from typing import Self

import numpy as np

from jaxccr._core.arrays import Array, pick, xp
from jaxccr.models.hull_white import HullWhiteModel
from jaxccr.pricers.base import AbstractPricer, Fixed, Memory, Use, is_due
from jaxccr.pricers.bonds import BondFormula, FlowList, bond_cautions
from jaxccr.pricers.coupons import Running, discounted
from jaxccr.products.flows import Flows


class LegPricer(AbstractPricer[HullWhiteModel]):
    """Each row is one leg. Those that net have all their flows `listed` together."""

    flows: Flows
    listed: FlowList | None = None
    window: tuple[Array, Array] | None = None

    @property
    def memory(self) -> Memory:  # type: ignore[override]
        return Memory.NOTHING if self.flows.floating is None else Memory.FIXING

    @property
    def rows(self) -> int:
        return self.factor.size + (self.listed.leg if self.listed else self.flows.pay).size // 8

    def prepared(self, model: HullWhiteModel, use: Use) -> Self:
        if not use.netted:
            return self
        return self.replace(listed=FlowList.of(model, self.flows).collapsed(model))

    def averaged(self, start: Array, end: Array) -> Self:
        return self.replace(window=(start, end))

    def formula(self, model: HullWhiteModel, time: Array, due: Array) -> BondFormula:
        listed = self.listed or FlowList.of(model, self.flows)
        values = listed.sized(self.quantity) * discounted(model, listed.weights)
        counted = is_due(listed.bonds.until, due + 0 * time)
        parts = [listed.rows(model, values, counted, time, due + 0 * time)]
        if listed.place is not None:
            # A coupon that is already fixed takes its mean, given the state now.
            coupons = (running := Running.of(self.flows, due + 0 * time)).coupons
            value = pick(xp.expand_dims(values, 1), running.read(listed.place))
            duration = model.duration(time, coupons.pay) - coupons.slope(model, time)
            parts.append((coupons.alive, value * coupons.without_jump(model, time), duration))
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
        if (floating := self.flows.floating) is None:
            return None
        coupons = (running := Running.of(self.flows, due)).coupons
        # The size of the noise needs no more than the currency's own curve.
        value = running.each(self.quantity) * running.read(floating.amount) * coupons.alive
        value = value * model.curve.discount(
            time,
            xp.where(coupons.alive, coupons.pay - coupons.end + coupons.start, time).clip(min=1e-6),
        )
        times, weights = zip(*coupons.fixings(model, time, call)[1], strict=True)
        slopes = [value * each * (at < time) for at, each in zip(times, weights, strict=True)]
        join = lambda parts: xp.concatenate(list(parts), axis=1)
        return Fixed(join(times), join(slopes), dated=not coupons.overnight)

    def cautions(self, model: HullWhiteModel) -> Iterator[str]:
        return iter(bond_cautions(model, np.max(self.flows.pay)))
