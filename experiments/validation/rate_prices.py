"""The value of trades on rates along simulated paths, under Hull-White."""

import functools

import numpy as np
from scipy import ndimage
from scipy.special import ndtr

from experiments.validation.books import Trade
from experiments.validation.dynamics import YEAR, Market, integral_of
from experiments.validation.prices import Priced, State

_NODES = 2001


class Swap(Priced):
    """A term rate is fixed as each period starts, and an overnight one grows with the short rate.

    The memory holds, for the last two periods, the log of the growth and the notional.
    """

    def __init__(self, trade: Trade, market: Market) -> None:
        super().__init__(trade, market)
        self.rates, years = market.rates[trade.factor], trade.period / YEAR
        self.basis, self.coupon = np.exp(self.rates.basis * years), trade.strike * years
        self.ends = list(range(trade.start + trade.period, trade.maturity + 1, trade.period))

    def events(self) -> list[int]:
        return self.ends

    def needs(self) -> list[int]:
        return [self.trade.start, *self.ends]

    def first_memory(self, today: State) -> np.ndarray:
        return np.stack([self._opened(today)] * 2)

    def remembered(self, before: State, now: State, uniforms: np.ndarray) -> np.ndarray:
        if now.day % self.trade.period:
            return before.memory
        return np.stack([before.memory[1], self._opened(now)])

    def value(self, state: State, due: float) -> np.ndarray:
        return self._swap(state, [end for end in self.ends if end >= due])

    def _swap(self, state: State, ends: list[int]) -> np.ndarray:
        trade, total = self.trade, 0 * state.level
        if not ends:
            return total
        bond = functools.cache(functools.partial(self.rates.bond, state.day, state.level))
        exchange = self._exchange(state)
        fixed = lambda end: self.market.bond(
            trade.other or trade.factor, state.day, state.levels, end
        )
        # With its principal, a floating leg is lent anew for each period.
        for end in ends:
            start = end - trade.period
            if start > state.day:
                lent = exchange * fixed(start) if trade.resets else bond(start)
                total += (self.basis - (end > ends[0])) * lent
                continue
            notional = self._running(state, end)[1] if trade.resets else 1.0
            total += notional * (self._growth(state, end) * bond(end) - (end > ends[0]))
        coupons = self.coupon * sum(map(fixed if trade.other else bond, ends))
        return trade.side * (total - exchange * (coupons + fixed(ends[-1])))

    def _exchange(self, state: State) -> np.ndarray | float:
        """The fixed leg's notional, in the floating leg's currency."""
        other, own = (
            self.market.price_of(x, state.levels)
            for x in (self.trade.other or self.trade.factor, self.trade.factor)
        )
        return self.trade.exchange * other / own

    def _interest(self, state: State) -> np.ndarray:
        return self.rates.rate * state.day / YEAR + state.levels[integral_of(self.trade.factor)]

    def _opened(self, state: State) -> np.ndarray:
        bond = self.rates.bond(state.day, state.level, state.day + self.trade.period)
        growth = -self._interest(state) if self.trade.overnight else -np.log(bond)
        return np.stack([growth, (self._exchange(state) if state.day else 1.0) + 0 * growth])

    def _running(self, state: State, end: int) -> np.ndarray:
        return state.memory[0 if end == state.day else 1]

    def _growth(self, state: State, end: int) -> np.ndarray:
        """The mean of what 1 grows to in a period that has begun, under its end's measure."""
        growth = self.basis * np.exp(self._running(state, end)[0])
        if not self.trade.overnight:
            return growth
        return growth * np.exp(self._interest(state)) / self.rates.bond(state.day, state.level, end)


class Cap(Swap):
    """Each period's growth is log-normal under the measure of its end."""

    def value(self, state: State, due: float) -> np.ndarray:
        trade, rates, total, strike = self.trade, self.rates, 0 * state.level, 1 + self.coupon
        bond = functools.partial(rates.bond, state.day, state.level)
        for end in (end for end in self.ends if end >= due):
            start = max(end - trade.period, state.day)
            begun = end - trade.period <= state.day
            growth = self._growth(state, end) if begun else self.basis * bond(start) / bond(end)
            variance = rates.duration(end - start) ** 2 * rates.variance(start - state.day)
            if trade.overnight:
                left = (end - start) * (np.arange(50) + 0.5) / 50
                variance += np.mean((rates.vol * rates.duration(left)) ** 2) * (end - start) / YEAR
            spread, side = variance**0.5 + 1e-14, trade.side
            distance = np.log(growth / strike) / spread - spread / 2
            asset, cash = ndtr(side * (distance + spread)), ndtr(side * distance)
            total += side * bond(end) * (growth * asset - strike * cash)
        return total


class ForwardRate(Swap):
    """Paid at its start, discounted at the rate that is fixed then."""

    def events(self) -> list[int]:
        return [self.trade.start]

    def value(self, state: State, due: float) -> np.ndarray:
        trade, bond = self.trade, functools.partial(self.rates.bond, state.day, state.level)
        if trade.start < due:
            return 0 * state.level
        return trade.side * (
            bond(trade.start) - (1 + self.coupon) * bond(trade.maturity) / self.basis
        )


class Swaption(Swap):
    """Exercised on an even grid of the short rate. The memory ends with the day of exercise."""

    def __init__(self, trade: Trade, market: Market) -> None:
        super().__init__(trade, market)
        self.days = trade.dates or (trade.start,)
        self.grid = np.linspace(-8, 8, _NODES) * self.rates.variance(self.days[-1]) ** 0.5

    def events(self) -> list[int]:
        return [*self.days, *self.ends * self.trade.physical]

    def first_memory(self, today: State) -> np.ndarray:
        swap = super().first_memory(today)
        return np.concatenate([swap, np.full(swap[:1].shape, np.inf)])

    def remembered(self, before: State, now: State, uniforms: np.ndarray) -> np.ndarray:
        if now.day % self.trade.period:
            return before.memory
        exercised = before.memory[2:]
        if now.day in self.days:
            gains = self._entered(now.day, now.level) > self._held(now.day, now.level)
            exercised = np.minimum(exercised, np.where(gains, now.day, np.inf))
        return np.concatenate([super().remembered(before, now, uniforms), exercised])

    def value(self, state: State, due: float) -> np.ndarray:
        exercised, found = state.memory[2, 0], 0 * state.level
        if self.trade.physical and state.day >= self.days[0]:
            found = np.where(exercised < state.day, super().value(state, due), found)
        if state.day in self.days and (self.trade.physical or state.day >= due):
            ends = [
                end for end in self.ends if end > state.day and end >= due * self.trade.physical
            ]
            found = np.where(exercised == state.day, self._swap(state, ends), found)
        return np.where(exercised > state.day, self._held(state.day, state.level), found)

    def margined(self, value: np.ndarray, later: State, due: float) -> np.ndarray:
        return value if self.trade.physical else (later.memory[2, 0] >= due) * value

    def _entered(self, day: int, level: np.ndarray) -> np.ndarray:
        bond = functools.partial(self.rates.bond, day, level)
        ends, period = [end for end in self.ends if end > day], self.trade.period
        each = (self.basis * bond(end - period) - (1 + self.coupon) * bond(end) for end in ends)
        return self.trade.side * sum(each)

    def _held(self, day: float, level: np.ndarray) -> np.ndarray:
        """The value of a trade that goes on past `day`."""
        later = min((each for each in self.days if each > day), default=None)
        if later is None:
            return 0 * level
        rates, step = self.rates, self.grid[1] - self.grid[0]
        width = rates.variance(later - day) ** 0.5 / step
        smooth = ndimage.gaussian_filter1d(self._before(later), width, mode="nearest", truncate=6)
        mean = level + rates.duration(later - day) * rates.variance(day)
        mean = mean * np.exp(-rates.reversion * (later - day) / YEAR)
        return rates.bond(day, level, later) * np.interp(mean, self.grid, smooth)

    @functools.cache  # noqa: B019
    def _before(self, day: int) -> np.ndarray:
        """On the grid, just before that day's decision."""
        return np.maximum(self._entered(day, self.grid), self._held(day, self.grid))
