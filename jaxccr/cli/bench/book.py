"""A bank's books of calls, puts and forwards, and of swaps, drawn from a seed."""

from typing import NamedTuple

import numpy as np

DAYS = [7, 14, 30, 61, 91, 122, 182, 274, 365, 456, 548, 639, 730, 913, 1095, 1278, 1460, 1582]
DAYS += [1703, 1825]
RATE, CORRELATION = 0.03, 0.4
HULL_WHITE = {"vol": 0.01, "reversion": 0.03}
HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.5, "rho": -0.7}
PERIOD = 0.5
_TRADES_PER_SET, _UNDERLYINGS_PER_SET = 100, 10


class Trades(NamedTuple):
    """A netting set's columns. `underlying` is a place in the market's spots and vols."""

    underlying: np.ndarray
    kind: np.ndarray
    strike: np.ndarray
    days: np.ndarray
    quantity: np.ndarray


class Swaps(NamedTuple):
    """Both legs pay every `PERIOD` from today, and at maturity. A positive notional pays fixed."""

    strike: np.ndarray
    maturity: np.ndarray
    notional: np.ndarray


class Book(NamedTuple):
    """Each netting set has its own counterparty, whose default rate is in `hazards`."""

    spots: np.ndarray
    vols: np.ndarray
    sets: list[Trades]
    hazards: np.ndarray


def set_sizes(sets: int) -> np.ndarray:
    """Trades in each netting set: many of few and few of many, from 10 to 1,000, 100 on average."""
    total, ranks, power = _TRADES_PER_SET * sets, np.linspace(0, 1, sets), 1.0
    while (sizes := (10 * min(100, total / 20) ** ranks**power).astype(int)).sum() > total:
        power *= 1.01
    np.add.at(sizes, 1 + np.arange(total - sizes.sum()) % (sets - 2), 1)
    return sizes


def bank_book(sets: int = 100, seed: int = 0, narrowest: int = 1, widest: int = 50) -> Book:
    """`sets` netting sets, each on `narrowest` to `widest` underlyings."""
    rng, count = np.random.default_rng(seed), _UNDERLYINGS_PER_SET * sets
    spots, vols = rng.uniform(20, 200, count).round(2), rng.uniform(0.15, 0.45, count).round(3)

    def trade(underlying: int) -> tuple[int, str, float, int, int]:
        kind = rng.choice(["call", "put", "forward"], p=[0.4, 0.4, 0.2])
        strike = round(spots[underlying] * rng.lognormal(0, 0.15), 2)
        days = int(rng.integers(30, DAYS[-1] + 1))
        return underlying, kind, strike, days, rng.choice([-1, 1]) * rng.integers(1, 100)

    # Larger sets have more underlyings, and sets take them in turn so that every one is traded.
    widths = np.rint(narrowest + (widest - narrowest) * np.linspace(0, 1, sets) ** 2).astype(int)
    widths = np.minimum(widths, count)
    drawn = []
    for size, width, end in zip(set_sizes(sets), widths, np.cumsum(widths), strict=True):
        rows = map(trade, (end - 1 - np.arange(size) % width) % count)
        drawn.append(Trades(*map(np.array, zip(*rows, strict=True))))
    return Book(spots, vols, drawn, rng.uniform(0.005, 0.05, sets).round(4))


def swap_book(sets: int, count: int, years: int) -> list[Swaps]:
    """`sets` netting sets of `count` swaps. They end in mid-week, so never on a quarter."""
    rng, shape = np.random.default_rng(0), (sets, count)
    strikes = rng.normal(RATE, 0.005, shape)
    maturities = (rng.integers(52, 52 * years, shape) + 0.5) / 52
    notionals = 1e6 * rng.choice([-1, 1], shape) * rng.integers(1, 100, shape)
    return list(map(Swaps, strikes, maturities, notionals))
