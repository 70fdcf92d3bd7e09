"""From the rows of a trade table to products, by netting set."""

import contextlib
import datetime
import re
import warnings
from collections import defaultdict
from collections.abc import Collection
from typing import Any

import numpy as np

from jaxccr._core.errors import InputError, located
from jaxccr.io import cells, vocabulary
from jaxccr.io.families import FAMILIES, Columns, Context, Family, only
from jaxccr.io.grid import cell_of
from jaxccr.io.plausibility import check_book
from jaxccr.io.reader import Source, read_table
from jaxccr.io.settings import Settings, given_as_keywords
from jaxccr.io.table import Table, grouped
from jaxccr.io.vocabulary import TERMS, TRADES
from jaxccr.products.netting import NettingSet
from jaxccr.products.periods import years_to

DEFAULT_NETTING_SET = "NS1"

_MOST_MATURED_NAMED = 20
_ZERO = re.compile(r"-?0*\.?0+(%|bp)?")


def read_trades(
    source: Source,
    *,
    underlyings: Collection[str] | None = None,
    valuation_date: datetime.date | str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    date_serials: bool = False,
    sheet: str | None = None,
) -> dict[str, NettingSet]:
    """Read a trade table.

    Args:
        source: A path, a DataFrame or a dict of columns.
        underlyings: The names that trades may use, or a dict with them as keys. By default, any.
        valuation_date: Today. Needed only where the table has dates.
        decimal, dates, date_serials, sheet: As in a run file's `[input]`.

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
    settings = Settings(decimal, dates, date_serials=date_serials, sheet=sheet, today=today)
    with given_as_keywords():
        by_set = products_in(read_table(source, TRADES, settings), Context(today, names, ()))
    return {name: NettingSet(products) for name, products in by_set.items() if products}


def products_in(table: Table, context: Context) -> dict[str, list[Any]]:
    """Each netting set's products, in the order in which the table first names the sets.

    A set whose trades have all matured has none.
    """
    table.require_unique("id")
    _translate(table)
    _drop_idle_spreads(table)
    types = dict.fromkeys(kind for family in FAMILIES for kind in family.types)
    kinds = table.parse("type", cells.keyword_in(types))
    ids = table.parse("id", str, default=None)
    common = {
        "kind": kinds,
        "quantity": _signed_quantities(table),
        "id": [text or f"row {row}" for text, row in zip(ids, table.row_numbers, strict=True)],
    }
    choices = {*context.netting_sets, *map(str, table.cells("netting_set"))} - {""}
    owners = table.parse("netting_set", str, only(choices or [DEFAULT_NETTING_SET]))
    _check_tenors(table)
    check_book(table)
    matured = _matured(table, kinds, context.today)
    live = [None if row in matured else kind for row, kind in enumerate(kinds)]
    parsed = [
        (family, rows, common | family.read(table, rows, context))
        for family, rows in _rows_by_family(table, live).items()
    ]
    products: dict[str, list[Any]] = {name: [] for name in owners}
    for family, rows, columns in parsed:
        for name, own in grouped(table.sound(rows), owners).items():
            products[name].append(_product(table, family, columns, own))
    table.raise_problems()
    if matured:
        _announce_matured(table, sorted(matured), ids, products)
    return products


def _translate(table: Table) -> None:
    """Keywords in their own spelling. A type may hold the style, and a position a swap's side."""
    table.rewrite("position", vocabulary.position)
    table.rewrite("style", vocabulary.style)
    table.rewrite("pay_receive", vocabulary.fixed_leg)
    if "type" not in table.columns:
        return
    kinds, styles, positions = (table.cells(name) for name in ("type", "style", "position"))
    table.columns |= {"style": styles, "position": positions}
    for text, rows in grouped(range(len(table)), kinds).items():
        style, kind = vocabulary.style_and_type(text)
        if clashes := [row for row in rows if style and styles[row] not in ("", style)]:
            table.report(clashes, "style", f"the type is {text!r}. Correct either.")
        if kind == text and "swap" not in kind.lower():
            continue
        sideless = cells.keyword(kind) in ("swap", "swaption")
        for row in rows:
            kinds[row], styles[row] = kind, style or styles[row]
            if positions[row] in ("payer", "receiver"):
                if sideless:
                    kinds[row] = f"{positions[row]}_{cells.keyword(kind)}"
                if kinds[row].startswith(positions[row]):
                    positions[row] = "buy"
    _apply_fixed_legs(table, kinds, positions)


def _apply_fixed_legs(table: Table, kinds: list[str], positions: list[str]) -> None:
    """A swaption is bought or sold, besides being a payer or a receiver."""
    clashes, sold = [], []
    for row, side in enumerate(table.columns.get("pay_receive", ())):
        if side in ("payer", "receiver"):
            kind = cells.keyword(kinds[row]).removeprefix(f"{side}_")
            if kind not in ("swap", "swaption"):
                clashes.append(row)
                continue
            kinds[row], positions[row] = f"{side}_{kind}", positions[row] or "buy"
            if kind == "swap" and positions[row] == "sell":
                sold.append(row)
    if clashes:
        table.report(clashes, "pay_receive", "this does not fit the type. Correct either.")
    if sold:
        problem = "selling may repeat the side of the fixed leg, or reverse it. Empty the cell."
        table.report(sold, "position", problem)


def _drop_idle_spreads(table: Table) -> None:
    """Exports fill the column with 0 for trades that have no floating leg."""
    spreads = table.columns.get("spread", [])
    zeros = {text for text in set(spreads) if _ZERO.fullmatch(text)}
    spreads[:] = ["" if text in zeros else text for text in spreads]


def _check_tenors(table: Table) -> None:
    """To a swap desk, a tenor runs from the start, while a maturity runs from today."""
    if "tenor" in table.headings.get("maturity", "").lower():
        starts = table.cells("start")
        if rows := [row for row, start in enumerate(starts) if start not in ("", "0")]:
            remedy = "Name the column 'maturity', and give the end as a date or from today."
            table.report(rows, "maturity", f"it may run from the start or from today. {remedy}")


def _matured(table: Table, kinds: list[str | None], today: datetime.date | None) -> set[int]:
    """An option that matures today still pays. A swap has paid, and a swaption has expired."""
    starts, maturities = table.cells("start"), table.cells("maturity")
    ends = [
        start if kind and kind.endswith("swaption") else maturity
        for kind, start, maturity in zip(kinds, starts, maturities, strict=True)
    ]
    over = {}
    for text in set(ends):
        with contextlib.suppress(InputError):
            if (left := years_to(cells.moment(text, today), today)) <= 0:
                over[text] = left
    return {
        row
        for row, (kind, end) in enumerate(zip(kinds, ends, strict=True))
        if end in over and kind and (over[end] < 0 or "swap" in kind)
    }


def _announce_matured(
    table: Table, rows: list[int], ids: list[str | None], products: dict[str, list[Any]]
) -> None:
    named = ", ".join(
        f"{ids[row]!r} (row {table.row_numbers[row]})"
        if ids[row]
        else f"row {table.row_numbers[row]}"
        for row in rows[:_MOST_MATURED_NAMED]
    )
    if len(rows) > _MOST_MATURED_NAMED:
        named += f" and {len(rows) - _MOST_MATURED_NAMED:,} more"
    if len(rows) == len(table):
        raise InputError(
            f"{table.place}: every trade has matured: {named}. Check `valuation_date`."
        )
    message = f"{table.place}: these trades have matured, and are left out: {named}."
    if emptied := [repr(name) for name, held in products.items() if not held]:
        message += f" So are the netting sets that have no other: {', '.join(emptied)}."
    warnings.warn(message, stacklevel=2)


def _product(table: Table, family: Family, columns: Columns, rows: list[int]) -> Any:
    """The rows as one product. If it refuses them, halving finds the rows at fault."""
    fields: dict[str, Any] = {name: [each[row] for row in rows] for name, each in columns.items()}
    # A list would be searched for tracers, item by item.
    fields |= {name: np.array(fields[name]) for name in ("quantity", "strike")}
    try:
        return family.product(**fields)
    except InputError as error:
        if len(rows) == 1:
            return table.report(rows, "", error)
    for half in (rows[: len(rows) // 2], rows[len(rows) // 2 :]):
        _product(table, family, columns, half)


def _signed_quantities(table: Table) -> list[float | None]:
    sizes = table.parse("quantity", cells.number, default=1.0)
    positions = table.parse("position", cells.keyword_in(("buy", "sell")), default=None)
    pairs = list(zip(sizes, positions, strict=True))
    if twice := [row for row, (size, side) in enumerate(pairs) if side and size and size < 0]:
        remedy = "Give a positive quantity, or leave the position empty."
        table.report(twice, "quantity", f"a negative size with a position is ambiguous. {remedy}")
    return [-size if size and side == "sell" else size for size, side in pairs]


def _rows_by_family(table: Table, kinds: list[str | None]) -> dict[Family, list[int]]:
    terms = [term for term in TERMS if term in table.columns]
    styles = table.parse("style", cells.keyword, default="european")
    filled = [map(bool, table.columns[term]) for term in terms]
    shapes = list(zip(kinds, styles, *filled, strict=True))
    members: dict[Family, list[int]] = defaultdict(list)
    for (kind, style, *flags), rows in grouped(range(len(table)), shapes).items():
        if kind is not None:
            given = [term for term, flag in zip(terms, flags, strict=True) if flag]
            members[_family_of(table, rows, kind, style, given)] += rows
    return {family: sorted(rows) for family, rows in members.items()}


def _family_of(table: Table, rows: list[int], kind: str, style: str, given: list[str]) -> Family:
    """The family that fits rows of one shape best. What it cannot honour is reported."""
    of_type = [family for family in FAMILIES if kind in family.types]

    def misfit(family: Family) -> tuple[bool, int, int]:
        extra, lacking = len({*given} - family.terms), len({*family.needs} - {*given})
        return style not in family.styles, extra + lacking, extra

    best = min(of_type, key=misfit)
    trade = kind if style == "european" or style not in best.styles else f"{style} {kind}"
    trade = f"{'an' if trade.startswith('a') else 'a'} {trade}"
    if style not in best.styles:
        styles = ", ".join(sorted({repr(name) for family in of_type for name in family.styles}))
        written = table.written("style")[rows[0]] or style
        table.report(rows, "style", f"{trade} cannot be {written!r}. Choose from {styles}.")
    for term in given:
        if term not in best.terms:
            remedy = "Empty the cell, or remove the trade."
            if term == "dates" and kind in ("call", "put"):
                remedy = "Set the style to 'bermudan', or empty the cell."
            table.report(rows, term, f"{trade} cannot be priced with this term. {remedy}")
    return best
