"""Hull-White exposure in NumPy and SciPy alone, under the risk-neutral measure.

The short rate is x(t) plus a function of time, where x is an Ornstein-Uhlenbeck process from 0
(Brigo and Mercurio, Interest Rate Models, chapters 3 and 4). Every coupon is valued on its own.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


def _rule(start, end):
    return start + (end - start) * (_NODES + 1) / 2, (end - start) * _WEIGHTS / 2


@functools.cache
def _squared_duration(reversion, span):
    spans, weights = _rule(0, span)
    return weights @ (spans * special.exprel(-reversion * spans)) ** 2


class Market(NamedTuple):
    """`zeros` maps years to zero rates. The last three fields describe one stock."""

    zeros: dict
    vol: float = 0.01
    reversion: float = 0.03
    spot: float = 100.0
    stock_vol: float = 0.25
    correlation: float = 0.0

    def discount(self, time):
        tenors, rates = [0, *self.zeros, 200], list(self.zeros.values())
        return np.exp(-np.interp(time, tenors, np.multiply(tenors, [0, *rates, rates[-1]])))

    def duration(self, span):
        return span * special.exprel(-self.reversion * span)

    def integral_variance(self, span):
        return self.vol**2 * _squared_duration(self.reversion, span)

    def bond(self, time, end, x):
        variance = self.integral_variance
        convexity = (variance(end - time) - variance(end) + variance(time)) / 2
        forward = self.discount(end) / self.discount(time)
        return forward * np.exp(convexity - self.duration(end - time) * x)

    def covariance(self, variables):
        """Of `x`, its `integral` and the `stock`'s Brownian motion, as (name, time) pairs."""
        kernels = {
            "x": lambda ago: self.vol * np.exp(-self.reversion * ago),
            "integral": lambda ago: self.vol * self.duration(ago),
            "stock": np.ones_like,
        }

        def entry(one, one_time, other, other_time):
            times, weights = _rule(0, min(one_time, other_time))
            overlap = weights @ (
                kernels[one](one_time - times) * kernels[other](other_time - times)
            )
            return overlap * (self.correlation if (one == "stock") != (other == "stock") else 1)

        return np.array([[entry(*one, *other) for other in variables] for one in variables])


class Swap(NamedTuple):
    """A positive `notional` pays the fixed rate. Both legs have a whole number of periods."""

    notional: float
    strike: float
    maturity: float
    start: float = 0.0
    frequency: float = 1.0
    float_frequency: float = 1.0
    spread: float = 0.0
    fixing: float = 0.0

    def periods(self, length, due):
        """Those that pay at `due` or later."""
        count = round((self.maturity - self.start) / length)
        starts = np.round(self.start + length * np.arange(count), 12)
        return [(start, start + length) for start in starts if start + length >= due - 1e-9]

    def value(self, market, time, due, path):
        bond = functools.cache(lambda end: market.bond(time, end, path["x", time]))
        fixed = sum(bond(end) for _, end in self.periods(self.frequency, due))
        total = -self.strike * self.frequency * fixed
        for start, end in self.periods(self.float_frequency, due):
            if start < 0:
                growth = 1 + self.fixing * (end - start)
            elif start < time:
                growth = 1 / market.bond(start, end, path["x", start])
            else:
                growth = bond(start) / bond(end)
            total = total + (growth - 1 + self.spread * (end - start)) * bond(end)
        return self.notional * total

    def needs(self, time, due):
        starts = (start for start, _ in self.periods(self.float_frequency, due))
        return [("x", start) for start in starts if 0 <= start < time]


class Equity(NamedTuple):
    """A `call` or a `forward` on a stock that grows at the short rate, and has its own vol."""

    kind: str
    strike: float
    maturity: float
    quantity: float

    def value(self, market, time, due, path):
        if self.maturity < due:
            return 0.0
        vol, bond = market.stock_vol, market.bond(time, self.maturity, path["x", time])
        growth = path["integral", time] + market.integral_variance(time) / 2 - vol**2 * time / 2
        spot = market.spot * np.exp(growth + vol * path["stock", time]) / market.discount(time)
        if self.kind == "forward":
            return self.quantity * (spot - self.strike * bond)
        both, left = np.array([vol, 1.0]), self.maturity - time
        width = np.sqrt(both @ market.covariance([("stock", left), ("integral", left)]) @ both)
        score = np.log(spot / (self.strike * bond)) / width + width / 2
        cash = self.strike * bond * special.ndtr(score - width)
        return self.quantity * (spot * special.ndtr(score) - cash)

    def needs(self, time, due):
        return [("stock", time), ("integral", time)]


def swaption(market, swap):
    """Today's price of the right to enter `swap` at its start, by quadrature from the kink."""
    expiry = swap.start
    variance, drag = market.covariance([("x", expiry), ("integral", expiry)])[0]

    def payoff(score):
        path = {("x", expiry): np.sqrt(variance) * score - drag}
        return swap.value(market, expiry, expiry, path)

    ends = (-12.0, 12.0)
    if payoff(ends[0]) * payoff(ends[1]) < 0:
        kink = optimize.brentq(payoff, *ends)
        ends = (kink, ends[1]) if payoff(ends[1]) > 0 else (ends[0], kink)
    scores, weights = _rule(*ends)
    density = weights * stats.norm.pdf(scores)
    return market.discount(expiry) * density @ np.maximum(payoff(scores), 0)


@functools.cache
def _normals(count, size):
    return special.ndtri(stats.qmc.Sobol(count, seed=1, bits=52).random(size)).T


def _path(market, variables, size):
    """Exact joint draws. Where a variable is at time 0, it is 0."""
    moving = [each for each in dict.fromkeys(variables) if each[1] > 0]
    draws = np.linalg.cholesky(market.covariance(moving)) @ _normals(len(moving), size)
    return dict.fromkeys(variables, 0.0) | dict(zip(moving, draws, strict=True))


def ee(market, trades, times, threshold=None, lag=0.0, size=2**15):
    """E[D(t) (V - C)⁺] / P(0, t), for the bank account's discount D. Both sides post margin."""

    def at(time):
        looks = [time, max(round(time - lag, 12), 0.0) if lag else time]
        needed = [each for trade in trades for look in looks for each in trade.needs(look, time)]
        variables = [*(("x", look) for look in looks), *needed, ("integral", time)]
        path = _path(market, variables, size)
        value = lambda look: sum(trade.value(market, look, time, path) for trade in trades)
        owed = value(time)
        if threshold is not None:
            called_on = value(looks[1])
            owed = owed - called_on + np.clip(called_on, -threshold, threshold)
        deflator = np.exp(-path["integral", time] - market.integral_variance(time) / 2)
        return np.mean(deflator * np.maximum(owed, 0))

    return np.array([at(time) for time in times])


def cva(market, trades, times, hazard, recovery, size=2**15):
    defaults = -np.diff(np.exp(-hazard * np.append(0, times)))
    losses = market.discount(times) * ee(market, trades, times, size=size)
    return (1 - recovery) * defaults @ losses
