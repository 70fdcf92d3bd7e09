"""A swap leg's periods: when they end, and how much each accrues."""

import datetime
from typing import Any

import numpy as np

from jaxccr._core.errors import InputError
from jaxccr._core.tenors import SAME_DATE, label

DAY_COUNTS = ("ACT/365F", "ACT/360", "30/360")
STUBS = ("front", "back")
_MOST_PERIODS = 2600
_SHORTEST_STUB = 0.5 / 365
_DAY, _MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")

Moment = float | datetime.date
"""Years from today, or a date."""


def years_to(moment: Moment, today: Any) -> float:
    return (moment - today).days / 365 if isinstance(moment, datetime.date) else moment


def periods(
    start: Moment, end: Moment, frequency: float, day_count: str, stub: str, today: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The periods' bounds in years from today, and their accrual fractions.

    They are rolled from the end without the `stub`: by calendar months if that end is a date.
    """
    first, last = years_to(start, today), years_to(end, today)
    if (most := int((last - first) / frequency * 1.02) + 2) > _MOST_PERIODS:
        raise InputError(
            f"A payment every {label(frequency)} for {last - first:g} years makes over "
            f"{_MOST_PERIODS:,} periods. Give a longer frequency."
        )
    anchor, steps = (end, np.arange(-most, 1)) if stub == "front" else (start, np.arange(most + 1))
    if isinstance(anchor, datetime.date):
        times = (_rolled(anchor, frequency, steps) - np.datetime64(today)).astype(float) / 365
    else:
        times = anchor + frequency * steps
    inner = times[(times > first + _SHORTEST_STUB) & (times < last - _SHORTEST_STUB)]
    bounds = np.concatenate([[first], inner, [last]])
    if day_count == "30/360" and isinstance(anchor, datetime.date):
        return bounds, _thirty_360(np.datetime64(today) + np.rint(365 * bounds).astype("m8[D]"))
    return bounds, np.diff(bounds) * (365 / 360 if day_count == "ACT/360" else 1)


def _rolled(anchor: datetime.date, frequency: float, steps: np.ndarray) -> np.ndarray:
    months, weeks = 12 * frequency, 52 * frequency
    if abs(months - round(months)) > 12 * SAME_DATE:
        days = 7 * weeks if abs(weeks - round(weeks)) < 52 * SAME_DATE else 365 * frequency
        return np.datetime64(anchor) + round(days) * steps * _DAY
    month = np.datetime64(anchor, "M") + round(months) * steps * _MONTH
    start, following = month.astype("M8[D]"), (month + _MONTH).astype("M8[D]")
    return np.minimum(start + anchor.day * _DAY, following) - _DAY


def _thirty_360(dates: np.ndarray) -> np.ndarray:
    """The bond basis."""
    months = dates.astype("M8[M]")
    days = (dates - months.astype("M8[D]")).astype(int) + 1
    first = np.minimum(days[:-1], 30)
    last = np.where(first == 30, np.minimum(days[1:], 30), days[1:])
    return (30 * np.diff(months).astype(int) + last - first) / 360
