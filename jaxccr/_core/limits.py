"""The sizes past which input is refused, before anything of that size is allocated."""

from jaxccr._core.errors import InputError

TIMES = 10_000
TENORS = 500
CREDIT_TENORS = 100
QUOTES, EXPIRIES = 2_000, 100
UNDERLYINGS = 100_000
CORRELATED = 5_000
NETTED_FACTORS = 1_024
PFE_LEVELS = 20
NUMBERS = 2**28
"""In the scenarios of one netting set, or the results by bucket of one run."""

FILE_BYTES = 100_000_000
XML_BYTES = 1_000_000_000
XML_DEPTH = 32
XML_ELEMENTS = 1_000_000
"""In one trade or netting set."""
UNPACKED_BYTES = 250_000_000
ROWS = 1_048_576
COLUMNS = 4_096
CELLS = 25_000_000


def within(size: int, limit: int, what: str, remedy: str) -> None:
    if size > limit:
        raise InputError(f"There are {size:,} {what}, and the limit is {limit:,}. {remedy}")


def table_within(place: object, *, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    for count, most, what in (
        (rows, ROWS, "rows"),
        (columns, COLUMNS, "columns"),
        (max(cells, rows * columns), CELLS, "cells"),
    ):
        if count > most:
            raise InputError(
                f"{place} spans {count:,} {what}, and the limit is {most:,}. Delete unused rows "
                "and columns, or split the table."
            )
