"""From a table of implied vols, as a list of quotes or as a grid, to a `Surface`."""

import contextlib
import dataclasses
import datetime
import functools
import math
import re
from collections.abc import Sequence

from jaxccr._core.errors import InputError, located
from jaxccr.io import cells
from jaxccr.io.grid import Grid
from jaxccr.io.headers import Layout
from jaxccr.io.reader import Source, grid_of, table_in
from jaxccr.io.settings import Settings, given_as_keywords
from jaxccr.io.table import Table, grouped
from jaxccr.io.underlyings import vols_in
from jaxccr.market.surface import Surface

SURFACE = Layout(
    "surface",
    {
        "maturity": "expiry expiration expiry_date maturity_date tenor term t",
        "strike": "k strike_price",
        "vol": "volatility implied_vol implied_volatility iv sigma mid_vol",
    },
    key="maturity",
    required=("maturity", "strike", "vol"),
    notations={"maturity": "time", "strike": "number", "vol": "number"},
    sparse=("vol",),
)
_TENOR_OR_DATE = re.compile(r"p?(\d+([.,]\d+)? ?[dwmy] ?)+|\d{1,4}[-/. ]\w{1,9}[-/. ]\d{2,4}", re.I)
_LONGEST = 50.0


def read_surface(
    source: Source,
    *,
    valuation_date: datetime.date | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    vols: str | None = None,
    sheet: str | None = None,
) -> Surface:
    """Read implied vols: the columns `maturity`, `strike` and `vol`, or a grid of the first two.

    Args:
        source: A path, a DataFrame or a dict of columns. An empty cell is no quote.
        valuation_date: Today, for maturities that are dates.
        decimal, dates, vols, sheet: As in a run file's `[input]`.

    Returns:
        The `Surface`, to give in place of a `vol`.

    >>> ccr.read_surface({"maturity": ["6m", "1y"], "90": [0.27, 0.26], "110": [0.23, 0.24]})
    Surface(4 quotes at 2 maturities)
    """
    settings = Settings(today=valuation_date, decimal=decimal, dates=dates, vols=vols, sheet=sheet)
    with given_as_keywords():
        return surface_in(grid_of(source, SURFACE, sheet, True), settings, None)


def surface_in(grid: Grid, settings: Settings, spot: float | None) -> Surface:
    """Strikes in percent are shares of the `spot`."""
    if max(SURFACE.scores(grid.rows), default=0) > 1:
        table = table_in(grid, SURFACE, settings)
    else:
        table = _unfolded(grid, settings, spot)
    quotes = {
        "maturity": table.parse("maturity", functools.partial(_maturity, settings.today)),
        "strike": table.parse("strike", functools.partial(_strike, spot)),
        "vol": vols_in(table, settings, None),
    }
    if "vol" not in table.columns:
        table.report([], "vol", "there is no such column. Add it.")
    rows = table.sound(row for row, vol in enumerate(quotes["vol"]) if vol is not None)
    for repeats in grouped(
        rows, list(zip(quotes["maturity"], quotes["strike"], strict=True))
    ).values():
        if repeats[1:]:
            table.report(repeats, "", "these quote one maturity and strike. Keep one.")
    if nothing := [row for row in rows if not quotes["vol"][row]]:
        table.report(nothing, "vol", "a vol of 0 is no quote. Leave the cell empty.")
    table.raise_problems()
    if not rows:
        raise InputError(f"{table.place} has no vols. Give at least one.")
    with located(table.place):
        return Surface(*([column[row] for row in rows] for column in quotes.values()))


def _maturity(today: datetime.date | None, text: str) -> float:
    if not 0 < (time := cells.time(text, today)) <= _LONGEST:
        raise InputError(
            f"{text} is not after today and within {_LONGEST:g} years. Give a tenor such as 6m."
        )
    return time


def _strike(spot: float | None, text: str) -> float:
    if not text.endswith("%"):
        return cells.positive(text)
    if spot is None:
        raise InputError(f"{text} is a share of a spot that is not known here. Give the strike.")
    return spot * cells.positive(text.removesuffix("%").strip()) / 100


def _unfolded(grid: Grid, settings: Settings, spot: float | None) -> Table:
    """A grid as a list of quotes, each under the number of its own row."""
    filled = [(number, row) for number, row in enumerate(grid.rows, 1) if sum(map(bool, row)) > 1]
    if len(filled) < 2:
        raise InputError(
            f"{grid.place} has no quotes. Give the columns maturity, strike and vol, or a grid "
            "with maturities down its side and strikes along its top."
        )
    (_, top), *body = filled
    first = min(next(at for at, cell in enumerate(row) if cell) for _, row in body)
    if all(top) and all(len(row) == len(top) + 1 for _, row in body):  # R leaves the corner out
        top = ["", *top]
    if first and any(re.fullmatch(r"[\d.,]+ ?%?", x) for x in top[first : first + 1]):
        first -= 1  # the side is empty, and these are vols
    for number, row in body:
        if not row[first] or any(
            row[at] and not (at < len(top) and top[at]) for at in range(first + 1, len(row))
        ):
            raise InputError(
                f"{grid.place}, row {number}: a vol has no maturity or no strike. Name its row "
                "and column."
            )
        if grid.delimiter and len(row) < max(at for at, cell in enumerate(top, 1) if cell):
            raise InputError(
                f"{grid.place}, row {number}: it has fewer cells than the header. Keep the "
                "separator of each empty cell."
            )
    side, along = [row[first] for _, row in body], list(filter(None, top[first + 1 :]))
    order = 1 if _maturities_down(grid.place, top[first], side, along, spot) else -1
    quotes = [
        (number, [*[row[first], top[at]][::order], row[at]])
        for number, row in body
        for at in range(first + 1, len(row))
        if row[at]
    ]
    rows = [list(SURFACE.required), *(row for _, row in quotes)]
    table = table_in(dataclasses.replace(grid, rows=rows), SURFACE, settings)
    table.row_numbers = [number for number, _ in quotes]
    return table


def _maturities_down(
    place: str, corner: str, side: Sequence[str], top: Sequence[str], spot: float | None
) -> bool:
    """By their look, by the corner's first word, or by which edge lies round the spot."""
    down, along = (any(map(_TENOR_OR_DATE.fullmatch, edge)) for edge in (side, top))
    if down != along:
        return down
    if (named := SURFACE.term(re.split(r"[\\/|]", corner)[0].strip())) in ("maturity", "strike"):
        return named == "maturity"
    with contextlib.suppress(ValueError):
        edges = [[float(cell.replace(",", ".")) for cell in edge] for edge in (side, top)]
        if (max(edges[0]) > _LONGEST) != (max(edges[1]) > _LONGEST):
            return max(edges[1]) > _LONGEST
        apart = [max(abs(math.log(x / (spot or math.nan))) for x in edge) for edge in edges]
        if max(apart) > 2 * min(apart):
            return apart[0] > apart[1]
    raise InputError(
        f"{place}: it is not clear which edge of the grid holds the maturities. Write 'maturity' "
        "or 'strike' in its corner, for what runs down the side. Or name the columns maturity, "
        "strike and vol."
    )
