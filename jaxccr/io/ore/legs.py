"""From ORE's `LegData` to legs and payments."""

import bisect
import datetime
import itertools
from typing import Any

import numpy as np

from jaxccr._core.errors import InputError
from jaxccr.io import cells
from jaxccr.io.ore import schedules
from jaxccr.io.ore.document import Node, UnsupportedError, date
from jaxccr.io.ore.reading import Reading, advanced
from jaxccr.io.ore.schedules import Dates, Schedule, business_days, by_period
from jaxccr.market import calendars
from jaxccr.products.flows import EXCHANGES
from jaxccr.products.legs import Leg, Payment

Terms = dict[str, Any]
_BY_PERIOD = ("notional", "rate", "spread", "gearing", "cap", "floor")
_EXCHANGES = ("Initial", "Amortizing", "Final")
_LONGEST_CUTOFF = 5


def legs_of(
    node: Node, reading: Reading, first: datetime.date | None = None, **given: Any
) -> list[Leg | Payment]:
    """With only the periods from `first` on. Any terms that are `given` replace the leg's own."""
    kind, currency = node.only("LegType", "Fixed", "Floating", "Cashflow"), node.get("Currency")
    side = given.pop("side", -1.0 if node.get("Payer", cells.flag) else 1.0)
    terms: Terms = {"currency": reading.currency(currency)}
    node.only("StrictNotionalDates", "false")
    if kind == "Cashflow":
        node.skip("DayCounter", "PaymentConvention", "Notionals", "ScheduleData")
        return [_cashflow(x, side, **terms) for x in node.all("CashflowData/Cashflow/Amount")]
    schedule = schedules.schedule_of(node.one("ScheduleData"))
    if len(dates := schedule.dates) < 2:
        raise InputError("a leg's schedule has no period. Give it two dates or more.")
    terms |= {
        "day_count": node.get("DayCounter", schedules.day_count),
        "calendar": node.get("PaymentCalendar", schedules.calendar, schedule.calendar),
        "payment_roll": node.get("PaymentConvention", schedules.roll, "following"),
        "payment_lag": node.get("PaymentLag", business_days, 0),
    }
    if kind == "Fixed":
        terms |= _fixed(node.one("FixedLegData"), schedule, terms["day_count"])
    else:
        terms |= _floating(node.one("FloatingLegData"), reading, dates, terms["day_count"])
    terms |= {x: _bounds(to, dates) if isinstance(to, Node) else to for x, to in given.items()}
    terms["notional"] = side * terms.pop("side", 1.0) * _notionals(node, dates, terms)
    exchanges = _exchanges(node, reading)
    payments: list[Payment] = []
    if reset := node.one("Notionals/FXReset"):
        terms |= _reset(reset, reading, dates, terms, side) | {"exchange": exchanges}
    else:
        lag = node.get("NotionalPaymentLag", business_days, 0)
        own = {"calendar": node.get("PaymentCalendar", schedules.calendar, "NullCalendar")}
        payments = _exchanged(exchanges, dates, terms | own, lag, reading.today)
    if (skipped := bisect.bisect_left(dates, first) if first else 0) >= len(dates) - 1:
        return [*payments]
    for name in (name for name in _BY_PERIOD if terms.get(name) is not None):
        values = terms[name][skipped:]
        terms[name] = values[0] if (values == values[0]).all() else values
    return [Leg._quickly(dates=dates[skipped:], roll="unadjusted", **terms), *payments]


def last_payment(leg: Leg | Payment) -> datetime.date:
    if isinstance(leg, Payment):
        return leg.date  # type: ignore[no-any-return]
    return advanced(leg.dates[-1], leg.payment_lag, str(leg.calendar), str(leg.payment_roll))


def _cashflow(node: Node, side: float, currency: str | None) -> Payment:
    if not (day := node.attributes.pop("date", None) or node.attributes.pop("Date", None)):
        raise InputError("a Cashflow's Amount has no date. Add it.")
    return Payment(side * node.value(cells.number), date(day), currency)


def _bounds(node: Node, dates: Dates) -> np.ndarray | None:
    return by_period(node, node.tag.removesuffix("s"), dates)


def _accruals(schedule: Schedule, day_count: str) -> np.ndarray:
    days = np.array(schedule.dates, "M8[D]")
    return calendars.year_fractions(day_count, days[:-1], days[1:], schedule.rules)


def _fixed(node: Node, schedule: Schedule, day_count: str) -> Terms:
    if (rates := by_period(node, "Rates/Rate", schedule.dates)) is None:
        raise InputError("FixedLegData has no Rate. Add it.")
    if day_count == "30E/360 ISDA":
        # ORE makes no exception for a maturity at the end of February.
        longer = Schedule((*schedule.dates, schedule.dates[-1] + datetime.timedelta(9)), "")
        own, theirs = _accruals(schedule, day_count), _accruals(longer, day_count)[:-1]
        return {"rate": rates * np.divide(theirs, own, out=np.ones(len(own)), where=own > 0)}
    if day_count != "ACT/ACT ICMA":
        return {"rate": rates}
    if schedule.rules is None:
        raise UnsupportedError("ACT/ACT ICMA is on dates that no one rule gives")
    # Listed dates do not tell this count its regular periods, so the rates take its accruals.
    shares = _accruals(schedule, day_count) / _accruals(schedule, "ACT/365F")
    return {"rate": rates * shares, "day_count": "ACT/365F"}


def _floating(node: Node, reading: Reading, dates: Dates, day_count: str) -> Terms:
    if day_count == "ACT/ACT ICMA":
        raise UnsupportedError("a floating leg accrues ACT/ACT ICMA")
    index, lag = node.get("Index"), node.get("FixingDays", business_days, None)
    terms: Terms = {"index": index, "fixing_days": lag}
    for name in ("spread", "gearing", "cap", "floor"):
        terms[name] = _bounds(node.one(f"{name.title()}s"), dates)
    bounded = terms["cap"] is not None or terms["floor"] is not None
    if node.get("NakedOption", cells.flag, False) and bounded:
        # Alone, a cap or a floor is held by whoever receives the leg.
        terms |= {"options_only": True, "side": -1.0 if terms["floor"] is None else 1.0}
    for name in ("HasSubPeriods", "LocalCapFloor"):
        node.only(name, "false")
    if not reading.conventions(index).is_overnight:
        node.only("IsInArrears", "false")
        node.skip("IsAveraged", "IncludeSpread", "Lookback", "RateCutoff")  # as in ORE
        return terms
    if node.get("IncludeSpread", cells.flag, False) and np.any(terms["spread"]):
        raise UnsupportedError("IncludeSpread compounds the spread")
    if (cutoff := node.get("RateCutoff", cells.whole, 0)) > _LONGEST_CUTOFF:
        raise UnsupportedError(f"RateCutoff is over {_LONGEST_CUTOFF} days")
    reading.ignored.update(["RateCutoff"] * bool(cutoff))
    averaged = node.get("IsAveraged", cells.flag, False)
    back = node.get("Lookback", business_days, 0)
    shifted = node.get("ObservationShift", cells.flag, True)
    if back and shifted and (calendar := reading.conventions(index).calendar):
        # ORE spreads the interest of the earlier days over the period's own length.
        days = np.array(dates, "M8[D]")
        share = np.diff(calendars.advanced(days, -back, calendar)) / np.diff(days)
        terms["gearing"] = share * (1.0 if terms["gearing"] is None else terms["gearing"])
    return terms | {
        "fixing_days": back * shifted,
        "lookback": (lag or 0) + back * (not shifted),
        "averaged": averaged,
        "in_advance": not node.get("IsInArrears", cells.flag, True),
    }


def _notionals(node: Node, dates: Dates, terms: Terms) -> np.ndarray:
    if (found := by_period(node, "Notionals/Notional", dates)) is None:
        if not node.one("Notionals/FXReset"):
            raise InputError("a leg has no Notional. Add it.")
        found = np.zeros(len(dates) - 1)
    for each in node.all("Amortizations/AmortizationData"):
        accruals = _accruals(Schedule(dates, ""), terms["day_count"])
        coupons = terms["rate"] * accruals if "rate" in terms else None
        found = schedules.amortised(each, found, dates, coupons)
    return found


def _exchanges(node: Node, reading: Reading) -> list[str]:
    """Once the element is there, ORE takes a first or a last exchange for granted."""
    if not node.all("Notionals/Exchanges"):
        return []
    own = node.one("Notionals/Exchanges")
    first, between, last = (own.get(f"Notional{x}Exchange", cells.flag, None) for x in _EXCHANGES)
    if None in (first, last):
        reading.doubts["an exchange of principal that <Exchanges> leaves out takes place"] += 1
    return list(itertools.compress(EXCHANGES, (first is not False, between, last is not False)))


def _exchanged(
    exchanges: list[str], dates: Dates, terms: Terms, lag: int, today: datetime.date
) -> list[Payment]:
    """They follow the periods' bounds, without the coupons' lag or the schedule's calendar."""
    if not exchanges:
        return []
    amounts = -np.diff(terms["notional"], prepend=0.0, append=0.0)
    wanted = np.isin(["initial", *["amortising"] * (len(dates) - 2), "final"], exchanges)
    rules = terms["calendar"], terms["payment_roll"]
    days = calendars.advanced(np.array(dates, "M8[D]"), lag, *rules).tolist()
    rows = (at for at in np.flatnonzero(wanted & (amounts != 0)) if days[at] > today)
    return [Payment(amounts[at], days[at], terms["currency"]) for at in rows]


def _reset(node: Node, reading: Reading, dates: Dates, terms: Terms, side: float) -> Terms:
    """A period that is running has the notional that its exchange rate's fixing gave it."""
    if "rate" in terms or terms["cap"] is not None or terms["floor"] is not None:
        raise UnsupportedError("a fixed, capped or floored leg has an FXReset")
    other, amount = node.get("ForeignCurrency"), side * node.get("ForeignAmount", cells.positive)
    lag, calendar = node.get("FixingDays", business_days, 2), terms["calendar"]
    calendar = node.get("FixingCalendar", schedules.calendar, calendar)
    node.skip("FXIndex")
    first, running = terms["notional"][0], bisect.bisect_right(dates, reading.today) - 1
    if 0 <= running < len(dates) - 1 and (running or not first):
        day = advanced(dates[running], -lag, calendar, "preceding")
        first = amount * reading.past(other + str(terms["currency"]), [day]).item()
    notional = np.full(len(dates) - 1, first)
    return {
        "notional": notional,
        "reset_currency": reading.currency(other),
        "reset_notional": amount,
    }
