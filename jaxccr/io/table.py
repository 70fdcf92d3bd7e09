"""The one reader of tables. Cells stay text, with their row numbers, until a column is parsed."""

import csv
import difflib
import io
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxccr._errors import InputError
from jaxccr.io.cells import keyword
from jaxccr.io.text import read_text, refusal

REQUIRED: Any = object()
"""The default of a column whose cells cannot be empty."""

ROW_NAMES = "(names)"
"""What the first column of a matrix is called, whatever its corner cell holds."""

_MISSPELLING_SIMILARITY = 0.75
_MOST_ROWS_NAMED = 10


class Table:
    """Columns of text, and the problems found in them so far.

    Rows are addressed by index. `row_numbers` holds what a spreadsheet calls each of them.
    """

    def __init__(self, path: Path, columns: dict[str, list[str]], row_numbers: list[int]) -> None:
        self.path = path
        self.columns = columns
        self.row_numbers = row_numbers
        self._problems: list[tuple[Sequence[int], str, str | InputError]] = []
        self._misnamed: set[str] = set()

    def __len__(self) -> int:
        return len(self.row_numbers)

    def parse(
        self,
        column: str,
        parser: Callable[[str], Any],
        default: Any = REQUIRED,
        rows: Sequence[int] | None = None,
    ) -> list[Any]:
        """A value for each row: None where the cell is bad, or is not among `rows`."""
        cells = self._cells(column)
        rows = range(len(self)) if rows is None else rows
        meanings, errors = {}, {}
        for text in {cells[row] for row in rows}:
            try:
                meanings[text] = parser(text) if text else default
            except InputError as error:
                errors[text] = error.with_traceback(None)
        for text, holders in grouped([row for row in rows if cells[row] in errors], cells).items():
            self.report(holders, column, errors[text])
        if meanings.get("") is REQUIRED:
            del meanings[""]
            self._report_missing(column, [row for row in rows if not cells[row]])
        values: list[Any] = [None] * len(self)
        for row in rows:
            values[row] = meanings.get(cells[row])
        return values

    def require_unique(self, column: str) -> None:
        cells = self._cells(column)
        uses = Counter(cells)
        repeats = [row for row, text in enumerate(cells) if text and uses[text] > 1]
        for text, rows in grouped(repeats, cells).items():
            self.report(rows, column, f"{text!r} is repeated. Give each row its own {column}.")

    def keep_columns(self, known: Collection[str], other_names: Mapping[str, str]) -> None:
        """Name the unknown columns as ignored, but refuse any that may be meant as a known one."""
        absent = {other: name for other, name in other_names.items() if name not in self.columns}
        ignored = []
        for column in [column for column in self.columns if column not in known]:
            del self.columns[column]
            near = difflib.get_close_matches(column, known, n=1, cutoff=_MISSPELLING_SIMILARITY)
            if meant := near[0] if near else absent.get(column):
                self._misnamed.add(meant)
                remedy = "If not, remove it or give it a name less alike."
                self.report([], column, f"not a known column. Did you mean {meant!r}? {remedy}")
            else:
                ignored.append(column)
        if ignored:
            names = ", ".join(map(repr, ignored))
            warnings.warn(f"{self.path}: these columns are ignored: {names}.", stacklevel=2)

    def report(self, rows: Sequence[int], column: str, problem: str | InputError) -> None:
        """Record a problem of some rows, or with no rows, of the whole column."""
        self._problems.append((rows, column, problem))

    def raise_problems(self) -> None:
        """Raise one error for everything recorded, in the order of the file."""
        if self._problems:
            ordered = sorted(self._problems, key=lambda found: found[0][0] if found[0] else -1)
            lines = (f"{self._place(rows, column)}: {what}" for rows, column, what in ordered)
            raise refusal(self.path, lines, len(ordered))

    def _cells(self, column: str) -> list[str]:
        return self.columns.get(column) or [""] * len(self)

    def _report_missing(self, column: str, rows: list[int]) -> None:
        if column in self.columns:
            self.report(rows, column, "the cell is empty. Fill it in.")
        elif column not in self._misnamed:
            self.report([], column, "there is no such column. Add it.")

    def _place(self, rows: Sequence[int], column: str) -> str:
        if not rows:
            return f"column {column!r}"
        named = ", ".join(str(self.row_numbers[row]) for row in rows[:_MOST_ROWS_NAMED])
        if len(rows) > _MOST_ROWS_NAMED:
            named += f" and {len(rows) - _MOST_ROWS_NAMED:,} more"
        place = f"{'row' if len(rows) == 1 else 'rows'} {named}"
        return f"{place}, column {column!r}" if column else place


def grouped(rows: Iterable[int], keys: Sequence[Any]) -> dict[Any, list[int]]:
    """`rows` by their entry in the column `keys`."""
    groups = defaultdict(list)
    for row in rows:
        groups[keys[row]].append(row)
    return groups


def read_table(path: Path, matrix: bool = False) -> Table:
    """The table in a CSV file. Its first row that is not empty names the columns.

    The columns of a `matrix` bear the user's own names, which are kept as they are.
    """
    records = {number: cells for number, cells in enumerate(_csv_records(path), 1) if any(cells)}
    if len(records) < 2:
        raise InputError(f"{path} has no rows. Give a row of column names, then one row each.")
    header_number = next(iter(records))
    header = [name if matrix else keyword(name) for name in records.pop(header_number)]
    if len(header) == 1 and any(mark in header[0] for mark in ";|"):
        raise InputError(f"{path}, row {header_number}: separate the columns by commas.")
    if matrix:
        header[0] = ROW_NAMES
    table = Table(path, {}, list(records))
    body = list(records.values())
    _even_out(table, body, len(header))
    for name, cells in zip(header, zip(*body, strict=True), strict=True):
        if name in table.columns:
            table.report([], name, "the header names it twice. Keep one.")
        elif name:
            table.columns[name] = list(cells)
        elif filled := [row for row, cell in enumerate(cells) if cell]:
            table.report(filled, "", "a cell is in a column with no name. Name the column.")
    return table


def _csv_records(path: Path) -> list[list[str]]:
    text = io.StringIO(read_text(path), newline="")
    records: list[list[str]] = []
    try:
        for cells in csv.reader(text, skipinitialspace=True, strict=True):
            records.append([cell.strip() for cell in cells])
    except csv.Error as error:
        raise InputError(
            f"{path}, row {len(records) + 1}: this is not CSV ({error}). Check the quotes."
        ) from None
    return records


def _even_out(table: Table, body: list[list[str]], width: int) -> None:
    """Give each row `width` cells. Where one is lost or gained, the rest may have shifted."""
    uneven = []
    for row, cells in enumerate(body):
        if len(cells) != width:
            if len(cells) < width or any(cells[width:]):
                uneven.append(row)
            body[row] = (cells + [""] * width)[:width]
    if uneven:
        remedy = "Keep the comma of each empty cell, and write numbers without commas."
        table.report(uneven, "", f"the header has {width} cells, and the row does not. {remedy}")
