"""How rows of trades on rates are read: swaps, swaptions, caps, FRAs, FX swaps and single legs."""

import datetime
import functools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from jaxccr._core.errors import InputError
from jaxccr.io import cells
from jaxccr.io.context import Columns, Context
from jaxccr.io.table import REQUIRED, Table, grouped
from jaxccr.market.calendars import calendar_name, day_count_name, roll_name
from jaxccr.market.indices import currency_code
from jaxccr.market.market import RATES
from jaxccr.market.spots import currencies_of
from jaxccr.products.flows import EXCHANGES
from jaxccr.products.legs import Leg, LegSwap, LegSwaption, Payment
from jaxccr.products.periods import STUBS, periods_of, years_to
from jaxccr.products.schedule import MAX_DATES
from jaxccr.products.swap import FRA, CapFloor, Swap, Swaption

_SETTLEMENTS = {"c": "cash", "cashsettled": "cash", "p": "physical", "delivery": "physical"}
_SETTLEMENTS |= {"cash": "cash", "physical": "physical", "physicaldelivery": "physical"}
_SETTLEMENTS |= {"swap": "physical", "physicallysettled": "physical"}
_USUAL = {"start": 0.0, "stub": "front", "payment_lag": 0}
_SHARED = (
    "maturity",
    "start",
    "currency",
    "stub",
    "calendar",
    "roll",
    "end_of_month",
    "payment_lag",
)
SHAPES: tuple[str, ...] = ("notionals", "amortisation", "cap", "floor", "principal_exchange")
_COMMON = ("id", "premium", "premium_date", "premium_currency")


def settlement(text: str) -> str:
    return _SETTLEMENTS.get(cells.squashed(text)) or cells.name_in(("cash", "physical"))(text)


def reader(
    *terms: str, needs: Sequence[str] = ()
) -> Callable[[Table, Sequence[int], Context], Columns]:
    """A function that parses these columns. An empty cell is None, unless it has a usual value."""

    def read(table: Table, rows: Sequence[int], context: Context) -> Columns:
        parsers = _parsers(table, context)
        found: Columns = {"today": [context.today] * len(table)}
        if "underlying" not in terms:
            table.parse("underlying", _rates_only, None, rows)
        for term in terms:
            usual = REQUIRED if term in needs else _USUAL.get(term)
            found[term] = table.parse(term, parsers[term], usual, rows)
        if "reset_notional" in terms:
            found["has_quantity"] = list(map(bool, table.cells("quantity")))
        return found | {"market": [context.market] * len(table)}

    return read


def _parsers(table: Table, context: Context) -> dict[str, Callable[[str], Any]]:
    def rate(column: str) -> Callable[[str], float]:
        limit = cells.DOUBTFUL_AMONG_PERCENTAGES if table.has_percentages(column) else 0.25
        return cells.bare_below(limit, highest=cells.HIGHEST_RATE)

    def currency(text: str) -> str:
        code = currency_code(text)
        return code if context.market is None else context.market._currency(code) or code

    def index(text: str) -> str:
        return text if context.market is None else context.market._index(text)[0]

    def pair(text: str) -> tuple[str, ...]:
        if (codes := currencies_of(text)) is None:
            raise InputError(f"{text!r} is no pair. Give two currencies, such as EURUSD.")
        return tuple(map(currency, codes))

    def dates(text: str) -> tuple[Any, ...]:
        if isinstance(times := cells.dates(text, context.today, MAX_DATES), int):
            raise InputError(f"{text} may be a count. List the exercise dates, or empty the cell.")
        return times

    return {
        **{term: rate(term) for term in ("strike", "fixing", "cap", "floor")},
        **dict.fromkeys(("maturity", "start"), lambda text: cells.moment(text, context.today)),
        **dict.fromkeys(("frequency", "float_frequency"), cells.period),
        **dict.fromkeys(("day_count", "float_day_count"), day_count_name),
        **dict.fromkeys(("currency", "reset_currency"), currency),
        **dict.fromkeys(("payment_lag", "fixing_days"), cells.whole),
        **dict.fromkeys(("near_strike", "reset_notional"), cells.positive),
        "spread": cells.bare_below(0.1, "bp", cells.HIGHEST_RATE),
        "stub": cells.keyword_in(STUBS),
        "index": index,
        "calendar": calendar_name,
        "roll": roll_name,
        "end_of_month": cells.flag,
        "gearing": cells.fraction,
        "settlement": settlement,
        "style": cells.keyword,
        "dates": dates,
        "notionals": _listed_notionals,
        "amortisation": _amortisation,
        "principal_exchange": _exchanges,
        "underlying": pair,
    }


def _rates_only(text: str) -> None:
    if cells.keyword(text) != RATES:
        raise InputError(
            f"this trade is on rates, not {text!r}. Empty the cell, and give any index as `index`."
        )


def _listed_notionals(text: str) -> list[float]:
    if re.search(r"\s0\d", text):
        raise InputError(f"spaces part the notionals in {text!r}. Write each without any.")
    return list(map(cells.not_negative, text.split()))


def _amortisation(text: str) -> tuple[float, bool] | None:
    """What is repaid after each period, and whether as a share. An even share is given as 0."""
    if cells.keyword(text) in ("bullet", "no", "false"):
        return None
    if cells.keyword(text) in ("linear", "straight_line"):
        return 0.0, True
    value, relative = cells.fraction(text), cells.is_scaled(text)
    if not (0 <= value <= 1 if relative else value == 0 or value > 100):
        raise InputError(
            f'{text} is no repayment. Give an amount, a share such as "10%", or linear.'
        )
    return (value, relative) if value else None


def _notionals(row: dict[str, Any], quantity: float, periods: int) -> np.ndarray:
    """Those that the row lists, or else its quantity less what is repaid."""
    listed, repaid = row.pop("notionals"), row.pop("amortisation")
    if repaid is None:
        return np.array(listed or [abs(quantity)])
    if listed:
        raise InputError("it has both notionals and an amortisation. Keep one.")
    each = (repaid[0] or 1 / periods) * (abs(quantity) if repaid[1] else 1.0)
    return np.maximum(abs(quantity) - each * np.arange(periods), 0.0)


def _exchanges(text: str) -> Any:
    words = cells.keyword(text).replace(";", "_").replace(",", "_").split("_")
    if {*words} & {*EXCHANGES}:
        return [cells.keyword_in(EXCHANGES)(word) for word in words if word]
    return words[0] in ("all", "both") or cells.flag(text)


def _filled(fields: dict[str, Any], **usual: Any) -> dict[str, Any]:
    """The arguments of a product. A term rate that the market has sets the usual frequency."""
    market, today = (fields.pop(name)[0] for name in ("market", "today"))
    for name in usual.keys() & fields.keys():
        fields[name] = [usual[name] if each is None else each for each in fields[name]]
    every = "float_frequency" if "float_frequency" in fields else "frequency"
    if market is not None and every in fields:
        found = {name: market._index(name)[1] for name in set(fields["index"]) - {None}}
        tenors = {name: index.tenor for name, index in found.items() if not index.is_overnight}
        fields[every] = [
            x or tenors.get(name) for x, name in zip(fields[every], fields["index"], strict=True)
        ]
    return fields | {"valuation_date": today}


def _side(kind: str) -> str:
    return kind.partition("_")[0] if "_" in kind else "payer"


def swaps(product: type[Swap], kind: list[str], **fields: Any) -> Swap:
    usual = {"frequency": 1.0, "day_count": "ACT/365F", "spread": 0.0, "gearing": 1.0}
    fields = _filled(fields, **usual, settlement="cash", style="european")
    for name in ("spread", "gearing"):
        fields[name] = np.array(fields[name])
    return product(list(map(_side, kind)), **fields)


def fras(kind: list[str], **fields: Any) -> FRA:
    return FRA(list(map(_side, kind)), **_filled(fields))


def caps(**fields: Any) -> CapFloor:
    """The strike may stand under `cap` or `floor`, as a collar's second one does."""
    for name in ("frequency", "day_count"):
        both = zip(fields.pop(f"float_{name}"), fields[name], strict=True)
        fields[name] = [floating or own for floating, own in both]
    strikes, floors = [], []
    for kind, *given in zip(
        fields["kind"], fields["strike"], fields.pop("cap"), fields.pop("floor"), strict=True
    ):
        (strike, cap, floor), is_floor = given, kind == "floor"
        own = {strike, floor if is_floor else cap} - {None}
        if len(own) != 1 or ((cap if is_floor else floor) is None) == (kind == "collar"):
            wanted = "a `strike` for its cap, and a `floor`" if kind == "collar" else "one `strike`"
            raise InputError(f"a {kind} has {wanted}. Give just that.")
        strikes.append(own.pop())
        floors.append(floor or 0.0)
    fields |= {"strike": np.array(strikes), "floor_strike": np.array(floors)}
    return CapFloor(**_filled(fields))


def fx_swaps(**fields: Any) -> LegSwap:
    """The buyer sells the first currency at the start, and buys it back at maturity."""
    trades = []
    for row in _rows(fields):
        (base, quote), legs = row["underlying"], []
        if years_to(row["start"], row["today"]) >= years_to(row["maturity"], row["today"]):
            raise InputError("its start is not before its maturity. Correct either.")
        for side, date, rate in ((-1, "start", "near_strike"), (1, "maturity", "strike")):
            legs += [Payment(side, row[date], base), Payment(-side * row[rate], row[date], quote)]
        trades.append(legs)
    return LegSwap(trades, fields["quantity"], fields["today"][0], **_common(fields))


def fx_swap_terms(table: Table, rows: Sequence[int], context: Context) -> Columns:
    terms = "underlying", "start", "maturity", "near_strike"
    found = reader(*terms, needs=terms)(table, rows, context)
    return found | {"strike": table.parse("strike", cells.positive, rows=rows)}


def shaped_swaps(product: type[Swap], **fields: Any) -> LegSwap:
    """Swaps or swaptions whose `notionals` change with the fixed periods, or that have bounds."""
    more = {name: fields.pop(name) for name in SHAPES}
    plain, trades = swaps(product, **fields), []
    fixed, floating = plain.leg_tables()
    for at, own in enumerate(_rows(more)):
        read = lambda *names, at=at: {name: vars(plain)[name][at] for name in names}
        bounds = [periods_of(each.terms[at].rules).bounds for each in (fixed, floating)]
        sizes = floating.notional[at] * _notionals(own, plain.quantity[at], len(bounds[0]) - 1)
        periods = np.searchsorted(bounds[0], (bounds[1][1:] + bounds[1][:-1]) / 2) - 1
        shared: dict[str, Any] = read(*_SHARED) | {"exchange": own["principal_exchange"] or False}
        paid = shared | read("frequency", "day_count")
        paid["currency"] = plain.currency[at] or _currency_of(fields, at)
        received = shared | read("index", "spread", "gearing", "fixing_days")
        received |= {name: vars(plain)[f"float_{name}"][at] for name in ("frequency", "day_count")}
        received |= {"cap": own["cap"], "floor": own["floor"]}
        received["fixing"] = floating.fixing[at, 0] if floating.terms[at].has_fixing else None
        by_period = sizes[periods.clip(0, len(sizes) - 1)]
        trades.append([Leg(-sizes, rate=plain.strike[at], **paid), Leg(by_period, **received)])
    common = np.sign(plain.quantity), plain.valuation_date
    if (exercises := plain.exercises()) is None:
        return LegSwap(trades, *common, **_common(fields))
    day = lambda time: fields["today"][0] + datetime.timedelta(round(365 * time))
    dates = [
        [day(time) if terms.rules.adjusts else time for time in each.times.tolist()]
        for each, terms in zip(exercises, fixed.terms, strict=True)
    ]
    settled = vars(plain)["settlement"]
    return LegSwaption(trades, *common, dates=dates, settlement=settled, **_common(fields))


def _currency_of(fields: dict[str, Any], row: int) -> str | None:
    """That of a row's index, where it is not the reporting one."""
    market, index = fields["market"][row], fields["index"][row]
    return (market._index_currency(market._index(index)[1]) or None) if index else None


def legs(**fields: Any) -> LegSwap:
    """Rows that share an id make one trade."""
    if any(fields.pop("premium", ())):
        raise InputError("a leg has no premium. Add a row of the type `payment` for it.")
    fields = {name: column for name, column in fields.items() if name not in _COMMON[2:]}
    for name in ("frequency", "day_count"):
        both = zip(fields.pop(f"float_{name}"), fields[name], strict=True)
        fields[name] = [floating or own for floating, own in both]
    today, ids = (fields := _filled(fields)).pop("valuation_date"), fields.pop("id")
    built = [_leg(row, today) for row in _rows(fields)]
    by_id = grouped(range(len(ids)), ids)
    return LegSwap([[built[at] for at in rows] for rows in by_id.values()], 1.0, today, list(by_id))


def _leg(row: dict[str, Any], today: Any) -> Leg | Payment:
    kind, size, rate = (row.pop(name) for name in ("kind", "quantity", "strike"))
    shape = {name: row.pop(name) for name in ("notionals", "amortisation")}
    side = np.copysign(1.0, size)
    size *= row.pop("has_quantity") or not row["reset_notional"]
    if kind == "payment":
        if rate is not None or any(shape.values()):
            raise InputError("a payment has only a quantity, a maturity and a currency.")
        return Payment(size, row["maturity"], row["currency"])
    if (rate is None) == (kind == "fixed_leg"):
        raise InputError("a fixed leg has its rate as `strike`, and a floating one has none.")
    row["exchange"] = row.pop("principal_exchange") or False
    row["reset_notional"] = row["reset_notional"] and side * row["reset_notional"]
    leg = Leg(size, rate=rate, **row)
    if not any(shape.values()):
        return leg
    periods = len(periods_of(leg._terms(today).rules).bounds) - 1
    return leg.replace(notional=side * _notionals(shape, size, periods))


def _rows(fields: dict[str, Any]) -> Iterator[dict[str, Any]]:
    return (dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True))


def _common(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: fields[name] for name in _COMMON if name in fields}


Builder = Callable[..., Any]
SWAPS: Builder = functools.partial(swaps, Swap)
SWAPTIONS: Builder = functools.partial(swaps, Swaption)
SHAPED_SWAPS: Builder = functools.partial(shaped_swaps, Swap)
SHAPED_SWAPTIONS: Builder = functools.partial(shaped_swaps, Swaption)
