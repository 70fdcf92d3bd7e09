"""From each of ORE's types of trade to a product's arguments."""

import datetime
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxccr._core.errors import InputError
from jaxccr.io import cells
from jaxccr.io.desk import exchange_of
from jaxccr.io.ore import schedules
from jaxccr.io.ore.document import Node, UnsupportedError, date
from jaxccr.io.ore.legs import last_payment, legs_of
from jaxccr.io.ore.reading import Deal, Reading, advanced
from jaxccr.market.needs import currency_of
from jaxccr.products.european import European
from jaxccr.products.legs import Leg, LegSwap, LegSwaption, Payment
from jaxccr.products.options import American, Asian, Barrier, Bermudan
from jaxccr.products.schedule import Schedule
from jaxccr.products.swap import FRA

_BARRIERS = {
    f"{x.title()}And{y.title()}": f"{x}-{y}" for x in ("up", "down") for y in ("in", "out")
}


class _Spot(NamedTuple):
    """So much of a spot that is priced in `currency`. A pair has a `base` currency too."""

    name: str
    currency: str | None
    quantity: float
    strike: float
    base: str | None = None


def side_of(node: Node) -> float:
    if side := {"long": 1.0, "l": 1.0, "short": -1.0, "s": -1.0}.get(node.get("LongShort").lower()):
        return side
    raise InputError("LongShort is neither Long nor Short. Correct it.")


def premiums_of(node: Node, reading: Reading) -> list[Payment]:
    """What the buyer has yet to pay, in either of ORE's two forms."""
    listed = [(x, "") for x in node.all("Premiums/Premium")] + [(node, "Premium")]
    found = []
    for each, prefix in listed:
        if not (amount := each.get(f"{prefix}Amount", cells.number, 0.0)):
            each.skip(f"{prefix}Currency", f"{prefix}PayDate")
        elif (day := each.get(f"{prefix}PayDate", date)) > reading.today:
            code = each.get(f"{prefix}Currency")
            found.append(Payment(amount * reading.unit(code), day, reading.currency(code)))
        else:
            each.skip(f"{prefix}Currency")
    return found


def _of_legs(legs: list[Leg | Payment], quantity: float = 1.0, **more: Any) -> Deal:
    last = max(map(last_payment, legs), default=datetime.date.min)
    return Deal(LegSwap, {"legs": legs, "quantity": quantity} | more, last)


def _swap(node: Node, reading: Reading) -> Deal:
    if not node.all("LegData"):
        raise InputError(f"{node.tag} has no LegData. Add it.")
    reading.skip(node, "Settlement")
    return _of_legs([leg for each in node.all("LegData") for leg in legs_of(each, reading)])


def _cap_floor(node: Node, reading: Reading) -> Deal:
    """A long collar buys the cap and sells the floor. The leg's `Payer` plays no part."""
    caps, floors = node.one("Caps"), node.one("Floors")
    if not caps and not floors:
        raise InputError("CapFloorData has no Cap or Floor. Add one.")
    node.one("LegData").only("LegType", "Floating")
    terms = {"cap": caps, "floor": floors, "options_only": True, "side": -1.0 if caps else 1.0}
    return _of_legs(legs_of(node.one("LegData"), reading, None, **terms), side_of(node))


def _swaption(node: Node, reading: Reading) -> Deal:
    """The legs are as the holder would have them, so `OptionType` plays no part."""
    option = node.one("OptionData")
    option.only("Style", "European", "Bermudan")
    option.only("NoticePeriod", "0D")
    option.only("SettlementMethod", "PhysicalOTC", "PhysicalCleared", "CollateralizedCashPrice")
    option.only("MidCouponExercise", "false")
    option.skip("OptionType", "NoticeCalendar", "NoticeConvention", "PayOffAtExpiry")
    if any(option.each("ExerciseFees/ExerciseFee", cells.number)):
        raise UnsupportedError("it has ExerciseFees")
    fees = (f"ExerciseFeeSettlement{x}" for x in ("Period", "Calendar", "Convention"))
    option.skip("ExerciseFees", *fees)
    reading.skip(option, "PaymentData")
    dates, settlement = _exercise_dates(option), option.only("Settlement", "Physical", "Cash")
    if (exercised := option.get("ExerciseData/Date", date, None)) is not None:
        if settlement != "Physical" or exercised > reading.today:
            raise UnsupportedError("it has ExerciseData, and is no delivered swap")
        first = min((day for day in dates if day >= exercised), default=exercised)
        legs = [leg for each in node.all("LegData") for leg in legs_of(each, reading, first)]
        return _of_legs(legs, side_of(option))
    to_come = [day for day in dates if day > reading.today] or dates[-1:]
    legs = [leg for each in node.all("LegData") for leg in legs_of(each, reading, to_come[0])]
    plain = all(isinstance(x, Leg) and x.cap is None is x.floor is x.reset_currency for x in legs)
    if not plain or [vars(x)["rate"] is None for x in legs].count(True) != 1:
        raise UnsupportedError("its swap has no one plain floating leg, or exchanges principal")
    if len({leg.currency for leg in legs}) > 1:
        raise UnsupportedError("its swap is in several currencies")
    terms = {"legs": legs, "quantity": side_of(option), "settlement": settlement.lower()}
    return Deal(LegSwaption, terms | {"dates": to_come}, dates[-1])


def _fra(node: Node, reading: Reading) -> Deal:
    start, index = node.get("StartDate", date), node.get("Index")
    terms = {
        "kind": "payer",
        "strike": node.get("Strike", cells.number),
        "start": start,
        "maturity": node.get("EndDate", date),
        "quantity": side_of(node) * node.get("Notional", cells.number),
        "currency": node.get("Currency", reading.currency),
        "index": index,
        "indexed": True,
    }
    own = reading.conventions(index)
    if own.is_overnight:
        raise UnsupportedError("it is on an overnight index")
    if own.calendar:
        terms["maturity"] = advanced(terms["maturity"], 0, own.calendar, "modified_following")
    if own.tenor and not 0.5 < (terms["maturity"] - start).days / 365 / own.tenor < 2:
        reading.ignored["the convexity of an FRA whose period is not its index's"] += 1
    return Deal(FRA, terms, start)


def _exchange(node: Node, reading: Reading) -> _Spot:
    codes = [node.get(f"{side}Currency") for side in ("Bought", "Sold")]
    amounts = [node.get(f"{side}Amount", cells.positive) for side in ("Bought", "Sold")]
    return _pair(reading, codes[0], codes[1])._replace(
        quantity=amounts[0], strike=amounts[1] / amounts[0]
    )


def _pair(reading: Reading, base: str, quote: str) -> _Spot:
    """The pair may be quoted as an underlying, and then only its second currency is paid."""
    if base == quote:
        raise InputError(f"it exchanges {base} for {quote}. Correct either currency.")
    if reading.market is not None and base + quote in reading.market.underlyings:
        return _Spot(base + quote, reading.currency(quote), 1.0, 1.0)
    return _Spot(base + quote, reading.currency(quote), 1.0, 1.0, reading.currency(base))


def _fx_forward(node: Node, reading: Reading) -> Deal:
    day, settlement = node.get("ValueDate", date), node.one("SettlementData")
    node.skip("SettlementData/Currency", "SettlementData/FXIndex")
    given = [node.get(x + y) for x in ("Bought", "Sold") for y in ("Currency", "Amount")]
    name, quantity, strike = exchange_of(given, reading.context.underlyings or ())
    spot = _pair(reading, name[:3], name[3:])
    paid = settlement.get("Date", date, None) or _by_rules(settlement.one("Rules"), "Payment", day)
    if node.only("Settlement", "Physical", "Cash") == "Physical":
        day = paid or day
    quantity *= reading.delayed(spot.currency, day, paid)
    return _on_spot(
        European, "forward", spot._replace(quantity=quantity, strike=strike), day, reading
    )


def _fx_swap(node: Node, reading: Reading) -> Deal:
    """The far leg sells the currency that the near one bought."""
    bought, sold = (node.get(f"Near{x}Currency", reading.currency) for x in ("Bought", "Sold"))
    node.skip("Settlement")
    payments: list[Leg | Payment] = []
    for leg, codes in (("Near", (bought, sold)), ("Far", (sold, bought))):
        for side, name, code in zip((1, -1), ("Bought", "Sold"), codes, strict=True):
            amount = side * node.get(f"{leg}{name}Amount", cells.positive)
            payments.append(Payment(amount, node.get(f"{leg}Date", date), code))
    return _of_legs(payments)


def _equity(node: Node, reading: Reading, currency: str = "Currency") -> _Spot:
    named, code = node.one("Underlying"), node.get(currency, str, None)
    if named.children:
        named.only("Type", "Equity")
        named.only("Weight", "1")
        parts = [
            named.get(x, str, None) for x in ("IdentifierType", "Name", "Currency", "Exchange")
        ]
        name = ":".join(filter(None, parts)) if parts[0] else named.get("Name")
    else:
        name = node.get("Underlying" if named else "Name")
    given = node.one("StrikeData/StrikePrice") or node.one("StrikeData")
    strike = given.get("Value", cells.number) if given else node.get("Strike", cells.number)
    quoted = given.get("Currency", str, None) or node.get("StrikeCurrency", str, code)
    if not quoted:
        raise InputError(f"{node.tag} has no {currency}. Add it.")
    paid = {reading.currency(x) for x in (code or quoted, quoted)}
    if (market := reading.market) is not None:
        name = cells.name_in(market.underlyings)(name)
        paid.add((currency_of(market, name) or market.currency) if market.currency else None)
    if len(paid) > 1:
        raise UnsupportedError(
            "it pays in another currency than its underlying's, as a quanto does"
        )
    quantity = node.get("Quantity", cells.number)
    return _Spot(name, paid.pop(), quantity, strike * reading.unit(quoted))


def _on_spot(
    product: type, kind: str, spot: _Spot, day: datetime.date, reading: Reading, **more: Any
) -> Deal:
    if reading.context.priced_in is not None and spot.base is None:
        reading.context.priced_in[spot.name] = spot.currency
    terms = {"kind": kind, "underlying": spot.name, "quantity": spot.quantity} | more
    return Deal(product, terms | {"strike": spot.strike, "maturity": reading.years(day)}, day)


def _equity_forward(node: Node, reading: Reading) -> Deal:
    spot, day = _equity(node, reading), node.get("Maturity", date)
    spot = spot._replace(quantity=side_of(node) * spot.quantity)
    return _on_spot(European, "forward", spot, day, reading)


def _exercise_dates(option: Node) -> list[datetime.date]:
    if ruled := option.one("ExerciseSchedule"):
        return list(schedules.schedule_of(ruled).dates)
    if not (dates := option.each("ExerciseDates/ExerciseDate", date)):
        raise InputError("OptionData has no ExerciseDate. Add it.")
    return sorted(set(dates))


def _by_rules(node: Node, prefix: str, day: datetime.date) -> datetime.date | None:
    if not node:
        return None
    node.only("RelativeTo", "Expiry")
    lag = node.get(f"{prefix}Lag", schedules.business_days, 0)
    calendar = node.get(f"{prefix}Calendar", schedules.calendar, "NullCalendar")
    return advanced(
        day, lag, calendar, node.get(f"{prefix}Convention", schedules.roll, "unadjusted")
    )


def _option(
    node: Node, reading: Reading, spot: _Spot, *styles: str
) -> tuple[str, _Spot, list[datetime.date], str]:
    """Its kind, its signed quantity, its exercise dates and its style."""
    option = node.one("OptionData")
    dates, style = _exercise_dates(option), option.only("Style", "European", *styles)
    if style == "European" and dates[1:]:
        raise InputError("a European option has several ExerciseDates. Keep one.")
    if style == "American" and dates[1:] and dates[0] > reading.today:
        raise UnsupportedError("its exercise starts later")
    if option.get("PayOffAtExpiry", cells.flag, False) and style != "European":
        reading.ignored["PayOffAtExpiry"] += 1
    option.skip("AutomaticExercise")
    listed = option.each("PaymentData/Dates/Date", date)
    paid = listed[0] if listed else _by_rules(option.one("PaymentData/Rules"), "", dates[-1])
    scale, strike = reading.delayed(spot.currency, dates[-1], paid), spot.strike
    if option.only("Settlement", "Cash", "Physical") == "Physical" and spot.base:
        # Both currencies are delivered late.
        ratio = reading.delayed(spot.base, dates[-1], paid) / scale
        scale, strike = scale * ratio, strike / ratio
    kind = option.get("OptionType", cells.keyword_in(("call", "put")))
    sized = spot._replace(quantity=side_of(option) * scale * spot.quantity, strike=strike)
    return kind, sized, dates, style


def _vanilla(terms: Callable[[Node, Reading], _Spot], node: Node, reading: Reading) -> Deal:
    node.skip("FXIndex")
    kind, spot, dates, style = _option(node, reading, terms(node, reading), "American", "Bermudan")
    if style != "Bermudan":
        return _on_spot(
            European if style == "European" else American, kind, spot, dates[-1], reading
        )
    times = tuple(reading.years(day) for day in dates if day > reading.today)
    return _on_spot(Bermudan, kind, spot, dates[-1], reading, dates=Schedule(times=times))


def _equity_digital(node: Node, reading: Reading) -> Deal:
    spot = _equity(node, reading, "PayoffCurrency")
    spot = spot._replace(quantity=spot.quantity * node.get("PayoffAmount", cells.positive))
    kind, spot, dates, _ = _option(node, reading, spot)
    return _on_spot(European, f"digital_{kind}", spot, dates[-1], reading)


def _fx_digital(node: Node, reading: Reading) -> Deal:
    """One that pays the first currency is the opposite digital on the inverse pair."""
    codes, strike = (
        [node.get(f"{x}Currency") for x in ("Foreign", "Domestic")],
        node.get("Strike", cells.positive),
    )
    inverse = node.only("PayoffCurrency", *codes[::-1]) == codes[0]
    spot = _pair(reading, *codes[:: -1 if inverse else 1])._replace(
        quantity=node.get("PayoffAmount", cells.positive), strike=1 / strike if inverse else strike
    )
    node.one("OptionData").skip("Settlement")
    kind, spot, dates, _ = _option(node, reading, spot._replace(base=None))
    kind = {"call": "put", "put": "call"}[kind] if inverse else kind
    return _on_spot(European, f"digital_{kind}", spot, dates[-1], reading)


def _barrier(terms: Callable[[Node, Reading], _Spot], node: Node, reading: Reading) -> Deal:
    """Its `Rebate` is a whole amount."""
    given, data = terms(node, reading), node.one("BarrierData")
    kind, spot, dates, _ = _option(node, reading, given)
    data.only("Style", "American")
    barrier_type = _BARRIERS[data.only("Type", *_BARRIERS) if data.get("Type") else ""]
    level = data.get("Levels/Level", cells.positive, None) or data.get(
        "LevelData/Level/Value", cells.positive
    )
    node.skip("Calendar", "FXIndex", "EQIndex", "BarrierData/LevelData/Level/Currency")
    start, breached = node.get("StartDate", date, reading.today), False
    if start > reading.today:
        reading.ignored["a barrier's later StartDate"] += 1
    elif days := [start + datetime.timedelta(x) for x in range((reading.today - start).days)]:
        past = reading.past(spot.name, days, needed=False)
        breached = bool((past >= level if barrier_type.startswith("up") else past <= level).any())
        reading.ignored.update(
            ["whether a barrier without fixings was hit"] * np.isnan(past).all().item()
        )
    more = {"barrier": level, "barrier_type": barrier_type}
    more["rebate"] = data.get("Rebate", cells.not_negative, 0.0) / (abs(given.quantity) or 1.0)
    more["breached"] = data.get("OverrideTriggered", cells.flag, breached)
    return _on_spot(Barrier, kind, spot, dates[-1], reading, **more)


def _equity_asian(node: Node, reading: Reading) -> Deal:
    node.one("OptionData").only("PayoffType", "Asian")
    node.one("OptionData").only("PayoffType2", "Arithmetic")
    kind, spot, dates, _ = _option(node, reading, _equity(node, reading))
    late = reading.delayed(spot.currency, dates[-1], node.get("Settlement", date, None))
    observed = schedules.schedule_of(node.one("ObservationDates")).dates
    past = [day for day in observed if day < reading.today < dates[-1]]
    more = {
        "dates": Schedule(times=tuple(reading.years(x) for x in observed if x >= reading.today)),
        "past_fixings": len(past),
        "past_average": float(reading.past(spot.name, past).mean()) if past else 0.0,
    }
    return _on_spot(
        Asian, kind, spot._replace(quantity=late * spot.quantity), dates[-1], reading, **more
    )


READERS: dict[str, Callable[[Node, Reading], Deal]] = {
    "Swap": _swap,
    "CrossCurrencySwap": _swap,
    "Swaption": _swaption,
    "CapFloor": _cap_floor,
    "ForwardRateAgreement": _fra,
    "FxForward": _fx_forward,
    "FxSwap": _fx_swap,
    "FxOption": functools.partial(_vanilla, _exchange),
    "FxDigitalOption": _fx_digital,
    "FxBarrierOption": functools.partial(_barrier, _exchange),
    "EquityForward": _equity_forward,
    "EquityOption": functools.partial(_vanilla, _equity),
    "EquityDigitalOption": _equity_digital,
    "EquityBarrierOption": functools.partial(_barrier, _equity),
    "EquityAsianOption": _equity_asian,
}
