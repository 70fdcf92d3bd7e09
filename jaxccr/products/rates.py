"""What all products that are made of legs have in common."""

import abc
import contextlib
import datetime
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxccr._core.arrays import is_traced
from jaxccr._core.checks import count, in_years, number
from jaxccr._core.errors import InputError
from jaxccr._core.reuse import once, reused
from jaxccr._core.tenors import SAME_DATE
from jaxccr.market.indices import conventions_of
from jaxccr.market.market import HOME, Market, rates_of
from jaxccr.market.needs import Needs
from jaxccr.products.base import AbstractProduct, Events
from jaxccr.products.floating import projection
from jaxccr.products.flows import USUAL_DAY_COUNT, Legs, LegTerms, Payments, columns_of
from jaxccr.products.periods import Moment, accruals, periods_of

SETTLEMENTS = ("cash", "physical")
_USUAL_COUPON, _EXCHANGED = 0.02, 0.2
"""Roughly the shares of a notional by which a year's coupon, and an exchange, move the value."""


class Exercise(NamedTuple):
    """The `times` to come at which a swap may be entered, and whether it is then delivered."""

    times: np.ndarray
    physical: bool


class _Paid(NamedTuple):
    """The `times` of what is yet to be paid, by a `leg` or as one payment in that currency."""

    times: np.ndarray
    trade: int
    size: float
    leg: LegTerms | str | None


class AbstractLegProduct(AbstractProduct):
    """It also has the field `valuation_date`. Amounts are for each unit of `quantity`."""

    @abc.abstractmethod
    def leg_tables(self) -> list[Legs]:
        """Of all the trades."""

    def single_payments(self) -> list[Payments]:
        return []

    def exercises(self) -> list[Exercise] | None:
        """For options on the legs, each trade's."""
        return None

    def factors(self, market: Market) -> Sequence[str]:
        return [rates_of(min(each)) for each in self._currencies(market)]

    def currencies(self, market: Market) -> Sequence[str]:
        return [min(each) for each in self._currencies(market)]

    @reused
    def needs(self, market: Market) -> Needs:
        currencies, indices = self._currencies(market), set()
        for terms, trade in self._distinct():
            with self._naming(trade):
                columns_of(terms, market)
            indices.add(terms.index)
        if market.hull_white is None and {HOME} in currencies:
            raise InputError(
                "Swaps and swaptions need a model of rates. Give the market hull_white, with a vol "
                "and a reversion."
            )
        named = frozenset(market._index(name)[0] for name in indices if name)
        return Needs(flows=frozenset().union(*currencies), indices=named)

    @once
    def maturities(self) -> np.ndarray:
        found = np.zeros(len(self))
        for times, trade, *_ in self._payments():
            found[trade] = max(found[trade], times[-1] if times.size else 0.0)
        for trade, (times, physical) in enumerate(self.exercises() or ()):
            found[trade] = max(times[-1], found[trade] * physical)
        return np.round(found, 12)

    def payments(self) -> list[np.ndarray]:
        listed: list[list[np.ndarray]] = [[] for _ in range(len(self))]
        for times, trade, *_ in self._payments():
            listed[trade].append(times)
        for trade, (times, physical) in enumerate(self.exercises() or ()):
            listed[trade] = [times, *listed[trade] * physical]
        return [np.unique(np.round(np.concatenate(each), 12)) for each in listed]

    def events(self, market: Market) -> Events:
        scales, exercises, found = super().notionals(), self.exercises(), []
        currency = lambda x: (
            x.currency_in(market) if isinstance(x, LegTerms) else market._currency(x)
        )
        price, whole = functools.cache(market._rough_price), np.zeros(len(self))
        for times, trade, size, leg in self._payments():
            shares = (
                _shares(leg, len(times)) if isinstance(leg, LegTerms) else _EXCHANGED + 0 * times
            )
            sizes = (
                scales[trade] * size * shares * (price(currency(leg)) if market.currencies else 1)
            )
            whole[trade] = max(whole[trade], sizes.sum() / 3)
            found += [(times, sizes)] * (exercises is None or exercises[trade].physical)
        for size, (times, physical) in zip(whole, exercises or (), strict=False):
            found.append((times, np.full(len(times), size / len(times) / (1 + 9 * physical))))
        times, sizes = map(np.concatenate, zip(*found, strict=True))
        # A first fixing still to come pays nothing, but exposure bends there.
        starts = np.array([periods_of(terms.rules).bounds[0] for terms, _ in self._distinct()])
        starts = np.append(starts[(starts > 0) & (starts < times.max())], self.maturities())
        return Events(np.append(times, starts), np.append(sizes, 0 * starts))

    def notionals(self) -> np.ndarray:
        found = np.zeros(len(self))
        for trades, amounts in [
            *((x.trade, x.notional) for x in self.leg_tables()),
            *((x.trade, x.amounts[:, None]) for x in self.single_payments()),
        ]:
            np.maximum.at(found, trades, 1.0 if is_traced(amounts) else np.abs(amounts).max(axis=1))
        return found * super().notionals()

    @once
    def _payments(self) -> list[_Paid]:
        return list(self._each_paid())

    def _each_paid(self) -> Iterator[_Paid]:
        for legs in self.leg_tables():
            notionals = np.ones((len(legs.terms), 1)) if is_traced(legs.notional) else legs.notional
            for terms, trade, size in zip(*legs[:2], np.abs(notionals).max(axis=1), strict=True):
                yield _Paid(terms.payments(), trade, size, terms)
        for currencies, trades, times, amounts in self.single_payments():
            sizes = np.ones(len(times)) if is_traced(amounts) else np.abs(amounts)
            for time, trade, size, code in zip(
                times[:, None], trades, sizes, currencies, strict=True
            ):
                yield _Paid(time[time > SAME_DATE], trade, size, code)

    def _distinct(self) -> Iterator[tuple[LegTerms, int]]:
        """The terms of the legs, each with a trade that has them."""
        every = (pair for legs in self.leg_tables() for pair in zip(*legs[:2], strict=True))
        return iter(dict(reversed(list(every))).items())

    @reused
    def _currencies(self, market: Market) -> list[set[str]]:
        found: list[set[str]] = [set() for _ in range(len(self))]
        known: dict[tuple[str | None, ...], set[str]] = {}
        for legs in self.leg_tables():
            for terms, trade in zip(*legs[:2], strict=True):
                if (key := (terms.currency, terms.index, terms.reset)) not in known:
                    with self._naming(trade):
                        own = terms.currency_in(market)
                        known[key] = {own, market._currency(terms.reset) if terms.reset else own}
                    if terms.reset and len(known[key]) == 1:
                        raise self._about(trade, "a leg resets to its own currency. Name another.")
                found[trade] |= known[key]
        for currencies, trades, *_ in self.single_payments():
            for currency, trade in zip(currencies, trades, strict=True):
                with self._naming(trade):
                    found[trade].add(market._currency(currency))
        for trade in range(len(self)) if self.exercises() else ():
            if len(found[trade]) > 1:
                raise self._about(trade, "an option on legs in several currencies is not priced.")
        return found

    def _check_legs(self) -> None:
        """Raise for what can be told without a market."""
        for terms, trade in self._distinct():
            with self._naming(trade):
                accruals(terms.rules, day_count := terms.day_count or USUAL_DAY_COUNT)
                if terms.floating and terms.index is None:
                    projection(terms.rules, day_count, None, None, terms.has_fixing)
        alive = {trade for times, trade, *_ in self._payments() if times.size}
        for trade in sorted(set(range(len(self))) - alive):
            problem = "it has nothing left to pay. Give a maturity after both the start and today."
            raise self._about(trade, problem)
        for trade, exercise in enumerate(self.exercises() or ()):
            if not exercise.times.size:
                raise self._about(trade, "its last exercise date has passed. Give a later one.")

    @contextlib.contextmanager
    def _naming(self, trade: int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise self._about(trade, str(error)) from None

    def _about(self, trade: int, problem: str) -> InputError:
        name = vars(self)["id"][trade] if vars(self)["id"] else f"trade {trade + 1}"
        return InputError(f"{type(self).__name__} {name!r}: {problem}")


def _shares(terms: LegTerms, payments: int) -> np.ndarray:
    found = np.full(
        payments, _USUAL_COUPON * (min(terms.rules.frequency, 1) + 2 * bool(terms.reset))
    )
    found[:1] += _EXCHANGED * ("initial" in terms.exchanges and periods_of(terms.rules).paid == 0)
    found[-1:] += _EXCHANGED * ("final" in terms.exchanges)
    return found


def moment(given: Any, place: str) -> Moment:
    """Years, or a date."""
    if isinstance(given, np.datetime64):
        given = given.astype("M8[D]").item()
    if isinstance(given, datetime.date):
        return datetime.date(given.year, given.month, given.day)
    if type(given) is float and math.isfinite(given):
        return given
    if is_traced(given):
        raise InputError(f"A swap's {place} sets its periods, and cannot be traced. Give numbers.")
    return float(number(in_years(given, place), place))


def check_dated(moments: Sequence[Moment], place: str, today: object) -> None:
    for each in moments:
        if isinstance(each, datetime.date) and type(today) is not datetime.date:
            raise InputError(
                f"{place} is the date {each}. Give valuation_date=datetime.date(...) too."
            )


def increasing(given: Any, place: str) -> tuple[Moment, ...]:
    """Moments in their order."""
    if type(given) is tuple and set(map(type, given)) == {datetime.date}:
        moments: tuple[Moment, ...] = given
    else:
        moments = tuple(moment(each, place) for each in listed(given, place))
    kinds = set(map(type, moments))
    if len(kinds) > 1 or list(moments) != sorted(set(moments)):  # type: ignore[type-var]
        raise InputError(f"{place} must increase. Give all as dates or all as times, each once.")
    return moments


def period(given: Any, place: str) -> float:
    if is_traced(given):
        raise InputError(f"A swap's {place} sets its periods, and cannot be traced. Give numbers.")
    return float(number(in_years(given, place), f"{place} in years", at_least=1 / 365))


def index_period(index: str | None) -> float | None:
    """How often a leg on a term rate pays, unless it says."""
    found = None if index is None else conventions_of(index)
    return None if found is None or found.is_overnight else found.tenor


def days(given: Any, place: str) -> int:
    return count(given, place, at_least=0, at_most=60)


def flag(given: Any, place: str) -> bool:
    if not isinstance(given, bool | np.bool_):
        raise InputError(f"{place} is {given!r}. Give True or False.")
    return bool(given)


def listed(given: Any, place: str) -> list[Any]:
    if is_traced(given):
        raise InputError(f"A swap's {place} sets its periods, and cannot be traced. Give numbers.")
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given]


def each_of(given: Any, place: str, check: Callable[[Any, str], Any]) -> tuple[Any, ...]:
    """One checked entry, or one for each trade. None stays None."""
    entries = listed(given, place)
    keys = [(type(each), each) for each in entries]
    try:
        checked = {key: key[1] if key[1] is None else check(key[1], place) for key in set(keys)}
    except TypeError:
        raise InputError(f"{place} is {given!r}. Give one value, or one for each trade.") from None
    return tuple(checked[key] for key in keys)
