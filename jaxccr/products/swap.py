"""Swaps of a fixed rate against a floating one, options on them, caps, floors and FRAs."""

import datetime
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxccr._core.arrays import Array, column
from jaxccr._core.checks import Numbers, Times, numbers
from jaxccr._core.errors import InputError
from jaxccr._core.pytree import static
from jaxccr._core.tenors import SAME_DATE
from jaxccr.market.calendars import calendar_name, day_count_name, roll_name
from jaxccr.market.indices import currency_code
from jaxccr.products import rates
from jaxccr.products.base import Labels, labels
from jaxccr.products.floating import Observation
from jaxccr.products.flows import USUAL_DAY_COUNT, Legs, LegTerms
from jaxccr.products.periods import LONGEST, STUBS, Rules, exercise_times, periods_of, years_to
from jaxccr.products.rates import SETTLEMENTS, AbstractLegProduct, Exercise, each_of

_rate = functools.partial(numbers, above=-0.5, below=0.5)
_CONVENTIONS = {
    "currency": lambda text, _: currency_code(text),
    "index": lambda text, _: str(text),
    "calendar": lambda text, _: calendar_name(str(text)),
    "roll": lambda text, _: roll_name(str(text)),
    "end_of_month": rates.flag,
    "payment_lag": rates.days,
    "fixing_days": rates.days,
    "indexed": rates.flag,
}


class AbstractQuotedProduct(AbstractLegProduct):
    """Trades on one schedule, each argument of which is one value or an array."""

    def set_terms(self, kinds: tuple[str, ...], **more: Any) -> None:
        given, today = vars(self), vars(self)["valuation_date"]
        ends = {name: each_of(given[name], name, rates.moment) for name in ("maturity", "start")}
        for name, moments in ends.items():
            rates.check_dated(moments, name, today)
        own = {x: each_of(given[x], x, check) for x, check in _CONVENTIONS.items() if x in given}
        fixing = given["fixing"]
        self._set_columns(
            kind=labels(given["kind"], "kind", kinds),
            strike=_rate(given["strike"], "strike (0.03 is 3%)"),
            quantity=numbers(given["quantity"], "quantity"),
            fixing=None if fixing is None else _rate(fixing, "fixing (0.03 is 3%)"),
            **ends | own | more,
        )

    def _rules(self, frequencies: Any) -> Iterator[Rules]:
        given, size = vars(self), len(self)
        own = (
            given.get(x, (to,) * size) for x, to in Rules._field_defaults.items() if x != "dates"
        )
        for start, end, every, *more in zip(
            given["start"], given["maturity"], frequencies, *own, strict=True
        ):
            yield Rules(start, end, every, given["valuation_date"], *more)

    def _floating(self, frequencies: Any, day_counts: Any, **kind: Any) -> list[LegTerms]:
        given = vars(self)
        columns = self._rules(frequencies), day_counts, given["currency"], given["index"]
        read = zip(given["fixing_days"], given.get("indexed", [False] * len(self)), strict=True)
        observations = (Observation(days, indexed=indexed) for days, indexed in read)
        has_fixing = given["fixing"] is not None
        return [
            LegTerms(rules, count, currency, True, index, has_fixing, observation, **kind)
            for rules, count, currency, index, observation in zip(
                *columns, observations, strict=True
            )
        ]

    def _legs(self, terms: list[LegTerms], notional: Array, **given: Array | None) -> Legs:
        usual = {"gearing": np.ones(len(self))}
        own = usual | {name: to for name, to in given.items() if to is not None}
        numbers = (own.get(name, np.zeros(len(self))) for name in Legs._fields[3:])
        return Legs(terms, np.arange(len(self)), *map(column, (notional, *numbers)))

    def _sides(self, *positive: str) -> np.ndarray:
        return np.where(np.isin(vars(self)["kind"], positive), 1.0, -1.0)


def _day_counts(given: Any, place: str) -> tuple[str | None, ...]:
    return each_of(given, place, lambda text, _: day_count_name(str(text), place))


class Swap(AbstractQuotedProduct):
    """Swaps of a fixed rate against a floating rate. Each argument is one value or an array.

    Args:
        kind, quantity, id: `payer` or `receiver` of the fixed rate, the notional, and a name.
        strike, spread, gearing: The fixed rate, where 0.03 is 3%. The floating leg pays `gearing`
            x its rate + `spread`.
        maturity, start: Years, tenors or dates. A `start` in the past makes a seasoned swap.
        valuation_date: Today, which dates need.
        frequency, day_count: Of the fixed leg: a period, and such as `ACT/360` or `30E/360`.
        float_frequency, float_day_count: By default the index's, or else the fixed leg's.
        fixing: The running period's term rate, unless the index has it among its fixings.
        stub: Where an odd period comes: `front`, `back`, `long_front` or `long_back`.
        currency, index: By default the index's or the reporting one, and that currency's curve.
        calendar, roll: Such as `TARGET` or `US+UK`, and the business-day convention. With a
            calendar it is `modified_following` by default, and without either no date moves.
        end_of_month: Whether periods end with their months. By default, if both ends do.
        payment_lag, fixing_days: Business days after a period's end, and before its start. An
            overnight rate is observed over a period that lies `fixing_days` earlier.
        premium, premium_date, premium_currency: As for `European`.

    >>> ccr.Swap("payer", strike=0.03, maturity="10y", quantity=1e6, float_frequency="6m")
    Swap(1 trade)
    """

    kind: Labels = static()
    strike: Numbers
    maturity: Times = static()
    quantity: Numbers = 1.0
    start: Times = static(default=0.0)
    frequency: Times = static(default=1.0)
    day_count: Labels = static(default="ACT/365F")
    float_frequency: Times = static(default=None)
    float_day_count: Labels = static(default=None)
    spread: Numbers = 0.0
    fixing: Numbers | None = None
    stub: Labels = static(default="front")
    valuation_date: datetime.date | None = static(default=None)
    id: Labels = static(default=None)
    currency: Labels = static(default=None)
    index: Labels = static(default=None)
    calendar: Labels = static(default=None)
    roll: Labels = static(default=None)
    end_of_month: Any = static(default=None)
    payment_lag: Any = static(default=0)
    fixing_days: Any = static(default=None)
    gearing: Numbers = 1.0

    def __post_init__(self) -> None:
        self._set_swap()
        self._check_legs()

    def _set_swap(self, **more: Any) -> None:
        self.set_terms(
            ("payer", "receiver"),
            frequency=each_of(self.frequency, "frequency", rates.period),
            day_count=_day_counts(self.day_count, "day_count"),
            float_frequency=each_of(self.float_frequency, "float_frequency", rates.period),
            float_day_count=_day_counts(self.float_day_count, "float_day_count"),
            spread=_rate(self.spread, "spread (0.001 is 10 bp)"),
            gearing=numbers(self.gearing, "gearing"),
            stub=labels(self.stub, "stub", STUBS),
            **more,
        )
        every = zip(self.float_frequency, self.index, self.frequency, strict=True)
        counts = zip(self.float_day_count, self.index, self.day_count, strict=True)
        self._set(
            float_frequency=tuple(own or rates.index_period(x) or fixed for own, x, fixed in every),
            float_day_count=tuple(own if own or x else fixed for own, x, fixed in counts),
        )

    def leg_tables(self) -> list[Legs]:
        floating = self._floating(self.float_frequency, self.float_day_count)
        fixed = [
            LegTerms(rules, day_count or USUAL_DAY_COUNT, other.currency, index=other.index)
            for rules, day_count, other in zip(
                self._rules(self.frequency), self.day_count, floating, strict=True
            )
        ]
        side, numbers = self._sides("payer"), {"gearing": self.gearing, "fixing": self.fixing}
        return [
            self._legs(fixed, -side, rate=self.strike),
            self._legs(floating, side, rate=self.spread, **numbers),
        ]


class Swaption(Swap):
    """The right to enter a `Swap`. It is settled in cash at the swap's value, or delivered.

    Args:
        start, maturity: Of the swap. Without `dates`, the start is the expiry.
        settlement: `cash` or `physical`. A delivered swap stays in the netting set.
        style: `european`, or `bermudan` for exercise as each fixed period starts.
        dates: The exercise dates in place of those, or a list of them for each trade. Exercise
            gives the periods that start on its date or later, before they are rolled.
        kind, strike, quantity, frequency, day_count, float_frequency, float_day_count, spread,
            gearing, stub, valuation_date, id, currency, index, calendar, roll, end_of_month,
            payment_lag, fixing_days, premium, premium_date, premium_currency: As for `Swap`.
        fixing: It must be left out, since no period is running.

    >>> ccr.Swaption("payer", strike=0.03, maturity="10y", start="2y", settlement="physical")
    Swaption(1 trade)
    """

    settlement: Labels = static(default="cash")
    style: Labels = static(default="european")
    dates: Any = static(default=None)

    def __post_init__(self) -> None:
        if self.fixing is not None:
            raise InputError("A swaption's swap has not begun, so it has no fixing. Leave it out.")
        self._set_swap(
            settlement=labels(self.settlement, "settlement", SETTLEMENTS),
            style=labels(self.style, "style", ("european", "bermudan")),
            dates=exercise_dates(self.dates, self.valuation_date),
        )
        for start, style, dates in zip(self.start, self.style, self.dates, strict=True):
            if years_to(start, self.valuation_date) <= 0 and style == "european" and not dates:
                raise InputError("A swaption's start is its expiry. Give a start after today.")
        self._check_legs()

    def _floating(self, frequencies: Any, day_counts: Any, **kind: Any) -> list[LegTerms]:
        # No exercise gives a period that is running, so it needs no fixing.
        begun = lambda terms: years_to(terms.rules.start, self.valuation_date) <= 0
        return [x._replace(has_fixing=begun(x)) for x in super()._floating(frequencies, day_counts)]

    def exercises(self) -> list[Exercise]:
        found, terms = [], (self._rules(self.frequency), self.dates, self.style, self.settlement)
        for rules, dates, style, settlement in zip(*terms, strict=True):
            starts = periods_of(rules).bounds[: 1 if style == "european" else -1]
            times = exercise_times(dates, rules) if dates else starts[starts > SAME_DATE]
            found.append(Exercise(times, settlement == "physical"))
        return found


def exercise_dates(given: Any, today: Any) -> tuple[tuple[Any, ...], ...]:
    """One list for all the trades, or one for each if `given` holds lists."""
    entries = [] if given is None else rates.listed(given, "dates")
    nested = any(each is None or isinstance(each, list | tuple | np.ndarray) for each in entries)
    lists = [() if each is None else each for each in entries] if nested else [entries]
    found = tuple(rates.increasing(each, "dates") for each in lists)
    rates.check_dated([date for each in found for date in each], "dates", today)
    return found


class CapFloor(AbstractQuotedProduct):
    """An option on each period's floating rate. Each argument is one value or an array.

    Args:
        kind: `cap`, `floor`, or `collar`, which buys a cap and sells a floor.
        strike, floor_strike: The rate of the options, and that of a collar's floor.
        quantity: The notional, which is negative if the trade is sold.
        frequency, day_count: By default the index's, or else a year and ACT/365F.
        maturity, start, fixing, stub, valuation_date, id, currency, index, calendar, roll,
            end_of_month, payment_lag, fixing_days, premium, premium_date,
            premium_currency: As for `Swap`. The first
            period counts too: start the trade a period later to leave it out.

    >>> ccr.CapFloor("cap", strike=0.03, maturity="5y", quantity=1e6, frequency="6m")
    CapFloor(1 trade)
    """

    kind: Labels = static()
    strike: Numbers
    maturity: Times = static()
    quantity: Numbers = 1.0
    start: Times = static(default=0.0)
    frequency: Times = static(default=None)
    day_count: Labels = static(default=None)
    floor_strike: Numbers | None = None
    fixing: Numbers | None = None
    stub: Labels = static(default="front")
    valuation_date: datetime.date | None = static(default=None)
    id: Labels = static(default=None)
    currency: Labels = static(default=None)
    index: Labels = static(default=None)
    calendar: Labels = static(default=None)
    roll: Labels = static(default=None)
    end_of_month: Any = static(default=None)
    payment_lag: Any = static(default=0)
    fixing_days: Any = static(default=None)

    def __post_init__(self) -> None:
        lower = self.floor_strike
        self.set_terms(
            ("cap", "floor", "collar"),
            frequency=each_of(self.frequency, "frequency", rates.period),
            day_count=_day_counts(self.day_count, "day_count"),
            floor_strike=None if lower is None else _rate(lower, "floor_strike (0.03 is 3%)"),
            stub=labels(self.stub, "stub", STUBS),
        )
        if "collar" in self.kind and lower is None:
            raise InputError("A collar needs the strike of its floor. Give floor_strike.")
        every = zip(self.frequency, self.index, strict=True)
        self._set(frequency=tuple(own or rates.index_period(x) or 1.0 for own, x in every))
        self._check_legs()

    def leg_tables(self) -> list[Legs]:
        kinds, ones, found = np.array(self.kind), np.ones(len(self)), []
        for option, rows, notional, strike in (
            (1, kinds != "floor", ones, self.strike),
            (-1, kinds == "floor", ones, self.strike),
            (-1, kinds == "collar", -ones, self.floor_strike),
        ):
            if rows.any():
                terms = self._floating(self.frequency, self.day_count, option=option)
                legs = self._legs(terms, notional, strike=strike, fixing=self.fixing)
                found.append(legs.rows(np.flatnonzero(rows).tolist()))
        return found


class FRA(AbstractQuotedProduct):
    """Forward rate agreements, which are paid at their start, discounted at the rate that is fixed.

    Args:
        kind: `payer` of the fixed rate, who buys it, or `receiver`.
        strike, start, maturity, quantity: The fixed rate, the one period, and the notional.
        day_count: By default the index's, or else ACT/365F.
        indexed: Whether the rate is that of the index's own tenor, and not of the period.
        fixing, valuation_date, id, currency, index, calendar, roll, fixing_days, premium,
            premium_date, premium_currency: As for `Swap`.

    >>> ccr.FRA("payer", strike=0.03, start="6m", maturity="1y", quantity=1e6)
    FRA(1 trade)
    """

    kind: Labels = static()
    strike: Numbers
    start: Times = static()
    maturity: Times = static()
    quantity: Numbers = 1.0
    day_count: Labels = static(default=None)
    fixing: Numbers | None = None
    valuation_date: datetime.date | None = static(default=None)
    id: Labels = static(default=None)
    currency: Labels = static(default=None)
    index: Labels = static(default=None)
    calendar: Labels = static(default=None)
    roll: Labels = static(default=None)
    fixing_days: Any = static(default=None)
    indexed: Any = static(default=False)

    def __post_init__(self) -> None:
        self.set_terms(("payer", "receiver"), day_count=_day_counts(self.day_count, "day_count"))
        self._check_legs()

    def leg_tables(self) -> list[Legs]:
        terms = self._floating([LONGEST] * len(self), self.day_count, upfront=True)
        return [self._legs(terms, self._sides("payer"), rate=-self.strike, fixing=self.fixing)]
