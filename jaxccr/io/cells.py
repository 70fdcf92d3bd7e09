"""What the text of one cell means. Each parser raises `InputError`; its caller adds the place."""

import datetime
import decimal
import functools
import itertools
import math
import re
from collections.abc import Callable, Collection

from jaxccr._core.errors import InputError, suggest
from jaxccr._core.tenors import SAME_DATE, label, years
from jaxccr.io.text import normalized

# Larger values are nearly always a percentage, or a date that a spreadsheet turned into a number.
HIGHEST_VOL = 5.0
HIGHEST_SPREAD = 1.0
HIGHEST_RATE = 0.5
HIGHEST_SHIFT = 5.0
LONGEST_TIME = 200.0
# Beside percentages, a bare rate above 20% may be one that lost its sign.
DOUBTFUL_AMONG_PERCENTAGES = math.nextafter(0.2, 1)
NOT_APPLICABLE = {"-", "–", "—", "n/a", "na", "none", "null"}

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_LISTED = re.compile(r"""[^\s;|,'"]+""")
_PERIODS = {"annual": "1y", "annually": "1y", "yearly": "1y", "quarterly": "3m", "monthly": "1m"}
_PERIODS |= {"semiannual": "6m", "semiannually": "6m"}
_PERIODS |= {"semi": "6m", "halfyearly": "6m", "weekly": "1w", "a": "1y", "s": "6m", "q": "3m"}
_FLAGS = dict.fromkeys(("true", "yes", "y", "1"), True)
_FLAGS |= dict.fromkeys(("false", "no", "n", "0"), False)
_SCALED = re.compile(r"([+-]?[\d.]+(?:e[+-]?\d{1,3})?) ?(%|bp)", re.IGNORECASE)
_PUNCTUATION = re.compile(r"[\s_/.:#*?&–-]+")


class UnknownNameError(InputError):
    """A name that is not among the known ones. The slow search for the nearest waits for `str`."""

    def __str__(self) -> str:
        name, known = self.args
        return f"{name!r} is not known. {suggest(name, known)}"


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def is_scaled(text: str) -> bool:
    """Whether `text` is a number in `%` or `bp`."""
    return bool((found := _SCALED.fullmatch(text)) and is_number(found[1]))


def fraction(text: str) -> float:
    """A number, which may be in `%` or `bp`."""
    if (found := _SCALED.fullmatch(text)) and is_number(found[1]):
        return number(str(decimal.Decimal(found[1]).scaleb(-2 if found[2] == "%" else -4)))
    return number(text)


def number(text: str) -> float:
    if text.endswith(("%", "bp")) and is_scaled(text):
        raise InputError(f"{text} is relative, and this is an amount. Give the number itself.")
    if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text)):
        raise InputError(f"{text!r} is not a number. Write it like 1250.5 or -0.03.")
    return value


def in_percent(text: str) -> str:
    """A bare number with its `%`."""
    return f"{text}%" if is_number(text) else text


def positive(text: str) -> float:
    if (value := number(text)) <= 0:
        raise InputError(f"{text} is not above 0. Give a positive number.")
    return value


def not_negative(text: str) -> float:
    if (value := number(text)) < 0:
        raise InputError(f"{text} is negative. Give a number of at least 0.")
    return value


def whole(text: str) -> int:
    if (value := not_negative(text)) % 1:
        raise InputError(f"{text} is not a whole number. Give a count, such as 3.")
    return int(value)


@functools.lru_cache(maxsize=64)
def flag(text: str) -> bool:
    if (value := _FLAGS.get(keyword(text).removesuffix(".0"))) is None:
        raise InputError(f"{text!r} is neither true nor false. Write true or false.")
    return value


def volatility(text: str) -> float:
    if (value := fraction(text)) < 0:
        raise InputError(f"{text} is negative. Give a number of at least 0.")
    if value > HIGHEST_VOL:
        raise _too_large(text, value, f"For {value:g}%, write {value / 100:g}.")
    return value


def bare_below(limit: float, unit: str = "%", highest: float = math.inf) -> Callable[[str], float]:
    """A parser of fractions. From `limit` up in size, a bare one may be meant in `unit`."""

    def parse(text: str) -> float:
        value = fraction(text)
        if abs(value) >= (highest if is_scaled(text) else limit):
            written = f"{value:g}{unit}"
            meant = f"{value:g} bp" if unit == "bp" else written
            remedy = f'For {meant}, write {fraction(written):g} or "{written}".'
            if abs(value) < highest:
                remedy += f' For {100 * value:g}%, write "{100 * value:g}%".'
            raise _too_large(text, value, remedy)
        return value

    return parse


def _too_large(text: str, value: float, remedy: str) -> InputError:
    if is_scaled(text):
        return InputError(f"{text} is too large. Correct it.")
    return InputError(f"{text} would be {value:,.0%}. {remedy}")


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
    if (value := _past_or_future(text, today)) < 0:
        raise InputError(f"{text} is before the valuation date. Correct it or remove it.")
    return value


def moment(text: str, today: datetime.date | None) -> float | datetime.date:
    """A time that may be past. A date stays one, so that periods can follow the calendar."""
    value = _past_or_future(text, today)
    return date(text) if _ISO_DATE.fullmatch(text) else value


def period(text: str) -> float:
    """A tenor or years, or a word such as `quarterly`."""
    value = years(_PERIODS.get(keyword(text).replace("_", ""), text), "the period")
    # A bare 2, 4 or 12 may count payments a year.
    if value > 1 and _NUMBER.fullmatch(text):
        often = label(1 / value)
        raise InputError(f"{text} may be years, or payments a year. Write {value:g}y or {often}.")
    if not 1 / 365 <= value <= LONGEST_TIME:
        raise InputError(f"{text} is not a period. Give a tenor such as 6m.")
    return value


def dates(text: str, today: datetime.date | None, most: int) -> int | tuple[float, ...]:
    """A count, or increasing times, which are negative in the past."""
    if _NUMBER.fullmatch(text) and number(text) % 1 == 0:
        if not 1 <= number(text) <= most:
            raise InputError(f"{text} is not a count of dates. Give 1 to {most:,}, or a list.")
        return whole(text)
    listed = _LISTED.findall(text[1:-1] if text[0] + text[-1] in ("[]", "()") else text)
    if not 1 <= len(listed) <= most:
        raise InputError(f"it lists {len(listed):,} dates. Give 1 to {most:,}.")
    times = [(_past_or_future(each, today), each) for each in listed]
    for (early, first), (late, second) in itertools.pairwise(times):
        if late - early <= SAME_DATE:
            raise InputError(f"{second} follows {first}. Sort the dates and remove repeats.")
    return tuple(value for value, _ in times)


def _past_or_future(text: str, today: datetime.date | None) -> float:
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
    if value > LONGEST_TIME:
        raise InputError(
            f"{text} is over {LONGEST_TIME:g} years away. Write a date like 2027-12-21."
        )
    return value


def name_in(known: Collection[str]) -> Callable[[str], str]:
    """A parser of names that the user defined, which must match exactly."""

    spellings = {normalized(name): name for name in known}

    def parse(text: str) -> str:
        if (name := spellings.get(normalized(text))) is None:
            raise UnknownNameError(text, known)
        return name

    return parse


def keyword_in(known: Collection[str]) -> Callable[[str], str]:
    """A parser of keywords, in any case."""

    def parse(text: str) -> str:
        if keyword(text) not in known:
            raise UnknownNameError(text, known)
        return keyword(text)

    return parse


def squashed(text: str) -> str:
    """`Netting Set`, `netting_set` and `NettingSet` alike."""
    return _PUNCTUATION.sub("", text.casefold())


def keyword(text: str) -> str:
    """`Netting Set` as `netting_set`."""
    return re.sub(r"[\s/-]+", "_", text.strip().casefold())
