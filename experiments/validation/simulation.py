"""A book's exposure by plain simulation, with margin called day by day.

Paths visit every day on which anything happens, and so every day under a minimum transfer or a
continuous barrier. Each figure comes once for each of some independent replicates.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from experiments.validation import prices, rate_prices
from experiments.validation.books import Book, Trade
from experiments.validation.dynamics import RATES, YEAR, Market, Paths, integral_of
from experiments.validation.prices import Priced, State

REPLICATES = 8
_KNOTS, _MEASURED = 16, 400
_AFTER = 1e-6


class Totals(NamedTuple):
    """Each has one entry for each replicate."""

    epe: np.ndarray
    eepe: np.ndarray
    cva: np.ndarray


def priced(trade: Trade, market: Market) -> Priced:
    if trade.factor in market.smiles:
        return prices.UnderSmile(trade, market)
    kinds = {
        "swap": rate_prices.Swap,
        "swaption": rate_prices.Swaption,
        "cap": rate_prices.Cap,
        "fra": rate_prices.ForwardRate,
        "asian": prices.Asian,
        "bermudan": prices.Stopping,
        "american": prices.Stopping,
        "barrier": prices.Stopping if trade.dates else prices.Watched,
    }
    return kinds.get(trade.kind, Priced)(trade, market)


class _Account:
    """One market's states and margin along the paths, with the recent past that calls need."""

    def __init__(self, book: Book, market: Market, paths: int) -> None:
        self.book, self.market, self.terms = book, market, book.terms
        self.trades = [priced(trade, market) for trade in book.trades]
        self.payments = np.unique([day for trade in self.trades for day in trade.events()])
        self.paths = Paths(market, book.factors, paths)
        first = [(now := self._now(x))._replace(memory=x.first_memory(now)) for x in self.trades]
        self.day, self.states, self.margins, self.known = 0.0, {0.0: first}, {}, {}
        self.margin = self._margin_today(_AFTER) if self.terms else 0.0

    def advance(
        self, day: float, motion: np.ndarray, move: np.ndarray, uniforms: np.ndarray
    ) -> None:
        """To where the factors' Brownian `motion` is on that day, after its last `move`."""
        self.paths.advance(day, motion, move)
        states, drawn = [], dict(zip(self.book.factors, uniforms, strict=True))
        for each, before in zip(self.trades, self.states[self.day], strict=True):
            now, own = self._now(each), drawn.get(each.trade.factor, uniforms[0])
            states.append(now._replace(memory=each.remembered(before, now, own)))
        self.day, self.states[day] = day, states
        terms = self.terms
        if terms and terms.minimum_transfer and day % terms.call_frequency == 0:
            self.margins[day] = self.margin
            self.margin = self._called(self.margin, sum(self._values(day, day + terms.mpor)))
        oldest = day - (terms.mpor + 2 * terms.call_frequency if terms else 0)
        self.states = {at: x for at, x in self.states.items() if at >= oldest or not at}
        self.margins = {at: x for at, x in self.margins.items() if at >= oldest}
        self.known = {key: x for key, x in self.known.items() if key[0] >= oldest or not key[0]}

    def exposure(self, side: int, leaps: Mapping[str, float] | None = None) -> np.ndarray:
        """Just before today's payments and calls, on them, or just after them: -1, 0 or 1.

        Any `leaps` are added to the levels after the last call.
        """
        due, terms = self.day + _AFTER * (side > 0), self.terms
        value = sum(self._after(leaps, due) if leaps else self._values(self.day, due))
        if terms is None:
            return np.maximum(value, 0)
        since, period = self.day - terms.mpor, terms.call_frequency
        # Daily calls follow the value at all times, so nothing jumps when the next day's counts.
        waits = side < 0 and (period > 1 or (since == 1 and terms.balance is not None))
        call = (since - _AFTER * waits) // period * period
        if call < 1:
            return np.maximum(value - terms.held - self._margin_today(due), 0)
        margin = self._called(self.margins.get(call, 0.0), self._margined(call, due))
        return np.maximum(value - terms.held - margin, 0)

    def expected(self, side: int) -> np.ndarray:
        return np.sum(self.weights() * self.exposure(side).reshape(REPLICATES, -1), axis=1)

    def weights(self) -> np.ndarray:
        """From the risk-neutral measure to the day's forward one."""
        discounts = np.exp(-self.paths.levels[integral_of(RATES)]).reshape(REPLICATES, -1)
        return discounts / discounts.sum(axis=1, keepdims=True)

    def _now(self, each: Priced) -> State:
        """As yet without its memory."""
        day, levels = self.paths.day, self.paths.levels
        return State(day, self.market.level(each.trade.factor, levels), np.zeros(1), levels)

    def _values(self, day: float, due: float) -> list[np.ndarray]:
        key = day, int(np.searchsorted(self.payments, due))
        if key not in self.known:
            both = zip(self.trades, self.states[day], strict=True)
            self.known[key] = [self._converted(x, state) * x.value(state, due) for x, state in both]
        return self.known[key]

    def _after(self, leaps: Mapping[str, float], due: float) -> Iterator[np.ndarray]:
        levels = {name: x + leaps.get(name, 0.0) for name, x in self.paths.levels.items()}
        for each, state in zip(self.trades, self.states[self.day], strict=True):
            state = state._replace(
                level=self.market.level(each.trade.factor, levels), levels=levels
            )
            yield self._converted(each, state) * each.value(state, due)

    def _converted(self, each: Priced, state: State) -> np.ndarray | float:
        currency = self.market.currency_of(each.trade.factor)
        return each.trade.quantity * self.market.price_of(currency, state.levels)

    def _margined(self, call: float, due: float) -> np.ndarray:
        parts = zip(self.trades, self._values(call, due), self.states[self.day], strict=True)
        return sum(each.margined(value, later, due) for each, value, later in parts)

    def _margin_today(self, due: float) -> np.ndarray | float:
        balance = self.terms.balance
        return self._required(self._margined(0.0, due)) if balance is None else balance

    def _required(self, value: np.ndarray) -> np.ndarray:
        return value - np.clip(value, -self.terms.own_threshold, self.terms.threshold)

    def _called(self, margin: np.ndarray | float, value: np.ndarray) -> np.ndarray:
        required = self._required(value)
        return np.where(np.abs(required - margin) >= self.terms.minimum_transfer, required, margin)


def totals(book: Book, markets: Sequence[Market], paths: int) -> list[Totals]:
    """The book's integrals over its life, in each of the `markets` and on the same paths."""
    accounts = [_Account(book, market, paths) for market in markets]
    measured = _measured(book, accounts[0])
    sides = [[[account.expected(side) for side in (0, 1)]] for account in accounts]
    for day, *drawn in _motions(book, _visited(book, accounts[0], measured), paths, []):
        for account, both in zip(accounts, sides, strict=True):
            account.advance(day, *drawn)
            if day in measured:
                both.append([account.expected(side) for side in (-1, 1)])
    years = np.append(0.0, measured) / YEAR
    return [_integrals(book, *x, years) for x in zip(markets, map(np.array, sides), strict=True)]


def profile(
    book: Book, days: Sequence[int], paths: int, levels: Sequence[float] = ()
) -> tuple[np.ndarray, np.ndarray]:
    """EE (days, replicates), and PFE (days, levels, replicates)."""
    ee, pfe = [], []
    for account, _ in on_days(book, days, paths):
        ee.append(account.expected(0))
        exposures = account.exposure(0).reshape(REPLICATES, -1)
        pfe.append(_quantiles(exposures, account.weights(), levels))
    return np.array(ee), np.array(pfe)


def on_days(book: Book, days: Sequence[int], paths: int) -> Iterator[tuple[_Account, np.ndarray]]:
    """The account on each of the `days`, and the factors' Brownian motions then."""
    account = _Account(book, book.market, paths)
    knots = [*days, *(day - book.terms.mpor for day in days if book.terms)]
    for day, *drawn in _motions(book, _visited(book, account, np.array(days)), paths, knots):
        account.advance(day, *drawn)
        if day in days:
            yield account, drawn[0]


def _measured(book: Book, account: _Account) -> np.ndarray:
    """The times of the trapezoid rule."""
    life, terms = book.life, book.terms
    graded = life * np.linspace(0, 1, _MEASURED + 1)[1:] ** 2
    # Exposure may change fastest just after today, and just before a trade's dates.
    dates = np.unique(
        [day for trade in account.trades for day in (*trade.events(), *trade.trade.dates)]
    )
    near = (dates[:, None] - ([0, 0.1, 0.4, 1, 2, 4] if len(dates) < 100 else [0])).ravel()
    measured = np.concatenate([graded, near, np.linspace(0, YEAR, 74)])
    if terms is not None:
        calls = np.arange(life + 1) if terms.call_frequency > 1 else terms.mpor + np.arange(8)
        after_dates = dates + terms.mpor if len(dates) < 100 else []
        whole = np.concatenate(
            [np.where(measured < terms.mpor, measured, np.round(measured)), calls]
        )
        measured = np.concatenate([whole, after_dates])
    return np.unique(np.round(measured[(measured > 0) & (measured <= life)], 5))


def _visited(book: Book, account: _Account, measured: np.ndarray) -> list[float]:
    days = [measured, *(trade.needs() for trade in account.trades)]
    if (terms := book.terms) is not None:
        calls = (measured - terms.mpor) // terms.call_frequency * terms.call_frequency
        days.append(np.arange(measured[-1]) if terms.minimum_transfer else calls)
    if RATES in book.factors:
        days.append(np.arange(0, measured[-1], 30))
    days = np.unique(np.concatenate(days))
    return days[(days > 0) & (days <= measured[-1])].tolist()


def _motions(book: Book, days: list[float], paths: int, knots: list[int]) -> Iterator[tuple]:
    """Each day's Brownian motions, their moves and uniforms.

    The motions are Sobol's on the `knots` and on a few more days, and are bridged in between.
    """
    times, count, rng = np.array(days) / YEAR, len(book.factors), np.random.default_rng(0)
    ladder = days[-1] * (np.arange(1, _KNOTS + 1) / _KNOTS) ** 2 - 1e-9
    knots = np.unique(np.searchsorted(days, [*knots, *ladder]))
    variances, axes = np.linalg.eigh(np.minimum.outer(times[knots], times[knots]))
    points = [
        qmc.Sobol(len(knots) * count, seed=rng).random(paths // REPLICATES)
        for _ in range(REPLICATES)
    ]
    normals = ndtri(np.vstack(points) + 2.0**-31).T.reshape(len(knots), count, paths)
    targets = np.tensordot((axes * np.sqrt(variances))[:, ::-1], normals, 1)
    correlation = [[book.market.between(x, y) for x in book.factors] for y in book.factors]
    root, motion, before = np.linalg.cholesky(correlation), np.zeros((count, paths)), 0.0
    for at, time in enumerate(times):
        knot = np.searchsorted(knots, at)
        share = (time - before) / (times[knots[knot]] - before)
        noise = np.sqrt((time - before) * (1 - share)) * rng.standard_normal((count, paths))
        move = share * (targets[knot] - motion) + noise
        motion, before = motion + move, time
        yield days[at], root @ motion, root @ move, rng.random((count, paths))


def _quantiles(exposures: np.ndarray, weights: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    rows = zip(exposures, weights, strict=True)
    each = np.array([np.quantile(x, levels, weights=w, method="inverted_cdf") for x, w in rows]).T
    # A small sample's quantile is biased, so the replicates only give the spread round the whole's.
    whole = np.quantile(exposures.ravel(), levels, weights=weights.ravel(), method="inverted_cdf")
    return each + (whole - each.mean(axis=1))[:, None]


def _integrals(book: Book, market: Market, sides: np.ndarray, years: np.ndarray) -> Totals:
    """EPE, Effective EPE and CVA by the trapezoid rule, from EE on both `sides` of each time."""

    def integral(values: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return steps @ (values[:-1, 1] + values[1:, 0]) / 2

    steps, first_year = np.diff(years), np.diff(np.minimum(years, 1))
    decay = market.rates[RATES].rate + book.hazard
    losses = (1 - book.recovery) * book.hazard * np.exp(-decay * years)
    in_order = sides.reshape(-1, REPLICATES)
    mean = in_order.mean(axis=1)
    peaks = np.maximum.accumulate(np.arange(len(mean)) * (mean == np.maximum.accumulate(mean)))
    effective = integral(in_order[peaks].reshape(sides.shape), first_year) / first_year.sum()
    cva = integral(losses[:, None, None] * sides, steps)
    return Totals(integral(sides, steps) / years[-1], effective, cva)
