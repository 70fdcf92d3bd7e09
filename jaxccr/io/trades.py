"""From the rows of a trade table to products, by netting set."""

import contextlib
import datetime
import functools
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from jaxccr._core.errors import InputError
from jaxccr.io import cells, desk, vocabulary
from jaxccr.io.context import DEFAULT_NETTING_SET, Columns, Context
from jaxccr.io.families import FAMILIES, Family, only
from jaxccr.io.plausibility import check_book
from jaxccr.io.settings import Settings
from jaxccr.io.sizes import check_sizes, fill_currencies
from jaxccr.io.table import Table, grouped
from jaxccr.io.units import check_units
from jaxccr.io.vocabulary import LEGS, TERMS, is_on_rates
from jaxccr.market.calendars import calendar_name, roll_name
from jaxccr.market.indices import currency_code
from jaxccr.market.market import Market
from jaxccr.products.netting import NettingSet, needs_of
from jaxccr.products.periods import Rules, periods_of, years_to
from jaxccr.products.schedule import MAX_DATES

_MOST_MATURED_NAMED = 20
_SIDELESS = ("swap", "swaption", "fra")
_OF_A_LEG = {"payer": "sell", "receiver": "buy"}
_FACTORS: dict[str, Callable[[Any], bool]] = {
    "multiplier": lambda kind: not is_on_rates(kind),
    "payout": lambda kind: kind.startswith("digital"),
}
_ZERO = re.compile(r"-?0*\.?0+(%|bp)?")


def products_in(table: Table, context: Context, settings: Settings) -> dict[str, list[Any]]:
    """Each netting set's products, in the order in which the table first names the sets.

    A set whose trades have all matured has none.
    """
    _translate(table)
    _drop_idle_spreads(table)
    types = dict.fromkeys(kind for family in FAMILIES for kind in family.types)
    desk.exchanges(table, context)
    kinds = table.parse("type", functools.partial(_kind, types))
    desk.swaption_dates(table, kinds, context.today)
    desk.whole_rebates(table)
    fill_currencies(table, kinds, context)
    if settings.rates == "percent":
        desk.rates_in_percent(table, kinds)
    legs = {row for row, kind in enumerate(kinds) if kind in LEGS}
    table.require_unique("id", shared=legs)
    ids = table.parse("id", str, default=None)
    common = {
        "kind": kinds,
        "quantity": _signed_quantities(table, kinds),
        **_premiums(table, context),
        "id": [text or f"row {row}" for text, row in zip(ids, table.row_numbers, strict=True)],
    }
    choices = {*context.netting_sets, *map(str, table.cells("netting_set"))} - {""}
    owners = table.parse("netting_set", str, only(choices or [DEFAULT_NETTING_SET]))
    _check_tenors(table)
    _check_legs(table, legs, ids, owners)
    check_book(table, kinds, owners, context)
    matured = _matured(table, kinds, context.today)
    live = [None if row in matured else kind for row, kind in enumerate(kinds)]
    parsed = [
        (family, rows, common | family.read(table, rows, context))
        for family, rows in _rows_by_family(table, live).items()
    ]
    products: dict[str, list[Any]] = {name: [] for name in owners}
    for family, rows, columns in parsed:
        for name, own in grouped(table.sound(rows), owners).items():
            products[name].append(_product(table, family, columns, own, context.market))
    table.raise_problems()
    check_sizes(table, live)
    for _, rows, columns in parsed if context.market is not None else ():
        check_units(table, rows, columns, context)
    if matured:
        _announce_matured(table, sorted(matured), ids, products)
    return products


def _kind(types: Collection[str], text: str) -> str:
    if cells.keyword(text) in ("swap", "swaption"):
        raise InputError(
            f"a {cells.keyword(text)} needs the side of its fixed leg. Add a column 'pay_receive' "
            "with pay or receive."
        )
    return cells.keyword_in(types)(text)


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
        if kind == text and not is_on_rates(cells.keyword(kind)):
            continue
        sideless = cells.keyword(kind) in _SIDELESS
        for row in rows:
            kinds[row], styles[row] = kind, style or styles[row]
            if positions[row] in ("payer", "receiver"):
                if sideless:
                    kinds[row] = f"{positions[row]}_{cells.keyword(kind)}"
                if kinds[row].startswith(positions[row]):
                    positions[row] = "buy"
                elif cells.keyword(kind) in LEGS:
                    positions[row] = _OF_A_LEG[positions[row]]
    _apply_fixed_legs(table, kinds, positions)


def _apply_fixed_legs(table: Table, kinds: list[str], positions: list[str]) -> None:
    """A swaption is bought or sold, besides being a payer or a receiver."""
    clashes, sold = [], []
    for row, side in enumerate(table.columns.get("pay_receive", ())):
        if side in ("payer", "receiver"):
            kind = cells.keyword(kinds[row]).removeprefix(f"{side}_")
            if kind in LEGS and positions[row] in ("", _OF_A_LEG[side]):
                positions[row] = _OF_A_LEG[side]
                continue
            if kind not in _SIDELESS:
                clashes.append(row)
                continue
            kinds[row], positions[row] = f"{side}_{kind}", positions[row] or "buy"
            if kind != "swaption" and positions[row] == "sell":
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
        elif dated := [name for name in table.ignored if cells.squashed(name) == "tradedate"]:
            problem = f"a tenor runs from today, and not from {dated[0]!r}. Give maturity dates."
            warnings.warn(f"{table.place}: {problem}", stacklevel=2)


def _check_legs(table: Table, legs: set[int], ids: list[str | None], owners: list[str]) -> None:
    for name, rows in grouped(sorted(legs), ids).items():
        if name and len({owners[row] for row in rows}) > 1:
            table.report(rows, "netting_set", f"the legs of {name!r} are in several. Give one.")


def _premiums(table: Table, context: Context) -> Columns:
    """Those with a date. One that is past has been paid."""
    if not any(table.cells("premium")):
        return {}
    time = lambda text: years_to(cells.moment(text, context.today), context.today)
    found = {"premium_date": table.parse("premium_date", time, 0.0)}
    if any(table.cells("premium_currency")):
        found["premium_currency"] = table.parse("premium_currency", currency_code, None)
    return found | {"premium": table.parse("premium", cells.not_negative, 0.0)}


def _matured(table: Table, kinds: list[str | None], today: datetime.date | None) -> set[int]:
    """An option that matures today still pays. A swap has paid, and a swaption has expired."""
    terms = ("start", "maturity", "dates", "style", "calendar", "roll", "payment_lag")
    rows = list(zip(kinds, *map(table.cells, terms), strict=True))
    over = set()
    for row in set(rows):
        with contextlib.suppress(InputError):
            over |= {row} if row[0] and _is_over(today, *row) else set()
    return {at for at, row in enumerate(rows) if row in over}


def _is_over(today: Any, kind: str, *terms: str) -> bool:
    start, maturity, dates, style, calendar, roll, lag = terms
    time = lambda text: years_to(cells.moment(text, today), today)
    if not is_on_rates(kind):
        return time(maturity) < 0
    if kind.endswith("swaption") and dates:
        return bool(np.max(cells.dates(dates, today, MAX_DATES)) <= 0)
    early = kind.endswith("fra") or (kind.endswith("swaption") and style != "bermudan")
    end = cells.moment(start if early else maturity, today)
    if (
        isinstance(end, datetime.date)
        and (calendar or roll or lag)
        and -100 < (end - today).days <= 0
    ):
        named = calendar_name(calendar) if calendar else None, roll_name(roll) if roll else None
        rules = Rules(end - datetime.timedelta(30), end, 1.0, today, "front", *named)
        return bool(
            periods_of(rules._replace(payment_lag=cells.whole(lag or "0"))).payments[-1] <= 0
        )
    return years_to(end, today) <= 0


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


def _product(
    table: Table, family: Family, columns: Columns, rows: list[int], market: Market | None
) -> Any:
    """The rows as one product. If it refuses them, halving finds the rows at fault."""
    fields: dict[str, Any] = {name: [each[row] for row in rows] for name, each in columns.items()}
    # A list would be searched for tracers, item by item.
    fields |= {name: np.array(fields[name]) for name in ("quantity", "strike")}
    try:
        product = family.product(**fields)
        if market is not None and any([*fields.get("index", ()), "premium_currency" in fields]):
            needs_of(market, NettingSet(product))  # it finds a missing fixing
        return product
    except InputError as error:
        if len(ids := list(dict.fromkeys(fields["id"]))) == 1:
            return table.report(rows, "", error)
    first = set(ids[: len(ids) // 2])
    for half in (True, False):
        own = [row for row in rows if (columns["id"][row] in first) == half]
        _product(table, family, columns, own, market)


def _signed_quantities(table: Table, kinds: list[str | None]) -> list[float | None]:
    sizes = table.parse("quantity", cells.number, default=1.0)
    positions = table.parse("position", cells.keyword_in(("buy", "sell")), default=None)
    pairs = list(zip(sizes, positions, strict=True))
    # Brokers sign every sale twice. Among sales that are positive, a sign may mean to reverse one.
    twice = [row for row, (size, side) in enumerate(pairs) if side and size and size < 0]
    signs_sales = all(size < 0 for size, side in pairs if side == "sell" and size)
    if doubtful := [row for row in twice if not (signs_sales and positions[row] == "sell")]:
        remedy = "Give a positive quantity, or leave the position empty."
        table.report(
            doubtful, "quantity", f"a negative size with a position is ambiguous. {remedy}"
        )
    signed = [-abs(size) if size is not None and side == "sell" else size for size, side in pairs]
    for column, takes in _FACTORS.items():
        factors = table.parse(column, cells.positive, 1.0) if column in table.columns else ()
        scaled = [
            row for row, factor in enumerate(factors) if factor not in (None, 1) and kinds[row]
        ]
        if wrong := [row for row in scaled if not takes(kinds[row])]:
            table.report(wrong, column, "this trade has no such factor. Empty the cell.")
        for row in scaled:
            signed[row] = signed[row] and signed[row] * factors[row]
    return signed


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
