"""Swaps that are built from legs and single payments, and options on them."""

import datetime
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxccr._core.arrays import Array, extended, is_traced, xp
from jaxccr._core.checks import Numbers, Times, number, numbers
from jaxccr._core.errors import InputError, suggest
from jaxccr._core.pytree import Checked, static
from jaxccr._core.reuse import once
from jaxccr.market.calendars import calendar_name, day_count_name, roll_name
from jaxccr.market.indices import currency_code
from jaxccr.products import rates
from jaxccr.products.base import Labels, labels
from jaxccr.products.floating import Observation
from jaxccr.products.flows import EXCHANGES, USUAL_DAY_COUNT, Legs, LegTerms, Payments
from jaxccr.products.periods import STUBS, Rules, exercise_times, periods_of, years_to
from jaxccr.products.rates import SETTLEMENTS, AbstractLegProduct, Exercise
from jaxccr.products.swap import exercise_dates

_rate = functools.partial(numbers, above=-0.5, below=0.5)


def _exchanges(given: Any, place: str) -> tuple[str, ...]:
    words = EXCHANGES * given if isinstance(given, bool) else rates.listed(given, place)
    for word in (word for word in words if word not in EXCHANGES):
        raise InputError(f"{place} has {word!r}. {suggest(word, EXCHANGES)} True gives all three.")
    return tuple(words)


_CHECKS: dict[str, Any] = {
    **dict.fromkeys(("notional", "gearing", "reset_notional"), numbers),
    **dict.fromkeys(("rate", "spread", "cap", "floor"), _rate),
    **dict.fromkeys(("maturity", "start"), rates.moment),
    **dict.fromkeys(("currency", "reset_currency"), lambda text, _: currency_code(text)),
    **dict.fromkeys(("roll", "payment_roll"), lambda text, _: roll_name(str(text))),
    **dict.fromkeys(("payment_lag", "fixing_days", "lookback"), rates.days),
    "fixing": functools.partial(number, above=-0.5, below=0.5),
    "index": lambda text, _: str(text),
    "frequency": rates.period,
    "day_count": lambda text, _: day_count_name(str(text)),
    "calendar": lambda text, _: calendar_name(str(text)),
    "stub": lambda text, place: labels(text, place, STUBS)[0],
    **dict.fromkeys(("end_of_month", "averaged", "in_advance", "options_only"), rates.flag),
    "dates": rates.increasing,
    "exchange": _exchanges,
}
_NUMBERS = ("notional", "rate", "spread", "gearing", "cap", "floor", "fixing", "reset_notional")


def _checked(name: str, given: Any) -> Any:
    """A book repeats its conventions, so each is checked once. Arrays must not be shared."""
    is_term = isinstance(given, str | int) and name not in _NUMBERS
    return _checked_term(name, given) if is_term else _CHECKS[name](given, name)


@functools.lru_cache(maxsize=2**10, typed=True)
def _checked_term(name: str, given: str | int) -> Any:
    return _CHECKS[name](given, name)


class Leg(Checked):
    """Coupons in one currency: fixed if it has a `rate`, and otherwise floating.

    Its numbers are one for all periods, or a list by period from the start, whose last goes on.

    Args:
        notional: Positive to receive, and negative to pay. A falling list amortises.
        rate: The fixed rate.
        cap, floor: Bounds on a floating coupon's whole rate.
        exchange: The principal that changes hands: any of `initial`, `amortising` and `final`, or
            True for all. Whoever receives the coupons lends it.
        reset_currency, reset_notional: For a floating leg whose notional is reset to that amount
            of another currency, two business days before each period. The `notional` is then that
            of the first or the running period, or 0 if that is not yet fixed.
        dates: The periods' bounds, in place of a start, a maturity and a frequency.
        payment_roll: The business-day convention of payments, by default `roll`.
        averaged, in_advance: For an overnight rate: its arithmetic average, and that of the period
            before.
        lookback: Business days by which each day of an overnight rate reads an earlier fixing.
            Unlike with `fixing_days`, the days keep their own weights.
        options_only: Pay only what the bounds add to the coupons, which is a floor less a cap.
        frequency, day_count: By default the index's, or else a year and ACT/365F.
        maturity, start, index, currency, spread, gearing, fixing, stub, calendar, roll,
            end_of_month, payment_lag, fixing_days: As for `Swap`.

    >>> ccr.Leg([3e6, 2e6, 1e6], "3y", rate=0.04, currency="USD", exchange=True).exchange
    ('initial', 'amortising', 'final')
    """

    notional: Numbers
    maturity: Times = static(default=None)
    start: Times = static(default=0.0)
    rate: Numbers | None = None
    index: str | None = static(default=None)
    currency: str | None = static(default=None)
    frequency: Times = static(default=None)
    day_count: str | None = static(default=None)
    spread: Numbers | None = None
    gearing: Numbers | None = None
    cap: Numbers | None = None
    floor: Numbers | None = None
    fixing: Numbers | None = None
    exchange: Any = static(default=False)
    reset_currency: str | None = static(default=None)
    reset_notional: Numbers | None = None
    stub: str = static(default="front")
    calendar: str | None = static(default=None)
    roll: str | None = static(default=None)
    end_of_month: bool | None = static(default=None)
    payment_lag: int = static(default=0)
    payment_roll: str | None = static(default=None)
    fixing_days: int | None = static(default=None)
    dates: Any = static(default=None)
    averaged: bool = static(default=False)
    in_advance: bool = static(default=False)
    options_only: bool = static(default=False)
    lookback: int = static(default=0)

    def __post_init__(self) -> None:
        given = {name: to for name, to in vars(self).items() if to is not None}
        self._set(**{name: _checked(name, to) for name, to in given.items()})
        if (self.maturity is None) == (self.dates is None) or len(self.dates or "..") < 2:
            raise InputError("A leg needs a maturity, or else two or more dates. Give one of them.")
        floating = ("index", "spread", "gearing", "cap", "floor", "fixing", "reset_currency")
        for name in (name for name in floating if name in given and "rate" in given):
            raise InputError(f"A leg with a fixed rate has no {name}. Leave out one of the two.")
        if ("reset_currency" in given) != ("reset_notional" in given):
            raise InputError("A resetting leg needs reset_currency and reset_notional. Give both.")
        if self.options_only and (self.exchange or not given.keys() & {"cap", "floor"}):
            raise InputError("options_only needs a cap or a floor, and no exchange. Correct that.")
        if given.keys() & {"cap", "floor"}:
            both = given.keys() >= {"cap", "floor"} and not is_traced(self.cap, self.floor)
            if both and np.less(*_stacked([vars(self)[x] for x in ("cap", "floor")])).any():
                raise InputError("A leg's cap is below its floor. Swap the two.")
            if self.reset_currency:
                raise InputError("A resetting leg with a cap or a floor is not priced.")
            if self.gearing is not None and not (is_traced(self.gearing) or self.gearing.all()):
                raise InputError("A gearing of 0 leaves nothing to cap. Give a fixed rate.")
        known = self.reset_currency and not is_traced(self.notional, self.reset_notional)
        if known and (self.notional.ravel()[0] * self.reset_notional < 0).any():
            raise InputError("notional and reset_notional differ in sign. Give both the leg's.")

    def _terms(self, today: Any) -> LegTerms:
        start, end = (self.dates[0], self.dates[-1]) if self.dates else (self.start, self.maturity)
        rates.check_dated((start, end), "A leg's start or maturity", today)
        frequency = self.frequency or rates.index_period(self.index) or 1.0
        own = {name: vars(self)[name] for name in Rules._fields[4:-1]}
        return LegTerms(
            Rules(start, end, frequency, today, **own, dates=self.dates or ()),
            self.day_count or (None if self.index else USUAL_DAY_COUNT),
            self.currency,
            self.rate is None,
            self.index,
            self.fixing is not None,
            Observation(self.fixing_days, self.averaged, self.in_advance, self.lookback),
            self.exchange,
            reset=self.reset_currency,
        )

    def _rows(self, today: Any) -> Iterator[tuple[Any, ...]]:
        """Its coupons, and the options that bound them, as rows of `Legs` without the trade."""
        terms, given = self._terms(today), lambda x, usual=0.0: np.array(usual) if x is None else x
        rate = given(self.spread if self.rate is None else self.rate)
        shared = rate, given(self.gearing, 1.0), given(self.fixing)
        if not self.options_only:
            yield terms, self.notional, *shared, given(None), given(self.reset_notional)
        for option, strike in ((1, self.cap), (-1, self.floor)):
            if strike is not None:
                bound = terms._replace(option=option, exchanges=())
                yield bound, -option * self.notional, *shared, strike, given(None)


class Payment(Checked):
    """One known amount, as part of a `LegSwap`. Two make an FX forward, and four an FX swap.

    Args:
        amount: Positive to receive, and negative to pay.
        date: Years, a tenor or a date. An amount that is due today is taken as paid.
        currency: By default the reporting one.

    >>> ccr.Payment(-6.7e6, "10y", "USD")
    Payment(amount=-6.7e+06, date=10, currency='USD')
    """

    amount: Numbers
    date: Times = static()
    currency: str | None = static(default=None)

    def __post_init__(self) -> None:
        self._set(
            amount=number(self.amount, "amount"),
            date=rates.moment(self.date, "date"),
            currency=None if self.currency is None else currency_code(self.currency),
        )


class LegSwap(AbstractLegProduct):
    """Trades that pay all their `legs`: basis, amortising and cross-currency swaps, and FX swaps.

    Args:
        legs: A list of `Leg` and `Payment` objects, or one such list for each trade.
        quantity: What each trade is multiplied by.
        valuation_date, id, premium, premium_date, premium_currency: As for `Swap`.

    >>> ccr.LegSwap([ccr.Leg(1e6, "5y", rate=0.03), ccr.Leg(-1e6, "5y", frequency="3m")])
    LegSwap(1 trade)
    """

    legs: Any
    quantity: Numbers = 1.0
    valuation_date: datetime.date | None = static(default=None)
    id: Labels = static(default=None)

    def __post_init__(self) -> None:
        self._set_legs()

    def _set_legs(self, **more: Any) -> None:
        given = self.legs if isinstance(self.legs, list | tuple) else [self.legs]
        trades = given if given and isinstance(given[0], list | tuple) else [given]
        for legs in trades:
            sound = isinstance(legs, list | tuple) and legs
            if not sound or not all(isinstance(leg, Leg | Payment) for leg in legs):
                raise InputError("legs must be a list of Leg and Payment objects, or such lists.")
        # Checked again where `jax.tree.map` may have built them without checks.
        checked = lambda leg: leg.replace() if is_traced(leg) else leg
        checked = checked if is_traced(trades) else lambda leg: leg
        quantity = numbers(self.quantity, "quantity")
        self._set_columns(
            legs=tuple(tuple(map(checked, x)) for x in trades), quantity=quantity, **more
        )
        self._check_legs()
        for leg, trade in self._each(Leg):
            bounds = periods_of(leg._terms(self.valuation_date).rules).bounds
            periods, running = len(bounds) - 1, bounds[0] < 0 < bounds[-1]
            if leg.reset_currency and running and not (is_traced(leg) or leg.notional.any()):
                raise self._about(trade, "a resetting leg has begun. Give its running notional.")
            for name in _NUMBERS:
                if (given := vars(leg)[name]) is not None and not 1 <= given.size <= periods:
                    problem = f"a leg has {periods} periods, and its {name} {given.size} entries."
                    raise self._about(trade, f"{problem} Give at most one for each.")

    @once
    def leg_tables(self) -> list[Legs]:
        rows = [(row, at) for leg, at in self._each(Leg) for row in leg._rows(self.valuation_date)]
        if not rows:
            return []
        terms, *columns = zip(*(row for row, _ in rows), strict=True)
        return [Legs(terms, np.array([at for _, at in rows]), *map(_stacked, columns))]

    @once
    def single_payments(self) -> list[Payments]:
        if not (found := list(self._each(Payment))):
            return []
        payments, trades = zip(*found, strict=True)
        rates.check_dated([each.date for each in payments], "A payment's date", self.valuation_date)
        times = np.array([years_to(each.date, self.valuation_date) for each in payments])
        amounts = xp.stack([each.amount for each in payments])
        return [Payments([each.currency for each in payments], np.array(trades), times, amounts)]

    def _each(self, kind: type) -> Iterator[tuple[Any, int]]:
        return ((x, at) for at, legs in enumerate(self.legs) for x in legs if isinstance(x, kind))


def _stacked(rows: Sequence[Array]) -> Array:
    if (width := max(row.size for row in rows)) == 1:
        return xp.array([row.reshape(1) for row in rows])
    grown = lambda row: row + np.zeros(width) if row.size == 1 else extended(row, width)
    return xp.array(list(map(grown, rows)))


class LegSwaption(LegSwap):
    """The right to enter a `LegSwap` of fixed legs and one floating leg, in one currency.

    Args:
        dates, settlement: As for `Swaption`. One date makes it European.
        legs, quantity, valuation_date, id, premium, premium_date,
            premium_currency: As for `LegSwap`.

    >>> legs = [ccr.Leg([-2e6, -1e6], "3y", "1y", rate=0.03), ccr.Leg([2e6, 1e6], "3y", "1y")]
    >>> ccr.LegSwaption(legs, dates=["1y", "2y"], settlement="physical")
    LegSwaption(1 trade)
    """

    dates: Any = static(default=None)
    settlement: Labels = static(default="cash")

    def __post_init__(self) -> None:
        dates = exercise_dates(self.dates, self.valuation_date)
        if not all(dates):
            raise InputError("A swaption needs its exercise dates. Give dates.")
        self._set_legs(dates=dates, settlement=labels(self.settlement, "settlement", SETTLEMENTS))
        for trade, legs in enumerate(self.legs):
            plain = lambda x: isinstance(x, Leg) and x.cap is None is x.floor is x.reset_currency
            if not all(map(plain, legs)) or sum(leg.rate is None for leg in legs) != 1:
                raise self._about(
                    trade,
                    "its swap must have one floating leg, and no payment, cap, floor or reset. "
                    "Other swaptions are not priced.",
                )

    @once
    def exercises(self) -> list[Exercise]:
        today, found = self.valuation_date, []
        for legs, dates, settlement in zip(self.legs, self.dates, self.settlement, strict=True):
            times = exercise_times(dates, legs[0]._terms(today).rules)
            found.append(Exercise(times, settlement == "physical"))
        return found
