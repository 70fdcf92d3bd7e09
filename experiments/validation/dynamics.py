"""Flat markets, and their factors' paths under the reporting currency's risk-neutral measure.

A currency is named by its factor, such as `rates.USD`. Its exchange rate is a spot such as
`USDEUR`, which is the price of one unit in euros.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from experiments.validation.smiles import Smile

YEAR = 365
RATES, REPORTING = "rates", "EUR"
Levels = Mapping[str, np.ndarray]
"""Each log spot, each short rate less its forward, and the `integral_of` each of those rates."""


class Rates(NamedTuple):
    """One currency under Hull-White. Its indices lie a `basis` above its curve."""

    rate: float = 0.03
    vol: float = 0.0
    reversion: float = 0.03
    basis: float = 0.0

    def duration(self, days: float | np.ndarray) -> float:
        return -np.expm1(-self.reversion * days / YEAR) / self.reversion

    def variance(self, days: float) -> float:
        return self.vol**2 * self.duration(2 * days) / 2

    def bond(self, day: float, level: np.ndarray, end: float) -> np.ndarray:
        duration, interest = self.duration(end - day), self.rate * (end - day) / YEAR
        return np.exp(-interest - duration**2 * self.variance(day) / 2 - duration * level)


class Market(NamedTuple):
    """The `vols` are the spots' own. Equities are `priced_in` the reporting currency by default.

    Equities have one `correlation`, unless every factor has `loadings` on some common drivers.
    Spots may have `drifts` beyond those that prices assume.
    """

    spots: dict[str, float]
    vols: dict[str, float]
    rates: dict[str, Rates]
    dividend: float = 0.0
    correlation: float = 0.0
    priced_in: Mapping[str, str] = {}
    loadings: Mapping[str, np.ndarray] = {}
    smiles: Mapping[str, Smile] = {}
    drifts: Mapping[str, float] = {}

    def between(self, one: str, other: str) -> float:
        if one == other:
            return 1.0
        if self.loadings:
            return float(self.loadings[one] @ self.loadings[other])
        return self.correlation * (one in self.spots and other in self.spots)

    def currency_of(self, factor: str) -> str:
        """That in which a trade on a factor, or on any pair, pays."""
        if factor in self.rates:
            return factor
        return rates_of(factor[3:]) if is_pair(factor) else self.priced_in.get(factor, RATES)

    def parts(self, spot: str) -> list[tuple[str, int]]:
        """The spots whose logs add up to this one's, each with its sign."""
        if not is_pair(spot):
            return [(spot, 1)]
        signed = ((spot[:3], 1), (spot[3:], -1))
        return [(code + REPORTING, sign) for code, sign in signed if code != REPORTING]

    def level(self, factor: str, levels: Levels) -> np.ndarray:
        return sum(sign * levels[name] for name, sign in self.parts(factor))

    def price_of(self, currency: str, levels: Levels) -> np.ndarray | float:
        return 1.0 if currency == RATES else np.exp(levels[pair_of(currency)])

    def bond(self, currency: str, day: float, levels: Levels, end: float) -> np.ndarray:
        return self.rates[currency].bond(day, levels.get(currency, 0.0), end)

    def carry(self, spot: str, day: float, levels: Levels, end: float) -> np.ndarray | float:
        """How many units of a spot now grow into one at `end`."""
        if is_pair(spot):
            return self.bond(rates_of(spot[:3]), day, levels, end)
        return np.exp(-self.dividend * (end - day) / YEAR)

    def forward_variance(self, spot: str, days: float) -> float:
        """Of the log of a forward, over the last `days` before its maturity."""
        nodes, weights = _GAUSS
        vols = {name: sign * self.vols[name] + 0 * nodes for name, sign in self.parts(spot)}
        bonds = [(self.currency_of(spot), 1), *[(rates_of(spot[:3]), -1)] * is_pair(spot)]
        for currency, sign in bonds:
            rates = self.rates[currency]
            vols[currency] = sign * rates.vol * rates.duration(days * (nodes + 1) / 2)
        squares = sum(self.between(x, y) * vols[x] * vols[y] for x in vols for y in vols)
        return float(weights @ squares * days / YEAR / 2)


_GAUSS = np.polynomial.legendre.leggauss(16)


def is_pair(name: str) -> bool:
    return len(name) == 6 and name.isupper() and name.isalpha()


def rates_of(code: str) -> str:
    return RATES if code == REPORTING else f"{RATES}.{code}"


def code_of(currency: str) -> str:
    return currency.partition(".")[2] or REPORTING


def pair_of(currency: str) -> str:
    return code_of(currency) + REPORTING


def integral_of(currency: str) -> str:
    return f"integral of {currency}"


def second_of(spot: str) -> str:
    """The second state of a spot with a smile, and the Brownian motion that is its own."""
    return f"{spot}'s second state"


class Paths:
    """The `levels` of some `factors` on the latest day."""

    def __init__(self, market: Market, factors: Sequence[str], count: int) -> None:
        self.market, self.factors, self.day = market, factors, 0.0
        self.noise = {name: np.zeros(count) for name in market.rates}
        self.levels = {
            x: np.zeros(count) for name in market.rates for x in (name, integral_of(name))
        }
        for name, smile in market.smiles.items():
            self.levels[name] = np.full(count, np.log(market.spots[name]))
            self.levels[second_of(name)] = np.full(count, smile.model.first())
        self.advance(0.0, *np.zeros((2, len(factors), count)))

    def advance(self, day: float, motion: np.ndarray, move: np.ndarray) -> None:
        """To where the factors' Brownian `motion` is on that day, after its last `move`."""
        market, years, levels = self.market, (day - self.day) / YEAR, dict(self.levels)
        for name, own in zip(self.factors, move, strict=True):
            if (rates := market.rates.get(name)) is not None:
                half, spread = np.exp(-rates.reversion * years / 2), rates.vol * rates.duration(day)
                self.noise[name] = (self.noise[name] * half + rates.vol * own) * half
                levels[name] = self.noise[name] + spread * (spread / 2 - self._quanto(name))
                mean = (self.levels[name] + levels[name]) / 2
                levels[integral_of(name)] = self.levels[integral_of(name)] + years * mean
        interest = lambda name: market.rates[name].rate * day / YEAR + levels[integral_of(name)]
        for name, own in zip(self.factors, motion, strict=True):
            if name in market.smiles:
                levels |= self._with_smile(name, day, dict(zip(self.factors, move, strict=True)))
            elif (vol := market.vols.get(name)) is not None:
                paid = market.dividend * day / YEAR
                paid = interest(rates_of(name[:3])) if is_pair(name) else paid
                noise = vol * (own - (vol / 2 + self._quanto(name)) * day / YEAR)
                growth = interest(market.currency_of(name)) - paid
                growth = growth + market.drifts.get(name, 0.0) * day / YEAR
                levels[name] = np.log(market.spots[name]) + growth + noise
        self.day, self.levels = day, levels

    def _with_smile(self, name: str, day: float, moves: Levels) -> Levels:
        market, second = self.market, second_of(name)
        growth = (market.rates[RATES].rate - market.dividend) / YEAR
        now = self.levels[name] - growth * self.day, self.levels[second]
        step = now, (day - self.day) / YEAR, moves[name], moves[second]
        logs, state = market.smiles[name].stepped(market.spots[name], market.vols[name], *step)
        return {name: logs + growth * day, second: state}

    def _quanto(self, name: str) -> float:
        """The drift that a driver loses under the reporting currency's measure."""
        if (currency := self.market.currency_of(name)) == RATES:
            return 0.0
        return self.market.between(name, pair_of(currency)) * self.market.vols[pair_of(currency)]
