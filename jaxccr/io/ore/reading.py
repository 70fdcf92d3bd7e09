"""What the readers of ORE's trades share: the run around them, and what they give."""

import datetime
import functools
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from jaxccr._core.errors import InputError
from jaxccr.io.context import Context
from jaxccr.io.ore.document import Node, UnsupportedError
from jaxccr.market import calendars
from jaxccr.market.curves import Knots
from jaxccr.market.indices import Conventions, Fixings, conventions_of, currency_code
from jaxccr.market.market import currency_lines
from jaxccr.products.floating import MissingFixingsError

_MINOR = {"GBp": "GBP", "GBX": "GBP", "ILa": "ILS", "ILX": "ILS", "ZAc": "ZAR", "ZAX": "ZAR"}
_LONGEST_DELAY = 14


class Deal(NamedTuple):
    """One trade, as the arguments of its `product`. It pays nothing after the date `last`."""

    product: type
    terms: dict[str, Any]
    last: datetime.date


class Reading:
    """One portfolio's reading. It gathers the names that the trades use, and what was `ignored`."""

    def __init__(self, context: Context) -> None:
        if context.today is None:
            raise InputError(
                "ORE's trades need `valuation_date`. Set it at the top of the run file."
            )
        self.context, self.market, self.today = context, context.market, context.today
        self.ignored, self.doubts, self.currencies = (Counter[str]() for _ in range(3))

    def skip(self, node: Node, *paths: str) -> None:
        """Pass over what changes no value, and name it in the warning."""
        self.ignored.update(path.rpartition("/")[2] for path in node.skip(*paths))

    def years(self, day: datetime.date) -> float:
        return (day - self.today).days / 365

    def currency(self, text: str) -> str | None:
        """Its code, or None where the market has one currency and does not name it."""
        code = currency_code(_MINOR.get(text, text))
        self.currencies[code] += 1
        if self.market is None:
            return code
        if self.market.currency:
            self.market._currency(code)
            return code
        if len(self.currencies) > 1:
            first, *_, last = self.currencies
            raise InputError(
                f"the trades are in {first} and {last}. Name the currency of the results at the "
                f'top of the run file: currency = "{first}". {currency_lines(last, first)}'
            )
        return None

    def conventions(self, index: str) -> Conventions:
        return self.market._index(index)[1] if self.market else conventions_of(index)

    def unit(self, text: str) -> float:
        """Of an amount in that currency, which may be in pence or cents."""
        return 0.01 if text in _MINOR else 1.0

    def delayed(
        self, currency: str | None, expiry: datetime.date, paid: datetime.date | None
    ) -> float:
        """What 1 that is `paid` a few days late is worth at `expiry`, on today's curve."""
        if paid is None or paid == expiry:
            return 1.0
        if expiry <= self.today < paid:
            raise UnsupportedError("it has expired, and is not yet paid")
        if paid <= self.today:
            return 1.0
        if not 0 < (paid - expiry).days <= _LONGEST_DELAY:
            raise UnsupportedError(f"it is not paid within {_LONGEST_DELAY} days after its expiry")
        self.ignored["the days from an expiry to its payment, but for their discount"] += 1
        if self.market is None:
            return 1.0
        own = self.market._currency(currency if self.market.currency else None)
        span = (np.array(self.years(day)) for day in (expiry, paid))
        return float(np.exp(-Knots.of(self.market._curve(own)).accrued(*span)))

    def past(self, spot: str, days: list[datetime.date], needed: bool = True) -> np.ndarray:
        """A spot's fixings, or a pair's in either order. Those not `needed` may be NaN."""
        dates, known = np.array(days, "M8[D]"), self.context.fixings
        found = known.get(spot, Fixings({})).on(dates)
        if (inverse := known.get(spot[3:] + spot[:3])) is not None:
            found = np.where(np.isnan(found), 1 / inverse.on(dates), found)
        if needed and np.isnan(found).any():
            lacking = dates[np.isnan(found)]
            remedy = f'Add these lines:\n[market.fixings."{spot}"]\n{lacking[0]} = ...'
            error = MissingFixingsError(spot, lacking, remedy)
            if self.context.lacking is None:
                raise error
            self.context.lacking.append(error)
            return np.nan_to_num(found, nan=1.0)
        return found


@functools.lru_cache(maxsize=2**14)
def advanced(
    day: datetime.date, days: int, calendar: str, roll: str = "following"
) -> datetime.date:
    return calendars.advanced(np.array([day], "M8[D]"), days, calendar, roll)[0].item()  # type: ignore[no-any-return]
