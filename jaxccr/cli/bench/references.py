"""The right answers, in NumPy and SciPy: float64 on the host, with no code from the engine."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import fftconvolve
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from jaxccr.cli.bench.book import CORRELATION, RATE, Trades

_SCORES = np.linspace(-8, 8, 513)


def value(trades: Trades, day: int, spots: np.ndarray, vol: float, rate: float) -> np.ndarray:
    """Black-Scholes at each of `spots`, summed over the trades not paid before `day`."""
    _, kind, strike, days, quantity = (column[trades.days >= day] for column in trades)
    left, side = np.maximum(days - day, 1e-12) / 365, np.where(kind == "put", -1, 1)
    spots, cash, width = spots[:, None], strike * np.exp(-rate * left), vol * np.sqrt(left)
    upper = np.log(spots / cash) / width + width / 2
    option = side * (spots * ndtr(side * upper) - cash * ndtr(side * (upper - width)))
    return np.where(kind == "forward", spots - cash, option) @ quantity


def _table(trades: Trades, days: list[int], spot: float, vol: float, rate: float) -> np.ndarray:
    """Values (scores, days), with the spot so many standard deviations from its median."""

    def on(day: int) -> np.ndarray:
        growth = (rate - vol**2 / 2) * day / 365 + vol * np.sqrt(day / 365) * _SCORES
        return value(trades, day, spot * np.exp(growth), vol, rate)

    return np.stack([on(day) for day in days], axis=1)


def ee(trades: Trades, days: list[int], spot: float, vol: float, rate: float = RATE) -> np.ndarray:
    """EE on one underlying, by the trapezoid rule on a spline. No trade may end near a bucket."""
    scores, step = np.linspace(_SCORES[0], _SCORES[-1], 2**15 + 1, retstep=True)
    values = CubicSpline(_SCORES, _table(trades, days, spot, vol, rate))(scores)
    low, high = np.minimum(values[:-1], values[1:]), np.maximum(values[:-1], values[1:])
    means, crossing = np.maximum(low + high, 0) / 2, (low < 0) & (high > 0)
    # A triangle where the sign changes keeps EE smooth in the market, so it can be differenced.
    means[crossing] = high[crossing] ** 2 / (2 * (high - low)[crossing])
    return step * _density(scores[1:] - step / 2) @ means


def joint_exposures(
    trades: Trades, days: list[int], spots: np.ndarray, vols: np.ndarray
) -> np.ndarray:
    """EE and ENE (2, days) on equally correlated underlyings, from Sobol points."""
    underlyings = np.unique(trades.underlying)
    common, *own = _normal_points(1 + len(underlyings), 16).T
    total = np.zeros((len(common), len(days)))
    for at, noise in zip(underlyings, own, strict=True):
        held = Trades(*(column[trades.underlying == at] for column in trades))
        table = _table(held, days, spots[at], vols[at], RATE)
        scores = np.sqrt(CORRELATION) * common + np.sqrt(1 - CORRELATION) * noise
        part, row = np.modf((scores - _SCORES[0]) / (_SCORES[1] - _SCORES[0]))
        total += table[row.astype(int)] + part[:, None] * np.diff(table, axis=0)[row.astype(int)]
    return np.stack([np.maximum(side * total, 0).mean(axis=0) for side in (1, -1)])


def bermudan_put(strike: float, maturity: float, dates: int, spot: float, vol: float) -> float:
    """Backward induction, with each expectation a convolution on a fine grid of the log spot."""
    moves, step = np.linspace(-3, 3, 2**14 + 1, retstep=True)
    time = maturity / dates
    mean, width = (RATE - vol**2 / 2) * time, vol * np.sqrt(time)
    kernel = np.exp(-RATE * time) * step / width * _density((moves + mean) / width)
    payoff, held = np.maximum(strike - spot * np.exp(moves), 0), np.zeros_like(moves)
    for _ in range(dates):
        held = fftconvolve(np.maximum(held, payoff), kernel, mode="same")
    return float(held[moves.size // 2])


def distance_from_stationary(points: np.ndarray) -> float:
    """The farthest that a point is from the mean of N(0, 1) on its cell, over the largest point."""
    edges = np.concatenate([[-np.inf], (points[1:] + points[:-1]) / 2, [np.inf]])
    means = -np.diff(_density(edges)) / np.diff(ndtr(edges))
    return float(np.abs(points - means).max() / np.abs(means).max())


def distortion(points: np.ndarray) -> float:
    """The mean squared distance from N(0, I) to the nearest of `points`."""
    return float(np.mean(KDTree(points).query(_normal_points(points.shape[1], 17))[0] ** 2))


def _density(scores: np.ndarray) -> np.ndarray:
    return np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)


def _normal_points(dim: int, power: int) -> np.ndarray:
    """2 ** `power` of them. Half a step keeps Sobol's 30-bit fractions off 0."""
    return ndtri(qmc.Sobol(dim, rng=2024).random_base2(power) + 2.0**-31)
