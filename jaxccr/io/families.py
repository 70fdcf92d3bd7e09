"""Which product the terms of a trade's row describe, and how they are read."""

import dataclasses
import re
from collections.abc import Callable, Collection, Sequence
from typing import Any

from jaxccr._core.tenors import SAME_DATE
from jaxccr.io import cells, rates
from jaxccr.io.context import Columns, Context
from jaxccr.io.table import REQUIRED, Table, grouped
from jaxccr.io.vocabulary import LEGS
from jaxccr.market.indices import currency_code
from jaxccr.market.market import RATES, Market
from jaxccr.market.needs import currency_of
from jaxccr.products.european import European
from jaxccr.products.options import BARRIER_TYPES, American, Asian, Barrier, Bermudan
from jaxccr.products.schedule import MAX_DATES, Schedule


@dataclasses.dataclass(frozen=True)
class Family:
    """How rows become one class of product.

    A row joins the first family that has its type and style, honours every term it fills in, and
    `needs` no other. `read` parses those terms. `product` takes them, with `kind`, `quantity` and
    `id`, as lists.
    """

    product: Callable[..., Any]
    types: tuple[str, ...]
    read: Callable[[Table, Sequence[int], Context], Columns]
    needs: tuple[str, ...] = ()
    may_have: tuple[str, ...] = ()
    styles: tuple[str, ...] = ("european",)

    @property
    def terms(self) -> set[str]:
        return {"underlying", "strike", "maturity", *self.needs, *self.may_have}


def only(choices: Collection[str]) -> Any:
    """The default of a column that is optional where there is only one choice."""
    return next(iter(choices)) if len(choices) == 1 else REQUIRED


def _option_terms(table: Table, rows: Sequence[int], context: Context) -> Columns:
    if (known := context.underlyings) is None:
        known = set(map(str, table.cells("underlying"))) - {"", RATES}
    named = known or context.underlyings is not None
    market, name_in = context.market, cells.name_in(known)
    parser = lambda text: text if market and market._pair(text) else name_in(text)
    names = table.parse("underlying", parser, only(known) if named else None, rows)
    if market is not None and "currency" in table.columns:
        _check_currencies(table, rows, market, names)
    return ({"underlying": names} if named else {}) | {
        "strike": table.parse("strike", cells.not_negative, rows=rows),
        "maturity": table.parse("maturity", lambda at: cells.time(at, context.today), rows=rows),
    }


def _check_currencies(table: Table, rows: Sequence[int], market: Market, names: list[Any]) -> None:
    """A trade on a spot is in that one's currency, which the column may only repeat."""
    pairs = list(zip(table.parse("currency", currency_code, None, rows), names, strict=True))
    for (code, name), own in grouped(rows, pairs).items():
        if code and name:
            paid = [x or market.currency for x in market._pair(name) or [currency_of(market, name)]]
            if code not in paid:
                remedy = f"Correct the cell, or give the underlying currency = {code!r}."
                table.report(own, "currency", f"{name!r} is priced in {paid[-1]}. {remedy}")


def _with_dates(
    table: Table, rows: Sequence[int], context: Context, columns: Columns
) -> tuple[Columns, dict[int, int]]:
    """`columns` with the dates from today on, and how many earlier ones each row lists."""
    given = table.parse("dates", lambda at: cells.dates(at, context.today, MAX_DATES), rows=rows)
    past = dict.fromkeys(rows, 0)
    for row in rows:
        dates, maturity = given[row], columns["maturity"][row]
        if isinstance(dates, int):
            given[row] = Schedule(count=dates)
        elif dates is not None:
            given[row] = Schedule(times=tuple(time for time in dates if time >= 0))
            past[row] = len(dates) - len(given[row])
            if maturity is not None and dates[-1] > maturity + SAME_DATE:
                table.report([row], "dates", "the last date is after the maturity. Correct either.")
    return columns | {"dates": given}, past


def _bermudan_terms(table: Table, rows: Sequence[int], context: Context) -> Columns:
    return _with_dates(table, rows, context, _option_terms(table, rows, context))[0]


def _barrier_terms(table: Table, rows: Sequence[int], context: Context) -> Columns:
    return _option_terms(table, rows, context) | {
        "barrier": table.parse("barrier", cells.positive, rows=rows),
        "barrier_type": table.parse("barrier_type", _barrier_type, rows=rows),
        "rebate": table.parse("rebate", cells.not_negative, 0.0, rows),
        "breached": table.parse("breached", cells.flag, False, rows),
    }


def _barrier_type(text: str) -> str:
    name = re.sub("and|knock", "", cells.squashed(text))
    spellings = {cells.squashed(kind): kind for kind in BARRIER_TYPES}
    spellings |= {"".join(word[0] for word in kind.split("-")): kind for kind in BARRIER_TYPES}
    return cells.name_in(BARRIER_TYPES)(spellings.get(name, text))


def _dated_barrier_terms(table: Table, rows: Sequence[int], context: Context) -> Columns:
    return _with_dates(table, rows, context, _barrier_terms(table, rows, context))[0]


def _asian_terms(table: Table, rows: Sequence[int], context: Context) -> Columns:
    columns, listed = _with_dates(table, rows, context, _option_terms(table, rows, context))
    counts = table.parse("past_fixings", cells.whole, 0, rows)
    averages = table.parse("past_average", cells.not_negative, 0.0, rows)
    for row in rows:
        if None in (counts[row], averages[row], columns["dates"][row]):
            continue
        if listed[row] and counts[row] not in (0, listed[row]):
            problem = f"`dates` lists {listed[row]} before the valuation date, not {counts[row]}."
            table.report([row], "past_fixings", f"{problem} Empty the cell, or correct either.")
        counts[row] = listed[row] or counts[row]
        if counts[row] and not averages[row]:
            problem = f"{counts[row]} of the fixings came before the valuation date."
            table.report([row], "past_average", f"{problem} Give their average, above 0.")
        elif averages[row] and not counts[row]:
            remedy = "Give their number, or list them in `dates`."
            table.report([row], "past_fixings", f"`past_average` needs past fixings. {remedy}")
    return columns | {"past_fixings": counts, "past_average": averages}


def _asian(kind: list[str], **fields: Any) -> Asian:
    return Asian([name.removeprefix("asian_") for name in kind], **fields)


def _on_rates(
    product: Callable[..., Any],
    types: tuple[str, ...],
    terms: tuple[str, ...],
    needs: tuple[str, ...] = (),
    read_too: tuple[str, ...] = (),
    filled: tuple[str, ...] = ("strike", "maturity"),
) -> Family:
    every = dict.fromkeys(("strike", "maturity", "currency", *terms, *needs, *read_too))
    styles = ("european", "bermudan")[: 1 + ("style" in read_too)]
    return Family(
        product, types, rates.reader(*every, needs=(*filled, *needs)), needs, terms, styles
    )


def _seasoned_too(
    product: Callable[..., Any],
    types: tuple[str, ...],
    terms: tuple[str, ...],
    needs: tuple[str, ...] = (),
    **more: Any,
) -> tuple[Family, Family]:
    return _on_rates(product, types, terms, needs, **more), _on_rates(
        product, types, terms, (*needs, "fixing"), **more
    )


_SWAPS, _SWAPTIONS = ("payer_swap", "receiver_swap"), ("payer_swaption", "receiver_swaption")
_FRA = ("day_count", "index", "calendar", "roll", "fixing_days")
_DATES = ("start", "stub", "end_of_month", "payment_lag")
_PERIODS = (*_FRA, *_DATES, "frequency", "float_frequency", "float_day_count")
_SWAP = (*_PERIODS, "spread", "gearing")
_SHAPES = rates.SHAPES
_EXERCISE = {"needs": ("start",), "read_too": ("settlement", "style")}
_OPTIONS = ("call", "put")
_BARRIER, _BARRIER_EXTRAS = ("barrier", "barrier_type"), ("rebate", "breached")
FAMILIES = (
    Family(European, (*_OPTIONS, "forward", "digital_call", "digital_put"), _option_terms),
    Family(Bermudan, _OPTIONS, _bermudan_terms, ("dates",), styles=("bermudan",)),
    Family(American, _OPTIONS, _option_terms, styles=("american",)),
    Family(Barrier, _OPTIONS, _barrier_terms, _BARRIER, _BARRIER_EXTRAS),
    Family(Barrier, _OPTIONS, _dated_barrier_terms, (*_BARRIER, "dates"), _BARRIER_EXTRAS),
    Family(
        _asian,
        ("asian_call", "asian_put"),
        _asian_terms,
        needs=("dates",),
        may_have=("past_fixings", "past_average"),
    ),
    *_seasoned_too(rates.SWAPS, _SWAPS, _SWAP),
    *_seasoned_too(rates.SHAPED_SWAPS, _SWAPS, (*_SWAP, *_SHAPES)),
    _on_rates(rates.SWAPTIONS, _SWAPTIONS, (*_SWAP, "dates"), **_EXERCISE),
    _on_rates(rates.SHAPED_SWAPTIONS, _SWAPTIONS, (*_SWAP, "dates", *_SHAPES), **_EXERCISE),
    *_seasoned_too(
        rates.caps, ("cap", "floor", "collar"), (*_PERIODS, "cap", "floor"), filled=("maturity",)
    ),
    *_seasoned_too(rates.fras, ("fra", "payer_fra", "receiver_fra"), _FRA, ("start",)),
    Family(rates.fx_swaps, ("fx_swap",), rates.fx_swap_terms, ("start", "near_strike")),
    _on_rates(
        rates.legs,
        LEGS,
        (*_SWAP, *_SHAPES, "fixing", "reset_currency", "reset_notional"),
        filled=("maturity",),
    ),
)
