"""Rows of cells, whatever they came from."""

import dataclasses
import datetime
import decimal
import numbers
from typing import Any

import numpy as np

from jaxccr.io.text import normalized

Rows = list[list[str]]


class Exact(str):
    """The text of a value that was stored as a number, so that no notation applies to it."""


class Uncomputed(str):
    """The text of a formula whose workbook holds no result for it."""


class Misdated(str):
    """The text of a workbook's date so early that it must be a number in a date's format."""


@dataclasses.dataclass(frozen=True)
class Grid:
    """`rows` from the first on. A grid with no `delimiter` was not text, so its rows are even.

    It has `plain_points` if its origin makes `1.250` a decimal, failing other evidence.
    """

    place: str
    rows: Rows
    delimiter: str = ""
    plain_points: bool = False


def cell_of(value: Any) -> str:
    """A value from a workbook or a DataFrame, as text that loses nothing."""
    if isinstance(value, str):
        return normalized(str(value)).strip()
    if isinstance(value, list | tuple | np.ndarray) and np.iterable(value):
        return f"[{'; '.join(map(cell_of, value))}]" if len(value) else ""
    if _is_missing(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, numbers.Real | decimal.Decimal):
        return Exact(str(value).removesuffix(".0"))
    if isinstance(value, np.datetime64):
        value = value.astype("M8[s]").item()
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return cell_of(value.decode(errors="replace") if isinstance(value, bytes) else str(value))


def _is_missing(value: Any) -> bool:
    try:
        return value is None or bool(value != value)
    except (TypeError, ValueError):  # pandas.NA is neither equal nor unequal
        return str(value) == "<NA>"
