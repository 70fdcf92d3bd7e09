"""The value of trades on spots along simulated paths. Times are in days, and may fall within one.

Trades that follow the path are priced only where rates do not move.
"""

import functools
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from scipy import ndimage, stats
from scipy.special import ndtr, ndtri

from experiments.validation.books import Trade
from experiments.validation.dynamics import RATES, YEAR, Levels, Market, second_of
from experiments.validation.smiles import Lattice

_NODES, _RATIOS = 4001, 2**14


class State(NamedTuple):
    """A trade on each path: its factor's `level`, a log spot or the short rate less its forward.

    `memory` holds a running sum, a rate's last fixing, or the day on which the trade stopped.
    """

    day: float
    level: np.ndarray
    memory: np.ndarray
    levels: Levels = MappingProxyType({})


class Priced:
    """A trade in one market. This base is a European one, which remembers nothing."""

    def __init__(self, trade: Trade, market: Market) -> None:
        self.trade, self.market = trade, market
        self.vol, self.rate = market.vols.get(trade.factor, 0.0), market.rates[RATES].rate

    def events(self) -> list[int]:
        """The days on which it may pay."""
        return [self.trade.maturity]

    def needs(self) -> list[int]:
        """The days that its paths must visit."""
        return [*self.trade.dates, *self.events()]

    def first_memory(self, today: State) -> np.ndarray:
        return np.zeros(1)

    def remembered(self, before: State, now: State, uniforms: np.ndarray) -> np.ndarray:
        return before.memory

    def value(self, state: State, due: float) -> np.ndarray:
        """In its own currency, of one unit's payments on the day `due` or later."""
        if self.trade.maturity < due:
            return 0 * state.level
        return self._european(state)

    def margined(self, value: np.ndarray, later: State, due: float) -> np.ndarray:
        """A call's `value`, less what the path pays before it is `due`."""
        return value

    def _european(self, state: State) -> np.ndarray:
        kind, _, side, strike = self.trade[:4]
        if kind == "forward":
            share, bond = self._delivered(state)
            return share - strike * bond
        asset, cash = self._beyond(state, np.log(strike), side)
        return cash if kind == "digital" else side * (asset - strike * cash)

    def _delivered(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The values of a share and of 1, paid at maturity."""
        name, market = self.trade.factor, self.market
        until = state.day, state.levels, self.trade.maturity
        bond = market.bond(market.currency_of(name), *until)
        return np.exp(state.level) * market.carry(name, *until), bond

    def _beyond(self, state: State, edge: float, side: int) -> tuple[np.ndarray, np.ndarray]:
        """The same, if they are paid only on that `side` of a log spot."""
        (share, bond), days = self._delivered(state), self.trade.maturity - state.day
        spread = self.market.forward_variance(self.trade.factor, days) ** 0.5 + 1e-12
        distance = (np.log(share / bond) - edge) / spread - spread / 2
        return share * ndtr(side * (distance + spread)), bond * ndtr(side * distance)


class Stopping(Priced):
    """A Bermudan, an American exercised daily, or a barrier with dates, on an even grid."""

    def __init__(self, trade: Trade, market: Market) -> None:
        super().__init__(trade, market)
        self.days = set(range(1, trade.maturity + 1) if trade.kind == "american" else trade.dates)
        self.up = 1 if trade.barrier > market.spots[trade.factor] else -1
        self.step = 16 * self.vol * (trade.maturity / YEAR) ** 0.5 / _NODES
        # A barrier lies midway between two nodes, which keeps the error of second order.
        centre = np.log(trade.barrier or trade.strike)
        self.grid = centre + self.step * (np.arange(_NODES) - _NODES // 2 + 0.5)

    def events(self) -> list[int]:
        return [*self.days] if self.trade.kind != "barrier" else [self.trade.maturity]

    def first_memory(self, today: State) -> np.ndarray:
        return np.full(today.level.shape, np.inf)

    def remembered(self, before: State, now: State, uniforms: np.ndarray) -> np.ndarray:
        day, level = now[:2]
        if day not in self.days:
            return before.memory
        stops = self._stops(level, np.interp(level, self.grid, self._held(day)))
        # A daily check stops as many as a continuous one does by a quarter of a day later.
        stopped = day + 1e-3 * (self.trade.kind == "american") * np.sign(uniforms - 0.75)
        return np.minimum(before.memory, np.where(stops, stopped, np.inf))

    def value(self, state: State, due: float) -> np.ndarray:
        if self.trade.maturity < due:
            return 0 * state.level
        alive = self._alive(state.day, state.level)
        if self.trade.kind != "barrier":
            return np.where(
                state.memory > state.day, alive, (state.memory >= due) * self._paid(state.level)
            )
        alive = (state.memory > state.day) * alive
        return self._european(state) - alive if self.trade.knocks_in else alive

    def margined(self, value: np.ndarray, later: State, due: float) -> np.ndarray:
        return value if self.trade.kind == "barrier" else (later.memory >= due) * value

    def _alive(self, day: float, level: np.ndarray) -> np.ndarray:
        if day == self.trade.maturity:
            return np.maximum(self._paid(level), 0)
        return np.interp(level, self.grid, self._held(day))

    def _paid(self, level: np.ndarray) -> np.ndarray:
        return self.trade.side * (np.exp(level) - self.trade.strike)

    def _stops(self, level: np.ndarray, held: np.ndarray) -> np.ndarray:
        if self.trade.kind == "barrier":
            return self.up * (level - np.log(self.trade.barrier)) > 0
        return self._paid(level) > np.maximum(held, 0)

    def _held(self, day: float) -> np.ndarray:
        """The value on the grid of a trade that goes on past `day`."""
        later = min((each for each in self._before if each > day), default=None)
        return 0 * self.grid if later is None else self._back(self._before[later], later - day)

    @functools.cached_property
    def _before(self) -> dict[int, np.ndarray]:
        """The value just before each day's decision."""
        days, found = sorted(self.days | {self.trade.maturity}, reverse=True), {}
        held = np.maximum(self._paid(self.grid), 0)
        for day, earlier in zip(days, [*days[1:], 0], strict=True):
            stopped = 0.0 if self.trade.kind == "barrier" else self._paid(self.grid)
            found[day] = np.where(self._stops(self.grid, held), stopped, held)
            held = self._back(found[day], day - earlier)
        return found

    def _back(self, values: np.ndarray, days: float) -> np.ndarray:
        years, market = days / YEAR, self.market
        drift, spread = (
            (self.rate - market.dividend - self.vol**2 / 2) * years,
            self.vol * years**0.5,
        )
        reach = int(7 * spread / self.step) + 2
        kernel = np.exp(-0.5 * ((self.step * np.arange(-reach, reach + 1) - drift) / spread) ** 2)
        mean = ndimage.correlate1d(values, kernel / kernel.sum(), mode="nearest")
        return np.exp(-self.rate * years) * mean


class Watched(Stopping):
    """A barrier that is watched all the time: by reflection, and by a Brownian bridge each day."""

    def needs(self) -> list[int]:
        return list(range(1, self.trade.maturity + 1))

    def remembered(self, before: State, now: State, uniforms: np.ndarray) -> np.ndarray:
        day, level = now[:2]
        rooms = (
            np.maximum(self.up * (np.log(self.trade.barrier) - x), 0) for x in (before.level, level)
        )
        hit = uniforms <= np.exp(
            -2 * next(rooms) * next(rooms) * YEAR / (self.vol**2 * (day - before.day))
        )
        return np.minimum(before.memory, np.where(hit, day, np.inf))

    def _alive(self, day: float, level: np.ndarray) -> np.ndarray:
        barrier, strike, side = (
            np.log(self.trade.barrier),
            np.log(self.trade.strike),
            self.trade.side,
        )

        def short_of(level: np.ndarray) -> np.ndarray:
            ends = [strike if side * (strike - barrier) > 0 else barrier, None]
            if side == self.up:
                ends = [strike if side * (barrier - strike) > 0 else barrier, barrier]
            state = State(day, level, level)
            parts = (self._beyond(state, x, side) if x is not None else (0, 0) for x in ends)
            asset, cash = (x - y for x, y in zip(*parts, strict=True))
            return side * (asset - self.trade.strike * cash)

        power = 2 * (self.rate - self.market.dividend) / self.vol**2 - 1
        level = barrier - self.up * np.maximum(self.up * (barrier - level), 0)
        return short_of(level) - np.exp(power * (barrier - level)) * short_of(2 * barrier - level)


class Asian(Priced):
    """The fixings to come are the spot times a ratio, whose law is sampled."""

    def remembered(self, before: State, now: State, uniforms: np.ndarray) -> np.ndarray:
        day, level = now[:2]
        return before.memory + np.exp(level) if day in self.trade.dates else before.memory

    def value(self, state: State, due: float) -> np.ndarray:
        trade, spots = self.trade, np.exp(state.level)
        if trade.maturity < due:
            return 0 * spots
        hurdle = (len(trade.dates) * trade.strike - state.memory) / spots
        ratios = self._ratios(state.day)
        passed = np.searchsorted(ratios, hurdle)
        puts = (passed * hurdle - np.append(0, np.cumsum(ratios))[passed]) / len(ratios)
        paid = puts + (trade.side > 0) * (ratios.mean() - hurdle)
        discount = np.exp(-self.rate * (trade.maturity - state.day) / YEAR)
        return discount * spots * paid / len(trade.dates)

    def _ratios(self, day: float) -> np.ndarray:
        years = np.array([each - day for each in self.trade.dates if each > day]) / YEAR
        if not len(years):
            return np.zeros(1)
        variances, axes = np.linalg.eigh(np.minimum.outer(years, years))
        motion = (axes * np.sign(axes[-1]) * np.sqrt(variances))[:, ::-1] @ _normals()[: len(years)]
        forwards = np.exp((self.rate - self.market.dividend) * years)
        ratios = forwards @ np.exp(self.vol * motion - self.vol**2 * years[:, None] / 2)
        return np.sort(ratios * forwards.sum() / ratios.mean())


@functools.cache
def _normals() -> np.ndarray:
    return ndtri(stats.qmc.Sobol(80, seed=0).random(_RATIOS) + 2.0**-31).T


class UnderSmile(Priced):
    """A European, a Bermudan or a knock-out with dates, from each day's values on a lattice."""

    def __init__(self, trade: Trade, market: Market) -> None:
        super().__init__(trade, market)
        spot, self.growth = market.spots[trade.factor], (self.rate - market.dividend) / YEAR
        self.lattice = Lattice(market.smiles[trade.factor], spot, self.vol, trade.maturity / YEAR)
        logs = self.lattice.logs[:, None] + 0 * self.lattice.states
        # Each node takes the mean over its cell, so that a jump may lie anywhere.
        parts = logs[..., None] + (logs[1, 0] - logs[0, 0]) * (np.arange(32) - 15.5) / 32
        values, self.held = self._paid(parts + self.growth * trade.maturity).mean(axis=-1), {}
        for day in range(trade.maturity, -1, -1):
            self.held[day] = values
            if day in trade.dates and trade.kind == "barrier":
                values = values * (parts + self.growth * day > np.log(trade.barrier)).mean(axis=-1)
            elif day in trade.dates:
                values = np.maximum(values, self._paid(logs + self.growth * day))
            damped = day in (*trade.dates, trade.maturity)
            values = np.exp(-self.rate / YEAR) * self.lattice.back(values, damped)

    def events(self) -> list[int]:
        return [*self.trade.dates] if self.trade.kind == "bermudan" else [self.trade.maturity]

    def needs(self) -> list[int]:
        return list(range(1, self.trade.maturity + 1))

    def first_memory(self, today: State) -> np.ndarray:
        return np.full(today.level.shape, np.inf)

    def remembered(self, before: State, now: State, uniforms: np.ndarray) -> np.ndarray:
        if now.day not in self.trade.dates:
            return before.memory
        stops = now.level < np.log(self.trade.barrier or 1e-30)
        if self.trade.kind == "bermudan":
            stops = self._paid(now.level) > np.maximum(self._held(now), 0)
        return np.minimum(before.memory, np.where(stops, now.day, np.inf))

    def value(self, state: State, due: float) -> np.ndarray:
        if self.trade.maturity < due:
            return 0 * state.level
        paid = (self.trade.kind == "bermudan") * (state.memory >= due) * self._paid(state.level)
        return np.where(state.memory > state.day, self._held(state), paid)

    def margined(self, value: np.ndarray, later: State, due: float) -> np.ndarray:
        return (later.memory >= due) * value if self.trade.kind == "bermudan" else value

    def _paid(self, level: np.ndarray) -> np.ndarray:
        gain = self.trade.side * (np.exp(level) - self.trade.strike)
        return {"forward": gain, "digital": 1.0 * (gain > 0)}.get(
            self.trade.kind, np.maximum(gain, 0)
        )

    def _held(self, state: State) -> np.ndarray:
        """Within a day, the values at its start stand for it."""
        if state.day >= self.trade.maturity:
            return self._paid(state.level)
        logs, second = state.level - self.growth * state.day, second_of(self.trade.factor)
        return self.lattice.read(self.held[int(state.day)], logs, state.levels[second])
