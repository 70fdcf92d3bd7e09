"""SA-CCR's positions of the trades that are made of legs and payments."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from jaxccr._core.tenors import SAME_DATE, label
from jaxccr.market.curves import Knots
from jaxccr.market.market import HOME, Market
from jaxccr.products.flows import Coupons, Legs, LegTerms, coupons_of
from jaxccr.products.periods import periods_of
from jaxccr.products.rates import AbstractLegProduct, Exercise
from jaxccr.risk.basel import parameters
from jaxccr.risk.basel.classes import code_of
from jaxccr.risk.basel.positions import Position, exchange, option_delta, pair_order

_RATES = parameters.SUPERVISORY["rates"]
_Flow = tuple[float, str, float]
"""A time, a currency, and an amount that is received."""


class _Leg(NamedTuple):
    """One `row` of a `table`, of a trade that has this `quantity`."""

    table: Legs
    row: int
    currency: str
    quantity: float

    @property
    def terms(self) -> LegTerms:
        return self.table.terms[self.row]

    def span(self, since: float = 0.0) -> tuple[float, float]:
        bounds = periods_of(self.terms.rules).bounds
        return max(float(bounds[0]), since), max(float(bounds[-1]), since)

    def notional(self, market: Market, geared: bool = False, since: float = 0.0) -> float:
        """In its own currency, and on average over the life that is left (CRE52.37)."""
        left = np.diff(np.maximum(periods_of(self.terms.rules).bounds, since))
        left[-1] += SAME_DATE
        each = lambda numbers: numbers[self.row].take(np.arange(len(left)), mode="clip")
        amounts = each(self.table.notional)
        if self.terms.reset:
            rate = market._price(market._currency(self.terms.reset)) / market._price(self.currency)
            amounts = each(self.table.reset) * rate
        amounts = amounts * each(self.table.gearing) if geared else amounts
        return float(self.quantity * (left @ amounts) / left.sum())

    def index_name(self, market: Market) -> str:
        terms = self.terms
        return market._index(terms.index)[1].name if terms.index else label(terms.rules.frequency)


class _Trade(NamedTuple):
    market: Market
    number: int
    maturity: float
    legs: list[_Leg]
    payments: list[_Flow]

    def positions(self) -> Iterator[Position]:
        linear = [leg for leg in self.legs if not leg.terms.option]
        currencies = {leg.currency for leg in linear}
        if len(currencies) > 1:
            flows = ((self.maturity, x.currency, x.notional(self.market)) for x in linear)
            yield from self._exchanges(flows, currencies)
        else:
            yield from self._linear(linear)
            if len(currencies := currencies | {x for _, x, _ in self.payments}) > 1:
                yield from self._exchanges(self.payments, currencies)
            elif not self.legs:
                for time, currency, amount in self.payments:
                    yield self._on_rates(currency, -amount, 0.0, time)._replace(maturity=time)
        for leg in self.legs:
            yield from self._caplets(leg) if leg.terms.option else ()

    def swaption(self, exercise: Exercise) -> Position:
        first, known, floats, annuities = exercise.times[0], 0.0, 0.0, [0.0, 0.0]
        for leg in self.legs:
            coupons = coupons_of(leg.table.rows([leg.row]), self.market)
            interest = Knots.of(self.market._curve(leg.currency)).accrued(0.0, coupons.pay)
            given = coupons.begins > first - SAME_DATE
            weights = given * coupons.notional * coupons.accrual * np.exp(-interest)
            known += weights @ coupons.rate
            floats += weights @ (coupons.gearing * coupons.forward)
            annuities[leg.terms.floating] += weights.sum()
        (leg,) = (leg for leg in self.legs if leg.terms.floating)
        start, end = leg.span(first)
        notional, annuity = (
            leg.notional(self.market, True, start),
            abs(annuities[0] or annuities[1]),
        )
        side = int(math.copysign(1, notional) * math.copysign(1, leg.quantity))
        start = first if len(exercise.times) > 1 else start
        price, strike = (float(side * each / (annuity or 1)) for each in (floats, -known))
        found = self._on_rates(leg.currency, side * notional, float(start), end)
        return found._replace(
            side=side, price=price, strike=strike, expiry=float(exercise.times[-1])
        )

    def _linear(self, legs: list[_Leg]) -> Iterator[Position]:
        """The floating legs set the direction, or else the fixed ones."""
        if not (floating := [leg for leg in legs if leg.terms.floating]):
            for leg in legs:
                yield self._on_rates(leg.currency, -leg.notional(self.market), *leg.span())
        amounts = [leg.notional(self.market, geared=True) for leg in floating]
        if amounts and min(amounts) < 0 < max(amounts):
            both = amounts.index(max(amounts)), amounts.index(min(amounts))
            received, paid = (floating[at].index_name(self.market) for at in both)
            matched, leg = min(max(amounts), -min(amounts)), floating[both[0]]
            if received != paid:
                amounts[both[0]], amounts[both[1]] = max(amounts) - matched, min(amounts) + matched
                sign = 1 if received < paid else -1
                found = self._on_rates(leg.currency, sign * matched, *leg.span())
                yield found._replace(
                    hedging_set=f"{found.hedging_set}: {' - '.join(sorted([received, paid]))}",
                    supervisory=_RATES._replace(factor=parameters.BASIS_SHARE * _RATES.factor),
                )
                amounts = [x * (abs(x) > 1e-9 * matched) for x in amounts]
        for leg, amount in zip(floating, amounts, strict=True):
            if amount:
                yield self._on_rates(leg.currency, amount, *leg.span())

    def _caplets(self, leg: _Leg) -> Iterator[Position]:
        """Those whose rates are still to be fixed (CRE52.43)."""
        coupons = coupons_of(leg.table.rows([leg.row]), self.market)
        for at in np.flatnonzero(coupons.pending):
            own = Coupons(*(float(each[at]) for each in coupons))
            start, amount = max(own.begins, 0.0), leg.quantity * own.notional * abs(own.gearing)
            yield self._on_rates(leg.currency, amount, start, own.ends)._replace(
                maturity=own.pay,
                side=int(leg.terms.option * np.sign(own.gearing)),
                price=own.forward,
                strike=(own.strike - own.rate) / own.gearing,
                expiry=start,
            )

    def _exchanges(self, flows: Iterable[_Flow], currencies: set[str]) -> Iterator[Position]:
        """One for each time. Of three currencies or more, each goes against the reporting one."""
        by_time: dict[float, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        for time, currency, amount in flows:
            by_time[time][currency] += amount
        pairs = (
            [currencies] if len(currencies) == 2 else [{HOME, x} for x in sorted(currencies) if x]
        )
        for time, amounts in by_time.items():
            for first, second in (pair_order(self.market, *pair) for pair in pairs):
                held = {code: amounts[code] * bool(code) for code in (first, second)}
                gain = held[first] * self.market._price(first) - held[second] * self.market._price(
                    second
                )
                if gain:
                    yield exchange(self.market, self.number, held, math.copysign(1, gain), time)

    def _on_rates(self, currency: str, amount: float, start: float, end: float) -> Position:
        """It gains as rates rise if the `amount` is positive."""
        short, long = parameters.MATURITY_BUCKETS
        bucket = 1 + (end > short - SAME_DATE) + (end > long + SAME_DATE)
        notional, code = abs(amount) * self.market._price(currency), code_of(self.market, currency)
        terms = notional, math.copysign(1, amount), self.maturity, start, end
        return Position(self.number, "rates", code, str(bucket), _RATES, *terms, currency=currency)


def rate_positions(market: Market, product: AbstractLegProduct) -> Iterator[Position]:
    """The deltas of options are still only the signs of their quantities. See `with_delta`."""
    quantities, exercises = vars(product)["quantity"].tolist(), product.exercises()
    trades = [_Trade(market, *each, [], []) for each in enumerate(product.maturities().tolist())]
    for table in product.leg_tables():
        for row, (terms, trade) in enumerate(zip(table.terms, table.trade, strict=True)):
            if terms.payments().size:
                leg = _Leg(table, row, terms.currency_in(market), quantities[trade])
                trades[trade].legs.append(leg)
    for payments in product.single_payments():
        for currency, trade, time, amount in zip(*payments, strict=True):
            if time > SAME_DATE:
                flow = float(time), market._currency(currency), float(quantities[trade] * amount)
                trades[trade].payments.append(flow)
    for at, trade in enumerate(trades):
        found = [trade.swaption(exercises[at])] if exercises else list(trade.positions())
        yield from found or [trade._on_rates(product.currencies(market)[at], 0, 0, trade.maturity)]


def shifts_of(positions: Iterable[Position]) -> dict[str, float]:
    """By currency, what is added to every option's rate and strike where any is not positive."""
    lowest: dict[str, float] = {}
    for each in positions:
        if each.asset_class == "rates" and each.price is not None and each.strike is not None:
            lowest[each.currency] = min(lowest.get(each.currency, 1.0), each.price, each.strike)
    return {code: parameters.LOWEST_SHIFTED_RATE - x for code, x in lowest.items() if x <= 0}


def with_delta(position: Position, shifts: dict[str, float]) -> Position:
    """An option on rates, with its supervisory delta."""
    price, strike, expiry = position.price, position.strike, position.expiry
    if position.asset_class != "rates" or price is None or strike is None or expiry is None:
        return position
    shift = shifts.get(position.currency, 0.0)
    delta = option_delta(position.side, price + shift, strike + shift, expiry, _RATES.vol)
    return position._replace(delta=position.delta * delta)
