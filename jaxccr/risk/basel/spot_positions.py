"""SA-CCR's positions of the trades on stocks, commodities and exchange rates."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from jaxccr.market.curves import Knots
from jaxccr.market.market import Market
from jaxccr.market.needs import currency_of
from jaxccr.market.spots import Underlying
from jaxccr.products.base import SpotProduct
from jaxccr.products.european import European
from jaxccr.products.options import Asian, Barrier, PathOption
from jaxccr.products.schedule import as_dates
from jaxccr.risk.basel import parameters
from jaxccr.risk.basel.classes import asset_class
from jaxccr.risk.basel.parameters import SUPERVISORY
from jaxccr.risk.basel.positions import Position, exchange, option_delta, pair_order
from jaxccr.risk.instruments import trade_instruments

Forward = Callable[[np.ndarray], np.ndarray]


def spot_positions(market: Market, product: SpotProduct) -> Iterator[Position]:
    """One for each trade."""
    forward_of = functools.cache(functools.partial(_forward, market))
    for row, name in enumerate(product.factors(market)):
        yield _position(market, product, row, name, forward_of(name))


def _position(
    market: Market, product: SpotProduct, row: int, name: str, forward: Forward
) -> Position:
    quantity, maturity = (float(vars(product)[key][row]) for key in ("quantity", "maturity"))
    known = isinstance(product, European | PathOption)
    price, pair = float(forward(np.array(maturity))), market._pair(name)
    kind, strike = (product.kind[row], float(product.strike[row])) if known else ("", price)  # type: ignore[attr-defined]
    low, high = (share * strike for share in parameters.DIGITAL_STRIKES)
    units = quantity / (high - low or 1) if kind.startswith("digital") else quantity
    if pair is None:
        found = _on_underlying(market, name, row, abs(units), maturity)
    else:
        found = exchange(market, row, {pair[0]: units, pair[1]: units * strike}, 1.0, maturity)
    # An option on a pair that is written the other way round is the opposite one on its inverse.
    power = -1 if pair and pair != pair_order(market, *pair) else 1
    sign, vol = math.copysign(1, quantity), found.supervisory.vol
    if not known:
        return found._replace(
            delta=sign * power * _own_delta(product, row, price, vol), price=price
        )
    if kind == "forward":
        return found._replace(delta=sign * power)

    side = 1 if kind.endswith("call") else -1
    price = _average(product, row, forward) if isinstance(product, Asian) else price
    found = found._replace(side=side, price=price, strike=strike, expiry=maturity)
    delta = lambda at: option_delta(
        side * power, price**power, (at or 1e-99) ** power, maturity, vol
    )
    if kind.startswith("digital"):
        paid = abs(quantity) * market._price(currency_of(market, name))
        spread = side * (delta(low) - delta(high))
        return found._replace(delta=sign * spread, cap=paid / found.supervisory.factor)
    ended = isinstance(product, Barrier) and _is_out(product, row, float(forward(np.array(0.0))))
    return found._replace(delta=sign * delta(strike) * (not ended))


def _on_underlying(market: Market, name: str, row: int, units: float, maturity: float) -> Position:
    kind, bucket = asset_class(market, name)
    notional = (
        units * float(market.underlyings[name].spot) * market._price(currency_of(market, name))
    )
    hedging_set, supervisory = name if kind == "fx" else "equity", SUPERVISORY[kind]
    if kind == "commodity":
        # One whose kind is not known offsets no other.
        hedging_set = parameters.COMMODITIES[bucket][1] if bucket else f"{name} alone"
        if bucket == parameters.ELECTRICITY_BUCKET:
            supervisory = SUPERVISORY["electricity"]
    risk_class = kind.removesuffix("_index")
    return Position(row, risk_class, hedging_set, name, supervisory, notional, 1.0, maturity)


def _forward(market: Market, name: str) -> Forward:
    """Of an underlying or any pair, at some times."""
    own = currency_of(market, name)
    if (pair := market._pair(name)) is None:
        spot, paid = market.underlyings[name].spot, market.underlyings[name].dividend
    else:
        spot, paid = market._price(pair[0]) / market._price(own), market._curve(pair[0])
    rate, carried = Knots.of(market._curve(own)), Knots.of(paid)
    return lambda times: spot * np.exp(rate.accrued(0.0, times) - carried.accrued(0.0, times))


def _average(product: Asian, row: int, forward: Forward) -> float:
    """Of the fixings so far, and of the forwards for those to come."""
    listed, past = product.dates[row], product.past_fixings[row]
    dates = np.asarray(as_dates((listed,), product.maturity[row : row + 1]))[0, : len(listed)]
    return float((forward(dates).sum() + past * product.past_average[row]) / (past + len(dates)))


def _is_out(product: Barrier, row: int, spot: float) -> bool:
    where, what = product.barrier_type[row].split("-")
    beyond = (spot - product.barrier[row]) * (1 if where == "up" else -1) >= 0
    return what == "out" and bool(product.breached[row] or (beyond and product.dates is None))


def _own_delta(product: SpotProduct, row: int, forward: float, vol: float) -> float:
    """For each unit, by its own pricer at the supervisory `vol`. For a call that is Basel's."""
    plain = dict.fromkeys(("premium", "premium_date", "premium_currency", "underlying"))
    alone = product.trade(row).replace(quantity=1.0, **plain)
    (priced,) = trade_instruments(Market(0.0, {"": Underlying(forward, vol)}), [alone], 1)
    return float(priced.greeks["delta"][""])
