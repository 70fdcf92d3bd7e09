"""When each period's floating rate is fixed, over what span, and what is known of it today."""

import functools
from typing import NamedTuple

import numpy as np

from jaxccr._core.errors import InputError
from jaxccr._core.tenors import SAME_DATE
from jaxccr.market import calendars
from jaxccr.market.calendars import DAY, YEAR_LENGTHS
from jaxccr.market.indices import Conventions, Fixings
from jaxccr.products.periods import Rules, accruals, periods_of, years_between

_NONE = Fixings({})


class Projection(NamedTuple):
    """For each period, 1 + `span` x its rate is `growth` x the curve's from `start` to `end`.

    The rate is set at `fix`, or from then on if it is compounded. Once it is known it is `rate`,
    or the trade's own fixing where that is `given`. Until then, `rate` is NaN.
    """

    fix: np.ndarray
    start: np.ndarray
    end: np.ndarray
    span: np.ndarray
    growth: np.ndarray
    rate: np.ndarray
    given: np.ndarray


@functools.lru_cache(maxsize=2**16)
def projection(
    rules: Rules,
    day_count: str,
    index: Conventions | None,
    fixings: Fixings | None,
    has_fixing: bool,
) -> Projection:
    """Without an `index` or without dates, a rate is fixed as its period starts, over just that."""
    bounds, payments, days = periods_of(rules)
    unpaid, fixings = payments[1:] > SAME_DATE, fixings or _NONE
    if index is not None and days is not None and index.is_overnight:
        return _compounded(rules, index, fixings, unpaid)
    fix, starts, ends = bounds[:-1], bounds[:-1], bounds[1:]
    spans = accruals(rules, index.day_count if index else day_count)
    rates, dates = np.full(len(fix), np.nan), None
    if index is not None and days is not None:
        calendar = index.calendar or rules.calendar or "WeekendsOnly"
        dates = calendars.advanced(days, -index.fixing_days, calendar, "preceding")
        later = dates if index.fixing_days else calendars.advanced(days, 0, calendar)
        first, last = (calendars.advanced(x, index.fixing_days, calendar) for x in (dates, later))
        first, last = first[:-1], np.maximum(last[1:], first[:-1] + DAY)
        fix, starts, ends = (years_between(rules.today, x) for x in (dates[:-1], first, last))
        spans = calendars.year_fractions(index.day_count, first, last)
        rates = np.where(fix <= 0, fixings.on(dates[:-1]), np.nan)
    # The trade's own fixing is that of the first period that is still to be paid.
    given = has_fixing & unpaid & (np.cumsum(unpaid) == 1) & (fix <= SAME_DATE)
    given &= index is None or not index.is_overnight
    for at in np.flatnonzero(unpaid & (fix < -SAME_DATE) & np.isnan(rates) & ~given):
        if index is not None and dates is not None:
            raise _missing(index, dates[at], 1)
        remedy = "Give that period's floating rate as fixing."
        if index is not None and index.is_overnight:
            remedy = f"Give its start and maturity as dates, and the fixings of {index.name}."
        raise InputError(f"its running period began {-365 * fix[at]:.0f} days ago. {remedy}")
    times = (np.maximum(each, 0.0) for each in (fix, starts, ends))
    return Projection(*times, spans, np.ones(len(fix)), np.where(given, 0.0, rates), given)  # type: ignore[call-arg]


def _compounded(
    rules: Rules, index: Conventions, fixings: Fixings, unpaid: np.ndarray
) -> Projection:
    """Each day accrues at the rate of the last business day. Today's is used if it is there."""
    days, today = periods_of(rules).days, np.datetime64(rules.today)
    assert days is not None
    calendar = index.calendar or rules.calendar or "WeekendsOnly"
    starts, ends = days[:-1].copy(), days[1:]
    spans = calendars.year_fractions(index.day_count, starts, ends)
    growth, rates = np.ones(len(starts)), np.full(len(starts), np.nan)
    for at in np.flatnonzero(unpaid & (starts <= today)):
        last = calendars.advanced(np.arange(starts[at], ends[at]), 0, calendar, "preceding")
        dates, lengths = np.unique(last, return_counts=True)
        found = fixings.on(dates)
        if (lacking := dates[(dates < today) & np.isnan(found)]).size:
            raise _missing(index, lacking[0], lacking.size)
        known = (dates <= today) & ~np.isnan(found)
        year = YEAR_LENGTHS.get(index.day_count, 365)
        growth[at] = np.prod(1 + found[known] * lengths[known] / year)
        starts[at] += lengths[known].sum() * DAY
        rates[at] = (growth[at] - 1) / spans[at] if known.all() else np.nan
    first, last = (np.maximum(years_between(rules.today, x), 0.0) for x in (starts, ends))
    return Projection(first, first, last, spans, growth, rates, np.zeros(len(first), bool))


def _missing(index: Conventions, date: np.datetime64, count: int) -> InputError:
    more = f", and {count - 1:,} later one{'s' * (count > 2)}" * (count > 1)
    return InputError(
        f"{index.name} lacks its fixing of {date}{more}. Add to the index's fixings, as in: "
        f'fixings = {{ "{date}" = 0.03 }}'
    )
