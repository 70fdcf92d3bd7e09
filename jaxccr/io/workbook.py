"""From a sheet of an .xlsx workbook to a grid."""

import contextlib
import datetime
import decimal
import io
import re
import warnings
import zipfile
from itertools import islice
from typing import Any

from jaxccr._core import limits
from jaxccr._core.errors import InputError, suggest
from jaxccr.io.grid import Exact, Grid, Misdated, Rows, Uncomputed, cell_of
from jaxccr.io.headers import HEAD_ROWS, Layout
from jaxccr.io.text import normalized

_FORMULA = re.compile(rb"[<:]f[ >/]")
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_LITERALS = re.compile(r'"[^"]*"|[\\_*].')
# A comma after the last digit scales what is shown, so that the number stored is the whole amount.
_SHOWN_UNIT = re.compile(
    r"[0#?]\.? *(%|bps?|k|mm|mn|bn|[dwmy]|days?|weeks?|months?|mths?|years?|yrs?) *$", re.I
)
_EARLIEST_YEAR = 1950


def read_workbook(
    raw: bytes, place: str, layout: Layout, sheet: str | None, insist: bool = True
) -> Grid:
    """The named `sheet`, or else the only one that holds such a table.

    Unless we `insist`, a `sheet` that holds no such table was meant for another one.
    """
    try:
        with warnings.catch_warnings(), zipfile.ZipFile(io.BytesIO(raw)) as archive:
            # openpyxl warns of styles and extensions that it would lose on saving.
            warnings.simplefilter("ignore")
            _check_size(archive, place)
            with _opened(raw, results=True) as book:
                chosen = _choose(book, place, layout, sheet, insist)
                if len(book.worksheets) > 1:
                    place = f"{place}, sheet {chosen.title!r}"
                return Grid(place, _whole(chosen, archive, raw, place))
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in the zip, XML or openpyxl code alike
        raise InputError(
            f"{place} is damaged, or is not an .xlsx workbook ({type(error).__name__}). Save it "
            "again as .xlsx or CSV."
        ) from None


def _check_size(archive: zipfile.ZipFile, place: str) -> None:
    """zipfile unpacks no more than a member claims, and fails on one that claims too little."""
    size = sum(member.file_size for member in archive.infolist())
    if size > limits.UNPACKED_BYTES:
        raise InputError(
            f"{place} unpacks to {size / 1e6:,.0f} MB, and the limit is "
            f"{limits.UNPACKED_BYTES / 1e6:g} MB. Save the table alone, or as CSV."
        )
    for member in archive.infolist():
        rows = cells = 0
        # In pieces, since a read of the whole inflates it all before the claim is applied.
        with archive.open(member) as file:
            while piece := file.read(2**20):
                rows += piece.count(b"<row ") + piece.count(b"<row>")
                cells += piece.count(b"<c ") + piece.count(b"<c>") + piece.count(b"<c/")
        limits.table_within(place, rows=rows, cells=cells)


def _opened(raw: bytes, results: bool) -> contextlib.closing[Any]:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(raw), read_only=True, data_only=results, keep_links=False)
    return contextlib.closing(book)


def _choose(book: Any, place: str, layout: Layout, wanted: str | None, insist: bool) -> Any:
    sheets = {normalized(sheet.title): sheet for sheet in book.worksheets}
    wanted = wanted and normalized(wanted)
    if wanted and insist:
        if wanted not in sheets:
            raise InputError(f"{place} has no sheet {wanted!r}. {suggest(wanted, sheets)}")
        return sheets[wanted]
    if len(sheets) == 1:
        return book.worksheets[0]
    heads = {name: _head(sheet) for name, sheet in sheets.items()}
    filled = [name for name, head in heads.items() if any(map(any, head))] or [*sheets][:1]
    fitting = [name for name in filled if layout.fits(heads[name])] or filled
    if wanted in fitting or len(fitting) == 1:
        return sheets[wanted if wanted in fitting else fitting[0]]
    raise InputError(
        f"{place}: the table may be on any of the sheets {', '.join(map(repr, fitting))}. "
        f'Set sheet = "{fitting[0]}", or another, under [input].'
    )


def _head(sheet: Any) -> Rows:
    rows = islice(sheet.iter_rows(max_row=HEAD_ROWS, max_col=256), HEAD_ROWS)
    return [[_text(cell) for cell in row] for row in rows]


def _whole(sheet: Any, archive: zipfile.ZipFile, raw: bytes, place: str) -> Rows:
    limits.table_within(place, rows=sheet.max_row or 0, columns=sheet.max_column or 0)
    # Some programs claim too few rows, which would be lost.
    sheet.reset_dimensions()
    rows: Rows = []
    blanks, width = set(), 0
    for at, row in enumerate(sheet.iter_rows()):
        width = max(width, len(row))
        limits.table_within(place, rows=at + 1, columns=width)
        rows.append([_text(cell) for cell in row])
        blanks |= {(at, column) for column, cell in enumerate(row) if cell.data_type == "str"}
    rows = [row + [""] * (width - len(row)) for row in rows]
    source = archive.read(_member_of(raw, sheet.title))
    if _FORMULA.search(source):
        _mark_uncomputed(rows, blanks, raw, sheet.title)
    _fill_merged(rows, _MERGED.findall(source), place)
    return rows


def _member_of(raw: bytes, title: str) -> str:
    """Where the archive holds a sheet. Neither its name nor its place in the book tells."""
    from openpyxl.reader.excel import ExcelReader

    reader = ExcelReader(io.BytesIO(raw), read_only=True, keep_links=False)
    with reader.archive:
        reader.read_manifest()
        reader.read_workbook()
        return next(link.target for each, link in reader.parser.find_sheets() if each.name == title)


def _mark_uncomputed(rows: Rows, blanks: set[tuple[int, int]], raw: bytes, title: str) -> None:
    """`blanks` are the formulas whose result is the empty text."""
    with _opened(raw, results=False) as book:
        book[title].reset_dimensions()
        for at, row in enumerate(book[title].iter_rows()):
            for column, cell in enumerate(row):
                if cell.data_type == "f" and not rows[at][column] and (at, column) not in blanks:
                    rows[at][column] = Uncomputed(f"the formula in {cell.coordinate}")


def _fill_merged(rows: Rows, ranges: list[bytes], place: str) -> None:
    """A cell merged down a column speaks for each of its rows."""
    from openpyxl.utils import range_boundaries

    filled = 0
    for span in ranges:
        left, top, right, bottom = range_boundaries(span.decode())
        if left == right and top < len(rows) and left <= len(rows[0]):
            limits.table_within(place, cells=(filled := filled + bottom - top))
            for row in filter(any, rows[top:bottom]):
                row[left - 1] = rows[top - 1][left - 1]


def _text(cell: Any) -> str:
    text = cell_of(cell.value)
    if isinstance(cell.value, datetime.date) and cell.value.year < _EARLIEST_YEAR:
        return Misdated(text)
    if isinstance(text, Exact) and (style := cell.number_format) != "General":
        if "%" in _LITERALS.sub("", style):
            return Exact(f"{decimal.Decimal(text).scaleb(2):f}%")
        if shown := _SHOWN_UNIT.search(re.sub(r'["\\]|[_*].', "", style.partition(";")[0])):
            unit = shown[1].lower()
            return Exact(text + (unit[:2] if unit in ("bp", "bps", "mm", "mn", "bn") else unit[0]))
        if set(style) == {"0"} and text.isdigit():
            return Exact(text.zfill(len(style)))
    return text
