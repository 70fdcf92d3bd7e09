"""Interest-rate indices: their conventions, projection curves and past fixings."""

import datetime
import functools
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxccr._core.checks import Times, count, in_years, number, numbers
from jaxccr._core.errors import InputError
from jaxccr._core.pytree import Checked, static
from jaxccr._core.tenors import label, years
from jaxccr.market.calendars import calendar_name, day_count_name
from jaxccr.market.curves import Quotes, as_quotes

_OVERNIGHT = {
    "USD": "SOFR FEDFUNDS",
    "EUR": "ESTR EONIA",
    "GBP": "SONIA",
    "CHF": "SARON",
    "JPY": "TONAR",
    "CAD": "CORRA",
    "AUD": "AONIA",
    "NZD": "NZOCR",
    "SEK": "SWESTR",
    "DKK": "DESTR",
    "NOK": "NOWA",
    "SGD": "SORA",
    "ZAR": "ZARONIA",
}
_HOMES = {name: currency for currency, names in _OVERNIGHT.items() for name in names.split()}
_TERM_HOMES = {"EURIBOR": "EUR", "TIBOR": "JPY", "BBSW": "AUD", "STIBOR": "SEK", "NIBOR": "NOK"}
_SAME = {"ESTER": "ESTR", "EUROSTR": "ESTR", "€STR": "ESTR", "TONA": "TONAR", "EFFR": "FEDFUNDS"}
_IDLE = {"COMPOUND", "COMPOUNDED", "OIS", "ON", "1D", "REUTERS", "BBA", "TELERATE", "TERM"}
_ON_365 = {"GBP", "JPY", "CAD", "AUD", "NZD", "ZAR", "PLN", "SGD", "HKD", "KRW", "THB", "INR"}
_SAME_DAY = {"GBP", "CAD", "AUD", "NZD", "ZAR", "HKD"}
_CALENDARS = {"SOFR": "US-SOFR", "FEDFUNDS": "US-FED", "LIBOR": "London"}
_DAILY = 1 / 365


class Conventions(NamedTuple):
    """An index with a `tenor` of one day is compounded in arrears. None is what a name lacks."""

    name: str
    currency: str | None
    tenor: float | None
    day_count: str
    calendar: str | None
    fixing_days: int

    @property
    def is_overnight(self) -> bool:
        return self.tenor is not None and self.tenor < 1.5 * _DAILY


@functools.cache
def conventions_of(name: str) -> Conventions:
    """From a name such as EUR-EURIBOR-6M or USD-SOFR. Its spellings give one `name`."""
    text = re.sub(r"(?<=[A-Z]{4})(?=\d+[DWMY]$)", "-", name.upper().replace("FED FUNDS", "EFFR"))
    words = [_SAME.get(x, x) for x in re.split(r"[\s_/-]+", text.strip()) if x not in _IDLE]
    tenors = [years(word) for word in words if re.fullmatch(r"[1-9]\d?[DWMY]", word)]
    words = [word for word in words if not re.fullmatch(r"[1-9]\d?[DWMY]", word)]
    if len(words) == 1 and re.fullmatch(r"[A-Z]{3}[\s_/-].*", text):
        words.append("IBOR" if tenors else "OIS")
    named = len(words) > 1 and re.fullmatch("[A-Z]{3}", words[0])
    family = "-".join(words[1:] if named else words)
    currency = words[0] if named else (_HOMES | _TERM_HOMES).get(family)
    overnight = not tenors and (family in _HOMES or bool(re.search(r"[\s_/-](ON|1D|OIS)$", text)))
    tenor = tenors[0] if tenors else _DAILY if overnight else None
    on_365 = currency in _ON_365 and (currency, family) != ("JPY", "LIBOR")
    try:
        calendar = calendar_name(_CALENDARS.get(family) or currency or "") if currency else None
    except InputError:
        calendar = None
    return Conventions(
        "-".join(filter(None, [currency, family, *(label(x).upper() for x in tenors)])),
        currency,
        tenor,
        "ACT/365F" if on_365 else "ACT/360",
        calendar,
        0 if overnight or currency in _SAME_DAY else 2,
    )


class Fixings:
    """Past `rates`, or prices `of_spot`, on increasing `dates`. It is hashable, to be static."""

    def __init__(self, given: Mapping[Any, float], of_spot: bool = False) -> None:
        dates = np.array([_date(key) for key in given], "M8[D]")
        bounds: dict[str, Any] = {"above": 0} if of_spot else {"above": -0.5, "below": 0.5}
        rates = numbers(list(given.values()), "fixings" + " (0.03 is 3%)" * (not of_spot), **bounds)
        self.dates, order = np.unique(dates, return_index=True)
        if len(order) < len(dates):
            raise InputError(f"fixings has {np.delete(dates, order)[0]} twice. Keep one.")
        self.rates = np.asarray(rates)[order]
        self._key = self.dates.tobytes() + self.rates.tobytes()

    def on(self, dates: np.ndarray) -> np.ndarray:
        """NaN where there is none."""
        places = np.searchsorted(self.dates, dates)
        found = np.append(self.dates, np.datetime64("NaT", "D"))[places] == dates
        return np.where(found, np.append(self.rates, np.nan)[places], np.nan)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fixings) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        span = f" from {self.dates[0]} to {self.dates[-1]}" if len(self.dates) else ""
        return f"{len(self.dates):,} fixing{'' if len(self.dates) == 1 else 's'}{span}"


def _date(given: object) -> datetime.date:
    try:
        return datetime.date.fromisoformat(str(given)[:10])
    except ValueError:
        raise InputError(f"fixings has {given!r}, which is no date. Write 2025-03-27.") from None


class Index(Checked):
    """A term or overnight rate. Its name in the market, such as EUR-EURIBOR-6M, gives its terms.

    Args:
        rate: Its projection curve in continuous zero rates, by default its currency's curve. The
            spread between the two does not move at random.
        fixings: Its past rates by date.
        currency, tenor, day_count, calendar, fixing_days: In place of those that its name gives.
            A tenor of "1d" makes an overnight rate, which is compounded in arrears.

    >>> ccr.Index(0.023, fixings={"2025-03-27": 0.0228})
    Index(rate=0.023, fixings=1 fixing from 2025-03-27 to 2025-03-27)
    """

    rate: Quotes | None = None
    fixings: Any = static(default=None)
    currency: str | None = static(default=None)
    tenor: Times = static(default=None)
    day_count: str | None = static(default=None)
    calendar: str | None = static(default=None)
    fixing_days: int | None = static(default=None)

    def __post_init__(self) -> None:
        if not isinstance(self.fixings, Fixings | None) and not hasattr(self.fixings, "items"):
            raise InputError('fixings need dates. Give them like {"2025-03-27": 0.0228}.')
        checks: dict[str, Callable[[Any], Any]] = {
            "rate": lambda x: as_quotes(x, "rate"),
            "fixings": lambda x: x if isinstance(x, Fixings) else Fixings(dict(x.items())),
            "currency": currency_code,
            "tenor": lambda x: float(number(in_years(x, "tenor"), "tenor", above=0, at_most=2)),
            "day_count": day_count_name,
            "calendar": calendar_name,
            "fixing_days": lambda x: count(x, "fixing_days", at_least=0, at_most=30),
        }
        given = {key: to for key, to in vars(self).items() if to is not None}
        self._set(**{key: checks[key](to) for key, to in given.items()})

    def _conventions(self, name: str) -> Conventions:
        own = {key: vars(self)[key] for key in Conventions._fields[1:]}
        found = conventions_of(name)._replace(**{k: to for k, to in own.items() if to is not None})
        if found.tenor is None:
            raise InputError(
                f"The name {name!r} gives no tenor. End it with one, as in EUR-EURIBOR-6M, or give "
                'the index a tenor, which is "1d" for an overnight rate.'
            )
        return found._replace(fixing_days=self.fixing_days or 0) if found.is_overnight else found


def currency_code(text: object) -> str:
    if not isinstance(text, str) or not re.fullmatch("[A-Za-z]{3}", text):
        raise InputError(f"{text!r} is no currency. Give its three letters, such as EUR.")
    return text.upper()
