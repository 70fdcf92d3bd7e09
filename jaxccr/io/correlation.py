"""From a table with names down its side and along its top to a `Correlation`."""

import contextlib
import itertools
import math
from typing import Any

import numpy as np

from jaxccr._core.errors import located
from jaxccr.io import cells
from jaxccr.io.headers import Layout
from jaxccr.io.reader import Source, read_table
from jaxccr.io.settings import Settings, given_as_keywords
from jaxccr.io.table import ROW_NAMES, Table
from jaxccr.market.correlation import Correlation

MATRIX = Layout("correlation table")


def read_correlation(
    source: Source, *, decimal: str | None = None, sheet: str | None = None
) -> Correlation:
    """Read a correlation table.

    Args:
        source: A path, a DataFrame or a dict of columns. The first column or the index names the
            rows. Unnamed rows follow the columns' order.
        decimal, sheet: As in a run file's `[input]`.

    Returns:
        The `Correlation`.

    >>> ccr.read_correlation({"ACME": [1, 0.3], "BOLT": [0.3, 1]}).names
    ('ACME', 'BOLT')
    """
    with given_as_keywords():
        return correlation_in(read_table(source, MATRIX, Settings(decimal=decimal, sheet=sheet)))


def correlation_in(table: Table) -> Correlation:
    """Rows are matched to columns by name, so they may come in any order."""
    names = [name for name in table.columns if name != ROW_NAMES]
    table.require_unique(ROW_NAMES)
    rows = {name: row for row, name in enumerate(table.parse(ROW_NAMES, cells.name_in(set(names))))}
    for name in (name for name in names if name not in rows):
        table.report([], name, "no row starts with this name. Add its row, or remove the column.")
    if all(name in rows for name in names):
        _mirror(table, {name: rows[name] for name in names})
    columns = [_numbers(table, name) for name in names]
    table.raise_problems()
    with located(table.place):
        return Correlation(names, np.array(columns).T[[rows[name] for name in names]])


def _mirror(table: Table, rows: dict[str, int]) -> None:
    """Complete a matrix of which one triangle is filled."""
    columns = table.columns
    if sum(columns[name].count("") for name in rows) == math.comb(len(rows), 2):
        for one, other in itertools.permutations(rows, 2):
            columns[one][rows[other]] = columns[one][rows[other]] or columns[other][rows[one]]


def _numbers(table: Table, column: str) -> Any:
    """A matrix can have a million cells, so only a faulty column is parsed cell by cell."""
    with contextlib.suppress(ValueError):
        if np.isfinite(values := np.array(table.columns[column], dtype=float)).all():
            return values
    return table.parse(column, cells.fraction)
