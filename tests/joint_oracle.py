"""Exposure with several underlyings or a margin lag, in NumPy and SciPy.

Only `as_inputs` touches jaxccr. Books hold calls, puts and forwards, whose values are continuous
and so can be read from fine tables.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

import jaxccr as ccr
from tests import oracle

TIMES = [1 / 12, 0.25, 0.5, 1.0]
WEIGHTS = np.diff(TIMES, prepend=0) / TIMES[-1]
TABLE = np.linspace(-8, 8, 2**13 + 1)


class Case(NamedTuple):
    """One market and one book for each underlying."""

    markets: list
    books: list
    correlation: np.ndarray

    @property
    def names(self):
        return [f"U{index:02}" for index in range(len(self.markets))]

    def moved(self, index, field, step):
        markets = list(self.markets)
        markets[index] = markets[index]._replace(**{field: getattr(markets[index], field) + step})
        return self._replace(markets=markets)


def random_case(seed, factors, options=7):
    """Random correlations and trades. A forward brings each underlying's value today to zero."""
    rng = np.random.default_rng(seed)
    markets, books = [], []
    for each in rng.integers(2**31, size=factors):
        market, book = oracle.random_case(each, TIMES, size=options)
        market = market._replace(rate=0.03)
        worth = float(oracle.value(market, book))
        strike = (market.spot * np.exp(-market.dividend) + abs(worth)) * np.exp(market.rate)
        markets.append(market)
        books.append([*book, oracle.Trade("forward", strike, 1.0, np.copysign(1, worth))])
    loadings = rng.normal([1, 0, 0], 0.6, size=(factors, 3))
    covariance = loadings @ loadings.T + np.eye(factors)
    deviation = np.sqrt(np.diag(covariance))
    return Case(markets, books, covariance / np.outer(deviation, deviation))


def as_inputs(case, **terms):
    """The case as a jaxccr market and netting set."""
    underlyings = {
        name: ccr.Underlying(market.spot, market.vol, dividend=market.dividend)
        for name, market in zip(case.names, case.markets, strict=True)
    }
    books = zip(case.names, case.books, strict=True)
    columns = zip(*[(*trade, name) for name, book in books for trade in book], strict=True)
    correlation = ccr.Correlation(case.names, case.correlation)
    return (
        ccr.Market(case.markets[0].rate, underlyings, correlation=correlation),
        ccr.NettingSet(ccr.European(*map(list, columns)), **terms),
    )


def _read(market, book, t, scores):
    """The value at t for standard `scores` of the spot, and its mean."""
    values = oracle._value_at(market, book, t, TABLE) + 0 * TABLE
    place = np.clip((scores - TABLE[0]) / (TABLE[1] - TABLE[0]), 0, TABLE.size - 2)
    index = place.astype(int)
    read = values[index] + (place - index) * np.diff(values)[index]
    return read, np.average(values, weights=np.exp(-(TABLE**2) / 2))


@functools.lru_cache(maxsize=2)
def _normals(factors, points, seed):
    return ndtri(qmc.Sobol(factors, rng=seed, bits=52).random(points)).T.copy()


def _scores(case, points=2**18, seed=2024):
    variances, axes = np.linalg.eigh(case.correlation)
    # The symmetric root is continuous in the matrix, so that bumps keep their points.
    root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
    return root @ _normals(len(root), points, seed)


def _netted(case, t, scores):
    total = mean = 0.0
    for market, book, row in zip(case.markets, case.books, scores, strict=True):
        part, part_mean = _read(market, book, t, row)
        total, mean = total + part, mean + part_mean
    return total, mean


def _ee(value, mean):
    return np.maximum(value, 0).mean() - (value > 0).mean() * (value.mean() - mean)


def values(case, t, **sampling):
    """The netted value on scrambled Sobol points, and its exact mean."""
    return _netted(case, t, _scores(case, **sampling))


def epe(case, **sampling):
    scores = _scores(case, **sampling)
    return WEIGHTS @ [_ee(*_netted(case, t, scores)) for t in TIMES]


def greeks(case, indices, **sampling):
    """EPE's delta, vega and gamma in the underlyings at `indices`, by central differences."""
    scores = _scores(case, **sampling)
    netted = [_netted(case, t, scores) for t in TIMES]

    def bumped(index, field, step):
        markets, found = (case.markets[index], case.moved(index, field, step).markets[index]), []
        for t, (value, mean) in zip(TIMES, netted, strict=True):
            old, new = (_read(market, case.books[index], t, scores[index]) for market in markets)
            found.append(_ee(value + new[0] - old[0], mean + new[1] - old[1]))
        return WEIGHTS @ found

    here, rows = WEIGHTS @ [_ee(*each) for each in netted], []
    for index in indices:
        step = 0.01 * case.markets[index].spot * case.markets[index].vol
        up, down = (bumped(index, "spot", by) for by in (step, -step))
        vega = (bumped(index, "vol", 1e-3) - bumped(index, "vol", -1e-3)) / 2e-3
        rows.append([(up - down) / (2 * step), vega, (up - 2 * here + down) / step**2])
    return dict(zip(("delta", "vega", "gamma"), np.transpose(rows), strict=True))


def collateralised(market, book, times, held=0, threshold=np.inf, own_threshold=np.inf, mpor=0):
    """EE and ENE by the trapezoid rule, over the moves before and after the last margin call."""
    z = np.linspace(-7, 7, 701)
    weights = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()
    rows = []
    for t in times:
        call = max(t - mpor, 0)
        unpaid = [trade for trade in book if trade.maturity >= t]
        before = oracle._value_at(market, unpaid, call, z)
        received = np.maximum(before - threshold, 0)
        posted = np.maximum(-before - own_threshold, 0)
        scores = np.sqrt(call / t) * z + np.sqrt(1 - call / t) * z[:, None]
        left = _read(market, unpaid, t, scores)[0] - (held + received - posted)
        rows.append([weights @ np.maximum(side * left, 0) @ weights for side in (1, -1)])
    return np.transpose(rows)
