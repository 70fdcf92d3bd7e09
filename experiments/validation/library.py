"""The same books in jaxccr's terms. No other file of the validator imports it."""

import itertools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import QuantLib

import jaxccr as ccr
from experiments.validation.books import Book, Trade
from experiments.validation.dynamics import RATES, REPORTING, YEAR, code_of, is_pair, pair_of
from experiments.validation.smiles import Displaced
from experiments.validation.wrong_way import WrongWay

INVERTED = {"USDEUR": "EURUSD"}
"""This pair is quoted the other way round."""


def market_of(book: Book) -> ccr.Market:
    market, spots, currencies, indices = book.market, {}, {}, {}
    models = {x: ccr.HullWhite(*own[1:3]) if own.vol else None for x, own in market.rates.items()}
    for name in (name for name in market.spots if not is_pair(name)):
        code = code_of(market.currency_of(name))
        terms = {"dividend": market.dividend, "currency": code} | _vols(book, name)
        spots[name] = ccr.Underlying(market.spots[name], **terms)
    for name, rates in market.rates.items():
        for overnight in (False, True):
            indices[index_of(name, overnight)] = ccr.Index(
                rates.rate + rates.basis, day_count="ACT/365F"
            )
        if name != RATES:
            pair, spot = pair_of(name), market.spots[pair_of(name)]
            quoted = (INVERTED[pair], 1 / spot) if pair in INVERTED else (pair, spot)
            exchange = ccr.ExchangeRate(*quoted, **_vols(book, pair))
            currencies[code_of(name)] = ccr.Currency(rates.rate, exchange, models[name])
    names = [*market.spots, *market.rates]
    signs = np.where(np.isin(names, list(INVERTED)), -1, 1)
    matrix = np.outer(signs, signs) * [[market.between(x, y) for x in names] for y in names]
    correlation = ccr.Correlation([INVERTED.get(name, name) for name in names], matrix)
    home = market.rates[RATES].rate, spots, correlation, models[RATES]
    return ccr.Market(*home, REPORTING, currencies, indices)


def index_of(currency: str, overnight: bool) -> str:
    return f"{code_of(currency)}-{'OIS-ON' if overnight else 'IBOR-6M'}"


def _vols(book: Book, spot: str) -> dict[str, Any]:
    market = book.market
    if spot in market.smiles:
        return {"vol": _smile(book, spot)}
    if not market.rates[RATES].vol:
        return {"vol": market.vols[spot]}
    if not book.implied:
        return {"vol": None, "spot_vol": market.vols[spot]}
    days = np.unique(
        [*np.linspace(0, book.life, 25)[1:].round(), *(x.maturity for x in book.trades)]
    )
    return {"vol": {x / YEAR: (market.forward_variance(spot, x) * YEAR / x) ** 0.5 for x in days}}


def _smile(book: Book, name: str) -> Any:
    """A displaced diffusion is given as a surface of its implied vols."""
    market, model = book.market, book.market.smiles[name].model
    if not isinstance(model, Displaced):
        return getattr(ccr, type(model).__name__)(*model)
    growth, quotes = market.rates[RATES].rate - market.dividend, []
    for years, score in itertools.product([1 / 12, 0.25, 0.5, 1, 2], np.linspace(-3, 3, 9)):
        strike = np.exp(score * market.vols[name] * years**0.5)
        call = lambda forward, strike, vol: QuantLib.blackFormula(1, strike, forward, vol)
        price = call(1 + model.shift, strike + model.shift, model.vol * years**0.5)
        vol = QuantLib.blackFormulaImpliedStdDev(1, strike, 1, price, 1, 0, 0.2, 1e-12) / years**0.5
        quotes.append((years, market.spots[name] * np.exp(growth * years) * strike, vol))
    return ccr.Surface(*np.transpose(quotes))


def netting_set_of(book: Book) -> ccr.NettingSet:
    collateral = None
    if (terms := book.terms) is not None:
        periods = {"mpor": f"{terms.mpor}d", "call_frequency": f"{terms.call_frequency}d"}
        collateral = ccr.Collateral(**terms._asdict() | periods)
    return ccr.NettingSet([_product(book, trade) for trade in book.trades], "them", collateral)


def _product(book: Book, trade: Trade) -> Any:
    terms, dates = (trade.strike, trade.maturity / YEAR), [day / YEAR for day in trade.dates]
    if trade.factor in book.market.rates:
        return _on_rates(book, trade)
    kind, held = (
        "call" if trade.side > 0 else "put",
        {"quantity": trade.quantity, "underlying": trade.factor},
    )
    if trade.kind == "barrier":
        direction = "up" if trade.barrier > book.market.spots[trade.factor] else "down"
        barrier = trade.barrier, f"{direction}-{'in' if trade.knocks_in else 'out'}"
        return ccr.Barrier(kind, *terms, *barrier, dates=dates or None, **held)
    if trade.kind in ("american", "bermudan", "asian"):
        return getattr(ccr, trade.kind.capitalize())(kind, *terms, *[dates] * bool(dates), **held)
    return ccr.European(
        {"forward": "forward", "digital": f"digital_{kind}"}.get(trade.kind, kind), *terms, **held
    )


def _on_rates(book: Book, trade: Trade) -> Any:
    kind, index = "payer" if trade.side > 0 else "receiver", index_of(trade.factor, trade.overnight)
    start, end, period = (days / YEAR for days in (trade.start, trade.maturity, trade.period))
    terms, count = (trade.strike, end, trade.quantity, start, period), "ACT/365F"
    if trade.kind == "cap":
        return ccr.CapFloor("cap" if trade.side > 0 else "floor", *terms, count, index=index)
    if trade.kind == "fra":
        return ccr.FRA(kind, trade.strike, start, end, trade.quantity, count, index=index)
    if trade.kind == "swaption":
        settlement = "physical" if trade.physical else "cash"
        option = {"settlement": settlement, "dates": [day / YEAR for day in trade.dates] or None}
        return ccr.Swaption(kind, *terms, count, period, count, index=index, **option)
    if trade.other is None:
        return ccr.Swap(kind, *terms, count, period, count, index=index)
    notional, code = trade.side * trade.quantity, code_of(trade.other)
    shared = {"frequency": period, "day_count": count, "exchange": "final"}
    resets = {"reset_currency": code, "reset_notional": notional * trade.exchange}
    floating = ccr.Leg(notional, end, index=index, **shared, **resets if trade.resets else {})
    fixed = ccr.Leg(-notional * trade.exchange, end, rate=trade.strike, currency=code, **shared)
    return ccr.LegSwap([floating, fixed])


def given_default(book: Book, terms: WrongWay, days: Sequence[int]) -> dict[str, Any]:
    """Its results on some `days`, with that wrong-way risk."""
    quoted = ({INVERTED.get(name, name): x for name, x in each.items()} for each in terms[:2])
    own = dict(zip(("credit_correlation", "jump_at_default"), quoted, strict=True))
    return evaluated(book, "none", days=days, **own)


def evaluated(
    book: Book,
    greeks: str,
    company: int = 0,
    days: Sequence[int] = (),
    levels: Sequence[float] = (),
    **wrong_way: Any,
) -> dict[str, Any]:
    """Its results with default settings, among so many other netting sets, or on some `days`."""
    name, other = list(book.market.spots)[-1], {}
    for at in range(company):
        trade = ccr.European("call", book.market.spots[name], 0.003 * 1.25**at, underlying=name)
        other[f"other {at}"] = ccr.NettingSet(trade)
    run = ccr.Run(
        market_of(book),
        {"book": netting_set_of(book)} | other,
        [day / YEAR for day in days] or None,
        {"them": ccr.Counterparty(book.hazard, book.recovery, **wrong_way)},
        levels,
    )
    with warnings.catch_warnings(action="ignore", category=ccr.AccuracyWarning):
        results = ccr.evaluate(run, greeks)
    return results["netting_sets"]["book"] | {"warnings": results["warnings"]}
