"""The ways in which people write numbers and dates, turned into the plain one that `cells` reads.

Text that is not recognised is passed on as it is, for its column's parser to refuse.
"""

import contextlib
import datetime
import re
from typing import NamedTuple

from jaxccr._core.errors import InputError


class Readings(NamedTuple):
    """What `text` is under each value of a `setting` that allows it. A single one is evidence."""

    text: str
    setting: str
    options: dict[str, str]


Piece = str | Readings

CURRENCY = re.compile("[$€£¥]")
_MINUS = str.maketrans("−–—‒‐‑﹣－", "-" * 8)
_GAPS = " \u00a0\u202f\u2009'’"
_AMOUNT = re.compile(rf"([+-]?)\s*([\d.,][\d.,{_GAPS}]*?)(e[+-]?\d+)?\s*(%|bps?)?(-?)", re.I)
_DIGITS = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}([{other}{_GAPS}])(?:\d{{3}}\2)*\d{{3}}|[1-9]\d?(?:{other}\d\d)+"
        rf"{other}\d{{3}})(?:{re.escape(mark)}(\d*))?"
    )
    for mark, other in ((".", ","), (",", r"\."))
}

_MONTH_NAMES = (
    "jan january januar janv janvier ene",
    "feb february februar févr février fév",
    "mar march mär märz mrz mars",
    "apr april avr avril abr",
    "may mai",
    "jun june juni juin",
    "jul july juli juil juillet",
    "aug august août ago",
    "sep sept september septembre",
    "oct october okt oktober octobre",
    "nov november novembre",
    "dec december dez dezember déc décembre dic",
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_MONTH = f"(?:{'|'.join(sorted(_MONTHS, key=len, reverse=True))})"
_DAY, _YEAR, _GAP = r"\d\d?(?:st|nd|rd|th)?", r"(?:\d{4}|\d\d)", r"[\s,./-]"
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?:\s*[ap]m)?(?:\s*(?:z|utc)|[+-]\d\d:?\d\d)?"
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
    rf"(?P<date>\d{{4}}(?P<a>[./-])(?:\d\d?|{_MONTH})(?P=a)\d\d?"
    rf"|\d\d?(?P<b>[/-]|\. ?)\d\d?(?P=b){_YEAR}"
    rf"|{_DAY}{_GAP}{{0,2}}{_MONTH}{_GAP}{{0,3}}{_YEAR}"
    rf"|{_MONTH}{_GAP}{{0,2}}{_DAY}{_GAP}{{1,2}}{_YEAR})"
    rf"(?:(?:t|,?\s+)(?P<clock>{_CLOCK}))?(?![\w:])",
    re.I,
)
_MIDNIGHT = re.compile(r"(?:00?:00[0:.]*(?:\s*am)?|12:00[0:.]*\s*am)(?:\s*(?:z|utc)|[+-].*)?", re.I)
_UNIT = r"(?:days?|d|weeks?|wks?|w|months?|mths?|mos?|m|years?|yrs?|y)(?![a-z])"
_SPAN = re.compile(rf"(\d{{1,9}}(?:[.,]\d+)?)[\s-]?\s*({_UNIT})\s*", re.I)
_TENOR = re.compile(rf"-?(?:{_SPAN.pattern})+", re.I)
_SPACED_UNIT = re.compile(rf"(?<=\d)\s+(?={_UNIT})", re.I)
_PAIR = re.compile(rf"(-?\d+),(\d+(?:{_UNIT})?)", re.I)
_LONGEST_CELL = 100
_LAST_SHORT_YEAR = 79
_SERIALS = (20_000, 120_000)
_EXCEL_EPOCH = datetime.date(1899, 12, 30)


def number(text: str) -> Piece:
    """`(1,000.5)` as `-1000.5`. A `%` or `bp` stays at the end."""
    bare = CURRENCY.sub("", text.translate(_MINUS), count=1).strip()
    bracketed = bare.startswith("(") and bare.endswith(")")
    found = len(bare) < _LONGEST_CELL and _AMOUNT.fullmatch(
        bare[1:-1].strip() if bracketed else bare
    )
    if not found:
        return text
    sign, digits, exponent, unit, trailing = found.groups("")
    if bracketed + bool(sign) + bool(trailing) > 1:
        return text
    sign = "-" if bracketed or trailing or sign == "-" else ""
    options = {}
    for mark, pattern in _DIGITS.items():
        parts = pattern.fullmatch(digits)
        # Nobody groups the thousands of a percentage, or of a number with an exponent.
        if parts and (parts[1] or parts[3]) and not (parts[2] and (exponent or unit == "%")):
            fraction = f".{parts[3]}" if parts[3] else ""
            whole = re.sub(r"\D", "", parts[1])
            options[mark] = f"{sign}{whole}{fraction}{exponent}{unit[:2].lower()}"
    return _piece(text, "decimal", options)


def time(text: str, today: datetime.date | None) -> Piece:
    """A date as year-month-day, `18 months` as `18m`, or a number of years."""
    if len(text) >= _LONGEST_CELL:
        return text
    plain = text.translate(_MINUS)
    if found := _DATE.fullmatch(plain):
        if found["clock"] and not _MIDNIGHT.fullmatch(found["clock"]):
            raise InputError(
                f"{text!r} has a time of day, and days are whole. Give the date alone."
            )
        parts = re.findall(rf"\d+|{_MONTH}", found["date"].lower())
        return _date(text, parts, today) if len(parts) == 3 else text
    if _TENOR.fullmatch(plain):
        return _SPAN.sub(lambda span: span[1].replace(",", ".") + span[2][0].lower(), plain)
    return text if CURRENCY.search(text) else number(text)


def times(text: str, today: datetime.date | None) -> list[Piece]:
    """The pieces of a list of times, with its brackets. One number alone stays a count."""
    bracketed = text[0] + text[-1] in ("[]", "()")
    rest = re.sub("['\"]", " ", text[1:-1] if bracketed else text).translate(_MINUS)
    rest = " ".join(rest.split())
    if pair := _PAIR.fullmatch(_SPACED_UNIT.sub("", rest)):
        first, second = pair.groups()
        return [Readings(text, "decimal", {".": f"[{first} {second}]", ",": f"[{first}.{second}]"})]
    items, end = [], 0
    for found in re.finditer(rf"(?<![\w./-]){_DATE.pattern}", rest, re.I):
        items += [*_undated(rest[end : found.start()]), found[0]]
        end = found.end()
    pieces = [time(item, today) for item in items + _undated(rest[end:])]
    return ["[", *pieces, "]"] if bracketed or not pieces else pieces


def _undated(text: str) -> list[str]:
    """A comma between two numbers is a decimal mark where something else separates the items."""
    chunks = [chunk.strip(",") for chunk in re.split(r"[\s;|]+", _SPACED_UNIT.sub("", text))]
    items = (([chunk] if _PAIR.fullmatch(chunk) else chunk.split(",")) for chunk in chunks)
    return [item for each in items for item in each if item]


def numbered_date(text: str, serials: bool) -> str:
    """The date in `20271221`, or in Excel's count of days. Any other time stays as it is."""
    if not (found := re.fullmatch(r"(\d{5,8})(\.0*)?", text)):
        return text
    if len(found[1]) == 8:
        return _iso(int(text[:4]), int(text[4:6]), int(text[6:8])) or text
    if not _SERIALS[0] <= (days := int(found[1])) <= _SERIALS[1]:
        return text
    date = (_EXCEL_EPOCH + datetime.timedelta(days)).isoformat()
    if not serials:
        raise InputError(
            f"{text} may be {days:,} years, or Excel's number for {date}. Write the date, or set "
            "date_serials = true under [input]."
        )
    return date


def _date(text: str, parts: list[str], today: datetime.date | None) -> Piece:
    first, second, last = (_MONTHS.get(part) or int(part) for part in parts)
    if parts[0].isdigit() and len(parts[0]) == 4:
        options = dict.fromkeys(("day-first", "month-first"), _iso(first, second, last))
    else:
        if len(parts[2]) == 2 and last > _LAST_SHORT_YEAR:
            raise InputError(f"{text!r} may be in 19{last} or 20{last}. Write the year in full.")
        year = last + 2000 * (len(parts[2]) == 2)
        options = {"day-first": _iso(year, second, first), "month-first": _iso(year, first, second)}
        if not parts[0].isdigit() or not parts[1].isdigit():
            only = options["day-first" if parts[0].isdigit() else "month-first"]
            options = dict.fromkeys(options, only)
        elif len(parts[2]) == 2 and today:
            # Read with the year last, a live trade would be left out as matured.
            early, late = max(options.values()), _iso(2000 + first, second, last)
            if early and early < today.isoformat() <= late:
                raise InputError(f"{text!r} may be {early} or {late}. Write the year in full.")
    if not any(options.values()):
        raise InputError(f"{text!r} is not a date in the calendar. Correct it.")
    return _piece(text, "dates", {order: date for order, date in options.items() if date})


def _iso(year: int, month: int, day: int) -> str:
    with contextlib.suppress(ValueError):
        return datetime.date(year, month, day).isoformat()
    return ""


def _piece(text: str, setting: str, options: dict[str, str]) -> Piece:
    values = list(options.values())
    if len(values) == 2 and values[0] == values[1]:
        return values[0]
    return Readings(text, setting, options) if options else text
