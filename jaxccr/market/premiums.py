"""When a credit default swap pays its premiums, plainly or on ISDA's standard terms."""

import datetime
import functools
from typing import NamedTuple

import numpy as np

from jaxccr._core.tenors import SAME_DATE
from jaxccr.market import calendars
from jaxccr.market.calendars import DAY

_PERIOD, _STEPS_PER_PERIOD = 0.25, 4


class Premiums(NamedTuple):
    """Steps between `times`, as arrays (swaps, steps), for a premium of 1 a year.

    A default falls in the middle of its step. If that is `protected`, it pays the premium that has
    `accrued`. A name that survives a step earns its `coupon`, which is `paid` later. The buyer
    gets a `rebate` on the day of `settlement`.
    """

    times: np.ndarray
    protected: np.ndarray
    accrued: np.ndarray
    coupon: np.ndarray
    paid: np.ndarray
    rebate: np.ndarray
    settlement: float = 0.0


@functools.lru_cache(maxsize=1024)
def premiums_of(maturities: tuple[float, ...], today: datetime.date | None) -> Premiums:
    """Without a date for `today`, they are paid quarterly, counting back from each maturity."""
    if today is not None:
        return _standard(maturities, today)
    periods = int(np.ceil(max(maturities) / _PERIOD - SAME_DATE))
    times = np.maximum(np.array(maturities)[:, None] - _PERIOD * np.arange(periods, -1, -1), 0)
    lengths = np.diff(times)
    return Premiums(times, 1 + 0 * lengths, lengths / 2, lengths, times[:, 1:], 0 * times[:, 0])


def standard_maturity(tenor: float, today: datetime.date) -> float:
    """Whole quarters run to the standard date, which rolls twice a year. Others to their day."""
    if abs(4 * tenor - round(4 * tenor)) > SAME_DATE:
        return max(round(365 * tenor), 2) / 365
    ql, start = calendars.quantlib(), calendars.to_quantlib(today)
    months = ql.Period(round(12 * tenor), ql.Months)
    return max(ql.cdsMaturity(start, months, ql.DateGeneration.CDS2015) - start, 2) / 365


def _standard(maturities: tuple[float, ...], today: datetime.date) -> Premiums:
    """As in ISDA's model: ACT/360 from the last coupon date, with the accrued part refunded."""
    ql, origin = calendars.quantlib(), np.datetime64(today)
    ends = np.rint(365 * np.array(maturities))
    span = map(calendars.to_quantlib, (origin + DAY, origin + int(ends.max() + 100) * DAY))
    rolls = ql.Period(3, ql.Months), ql.WeekendsOnly(), ql.Following, ql.Following
    schedule = ql.Schedule(*span, *rolls, ql.DateGeneration.CDS2015, False)
    days = (calendars.from_quantlib(schedule.dates()) - origin) / DAY
    later = lambda day, count: (
        (calendars.advanced(origin + day * DAY, count, "WeekendsOnly") - origin) / DAY
    )

    rows = []
    for end in ends:
        starts = days[days < end]
        paid = np.append(starts[1:], later(np.array([int(end)]), 0))
        # Protection and accrual run from the start of each day, and the last day counts too.
        cuts = np.union1d([0, end], (paid - 1).clip(min=0))
        times = np.append(0.0, np.linspace(cuts[:-1], cuts[1:], _STEPS_PER_PERIOD + 1)[1:].T)
        middles, lengths = (times[1:] + times[:-1]) / 2, np.diff(np.append(starts, end + 1))
        period = np.searchsorted(paid - 1, middles).clip(max=len(paid) - 1)
        accrued = (middles < paid[-1] - 1) * (middles - starts[period] + 1.5)
        coupon = (times[1:] == paid[period] - 1) * lengths[period]
        rows.append(
            [times[1:] / 365, middles < end, accrued / 360, coupon / 360, paid[period] / 365]
        )
    width = max(len(row[0]) for row in rows)
    table = [
        [
            np.pad(x, (0, width - len(x)), "edge" if at == 0 else "constant")
            for at, x in enumerate(row)
        ]
        for row in rows
    ]
    times, *columns = np.swapaxes(np.array(table, float), 0, 1)
    rebate, settlement = (1 - days[0]) / 360 + 0 * ends, later(np.zeros(1, int), 3).item() / 365
    return Premiums(np.pad(times, ((0, 0), (1, 0))), *columns, rebate, settlement)  # type: ignore[call-arg]
