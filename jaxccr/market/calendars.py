"""Holiday calendars and day counts, which are QuantLib's. It is imported on first use."""

import datetime
import functools
import re
from collections.abc import Iterable
from types import ModuleType
from typing import Any

import numpy as np

from jaxccr._core.errors import InputError, suggest

DAY = np.timedelta64(1, "D")
_SERIAL_ZERO = np.datetime64("1899-12-30")
_FIRST_SERIAL = datetime.date(1899, 12, 30).toordinal()
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_FIRST_YEAR, _LAST_YEAR = 1970, 2180


def _plain(text: str) -> str:
    return re.sub(r"[\s_/.()-]+", "", text.casefold())


def _spellings(**others: str) -> dict[str, str]:
    return {_plain(word): name for name, each in others.items() for word in (name, *each.split())}


_CALENDARS = _spellings(
    TARGET="EUR EUTA TGT TARGET2 T2",
    UnitedStates="US USD USA USNY NY NYC NYB New-York US-SET US-settlement",
    UnitedStates_GovernmentBond="USGS US-GOV",
    UnitedStates_FederalReserve="US-FED FED",
    UnitedStates_NYSE="NYSE XNYS US-NYSE New-York-stock-exchange",
    UnitedStates_SOFR="SOFR US-SOFR",
    UnitedKingdom="UK GB GBP GBLO LNB LON London GBR XLON UK-settlement London-stock-exchange",
    Japan="JP JPN JPY JPTO TKB Tokyo",
    Switzerland="CH CHE CHF CHZU ZUB Zurich",
    Canada="CA CAD CATO TRB Toronto",
    Australia="AU AUD AUSY SYB Sydney",
    NewZealand="NZ NZD NZWE Wellington",
    Sweden="SE SEK SEST Stockholm",
    Norway="NO NOK NOOS Oslo",
    Denmark="DK DKK DKCO Copenhagen",
    Poland="PL PLN PLWA Warsaw",
    CzechRepublic="CZ CZK CZPR Prague",
    Hungary="HU HUF HUBU Budapest",
    SouthAfrica="ZA ZAR ZAJO Johannesburg",
    HongKong="HK HKD HKHK",
    Singapore="SG SGD SGSI",
    SouthKorea="KR KRW KRSE Seoul",
    Mexico="MX MXN MXMC",
    Brazil="BR BRL",
    China="CN CNY CNH",
    India="IN INR",
    Germany_Settlement="DE DEU DEFR Frankfurt Germany",
    Germany_FrankfurtStockExchange="XFRA",
    Germany_Xetra="XETR",
    France="FR",
    Italy="IT",
    Austria="AT",
    Turkey="TR TRY",
    Israel="IL ILS",
    Thailand="TH THB",
    Taiwan="TW TWD",
    WeekendsOnly="weekends unmapped",
    NullCalendar="null",
)
_ROLLS = _spellings(
    following="F follow",
    modified_following="MF ModFollowing ModFollow ModFoll ModifiedF",
    preceding="P previous",
    modified_preceding="MP ModPreceding ModifiedP",
    unadjusted="U none no_adjustment indiff not_applicable",
)
_DAY_COUNTS = {
    "ACT/365F": "ACT/365 ACT/365Fixed",
    "ACT/360": "",
    "ACT/364": "",
    "30/360": "30/360ISDA 30/360BondBasis BondBasis 30A/360 360/360",
    "30U/360": "30/360US 30US/360 30/360SIA 30/360NASD T360 ACT/nACT",
    "30E/360": "30/360ICMA 30E/360ICMA 30/360AIBDEuro 30/360ISMA 30/360European "
    "30E/360EurobondBasis EurobondBasis",
    "30E/360 ISDA": "30E/360E 30/360German 30E/360German",
    "ACT/ACT": "ACT/ACTISDA ACT/365ISDA ACT/ACTHistorical",
    "ACT/ACT ICMA": "ACT/ACTISMA ACT/ACTBond",
    "ACT/ACT AFB": "ACT/ACTEuro ACT29",
    "NL/365": "ACT/365NL ACT/365NoLeap ACT/365JGB",
}
YEAR_LENGTHS = {"ACT/365F": 365, "ACT/360": 360, "ACT/364": 364}


def quantlib() -> ModuleType:
    import QuantLib

    return QuantLib  # type: ignore[no-any-return]


def to_quantlib(date: datetime.date | np.datetime64) -> Any:
    day = date if isinstance(date, datetime.date) else date.astype("M8[D]").item()
    return _of_serial(day.toordinal() - _FIRST_SERIAL)


def as_days(dates: Iterable[datetime.date]) -> np.ndarray:
    """By their ordinals, because NumPy is slow to convert date objects."""
    return _SERIAL_ZERO + np.array([day.toordinal() - _FIRST_SERIAL for day in dates], "m8[D]")


def ordinals(days: np.ndarray) -> np.ndarray:
    """As `datetime` counts them. NumPy's arithmetic is quicker on integers than on dates."""
    return np.asarray(days, "M8[D]").view(np.int64) + _EPOCH


def from_quantlib(dates: Any) -> np.ndarray:
    return _SERIAL_ZERO + np.array([date.serialNumber() for date in dates], "m8[D]")


@functools.cache
def calendar_name(text: str) -> str:
    """In QuantLib's words. Calendars that are joined by `+` or `,` share their holidays."""
    names = []
    for part in re.split(r"[+,&;]", text):
        if (name := _CALENDARS.get(_plain(part))) is None:
            ql = quantlib()
            kinds = {key: to for key, to in vars(ql).items() if isinstance(to, type)}
            known = [key for key, kind in kinds.items() if ql.Calendar in kind.__bases__]
            known = [key for key in known if not key.endswith("Calendar")]
            if (name := {_plain(key): key for key in known}.get(_plain(part))) is None:
                raise InputError(f"The calendar {part!r} is unknown. {suggest(part, known)}")
        names.append(name)
    return "+".join(dict.fromkeys(names))


@functools.cache
def roll_name(text: str) -> str:
    """A business-day convention."""
    if (name := _ROLLS.get(_plain(text))) is None:
        choices = dict.fromkeys(_ROLLS.values())
        raise InputError(f"{text!r} is no business-day convention. {suggest(text, choices)}")
    return name


@functools.cache
def day_count_name(text: str, place: str = "day_count") -> str:
    def short(name: str) -> str:
        return re.sub("^a(?=3|a)", "act", _plain(name).replace("actual", "act"))

    known = {short(x): name for name, each in _DAY_COUNTS.items() for x in (name, *each.split())}
    if (name := (known | {"acta": "ACT/ACT"}).get(short(text))) is None:
        raise InputError(
            f"The {place} {text!r} is not known. Give one of {', '.join(_DAY_COUNTS)}."
        )
    return name


@functools.cache
def calendar(name: str) -> Any:
    ql, parts = quantlib(), []
    for country, _, market in (part.partition("_") for part in name.split("+")):
        kind, market = getattr(ql, country), market or "Settlement" * (country == "UnitedStates")
        parts.append(kind(getattr(kind, market)) if market else kind())
    return functools.reduce(ql.JointCalendar, parts)


@functools.cache
def convention(roll: str) -> int:
    return int(getattr(quantlib(), roll.title().replace("_", "")))


@functools.cache
def _business_days(name: str, first: int, last: int) -> np.busdaycalendar:
    ends = (quantlib().Date(1, 1, year) for year in (first, last))
    return np.busdaycalendar("1111111", from_quantlib(calendar(name).holidayList(*ends, True)))


@functools.cache
def _year(days_since_1970: int) -> int:
    return int(np.datetime64(days_since_1970, "D").astype("M8[Y]").astype(int)) + 1970


def advanced(dates: np.ndarray, days: int, name: str, roll: str = "following") -> np.ndarray:
    """So many business days later. With none, a holiday follows the convention `roll`."""
    if days == 0 and roll == "unadjusted":
        return dates
    counted = dates.view(np.int64).ravel().tolist()
    first, last = _year(min(counted)), _year(max(counted))
    if not _FIRST_YEAR < first <= last < _LAST_YEAR:
        raise InputError(
            f"Calendars know the years {_FIRST_YEAR} to {_LAST_YEAR}. Check the dates."
        )
    span = (first - 1) // 10 * 10, (last + 21) // 20 * 20
    rule: Any = roll.replace("_", "") if days == 0 else "preceding" if days > 0 else "following"
    return np.busday_offset(dates, days, rule, busdaycal=_business_days(name, *span))


def year_fractions(
    day_count: str, starts: np.ndarray, ends: np.ndarray, schedule: Any = None
) -> np.ndarray:
    """ACT/ACT ICMA reads its periods from QuantLib's `schedule`."""
    if day_count in YEAR_LENGTHS:
        return (ordinals(ends) - ordinals(starts)) / YEAR_LENGTHS[day_count]
    ql = quantlib()
    thirty, actual = ql.Thirty360, ql.ActualActual
    counter = {
        "30/360": lambda: thirty(thirty.BondBasis),
        "30U/360": lambda: thirty(thirty.USA),
        "30E/360": lambda: thirty(thirty.European),
        "30E/360 ISDA": lambda: thirty(thirty.ISDA, to_quantlib(ends.max())),
        "ACT/ACT": lambda: actual(actual.ISDA),
        "ACT/ACT ICMA": lambda: actual(actual.ISMA, *([] if schedule is None else [schedule])),
        "ACT/ACT AFB": lambda: actual(actual.AFB),
        "NL/365": lambda: ql.Actual365Fixed(ql.Actual365Fixed.NoLeap),
    }[day_count]()
    serials = (map(_of_serial, (ordinals(x) - _FIRST_SERIAL).tolist()) for x in (starts, ends))
    return np.array(list(map(counter.yearFraction, *serials)))


@functools.cache
def _of_serial(number: int) -> Any:
    return quantlib().Date(number)
