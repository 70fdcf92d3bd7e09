"""Which product the terms of a trade's row describe, and how they are read."""

import dataclasses
import datetime
import functools
import re
from collections.abc import Callable, Collection, Sequence
from typing import Any

from jaxccr._core.errors import InputError
from jaxccr._core.tenors import SAME_DATE
from jaxccr.io import cells
from jaxccr.io.table import REQUIRED, Table
from jaxccr.market.market import RATES
from jaxccr.products.european import European
from jaxccr.products.periods import STUBS

DAY_COUNTS = ("ACT/365F", "ACT/360", "30/360")
from jaxccr.products.options import BARRIER_TYPES, American, Asian, Barrier, Bermudan
from jaxccr.products.schedule import MAX_DATES, Schedule
from jaxccr.products.swap import Swap, Swaption

Columns = dict[str, list[Any]]


@dataclasses.dataclass(frozen=True)
class Context:
    """What the run file says that the trade table relies on. With no `underlyings`, any will do."""

    today: datetime.date | None
    underlyings: Collection[str] | None
    netting_sets: Collection[str]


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
    names = table.parse("underlying", cells.name_in(known), only(known) if named else None, rows)
    return ({"underlying": names} if named else {}) | {
        "strike": table.parse("strike", cells.not_negative, rows=rows),
        "maturity": table.parse("maturity", lambda at: cells.time(at, context.today), rows=rows),
    }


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


def _swap_rate(table: Table, column: str) -> Callable[[str], float]:
    limit = cells.DOUBTFUL_AMONG_PERCENTAGES if table.has_percentages(column) else 0.25
    return cells.bare_below(limit, highest=cells.HIGHEST_RATE)


def _swap_terms(table: Table, rows: Sequence[int], context: Context) -> Columns:
    moment = lambda text: cells.moment(text, context.today)
    table.parse("underlying", _rates_only, None, rows)
    columns = {
        "strike": table.parse("strike", _swap_rate(table, "strike"), rows=rows),
        "maturity": table.parse("maturity", moment, rows=rows),
        "start": table.parse("start", moment, 0.0, rows),
        "spread": table.parse("spread", cells.bare_below(0.1, "bp", cells.HIGHEST_RATE), 0.0, rows),
        "stub": table.parse("stub", cells.keyword_in(STUBS), "front", rows),
        "today": [context.today] * len(table),
    }
    for term, parser, usual in (
        ("frequency", cells.period, 1.0),
        ("day_count", _day_count, DAY_COUNTS[0]),
    ):
        columns[term] = fixed = table.parse(term, parser, usual, rows)
        floating = table.parse(f"float_{term}", parser, None, rows)
        columns[f"float_{term}"] = [
            own or other for own, other in zip(floating, fixed, strict=True)
        ]
    return columns


def _seasoned_terms(table: Table, rows: Sequence[int], context: Context) -> Columns:
    fixings = table.parse("fixing", _swap_rate(table, "fixing"), rows=rows)
    return _swap_terms(table, rows, context) | {"fixing": fixings}


def _swaption_terms(table: Table, rows: Sequence[int], context: Context) -> Columns:
    expiries = table.parse("start", lambda text: cells.moment(text, context.today), rows=rows)
    return _swap_terms(table, rows, context) | {"start": expiries}


def _rates_only(text: str) -> None:
    if cells.keyword(text) != RATES:
        raise InputError(f"swaps are on the one curve, not {text!r}. Empty it, or write {RATES}.")


def _day_count(text: str) -> str:
    name = text.upper().replace(" ", "").replace("ACTUAL", "ACT").replace("FIXED", "F")
    name = re.sub(r"^A(?:CT)?[/_-]?(?=3)", "ACT/", name.replace("(F)", "F"))
    return cells.name_in(DAY_COUNTS)("ACT/365F" if name == "ACT/365" else name)


def _on_rates(product: type[Swap], kind: list[str], today: list[Any], **fields: Any) -> Swap:
    return product([name.partition("_")[0] for name in kind], valuation_date=today[0], **fields)


_SWAP, _SWAPTION = (functools.partial(_on_rates, product) for product in (Swap, Swaption))
_SWAPS = ("payer_swap", "receiver_swap")
_LEGS = ("start", "frequency", "day_count", "float_frequency", "float_day_count", "spread", "stub")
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
    Family(_SWAP, _SWAPS, _swap_terms, may_have=_LEGS),
    Family(_SWAP, _SWAPS, _seasoned_terms, ("fixing",), _LEGS),
    Family(_SWAPTION, ("payer_swaption", "receiver_swaption"), _swaption_terms, ("start",), _LEGS),
)
