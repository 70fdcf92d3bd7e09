"""What SA-CCR reads from a trade, and Basel's supervisory delta."""

import math
from typing import NamedTuple

from jaxccr.market.market import HOME, Market
from jaxccr.risk.basel.parameters import SUPERVISORY, Supervisory


class Position(NamedTuple):
    """A part of the `trade` of that number, on one risk factor.

    In its `hedging_set` it offsets in full against others of its `reference`, which for rates is
    the maturity bucket. An option has a `side`, of 1 for a call, and a `price`, `strike` and
    `expiry`. The `notional`, and the `cap` on the effective one, are in the reporting currency.
    """

    trade: int
    asset_class: str
    hedging_set: str
    reference: str
    supervisory: Supervisory
    notional: float
    delta: float
    maturity: float
    start: float | None = None
    end: float | None = None
    side: int = 0
    price: float | None = None
    strike: float | None = None
    expiry: float | None = None
    currency: str = HOME
    cap: float = math.inf


def option_delta(side: int, price: float, strike: float, expiry: float, vol: float) -> float:
    """Of a bought call or put (CRE52.40)."""
    deviation, moneyness = vol * max(expiry, 1e-18) ** 0.5, price / max(strike, 1e-300)
    score = math.log(moneyness) / deviation + deviation / 2
    return side * math.erfc(-side * score / math.sqrt(2)) / 2


def pair_order(market: Market, one: str, other: str) -> tuple[str, str]:
    """One order for each pair: that of its quote, or for a cross that of the alphabet."""
    if HOME in (one, other):
        return market._pair(market.currencies[one or other].fx.pair) or (one, other)
    return min(one, other), max(one, other)


def exchange(
    market: Market, trade: int, amounts: dict[str, float], delta: float, maturity: float
) -> Position:
    """Of two currencies' `amounts`. The `delta` is in the pair's own order (CRE52.35)."""
    name = "".join(code or str(market.currency) for code in pair_order(market, *amounts))
    notional = max(abs(x) * market._price(code) for code, x in amounts.items() if code != HOME)
    return Position(trade, "fx", name, name, SUPERVISORY["fx"], notional, delta, maturity)
