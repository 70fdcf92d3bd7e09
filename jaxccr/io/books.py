"""Trades from any source: a table, or ORE's portfolio."""

import datetime
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from jaxccr._core.errors import InputError, located, suggest
from jaxccr.io import cells
from jaxccr.io.context import Book, Context
from jaxccr.io.grid import cell_of
from jaxccr.io.reader import Source, read_table
from jaxccr.io.settings import Settings, given_as_keywords
from jaxccr.io.text import is_xml
from jaxccr.io.trades import products_in
from jaxccr.io.vocabulary import trade_layout
from jaxccr.market.indices import Fixings
from jaxccr.market.market import Market
from jaxccr.products.netting import NettingSet


def read_trades(
    source: Source,
    *,
    underlyings: Collection[str] | None = None,
    valuation_date: datetime.date | str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    date_serials: bool = False,
    sheet: str | None = None,
    market: Market | None = None,
    rates: str | None = None,
    ignore: Collection[str] = (),
    skip_unsupported: bool = False,
    fixings: Mapping[str, Mapping[Any, float]] | None = None,
) -> dict[str, NettingSet]:
    """Read a trade table, or a portfolio in the XML of the Open Source Risk Engine.

    Args:
        source: A path, a DataFrame or a dict of columns.
        underlyings: The names that trades may use, or a dict with them as keys. By default, any.
        valuation_date: Today. Needed only where the trades have dates.
        decimal, dates, date_serials, sheet, rates, ignore, skip_unsupported: As in a run file's
            `[input]`.
        market: That of the trades. A table's `currency` and `index` are read only with one.
        fixings: Past prices by date, for each underlying or pair that ORE's trades need them of.

    Returns:
        Each `NettingSet` by name.

    >>> ccr.read_trades({"type": ["call", "put"], "strike": [105, 95], "maturity": ["1y", "6m"]})
    {'NS1': NettingSet(trades=[European(2 trades)], netted=True)}
    """
    with located("valuation_date"):
        today = None if valuation_date is None else cells.date(cell_of(valuation_date))
    names = [underlyings] if isinstance(underlyings, str) else underlyings
    if not isinstance(names, Collection | None) or not all(isinstance(n, str) for n in names or ()):
        raise InputError("underlyings must be names, or a dict such as market.underlyings.")
    ignore = [ignore] if isinstance(ignore, str) else ignore
    settings = Settings(
        decimal, dates, None, date_serials, sheet, today, rates, ignore, skip_unsupported
    )
    past = {name: Fixings(dict(x.items()), of_spot=True) for name, x in (fixings or {}).items()}
    with given_as_keywords():
        names = market._spots() if market and names is None else names
        book = book_in(source, Context(today, names, (), market, past), settings)
    return {
        name: NettingSet(products, book.counterparties.get(name), netted=name not in book.apart)
        for name, products in book.products.items()
        if products
    }


def book_in(
    source: Source,
    context: Context,
    settings: Settings,
    own_sheet: bool = True,
    new_sets: bool = True,
) -> Book:
    """Without `new_sets`, the trades must be in the context's netting sets."""
    if is_xml(source):
        from jaxccr.io.ore.portfolio import portfolio_in

        book = portfolio_in(Path(source), context, settings.skip_unsupported)
        for name in (x for x in book.products if not new_sets and x not in context.netting_sets):
            remedy = suggest(name, context.netting_sets)
            raise InputError(f"{source}: the netting set {name!r} is not known. {remedy}")
        return book
    table = read_table(source, trade_layout(context.market), settings, own_sheet)
    if not new_sets:
        table.parse("netting_set", cells.name_in(context.netting_sets), default=None)
    return Book(table.place, products_in(table, context, settings))
