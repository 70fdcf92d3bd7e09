"""When each period's floating rate is fixed, over what span, and what is known of it today."""

import functools
from typing import NamedTuple

import numpy as np

from jaxccr._core.errors import InputError
from jaxccr._core.tenors import SAME_DATE
from jaxccr.market import calendars
from jaxccr.market.calendars import DAY, YEAR_LENGTHS
from jaxccr.market.indices import Conventions, Fixings
from jaxccr.products.periods import Rules, accruals, after, periods_of, years_between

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


class Observation(NamedTuple):
    """How a leg reads its index: `fixing_days` earlier, where None is as the index says.

    An overnight rate may be `averaged` in place of compounded, and be that of the period before
    if it is set `in_advance`. Each day reads the fixing of `lookback` days before. A term
    rate that is `indexed` spans its tenor, and not its period.
    """

    fixing_days: int | None = None
    averaged: bool = False
    in_advance: bool = False
    lookback: int = 0
    indexed: bool = False


class MissingFixingsError(InputError):
    """The index or the spot of that `name` lacks its fixings of some `dates`."""

    def __init__(self, name: str, dates: np.ndarray, remedy: str = "") -> None:
        later, self.name, self.dates = len(dates) - 1, name, dates
        more = f", and {later:,} later one{'s' * (later > 1)}" * (later > 0)
        usual = f'Add to the index\'s fixings, as in: fixings = {{ "{dates[0]}" = 0.03 }}'
        super().__init__(f"{name} lacks its fixing of {dates[0]}{more}. {remedy or usual}")


@functools.lru_cache(maxsize=2**16)
def projection(
    rules: Rules,
    day_count: str,
    index: Conventions | None,
    fixings: Fixings | None,
    has_fixing: bool,
    observation: Observation = Observation(),  # noqa: B008
) -> Projection:
    """Without an `index` or without dates, a rate is fixed as its period starts, over just that."""
    bounds, payments, days = periods_of(rules)
    unpaid, fixings = payments[1:] > SAME_DATE, fixings or _NONE
    if index is not None and days is not None and index.is_overnight:
        return _compounded(rules, index, fixings, unpaid, observation)
    averaged = observation.averaged and not (index and index.is_overnight)
    if averaged or observation.in_advance or observation.lookback:
        raise InputError(
            "averaged, in_advance and lookback are for an overnight index, on dates. Give those."
        )
    fix, starts, ends = bounds[:-1], bounds[:-1], bounds[1:]
    spans = accruals(rules, index.day_count if index else day_count)
    rates, dates = np.full(len(fix), np.nan), None
    if index is not None and days is not None:
        calendar = index.calendar or rules.calendar or "WeekendsOnly"
        lag = index.fixing_days if observation.fixing_days is None else observation.fixing_days
        dates = calendars.advanced(days, -lag, calendar, "preceding")
        later = dates if lag else calendars.advanced(days, 0, calendar)
        first, last = (calendars.advanced(x, index.fixing_days, calendar) for x in (dates, later))
        first, last = first[:-1], np.maximum(last[1:], first[:-1] + DAY)
        if observation.indexed and index.tenor:
            last = after(first, index.tenor, calendar)
        fix, starts, ends = (years_between(rules.today, x) for x in (dates[:-1], first, last))
        spans = calendars.year_fractions(index.day_count, first, last)
        rates = np.where(fix <= 0, fixings.on(dates[:-1]), np.nan)
    # The trade's own fixing is that of the first period that is still to be paid.
    given = has_fixing & unpaid & (np.cumsum(unpaid) == 1) & (fix <= SAME_DATE)
    given &= index is None or not index.is_overnight
    for at in (lacking := np.flatnonzero(unpaid & (fix < -SAME_DATE) & np.isnan(rates) & ~given)):
        if index is not None and dates is not None:
            raise MissingFixingsError(index.name, dates[lacking])
        remedy = "Give that period's floating rate as fixing."
        if index is not None and index.is_overnight:
            remedy = f"Give its start and maturity as dates, and the fixings of {index.name}."
        raise InputError(f"its running period began {-365 * fix[at]:.0f} days ago. {remedy}")
    times = (np.maximum(each, 0.0) for each in (fix, starts, ends))
    return Projection(*times, spans, np.ones(len(fix)), np.where(given, 0.0, rates), given)  # type: ignore[call-arg]


def _compounded(
    rules: Rules, index: Conventions, fixings: Fixings, unpaid: np.ndarray, observation: Observation
) -> Projection:
    """Each day accrues at the rate of the last business day. Today's is used if it is there.

    For an average, `growth` is 1 plus the interest so far.
    """
    days, today = periods_of(rules).days, np.datetime64(rules.today)
    assert days is not None
    calendar = index.calendar or rules.calendar or "WeekendsOnly"
    if observation.in_advance:
        months = round((length := days[1] - days[0]) / DAY / 30.4)
        before = after(days[:1], -months / 12, "NullCalendar") if months else days[:1] - length
        before = calendars.advanced(before, 0, calendar, "preceding")
        days = np.append(before, days[:-1])
    if lag := index.fixing_days if observation.fixing_days is None else observation.fixing_days:
        days = calendars.advanced(days, -lag, calendar)
    starts, ends = days[:-1], np.maximum(days[1:], days[:-1] + DAY)
    read = lambda dates: calendars.advanced(dates, -observation.lookback, calendar, "preceding")
    shifts = observation.lookback and observation.averaged
    first, last = map(read, (starts, ends)) if shifts else (starts.copy(), ends)
    spans, lacking = calendars.year_fractions(index.day_count, first, last), []
    growth, rates = np.ones(len(starts)), np.full(len(starts), np.nan)
    year = YEAR_LENGTHS.get(index.day_count, 365)
    for at in np.flatnonzero(unpaid & (read(starts) <= today)):
        latest = calendars.advanced(np.arange(starts[at], ends[at]), 0, calendar, "preceding")
        dates, lengths = np.unique(latest, return_counts=True)
        found = fixings.on(dates := read(dates))
        lacking.extend(dates[(dates < today) & np.isnan(found)])
        known = (dates <= today) & ~np.isnan(found)
        interest = found[known] * lengths[known] / year
        growth[at] = 1 + interest.sum() if observation.averaged else np.prod(1 + interest)
        first[at] = starts[at] + lengths[known].sum() * DAY
        if shifts:
            first[at] = last[at] if known.all() else dates[~known][0]
            spans[at] = (lengths[known].sum() + (last[at] - first[at]) / DAY) / year
        rates[at] = (growth[at] - 1) / spans[at] if known.all() else np.nan
    if lacking:
        raise MissingFixingsError(index.name, np.unique(lacking))
    first, last = (np.maximum(years_between(rules.today, x), 0.0) for x in (first, last))
    if observation.lookback and not shifts:
        # Days to come read the curve that much earlier, where five business days make a week.
        earlier = np.minimum(first, 7 / 5 * observation.lookback / 365)
        first, last = first - earlier, last - earlier
    return Projection(first, first, last, spans, growth, rates, np.zeros(len(first), bool))
