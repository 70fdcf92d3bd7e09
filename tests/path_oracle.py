"""Exposure of path-dependent trades by brute force, sharing nothing with the library.

Values come from convolutions on a fine even grid, closed forms and sorted samples. Exposure comes
from densities on that grid, or from exact paths on the union of all dates.
"""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
from scipy.signal import fftconvolve
from scipy.special import ndtr, ndtri
from scipy.stats import norm, qmc

STEP = 4e-4
LOGS = np.log(100) + STEP * np.arange(-7000, 7001)
SPOTS = np.exp(LOGS)
TIE = 1e-9


@dataclass(frozen=True)
class Asset:
    spot: float = 100.0
    vol: float = 0.25
    rate: float = 0.03
    dividend: float = 0.01

    @property
    def trend(self):
        return self.rate - self.dividend - self.vol**2 / 2

    def density(self, time, start=None):
        start = np.log(self.spot) if start is None else start
        return STEP * norm.pdf(LOGS, start + self.trend * time, self.vol * time**0.5)

    def convolved(self, values, time, direction):
        if time < TIE:
            return values
        reach = int(9 * self.vol * time**0.5 / STEP)
        moves = direction * STEP * np.arange(-reach, reach + 1)
        kernel = STEP * norm.pdf(moves, self.trend * time, self.vol * time**0.5)
        return fftconvolve(np.pad(values, reach, mode="edge"), kernel, mode="valid")

    def earlier(self, values, time):
        return np.exp(-self.rate * time) * self.convolved(values, time, -1)

    def above(self, spots, level, time):
        """The values of the asset and of 1 in cash, each paid if the spot ends above `level`."""
        spread = self.vol * max(time, 1e-20) ** 0.5
        score = (np.log(spots / level) + self.trend * time) / spread
        asset = spots * np.exp(-self.dividend * time) * ndtr(score + spread)
        return asset, np.exp(-self.rate * time) * ndtr(score)

    def call(self, spots, strike, time, level=None):
        asset, cash = self.above(spots, level or strike, time)
        return asset - strike * cash


@functools.cache
def brownian(times, factors=1, power=16):
    """Sobol paths (factors, times, paths) of independent Brownian motions."""
    variances, vectors = np.linalg.eigh(np.minimum.outer(times, times))
    root = (vectors * np.sqrt(np.maximum(variances, 0)))[:, ::-1]
    uniforms = qmc.Sobol(len(times) * factors, seed=7).random_base2(power) + 2.0**-31
    return root @ ndtri(uniforms).T.reshape(len(times), factors, -1).swapaxes(0, 1)


@dataclass(frozen=True)
class Trade:
    asset: Asset
    quantity: float
    strike: float
    maturity: float
    dates: tuple = ()

    def margined(self, spots, call, time):
        """The value at the margin `call` of what is still to be paid at `time`."""
        return self.along(spots, call)

    def along(self, spots, time):
        return self.value(spots[key(time)], time)


class Forward(Trade):
    def value(self, spots, time):
        return self.asset.call(spots, self.strike, self.maturity - time, level=1e-100)


class Call(Trade):
    def value(self, spots, time):
        return self.asset.call(spots, self.strike, self.maturity - time)


@dataclass(frozen=True)
class DownOutCall(Trade):
    """Watched all the time (Reiner and Rubinstein, 1991)."""

    barrier: float = 0.0
    rebate: float = 0.0

    def value(self, spots, time):
        asset, left, ratio = self.asset, max(self.maturity - time, 1e-20), self.barrier / spots
        mu, spread = asset.trend / asset.vol**2, asset.vol * left**0.5
        level, root = max(self.strike, self.barrier), np.sqrt(mu**2 + 2 * asset.rate / asset.vol**2)
        image = ratio ** (2 * mu) * asset.call(self.barrier * ratio, self.strike, left, level)
        hit = sum(
            ratio ** (mu + r) * ndtr(np.log(ratio) / spread + r * spread) for r in (root, -root)
        )
        return asset.call(spots, self.strike, left, level) - image + self.rebate * hit

    def branches(self, time):
        asset = self.asset
        image = asset.density(time, np.log(self.barrier**2 / asset.spot))
        image *= (self.barrier / asset.spot) ** (2 * asset.trend / asset.vol**2)
        alive = np.where(self.barrier < SPOTS, asset.density(time) - image, 0)
        return [(alive, self.value(SPOTS, time))]

    def alive(self, spots, time):
        dates = sorted(date for date in spots if date < time + TIE)
        room = np.log(np.maximum([spots[date] / self.barrier for date in dates], 1))
        variances = self.asset.vol**2 * np.diff(dates)[:, None]
        chance = np.prod(-np.expm1(-2 * room[:-1] * room[1:] / variances), axis=0)
        return np.random.default_rng(3).random(chance.size) < chance

    def along(self, spots, time):
        return self.alive(spots, time) * super().along(spots, time)

    def margined(self, spots, call, time):
        paid = self.alive(spots, call) & ~self.alive(spots, time)
        return self.along(spots, call) - self.rebate * paid


class Stopped(Trade):
    """Stopped on `dates`, where `gain` is positive, for the `settlement`."""

    @functools.cache  # noqa: B019
    def going_on(self, time):
        later = [date for date in self.dates if date > time + TIE]
        if not later:
            return self.asset.earlier(self.payoff(), self.maturity - time)
        stops = self.stops(later[0])
        values = stops * self.settlement() + (1 - stops) * self.going_on(later[0])
        return self.asset.earlier(values, later[0] - time)

    def stops(self, time):
        """The share of each cell that stops."""
        if not any(abs(date - time) < TIE for date in self.dates):
            return 0 * LOGS
        gain = self.gain(time)
        return np.clip(0.5 + gain / (np.abs(np.gradient(gain)) + 1e-300), 0, 1)

    def branches(self, time):
        dates = [date for date in self.dates if date < time - TIE] + [time]
        alive = self.asset.density(dates[0])
        for start, end in itertools.pairwise(dates):
            alive = self.asset.convolved(alive * (1 - self.stops(start)), end - start, 1)
        stops = self.stops(time)
        return [(alive * stops, self.settlement()), (alive * (1 - stops), self.going_on(time))]

    def stopped(self, spots, start, end):
        dates = [date for date in self.dates if start <= date <= end]
        return np.any([read(self.gain(date), spots[key(date)]) > 0 for date in dates], axis=0)

    def along(self, spots, time):
        now, stops = spots[key(time)], self.stopped(spots, time - TIE, time + TIE)
        value = np.where(stops, read(self.settlement(), now), read(self.going_on(time), now))
        return value * ~self.stopped(spots, 0, time - TIE)


class BermudanPut(Stopped):
    def payoff(self):
        return np.maximum(self.strike - SPOTS, 0)

    def settlement(self):
        return self.strike - SPOTS

    def gain(self, time):
        return self.settlement() - self.going_on(time) - 1e-9

    def margined(self, spots, call, time):
        return self.along(spots, call) * ~self.stopped(spots, 0, time - TIE)


@dataclass(frozen=True)
class UpOutCall(Stopped):
    barrier: float = 0.0
    rebate: float = 0.0

    def payoff(self):
        return np.maximum(SPOTS - self.strike, 0)

    def settlement(self):
        return self.rebate + 0 * LOGS

    def gain(self, time):
        return LOGS - np.log(self.barrier)

    def margined(self, spots, call, time):
        alive = ~self.stopped(spots, 0, call + TIE)
        paid = self.rebate * self.stopped(spots, call + TIE, time - TIE)
        return alive * (read(self.going_on(call), spots[key(call)]) - paid)


class AsianCall(Trade):
    def along(self, spots, time):
        asset, now = self.asset, spots[key(time)]
        total = sum(spots[key(date)] for date in self.dates if date < time + TIE)
        hurdle = (len(self.dates) * self.strike - total) / now
        left = np.array([date - time for date in self.dates if date > time + TIE])
        ratios = np.zeros(1)
        if left.size:
            logs = asset.trend * left[:, None] + asset.vol * brownian(tuple(left))[0]
            ratios = np.sort(np.exp(logs).sum(axis=0))
        tails, first = np.append(np.cumsum(ratios[::-1])[::-1], 0), np.searchsorted(ratios, hurdle)
        mean = (tails[first] - hurdle * (ratios.size - first)) / ratios.size
        return np.exp(-asset.rate * (self.maturity - time)) * now * mean / len(self.dates)


def key(time):
    return round(float(time), 10)


def read(values, spots):
    return np.interp(np.log(spots), LOGS, values)


def on_grid(trade, others, times):
    """EE and ENE of one stopping trade netted against European ones."""
    found = []
    for time in times:
        due = [each for each in others if each.maturity > time - TIE]
        rest = sum(each.quantity * each.value(SPOTS, time) for each in due)
        branches = trade.branches(time) if trade.maturity > time - TIE else []
        gone = trade.asset.density(time) - sum(mass for mass, _ in branches)
        pairs = [(mass, rest + trade.quantity * value) for mass, value in [*branches, (gone, 0)]]
        found.append([sum((m * np.maximum(s * v, 0)).sum() for m, v in pairs) for s in (1, -1)])
    return np.transpose(found)


def on_paths(trades, times, correlation=0.0, lag=0.0, threshold=np.inf, power=17):
    """EE and ENE on one or two assets. Both sides post above the `threshold`."""
    calls = [max(time - lag, 0) for time in times]
    dates = {*times, *calls, *(date for trade in trades for date in trade.dates)}
    dates = np.array(sorted({key(date) for date in dates} - {0}))
    assets = list(dict.fromkeys(trade.asset for trade in trades))
    drivers = brownian(tuple(dates), len(assets), power)
    drivers = drivers[0], correlation * drivers[0] + np.sqrt(1 - correlation**2) * drivers[-1]
    spots = {}
    for asset, driver in zip(assets, drivers, strict=False):
        paths = asset.spot * np.exp(asset.trend * dates[:, None] + asset.vol * driver)
        spots[asset] = {0.0: np.full(2**power, asset.spot), **dict(zip(dates, paths, strict=True))}
    found = []
    for time, call in zip(times, calls, strict=True):
        due = [each for each in trades if each.maturity > time - TIE]
        value = then = sum(each.quantity * each.along(spots[each.asset], time) for each in due)
        if lag:
            then = sum(each.quantity * each.margined(spots[each.asset], call, time) for each in due)
        left = value - (then - np.clip(then, -threshold, threshold))
        found.append([np.maximum(side * left, 0).mean() for side in (1, -1)])
    return np.transpose(found)


def slopes(measure, asset):
    """Delta and vega of `measure(asset)`, by central differences."""

    def slope(name, step):
        up, down = (Asset(**vars(asset) | {name: vars(asset)[name] + h}) for h in (step, -step))
        return (measure(up) - measure(down)) / (2 * step)

    return slope("spot", 0.1), slope("vol", 0.002)
