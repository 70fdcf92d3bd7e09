"""The right answers, in NumPy and SciPy: float64 on the host, with no code from the engine."""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.interpolate import CubicSpline
from scipy.signal import fftconvolve
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri
from scipy.stats import ncx2, qmc

from jaxccr.cli.bench.book import CORRELATION, HESTON, HULL_WHITE, PERIOD, RATE, Swaps, Trades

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
    """EE on one underlying. No trade may end near a bucket."""
    return _positive_mean(_table(trades, days, spot, vol, rate))


def _positive_mean(table: np.ndarray) -> np.ndarray:
    """Of each column's positive part over the normal scores, by the trapezoid rule on a spline."""
    scores, step = np.linspace(_SCORES[0], _SCORES[-1], 2**15 + 1, retstep=True)
    values = CubicSpline(_SCORES, table)(scores)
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


def swap_exposures(swaps: Swaps, time: float) -> np.ndarray:
    """EE and ENE between two payments, by quadrature over the short rate then and at the fixing.

    The law is that of the forward measure of `time`, under which the factor's mean is 0.
    """
    strike, maturity, notional = (column[swaps.maturity > time] for column in swaps)
    fixed, reversion = time // PERIOD * PERIOD, HULL_WHITE["reversion"]
    starts = np.arange(fixed, maturity.max(initial=time), PERIOD)
    ends = np.minimum(starts + PERIOD, maturity[:, None])
    flows = -(notional * strike)[:, None] * np.maximum(ends - starts, 0)
    dates, places = np.unique(np.column_stack([ends, maturity]), return_inverse=True)
    amounts = np.bincount(places.ravel(), np.column_stack([flows, -notional]).ravel())
    # The floating leg, with its notional, is worth what the running period pays at its end.
    running, places = np.unique(ends[:, 0], return_inverse=True)
    floating = np.bincount(places, notional)

    scores, weights = hermegauss(24)
    now = np.sqrt(_rate_variance(time)) * _SCORES
    early, late = _rate_variance(fixed), _rate_variance(time)
    shared = early * np.exp(-reversion * (time - fixed))
    mean = shared / late * now - early * _duration(time - fixed)
    then = mean + np.sqrt(early - shared**2 / late) * scores[:, None]
    coupons = _bonds(time, running, now) / _bonds(fixed, running, then)
    values = (_bonds(time, dates, now) @ amounts + coupons @ floating).T
    return np.array([_positive_mean(side * values) @ weights / weights.sum() for side in (1, -1)])


def _bonds(time: float, maturities: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Hull and White's prices on a flat curve. `factor` is the short rate less the forward rate."""
    left, duration = maturities - time, _duration(maturities - time)
    convexity = _rate_variance(time) * duration**2 / 2
    return np.exp(-RATE * left - duration * factor[..., None] - convexity)


def _duration(years: float | np.ndarray) -> np.ndarray:
    return -np.expm1(-HULL_WHITE["reversion"] * years) / HULL_WHITE["reversion"]


def _rate_variance(time: float) -> np.ndarray:
    return HULL_WHITE["vol"] ** 2 * _duration(2 * time) / 2


def heston_calls(spot: float, strikes: np.ndarray, maturities: np.ndarray) -> np.ndarray:
    """Today's prices, by Lewis's Fourier integral. The trapezoid rule converges geometrically."""
    v0, kappa, theta, sigma, rho = HESTON.values()
    u, step = np.linspace(-400, 400, 8001, retstep=True)
    years, square = maturities[:, None], u**2 + 0.25
    pull = kappa - rho * sigma * (0.5 + 1j * u)
    root = np.sqrt(pull**2 + sigma**2 * square)
    ratio, decay = (pull - root) / (pull + root), np.exp(-root * years)
    level = (pull - root) * years - 2 * np.log((1 - ratio * decay) / (1 - ratio))
    slope = (pull - root) * (1 - decay) / (1 - ratio * decay)
    cash = strikes * np.exp(-RATE * maturities)
    exponent = (kappa * theta * level + v0 * slope) / sigma**2
    exponent += 1j * np.outer(np.log(spot / cash), u)
    return spot - np.sqrt(spot * cash) * step / (2 * np.pi) * (np.exp(exponent).real @ (1 / square))


def cev_calls(spot: float, strikes: np.ndarray, times: np.ndarray, sigma: float) -> np.ndarray:
    """Mean payoffs (times, strikes) where dS = `RATE` S dt + `sigma` √S dW, absorbed at 0."""
    growth = np.exp(RATE * times[:, None])
    scale = 4 * RATE / (sigma**2 * (growth - 1))
    forward, level = scale * spot * growth, scale * strikes
    return (forward * ncx2.sf(level, 4, forward) - level * ncx2.cdf(forward, 2, level)) / scale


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
