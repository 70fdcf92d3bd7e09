"""From the rows of an underlyings table to `Underlying`s."""

import functools
import math
from typing import Any

from jaxccr._core.errors import InputError
from jaxccr.io import cells
from jaxccr.io.headers import Layout, split_unit
from jaxccr.io.reader import Source, read_table
from jaxccr.io.settings import Settings, given_as_keywords
from jaxccr.io.table import REQUIRED, Table
from jaxccr.market.indices import currency_code
from jaxccr.market.spots import Underlying

UNDERLYINGS = Layout(
    "underlyings table",
    {
        "name": "underlying ticker symbol asset underlier underlying_name id",
        "spot": "price spot_price last last_price close s0",
        "vol": "volatility sigma implied_vol implied_volatility iv atm_vol",
        "dividend": "div dividends yield div_yield dividend_yield dividend_rate q foreign_rate",
        "drift": "mu real_world_drift",
        "currency": "ccy",
        "asset_class": "",
        "cva_bucket": "",
    },
    key="name",
    required=("name", "spot", "vol"),
    notations=dict.fromkeys(("spot", "vol", "dividend", "drift"), "number"),
    telling=dict.fromkeys(("div", "dividend", "yield"), "dividend") | {"drift": "drift"},
    sparse=("dividend", "drift", "currency", "asset_class", "cva_bucket"),
    exact=("currency", "asset_class", "cva_bucket"),
)


def read_underlyings(
    source: Source,
    *,
    decimal: str | None = None,
    vols: str | None = None,
    sheet: str | None = None,
    currencies: bool = False,
) -> dict[str, Underlying]:
    """Read an underlyings table.

    Args:
        source: A path, a DataFrame or a dict of columns.
        decimal, vols, sheet: As in a run file's `[input]`.
        currencies: Whether to read a column of currencies, for a market that has several.

    Returns:
        Each `Underlying` by name, for a `Market`.

    >>> ccr.read_underlyings({"name": ["ACME"], "spot": [100], "vol": ["25%"]})
    {'ACME': Underlying(spot=100, vol=0.25, dividend=0)}
    """
    settings = Settings(decimal=decimal, vols=vols, sheet=sheet)
    with given_as_keywords():
        layout = UNDERLYINGS if currencies else UNDERLYINGS.without("currency")
        return underlyings_in(read_table(source, layout, settings), settings)


def underlyings_in(table: Table, settings: Settings) -> dict[str, Underlying]:
    """The underlyings by name."""
    table.require_unique("name")
    names = table.parse("name", str)
    in_percent = settings.vols == "percent" or split_unit(table.headings.get("vol", ""))[1] == "%"
    columns = {
        "spot": table.parse("spot", cells.positive),
        "vol": vols_in(table, settings),
        "dividend": _yields(table, "dividend", in_percent, 0.0),
        "drift": _yields(table, "drift", in_percent, None),
        "currency": table.parse("currency", currency_code, None),
        # Tables have classes of their own, which only `capital` needs to understand.
        "asset_class": table.parse("asset_class", cells.keyword, None),
        "cva_bucket": table.parse("cva_bucket", cells.whole, None),
    }
    _check_totals(table, names, columns["spot"])
    found = {}
    for row in table.sound(range(len(table))):
        try:
            found[names[row]] = Underlying(**{key: each[row] for key, each in columns.items()})
        except InputError as error:
            table.report([row], "", error)
    table.raise_problems()
    return found


def vols_in(table: Table, settings: Settings, default: Any = REQUIRED) -> list[Any]:
    """The column `vol`, as fractions."""
    highest_bare = 2 if table.has_percentages("vol") else cells.HIGHEST_VOL
    vols = table.parse("vol", functools.partial(_volatility, settings.vols, highest_bare), default)
    _check_percent_heading(table, vols, settings.vols)
    return vols


def _volatility(unit: str | None, highest_bare: float, text: str) -> float:
    if not cells.is_number(text) or unit == "fraction":
        return cells.volatility(text)
    if unit is None and (value := cells.number(text)) > highest_bare:
        raise InputError(
            f"{text} may be {value:g}% or {value:,.0%}. Write {value:g}% or {value / 100:g}, or "
            'set vols = "percent" under [input].'
        )
    return cells.volatility(f"{text}%" if unit else text)


def _yields(table: Table, column: str, in_percent: bool, default: float | None) -> list[Any]:
    doubtful = in_percent or table.has_percentages(column)
    limit = cells.DOUBTFUL_AMONG_PERCENTAGES if doubtful else cells.HIGHEST_RATE
    return table.parse(column, cells.bare_below(limit), default)


def _check_totals(table: Table, names: list[str | None], spots: list[float | None]) -> None:
    """A company may be called Total, so the spot has to be the sum too."""
    name, others = cells.squashed(names[-1] or ""), sum(filter(None, spots[:-1]))
    if name in ("total", "totals", "grandtotal", "sum") and math.isclose(spots[-1] or -1, others):
        table.report([len(table) - 1], "", "this is a row of totals. Remove it.")


def _check_percent_heading(table: Table, vols: list[float | None], unit: str | None) -> None:
    """Fractions often stand under `Vol (%)`."""
    in_percent = split_unit(table.headings.get("vol", ""))[1] == "%"
    highest = max(filter(None, vols), default=0)
    if in_percent and unit != "percent" and 0 < highest < 0.01:
        table.report(
            [vols.index(highest)],
            "vol",
            f"{100 * highest:g} may be {100 * highest:g}% or {100 * highest:.0%}. For the first, "
            'set vols = "percent" under [input]. For the second, take the % out of the header.',
        )
