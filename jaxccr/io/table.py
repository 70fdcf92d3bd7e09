"""A table's cells stay text, with their row numbers, until a column is parsed."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

from jaxccr._core.errors import InputError
from jaxccr.io.cells import NOT_APPLICABLE, UnknownNameError
from jaxccr.io.text import refusal

REQUIRED: Any = object()
"""The default of a column whose cells cannot be empty."""

ROW_NAMES = "(names)"
"""What the first column of a matrix is called, whatever its corner cell holds."""

_REFUSED = "\0"  # in place of a cell whose problem is already recorded
_MOST_ROWS_NAMED = 10


class Table:
    """Columns of text, and the problems found in them so far.

    Rows are addressed by index. `row_numbers` holds what a spreadsheet calls each of them.
    `headings` are the columns as the user wrote them, and `labels` those that messages repeat.
    `ignored` holds the other columns, by heading.
    """

    def __init__(self, place: str, row_numbers: list[int]) -> None:
        self.place = place
        self.row_numbers = row_numbers
        self.columns: dict[str, list[str]] = {}
        self.headings: dict[str, str] = {}
        self.labels: dict[str, str] = {}
        self.misnamed: set[str] = set()
        self.ignored: dict[str, list[str]] = {}
        self._written: dict[str, list[str]] = {}
        self._problems: list[tuple[Sequence[int], str, str | InputError]] = []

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
        cells = self.cells(column)
        texts = cells if rows is None else [cells[row] for row in rows]
        rows = range(len(self)) if rows is None else rows
        meanings, errors = {}, {}
        for text in set(texts) - {_REFUSED}:
            try:
                meanings[text] = parser(str(text)) if text else default
            except InputError as error:
                errors[text] = error.with_traceback(None)
        faulty = [row for row in rows if cells[row] in errors] if errors else []
        for text, holders in grouped(faulty, cells).items():
            for written, own in grouped(holders, self.written(column)).items():
                self.report(own, column, _quoting(errors[text], text, written))
        if meanings.get("") is REQUIRED:
            del meanings[""]
            self._report_missing(column, [row for row in rows if not cells[row]])
        if len(rows) == len(self):
            return list(map(meanings.get, cells))
        values: list[Any] = [None] * len(self)
        for row in rows:
            values[row] = meanings.get(cells[row])
        return values

    def require_unique(self, column: str, shared: Collection[int] = ()) -> None:
        """Only the rows that are `shared` may repeat one another."""
        cells = self.cells(column)
        if len(uses := Counter(cells)) == len(cells):
            return
        repeats = [row for row, text in enumerate(cells) if uses[text] > 1 and text.strip(_REFUSED)]
        for text, rows in grouped(repeats, cells).items():
            if not all(row in shared for row in rows):
                self.report(rows, column, f"{text!r} is repeated. Give each row its own {column}.")

    def rewrite(self, column: str, change: Callable[[str], str], only: type | None = None) -> None:
        """Change the filled cells, or `only` those of a type. Those it refuses are reported."""
        cells = self.columns.get(column, [])
        changes, errors = {}, {}
        for text in {cell for cell in cells if only in (None, type(cell))} - {"", _REFUSED}:
            try:
                if (changed := change(text)) != text:
                    changes[text] = changed
            except InputError as error:
                changes[text], errors[text] = _REFUSED, error.with_traceback(None)
        if not changes:
            return
        self._written.setdefault(column, cells.copy())
        rows = [
            at for at, cell in enumerate(cells) if cell in changes and only in (None, type(cell))
        ]
        for text, holders in grouped(rows, cells).items():
            if text in errors:
                self.report(holders, column, errors[text])
            for row in holders:
                cells[row] = changes[text]

    def fill(self, column: str, row: int, text: str) -> None:
        """Set a cell from the row's other terms, in a column that need not exist."""
        if column not in self.columns:
            self.columns[column], self.headings[column] = [""] * len(self), column
        self.columns[column][row] = text

    def keep_only(self, column: str, rows: Collection[int]) -> None:
        """Ignore the other cells of a column. If any was filled, it joins the ignored ones."""
        if (cells := self.columns.get(column)) is None:
            return
        dropped = [
            text if at not in rows and text.lower() not in NOT_APPLICABLE else ""
            for at, text in enumerate(cells)
        ]
        self.columns[column] = [text if at in rows else "" for at, text in enumerate(cells)]
        if any(dropped):
            partly = any(self.columns[column])
            self.ignored[self.headings[column] + " (in some rows)" * partly] = dropped

    def sound(self, rows: Iterable[int]) -> list[int]:
        """Those of `rows` with no problem so far. A whole column's problem touches them all."""
        if not all(found[0] for found in self._problems):
            return []
        faulty = {row for found in self._problems for row in found[0]}
        return [row for row in rows if row not in faulty]

    def report(self, rows: Sequence[int], column: str, problem: str | InputError) -> None:
        """Record a problem of some rows, or with no rows, of the whole column."""
        self._problems.append((rows, self.labels.get(column, column), problem))

    def raise_problems(self) -> None:
        """Raise one error for everything recorded, in the order of the file."""
        if self._problems:
            ordered = sorted(self._problems, key=lambda found: found[0][0] if found[0] else -1)
            lines = (f"{self._place(rows, column)}: {what}" for rows, column, what in ordered)
            raise refusal(self.place, lines, len(ordered))

    def cells(self, column: str) -> list[str]:
        return self.columns.get(column) or [""] * len(self)

    def written(self, column: str) -> list[str]:
        """The cells before any was rewritten."""
        return self._written.get(column) or self.cells(column)

    def has_percentages(self, column: str) -> bool:
        return any(cell.endswith("%") for cell in set(self.cells(column)))

    def _report_missing(self, column: str, rows: list[int]) -> None:
        if column in self.columns:
            self.report(rows, column, "the cell is empty. Fill it in.")
        elif column not in self.misnamed:
            self.misnamed.add(column)
            self.report([], column, "there is no such column. Add it.")

    def _place(self, rows: Sequence[int], column: str) -> str:
        if not rows:
            return f"column {column!r}"
        named = ", ".join(str(self.row_numbers[row]) for row in rows[:_MOST_ROWS_NAMED])
        if len(rows) > _MOST_ROWS_NAMED:
            named += f" and {len(rows) - _MOST_ROWS_NAMED:,} more"
        place = f"{'row' if len(rows) == 1 else 'rows'} {named}"
        return f"{place}, column {column!r}" if column else place


def _quoting(error: InputError, text: str, written: str) -> InputError:
    """`error`, which is about `text`, in the words that the user wrote."""
    if isinstance(error, UnknownNameError):
        return UnknownNameError(str(written or text), error.args[1])
    # A unit that came from the header stays.
    if written and text not in (f"{written}%", f"{written}bp"):
        for plain, own in ((repr(text), repr(written)), (f"{text} ", f"{written} ")):
            if str(error).startswith(plain):
                return InputError(own + str(error).removeprefix(plain))
    return error


def grouped(rows: Iterable[int], keys: Sequence[Any]) -> dict[Any, list[int]]:
    """`rows` by their entry in the column `keys`."""
    groups = defaultdict(list)
    for row in rows:
        groups[keys[row]].append(row)
    return groups
