"""Signs that an amount is in another currency or unit than it would be read in."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator

from jaxccr.io import cells
from jaxccr.io.context import Context
from jaxccr.io.table import Table
from jaxccr.io.text import listed
from jaxccr.io.vocabulary import is_on_rates
from jaxccr.market.spots import pair_of_currencies

_SIGNS = {"$": "USD", "€": "EUR", "£": "GBP", "¥": "JPY"}
_NAMED = re.compile(r"[$€£¥]|(?<=[(\[])(USD|EUR|GBP|CHF|JPY|CAD|AUD)(?=[)\]])", re.IGNORECASE)
_AS_CASH = re.compile("notional|nominal|principal|face|amount", re.IGNORECASE)
_AS_CONTRACTS = re.compile("contracts|lots", re.IGNORECASE)


def _named(table: Table, column: str) -> list[str]:
    """The currency that each filled cell, or else its heading, names."""

    def code(text: str) -> str:
        return _SIGNS.get(found[0], found[0].upper()) if (found := _NAMED.search(text)) else ""

    usual, written = code(table.headings.get(column, "")), table.written(column)
    codes = {text: text and (code(text) or usual) for text in set(written)}
    return [codes[text] for text in written]


def fill_currencies(table: Table, kinds: list[str | None], context: Context) -> None:
    """A notional such as `€1,000,000` gives a swap its currency. Many currencies write `$`."""
    if context.market is None or not context.market.currency:
        return
    dollars = [x for x in (context.market.currency, *context.market.currencies) if x[-1] == "D"]
    columns = _named(table, "quantity"), kinds, table.cells("currency"), table.cells("index")
    for row, (code, kind, own, index) in enumerate(zip(*columns, strict=True)):
        if code and kind and is_on_rates(kind) and kind != "fx_swap" and not own and not index:
            table.fill("currency", row, dollars[0] if code == "USD" and len(dollars) == 1 else code)


def check_sizes(table: Table, kinds: list[str | None]) -> None:
    found = defaultdict(list)
    for row, column, words in _doubts(table, kinds):
        found[column, words].append(table.row_numbers[row])
    for (column, words), rows in found.items():
        place = f"row{'s' * (len(rows) > 1)} {listed(rows)}, column {table.headings[column]!r}"
        warnings.warn(f"{table.place}, {place}: {words}", stacklevel=2)


def _doubts(table: Table, kinds: list[str | None]) -> Iterator[tuple[int, str, str]]:
    named = {name: _named(table, name) for name in ("quantity", "payout", "premium")}
    heading, any_multiplier = table.headings.get("quantity", ""), any(table.cells("multiplier"))
    terms = ("underlying", "quantity", "multiplier", "payout", "currency", "premium_currency")
    for row, given in enumerate(zip(kinds, *map(table.cells, terms), strict=True)):
        kind, name, size, multiplier, payout, currency, premium_currency = given
        if not kind or is_on_rates(kind):
            continue
        if pair := pair_of_currencies(name):
            paid_in = named["payout"][row] or (currency.upper() if payout else "")
            for column, code, read in (
                ("quantity", named["quantity"][row], pair[0]),
                ("payout", paid_in, pair[1]),
                ("premium", "" if premium_currency else named["premium"][row], pair[1]),
            ):
                if code and code != read and (code, read[-1]) != ("USD", "D"):
                    yield row, column, f"on {name} it is read in {read}, not {code}. Convert it."
        elif named["quantity"][row]:
            yield row, "quantity", "it is read as a number of units. If it is cash, divide by spot."
        elif not multiplier and not payout and _AS_CONTRACTS.search(heading):
            yield row, "quantity", "each contract is read as one unit. Give its 'multiplier'."
        elif not multiplier and any_multiplier and kind in ("call", "put"):
            yield row, "multiplier", "it is empty, and is taken as 1. Fill it in."
        both = all(cells.is_number(x) and abs(float(x)) > 100 for x in (size, payout))
        if both and _AS_CASH.search(heading):
            yield row, "payout", "it is paid for each unit of notional. If it is all, empty that."
