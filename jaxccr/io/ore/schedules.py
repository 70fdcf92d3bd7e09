"""ORE's schedules, its values by period, and its amortisation."""

import datetime
import functools
import re
from typing import Any, NamedTuple

import numpy as np

from jaxccr._core.checks import count
from jaxccr._core.errors import InputError
from jaxccr.io import cells
from jaxccr.io.ore.document import Node, UnsupportedError, date
from jaxccr.io.table import REQUIRED
from jaxccr.market import calendars

Dates = tuple[datetime.date, ...]
_MOST_DATES = 20_000
_RULES = ("Forward", "Backward", "Zero", "ThirdWednesday", "Twentieth", "TwentiethIMM")
_AMORTISATIONS = ("FixedAmount", "RelativeToInitialNotional", "RelativeToPreviousNotional")
_LEEWAY = datetime.timedelta(4)


class Schedule(NamedTuple):
    """Adjusted `dates`, their `calendar`, and QuantLib's own schedule if one rule gave them."""

    dates: Dates
    calendar: str
    rules: Any = None


def convention(name: Any, text: str) -> str:
    """One that ORE knows and we do not is not priced."""
    try:
        return str(name(text))
    except InputError as error:
        raise UnsupportedError(str(error).partition(". ")[0]) from None


@functools.lru_cache(maxsize=256)
def calendar(text: str) -> str:
    return convention(calendars.calendar_name, re.sub(r"^JoinHolidays\((.*)\)$", r"\1", text))


@functools.lru_cache(maxsize=256)
def roll(text: str) -> str:
    return convention(calendars.roll_name, text)


@functools.lru_cache(maxsize=256)
def day_count(text: str) -> str:
    """ORE's 30/360 is the US rule, and not the bond basis."""
    own = {"30360": "30U/360", "act": "ACT/ACT", "act365l": "ACT/365F"}
    return own.get(cells.squashed(text)) or convention(calendars.day_count_name, text)


@functools.lru_cache(maxsize=256)
def business_days(text: str) -> int:
    return count(cells.whole(text.upper().removesuffix("D")), "it", at_least=0, at_most=60)


@functools.lru_cache(maxsize=256)
def tenor(text: str) -> Any:
    """`1T` is the whole term."""
    if not re.fullmatch(r"(\d{1,3}[DWMY])+|1T", text.upper()):
        raise InputError(f"{text[:40]!r} is no period. Write it like 6M.")
    try:
        return calendars.quantlib().Period(text.upper().replace("1T", "0D"))
    except RuntimeError:
        raise InputError(f"{text!r} mixes units. Write it like 18M.") from None


def schedule_of(node: Node) -> Schedule:
    """Several parts are joined."""
    parts = [*map(_ruled, node.all("Rules")), *map(_listed, node.all("Dates"))]
    if not parts:
        if node.children:
            raise UnsupportedError(f"{node.tag} is given by {node.children[0].tag}")
        raise InputError(f"{node.tag} has no Rules or Dates. Add them.")
    if not parts[1:]:
        return parts[0]
    names = {part.calendar for part in parts}
    dates = tuple(sorted({day for part in parts for day in part.dates}))
    return Schedule(dates, "NullCalendar" if len(names) > 1 else names.pop())


def _listed(node: Node) -> Schedule:
    name = node.get("Calendar", calendar, "NullCalendar")
    rule = node.get("Convention", roll, "modified_following")
    node.skip("Tenor", "EndOfMonth")  # they serve only day counts that are refused with such dates
    if not (given := node.each("Dates/Date", date)):
        raise InputError("Dates has no Date. Add them.")
    days = calendars.advanced(np.array(given, "M8[D]"), 0, name, rule)
    return Schedule(tuple(np.unique(days).tolist()), name)


def _ruled(node: Node) -> Schedule:
    rule, month_ends = node.get("Convention", roll, "modified_following"), "EndOfMonth"
    node.only("AdjustEndDateToPreviousMonthEnd", "false")
    found = _generated(
        (node.get("StartDate", date), node.get("EndDate", date)),
        node.get("Tenor"),
        node.get("Calendar", calendar, "NullCalendar"),
        (rule, node.get("TermConvention", roll, rule)),
        node.only("Rule", *_RULES),
        node.get(month_ends, cells.flag, False),
        (node.get("FirstDate", date, None), node.get("LastDate", date, None)),
    )
    first, last = (node.get(f"Remove{end}Date", cells.flag, False) for end in ("First", "Last"))
    return Schedule(found.dates[first : -last or None], found.calendar) if first or last else found


@functools.lru_cache(maxsize=2**12)
def _generated(
    ends: Dates, every: str, name: str, rolls: tuple[str, str], rule: str, eom: bool, stubs: Any
) -> Schedule:
    ql, period = calendars.quantlib(), tenor(every)
    if (ends[1] - ends[0]).days > _MOST_DATES and period.units() == ql.Days and period.length():
        raise InputError(f"a schedule has over {_MOST_DATES:,} dates. Give a longer Tenor.")
    rules = *map(calendars.convention, rolls), getattr(ql.DateGeneration, rule), eom
    odd = (ql.Date() if day is None else calendars.to_quantlib(day) for day in stubs)
    try:
        given = *map(calendars.to_quantlib, ends), period, calendars.calendar(name), *rules, *odd
        found = ql.Schedule(*given)
    except RuntimeError as error:
        raise InputError(f"its Rules give no schedule: {error}. Correct them.") from None
    serials = sorted({day.serialNumber() for day in found.dates()})
    return Schedule(tuple(map(_shared, serials)), name, found)


@functools.cache
def _shared(serial: int) -> datetime.date:
    """One object for each date, which halves the memory of a large portfolio."""
    return calendars.quantlib().Date(serial).to_date()  # type: ignore[no-any-return]


def by_period(node: Node, path: str, dates: Dates) -> np.ndarray | None:
    """Values go one to a period, or from their `startDate` on. The last one goes on."""
    if not (nodes := node.all(path)):
        return None
    values, periods = np.array([each.value(cells.number) for each in nodes]), len(dates) - 1
    starts = [each.attributes.pop("startDate", "") for each in nodes]
    if len(values) == 1:
        return values.repeat(periods)
    if not any(starts[1:]):
        return values[np.minimum(np.arange(periods), len(values) - 1)]
    if not all(starts[1:]):
        raise InputError(f"some of {path} have a startDate. Give one to all but the first.")
    changes = np.array(list(map(date, starts[1:])), "M8[D]")
    if (np.diff(changes) < np.timedelta64(0)).any():
        raise InputError(f"the startDates of {path} fall. Sort them.")
    return values[np.searchsorted(changes, np.array(dates[:-1], "M8[D]"), side="right")]


@np.errstate(over="ignore", invalid="ignore")  # the leg refuses what is not finite
def amortised(node: Node, notionals: np.ndarray, dates: Dates, coupons: Any) -> np.ndarray:
    """After an `AmortizationData`. An annuity needs the fixed `coupons` of a notional of 1."""
    kind = node.only(
        "Type", *_AMORTISATIONS, "LinearToMaturity", *["Annuity"] * (coupons is not None)
    )
    start, end = node.get("StartDate", date, dates[0]), node.get("EndDate", date, datetime.date.max)
    every = node.get("Frequency", tenor, tenor("0D"))
    value = node.get("Value", cells.number, 0.0 if kind == "LinearToMaturity" else REQUIRED)
    floor = -np.inf if node.get("Underflow", cells.flag, False) else 0.0
    found, due = notionals.copy(), datetime.date.min
    for at, day in enumerate(dates[1:-1], 1):
        if day < start:
            continue
        found[at] = before = found[at - 1]
        if day < end and (day > due or kind == "Annuity"):
            shares = dict(zip(_AMORTISATIONS, (1.0, found[0], before), strict=True))
            if kind == "Annuity":
                repaid = value - coupons[at - 1] * before
            else:
                repaid = value * shares[kind] if kind in shares else before / (len(dates) - at)
            found[at] = max(before - repaid, floor)
            try:
                due = (calendars.to_quantlib(day) + every).to_date() - _LEEWAY
            except RuntimeError:
                raise InputError("an amortisation's Frequency is too long. Correct it.") from None
    return found
