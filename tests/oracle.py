"""Black-Scholes exposure of a one-underlying book in NumPy and SciPy, sharing no code with jaxccr.

Everything is an integral over the standard normal z that drives the spot. The line is cut into
panels on which the exposure is smooth, so that Gauss-Legendre converges to rounding error.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

VANILLAS = ("call", "put", "forward")
DIGITALS = ("digital_call", "digital_put")
HOUR = 1 / (365 * 24)

TAIL = 9.0
NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)
STRIKE_OFFSETS = np.array([-8, -6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6, 8])


class Market(NamedTuple):
    spot: float
    vol: float
    rate: float = 0.03
    dividend: float = 0.0
    drift: float | None = None


class Trade(NamedTuple):
    kind: str
    strike: float
    maturity: float
    quantity: float = 1.0


def price(market, trade, spot, t=0.0):
    """One unit of `trade` at time t. A payment due at t still counts."""
    spot = np.asarray(spot, float)
    left = trade.maturity - t
    if left < 0:
        return np.zeros_like(spot)
    discount = np.exp(-market.rate * left)
    forward = spot * np.exp((market.rate - market.dividend) * left)
    if trade.kind == "forward":
        return discount * (forward - trade.strike)
    side = 1.0 if trade.kind.endswith("call") else -1.0
    deviation = market.vol * np.sqrt(left)
    if deviation > 0:
        d2 = np.log(forward / trade.strike) / deviation - deviation / 2
        cash, asset = ndtr(side * d2), ndtr(side * (d2 + deviation))
    else:
        cash = asset = 1.0 * (side * (forward - trade.strike) > 0)
    if trade.kind in DIGITALS:
        return discount * cash
    return discount * side * (forward * asset - trade.strike * cash)


def value(market, book, spot=None, t=0.0):
    """The netted value, by default today's."""
    spot = market.spot if spot is None else spot
    return sum(trade.quantity * price(market, trade, spot, t) for trade in book)


def _median_spot(market, t):
    growth = market.rate - market.dividend if market.drift is None else market.drift
    return market.spot * np.exp((growth - market.vol**2 / 2) * t)


def _value_at(market, book, t, z):
    return value(market, book, _median_spot(market, t) * np.exp(market.vol * np.sqrt(t) * z), t)


def _panel_edges(market, book, t):
    """Even panels, with finer ones round each strike, as wide as the option's remaining life."""
    deviation = market.vol * np.sqrt(t)
    low, high = -TAIL, TAIL + deviation
    edges = [np.linspace(low, high, 49)]
    for trade in book:
        left = trade.maturity - t
        if left >= 0 and deviation > 0 and trade.kind != "forward":
            at_the_money = trade.strike * np.exp((market.dividend - market.rate) * left)
            centre = np.log(at_the_money / _median_spot(market, t)) / deviation
            edges.append(centre + np.sqrt(left / t) * STRIKE_OFFSETS)
            edges.append(centre + np.array([-1e-11, 1e-11]))  # either side of a digital's jump
    return np.unique(np.clip(np.concatenate(edges), low, high))


def _subdivide(edges, parts):
    inner = edges[:-1, None] + np.diff(edges)[:, None] * np.arange(parts) / parts
    return np.append(inner, edges[-1])


def _zeros(market, book, t, z):
    positive = _value_at(market, book, t, z) > 0
    crossing = np.flatnonzero(positive[:-1] != positive[1:])
    low, high = z[crossing], z[crossing + 1]
    rows = np.arange(len(crossing))
    for _ in range(5):
        trial = np.linspace(low, high, 33, axis=1)
        crossed = (_value_at(market, book, t, trial) > 0) != positive[crossing, None]
        first = np.maximum(crossed.argmax(axis=1), 1)
        low, high = trial[rows, first - 1], trial[rows, first]
    return (low + high) / 2


def exposure(market, book, times):
    """EE and ENE at each time, to 1e-9 of the book's size."""
    rows = []
    for t in times:
        edges = _panel_edges(market, book, t)
        edges = np.union1d(edges, _zeros(market, book, t, _subdivide(edges, 16)))
        half = np.diff(edges)[:, None] / 2
        z = edges[:-1, None] + half * (1 + NODES)
        weighted = _value_at(market, book, t, z) * half * WEIGHTS * np.exp(-(z**2) / 2)
        rows.append([np.maximum(weighted, 0).sum(), np.maximum(-weighted, 0).sum()])
    return np.transpose(rows) / np.sqrt(2 * np.pi)


def _quantile(z, values, level):
    """The least v >= 0 with P(V <= v) >= level, for V linear between the given points."""
    mass = np.diff(ndtr(z))
    start, end = values[:-1], values[1:]
    top, bottom = np.maximum(start, end), np.minimum(start, end)

    def probability(v):
        cut = np.flatnonzero((bottom <= v) & (v < top))
        crossing = z[cut] + (v - start[cut]) / (end[cut] - start[cut]) * (z[cut + 1] - z[cut])
        lower_end = np.where(start[cut] < end[cut], z[cut], z[cut + 1])
        return mass[top <= v].sum() + np.abs(ndtr(crossing) - ndtr(lower_end)).sum()

    if probability(0.0) >= level:
        return 0.0
    low, high = 0.0, top.max()
    while high - low > 1e-10 * high:
        middle = (low + high) / 2
        low, high = (low, middle) if probability(middle) >= level else (middle, high)
    return high


def pfe(market, book, times, level):
    """The quantile of the exposure at each time, to about 1e-5 of the book's size."""
    grids = [_subdivide(_panel_edges(market, book, t), 48) for t in times]
    return np.array(
        [
            _quantile(z, _value_at(market, book, t, z), level)
            for z, t in zip(grids, times, strict=True)
        ]
    )


def epe(market, book, times):
    return exposure(market, book, times)[0] @ np.diff(times, prepend=0) / times[-1]


def cva(market, book, times, hazard=0.02, recovery=0.4):
    ee = exposure(market._replace(drift=None), book, times)[0]
    defaults = -np.diff(np.exp(-hazard * np.append(0, times)))
    return (1 - recovery) * (np.exp(-market.rate * np.asarray(times)) * ee) @ defaults


def greeks(measure, market, *arguments):
    """Delta and vega of `measure(market, *arguments)`. Zero vol is bumped upwards only."""

    def slope(name, step):
        here = getattr(market, name)
        down, up = max(here - step, 0.0), here + step
        values = [measure(market._replace(**{name: x}), *arguments) for x in (down, up)]
        return (values[1] - values[0]) / (up - down)

    return np.array([slope("spot", 1e-5 * market.spot), slope("vol", 1e-6)])


def gamma(measure, market, *arguments):
    """The second derivative of `measure(market, *arguments)` in the spot, from five values."""
    step = 2e-3 * market.spot * market.vol
    spots = market.spot + step * np.arange(-2, 3)
    values = [measure(market._replace(spot=spot), *arguments) for spot in spots]
    return np.array([-1, 16, -30, 16, -1]) @ np.array(values) / (12 * step**2)


def random_case(seed, times, kinds=VANILLAS, size=12):
    """A market and a book. Trades mature on a bucket, hours or days after one, or anywhere."""
    rng = np.random.default_rng(seed)
    market = Market(
        spot=rng.uniform(80, 120),
        vol=rng.uniform(0.05, 0.6),
        rate=rng.uniform(-0.01, 0.06),
        dividend=rng.uniform(0, 0.04),
    )
    book = []
    for _ in range(size):
        kind = str(rng.choice(kinds))
        delays = [0.0, rng.uniform(1, 24) * HOUR, rng.uniform(1, 10) / 365, rng.uniform(0, 1)]
        maturity = min(rng.choice(times) + rng.choice(delays), times[-1])
        strike = market.spot * np.exp(0.8 * market.vol * np.sqrt(maturity) * rng.normal())
        # A digital pays 1: scale it to weigh as much as the options beside it.
        quantity = rng.choice([-1, 1]) * rng.uniform(0.5, 2) * (20 if kind in DIGITALS else 1)
        book.append(Trade(kind, float(strike), float(maturity), float(quantity)))
    return market, book
