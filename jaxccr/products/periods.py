"""A leg's periods: when they end, when they are paid, and how much each accrues."""

import datetime
import functools
from typing import Any, NamedTuple

import numpy as np

from jaxccr._core.errors import InputError
from jaxccr._core.tenors import SAME_DATE, label
from jaxccr.market import calendars
from jaxccr.market.calendars import YEAR_LENGTHS

STUBS = ("front", "back", "long_front", "long_back")
LONGEST = 100.0
_MOST_PERIODS = 2600
_SHORTEST_STUB = 0.5 / 365

Moment = float | datetime.date
"""Years from today, or a date."""


def years_to(moment: Moment, today: Any) -> float:
    return (moment - today).days / 365 if isinstance(moment, datetime.date) else moment


def years_between(today: Any, days: np.ndarray) -> np.ndarray:
    return (calendars.ordinals(days) - today.toordinal()) / 365


class Rules(NamedTuple):
    """They give the periods from `start` to `end`, unless those are listed as `dates`."""

    start: Moment
    end: Moment
    frequency: float
    today: datetime.date | None
    stub: str = "front"
    calendar: str | None = None
    roll: str | None = None
    end_of_month: bool | None = None
    payment_lag: int = 0
    payment_roll: str | None = None
    dates: tuple[Moment, ...] = ()

    @property
    def adjusts(self) -> bool:
        return bool(
            self.calendar
            or self.payment_lag
            or {self.roll, self.payment_roll} - {None, "unadjusted"}
        )


class Periods(NamedTuple):
    """Their `bounds` in years from today, and as `days` where they follow dates.

    Each bound has its time of payment. That of the first is for an exchange of principal.
    """

    bounds: np.ndarray
    payments: np.ndarray
    days: np.ndarray | None = None

    @property
    def paid(self) -> int:
        """How many of the `payments` have been made."""
        return int(np.searchsorted(self.payments, SAME_DATE, side="right"))


@functools.lru_cache(maxsize=2**17)
def periods_of(rules: Rules) -> Periods:
    """They are rolled from the end without the stub: by the calendar, if that end is a date."""
    first, last = (years_to(moment, rules.today) for moment in (rules.start, rules.end))
    if not first + 1 / 400 < last <= LONGEST:
        raise InputError(
            f"it runs from {first:g} to {last:g} years. Give a maturity after both the start and "
            f"today, and within {LONGEST:g} years."
        )
    if (most := int((last - first) / rules.frequency * 1.02) + 2) > _MOST_PERIODS:
        raise InputError(
            f"A payment every {label(rules.frequency)} for {last - first:g} years makes over "
            f"{_MOST_PERIODS:,} periods. Give a longer frequency."
        )
    from_end = rules.stub.endswith("front")
    if rules.adjusts or isinstance(rules.end if from_end else rules.start, datetime.date):
        return _on_dates(rules, first, last)
    if rules.dates:
        bounds = np.array([years_to(moment, rules.today) for moment in rules.dates])
        return Periods(bounds, bounds)
    steps = rules.frequency * np.arange(1, most)
    reach = last - first - (rules.frequency - SAME_DATE if "long" in rules.stub else _SHORTEST_STUB)
    inner = last - steps[steps < reach][::-1] if from_end else first + steps[steps < reach]
    bounds = np.concatenate([[first], inner, [last]])
    return Periods(bounds, bounds)


def _on_dates(rules: Rules, first: float, last: float) -> Periods:
    if rules.today is None:
        raise InputError("a calendar, a roll or a payment lag needs dates. Give valuation_date.")
    calendar, roll = _calendar(rules)
    if rules.dates:
        days = _rolled(rules.dates, rules)
    else:
        days = calendars.from_quantlib(_schedule(rules).dates())
    days = days if (days[1:] > days[:-1]).all() else np.unique(days)
    bounds = years_between(rules.today, days)
    if not rules.adjusts:
        # An end that was given in years need not fall on a day.
        kept = (bounds > first + _SHORTEST_STUB) & (bounds < last - _SHORTEST_STUB)
        kept[[0, -1]], bounds[[0, -1]] = True, (first, last)
        return Periods(bounds[kept], bounds[kept], days[kept])
    if len(days) < 2:
        raise InputError("its start and its maturity roll to one day. Give a later maturity.")
    roll = rules.payment_roll or roll
    paid = calendars.advanced(days, rules.payment_lag, calendar, roll)
    paid[0] = calendars.advanced(days[:1], 0, calendar, roll)[0] if rules.payment_lag else paid[0]
    return Periods(bounds, years_between(rules.today, paid), days)


def _rolled(moments: tuple[Moment, ...], rules: Rules) -> np.ndarray:
    days = calendars.as_days(_date(moment, rules) for moment in moments)
    return calendars.advanced(days, 0, *_calendar(rules))


def exercise_times(moments: tuple[Moment, ...], rules: Rules) -> np.ndarray:
    """Those to come. Where a period's start rolls back, so does an exercise on that date."""
    times = np.array([years_to(moment, rules.today) for moment in moments])
    if rules.adjusts:
        times = np.unique(np.minimum(times, years_between(rules.today, _rolled(moments, rules))))
    return times[times > SAME_DATE]


def _calendar(rules: Rules) -> tuple[str, str]:
    if not rules.adjusts:
        return "NullCalendar", "unadjusted"
    usual = "modified_following" if rules.calendar else "unadjusted"
    return rules.calendar or "WeekendsOnly", rules.roll or usual


def _date(moment: Moment, rules: Rules) -> datetime.date:
    """Under a calendar, a whole number of months from today falls on the same day of its month."""
    assert rules.today is not None
    if isinstance(moment, datetime.date):
        return moment
    if not rules.adjusts or abs(12 * moment - round(12 * moment)) > SAME_DATE:
        return rules.today + datetime.timedelta(round(365 * moment))
    later = calendars.to_quantlib(rules.today) + _period(moment)
    return calendars.from_quantlib([later])[0].item()  # type: ignore[no-any-return]


def _period(years: float) -> Any:
    ql = calendars.quantlib()
    for unit, per_year in ((ql.Months, 12), (ql.Weeks, 52)):
        if abs(years * per_year - round(years * per_year)) < per_year * SAME_DATE:
            return ql.Period(round(years * per_year), unit)
    return ql.Period(round(365 * years), ql.Days)


def after(days: np.ndarray, tenor: float, calendar: str) -> np.ndarray:
    """When deposits that start on these `days` end."""
    advance, rule = calendars.calendar(calendar).advance, calendars.convention("modified_following")
    starts = map(calendars.to_quantlib, days.tolist())
    return calendars.from_quantlib([advance(day, _period(tenor), rule, True) for day in starts])


def _schedule(rules: Rules) -> Any:
    ql, (name, roll) = calendars.quantlib(), _calendar(rules)
    ends = [calendars.to_quantlib(_date(moment, rules)) for moment in (rules.start, rules.end)]
    calendar, convention = calendars.calendar(name), calendars.convention(roll)
    month_ends = rules.end_of_month
    if month_ends is None:
        dated = all(isinstance(moment, datetime.date) for moment in (rules.start, rules.end))
        # The same day of both months explains itself, unless it is the last of both.
        same_day = ends[0].dayOfMonth() == ends[1].dayOfMonth()
        month_ends = dated and all(map((ql.Date if same_day else calendar).isEndOfMonth, ends))
    from_end, tenor = rules.stub.endswith("front"), _period(rules.frequency)
    rule = ql.DateGeneration.Backward if from_end else ql.DateGeneration.Forward
    terms = tenor, calendar, convention, convention, rule, month_ends
    schedule = ql.Schedule(*ends, *terms)
    count = len(schedule) - 1
    if "long" not in rules.stub or count < 2 or schedule.isRegular(1 if from_end else count):
        return schedule
    dates, regular = list(schedule.dates()), [True] * (count - 2)
    del dates[1 if from_end else -2]
    regular = [False, *regular] if from_end else [*regular, False]
    return ql.Schedule(dates, calendar, convention, convention, tenor, rule, month_ends, regular)


@functools.lru_cache(maxsize=2**17)
def accruals(rules: Rules, day_count: str) -> np.ndarray:
    """Without dates, a period accrues its length in years, or 365/360 of it under ACT/360."""
    bounds, _, days = periods_of(rules)
    if days is None or day_count in YEAR_LENGTHS:
        return np.diff(bounds) * (365 / YEAR_LENGTHS.get(day_count, 365))
    if day_count != "ACT/ACT ICMA":
        return calendars.year_fractions(day_count, days[:-1], days[1:])
    if rules.dates:
        raise InputError("ACT/ACT ICMA needs a frequency. Give start and maturity, and no dates.")
    return calendars.year_fractions(day_count, days[:-1], days[1:], _schedule(rules))
