"""From the rows of a trade table to products, by netting set."""

from collections import defaultdict
from typing import Any

from jaxccr._errors import InputError
from jaxccr.io import cells
from jaxccr.io.families import FAMILIES, Columns, Context, Family, only
from jaxccr.io.table import Table, grouped

DEFAULT_NETTING_SET = "NS1"

_COMMON = ("id", "netting_set", "type", "style", "position", "quantity")
# A term is listed even if no family honours it: ignoring it would price a different trade.
_TERMS = (
    *("underlying", "strike", "maturity", "dates"),
    *("barrier", "barrier_type", "rebate", "breached"),
    *("past_fixings", "past_average", "start", "frequency", "day_count"),
    *("float_frequency", "float_day_count", "spread", "fixing", "stub"),
)
_OTHER_NAMES = {
    **dict.fromkeys(("qty", "size", "amount", "notional", "units", "contracts"), "quantity"),
    **dict.fromkeys(("side", "direction", "buy_sell", "b_s", "long_short"), "position"),
    **dict.fromkeys(("expiry", "expiration", "tenor"), "maturity"),
    **dict.fromkeys(("exercise", "exercise_style"), "style"),
    **dict.fromkeys(("netting", "netting_set_id"), "netting_set"),
    **dict.fromkeys(("ticker", "symbol", "asset"), "underlying"),
    **dict.fromkeys(("knocked", "knocked_in", "knocked_out", "barrier_hit"), "breached"),
    **dict.fromkeys(("exercise_dates", "fixing_dates", "monitoring_dates"), "dates"),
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
    owners = table.parse("netting_set", str, only(choices or [DEFAULT_NETTING_SET]))
    parsed = [
        (family, rows, common | family.read(table, rows, context))
        for family, rows in _rows_by_family(table, common["kind"]).items()
    ]
    table.raise_problems()

    products: dict[str, list[Any]] = {name: [] for name in owners}
    for family, rows, columns in parsed:
        for name, own in grouped(rows, owners).items():
            products[name].append(_product(table, family, columns, own))
    table.raise_problems()
    return products


def _product(table: Table, family: Family, columns: Columns, rows: list[int]) -> Any:
    """The rows as one product. If it refuses them, halving finds the rows at fault."""
    try:
        return family.product(
            **{name: [each[row] for row in rows] for name, each in columns.items()}
        )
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

    def misfit(family: Family) -> tuple[bool, int, int]:
        extra, lacking = len({*given} - family.terms), len({*family.needs} - {*given})
        return style not in family.styles, extra + lacking, extra

    best = min(of_type, key=misfit)
    trade = kind if style == "european" or style not in best.styles else f"{style} {kind}"
    trade = f"{'an' if trade.startswith('a') else 'a'} {trade}"
    if style not in best.styles:
        styles = ", ".join(sorted({repr(name) for family in of_type for name in family.styles}))
        table.report(rows, "style", f"{trade} cannot be {style!r}. Choose from {styles}.")
    for term in given:
        if term not in best.terms:
            remedy = "Empty the cell, or remove the trade."
            if term == "dates" and kind in ("call", "put"):
                remedy = "Set the style to 'bermudan', or empty the cell."
            table.report(rows, term, f"{trade} cannot be priced with this term. {remedy}")
    return best
