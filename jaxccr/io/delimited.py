"""From CSV and its kin to a grid."""

import contextlib
import csv
import io
import re
from itertools import islice

from jaxccr._core import limits
from jaxccr._core.errors import InputError
from jaxccr.io.grid import Grid, Rows
from jaxccr.io.headers import HEAD_ROWS, Layout

_DELIMITERS = ",;\t|"
_DECLARED = re.compile(r'"?sep=([^\w\r\n"])"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)
_FORCED_TEXT = re.compile(r'="([^"]*)"')
_HEAD_CHARACTERS = 1_000_000


def read_delimited(text: str, place: str, layout: Layout) -> Grid:
    """The delimiter is the declared one, or else the one that brings out the layout's header."""
    limits.table_within(place, rows=max(text.count("\n"), text.count("\r") - text.count("\r\r\n")))
    if declared := _DECLARED.match(text):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = max(_DELIMITERS, key=lambda mark: _fit(text[:_HEAD_CHARACTERS], mark, layout))
    limits.table_within(place, cells=text.count(delimiter))
    try:
        rows = _rows(text, delimiter, place)
    except InputError:
        blanks = " \u00a0" if delimiter == "\t" else " \u00a0\t"
        after_quote = rf'"[{blanks}]+(?=[{re.escape(delimiter)}\r\n]|\Z)'
        rows = _rows(re.sub(after_quote, '"', text), delimiter, place)
    if '="' in text:
        rows = [[_unforced(cell) for cell in row] for row in rows]
    return Grid(place, rows, delimiter, plain_points=delimiter == ",")


def _unforced(cell: str) -> str:
    """Exports write `="007"` to keep a spreadsheet from making it 7."""
    return forced[1] if (forced := _FORCED_TEXT.fullmatch(cell)) else cell


def _fit(text: str, delimiter: str, layout: Layout) -> tuple[int, int]:
    head: Rows = []
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    with contextlib.suppress(csv.Error):
        for cells in islice(reader, HEAD_ROWS):
            head.append([cell.strip() for cell in cells[: limits.COLUMNS]])
    return max(layout.scores(head), default=0), sum(map(len, head))


def _rows(text: str, delimiter: str, place: str) -> Rows:
    lines = io.StringIO(text, newline="")
    rows: Rows = []
    try:
        for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True):
            if len(cells) > limits.COLUMNS:
                limits.table_within(place, columns=len(cells))
            rows.append(list(map(str.strip, cells)))
    except csv.Error as error:
        raise InputError(
            f"{place}, row {len(rows) + 1}: this is not CSV ({error}). Check the quotes."
        ) from None
    return rows
