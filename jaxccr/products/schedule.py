"""The dates on which a trade is exercised, watched or fixed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxccr._core.arrays import Array, is_traced, xp
from jaxccr._core.checks import count, increasing_times, nan_unless
from jaxccr._core.errors import InputError
from jaxccr._core.math import epsilon
from jaxccr._core.tenors import SAME_DATE

MAX_DATES = 4096
Dates = Any
"""A count of even dates, a list of times, or a list with one of these for each trade."""


@dataclass(frozen=True)
class Schedule:
    """`count` even dates up to maturity, or else the listed `times`."""

    count: int = 0
    times: tuple[float, ...] = ()

    def __len__(self) -> int:
        return self.count or len(self.times)


def schedules(dates: Dates) -> tuple[Schedule, ...]:
    """One schedule for all trades, or one each if `dates` is a list that holds lists."""
    nested = list | tuple | np.ndarray | Schedule
    if isinstance(dates, list | tuple) and any(isinstance(each, nested) for each in dates):
        return tuple(_schedule(each, f"dates[{row}]") for row, each in enumerate(dates))
    return (_schedule(dates, "dates"),)


def _schedule(dates: Dates, place: str) -> Schedule:
    if isinstance(dates, Schedule):
        return dates
    if is_traced(dates):
        raise InputError(f"{place} is traced. Give plain numbers or tenors.")
    if isinstance(dates, str) or not np.iterable(dates):
        return Schedule(count=count(dates, f"{place}, if not a list,", at_most=MAX_DATES))
    dates = list(dates)
    count(len(dates), f"The number of {place}", at_least=0, at_most=MAX_DATES)
    return Schedule(times=tuple(increasing_times(dates, place).tolist()) if len(dates) else ())


def checked_maturity(listed: tuple[Schedule, ...], maturity: Array) -> Array:
    """The `maturity`, if no date lies past it."""
    if listed and is_traced(maturity):
        last = np.array([max(schedule.times, default=0.0) for schedule in listed])
        return nan_unless(last * (1 - 4 * epsilon()) <= maturity + SAME_DATE, maturity)
    for row, schedule in enumerate(listed):
        if schedule.times and schedule.times[-1] > maturity[row] + SAME_DATE:
            raise InputError(
                f"The dates of trade {row + 1} run to {schedule.times[-1]:g} years, past its "
                f"maturity of {maturity[row]:g}. A list holds times; give a count as one number."
            )
    return maturity


def as_dates(listed: tuple[Schedule, ...], maturity: Array) -> Array:
    """The dates (trades, width). Each row ends with its maturity, repeated to fill it."""
    width = max(each.count or len(each) + 1 for each in listed)
    shares, times = np.ones((len(listed), width)), np.zeros((len(listed), width))
    for row, each in enumerate(listed):
        shares[row, : each.count] = np.arange(1, each.count + 1) / max(each.count, 1)
        shares[row, : len(each.times)], times[row, : len(each.times)] = 0.0, each.times
    return xp.minimum(shares * maturity[:, None] + times, maturity[:, None])
