"""From a table with names down its side and along its top to a `Correlation`."""

import contextlib
from typing import Any

import numpy as np

from jaxccr._errors import InputError
from jaxccr.io import cells
from jaxccr.io.table import ROW_NAMES, Table
from jaxccr.market.correlation import Correlation


def read_correlation(table: Table) -> Correlation:
    """Rows are matched to columns by name, so they may come in any order."""
    names = [name for name in table.columns if name != ROW_NAMES]
    table.require_unique(ROW_NAMES)
    rows = {name: row for row, name in enumerate(table.parse(ROW_NAMES, cells.name_in(set(names))))}
    for name in (name for name in names if name not in rows):
        table.report([], name, "no row starts with this name. Add its row, or remove the column.")
    columns = [_numbers(table, name) for name in names]
    table.raise_problems()
    try:
        return Correlation(names, np.array(columns).T[[rows[name] for name in names]])
    except InputError as error:
        raise InputError(f"{table.path}: {error}") from None


def _numbers(table: Table, column: str) -> Any:
    """A matrix can have a million cells, so only a faulty column is parsed cell by cell."""
    with contextlib.suppress(ValueError):
        if np.isfinite(values := np.array(table.columns[column], dtype=float)).all():
            return values
    return table.parse(column, cells.number)
