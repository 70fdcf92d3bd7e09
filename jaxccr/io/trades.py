"""From the rows of a trade table to products, by netting set."""

import dataclasses
import datetime
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from typing import Any

from jaxccr.io import cells
from jaxccr.io.table import REQUIRED, Table, grouped
from jaxccr.products.european import European

DEFAULT_NETTING_SET = "NS1"

Columns = dict[str, list[Any]]


@dataclasses.dataclass(frozen=True)
class Context:
    """What the run file says that the trade table relies on."""

    today: datetime.date | None
    underlyings: Collection[str]
    netting_sets: Collection[str]


@dataclasses.dataclass(frozen=True)
class Family:
    """How rows become one class of product.

    A row joins the first family that has its type and style and honours every term it fills in.
    `read` parses those terms. `product` takes them, with `kind`, `quantity` and `id`, as lists.
    """

    product: Callable[..., Any]
    types: tuple[str, ...]
    terms: tuple[str, ...]
    read: Callable[[Table, Sequence[int], Context], Columns]
    styles: tuple[str, ...] = ("european",)


def _european_terms(table: Table, rows: Sequence[int], context: Context) -> Columns:
    known = context.underlyings
    return {
        "underlying": table.parse("underlying", cells.name_in(known), _only(known), rows),
        "strike": table.parse("strike", cells.not_negative, rows=rows),
        "maturity": table.parse("maturity", lambda at: cells.time(at, context.today), rows=rows),
    }


FAMILIES = (
    Family(
        European,
        types=("call", "put", "forward", "digital_call", "digital_put"),
        terms=("underlying", "strike", "maturity"),
        read=_european_terms,
    ),
)

_COMMON = ("id", "netting_set", "type", "style", "position", "quantity")
# A term is listed even if no family honours it: ignoring it would price a different trade.
_TERMS = (
    *("underlying", "strike", "maturity", "dates"),
    *("barrier", "barrier_type", "rebate", "start", "frequency"),
)
_OTHER_NAMES = {
    **dict.fromkeys(("qty", "size", "amount", "notional", "units", "contracts"), "quantity"),
    **dict.fromkeys(("side", "direction", "buy_sell", "b_s", "long_short"), "position"),
    **dict.fromkeys(("expiry", "expiration", "tenor"), "maturity"),
    **dict.fromkeys(("exercise", "exercise_style"), "style"),
    **dict.fromkeys(("netting", "netting_set_id"), "netting_set"),
    **dict.fromkeys(("ticker", "symbol", "asset"), "underlying"),
}


def read_trades(table: Table, context: Context) -> dict[str, list[Any]]:
    """Each netting set's products, in the order in which the table first names the sets."""
    table.keep_columns(_COMMON + _TERMS, _OTHER_NAMES)
    table.require_unique("id")
    types = dict.fromkeys(kind for family in FAMILIES for kind in family.types)
    ids = table.parse("id", str, default=None)
    common = {
        "kind": table.parse("type", cells.keyword_in(types)),
        "quantity": _signed_quantities(table),
        "id": [text or f"row {row}" for text, row in zip(ids, table.row_numbers, strict=True)],
    }
    choices = {*context.netting_sets, *table.columns.get("netting_set", ())} - {""}
    owners = table.parse("netting_set", str, _only(choices or [DEFAULT_NETTING_SET]))
    parsed = [
        (family, rows, common | family.read(table, rows, context))
        for family, rows in _rows_by_family(table, common["kind"]).items()
    ]
    table.raise_problems()

    products: dict[str, list[Any]] = {name: [] for name in owners}
    for family, rows, columns in parsed:
        for name, own in grouped(rows, owners).items():
            fields = {field: [column[row] for row in own] for field, column in columns.items()}
            products[name].append(family.product(**fields))
    return products


def _only(choices: Collection[str]) -> Any:
    """The default of a column that is optional where there is only one choice."""
    return next(iter(choices)) if len(choices) == 1 else REQUIRED


def _signed_quantities(table: Table) -> list[float | None]:
    sizes = table.parse("quantity", cells.number, default=1.0)
    positions = table.parse("position", cells.keyword_in(("buy", "sell")), default=None)
    pairs = list(zip(sizes, positions, strict=True))
    if twice := [row for row, (size, side) in enumerate(pairs) if side and size and size < 0]:
        remedy = "Give a positive quantity, or leave the position empty."
        table.report(twice, "quantity", f"a negative size with a position is ambiguous. {remedy}")
    return [-size if size and side == "sell" else size for size, side in pairs]


def _rows_by_family(table: Table, kinds: list[str | None]) -> dict[Family, list[int]]:
    terms = [term for term in _TERMS if term in table.columns]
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
    best = min(of_type, key=lambda one: (style not in one.styles, len({*given} - {*one.terms})))
    if style not in best.styles:
        styles = ", ".join(sorted({repr(name) for family in of_type for name in family.styles}))
        table.report(rows, "style", f"a {kind} cannot be {style!r}. Choose from {styles}.")
    for term in given:
        if term not in best.terms:
            remedy = "Empty the cell, or remove the trade."
            table.report(rows, term, f"a {kind} cannot be priced with this term. {remedy}")
    return best
