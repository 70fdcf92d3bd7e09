"""Terms as desks write them, rewritten into the columns that products take."""

import datetime
from collections.abc import Collection, Sequence

from jaxccr._core.errors import InputError
from jaxccr._core.tenors import years
from jaxccr.io import cells
from jaxccr.io.context import Context
from jaxccr.io.table import Table
from jaxccr.io.vocabulary import AMOUNTS, is_on_rates
from jaxccr.market import calendars
from jaxccr.market.indices import currency_code

_WIDEST_SPREAD = 5.0


def exchange_of(given: Sequence[str], quoted: Collection[str]) -> tuple[str, float, float]:
    """The pair, quantity and strike of a forward. The pair is in the order that is `quoted`."""
    bought, received, sold, paid = given
    codes, amounts = [*map(currency_code, (bought, sold))], [*map(cells.positive, (received, paid))]
    if codes[1] + codes[0] in quoted:
        return codes[1] + codes[0], -amounts[1], amounts[0] / amounts[1]
    return codes[0] + codes[1], amounts[0], amounts[1] / amounts[0]


def exchanges(table: Table, context: Context) -> None:
    """An FX trade as two amounts. An option is on the currency that is bought."""
    if table.columns.keys().isdisjoint(AMOUNTS):
        return
    for row, given in enumerate(zip(*map(table.cells, AMOUNTS), strict=True)):
        if not any(given):
            continue
        kind = cells.keyword(table.cells("type")[row]) or "forward"
        try:
            if not all(given) or kind not in ("forward", "call", "put"):
                raise InputError(
                    "a forward, call or put may have both currencies and both amounts."
                )
            if kind == "forward" and table.cells("position")[row] not in ("", "buy"):
                raise InputError("the two amounts give its side. Empty the position.")
            quoted = (context.underlyings or ()) if kind == "forward" else ()
            found = exchange_of(given, quoted)
            size, strike = table.cells("quantity")[row], table.cells("strike")[row]
            stated = cells.positive(strike) if strike else found[2]
            if size or min(abs(stated / x - 1) for x in (found[2], 1 / found[2])) > 1e-4:
                raise InputError("the two amounts give its quantity and strike. Empty those cells.")
        except InputError as error:
            table.report([row], "", error)
            table.misnamed |= {"strike", "underlying"}
            continue
        for name, value in zip(("underlying", "quantity", "strike"), found, strict=True):
            table.fill(name, row, str(value))
        table.fill("type", row, kind)
        if kind == "forward":
            table.fill("position", row, "")


def swaption_dates(table: Table, kinds: list[str | None], today: datetime.date | None) -> None:
    """A swaption may have an expiry beside its swap's end or tenor."""
    if table.columns.keys().isdisjoint(("expiry", "tenor")):
        return
    columns = (table.cells(name) for name in ("expiry", "tenor", "start", "maturity", "dates"))
    for row, (expiry, tenor, start, end, dates) in enumerate(zip(*columns, strict=True)):
        try:
            if (kinds[row] or "").endswith("swaption") and expiry:
                table.fill("start", row, start or expiry)
                table.fill(
                    "dates", row, dates or (f"[{expiry}]" if start and start != expiry else "")
                )
                end = end or (tenor and _after(start or expiry, tenor, today))
            elif len({expiry, end} - {""}) > 1:
                raise InputError("it has two maturities. Keep one.")
            elif tenor and not (expiry or end):
                end = _after(start, tenor, today) if start else tenor
            else:
                end = expiry or end
        except InputError as error:
            table.report([row], "maturity", error)
        table.fill("maturity", row, end)


def _after(start: str, tenor: str, today: datetime.date | None) -> str:
    first, span = cells.moment(start, today), cells.time(tenor, None)
    if not isinstance(first, datetime.date):
        return repr(first + years(tenor))
    if abs(12 * span - round(12 * span)) > 1e-9:
        return (first + datetime.timedelta(round(365 * span))).isoformat()
    ql = calendars.quantlib()
    try:
        return str((calendars.to_quantlib(first) + ql.Period(round(12 * span), ql.Months)).ISO())
    except RuntimeError:
        raise InputError(f"{tenor} after {start} is no date. Correct either.") from None


def whole_rebates(table: Table) -> None:
    """A rebate that is given for the whole trade becomes one for each unit."""
    if "rebate_amount" not in table.columns:
        return
    amounts = table.parse("rebate_amount", cells.not_negative, 0.0)
    sizes = zip(table.cells("quantity"), table.cells("multiplier"), strict=True)
    for row, (amount, size) in enumerate(zip(amounts, sizes, strict=True)):
        quantity, multiplier = (float(x) if cells.is_number(x) else 1.0 for x in size)
        if amount and table.cells("rebate")[row]:
            table.report([row], "rebate", "it has a rebate amount too. Keep one.")
        elif amount:
            table.fill("rebate", row, repr(amount / (abs(quantity * multiplier) or 1.0)))


def rates_in_percent(table: Table, kinds: list[str | None]) -> None:
    """A large bare spread stays as it is, to be refused: it may be in basis points."""
    rows = [
        row for row, kind in enumerate(kinds) if kind and is_on_rates(kind) and kind != "fx_swap"
    ]
    for name in ("strike", "fixing", "cap", "floor", "spread"):
        for row in rows if name in table.columns else ():
            text = table.columns[name][row]
            if name != "spread" or not cells.is_number(text) or abs(float(text)) < _WIDEST_SPREAD:
                table.fill(name, row, cells.in_percent(text))
