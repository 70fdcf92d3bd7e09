"""What a hedge may hold, each with its price and its greeks."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxccr._core.arrays import Array, on_host
from jaxccr._core.checks import Times, in_years, number
from jaxccr._core.derivatives import differentiating, jacobian
from jaxccr._core.errors import InputError, suggest
from jaxccr._core.loops import composition
from jaxccr._core.tenors import label
from jaxccr.engine.calculation import today
from jaxccr.engine.portfolio import Portfolio
from jaxccr.market.credit import Counterparty
from jaxccr.market.curves import Curve, Knots
from jaxccr.market.market import Market
from jaxccr.market.needs import currency_of
from jaxccr.pricers.base import Use
from jaxccr.products.base import AbstractProduct
from jaxccr.products.netting import NettingSet
from jaxccr.risk.exposure import finite
from jaxccr.risk.naming import Names, by_tenor, market_greeks
from jaxccr.risk.sensitivities import Derivatives, differentiate


class Instrument(NamedTuple):
    """One unit. Its `greeks` are named as a measure's are, and any CS01 is the `counterparty`'s."""

    name: str
    kind: str
    price: float
    greeks: Mapping[str, Any]
    counterparty: str = ""


def underlying_instruments(market: Market, names: Sequence[str]) -> Iterator[Instrument]:
    known = market._spots()
    for name in dict.fromkeys(names):
        if name not in known:
            raise InputError(f"Underlying {name!r} is not in the market. {suggest(name, known)}")
        price, deltas = float(known[name].spot), {name: 1.0}
        if currency := currency_of(market, name):
            # A pair is a unit of its first currency against the second, and costs nothing.
            fx, held = market.currencies[currency].fx, price * (name in market.underlyings)
            power = 1 if market._pair(fx.pair)[0] == currency else -1  # type: ignore[index]
            worth = market._price(currency)
            deltas = {fx.pair: held * power * worth / float(fx.spot)} | {name: worth}
            price = price * worth
        yield Instrument(name, "underlying", price, {"delta": deltas, "by_tenor": {}})


@composition
def _value_and_greeks(portfolio: Portfolio, *, order: int) -> tuple[Array, Derivatives]:
    # Without stored derivatives, those of any order run back through an induction.
    return differentiate(lambda x: (today(x.prepared(Use()))[:1],) * 2, portfolio, 1, order)


def trade_instruments(
    market: Market, trades: list[AbstractProduct], order: int
) -> Iterator[Instrument]:
    if not trades:
        return
    listed = NettingSet(trades)
    each = (product.trade(row) for product in listed.products for row in range(len(product)))
    for name, alone in zip(listed.ids(), map(NettingSet, each), strict=True):
        price, found = finite(_value_and_greeks(Portfolio.of(market, alone, True), order=order))
        first, second, _ = jax.tree.map(lambda array: array[0, 0], found)
        named = market_greeks(Names.of(market, alone), first, second)
        yield Instrument(name, "trade", price.item(), named)


def _cds_greeks(name: Counterparty, rate: Knots, tenors: Sequence[float]) -> Array:
    """Each par swap's derivatives in the quoted spreads."""
    tenors = name._maturities(tenors)
    par = name._credit(rate).par_spreads(tenors, rate)

    def values(moves: Array) -> tuple[Array, None]:
        protection, annuity = name._credit(rate, moves).legs(tenors, rate)
        return (1 - name.recovery) * protection - par * annuity, None

    with differentiating(1):
        return jacobian(values, np.zeros(len(name._tenors)), traced=False)[0]


def credit_instruments(
    credit: Counterparty, name: str, market: Market, given: Times
) -> Iterator[Instrument]:
    """Par swaps on a name, at the `given` tenors."""
    place, listed = f"CDS tenor of {name!r}", np.atleast_1d(np.array(given, dtype=object))
    tenors = sorted({float(number(in_years(at, place), place, above=0)) for at in listed})
    slopes = finite(_cds_greeks(*on_host((credit, Knots.of(market.rate))), tenors))
    for tenor, slope in zip(tenors, slopes, strict=True):
        curve = by_tenor(credit._quotes, slope) if isinstance(credit._quotes, Curve) else {}
        greeks = {"cs01": slope.sum(), "by_tenor": {"cs01": curve}}
        yield Instrument(f"{name} CDS {label(tenor)}", "cds", 0.0, greeks, name)
