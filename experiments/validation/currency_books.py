"""Seeded random books of rates and currency trades, in up to three currencies."""

import numpy as np

from experiments.validation.books import Book, Terms, Trade
from experiments.validation.dynamics import (
    RATES,
    YEAR,
    Market,
    Rates,
    code_of,
    pair_of,
    rates_of,
)

KINDS = (
    ("fx_forward", "swap"),
    ("fx_option", "fx_option", "fx_digital"),
    ("cross_currency", "overnight_swap", "fx_forward"),
    ("cap", "overnight_cap", "fra"),
    ("physical", "swap"),
    ("bermudan", "cash_bermudan", "cap"),
    ("resetting", "swaption"),
    ("equity_option", "equity_forward", "swap"),
)


def random_currency_book(seed: int) -> Book:
    """Seeds take the `KINDS` in turn. One book in three has a margin lag, and half implied vols."""
    rng, kinds = np.random.default_rng([seed, 1]), KINDS[seed % len(KINDS)]
    currencies = [RATES, *map(rates_of, ["USD", "JPY"][: rng.integers(1, 3)])]
    rates = {
        name: Rates(*rng.uniform([-0.005, 0.005, -0.03, 0], [0.05, 0.014, 0.15, 0.004]).tolist())
        for name in currencies
    }
    equity = {"S0": str(rng.choice(currencies))} if "equity_option" in kinds else {}
    spots = {pair_of(name): rng.uniform(0.5, 1.5) for name in currencies[1:]}
    vols = {name: rng.uniform(0.07, 0.16) for name in spots} | dict.fromkeys(equity, 0.25)
    spots |= dict.fromkeys(equity, 100.0)
    loadings = {name: rng.uniform(-0.62, 0.62, 2) for name in (*rates, *spots)}
    market, years = Market(spots, vols, rates, 0.015, 0.0, equity, loadings), rng.choice([4, 7, 12])
    trades = tuple(_trade(rng, market, kind, years) for kind in kinds)
    terms = Terms(*rng.choice([0, 30.0], 2).tolist()) if seed % 3 == 2 else None
    return Book(market, trades, terms, rng.uniform(0.005, 0.06), implied=rng.random() < 0.5)


def _trade(rng: np.random.Generator, market: Market, kind: str, most: int) -> Trade:
    """Each trade's value spreads by about 100."""
    side, years = int(rng.choice([-1, 1])), int(rng.integers(most // 2 + 1, most + 1))
    size = rng.choice([-1, 1], p=[0.25, 0.75]) * rng.uniform(50, 150)
    currency, other = map(str, rng.permutation(list(market.rates))[:2])
    today = {name: np.log(spot) for name, spot in market.spots.items()}
    if kind.startswith(("fx", "equity")):
        name = "S0" if kind.startswith("equity") else code_of(currency) + code_of(other)
        days = YEAR * years - 40
        bond = market.bond(market.currency_of(name), 0, {}, days)
        forward = np.exp(market.level(name, today)) * market.carry(name, 0, {}, days) / bond
        spread, kind = market.forward_variance(name, days) ** 0.5, kind.partition("_")[2]
        quantity = 2 * size if kind == "digital" else size / (forward * spread)
        return Trade(
            kind, name, side, forward * np.exp(spread * rng.normal(0, 0.4)), days, quantity
        )

    rates, period = market.rates[currency], int(rng.choice([146, YEAR]))
    end, strike = YEAR * years // period * period, rates.rate + rng.normal(rates.basis, 0.004)
    trade = Trade("swap", currency, side, strike, end, size / (0.4 * rates.vol * years**1.5))
    trade = trade._replace(period=period, overnight=kind.startswith("overnight"))
    start = period * int(rng.integers(1, end // period // 2 + 1))
    if kind in ("cross_currency", "resetting"):
        strike += market.rates[other].rate - rates.rate
        notional = size / (0.12 * years**0.5)
        exchange = market.price_of(currency, today) / market.price_of(other, today)
        trade = trade._replace(other=other, exchange=exchange, resets=kind == "resetting")
        return trade._replace(strike=strike, quantity=notional)
    if kind.endswith("cap"):
        return trade._replace(kind="cap")
    if kind == "fra":
        return trade._replace(kind=kind, start=start, maturity=start + period, quantity=100 * size)
    if kind.endswith("swap"):
        return trade
    dates = tuple(range(start, end, period)) if kind.endswith("bermudan") else (start,)
    physical = kind in ("physical", "bermudan")
    return trade._replace(kind="swaption", start=start, dates=dates, physical=physical)
