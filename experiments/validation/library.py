"""The same books in jaxccr's terms. No other file of the validator imports it."""

import warnings
from collections.abc import Sequence
from typing import Any

import jaxccr as ccr
from experiments.validation.books import YEAR, Book, Trade


def market_of(book: Book) -> ccr.Market:
    market = book.market
    quotes = {
        x: ccr.Underlying(spot, market.vols[x], market.dividend) for x, spot in market.spots.items()
    }
    names, rates = [*quotes, "rates"], ccr.HullWhite(market.rate_vol, market.reversion)
    link = lambda x, y: 1.0 if x == y else market.correlation * ("rates" not in (x, y))
    correlation = ccr.Correlation(names, [[link(x, y) for x in names] for y in names])
    return ccr.Market(market.rate, quotes, correlation, rates)


def netting_set_of(book: Book) -> ccr.NettingSet:
    collateral = None
    if (terms := book.terms) is not None:
        periods = {"mpor": f"{terms.mpor}d", "call_frequency": f"{terms.call_frequency}d"}
        collateral = ccr.Collateral(**terms._asdict() | periods)
    return ccr.NettingSet([_product(book, trade) for trade in book.trades], "them", collateral)


def _product(book: Book, trade: Trade) -> Any:
    terms, dates = (trade.strike, trade.maturity / YEAR), [day / YEAR for day in trade.dates]
    if trade.kind in ("swap", "swaption"):
        family, kind = (
            getattr(ccr, trade.kind.capitalize()),
            "payer" if trade.side > 0 else "receiver",
        )
        return family(kind, *terms, trade.quantity, trade.start / YEAR, trade.period / YEAR)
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


def evaluated(
    book: Book,
    greeks: str,
    company: int = 0,
    days: Sequence[int] = (),
    levels: Sequence[float] = (),
) -> dict[str, Any]:
    """Its results with default settings, among so many other netting sets, or on some `days`."""
    name, other = next(iter(book.market.spots)), {}
    for at in range(company):
        trade = ccr.European("call", book.market.spots[name], 0.003 * 1.25**at, underlying=name)
        other[f"other {at}"] = ccr.NettingSet(trade)
    run = ccr.Run(
        market_of(book),
        {"book": netting_set_of(book)} | other,
        [day / YEAR for day in days] or None,
        {"them": ccr.Counterparty(book.hazard, book.recovery)},
        levels,
    )
    with warnings.catch_warnings(action="ignore", category=ccr.AccuracyWarning):
        results = ccr.evaluate(run, greeks)
    return results["netting_sets"]["book"] | {"warnings": results["warnings"]}
