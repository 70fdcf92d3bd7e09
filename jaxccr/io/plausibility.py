"""Signs that a trade table, though it can be read, does not mean what it would be read as."""

import warnings
from collections import Counter

from jaxccr.io.cells import squashed
from jaxccr.io.table import Table

_COUNTERPARTY = ("counterparty", "counterpartyname", "counterpartyid", "cpty", "cptyname")
_CURRENCY = ("currency", "ccy", "tradecurrency", "notionalcurrency", "notionalccy")
_MOST_NAMED = 5


def check_book(table: Table) -> None:
    """Report unlike counterparties in one netting set, and warn of the rest."""
    sets = sorted({*table.cells("netting_set")} - {""})
    for heading, cells in table.ignored.items():
        if len(values := sorted({cell.casefold(): cell for cell in cells if cell}.values())) < 2:
            continue
        if squashed(heading) in _COUNTERPARTY and not sets:
            problem = f"the trades of {_listed(values)} would be netted together."
            remedy = "Add a column 'netting_set', or give this one that name."
            table.report([], heading, f"{problem} {remedy}")
        elif squashed(heading) in _CURRENCY:
            problem = f"column {heading!r} has {_listed(values)}, and nothing is converted."
            _warn(table, f"{problem} Give all amounts in one currency.")
    spellings = Counter(name.casefold() for name in sets)
    if alike := [name for name in sets if spellings[name.casefold()] > 1]:
        problem = f"the netting sets {_listed(alike)} differ only in case, and are kept apart."
        _warn(table, f"{problem} To net them, spell them alike.")
    sizes = table.cells("quantity")
    blank = [number for number, size in zip(table.row_numbers, sizes, strict=True) if not size]
    if 0 < len(blank) < len(table):
        rows = f"{'row' if len(blank) == 1 else 'rows'} {_listed(blank)}"
        _warn(table, f"the quantity is empty in {rows}, and is taken as 1. Fill it in.")


def _listed(values: list[str] | list[int]) -> str:
    more = f" and {len(values) - _MOST_NAMED:,} more" if len(values) > _MOST_NAMED else ""
    return ", ".join(map(repr, values[:_MOST_NAMED])) + more


def _warn(table: Table, message: str) -> None:
    warnings.warn(f"{table.place}: {message}", stacklevel=3)
