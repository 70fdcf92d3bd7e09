"""Signs that a trade table, though it can be read, does not mean what it would be read as."""

import contextlib
import datetime
import warnings
from collections import Counter

from jaxccr._core.errors import InputError
from jaxccr.io.cells import moment, squashed
from jaxccr.io.context import Context
from jaxccr.io.table import Table, grouped
from jaxccr.io.text import listed
from jaxccr.io.vocabulary import TRADES, is_on_rates
from jaxccr.market.indices import conventions_of
from jaxccr.market.market import currency_lines
from jaxccr.products.periods import years_to

_COUNTERPARTY = ("counterparty", "counterpartyname", "counterpartyid", "cpty", "cptyname")
_CURRENCY = ("currency", "ccy", "tradecurrency", "notionalcurrency", "notionalccy")


def check_book(table: Table, kinds: list[str | None], owners: list[str], context: Context) -> None:
    """Report unlike counterparties in one netting set, or in a run currencies. Warn of the rest."""
    today, in_run = context.today, context.underlyings is not None
    sets = sorted({*table.cells("netting_set")} - {""})
    for heading, cells in table.ignored.items():
        if TRADES.term(heading) == "index":
            _check_indices(
                table,
                heading,
                [x * is_on_rates(y or "") for x, y in zip(cells, kinds, strict=True)],
                today,
            )
        if len(values := sorted({cell.casefold(): cell for cell in cells if cell}.values())) < 2:
            continue
        if squashed(heading) in _COUNTERPARTY and not sets:
            problem = f"the trades of {listed(values)} would be netted together."
            remedy = "Add a column 'netting_set', or give this one that name."
            table.report([], heading, f"{problem} {remedy}")
        elif squashed(heading) in _CURRENCY and not (
            in_run and _nets_currencies(table, heading, owners)
        ):
            problem = f"column {heading!r} has {listed(values)}, and nothing is converted."
            _warn(table, f"{problem} Give all amounts in one currency.")
    spellings = Counter(name.casefold() for name in sets)
    if alike := [name for name in sets if spellings[name.casefold()] > 1]:
        problem = f"the netting sets {listed(alike)} differ only in case, and are kept apart."
        _warn(table, f"{problem} To net them, spell them alike.")
    sizes = list(map(max, table.cells("quantity"), table.cells("notionals")))
    blank = [number for number, size in zip(table.row_numbers, sizes, strict=True) if not size]
    if 0 < len(blank) < len(table):
        rows = f"{'row' if len(blank) == 1 else 'rows'} {listed(blank)}"
        _warn(table, f"the quantity is empty in {rows}, and is taken as 1. Fill it in.")


def counterparties_in(table: Table, usual_set: str) -> dict[str, str]:
    """Each netting set's, from a column that is otherwise ignored."""
    named = (
        cells for heading, cells in table.ignored.items() if squashed(heading) in _COUNTERPARTY
    )
    pairs = zip(table.cells("netting_set"), next(named, ()), strict=False)
    return {name or usual_set: party for name, party in pairs if party}


def _nets_currencies(table: Table, heading: str, owners: list[str]) -> bool:
    """Report it. A currency in the name of a trade's underlying may be that of its quantity."""
    named = zip(table.ignored[heading], table.cells("underlying"), strict=True)
    codes = [code.upper() if code.upper() not in name.upper() else "" for code, name in named]
    found = False
    for owner, rows in grouped((at for at, x in enumerate(codes) if len(x) == 3), owners).items():
        if len(own := sorted({codes[row] for row in rows})) > 1:
            found, lines = True, currency_lines(own[1], own[0])
            table.report(
                [],
                heading,
                f"{owner!r} would add up amounts in {listed(own)}. Name the currency of the "
                f'results at the top of the run file: currency = "{own[0]}". {lines}',
            )
    return found


def _check_indices(
    table: Table, heading: str, names: list[str], today: datetime.date | None
) -> None:
    """Where the market has none, one fixing stands for a term rate, but no compounded one."""
    starts = table.cells("start")
    for name, rows in grouped((at for at, name in enumerate(names) if name), names).items():
        index, begun = conventions_of(name), []
        lines = f'[market.indices."{index.name}"]'
        for row in rows if index.is_overnight else ():
            with contextlib.suppress(InputError):
                begun += [row] * (years_to(moment(starts[row], today), today) < 0)
        if begun:
            table.report(
                begun,
                heading,
                f"{name} compounds daily, and the market lacks it and its fixings since "
                f'{starts[begun[0]]}. Add these lines:\n{lines}\nfixings = "fixings.csv"',
            )
        else:
            _warn(
                table,
                f"{name} is priced on the one curve, without its lags. To use it, add {lines}.",
            )


def _warn(table: Table, message: str) -> None:
    warnings.warn(f"{table.place}: {message}", stacklevel=3)
