"""From the rows of an underlyings table to `Underlying`s."""

from jaxccr.io import cells
from jaxccr.io.table import REQUIRED, Table
from jaxccr.market.market import Underlying

_FIELDS = {
    "spot": (cells.positive, REQUIRED),
    "vol": (cells.volatility, REQUIRED),
    "dividend": (cells.number, 0.0),
    "drift": (cells.number, None),
}
_OTHER_NAMES = {
    **dict.fromkeys(("underlying", "ticker", "symbol"), "name"),
    **dict.fromkeys(("volatility", "sigma"), "vol"),
    **dict.fromkeys(("div", "yield", "div_yield", "dividend_yield"), "dividend"),
    "price": "spot",
}


def read_underlyings(table: Table) -> dict[str, Underlying]:
    """The underlyings by name."""
    table.keep_columns(["name", *_FIELDS], _OTHER_NAMES)
    table.require_unique("name")
    names = table.parse("name", str)
    columns = {field: table.parse(field, *reading) for field, reading in _FIELDS.items()}
    table.raise_problems()
    return {
        name: Underlying(**{field: column[row] for field, column in columns.items()})
        for row, name in enumerate(names)
    }
