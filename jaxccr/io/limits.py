"""How large an input may be. Each is checked before the memory is spent."""

from jaxccr._errors import InputError

MOST_BYTES = 100_000_000
MOST_UNPACKED_BYTES = 250_000_000
MOST_ROWS = 1_048_576
MOST_COLUMNS = 4_096
MOST_CELLS = 25_000_000


def check_shape(place: object, *, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    for count, most, what in (
        (rows, MOST_ROWS, "rows"),
        (columns, MOST_COLUMNS, "columns"),
        (max(cells, rows * columns), MOST_CELLS, "cells"),
    ):
        if count > most:
            raise InputError(
                f"{place} spans {count:,} {what}, and the limit is {most:,}. Delete unused rows "
                "and columns, or split the table."
            )
