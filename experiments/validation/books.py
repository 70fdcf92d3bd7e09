"""Seeded random books, as plain data. Dates are whole days from today."""

from typing import NamedTuple

import numpy as np

from experiments.validation.dynamics import RATES, YEAR, Market, Rates, second_of

KINDS = ("options", "digitals", "swaps", "barriers", "exercise", "asians", "mixed")
_HORIZONS = (4, 30, 150, 365, 900, 1825, 3650, 10950)
_LONGEST_ON_PATHS, _LONGEST_WITH_MINIMUM = 500, 1825


class Trade(NamedTuple):
    """`side` is 1 for a call or a payer. `dates` are those of exercise, watching or fixing.

    A swap pays every `period` from its `start`, which is also a swaption's first expiry. Its fixed
    leg may be in an `other` currency, at an agreed rate of `exchange`, with a final exchange of
    principals.
    """

    kind: str
    factor: str
    side: int
    strike: float
    maturity: int
    quantity: float
    dates: tuple[int, ...] = ()
    barrier: float = 0.0
    knocks_in: bool = False
    start: int = 0
    period: int = YEAR
    overnight: bool = False
    physical: bool = False
    other: str | None = None
    exchange: float = 1.0
    resets: bool = False


class Terms(NamedTuple):
    """Of a collateral agreement. An infinite threshold is never reached."""

    threshold: float = 0.0
    own_threshold: float = 0.0
    minimum_transfer: float = 0.0
    mpor: int = 14
    call_frequency: int = 1
    balance: float | None = None
    held: float = 0.0


class Book(NamedTuple):
    market: Market
    trades: tuple[Trade, ...]
    terms: Terms | None = None
    hazard: float = 0.02
    recovery: float = 0.4
    implied: bool = False
    """Whether jaxccr is given the implied vols, in place of the spots' own."""

    @property
    def factors(self) -> list[str]:
        if self.market.loadings:
            return sorted(self.market.loadings)
        moving = {name for name, rates in self.market.rates.items() if rates.vol}
        moving |= set(map(second_of, self.market.smiles))
        return sorted(moving | {trade.factor for trade in self.trades})

    @property
    def life(self) -> int:
        return max(last_day(trade) for trade in self.trades)


def last_day(trade: Trade) -> int:
    if trade.kind == "fra" or (trade.kind == "swaption" and not trade.physical):
        return max((trade.start, *trade.dates))
    return trade.maturity


def random_book(seed: int) -> Book:
    """Seeds take the kinds of book in turn. Two in three books have collateral."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    count = rng.choice([1, 1, 2, 3, 8] if kind in ("options", "digitals") else [1, 1, 2, 3])
    names = [f"S{at}" for at in range(count)]
    quotes = ({name: rng.uniform(*ends) for name in names} for ends in ((20, 200), (0.1, 0.45)))
    curves = rng.uniform([0, 0, -0.1, 0.005, 0.01], [0.05, 0.03, 0.8, 0.012, 0.1]).tolist()
    rates = Rates(curves[0], curves[3] * (kind in ("swaps", "mixed")), curves[4])
    market, horizon = Market(*quotes, {RATES: rates}, *curves[1:3]), int(rng.choice(_HORIZONS))
    if kind in ("barriers", "exercise", "asians"):
        horizon = int(np.clip(horizon, 120, _LONGEST_ON_PATHS))
    elif kind in ("swaps", "mixed"):
        horizon = max(horizon, 900)

    def drawn(choices: list[str], count: int) -> list[Trade]:
        return [_trade(rng, market, str(rng.choice(choices)), horizon) for _ in range(count)]

    plain, swaps = ["option", "option", "forward"], ["swap", "swap", "swaption"]
    trades = {
        "options": lambda: drawn(plain, count + rng.integers(4)),
        "digitals": lambda: drawn(["digital"], 1 + rng.integers(3)) + drawn(plain, count),
        "swaps": lambda: drawn(["swap"], 1) + drawn(swaps, rng.integers(3)),
        "barriers": lambda: drawn(["barrier"], 1 + rng.integers(2)) + drawn(plain, count - 1),
        "exercise": lambda: (
            drawn(["bermudan", "american"], 1 + rng.integers(2)) + drawn(plain, count - 1)
        ),
        "asians": lambda: drawn(["asian"], 1) + drawn(plain, count - 1),
        "mixed": lambda: drawn(["swap"], 1) + drawn([*plain, "digital"], count),
    }[kind]()
    book = Book(market, tuple(trades), None, rng.uniform(0.005, 0.1))
    return book if rng.random() < 1 / 3 else book._replace(terms=random_terms(rng, book))


def _trade(rng: np.random.Generator, market: Market, kind: str, horizon: int) -> Trade:
    """Each trade's value spreads by about 100 over the horizon."""
    side, size = (
        int(rng.choice([-1, 1])),
        rng.choice([-1, 1], p=[0.35, 0.65]) * rng.uniform(50, 150),
    )
    maturity = int(rng.integers(horizon // 3, horizon + 1)) + 1
    if kind in ("swap", "swaption"):
        period, years = int(rng.choice([73, YEAR])), max(maturity // YEAR, 2)
        start = YEAR * int(rng.integers(1, years)) if kind == "swaption" else 0
        notional = size / (0.4 * market.rates[RATES].vol * years**1.5)
        strike = market.rates[RATES].rate + rng.normal(0, 0.004)
        return Trade(kind, RATES, side, strike, YEAR * years, notional, start=start, period=period)
    name = str(rng.choice(list(market.spots)))
    spot, spread = market.spots[name], market.vols[name] * min(maturity / YEAR, 9) ** 0.5
    strike, quantity = spot * np.exp(spread * rng.normal(0, 0.4)), size / (spot * spread)
    trade = Trade(kind, name, side, strike, maturity, 2 * size if kind == "digital" else quantity)
    dates = tuple(range(maturity, 0, -int(rng.choice([7, 30]))))[::-1]
    if kind == "barrier":
        barrier = spot * np.exp(rng.choice([-1, 1]) * spread * rng.uniform(0.4, 1.4))
        watched = dates if rng.random() < 0.5 else ()
        return trade._replace(barrier=barrier, knocks_in=rng.random() < 0.3, dates=watched)
    if kind in ("bermudan", "american"):
        trade = trade._replace(side=-1 if rng.random() < 0.8 else 1)
    return trade._replace(dates=dates) if kind in ("bermudan", "asian") else trade


def random_terms(rng: np.random.Generator, book: Book) -> Terms:
    threshold, own = (float(rng.choice([0, 0, rng.uniform(10, 80), np.inf])) for _ in range(2))
    minimum = rng.uniform(2, 40) * (rng.random() < 0.5) * (book.life <= _LONGEST_WITH_MINIMUM)
    return Terms(
        0.0 if threshold == own == np.inf else threshold,
        own,
        minimum,
        int(rng.choice([0, 7, 14, 14, 14, 28])),
        int(rng.choice([1, 1, 1, 7])) if book.life <= _LONGEST_WITH_MINIMUM else 1,
        rng.normal(0, 40) if rng.random() < 0.3 else None,
        rng.normal(0, 5) * (rng.random() < 0.2),
    )
