"""What the text of one cell means. Each parser raises `InputError`; its caller adds the place."""

import datetime
import math
import re
from collections.abc import Callable, Collection

from jaxccr._errors import InputError, suggest
from jaxccr._tenors import years

# Larger values are nearly always a percentage, or a date that a spreadsheet turned into a number.
HIGHEST_VOL = 5.0
HIGHEST_SPREAD = 1.0
HIGHEST_SHIFT = 5.0
LONGEST_TIME = 200.0

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class UnknownNameError(InputError):
    """A name that is not among the known ones. The slow search for the nearest waits for `str`."""

    def __str__(self) -> str:
        name, known = self.args
        return f"{name!r} is not known. {suggest(name, known)}"


def number(text: str) -> float:
    if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text)):
        raise InputError(f"{text!r} is not a number. Write it like 1250.5 or -0.03.")
    return value


def positive(text: str) -> float:
    if (value := number(text)) <= 0:
        raise InputError(f"{text} is not above 0. Give a positive number.")
    return value


def not_negative(text: str) -> float:
    if (value := number(text)) < 0:
        raise InputError(f"{text} is negative. Give a number of at least 0.")
    return value


def volatility(text: str) -> float:
    if (value := not_negative(text)) > HIGHEST_VOL:
        raise InputError(f"{text} would be {value:,.0%}. For {value:g}%, write {value / 100:g}.")
    return value


def spread(text: str) -> float:
    if abs(value := number(text)) >= HIGHEST_SPREAD:
        raise InputError(f"{text} would be {value:,.0%}. For {value:g} bp, write {value / 1e4:g}.")
    return value


def shift(text: str) -> float:
    if not -1 < (value := number(text)) < HIGHEST_SHIFT:
        raise InputError(f"{text} would be {value:+,.0%}. For {value:g}%, write {value / 100:g}.")
    return value


def date(text: str) -> datetime.date:
    try:
        return datetime.date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{text!r} is not a date. Write year-month-day: 2027-12-21.") from None


def time(text: str, today: datetime.date | None) -> float:
    """Years from today to a time, given as years, a tenor or an ISO date (ACT/365F)."""
    if _ISO_DATE.fullmatch(text):
        if today is None:
            raise InputError("a date needs `valuation_date`. Set it at the top of the run file.")
        value = (date(text) - today).days / 365
    else:
        try:
            value = years(text)
        except InputError:
            value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{text!r} is not a time. Give years (0.5), a tenor (6m) or 2027-12-21.")
    if value < 0:
        raise InputError(f"{text} is before the valuation date. Correct it or remove it.")
    if value > LONGEST_TIME:
        raise InputError(
            f"{text} is over {LONGEST_TIME:g} years away. Write a date like 2027-12-21."
        )
    return value


def name_in(known: Collection[str]) -> Callable[[str], str]:
    """A parser of names that the user defined, which must match exactly."""

    def parse(text: str) -> str:
        if text not in known:
            raise UnknownNameError(text, known)
        return text

    return parse


def keyword_in(known: Collection[str]) -> Callable[[str], str]:
    """A parser of keywords, in any case."""
    exactly = name_in(known)
    return lambda text: exactly(keyword(text))


def keyword(text: str) -> str:
    """`Netting Set` as `netting_set`."""
    return re.sub(r"[\s/-]+", "_", text.strip().casefold())
